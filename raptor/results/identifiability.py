"""What the data left to the prior: parameters at a bound, and those not determined, alone or together."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from raptor.frozen import Array
from raptor.sampling import Draws, Finding

if TYPE_CHECKING:
    from raptor.problem.parts import Estimated
    from raptor.problem.prior import Prior

_SAMPLE_SIZE = 1000  # of the prior, and at most of the posterior
_LEAST_DRAWS = 100
# Shares of the prior's variance, on the scale where the prior is a standard normal.
_UNDETERMINED = 0.7
_NARROWED = 0.25
_LOOSE = 0.02
# A combination with this share of its parameters' own variance ties them: for a pair, a correlation of 0.97.
_TIED = 0.03
# The 10% quantile of the distance to a bound, over its median, is 0.19 where the density is level at the
# bound. A Gaussian in `u` of that same posterior gives 0.40.
_PILED = 0.23
_PILED_GAUSSIAN = 0.42


def prior_findings(prior: Prior, draws: Draws, natural: Array) -> list[Finding]:
    """Findings from setting the draws, `natural` over chain, draw and parameter, beside the prior."""
    rows = natural.reshape(-1, natural.shape[-1])
    if len(rows) < _LEAST_DRAWS or (np.ptp(rows, axis=0) == 0).any():
        return []
    reference = prior.to_natural(prior.draw(np.random.default_rng(0), _SAMPLE_SIZE))
    by_name = {each.name: each for each in prior.estimated}
    threshold = _PILED_GAUSSIAN if draws.kind == "independent" and draws.gaussians else _PILED
    findings = []
    for name, posterior, before in zip(prior.names, rows.T, reference.T, strict=True):
        estimated = by_name.get(name) or by_name[name.partition("[")[0]]
        findings += _against_bounds(name, estimated, posterior, before, threshold)
    some = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE_SIZE)).astype(int)]
    return [*findings, *_undetermined(prior.names, some, reference)]


def _against_bounds(
    name: str, estimated: Estimated, posterior: Array, prior: Array, threshold: float
) -> list[Finding]:
    lower, upper = _bounds(estimated)
    scaled = np.log if estimated.family == "loguniform" else np.asarray
    findings = []
    for side, bound in (("lower", lower), ("upper", upper)):
        if not math.isfinite(bound):
            continue
        distances = np.sort(np.abs(scaled(posterior) - scaled(bound)))
        nearest, near, median = (distances[len(distances) // part] for part in (50, 10, 2))
        pushed_there = (np.abs(scaled(prior) - scaled(bound)) <= median).mean() < 0.35
        if pushed_there and near <= threshold * median and nearest <= 1.6 * threshold * near:
            message = (
                f"{name} is piled against its {side} bound, {bound:g}: the prior limits it, not the data."
            )
            advice = (
                "The data cannot tell it from zero: read its interval as an upper limit."
                if bound == 0 and side == "lower"
                else "Widen the prior if values beyond the bound are possible."
            )
            findings.append(Finding("warning", message, advice))
    return findings


def _bounds(estimated: Estimated) -> tuple[float, float]:
    """The fixed bounds at which the prior's density does not fall to zero."""
    from raptor.symbolic.expressions import evaluate

    lower, upper = estimated.lower, estimated.upper
    if estimated.family in ("uniform", "loguniform"):
        first, last = estimated.arguments
        lower = lower if first.symbols() else max(lower, evaluate(first, {}))
        upper = upper if last.symbols() else min(upper, evaluate(last, {}))
    elif estimated.family in ("halfnormal", "exponential"):
        lower = max(lower, 0.0)
    elif estimated.family in ("lognormal", "gamma") and lower <= 0:
        lower = -math.inf
    return lower, upper


@functools.cache
def _normal_scores(count: int) -> Array:
    return np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])


def _own_scores(rows: Array) -> Array:
    """Each column's ranks as normal quantiles, on which any monotone ridge is a straight line."""
    scores = np.empty_like(rows)
    np.put_along_axis(scores, np.argsort(rows, axis=0), _normal_scores(len(rows))[:, None], axis=0)
    return scores


