"""Evaluates a CasADi function on many points at once."""

from __future__ import annotations

import threading

import casadi as ca
import numpy as np

from raptor.frozen import Array

_BUFFER_LOCK = threading.Lock()  # CasADi's reference counts are not safe between threads


def over_rows(function: ca.Function, rows: Array) -> Array:
    """A function of a vector, for each row. Buffers spare CasADi's slow conversion of arrays."""
    results = np.empty((len(rows), function.nnz_out(0)))
    if results.size:
        rows = np.array(rows, dtype=float, order="C")
        with _BUFFER_LOCK:
            mapped = function if len(rows) == 1 else function.map(len(rows))
            buffer, evaluate = mapped.buffer()
            if rows.size:
                buffer.set_arg(0, rows.reshape(-1).data)
            buffer.set_res(0, results.reshape(-1).data)
            evaluate()
            del mapped, buffer, evaluate
    return results
