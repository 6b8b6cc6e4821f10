"""One trial step, by whichever method suits, and the choice of the next one's length."""

from __future__ import annotations

import math

from raptor_plugins.backends.native import layout
from raptor_plugins.backends.native.explicit import attempt_explicit
from raptor_plugins.backends.native.primitives import (
    Machine,
    call,
    compiled,
    floats,
    kernel,
    rough_power,
    sum_squared_ratios,
)

# What the PACE kernel reports, a value for each lane.
_RATE, _RATE_BOUND, _UNDISTURBED = range(3)

_IMPLICIT_COST = 5  # in explicit attempts, towards the limit on steps
_STABLE = 3.0  # the longest explicit step, in units of the fastest time scale
_GRADUAL = 0.25


@compiled
def squared_norm(machine: Machine, state: int, vector: int, time: float) -> float:
    """The squared size of a change to a state, in units of the tolerance there. The worst lane counts."""
    call(kernel(machine, layout.TOLERANCE), state, machine.vector, 0, machine.tolerance, 0, time)
    sum_squared_ratios(machine.measures, machine.controlled_length, vector, machine.tolerance)
    sums, worst = floats(machine.measures), 0.0
    if machine.lanes == 1:
        worst = (sums[0] + sums[1] + (sums[2] + sums[3])) + (sums[4] + sums[5] + (sums[6] + sums[7]))
    else:
        for lane in range(machine.lanes):
            total = 0.0
            for place in range(lane, layout.BLOCK, machine.lanes):
                total += sums[place]
            if total > worst or math.isnan(total):
                worst = total
    return float(worst * machine.error_weight)


@compiled
def attempt(machine: Machine, length: float) -> float:
    """Fill in the proposal for a step, and return its squared error in units of the tolerance."""
    if not machine.has_slope:
        call(
            kernel(machine, layout.RATES), machine.vector, machine.vector, 0, machine.slopes, 0, machine.time
        )
        machine.has_slope = 1
    if machine.is_stiff:
        machine.attempts += _IMPLICIT_COST
        call(kernel(machine, layout.IMPLICIT), machine.address, layout.ATTEMPT, 0, 0, 0, length)
        if not machine.converged:
            return 100.0  # which about halves the step
    else:
        machine.attempts += 1
        attempt_explicit(machine, length)
    return squared_norm(machine, machine.proposal, machine.error, machine.time + length * machine.clock)


@compiled
def growth(machine: Machine, squared_error: float) -> float:
    """The factor by which a step with this error should change."""
    if not squared_error < 1e20:
        return 0.1
    factor = 0.9 * rough_power(max(squared_error, 1e-12), -0.125 if machine.is_stiff else -0.1)
    if machine.is_stiff and 1.0 < factor < 1.25:
        return 1.0  # an unchanged step can reuse its matrix factors
    return min(max(factor, 0.1), 10.0)


@compiled
def longest_allowed(machine: Machine) -> float:
    """A limit on steps that holds even where the state rests, and so the error estimate sees nothing."""
    call(kernel(machine, layout.PACE), machine.proposal, machine.vector, 0, machine.measures, 0, machine.time)
    pace, lanes = floats(machine.measures), machine.lanes
    machine.rate = machine.rate_bound = 0.0
    for lane in range(lanes):
        machine.rate = max(machine.rate, pace[_RATE * lanes + lane])
        machine.rate_bound = max(machine.rate_bound, pace[_RATE_BOUND * lanes + lane])
    if not 0.0 < machine.rate < math.inf:
        machine.rate = machine.rate_bound = 0.0
        return math.inf
    longest = math.inf if machine.is_stiff else _STABLE / machine.rate
    if machine.clock:
        undisturbed = max(pace[_UNDISTURBED * lanes], 1e-9 * abs(machine.time))
        longest = min(longest, _GRADUAL * (1.0 / machine.rate + undisturbed))
    return float(longest)


@compiled
def choose_method(machine: Machine, remaining: float) -> int:
    """Go implicit when stability, not accuracy, limits the steps, and enough remain for that to pay."""
    if machine.is_stiff:
        machine.is_stiff = machine.length * machine.rate_bound > 1.0
    elif (
        remaining * machine.rate > machine.stiff_work
        and machine.length * machine.rate_bound > 2.0
        and machine.length * machine.rate > 0.4
    ):
        if machine.lanes > 1:
            return layout.LANES_DIFFER
        if not kernel(machine, layout.IMPLICIT):
            return layout.NEEDS_IMPLICIT
        machine.is_stiff = 1
        machine.factored_length = machine.previous_length = machine.accepted_length = 0.0
    return layout.DONE
