"""The filter's update: what one measurement adds to the log-likelihood, and teaches about the state.

Measurements at one time are taken one after another, each linearised at the mean that was predicted for that
time. That equals the joint update, needs no matrix inverse, and lets missing values simply drop out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca
from casadi import SX

from raptor import UnsupportedError
from raptor.plugin import ZERO, Array, Observable, located, log_normal_cdf, on_scale
from raptor_plugins.likelihoods.assembly import Assembly, Update
from raptor_plugins.likelihoods.belief import Belief

_LOG_2PI = math.log(2 * math.pi)
# A variance this small beside the terms that cancel in it is rounding error, as for a conserved total.
_ROUNDING = 1e-10
# After noisy values at the same time, a variance is real down to this share of the predicted one.
_LEAST_LEFT = 1e-14
# How closely a value must agree with a prediction that has no variance.
_MATCH = 1e-6


class Conditioned(NamedTuple):
    """One measurement's update, with the quantities that smoothers and residuals need."""

    update: Update
    gradient: SX  # G, a row
    pull: SX  # m += P Gᵀ pull
    shrink: SX  # P -= P Gᵀ shrink G P
    innovation: SX  # y - h, on the observable's scale
    variance: SX  # S


class Conditioner:
    """Builds the jumps that condition a belief on measurements."""

    def __init__(self, assembly: Assembly, belief: Belief, sizes: Array) -> None:
        self._sizes = SX(sizes) if len(sizes) else SX(0, 1)
        self._assembly, self._belief, self._system = assembly, belief, assembly.system
        size = belief.size if belief.has_spread else 0
        self._predicted_mean = assembly.hold("predicted_mean", size)
        self._predicted_variance = assembly.hold("predicted_variance", size)

    def remember_prediction(self) -> Update:
        """The jump that must precede several measurements at one time."""
        belief = self._belief
        return Update(
            [(self._predicted_mean, belief.mean), (self._predicted_variance, ca.diag(belief.covariance))]
        )

    def condition(self, observable: Observable, censoring: int, is_alone: bool) -> Conditioned:
        """S = G P Gᵀ + R;  add log N(y; h, S);  K = P Gᵀ / S;  m += K (y - h);  P -= K S Kᵀ.

        The data are the measured value, then the observable's row values. Unless the measurement `is_alone`
        at its time, the linearisation is at the remembered prediction.
        """
        belief = self._belief
        with located(f"observable '{observable.name}'"):
            predicted, gradient, sd = self._linearised(observable)
            if observable.distribution == "laplace" and belief.has_spread:
                raise UnsupportedError(
                    "Laplace errors need a state that is known exactly. Use normal errors, or the likelihood "
                    "'ode' with no initial sd."
                )
        variances = ca.diag(belief.covariance)
        is_affine = not ca.depends_on(gradient, belief.mean)
        if belief.has_spread and not is_alone:
            variances, anchor = self._predicted_variance, self._predicted_mean
            sd = ca.substitute(sd, belief.mean, anchor)
            if not is_affine:
                predicted, gradient = ca.substitute([predicted, gradient], [belief.mean], [anchor])
                predicted += gradient @ (belief.mean - anchor)

        measured, log_slope = _on_scale(self._system.datum(0), observable)
        innovation = measured - predicted
        along = ca.densify(belief.covariance @ gradient.T)
        signal = ca.densify(gradient @ along)
        noise = _ROUNDING * ca.fabs(variances)
        if observable.sd != ZERO and belief.has_spread and not is_alone:
            noise = _ROUNDING * ca.fabs(ca.diag(belief.covariance)) + _LEAST_LEFT * ca.fabs(variances)
        informs = signal > ca.densify(gradient**2 @ noise)
        variance = ca.if_else(informs, signal, 0) + sd**2
        is_certain = ca.eq(variance, 0)
        safe_variance = variance + is_certain

        if observable.distribution == "laplace":
            density = _laplace(innovation, ca.sqrt(safe_variance), censoring)
            pull = shrink = SX(0)
        else:
            density, pull, shrink = _normal(innovation, safe_variance, censoring)
        # A trace that is left of a species matches zero.
        sizes = ca.fabs(belief.mean) + (self._sizes if observable.scale == "linear" else 0)
        slack = _MATCH * (ca.fabs(measured) + ca.densify(ca.fabs(gradient) @ sizes))
        matches = (censoring * innovation if censoring else ca.fabs(innovation)) <= slack
        term = ca.if_else(
            is_certain, ca.if_else(matches, 0, -math.inf), density + (0 if censoring else log_slope)
        )

        pull, shrink = ca.if_else(informs, pull, 0), ca.if_else(informs, shrink, 0)
        gain = along * shrink
        mean, survives = belief.mean + along * pull, {}
        if observable.sd == ZERO and belief.has_spread and not censoring:
            # What an exact value fixes must be fixed exactly: rounding error would pass for variance later.
            seen = gradient.sparsity().get_col()
            if is_affine and len(seen) == 1:
                offset = ca.substitute(predicted, belief.mean[seen[0]], SX(0))
                solved = (measured - offset) / ca.if_else(informs, gradient[seen[0]], 1)
                mean[seen[0]] = ca.if_else(informs, solved, belief.mean[seen[0]])
                survives[seen[0]] = ca.eq(gradient[seen[0]], 0)
            else:
                for at in seen:
                    survives[at] = (
                        belief.covariance[at, at] - gain[at] * along[at] > _ROUNDING * variances[at]
                    )
        pairs, products = [(self._assembly.total, self._assembly.total + term)], None
        if belief.has_spread:
            scaled, products = belief.conditioned(gradient, gain, along, survives)
            pairs += [(belief.mean, mean), scaled]
        update = Update(pairs, _fault(observable), products)
        return Conditioned(update, gradient, pull, shrink, innovation, variance)

    def _linearised(self, observable: Observable) -> tuple[SX, SX, SX]:
        system = self._system
        row = {name: system.datum(1 + place) for place, name in enumerate(observable.row_symbols)}
        scope = system.scope_with(row) if row else system.scope
        predicted, _ = _on_scale(scope(observable.formula), observable)
        if not self._belief.has_spread:
            return predicted, SX(1, self._belief.size), scope(observable.sd)
        return predicted, ca.jacobian(predicted, system.state), scope(observable.sd)


