"""What a simulator is asked for, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from raptor.frozen import Array

if TYPE_CHECKING:
    from raptor.model.formula import Formula
    from raptor.problem.problem import Problem
    from raptor.sampling import Run
    from raptor.symbolic.description import Recursion, Tracer


@dataclass(frozen=True)
class SimulationRequest:
    """One batch to run forwards. An output at the time of an action sees what a sample then would."""

    problem: Problem  # with a single batch, no measurements and nothing left to estimate
    times: Array  # increasing, and none before the batch's start
    outputs: tuple[Formula, ...]  # the first are the model's species, in order
    runs: int
    run: Run  # the source of all randomness, and of workers
    tracer: Callable[[Recursion], Tracer]  # the backend that the user chose, for a simulator that needs one


@dataclass(frozen=True)
class Paths:
    """The outputs: over run, time and output from a random simulator, and else over time and output."""

    values: Array
    covariance: Array | None = None  # over time, species and species
