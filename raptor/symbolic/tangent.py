"""The directional derivative of a recursion, as another recursion. Its gradients make up the Hessian."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from casadi import SX

from raptor.symbolic.description import Jump, Products, Recursion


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
    """Lay the vector out as moving entries, their derivatives, held entries, their derivatives.

    The values of a jump, and the factors of products, are likewise followed by their derivatives.
    """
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

    def product_rule(products: Products | None) -> Products | None:
        if products is None:
            return None
        terms = products.terms
        moved = np.where(terms >= 0, terms + moving, terms - products.factors.numel())
        left = np.column_stack([moved[:, :2], terms[:, 2]])
        right = np.column_stack([moved[:, 0], terms[:, 1], moved[:, 2]])
        return Products(with_derivative(products.factors), np.vstack([terms, left, right]))

    def jumped(jump: Jump) -> Jump:
        slots = own(jump.slots) + derived(jump.slots)
        return Jump(slots, with_derivative(jump.values), jump.fault, product_rule(jump.products))

    doubled = replace(
        recursion,
        vector=ca.vertcat(
            vector[:moving, 0], direction[:moving, 0], vector[moving:, 0], direction[moving:, 0]
        ),
        flow=replace(
            flow,
            derivative=with_derivative(flow.derivative),
            products=product_rule(flow.products),
            scale=np.tile(flow.scale, 2),
            vectors=(*flow.vectors, *map(derived, flow.vectors)),
            matrices=(*flow.matrices, *map(derived, flow.matrices)),
        ),
        jumps=tuple(map(jumped, recursion.jumps)),
        parameter_slots=own(recursion.parameter_slots),
        total_slot=own((recursion.total_slot,))[0],
    )
    return Tangent(doubled, derived(recursion.parameter_slots), derived((recursion.total_slot,))[0])
