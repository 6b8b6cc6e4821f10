"""The normal density on the range of a covariance that may be singular."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
from casadi import SX

# A pivot this small beside its diagonal entry is rounding error.
_ROUNDING = 1e-12
# How far off the range a residual may lie, relative to the values: tables are saved with few digits.
_OFF_RANGE = 1e-4


def _factorised(matrix: SX, possible: Sequence[bool]) -> tuple[SX, SX, SX]:
    """L, d and which pivots are kept, with matrix = L diag(d) Lᵀ. A dropped pivot has d = 1 and no column."""
    size = matrix.size1()
    lower, pivots, kept = SX(size, size), SX.ones(size), SX.zeros(size)
    rest = matrix
    for place in range(size):
        if possible[place]:
            kept[place] = rest[place, place] > _ROUNDING * matrix[place, place]
            pivots[place] = ca.if_else(kept[place], rest[place, place], 1)
            lower[place:, place] = rest[place:, place] * (kept[place] / pivots[place])
            rest = rest - (lower[:, place] * pivots[place]) @ lower[:, place].T
    return lower, pivots, kept


def log_density_on_range(residual: SX, covariance: SX, possible: Sequence[bool], sizes: SX) -> SX:
    """log N(residual; 0, covariance) with the pseudo-inverse and pseudo-determinant; -∞ off the range.

    With covariance = L diag(d) Lᵀ and L of full column rank, the coordinates w = (LᵀL)⁻¹ Lᵀ residual are
    independent with variances d, and the pseudo-determinant is det(LᵀL) ∏ d. `possible` is False for the
    pivots that are zero for every state.
    """
    lower, pivots, kept = _factorised(covariance, possible)
    size = residual.numel()
    # Forward substitution does the part on the range, and loses no accuracy to badly scaled species.
    unit_lower = ca.tril(lower, False) + SX.eye(size)
    solved = ca.solve(unit_lower, residual)
    stray = (1 - kept) * solved
    gram_lower, gram_pivots, _ = _factorised(lower.T @ lower + ca.diag(1 - kept), possible)
    gram_unit = ca.tril(gram_lower, False) + SX.eye(size)
    coordinates = kept * solved + ca.solve(gram_unit.T, ca.solve(gram_unit, lower.T @ stray) / gram_pivots)
    log_determinant = ca.sum1(ca.log(pivots * gram_pivots))
    density = -0.5 * (
        ca.sum1(kept) * math.log(2 * math.pi) + log_determinant + ca.sum1(coordinates**2 / pivots)
    )
    allowed = _OFF_RANGE * (sizes + ca.fabs(ca.tril(lower, False)) @ sizes)
    on_range = ca.logic_all(ca.densify(ca.fabs(stray) <= allowed))
    return ca.densify(density + ca.if_else(on_range, 0, -math.inf))
