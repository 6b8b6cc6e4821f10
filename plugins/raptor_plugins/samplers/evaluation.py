"""The log-posterior at many points, on the run's workers."""

from __future__ import annotations

import numpy as np

from raptor import Target
from raptor.plugin import Array, Run

# A backend's lanes share their solver steps, so values repeat exactly only if the cut into chunks does.
_CHUNK = 256


def evaluate(target: Target, run: Run, points: Array, label: str = "") -> Array:
    """The value at each row; minus infinity where there is none."""
    chunks = [points[first : first + _CHUNK] for first in range(0, len(points), _CHUNK)]
    values = np.concatenate(run.map(_values, target, chunks, label))
    return np.where(np.isfinite(values), values, -np.inf)


def _values(target: Target, points: Array) -> Array:
    return target.values(points)
