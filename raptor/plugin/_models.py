"""Public names for plugins that read or use models."""

from raptor.model.equations import add_counts
from raptor.model.formula import ONE, TIME, ZERO, Formula, apply, number, symbol
from raptor.model.functions import call as call_function
from raptor.model.network import SBML_ANNOTATION, Compartment, Event, Parameter, Reaction, Species
from raptor.model.validation import model_formulas
from raptor.text import read_text

__all__ = [
    "ONE",
    "SBML_ANNOTATION",
    "TIME",
    "ZERO",
    "Compartment",
    "Event",
    "Formula",
    "Parameter",
    "Reaction",
    "Species",
    "add_counts",
    "apply",
    "call_function",
    "model_formulas",
    "number",
    "read_text",
    "symbol",
]
