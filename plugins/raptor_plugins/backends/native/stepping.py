"""One trial step, by whichever method suits, and the choice of the next one's length."""

from __future__ import annotations

import math

from raptor_plugins.backends.native import layout
from raptor_plugins.backends.native.explicit import attempt_explicit
from raptor_plugins.backends.native.primitives import Machine, call, compiled, floats, kernel, rough_power

# What the ERROR kernel reports, a value for each lane.
SQUARED_ERROR, RATE, RATE_BOUND, UNDISTURBED = range(4)

_IMPLICIT_COST = 5  # in explicit attempts, towards the limit on steps
_STABLE = 3.0  # the longest explicit step, in units of the fastest time scale
_GRADUAL = 0.25


@compiled
def largest(machine: Machine, measure: int) -> float:
    """One of the ERROR kernel's measures over all lanes; NaN if it is in any."""
    values = floats(machine.measures)
    most: float = values[measure * machine.lanes]
    for lane in range(1, machine.lanes):
        value = values[measure * machine.lanes + lane]
        if value > most or math.isnan(value):
            most = value
    return most


@compiled
def squared_norm(machine: Machine, state: int, vector: int, time: float) -> float:
    """The squared size of a change to a state, in units of the tolerance there."""
    call(kernel(machine, layout.ERROR), state, machine.vector, vector, machine.measures, 0, time)
    return largest(machine, SQUARED_ERROR)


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
    machine.rate, machine.rate_bound = largest(machine, RATE), largest(machine, RATE_BOUND)
    if not 0.0 < machine.rate < math.inf:
        machine.rate = machine.rate_bound = 0.0
        return math.inf
    longest = math.inf if machine.is_stiff else _STABLE / machine.rate
    if machine.clock:
        undisturbed = max(floats(machine.measures)[UNDISTURBED * machine.lanes], 1e-9 * abs(machine.time))
        longest = min(longest, _GRADUAL * (1.0 / machine.rate + undisturbed))
    return float(longest)


@compiled
def choose_method(machine: Machine, remaining: float) -> int:
    """Go implicit when stability, not accuracy, limits the steps, and enough of them remain for that to pay."""
    if machine.is_stiff:
        machine.is_stiff = machine.length * machine.rate_bound > 1.0
    elif (
        remaining * machine.rate > machine.stiff_work
        and machine.length * machine.rate_bound > 2.0
        and machine.length * machine.rate > 0.4
    ):
        if not machine.lanes_agree:
            return layout.LANES_DIFFER
        if not kernel(machine, layout.IMPLICIT):
            return layout.NEEDS_IMPLICIT
        machine.is_stiff = 1
        machine.factored_length = machine.previous_length = machine.accepted_length = 0.0
    return layout.DONE
