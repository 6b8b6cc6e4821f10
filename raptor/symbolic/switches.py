"""Takes the jumps out of formulas, so that a solver sees smooth equations and stops at each edge."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import casadi as ca
from casadi import SX

from raptor.model.formula import Formula, apply
from raptor.symbolic.scope import Scope
from raptor.symbolic.variables import Variables

# Two changing quantities are equal when this close, relative to their size.
_EQUAL = 1e-12


def _from_zero_up(gap: SX) -> SX:
    """A guard that is positive where the gap is at least zero."""
    return gap + 1e-300 * ca.eq(gap, 0)


class Mode(NamedTuple):
    """A held number that stands in for a condition or a floor. It is stale once a guard is positive."""

    symbol: SX
    argument: SX
    guards: tuple[SX, ...]
    corrected: SX


class SwitchedScope(Scope):
    """A scope in which each condition or floor that can change between jumps is replaced by a mode."""

    def __init__(
        self, variables: Variables, stored: Mapping[str, SX], state: SX, time: SX, on_state: bool
    ) -> None:
        super().__init__(variables, stored, state, time)
        self._on_state = on_state
        self.modes: list[Mode] = []
        #: Cleared once the modes are laid out: a part of a known formula must then add none.
        self.seeks_pulses = True
        self._replacements: dict[tuple[object, ...], SX] = {}

    def _switches(self, expression: SX) -> bool:
        if ca.depends_on(expression, self.time):
            return True
        return self._on_state and bool(ca.depends_on(expression, self.state))

    def _is_shifted_time(self, formula: Formula, value: SX) -> bool:
        if not any(part.op == "time" for part in formula.walk()) or ca.depends_on(value, self.state):
            return False
        return not ca.depends_on(ca.gradient(value, self.time), self.time)

    def _mode(self, key: tuple[object, ...], gap: SX, strictly: bool = False) -> SX:
        """The mode that is 1 while the gap is above zero, or at zero unless `strictly`."""
        if key not in self._replacements:
            self._replacements[key] = mode = SX.sym("holds")
            guard = (
                ca.if_else(mode, _from_zero_up(-gap), gap)
                if strictly
                else ca.if_else(mode, -gap, _from_zero_up(gap))
            )
            self.modes.append(Mode(mode, gap, (guard,), ca.if_else(guard > 0, 1 - mode, mode)))
        return self._replacements[key]

    def compare(self, smaller: Formula, larger: Formula, strictly: bool) -> SX:
        gap = self(larger) - self(smaller)
        if not self._switches(gap):
            return super().compare(smaller, larger, strictly)
        return self._mode((smaller, larger, strictly), gap, strictly)

    def floor(self, argument: Formula) -> SX:
        if (argument,) not in self._replacements:
            value = self(argument)
            if not self._switches(value):
                return ca.floor(value)
            mode = SX.sym("floor")
            self.modes.append(
                Mode(mode, value, (mode - value, _from_zero_up(value - (mode + 1))), ca.floor(value))
            )
            self._replacements[(argument,)] = mode
        return self._replacements[(argument,)]

    def __call__(self, formula: Formula, active: SX | None = None) -> SX:
        if formula.op in ("eq", "ne") and self._switches(self(formula.args[0]) - self(formula.args[1])):
            # Something that passes through a value may never equal it in floating point.
            left, right = (self(arg) for arg in formula.args)
            width = _EQUAL * ca.fmax(ca.fabs(left), ca.fabs(right))
            above = self._mode((*formula.args, "above"), left - right + width)
            equal = ca.logic_and(above, self._mode((*formula.args, "below"), right - left + width))
            return equal if formula.op == "eq" else ca.logic_not(equal)
        plain = super().__call__(formula, active)
        if formula.op == "add" and self.seeks_pulses and self._is_shifted_time(formula, plain):
            # Smooth doses are written around such a term, as in exp(-(time - 50)^2). Stopping where it
            # vanishes makes the solver see them.
            self._mode((formula, "landmark"), plain)
        if formula.op not in ("abs", "min", "max"):
            return plain
        if not ca.depends_on(plain, self.time) or ca.depends_on(plain, self.state):
            return plain
        # Kinks in time can make a pulse, which a solver would otherwise step over.
        choices = (formula.args[0], -formula.args[0]) if formula.op == "abs" else formula.args

        def better(first: Formula, second: Formula) -> Formula:
            return apply(
                "piecewise", first, first <= second if formula.op == "min" else first >= second, second
            )

        return self(reduce(better, choices), active)
