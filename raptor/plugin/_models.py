"""Public names for plugins that read or use models."""

from raptor.model.formula import ONE, TIME, ZERO, Formula, apply, number, symbol
from raptor.model.network import Compartment, Event, Parameter, Reaction, Species

__all__ = [
    "ONE",
    "TIME",
    "ZERO",
    "Compartment",
    "Event",
    "Formula",
    "Parameter",
    "Reaction",
    "Species",
    "apply",
    "number",
    "symbol",
]
