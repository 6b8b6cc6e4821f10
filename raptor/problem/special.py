"""Special functions that CasADi lacks, built from operations that it can differentiate."""

from __future__ import annotations

import math

import casadi as ca

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

_STIRLING_SHIFT = 10
_STIRLING_TERMS = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_TAIL_START = 3.5  # from here on, 1 - erf has lost more digits than the continued fraction
_TAIL_TERMS = 40


def log_gamma(x: ca.SX) -> ca.SX:
    """log Γ(x) for x > 0, by Stirling's series at x + 10 and the recurrence back down."""
    z = x + _STIRLING_SHIFT
    series = sum(term * (1 / z) ** (2 * k + 1) for k, term in enumerate(_STIRLING_TERMS))
    steps = sum(ca.log(x + k) for k in range(_STIRLING_SHIFT))
    return (z - 0.5) * ca.log(z) - z + LOG_ROOT_TWO_PI + series - steps


def log_normal_cdf(z: ca.SX) -> ca.SX:
    """log Φ(z), also far in the lower tail, where it uses the continued fraction of Mills' ratio."""
    in_tail = z < -_TAIL_START
    # Each branch gets an argument at which it is finite, or the unused one would spoil the derivatives.
    near, far = ca.if_else(in_tail, 0, z), ca.if_else(in_tail, -z, _TAIL_START)
    fraction = far
    for k in range(_TAIL_TERMS, 0, -1):
        fraction = far + k / fraction
    tail = -0.5 * far * far - LOG_ROOT_TWO_PI - ca.log(fraction)
    return ca.if_else(in_tail, tail, ca.log(0.5 + 0.5 * ca.erf(near / math.sqrt(2))))
