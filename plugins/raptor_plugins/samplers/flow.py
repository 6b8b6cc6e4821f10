"""The two equations of LD-LNA, u' = ∇log p and Ψ' = ΨHᵀ + HΨ + 2I, solved until they come to rest."""

from __future__ import annotations

import math

import numpy as np

from raptor import Target
from raptor.plugin import Array
from raptor_plugins.samplers.ascent import LONGEST_STEP, NEGLIGIBLE_GAIN, Ascent, curvatures

# With fixed steps, a covariance entry past this has run away.
_RUNAWAY = 1e100


def euler_two_stage(
    target: Target,
    u: Array,
    scale: Array,
    max_iterations: int,
    *,
    covariance: Array,
    step_size: float,
    tolerance: float,
) -> Ascent:
    """Xu and Xie's Algorithm 2: Euler steps for the mean, then for the covariance with one Hessian."""
    iterations, moved = 0, math.inf
    while moved > tolerance and iterations < max_iterations:
        step = step_size * target.value_and_grad(u)[1]
        u, moved, iterations = u + step, math.hypot(*step), iterations + 1
    value = target.value(u)
    if not math.isfinite(value):
        return Ascent(u, -math.inf, iterations)
    hessian = target.hessian(u)
    more, moved = 0, math.inf
    while moved > tolerance and more < max_iterations:
        change = step_size * _covariance_rate(covariance, hessian)
        covariance, moved, more = covariance + change, float(np.linalg.norm(change)), more + 1
        if moved > _RUNAWAY:
            break
    return Ascent(u, value, iterations, covariance, more)


def euler_one_stage(
    target: Target,
    u: Array,
    scale: Array,
    max_iterations: int,
    *,
    covariance: Array,
    step_size: float,
    tolerance: float,
) -> Ascent:
    """Xu and Xie's Algorithm 1: Euler steps for both at once, with a Hessian at each."""
    iterations, moved = 0, math.inf
    while moved > tolerance and iterations < max_iterations:
        value, gradient = target.value_and_grad(u)
        step = step_size * gradient
        change = step_size * _covariance_rate(covariance, target.hessian(u))
        if not (math.isfinite(value) and np.abs(change).max() < _RUNAWAY):
            return Ascent(u, -math.inf, iterations)
        u, covariance, iterations = u + step, covariance + change, iterations + 1
        moved = max(math.hypot(*step), float(np.linalg.norm(change)))
    return Ascent(u, target.value(u), iterations, covariance, iterations)


def _covariance_rate(covariance: Array, hessian: Array) -> Array:
    rate: Array = covariance @ hessian.T + hessian @ covariance
    rate.flat[:: len(rate) + 1] += 2
    return rate


def adaptive_one_stage(target: Target, u: Array, scale: Array, max_iterations: int) -> Ascent:
    """Both equations at once, in units of `scale`, by steps that are exact while the Hessian holds still.

    A step is lengthened while the quadratic model predicts its gain, so the last ones are Newton's.
    """
    value, gradient = target.value_and_grad(u)
    covariance = np.eye(len(u))
    duration, iterations, at_rest = 1.0, 0, False
    while iterations < max_iterations and math.isfinite(value) and not at_rest:
        iterations += 1
        curvature, directions = curvatures(target.hessian(u), scale)
        slopes = directions.T @ (gradient * scale)
        # The time in which the slowest direction comes to rest, or the fastest unstable one grows sevenfold.
        horizon = (20 if curvature[0] > 0 else 2) / max(abs(curvature[0]), 1e-12)
        duration = min(8 * duration, horizon)
        shortened = False
        while True:
            step = slopes * _relaxation(curvature, duration)
            predicted = float(slopes @ step - curvature @ step**2 / 2)
            if not NEGLIGIBLE_GAIN / 100 < predicted < math.inf:
                if shortened or duration == horizon:  # The mean has arrived, or noise hides the rest.
                    duration, at_rest = horizon, True
                    break
                duration = horizon
                continue
            if np.abs(step).max() <= LONGEST_STEP:
                trial = u + scale * (directions @ step)
                trial_value, trial_gradient = target.value_and_grad(trial)
                if trial_value - value > 0.1 * predicted:
                    u, value, gradient = trial, trial_value, trial_gradient
                    break
            duration, shortened = duration / 4, True
        decay = np.exp(-curvature * duration)
        rotated = decay * (directions.T @ covariance @ directions) * decay[:, None]
        rotated += np.diag(2 * _relaxation(2 * curvature, duration))
        covariance = directions @ rotated @ directions.T
    return Ascent(u, value, iterations, covariance * scale * scale[:, None], iterations)


def _relaxation(rate: Array, duration: float) -> Array:
    """The integral of exp(-rate t) from 0 to `duration`."""
    safe = np.where(rate == 0, 1.0, rate)
    return np.where(rate == 0, duration, -np.expm1(-rate * duration) / safe)
