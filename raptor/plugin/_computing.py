"""Public names for likelihoods, backends and simulators."""

from raptor.problem.prior import Prior
from raptor.problem.special import log_normal_cdf
from raptor.simulation import Paths, SimulationRequest
from raptor.symbolic.changes import Change, Switches, switches
from raptor.symbolic.description import (
    ADVANCE,
    EQUILIBRATE,
    RECORD,
    Description,
    Failure,
    Flow,
    Jump,
    Products,
    Recursion,
    Schedule,
    Step,
    Switching,
    Trace,
    Tracer,
    failure_at,
)
from raptor.symbolic.products import with_products, written_out
from raptor.symbolic.system import System, column
from raptor.symbolic.tangent import Tangent, tangent
from raptor.symbolic.timeline import Moment, Phase, Timeline

__all__ = [
    "ADVANCE",
    "EQUILIBRATE",
    "RECORD",
    "Change",
    "Description",
    "Failure",
    "Flow",
    "Jump",
    "Moment",
    "Paths",
    "Phase",
    "Prior",
    "Products",
    "Recursion",
    "Schedule",
    "SimulationRequest",
    "Step",
    "Switches",
    "Switching",
    "System",
    "Tangent",
    "Timeline",
    "Trace",
    "Tracer",
    "column",
    "failure_at",
    "log_normal_cdf",
    "switches",
    "tangent",
    "with_products",
    "written_out",
]
