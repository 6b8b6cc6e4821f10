"""What plugin authors import, beside the names in `raptor` itself."""

from raptor.contracts import Backend, Likelihood, Loader, Sampler, Simulator
from raptor.errors import located, suggest, warn
from raptor.frozen import Array, FrozenMap
from raptor.hooks import hookimpl
from raptor.model.formula import TIME, Formula, apply, number, symbol
from raptor.model.network import Compartment, Event, Parameter, Reaction, Species
from raptor.problem.parts import Action, Batch, Estimated, Initial, Input, Measurement, Observable
from raptor.sampling import Draws, Finding, Gaussian
from raptor.symbolic.description import (
    ADVANCE,
    EQUILIBRATE,
    RECORD,
    Description,
    Failure,
    Flow,
    Jump,
    Recursion,
    Schedule,
    Step,
    Switching,
    Trace,
    Tracer,
)

__all__ = [
    "ADVANCE",
    "EQUILIBRATE",
    "RECORD",
    "TIME",
    "Action",
    "Array",
    "Backend",
    "Batch",
    "Compartment",
    "Description",
    "Draws",
    "Estimated",
    "Event",
    "Failure",
    "Finding",
    "Flow",
    "Formula",
    "FrozenMap",
    "Gaussian",
    "Initial",
    "Input",
    "Jump",
    "Likelihood",
    "Loader",
    "Measurement",
    "Observable",
    "Parameter",
    "Reaction",
    "Recursion",
    "Sampler",
    "Schedule",
    "Simulator",
    "Species",
    "Step",
    "Switching",
    "Trace",
    "Tracer",
    "apply",
    "hookimpl",
    "located",
    "number",
    "suggest",
    "symbol",
    "warn",
]
