"""Public names for likelihoods, backends and simulators."""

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
    "Description",
    "Failure",
    "Flow",
    "Jump",
    "Recursion",
    "Schedule",
    "Step",
    "Switching",
    "Trace",
    "Tracer",
]
