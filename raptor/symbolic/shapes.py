"""Formulas without their numbers, so that those of one shape share one compiled change."""

from __future__ import annotations

from typing import TypeAlias

from raptor.model.formula import Formula, symbol

#: A number's place in the data; a part that is kept as it is; or an operator with the shapes of its operands.
#: Plain tuples are far quicker to make than formulas, which a stream of actions needs.
Shape: TypeAlias = "int | Formula | tuple[str, tuple[Shape, ...]]"


def shape_of(formula: Formula, data: list[float]) -> Shape:
    """The formula's shape. Its numbers are appended to `data`."""
    if formula.op == "number":
        data.append(formula.value)
        return len(data) - 1
    if formula.op == "pow":  # a constant exponent makes for simpler code
        return "pow", (shape_of(formula.args[0], data), formula.args[1])
    return (formula.op, tuple([shape_of(arg, data) for arg in formula.args])) if formula.args else formula


def datum_name(place: int) -> str:
    """The symbol that stands for a number in `formula_of`. No id holds a colon."""
    return f":datum{place}"


def formula_of(shape: Shape) -> Formula:
    """The formula of this shape, with symbols for the data."""
    if isinstance(shape, int):
        return symbol(datum_name(shape))
    return shape if isinstance(shape, Formula) else Formula(shape[0], tuple(map(formula_of, shape[1])))
