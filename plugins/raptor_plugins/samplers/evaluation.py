"""The log-posterior at many points, on the run's workers."""

from __future__ import annotations

import math

import numpy as np

from raptor import Target
from raptor.plugin import Array, Run

#: A backend may take fewer points than this one at a time, which is several times slower for each.
FEWEST_AT_ONCE = 64
_MOST_AT_ONCE = 256
_LANES = 8


def evaluate(target: Target, run: Run, points: Array, label: str = "") -> Array:
    """The value at each row; minus infinity where there is none."""
    values = np.concatenate(run.map(_values, target, _chunks(points), label))
    return np.where(np.isfinite(values), values, -np.inf)


def _chunks(points: Array) -> list[Array]:
    """An even number of like parts, so that workers finish together.

    A backend's lanes share their solver steps, so the cut must not depend on how many workers there are.
    """
    if len(points) < 2 * FEWEST_AT_ONCE:
        return [points]
    count, groups = 2 * math.ceil(len(points) / (2 * _MOST_AT_ONCE)), len(points) // _LANES
    return np.split(points, [_LANES * (groups * part // count) for part in range(1, count)])


def _values(target: Target, points: Array) -> Array:
    return target.values(points)
