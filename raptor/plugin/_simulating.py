"""Public names for random simulators, and for samplers that simulate."""

from raptor.replicates import Replicates, ReplicateSampler
from raptor.simulated_target import SimulatedTarget
from raptor.simulation import (
    Comparison,
    Measured,
    Measurer,
    MeasuringSimulator,
    Seeds,
    design,
    draw_seeds,
    on_scale,
)
from raptor.symbolic.system import Channel

__all__ = [
    "Channel",
    "Comparison",
    "Measured",
    "Measurer",
    "MeasuringSimulator",
    "ReplicateSampler",
    "Replicates",
    "Seeds",
    "SimulatedTarget",
    "design",
    "draw_seeds",
    "on_scale",
]
