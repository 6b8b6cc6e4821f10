"""Public names for plugins that read or use problems."""

from raptor.model.parser import Grammar, parse
from raptor.problem.faults import Faults, Origin
from raptor.problem.parts import Action, Batch, Estimated, Initial, Input, Measurement, Observable
from raptor.problem.problem import problem_from_keys

__all__ = [
    "Action",
    "Batch",
    "Estimated",
    "Faults",
    "Grammar",
    "Initial",
    "Input",
    "Measurement",
    "Observable",
    "Origin",
    "parse",
    "problem_from_keys",
]
