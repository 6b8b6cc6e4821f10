"""Solves the flow between two steps of a schedule, with error control."""

from __future__ import annotations

import math

from raptor_plugins.backends.common import (
    FINEST_CURVE_STEP,
    LONGEST_EQUILIBRATION,
    SHORTEST_EQUILIBRATION,
    STEADY_DRIFT,
)
from raptor_plugins.backends.native import layout
from raptor_plugins.backends.native.driver.primitives import Machine, combine, compiled
from raptor_plugins.backends.native.driver.stepping import (
    attempt,
    begin_interval,
    choose_method,
    growth,
    longest_allowed,
    squared_norm,
    stages_of,
)
from raptor_plugins.backends.native.driver.switching import (
    LANES_DISAGREE,
    NONE,
    first_positive,
    follows_curves,
    locate,
    remember_guards,
    settle,
)
from raptor_plugins.backends.native.driver.tape import keep
from raptor_plugins.backends.native.layout import DOUBLE


@compiled
def begin_flow(machine: Machine, end: float) -> None:
    """Prepare to advance to `end`, or to the steady state if that is infinite."""
    machine.is_flowing, machine.attempts, machine.crossings = 1, 0, 0
    if math.isinf(end):
        machine.clock, machine.progress, machine.length = 0.0, 0.0, 1.0
    else:
        machine.clock, machine.progress = 1.0, machine.time
    begin_interval(machine, end - machine.progress)


@compiled
def _is_steady(machine: Machine, length: float) -> bool:
    """Whether the proposal, moving on as in this step for as long again as so far, would hardly change."""
    elapsed = machine.progress + length
    if elapsed * max(machine.rate, 1e-6) < SHORTEST_EQUILIBRATION:
        return False
    pace = elapsed / length
    combine(machine.error, machine.moving_length, (1.0, -1.0), (machine.proposal, machine.vector))
    drift = pace * math.sqrt(squared_norm(machine, machine.proposal, machine.error, machine.time))
    return bool(drift < STEADY_DRIFT)


@compiled
def _accept(machine: Machine, reached: float, length: float) -> None:
    n = machine.moving_length
    if machine.recording:
        keep(machine, machine.method, 0, length)
    combine(machine.vector, n, (1.0,), (machine.proposal,))
    if machine.method == layout.RADAU:
        machine.has_slope, machine.accepted_length = 0, length
    else:  # The last slope of a step is the first of the next.
        combine(machine.slopes, n, (1.0,), (machine.slopes + stages_of(machine.method) * n * DOUBLE,))
    machine.progress = reached
    if machine.clock:
        machine.time = reached


@compiled
def _out_of_steps(machine: Machine) -> int:
    if 100 * machine.crossings > machine.attempts:
        return layout.CHATTERS
    return layout.TOO_MANY_STEPS if machine.clock else layout.NO_STEADY_STATE


@compiled
def advance(machine: Machine, end: float) -> int:
    """Step to `end`. After TAPE_FULL, a further call goes on from where this one stopped."""
    while machine.progress < end:
        if machine.top + machine.reserve > machine.tape_end:
            return layout.TAPE_FULL
        is_restless = machine.progress > LONGEST_EQUILIBRATION and not machine.clock
        if machine.attempts > machine.most_steps or is_restless:
            return _out_of_steps(machine)
        remaining = end - machine.progress
        outcome = choose_method(machine, remaining)
        if outcome != layout.DONE:
            return outcome

        # Equal steps do not vary with the parameters, so the reverse sweep differentiates the very value.
        length = machine.length
        if 1.02 * length >= remaining:
            length = remaining
        elif 1e15 * length > remaining:
            length = remaining / math.ceil(remaining / length)
        reached = end if length == remaining else machine.progress + length
        if not reached > machine.progress or length < 1e-200:
            return layout.BLOWS_UP
        error = attempt(machine, length)
        factor = growth(machine, error)
        if not error <= 1.0:
            machine.length = length * min(factor, 0.9)
            continue
        longest = longest_allowed(machine)
        if length > 1.5 * longest:
            machine.length = longest
            continue
        wanted = max(length * factor, machine.length) if factor >= 1.0 else length * factor
        machine.length = min(wanted, longest)
        if machine.method == layout.EIGHTH_ORDER and machine.opening_length == math.inf:
            machine.opening_length = machine.length

        found = NONE
        if machine.guard_count:
            found = first_positive(machine, machine.proposal, reached if machine.clock else machine.time)
            if found == LANES_DISAGREE:
                return layout.LANES_DIFFER
            if (
                machine.clock
                and length > FINEST_CURVE_STEP * max(abs(end), remaining)
                and not follows_curves(machine, length)
            ):
                machine.length = 0.5 * length
                continue
            if found == NONE:
                remember_guards(machine, machine.guards_below)
            else:
                reached = locate(machine, reached)
                is_lost = math.isnan(reached)
                if is_lost and machine.lanes > 1:
                    return layout.LANES_DIFFER
                # A shorter step can meet a pulse that the longer one passed over, and fail or err there.
                length = length if is_lost else reached - machine.progress
                if is_lost or not attempt(machine, length) <= 1.0:
                    machine.length = 0.5 * length
                    first_positive(machine, machine.vector, machine.time)
                    remember_guards(machine, machine.guards_below)
                    continue
        is_steady = not machine.clock and found == NONE and _is_steady(machine, length)
        _accept(machine, reached, length)
        if is_steady:
            machine.length = math.inf
            break
        if found != NONE:
            machine.crossings += 1
            outcome = settle(machine, True)
            if outcome != layout.DONE:
                return outcome
    return layout.DONE
