"""Adaptive importance sampling that starts from the Gaussians at the modes.

Pilot samples reshape the proposal. The result is a fresh sample from the last proposal, so that its checks
are not flattered by the fitting.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from raptor import Target
from raptor.plugin import PARETO_K_LIMIT, Array, Run
from raptor_plugins.samplers.evaluation import evaluate
from raptor_plugins.samplers.mixture import Mixture, refit
from raptor_plugins.samplers.modes import Search
from raptor_plugins.samplers.weights import Weights, smoothed_weights

# Below this share of useful draws, a Markov chain is about as cheap, and safer.
_LEAST_EFFICIENCY = 0.04
_GOOD_EFFICIENCY = 0.7
_MOST_PILOTS = 14
_MOST_FINAL_SAMPLES = 3
_MOST_COMPONENTS = 16
_GUARD_SHARE = 0.1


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


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last sample and its proposal. Unless `trusted`, it is good only for starting chains."""

    sample: Sample
    proposal: Mixture
    trusted: bool
    evaluations: int
    interrupted: bool = False


def mode_mixture(search: Search, freedom: float, widen: float = 1.0) -> Mixture:
    """A component at each mode that may matter. Small shares are raised, since they are only estimates."""
    kept = [(mode, share) for mode, share in zip(search.modes, search.shares, strict=True) if share > 1e-6]
    return Mixture.of(
        np.array([max(share, 0.1 if share > 1e-3 else 0.02) for _, share in kept]),
        np.array([mode.mean for mode, _ in kept]),
        np.array([mode.guide * widen**2 for mode, _ in kept]),
        freedom,
    )


def importance_sample(target: Target, run: Run, search: Search, effective_size: float) -> Outcome:
    """A weighted sample of at least `effective_size`, if one can be had at a reasonable cost."""
    return _Adaptation(target, run, search).sample(effective_size)


class _Adaptation:
    def __init__(self, target: Target, run: Run, search: Search) -> None:
        self._target, self._run, self._size = target, run, len(target.names)
        # Tails must be heavier than the posterior's, but in many dimensions heavy ones waste most draws.
        self._core = mode_mixture(search, freedom=6 + self._size)
        self._at_modes = mode_mixture(search, freedom=4, widen=1.2)
        self._recent: list[Sample] = []
        self._samples = self._evaluations = 0

    def sample(self, effective_size: float) -> Outcome:
        last, proposal = self._pilots()
        for _ in range(_MOST_FINAL_SAMPLES):
            if last.efficiency < _LEAST_EFFICIENCY / 2:
                break
            proposal = self._proposal()
            last, interrupted = self._final(proposal, effective_size, last.efficiency)
            trusted = last.weights.pareto_k <= PARETO_K_LIMIT
            if interrupted or (trusted and last.weights.effective_size >= effective_size):
                return Outcome(last, proposal, trusted, self._evaluations, interrupted)
            self._learn(last)
        return Outcome(last, proposal, False, self._evaluations)

    def _proposal(self) -> Mixture:
        """The fitted mixture, guarded by a wider copy of it and by the modes, which the fit may have left."""
        core = self._core
        wide = Mixture(
            core.shares, core.means, core.roots * (1 + 2 / math.sqrt(self._size)), core.freedoms * 0 + 3
        )
        return core.blend(wide.blend(self._at_modes, 0.25), _GUARD_SHARE)

    def _draw(self, proposal: Mixture, count: int, label: str) -> Sample:
        self._samples += 1
        self._evaluations += count
        points = proposal.draw(self._run.rng("importance", self._samples), count)
        values = self._run.remember(
            f"importance {self._samples}", lambda: evaluate(self._target, self._run, points, label)
        )
        return Sample.of(points, values, values - proposal.log_density(points))

    def _pilots(self) -> tuple[Sample, Mixture]:
        """Reshape the proposal until it is good, or has stopped getting better."""
        count = 256 * min(16, 3 + self._size // 2)
        efficiencies: list[float] = []
        for done in range(1, _MOST_PILOTS + 1):
            proposal = self._proposal()
            sample = self._draw(proposal, count, f"Shaping the proposal, round {done}")
            self._learn(sample)
            efficiencies.append(sample.efficiency)
            light_tail = sample.weights.pareto_k < 0.5
            if light_tail and sample.efficiency >= (_GOOD_EFFICIENCY if done < 3 else 0.4):
                break
            stalled = done >= 5 and max(efficiencies[-2:]) < 1.15 * max(efficiencies[:-2])
            if stalled and (light_tail or (done >= 8 and max(efficiencies) < _LEAST_EFFICIENCY / 2)):
                break
            if done in (2, 5):
                count *= 2
        return sample, proposal

    def _learn(self, sample: Sample) -> None:
        self._recent = [*self._recent[-2:], sample]
        usable = [recent for recent in self._recent if np.isfinite(recent.log_ratios).sum() > self._size + 1]
        if not usable:
            self._core = Mixture(
                self._core.shares, self._core.means, self._core.roots / 3, self._core.freedoms
            )
            return
        parts = [_flattened(recent.log_ratios, 20 + 10 * self._size) for recent in usable]
        # Each sample counts by how much it knows of the posterior itself.
        weights = np.concatenate(
            [part * recent.weights.effective_size for part, recent in zip(parts, usable, strict=True)]
        )
        weights /= weights.sum()
        numbers_per_component = (self._size + 1) * (self._size + 2) / 2
        affordable = int(1 / (weights @ weights) / (3 * numbers_per_component + 30))
        wanted = len(self._core.shares) + (1 if sample.efficiency > 0.5 else 3)
        matter = weights > 1e-3 / len(weights)
        points = np.vstack([recent.points for recent in usable])[matter]
        self._core = refit(self._core, points, weights[matter], min(affordable, wanted, _MOST_COMPONENTS))

    def _final(self, proposal: Mixture, wanted: float, efficiency: float) -> tuple[Sample, bool]:
        """Draw from one proposal until the effective size is reached or out of reach, or until Ctrl-C."""
        budget = wanted / _LEAST_EFFICIENCY
        sample = self._draw(proposal, math.ceil(min(wanted / efficiency / 2, 2 * wanted)), "Weighing draws")
        try:
            while sample.weights.effective_size < wanted and sample.efficiency >= _LEAST_EFFICIENCY:
                missing = 1.05 * wanted / sample.efficiency - len(sample.points)
                count = math.ceil(min(missing, 2 * len(sample.points), budget))
                sample = sample.joined(self._draw(proposal, max(count, 256), "Weighing more draws"))
        except KeyboardInterrupt:
            return sample, True
        return sample, False


def _flattened(log_ratios: Array, least_size: float) -> Array:
    """Weights raised to a power that leaves them an effective size: a step only part of the way to the target."""
    finite = np.isfinite(log_ratios)
    relative = np.where(finite, log_ratios - log_ratios.max(), 0.0)
    least_size = min(least_size, finite.sum() / 2)
    power = 1.0
    while True:
        weights: Array = np.exp(power * relative) * finite
        weights /= weights.sum()
        if 1 / (weights @ weights) >= least_size:
            return weights
        power *= 0.8
