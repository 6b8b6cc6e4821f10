"""The directional derivative of a recursion, as another recursion. Its gradient is a column of the Hessian."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from casadi import SX

from raptor.symbolic.description import Jump, Recursion


class Tangent(NamedTuple):
    """A recursion that carries a derivative beside each entry.

    Start it with a direction at `direction_slots`, and it ends with the total's derivative in that direction
    at `objective_slot`. The gradient of that is the Hessian times the direction at the parameter slots, and
    the total's own gradient at the direction slots.
    """

    recursion: Recursion
    direction_slots: tuple[int, ...]
    objective_slot: int


def tangent(recursion: Recursion) -> Tangent:
    """Lay the vector out as moving entries, their derivatives, held entries, their derivatives."""
    vector, moving, size, flow = recursion.vector, recursion.moving, recursion.size, recursion.flow
    direction = SX.sym("direction", size)

    def own(slots: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(slot if slot < moving else slot + moving for slot in slots)

    def derived(slots: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(slot + moving if slot < moving else slot + size for slot in slots)

    def with_derivative(values: SX) -> SX:
        return (
            ca.vertcat(values, ca.densify(ca.jtimes(values, vector, direction))) if values.numel() else values
        )

    doubled = replace(
        recursion,
        vector=ca.vertcat(
            vector[:moving, 0], direction[:moving, 0], vector[moving:, 0], direction[moving:, 0]
        ),
        flow=replace(
            flow,
            derivative=with_derivative(flow.derivative),
            scale=np.tile(flow.scale, 2),
            vectors=(*flow.vectors, *map(derived, flow.vectors)),
            matrices=(*flow.matrices, *map(derived, flow.matrices)),
        ),
        jumps=tuple(
            Jump(own(jump.slots) + derived(jump.slots), with_derivative(jump.values), jump.fault)
            for jump in recursion.jumps
        ),
        parameter_slots=own(recursion.parameter_slots),
        total_slot=own((recursion.total_slot,))[0],
    )
    return Tangent(doubled, derived(recursion.parameter_slots), derived((recursion.total_slot,))[0])
