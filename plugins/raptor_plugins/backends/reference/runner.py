"""Runs schedules step by step with CasADi functions and CVODES, and differentiates them with CasADi's AD."""

from __future__ import annotations

import contextlib
import io
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from casadi import SX

from raptor.plugin import (
    ADVANCE,
    RECORD,
    Array,
    Failure,
    Recursion,
    Schedule,
    Trace,
    column,
    failure_at,
    written_out,
)
from raptor_plugins.backends import common

_RELATIVE_TOLERANCE = 1e-10
_ABSOLUTE_TOLERANCE = 1e-13  # on entries divided by their scale
# Guards are looked at this often between two steps of a schedule, so a briefer excursion can be missed.
_LOOKS = 64
_MOST_CROSSINGS = 30  # between two looks


class _StoppedError(Exception):
    """A run cannot go on; the message is the cause."""


class _Done(NamedTuple):
    """One operation of a forward run, with the vector before it."""

    function: ca.Function
    vector: Array
    numbers: Array


class Run:
    """The state of one run."""

    def __init__(self, vector: Array, time: float) -> None:
        self.vector, self.time = vector, time
        self.history: list[_Done] = []
        self.records: list[Array] = []
        self.failure: Failure | None = None

    def keep(self, function: ca.Function, numbers: Array, vector: Array) -> None:
        self.history.append(_Done(function, self.vector, numbers))
        self.vector = vector