def _on_scale(value: SX, observable: Observable) -> tuple[SX, SX]:
    """The value on the observable's scale, and the log of that transform's slope."""
    if observable.scale == "linear":
        return value, SX(0)
    per_unit = math.log(10) if observable.scale == "log10" else 1.0
    return on_scale(value, observable), -ca.log(value) - math.log(per_unit)


def _normal(innovation: SX, variance: SX, censoring: int) -> tuple[SX, SX, SX]:
    """The log-probability, and its first and (negated) second derivatives in the predicted value."""
    if not censoring:
        precision = 1 / variance
        pull = innovation * precision
        return -0.5 * (_LOG_2PI + ca.log(variance) + innovation * pull), pull, precision
    # Moment matching: the tail's mean and variance stand in for the unseen value.
    sd = ca.sqrt(variance)
    depth = -censoring * innovation / sd
    tail = log_normal_cdf(depth)
    hazard = ca.exp(-0.5 * (_LOG_2PI + depth**2) - tail)
    return tail, censoring * hazard / sd, hazard * (depth + hazard) / variance


def _laplace(innovation: SX, scale: SX, censoring: int) -> SX:
    distance = ca.fabs(innovation) / scale
    if not censoring:
        return -ca.log(2 * scale) - distance
    return ca.if_else(
        censoring * innovation > 0, math.log(0.5) - distance, ca.log1p(-0.5 * ca.exp(-distance))
    )


def _fault(observable: Observable) -> str:
    if observable.scale != "linear":
        return (
            f"the value of '{observable.name}' is impossible, because on its log scale the model predicts "
            "zero or less, or allows no error. Use a linear scale, or add a background level to its formula"
        )
    return (
        f"the value of '{observable.name}' is impossible, because the model predicts another with no "
        "variance (or no number at all). Check the value, or give the observable's sd an additive term"
    )
