"""How far each measurement fell from what the filter expected just before it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from raptor.frozen import Array
from raptor.symbolic.description import Failure
from raptor.symbolic.tracking import TrackingRequest
from raptor.twin.draws import thinned
from raptor.twin.following import Follower, start_tracking, surviving

if TYPE_CHECKING:
    import xarray as xr

    from raptor.problem.parts import Measurement, Observable
    from raptor.problem.problem import Problem
    from raptor.results.fit import Fit


class Innovations(NamedTuple):
    """Every measurement, in the filter's order, with arrays over draw and measurement."""

    batches: list[str]
    measurements: list[Measurement]
    errors: Array  # the value minus its prediction, on the observable's scale
    scores: Array  # standard normal if the model is right; for a censored value, that of its limit


def residuals(fit: Fit, *, draws: int = 50, backend: str | None = None) -> xr.Dataset:
    """The standardised one-step residuals, averaged over `draws` parameter values.

    That of a censored value is the residual to be expected beyond its limit. An exact value that the model
    predicts with no variance has none.
    """
    import xarray as xr

    problem = fit.problem
    batches, rows, errors, scores = innovations(problem, thinned(fit, draws), backend)
    side = np.array([each.censoring for each in rows], dtype=np.int64)
    beyond = side * np.exp(-0.5 * (scores**2 + math.log(2 * math.pi)) - log_ndtr(-side * scores))
    predicted = [
        prediction(problem.observables[row.observable], row.value, error)
        for row, error in zip(rows, errors.mean(axis=0).tolist(), strict=True)
    ]
    variables = {
        "observed": np.array([each.value for each in rows], dtype=float),
        "predicted": np.array(predicted, dtype=float),
        "residual": np.where(side, beyond, scores).mean(axis=0),
        "censoring": side,
    }
    coordinates = {
        "batch": np.array(batches, dtype=str),
        "time": np.array([each.time for each in rows], dtype=float),
        "observable": np.array([each.observable for each in rows], dtype=str),
    }
    return xr.Dataset(
        {name: ("measurement", values) for name, values in variables.items()},
        coords={name: ("measurement", values) for name, values in coordinates.items()},
    )


def innovations(problem: Problem, natural: Array, backend: str | None = None) -> Innovations:
    """The innovations for rows of parameter values."""
    tracking = start_tracking(problem, TrackingRequest("residuals"))
    measured = [batch for batch in tracking.problem.batches if batch.measurements]
    schedules = [tracking.schedule(batch) for batch in measured]
    found = [np.empty((len(natural), 0, 2))]
    failures: dict[int, Failure] = {}
    if schedules:
        follower = Follower(tracking, backend)
    for schedule in schedules:
        parts = []
        for _, trace in follower.blocks(schedule, natural):
            parts.append(trace.records[..., follower.layout.innovation])
            failures |= trace.failures
        found.append(np.concatenate(parts))
    kept = surviving(failures, len(natural), "which the residuals leave out")
    errors, variances = np.moveaxis(np.concatenate(found, axis=1)[kept], -1, 0)
    scores = np.empty(errors.shape)
    shown = np.array([each.observable for each in tracking.recorded], dtype=str)
    for name, observable in problem.observables.items():
        own = shown == name
        scores[:, own] = normal_scores(observable, errors[:, own], variances[:, own])
    batches = [batch.name for batch in measured for _ in batch.measurements]
    return Innovations(batches, tracking.recorded, errors, scores)


def normal_scores(observable: Observable, errors: Array, variances: Array) -> Array:
    """The standard normal values as far out in their tail as the errors; NaN with no variance."""
    scores: Array = errors / np.sqrt(np.where(variances > 0, variances, np.nan))
    if observable.distribution == "laplace":
        return np.asarray(-np.sign(scores) * ndtri_exp(math.log(0.5) - np.abs(scores)))
    return scores


def prediction(observable: Observable, value: float, error: float) -> float:
    """What was predicted, given the value and its innovation on the observable's scale."""
    if observable.scale == "linear":
        return value - error
    return value * math.pow(10 if observable.scale == "log10" else math.e, -error)
