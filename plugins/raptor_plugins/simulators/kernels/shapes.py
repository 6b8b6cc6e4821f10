"""What the form of a rate law proves, so that the exact simulator can leave out checks that cannot fail."""

from __future__ import annotations

import math
from collections.abc import Mapping

import casadi as ca
from casadi import SX

from raptor.plugin import Estimated

_POSITIVE_FAMILIES = ("loguniform", "lognormal", "halfnormal", "gamma", "exponential", "beta")
# Shared parts are visited again, so a large law could take for ever. Not knowing is always safe.
_MOST_PARTS = 200


def has_positive_prior(estimated: Estimated) -> bool:
    """Whether the prior rules out negative values."""
    if estimated.family == "uniform" and estimated.arguments[0].op == "number":
        return max(estimated.lower, estimated.arguments[0].value) >= 0
    return estimated.lower >= 0 or estimated.family in _POSITIVE_FAMILIES


def _lowest_shifted(part: SX, least: Mapping[int, float]) -> float:
    """The lowest value of a symbol plus or minus a number, as in `X - 1`. NaN for anything else."""
    if part.op() not in (ca.OP_ADD, ca.OP_SUB) or not part.dep(1).is_constant():
        return math.nan
    shift = float(part.dep(1)) if part.op() == ca.OP_ADD else -float(part.dep(1))
    return least.get(part.dep(0).element_hash(), math.nan) + shift


def is_never_negative(expression: SX, least: Mapping[int, float]) -> bool:
    """`least` holds the lowest value of some symbols, by their hashes."""
    pending = [expression]
    for _ in range(_MOST_PARTS):
        if not pending:
            return True
        part = pending.pop()
        if _lowest_shifted(part, least) >= 0:
            continue
        if part.op() in (ca.OP_ADD, ca.OP_MUL, ca.OP_DIV, ca.OP_TWICE):
            pending += [part.dep(place) for place in range(part.n_dep())]
        elif part.is_leaf():
            if not (float(part) if part.is_constant() else least.get(part.element_hash(), -1)) >= 0:
                return False
        elif part.op() not in (ca.OP_SQ, ca.OP_EXP, ca.OP_FABS):
            return False
    return False


def _is_polynomial(expression: SX) -> bool:
    pending = [expression]
    for _ in range(_MOST_PARTS):
        if not pending:
            return True
        part = pending.pop()
        divides_safely = part.op() == ca.OP_DIV and part.dep(1).is_constant()
        if divides_safely or part.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_TWICE, ca.OP_SQ, ca.OP_NEG):
            pending += [part.dep(place) for place in range(part.n_dep())]
        elif not part.is_leaf():
            return False
    return False


def vanishes_below(rate: SX, count: SX, need: SX) -> bool:
    """Whether the rate is zero, and never undefined, whenever a count is below what the reaction needs."""
    return (
        bool(need.is_constant())
        and float(need) in (1, 2, 3)
        and _is_polynomial(rate)
        and all(ca.substitute(rate, count, SX(value)).is_zero() for value in range(int(float(need))))
    )
