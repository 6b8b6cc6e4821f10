"""The highest likelihood near a mode: the figure by which optimisers and benchmarks compare fits."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from raptor import Target
from raptor.plugin import Array
from raptor_plugins.samplers.ascent import quasi_newton
from raptor_plugins.samplers.modes import Mode

_ITERATIONS = 60
_STEP = 1e-5  # in posterior standard deviations


def best_fit(target: Target, mode: Mode) -> dict[str, Any]:
    """Details of a short climb of the likelihood alone, from the mode and within the prior's bounds."""
    scale = np.sqrt(np.diag(mode.guide))
    with np.errstate(over="ignore", invalid="ignore"):
        top = quasi_newton(_Likelihood(target, _STEP * scale), mode.mean, scale, _ITERATIONS)
    return (
        {"best_log_likelihood": top.value, "best_fit": target.constrain(top.u)} if top.value > -np.inf else {}
    )


class _Likelihood(Target):
    """A target less its prior, whose gradient is taken by differences since it is smooth and cheap."""

    def __init__(self, target: Target, steps: Array) -> None:
        super().__init__(target.prior)
        self._target, self._steps = target, steps
        self._moves = np.vstack([np.zeros(len(steps)), np.diag(steps), -np.diag(steps)])

    def value(self, u: ArrayLike) -> float:
        return self.value_and_grad(u)[0]

    def value_and_grad(self, u: ArrayLike) -> tuple[float, Array]:
        value, gradient = self._target.value_and_grad(u)
        prior = self.prior.log_density(np.asarray(u) + self._moves)
        if not np.isfinite(value + prior.sum()):
            return -np.inf, np.zeros(len(gradient))
        above, below = prior[1:].reshape(2, -1)
        return value - float(prior[0]), gradient - (above - below) / (2 * self._steps)
