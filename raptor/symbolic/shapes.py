"""Formulas without their numbers, so that those of one shape share one compiled change."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from raptor.model.formula import Formula, number, symbol
from raptor.symbolic.expressions import evaluate

#: A number's place in the data; a part that is kept as it is; or an operator with the shapes of its operands.
#: Plain tuples are far quicker to make than formulas, which a stream of actions needs.
Shape: TypeAlias = "int | Formula | tuple[str, tuple[Shape, ...]]"

_QUICK: Mapping[str, Callable[[Iterable[float]], float]] = {"add": sum, "mul": math.prod}


def shape_of(formula: Formula, data: list[float]) -> Shape:
    """The formula's shape. Its numbers are appended to `data`, and arithmetic on numbers alone is one."""
    op, args = formula.op, formula.args
    if op == "number":
        data.append(formula.value)
        return len(data) - 1
    if not args:
        return formula
    first = len(data)
    parts = tuple([shape_of(arg, data) for arg in args])
    if isinstance(parts[0], int) and all(isinstance(part, int) for part in parts):
        data[first:] = [_QUICK[op](data[first:]) if op in _QUICK else evaluate(formula, {})]
        return first
    if op == "pow" and isinstance(parts[1], int):  # a constant exponent makes for simpler code
        return op, (parts[0], number(data.pop()))
    return op, parts


def datum_name(place: int) -> str:
    """The symbol that stands for a number in `formula_of`. No id holds a colon."""
    return f":datum{place}"


def formula_of(shape: Shape) -> Formula:
    """The formula of this shape, with symbols for the data."""
    if isinstance(shape, int):
        return symbol(datum_name(shape))
    return shape if isinstance(shape, Formula) else Formula(shape[0], tuple(map(formula_of, shape[1])))
