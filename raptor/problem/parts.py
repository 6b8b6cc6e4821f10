"""The checked, uniform parts of a problem, whichever format it was written in."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

from raptor.frozen import FrozenMap
from raptor.model.formula import ZERO, Formula

#: The name of the one batch of a problem whose data names none.
UNNAMED_BATCH = "default"


@dataclass(frozen=True)
class Estimated:
    """A parameter to learn, with its prior."""

    name: str
    family: str  # "uniform", "lognormal", ...
    arguments: tuple[Formula, ...]  # of numbers and other estimated parameters
    nominal: float
    lower: float = -math.inf  # truncation, beyond the family's own support
    upper: float = math.inf
    transform: Literal["auto", "log"] = "auto"
    per_batch: bool = False  # one value a batch, named `name[batch]`


@dataclass(frozen=True)
class Observable:
    """What a measurement shows. On a log scale, `sd` is that of the logarithm."""

    name: str
    formula: Formula
    sd: Formula = ZERO  # the scale parameter, if the distribution is Laplace
    scale: Literal["linear", "log", "log10"] = "linear"
    distribution: Literal["normal", "laplace"] = "normal"
    row_symbols: tuple[str, ...] = ()  # symbols in `formula` and `sd` whose values each measurement brings


@dataclass(frozen=True, slots=True)
class Measurement:
    """One measured value. An infinite time means the steady state."""

    time: float
    observable: str
    value: float
    censoring: int = 0  # -1: the truth is below `value`; +1: above it
    row_values: tuple[float, ...] = ()  # for the observable's `row_symbols`
    where: str = field(default="", compare=False)  # such as "data.csv, line 7"


@dataclass(frozen=True)
class Initial:
    """A normal distribution at the start, in the units that the id has in formulas."""

    mean: Formula | None = None  # None keeps the model's value
    sd: Formula = ZERO


@dataclass(frozen=True)
class Input:
    """A parameter that follows a table. Times increase.

    Before the first time the parameter keeps its own value; after the last it keeps the last one.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: Literal["step", "linear"] = "step"


@dataclass(frozen=True)
class Action:
    """An intervention, reduced to assignments whose right-hand sides all see the state before.

    A species that is not assigned keeps its amount when its compartment's size is. One that is assigned as a
    concentration has that concentration in the new size.
    """

    time: float
    assignments: FrozenMap[Formula]
    before_sampling: bool = False
    where: str = field(default="", compare=False)  # such as "problem.toml, action 2"


@dataclass(frozen=True)
class Batch:
    """One independent run, with the problem's general settings already merged in."""

    name: str
    start_time: float = 0.0
    # Values at the start for parameters and compartments that are not estimated: the model's, or new ones.
    parameters: FrozenMap[Formula] = field(default_factory=FrozenMap)
    initial: FrozenMap[Initial] = field(default_factory=FrozenMap)
    inputs: FrozenMap[Input] = field(default_factory=FrozenMap)
    actions: tuple[Action, ...] = ()  # those at one time are applied in this order
    measurements: tuple[Measurement, ...] = ()
    equilibrate: bool = False  # run to the steady state first, and start from there


@dataclass(frozen=True)
class Defaults:
    """What a problem keeps for the data and the batches that arrive later."""

    batch: Batch = Batch(UNNAMED_BATCH)  # the general settings, with no measurements
    columns: FrozenMap[tuple[str, ...]] = field(default_factory=FrozenMap)
    table: FrozenMap[object] = field(default_factory=FrozenMap)  # how tables are read, as plain JSON values
