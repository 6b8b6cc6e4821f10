"""Whether the model suits the data, which a sampler's diagnostics cannot tell."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, log_ndtr, ndtr, ndtri_exp

from raptor.errors import RaptorError
from raptor.frozen import Array
from raptor.problem.problem import Problem
from raptor.sampling import Finding
from raptor.twin.counts import count_findings
from raptor.twin.draws import thinned
from raptor.twin.residuals import Innovations, innovations

if TYPE_CHECKING:
    from raptor.results.fit import Fit

_DRAWS = 51
# The chance that a right model is called wrong is at most twice this, over all the tests together.
_LEVEL = 0.005
_FEWEST_VALUES = 4


class _Test(NamedTuple):
    probability: float  # the median over draws
    message: str
    advice: str


def model_checks(fit: Fit) -> tuple[Finding, ...]:
    """Whether the residuals contradict the model, and whether the counts are too low for its likelihood."""
    if not any(batch.measurements for batch in fit.problem.batches):
        return ()
    try:
        return (*residual_findings(fit), *count_findings(fit))
    except RaptorError as error:
        return (Finding("note", f"The model was not checked against the data: {error}"),)


def residual_findings(fit: Fit) -> list[Finding]:
    """If the model is right, the residuals at a posterior draw are independent standard normal values."""
    found = innovations(fit.problem, thinned(fit, _DRAWS))
    scores = _uncensored(found)
    shown = np.array([each.observable for each in found.measurements])
    is_random = np.isfinite(scores).all(axis=0)
    by_observable = [
        list(_tests(name, found, scores, places))
        for name in fit.problem.observables
        if len(places := np.flatnonzero((shown == name) & is_random))
    ]
    count = sum(map(len, by_observable))
    findings = []
    for tests in by_observable:
        if failed := [each for each in tests if each.probability < _LEVEL / count]:
            worst = min(failed)
            message = f"The residuals contradict the model: {'; '.join(each.message for each in failed)}."
            findings.append(Finding("warning", message, worst.advice))
    if findings or not count:
        return findings
    size = np.sqrt(np.mean(scores[:, is_random] ** 2))
    message = (
        f"The {is_random.sum()} standardised residuals do not contradict the model: their root mean square "
        f"is {size:.2f}, where 1 is expected."
    )
    return [Finding("note", message), *_fitted_errors(fit.problem, found)]


def _fitted_errors(problem: Problem, found: Innovations) -> Iterator[Finding]:
    """An error that was estimated grows to cover a wrong model, so only the user can judge its size."""
    estimated = {each.name for each in problem.estimated}
    shown = np.array([each.observable for each in found.measurements])
    sizes = []
    for name, observable in problem.observables.items():
        errors = found.errors[:, shown == name]
        if estimated.intersection(observable.sd.symbols()) and np.isfinite(errors).any():
            scale = "" if observable.scale == "linear" else f" on its {observable.scale} scale"
            sizes.append(f"{name} by {np.sqrt(np.nanmean(errors**2)):.2g}{scale}")
    if sizes:
        yield Finding(
            "note",
            "Some errors were estimated, and such an error grows to cover a wrong model. The predictions "
            f"typically miss {', '.join(sizes)}.",
            "If that is far more than your assays' error, the model lacks something, such as a feed.",
        )


def _uncensored(found: Innovations) -> Array:
    """Each limit is replaced by a draw from beyond it. Leaving limits out would bias the other values."""
    side = np.array([each.censoring for each in found.measurements])
    levels = 1 - np.random.default_rng(0).random(found.scores.shape)
    beyond = -side * ndtri_exp(np.log(levels) + log_ndtr(-side * found.scores))
    return np.where(side, beyond, found.scores)


def _tests(name: str, found: Innovations, all_scores: Array, places: np.ndarray) -> Iterator[_Test]:
    scores, count = all_scores[:, places], len(places)

    def test(probabilities: Array, message: str, advice: str) -> _Test:
        return _Test(float(np.median(probabilities)), message, advice)

    furthest = int(places[np.abs(scores.mean(axis=0)).argmax()])
    row, score = found.measurements[furthest], all_scores[:, furthest].mean()
    yield test(
        2 * count * ndtr(-np.abs(scores).max(axis=1)),
        f"the {name} of {row.value:g} at {row.where or f'time {row.time:g}'} is {abs(score):.1f} sd too "
        f"{'high' if score > 0 else 'low'}",
        "Check that value, and whether something was done to the batch that the problem leaves out.",
    )
    if count < _FEWEST_VALUES:
        return
    mean, squares = scores.mean(axis=1), (scores**2).sum(axis=1)
    yield test(
        2 * ndtr(-np.abs(mean) * np.sqrt(count)),
        f"{name} lies {abs(mean.mean()):.2g} sd {'above' if mean.mean() > 0 else 'below'} its prediction on "
        "average",
        "Look for a missing reaction, a wrong initial value or unit, or a prior that is too narrow.",
    )
    ratio = float(np.sqrt(squares.mean() / count))
    yield test(
        2 * np.minimum(chdtr(count, squares), chdtrc(count, squares)),
        f"{name} scatters {ratio:.2g} times as much as the model expects",
        f"Estimate the sd of {name}" + (", or add process noise." if ratio > 1 else ", or allow less noise."),
    )
    batches = np.array(found.batches)[places]
    follows = np.flatnonzero(batches[1:] == batches[:-1])
    if len(follows) >= _FEWEST_VALUES:
        products = scores[:, follows] * scores[:, follows + 1]
        correlation = float(products.mean() / ratio**2) if ratio else 0.0
        # Dividing by their own size keeps this test apart from that of the scatter.
        size = np.sqrt(np.maximum((products**2).sum(axis=1), np.finfo(float).tiny))
        yield test(
            2 * ndtr(-np.abs(products.sum(axis=1)) / size),
            f"successive residuals of {name} have a correlation of {correlation:.2f}",
            "The model misses a trend: change the rate laws, or add process noise."
            if correlation > 0
            else f"The filter follows the noise in {name}: give it a larger sd, or allow less process noise.",
        )
