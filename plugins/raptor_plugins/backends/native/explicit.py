"""One step of Dormand and Prince's explicit 5(4) pair, and its exact reverse."""

from __future__ import annotations

import numpy as np

from raptor_plugins.backends.native.layout import DOUBLE, RATES, RATES_REVERSE
from raptor_plugins.backends.native.primitives import Machine, call, combine, compiled, kernel

STAGES = 6

C2, C3, C4, C5 = 1 / 5, 3 / 10, 4 / 5, 8 / 9
A21 = 1 / 5
A31, A32 = 3 / 40, 9 / 40
A41, A42, A43 = 44 / 45, -56 / 15, 32 / 9
A51, A52, A53, A54 = 19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729
A61, A62, A63, A64, A65 = 9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656
B1, B3, B4, B5, B6 = 35 / 384, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84
E1, E3, E4, E5, E6, E7 = 71 / 57600, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40

# The same as tables, for code that loops over the stages.
NODES = np.array([0, C2, C3, C4, C5, 1, 1])
WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [A21, 0, 0, 0, 0, 0],
        [A31, A32, 0, 0, 0, 0],
        [A41, A42, A43, 0, 0, 0],
        [A51, A52, A53, A54, 0, 0],
        [A61, A62, A63, A64, A65, 0],
        [B1, 0, B3, B4, B5, B6],
    ]
)
ERRORS = np.array([E1, 0, E3, E4, E5, E6, E7])


@compiled
def _six(start: int, stride: int) -> tuple[int, int, int, int, int, int]:
    return (
        start,
        start + stride,
        start + 2 * stride,
        start + 3 * stride,
        start + 4 * stride,
        start + 5 * stride,
    )


@compiled
def attempt_explicit(machine: Machine, h: float) -> None:
    """Fill in the proposal and its error, given the first slope. The stages go on top of the tape."""
    n, z, rates = machine.moving_length, machine.vector, kernel(machine, RATES)
    t, dt = machine.time, h * machine.clock
    y1, y2, y3, y4, y5, y6 = _six(machine.top, n * DOUBLE)
    k1, k2, k3, k4, k5, k6 = _six(machine.slopes, n * DOUBLE)
    k7 = k6 + n * DOUBLE

    combine(y1, n, (1.0,), (z,))
    combine(y2, n, (1.0, h * A21), (z, k1))
    call(rates, y2, z, 0, k2, 0, t + C2 * dt)
    combine(y3, n, (1.0, h * A31, h * A32), (z, k1, k2))
    call(rates, y3, z, 0, k3, 0, t + C3 * dt)
    combine(y4, n, (1.0, h * A41, h * A42, h * A43), (z, k1, k2, k3))
    call(rates, y4, z, 0, k4, 0, t + C4 * dt)
    combine(y5, n, (1.0, h * A51, h * A52, h * A53, h * A54), (z, k1, k2, k3, k4))
    call(rates, y5, z, 0, k5, 0, t + C5 * dt)
    combine(y6, n, (1.0, h * A61, h * A62, h * A63, h * A64, h * A65), (z, k1, k2, k3, k4, k5))
    call(rates, y6, z, 0, k6, 0, t + dt)
    combine(machine.proposal, n, (1.0, h * B1, h * B3, h * B4, h * B5, h * B6), (z, k1, k3, k4, k5, k6))
    call(rates, machine.proposal, z, 0, k7, 0, t + dt)
    combine(machine.error, n, (h * E1, h * E3, h * E4, h * E5, h * E6, h * E7), (k1, k3, k4, k5, k6, k7))


@compiled
def reverse_explicit(machine: Machine, held: int, t: float, h: float, dt: float) -> None:
    """Carry the adjoint back over the step whose stages are on top of the tape."""
    n, adjoint, back = machine.moving_length, machine.adjoint, kernel(machine, RATES_REVERSE)
    y1, y2, y3, y4, y5, y6 = _six(machine.top, n * DOUBLE)
    a1, a2, a3, a4, a5, a6 = _six(machine.stage_adjoints, n * DOUBLE)
    seed = machine.error

    combine(seed, n, (h * B6,), (adjoint,))
    call(back, y6, held, seed, a6, adjoint, t + dt)
    combine(seed, n, (h * B5, h * A65), (adjoint, a6))
    call(back, y5, held, seed, a5, adjoint, t + C5 * dt)
    combine(seed, n, (h * B4, h * A64, h * A54), (adjoint, a6, a5))
    call(back, y4, held, seed, a4, adjoint, t + C4 * dt)
    combine(seed, n, (h * B3, h * A63, h * A53, h * A43), (adjoint, a6, a5, a4))
    call(back, y3, held, seed, a3, adjoint, t + C3 * dt)
    combine(seed, n, (h * A62, h * A52, h * A42, h * A32), (a6, a5, a4, a3))
    call(back, y2, held, seed, a2, adjoint, t + C2 * dt)
    combine(seed, n, (h * B1, h * A61, h * A51, h * A41, h * A31, h * A21), (adjoint, a6, a5, a4, a3, a2))
    call(back, y1, held, seed, a1, adjoint, t)
    combine(adjoint, n, (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0), (adjoint, a6, a5, a4, a3, a2, a1))
