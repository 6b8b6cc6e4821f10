"""A weighted sample of the posterior, and the equally weighted draws that it is turned into."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from raptor import Target
from raptor.plugin import Array, Draws, Run
from raptor_plugins.samplers.weights import Weights, smoothed_weights, systematic_choice


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws from one proposal, with their log-posterior."""

    points: Array
    values: Array
    log_ratios: Array
    weights: Weights

    @classmethod
    def of(cls, points: Array, values: Array, log_ratios: Array) -> Sample:
        """The sample with its weights."""
        return cls(points, values, log_ratios, smoothed_weights(log_ratios))

    def joined(self, other: Sample) -> Sample:
        """Two samples from the same proposal, as one."""
        return Sample.of(
            np.vstack([self.points, other.points]),
            np.append(self.values, other.values),
            np.append(self.log_ratios, other.log_ratios),
        )

    @property
    def efficiency(self) -> float:
        """The effective size, as a share of the size."""
        return self.weights.effective_size / len(self.points)

    def resampled(self, target: Target, run: Run, effective_size: float) -> Draws:
        """The run's draws, in random order. `effective_size` is what the weighted sample is worth."""
        rng, weights = run.rng("resampling"), self.weights.normalised
        # Choosing from the centre outwards gives the tails their exact share.
        order = np.argsort(influence_of(target, self.points, weights)(self.points))
        chosen = rng.permutation(
            order[systematic_choice(weights[order], run.chains * run.draws, rng.random())]
        )
        # Repeats can leave the draws worth less than the weighted sample was.
        repeats = np.unique(self.points[chosen, 0], return_counts=True)[1]
        return Draws(
            self.points[chosen].reshape(run.chains, run.draws, -1),
            kind="resampled",
            stats={"lp": self.values[chosen].reshape(run.chains, run.draws)},
            effective_size=min(effective_size, len(chosen) ** 2 / float(repeats @ repeats)),
            pareto_k=self.weights.pareto_k,
        )


def influence_of(target: Target, points: Array, weights: Array) -> Callable[[Array], Array]:
    """How much a point counts in estimates of means and variances, with 1 for the average point.

    Far tails count most, so a proposal that is fitted by this visits them more often than the posterior does.
    """

    def both_scales(u: Array) -> Array:
        return np.hstack([u, np.clip(target.prior.to_natural(u), -1e150, 1e150)])

    known = both_scales(points)
    mean = weights @ known / weights.sum()
    variance = np.maximum(weights @ (known - mean) ** 2 / weights.sum(), 1e-300)

    def extremeness(rows: Array) -> Array:
        scores: Array = np.minimum((rows - mean) ** 2, 100 * variance) / variance
        return np.asarray(scores.max(axis=1))

    usual = max(float(weights @ extremeness(known) / weights.sum()), 1e-300)
    return lambda u: 0.6 + 0.4 * extremeness(both_scales(u)) / usual
