"""What happens to each batch, and when, apart from its measurements."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from enum import IntEnum
from typing import NamedTuple

from casadi import SX

from raptor.errors import located
from raptor.model.formula import ZERO, Formula, symbol
from raptor.problem.parts import Action, Batch
from raptor.symbolic.changes import Change, action_change, input_change, start_change
from raptor.symbolic.system import System
from raptor.symbolic.variables import Start, input_at


class Phase(IntEnum):
    """The order of things that happen at one time."""

    START = 0
    EQUILIBRATE = 1
    INPUT = 2
    ACTION_BEFORE = 3
    SAMPLE = 4
    ACTION_AFTER = 5


class Moment(NamedTuple):
    """One of the timeline's changes, applied at a time with its data."""

    time: float
    phase: Phase
    change: int
    data: tuple[float, ...]
    where: str


def _shape(formula: Formula, data: list[float]) -> Hashable:
    """What a `_Lifter` would leave, and the same data; but much quicker, as a stream of actions needs."""
    if formula.op == "number":
        data.append(formula.value)
        return None
    if formula.op == "pow":
        return "pow", _shape(formula.args[0], data), formula.args[1]
    return formula.op, formula.name, *[_shape(arg, data) for arg in formula.args]


class _Lifter:
    """Moves numbers out of formulas into data, so that formulas of one shape share one compiled change."""

    def __init__(self) -> None:
        self.data: list[float] = []

    def __call__(self, formula: Formula) -> Formula:
        if formula.op == "number":
            self.data.append(formula.value)
            return symbol(f":datum{len(self.data) - 1}")
        if formula.op == "pow":  # a constant exponent makes for simpler code
            return Formula("pow", (self(formula.args[0]), formula.args[1]))
        return Formula(formula.op, tuple([self(arg) for arg in formula.args])) if formula.args else formula

    def known(self, system: System) -> dict[str, SX]:
        return {f":datum{place}": system.datum(place) for place in range(len(self.data))}


class Timeline:
    """The distinct `changes` that a problem needs, and for each batch the `moments` that apply them."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.changes: list[Change] = []
        self._places: dict[Hashable, int] = {}
        batches = zip(system.problem.batches, system.variables.starts, strict=True)
        self.moments = {batch.name: self._moments(batch, starts) for batch, starts in batches}

    def _place(self, shape: Hashable, build: Callable[[], Change]) -> int:
        if shape not in self._places:
            self.changes.append(build())
            self._places[shape] = len(self.changes) - 1
        return self._places[shape]

    def _moments(self, batch: Batch, starts: dict[str, Start]) -> list[Moment]:
        moments = [self._start(batch, starts)]
        for name, table in batch.inputs.items():
            for time in sorted({max(time, batch.start_time) for time in table.times}):
                moments.append(self.input_edge(name, time, *input_at(table, time)))
        moments += [self.action(action) for action in batch.actions]
        return sorted(moments, key=lambda moment: (moment.time, moment.phase))

    def _start(self, batch: Batch, starts: dict[str, Start]) -> Moment:
        lift = _Lifter()
        own = {}
        for name in self._system.variables.differing:
            mean, sd, is_amount = starts.get(name, Start(None))
            own[name] = Start(None if mean is None else lift(mean), sd if sd == ZERO else lift(sd), is_amount)
        place = self._place(
            ("start", *own.values()),
            lambda: start_change(self._system, starts | own, lift.known(self._system)),
        )
        return Moment(batch.start_time, Phase.START, place, tuple(lift.data), "the initial state")

    def input_edge(self, name: str, time: float, value: float, slope: float = 0.0) -> Moment:
        """The moment at which an input takes a new value and slope."""
        place = self._place(("input", name), lambda: input_change(self._system, name))
        return Moment(time, Phase.INPUT, place, (value, slope), f"input '{name}'")

    def action(self, action: Action) -> Moment:
        """The moment of an action. One of a new shape adds to `changes`."""

        def build() -> Change:
            lift = _Lifter()
            lifted = {name: lift(formula) for name, formula in action.assignments.items()}
            return action_change(self._system, lifted, lift.known(self._system))

        data: list[float] = []
        shape = [(name, _shape(formula, data)) for name, formula in action.assignments.items()]
        where = action.where or f"the action at time {action.time:g}"
        with located(where):
            place = self._place(("action", *shape), build)
        phase = Phase.ACTION_BEFORE if action.before_sampling else Phase.ACTION_AFTER
        return Moment(action.time, phase, place, tuple(data), where)