class Runner:
    """Every operation is a function from the vector and some numbers to the vector."""

    _lock = threading.RLock()

    def __init__(self, recursion: Recursion) -> None:
        self.recursion = recursion = written_out(recursion)
        self._curves = common.curve_measures(recursion)
        self._functions: dict[Hashable, ca.Function] = {}

    def _function(self, key: Hashable, build: Callable[[], ca.Function]) -> ca.Function:
        with self._lock:
            if key not in self._functions:
                self._functions[key] = build()
            return self._functions[key]

    def _build_flow(self) -> ca.Function:
        """The numbers are the time, the length of the step, and the rate of the clock."""
        recursion, moving, scale = self.recursion, self.recursion.moving, ca.DM(self.recursion.flow.scale)
        vector, numbers = ca.MX.sym("vector", recursion.size), ca.MX.sym("numbers", 3)
        if not moving:
            return ca.Function("flow", [vector, numbers], [vector])
        scaled, share, given = SX.sym("scaled", moving), SX.sym("share"), SX.sym("given", 3)
        derivative = ca.substitute(
            recursion.flow.derivative,
            ca.vertcat(recursion.vector[:moving], recursion.time),
            ca.vertcat(scaled * scale, given[0] + given[1] * given[2] * share),
        )
        known = ca.vertcat(recursion.vector[moving:], given)
        equations = {"x": scaled, "t": share, "p": known, "ode": given[1] * derivative / scale}
        options = {
            "reltol": _RELATIVE_TOLERANCE,
            "abstol": _ABSOLUTE_TOLERANCE,
            "max_num_steps": recursion.flow.most_steps,
            "linear_solver": "csparse",
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        solver = ca.integrator("solver", "cvodes", equations, 0.0, 1.0, options)
        end = solver(x0=vector[:moving] / scale, p=ca.vertcat(vector[moving:], numbers))["xf"]
        return ca.Function("flow", [vector, numbers], [ca.vertcat(end * scale, vector[moving:])])

    def _build_jump(self, index: int) -> ca.Function:
        recursion, jump = self.recursion, self.recursion.jumps[index]
        after = SX(recursion.vector)
        if jump.slots:
            after[list(jump.slots)] = jump.values
        return ca.Function("jump", [recursion.vector, column([recursion.time, recursion.data])], [after])

    def _measure(self, name: str, values: SX, vector: Array, time: float) -> Array:
        inputs = [self.recursion.vector, self.recursion.time]
        function = self._function(name, lambda: ca.Function(name, inputs, [values]))
        return np.asarray(function(vector, time).full().ravel())

    def _jump(self, run: Run, index: int, data: tuple[float, ...] = ()) -> None:
        function = self._function(index, lambda: self._build_jump(index))
        numbers = np.zeros(function.numel_in(1))
        numbers[: 1 + len(data)] = (run.time, *data)[: len(numbers)]
        run.keep(function, numbers, function(run.vector, numbers).full().ravel())
        if not math.isfinite(run.vector[self.recursion.total_slot]):
            raise _StoppedError(self.recursion.jumps[index].fault)

    def _positive_guard(self, vector: Array, time: float) -> int | None:
        if self.recursion.switching is None:
            return None
        positive = np.flatnonzero(self._measure("guards", self.recursion.switching.guards, vector, time) > 0)
        return int(positive[0]) if len(positive) else None

    def _settle(self, run: Run, is_crossing: bool) -> None:
        switching, guard = self.recursion.switching, self._positive_guard(run.vector, run.time)
        if switching is None or guard is None:
            return
        if is_crossing and switching.approach is not None:
            self._jump(run, switching.approach, (guard,))
        for _ in range(common.LONGEST_CASCADE):
            self._jump(run, switching.settle)
            if self._positive_guard(run.vector, run.time) is None:
                if is_crossing and switching.depart is not None:
                    self._jump(run, switching.depart)
                return
        raise _StoppedError(common.CHATTERS.format(time=run.time))

    def _integrated(self, function: ca.Function, arguments: Sequence[Any], time: float) -> Array:
        # CasADi prints a page of its inputs when CVODES fails; the cause that is raised says it better.
        with self._lock, contextlib.redirect_stderr(io.StringIO()):
            try:
                return np.asarray(function.call(arguments)[0].full())
            except RuntimeError as error:
                if "CV_" not in str(error):
                    raise
                cause = common.TOO_MANY_STEPS if "CV_TOO_MUCH_WORK" in str(error) else common.BLOWS_UP
                raise _StoppedError(cause.format(time=time)) from error

    def _following_curves(self, run: Run, length: float, clock: float) -> tuple[float, Array]:
        """The longest stretch, up to `length`, in which no curve can turn back; and the vector after it."""
        finest = common.FINEST_CURVE_STEP * max(abs(run.time), length)
        before = self._measure("curves", self._curves, run.vector, run.time).reshape(-1, 3)
        while True:
            vector = self._solved(run, length, clock)
            after = self._measure("curves", self._curves, vector, run.time + length).reshape(-1, 3)
            turns = any(
                common.may_turn_back(a, b, length)
                for a, b in zip(before.tolist(), after.tolist(), strict=True)
            )
            if not (turns and clock and length > finest):
                return length, vector
            length /= 2

    def _solved(self, run: Run, length: float, clock: float) -> Array:
        """The vector after a stretch of flow."""
        flow = self._function("flow", self._build_flow)
        # CVODES cannot start on a stretch that is lost in rounding, over which nothing changes anyway.
        if length < 1e-100:
            return run.vector
        vector: Array = self._integrated(flow, [run.vector, [run.time, length, clock]], run.time).ravel()
        if not np.isfinite(vector[: self.recursion.moving]).all():
            raise _StoppedError(common.BLOWS_UP.format(time=run.time))
        return vector

    def _flow(self, run: Run, start: float, end: float, clock: float) -> None:
        """Flow from `start` to `end` on the solver's own clock, stopping wherever a guard turns positive."""
        looks = 1 if self.recursion.switching is None else _LOOKS
        for stop in np.linspace(start, end, looks + 1)[1:].tolist():
            crossings = 0
            while start < stop:
                length, vector = self._following_curves(run, stop - start, clock)
                low, high = start, stop if length == stop - start else start + length
                crosses = self._positive_guard(vector, high if clock else run.time) is not None
                while (
                    crosses
                    and high - low > 1e-19 * (stop - start)
                    and low < (middle := (low + high) / 2) < high
                ):
                    trial = self._solved(run, middle - start, clock)
                    if self._positive_guard(trial, middle if clock else run.time) is None:
                        low = middle
                    else:
                        high, vector = middle, trial
                run.keep(self._functions["flow"], np.array([run.time, high - start, clock]), vector)
                start, run.time = high, high if clock else run.time
                crossings += crosses
                if crossings > _MOST_CROSSINGS:
                    raise _StoppedError(common.CHATTERS.format(time=run.time))
                self._settle(run, is_crossing=True)

    def _equilibrate(self, run: Run) -> None:
        flow, elapsed = self.recursion.flow, 0.0
        count = flow.tolerance.numel()
        while elapsed < common.LONGEST_EQUILIBRATION:
            before, further = run.vector, max(10 * elapsed, 1.0)
            self._flow(run, elapsed, further, 0.0)
            elapsed = further
            rate = np.abs(self._measure("diagonal", ca.diag(flow.jacobian), run.vector, run.time)).max(
                initial=1e-6
            )
            tolerance = self._measure("tolerance", flow.tolerance, run.vector, run.time)
            at_rest = (np.abs(run.vector - before)[:count] < common.STEADY_DRIFT * tolerance).all()
            if at_rest and elapsed * rate >= common.SHORTEST_EQUILIBRATION:
                return
        raise _StoppedError(common.NO_STEADY_STATE)

    def run(self, schedule: Schedule, start: Array) -> Run:
        """Run a schedule forwards."""
        run = Run(start, schedule.steps[0].time if schedule.steps else 0.0)
        for step in schedule.steps:
            try:
                if step.kind == RECORD:
                    run.records.append(run.vector)
                elif step.kind == ADVANCE:
                    self._flow(run, run.time, step.time, 1.0)
                elif step.kind >= 0:
                    self._jump(run, step.kind, step.data)
                    self._settle(run, is_crossing=False)
                else:
                    self._equilibrate(run)
            except _StoppedError as stopped:
                run.failure = failure_at(schedule, step, str(stopped))
                break
        return run

    def derivatives(self, run: Run, directions: Array) -> Array:
        """How the vector at the end of a run changes with each column of `directions` at its start.

        CVODES' forward sensitivities get through where its adjoints give up. NaN means that they failed too.
        """
        count = directions.shape[1]
        afters = [*(done.vector for done in run.history[1:]), run.vector]
        for (function, vector, numbers), after in zip(run.history, afters, strict=False):
            if after is not vector and count:
                arguments = [vector, numbers, after, directions, np.zeros((len(numbers), count))]
                try:
                    forward = self._function((function.__hash__(), count), partial(function.forward, count))
                    directions = self._integrated(forward, arguments, run.time)
                except _StoppedError:
                    return np.full_like(directions, np.nan)
        return directions

    def __call__(self, schedule: Schedule, start: Array) -> Trace:
        runs = [self.run(schedule, row) for row in start]
        count = sum(step.kind == RECORD for step in schedule.steps)
        records = np.full((len(runs), count, self.recursion.size), np.nan)
        final = np.full((len(runs), self.recursion.size), np.nan)
        for index, run in enumerate(runs):
            records[index, : len(run.records)] = np.reshape(run.records, (-1, self.recursion.size))
            if run.failure is None:
                final[index] = run.vector
        return Trace(records, final, {index: run.failure for index, run in enumerate(runs) if run.failure})