def _undetermined(names: Sequence[str], posterior: Array, prior: Array) -> list[Finding]:
    levels = _normal_scores(len(prior))
    scores = np.array([np.interp(x, p, levels) for x, p in zip(posterior.T, np.sort(prior.T), strict=True)])
    variances = scores.var(axis=1)
    correlation = np.atleast_2d(np.corrcoef(_own_scores(posterior).T))
    # Parameters that the prior itself ties, as a hierarchy does, are not the data's failing.
    by_prior = np.atleast_2d(np.corrcoef(_own_scores(prior).T))
    groups = _tied_groups(correlation, by_prior) + _unlearnt_groups(scores, by_prior)
    findings, named = [], set[int]()
    for group in groups:
        if len(group) < 2 or named.issuperset(group):
            continue
        named.update(group)
        listed = ", ".join(names[index] for index in group[:-1]) + f" and {names[group[-1]]}"
        if variances[group].max() < _LOOSE:
            findings.append(Finding("note", f"{listed} are strongly correlated: use their draws together."))
            continue
        each = "far better than each one" if variances[group].max() < _NARROWED else "but not each one"
        message = f"The data determine a combination of {listed}, such as a product or a ratio, {each}."
        findings.append(
            Finding("warning", message, "Fix one of them, or measure something that tells them apart.")
        )
    # Two narrow modes can have the prior's variance too, but not its share of draws in each tenth of it.
    tenths = [np.histogram(row, [-np.inf, *_normal_scores(10), np.inf])[0] / len(row) for row in scores]
    overlap = np.minimum(tenths, [0.05, *[0.1] * 9, 0.05]).sum(axis=1)
    untouched = (variances > _UNDETERMINED) & (overlap > 0.75)
    if alone := [names[index] for index, is_so in enumerate(untouched) if is_so and index not in named]:
        message = (
            f"The data did not determine {', '.join(alone)}: the posterior is much the same as the prior."
        )
        findings.append(Finding("warning", message, "Make sure that the prior says what you believe."))
    return findings


def _members(direction: Array) -> list[int]:
    return [int(index) for index in np.flatnonzero(np.abs(direction) >= 0.3 * np.abs(direction).max())]


def _tied_groups(correlation: Array, by_prior: Array) -> list[list[int]]:
    """Groups with a combination that is known far better than any member. Pairs come first."""
    pairs = np.argwhere(np.triu((np.abs(correlation) > 1 - _TIED) & (np.abs(by_prior) < 0.5), 1))
    groups: list[set[int]] = []
    for pair in pairs.tolist():
        joined = [group for group in groups if group & set(pair)]
        groups = [group for group in groups if group not in joined] + [set(pair).union(*joined)]
    # One of each group stands for it, so that what is left are ties among three or more.
    rest = [
        index for index in range(len(correlation)) if not any(index in g and index != min(g) for g in groups)
    ]
    spreads, directions = np.linalg.eigh(correlation[np.ix_(rest, rest)])
    tied = [d for d in directions.T[spreads < _TIED] if d @ by_prior[np.ix_(rest, rest)] @ d > 0.5]
    return [sorted(group) for group in groups] + [[rest[index] for index in _members(d)] for d in tied]


def _unlearnt_groups(scores: Array, by_prior: Array) -> list[list[int]]:
    """Groups whose members the data narrowed, but with a combination that kept the prior's spread."""
    learnt = np.flatnonzero(scores.var(axis=1) <= _UNDETERMINED)
    if len(learnt) < 2:
        return []
    covariance = np.cov(scores[learnt])
    spreads, directions = np.linalg.eigh(covariance)
    return [
        learnt[_members(direction)].tolist()
        for spread, direction in zip(spreads, directions.T, strict=True)
        if spread > 0.8 * max(1.0, direction @ by_prior[np.ix_(learnt, learnt)] @ direction)
        and spread > 1.4 * np.diag(covariance)[_members(direction)].max()
    ]
