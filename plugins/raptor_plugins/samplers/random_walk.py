"""The Metropolis random walk."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from raptor import Target
from raptor.plugin import Array, Draws, Run, positive_option
from raptor_plugins.samplers.chains import Method, Point, acceptance, run_chains
from raptor_plugins.samplers.starts import Start
from raptor_plugins.samplers.warm_start import begin


def sample(
    target: Target,
    run: Run,
    *,
    start: Start = None,
    starts: int | None = None,
    warm_start: bool = True,
    warmup: int | None = None,
    thin: int | None = None,
    step_size: float | None = None,
) -> Draws:
    """Gaussian steps shaped like the posterior; or with `step_size`, of that sd in each entry of `u`."""
    size = max(1, len(target.names))
    if step_size is None:
        # The best scale and acceptance rate for a Gaussian target, by Gelman, Roberts and Gilks (1996).
        method = Method(_step, False, 2.38 / math.sqrt(size), 0.234 + 0.2 / size, steps_per_draw=3 * size)
    else:
        method = Method(_step, False, positive_option("step_size", step_size), None, learns_covariance=False)
    beginning = begin(target, run, start, starts, warm_start)
    warmup = 500 + 250 * size if warmup is None else warmup
    return run_chains(target, run, beginning, method, warmup, 4 * size if thin is None else thin)


def _step(
    target: Target, point: Point, step_size: float, root: Array, rng: np.random.Generator
) -> tuple[Point, dict[str, Any]]:
    u = point.u + root @ rng.normal(0, step_size, len(root))
    value = target.value(u)
    chance = acceptance(value - point.value)
    return Point(u, value) if rng.random() < chance else point, {"acceptance_rate": chance}
