"""The time that a piece of work spends in the native backend's kernels, with no driver and no Python.

Each kernel is replaced by a stand-in that first calls it several more times, in a tight loop on the same
inputs with the outputs thrown away. The time that this adds, for each repeat, is the kernels' own.
"""

import contextlib
import time

import numba
import numpy as np

from raptor_plugins.backends.native import layout
from raptor_plugins.backends.native.primitives import call, integers
from raptor_plugins.backends.native.workspace import aligned
from tests.benchmarks.timing import per_call

# These belong to the implicit solver. The kernels that it calls through the table are counted.
_NOT_KERNELS = (layout.JACOBIANS, layout.IMPLICIT, layout.SCHUR, layout.BALANCE)


def _stand_in(kernel, repeats_at, spare):
    out_at, sums_at = spare.ctypes.data, spare[len(spare) // 2 :].ctypes.data

    @numba.cfunc("void(int64, int64, int64, int64, int64, float64)")
    def repeating(state, held, data, out, sums, now):
        for _ in range(integers(repeats_at)[0]):
            call(kernel, state, held, data, out_at, sums_at, now)
        call(kernel, state, held, data, out, sums, now)

    return repeating


@contextlib.contextmanager
def _repeating(target):
    """Gives an array that holds the number of repeats."""
    family = target._family
    programs, repeats = [family.plain, *family._others.values()], np.zeros(1, dtype=np.int64)
    length = layout.padded(max(each.vector_length for each in programs) + len(target.names) ** 2 + 256)
    tables = [(each.table.addresses, _NOT_KERNELS) for each in programs]
    tables.append((target._prior_table.addresses, ()))
    replaced = []
    try:
        for addresses, skipped in tables:
            for place in set(np.flatnonzero(addresses)) - set(skipped):
                kernel, spare = int(addresses[place]), aligned(2 * length, np.ones)
                stand_in = _stand_in(kernel, repeats.ctypes.data, spare)
                replaced.append((addresses, place, kernel, stand_in, spare))
                addresses[place] = stand_in.address
        yield repeats
    finally:
        for addresses, place, kernel, *_ in replaced:
            addresses[place] = kernel


def kernel_seconds(target, works, budget):
    """For each (function, points), the kernels' seconds in one call. Each has run before, on this thread."""
    found = []
    with _repeating(target) as repeats:
        for function, points in works:
            repeats[0] = 0
            plain = slowed = per_call(function, points, budget, time.thread_time)
            # The difference must stand well above the noise of either timing.
            while slowed < 2 * plain and repeats[0] < 10_000:
                repeats[0] = 4 * max(repeats[0], 1)
                slowed = per_call(function, points, budget, time.thread_time)
            found.append((slowed - plain) / int(repeats[0]))
    return found
