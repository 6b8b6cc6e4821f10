"""The kernels that the driver calls, derived from a recursion and a prior."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import casadi as ca
from casadi import SX

from raptor.plugin import Jump, Prior, Recursion, column
from raptor_plugins.backends.common import curve_measures
from raptor_plugins.backends.native.ir import Argument, Kernel, Port
from raptor_plugins.backends.native.layout import padded


def _pulled_back(values: SX, symbols: SX, seed: SX) -> SX:
    """seedᵀ ∂values/∂symbols, as a dense column."""
    if not values.numel() or not symbols.numel():
        return SX.zeros(symbols.numel())
    return ca.densify(ca.jtimes(values, symbols, seed, True))


class RecursionKernels:
    """The kernels of one recursion, for a vector whose moving part is padded to whole blocks."""

    def __init__(self, recursion: Recursion, lanes: int) -> None:
        self.recursion = recursion
        moving = recursion.moving
        self.moving_entries = padded(moving * lanes) // lanes
        #: Where each slot of the vector lies.
        self.entries = [
            *range(moving),
            *range(self.moving_entries, self.moving_entries + recursion.size - moving),
        ]
        self._state = recursion.vector[:moving, 0]
        self._inputs = [
            Port(self._state, Argument.STATE),
            Port(recursion.vector[moving:, 0], Argument.HELD, self.entries[moving:]),
            Port(recursion.time, Argument.TIME),
        ]
        self._data = Port(recursion.data, Argument.DATA, shared=True)

    def _placed(self, values: SX, argument: Argument, slots: Sequence[int], adds: bool = False) -> Port:
        return Port(values, argument, [self.entries[slot] for slot in slots], adds=adds)

    def _added(self, adjoint: SX, argument: Argument, skipping: Sequence[int]) -> Port:
        slots = sorted(set(ca.sparsify(adjoint).row()) - set(skipping))
        return self._placed(adjoint[slots, 0] if slots else SX(0, 1), argument, slots, adds=True)

    def rates(self) -> Kernel:
        """The flow's derivative."""
        return Kernel(self._inputs, [Port(self.recursion.flow.derivative, Argument.OUT)], fused=True)

    def rates_reverse(self) -> Kernel:
        """A seed times the derivative's Jacobian: stored for the moving entries, added for the held ones."""
        moving = self.recursion.moving
        seed = SX.sym("seed", moving)
        adjoint = _pulled_back(self.recursion.flow.derivative, self.recursion.vector, seed)
        outputs = [
            Port(adjoint[:moving, 0], Argument.OUT),
            self._added(adjoint, Argument.SUMS, range(moving)),
        ]
        return Kernel([*self._inputs, Port(seed, Argument.DATA)], outputs, fused=True)

    def error(self) -> Kernel:
        """The measures of a step, in the order of `stepping`."""
        flow = self.recursion.flow
        count = flow.tolerance.numel()
        error = SX.sym("error", count)
        # Between the root mean square, in which many quiet entries hide one, and the cautious sum.
        squared = ca.sumsqr(error / flow.tolerance) / math.sqrt(max(count, 1))
        # A proposal that has overflowed has an infinite tolerance, and would pass.
        squared += ca.if_else(ca.sum1(flow.tolerance) < math.inf, 0, math.inf)
        # The products J_ij J_ji do not depend on the species' units, and sum to the squared eigenvalues.
        products = [SX(each) for each in ca.fabs(flow.jacobian * flow.jacobian.T).nonzeros()]
        doubling = 2 if flow.matrices else 1
        rate = doubling * ca.sqrt(reduce(ca.fmax, products, SX(0)))
        bound = doubling * ca.sqrt(sum(products, SX(0)))
        undisturbed = SX(math.inf) if flow.undisturbed is None else flow.undisturbed
        outputs = [Port(column([squared, rate, bound, undisturbed]), Argument.OUT)]
        return Kernel([*self._inputs, Port(error, Argument.DATA)], outputs, fused=True)

    def guards(self) -> Kernel:
        """The guards, then the measures of the curves."""
        switching, values = self.recursion.switching, []
        if switching is not None:
            values = [switching.guards, curve_measures(self.recursion)]
        return Kernel(self._inputs, [Port(column(values), Argument.OUT)])

    def jacobian(self) -> Kernel:
        """The nonzeros of J, at their places in a row-major matrix."""
        jacobian = self.recursion.flow.jacobian
        rows, columns = jacobian.sparsity().get_triplet()
        places = [row * jacobian.size1() + each for row, each in zip(rows, columns, strict=True)]
        return Kernel(self._inputs, [Port(jacobian, Argument.OUT, places)])

    def tolerance(self) -> Kernel:
        """The error allowed in each entry."""
        return Kernel(self._inputs, [Port(self.recursion.flow.tolerance, Argument.OUT)])

    def jump(self, jump: Jump) -> Kernel:
        """A jump, in place."""
        outputs = [self._placed(jump.values, Argument.OUT, jump.slots)]
        return Kernel([*self._inputs, self._data], outputs, in_place=True)

    def jump_reverse(self, jump: Jump) -> Kernel:
        """The adjoint before a jump, in place of the adjoint after it."""
        seed, slots = SX.sym("seed", len(jump.slots)), list(jump.slots)
        adjoint = _pulled_back(jump.values, self.recursion.vector, seed)
        replaced = self._placed(adjoint[slots, 0] if slots else SX(0, 1), Argument.OUT, slots)
        inputs = [*self._inputs, self._data, self._placed(seed, Argument.SUMS, slots)]
        return Kernel(
            inputs, [replaced, self._added(adjoint, Argument.OUT, slots)], in_place=True, fused=True
        )


class PriorKernels:
    """The transform and the prior, and the chain rule through them."""

    def __init__(self, prior: Prior) -> None:
        size = len(prior.names)
        self._u, self._gradient = SX.sym("u", size), SX.sym("gradient", size)
        self._natural, self._density = prior.symbolic(self._u)
        self._linearised = self._density + ca.dot(self._gradient, self._natural) if size else self._density
        self._inputs = [Port(self._u, Argument.STATE), Port(self._gradient, Argument.DATA)]

    def forward(self) -> Kernel:
        """The parameters on their natural scale, then the log prior."""
        return Kernel(self._inputs, [Port(column([self._natural, self._density]), Argument.OUT)])

    def reverse(self) -> Kernel:
        """The log-posterior's gradient in u, from the log-likelihood's in the natural parameters."""
        return Kernel(self._inputs, [Port(_pulled_back(self._linearised, self._u, SX(1)), Argument.OUT)])

    def curvature(self) -> tuple[Kernel, list[int], list[int]]:
        """The nonzeros of ∂natural/∂u, then of the rest of the Hessian; with the places of both."""
        slopes, (curvature, _) = ca.jacobian(self._natural, self._u), ca.hessian(self._linearised, self._u)
        values = column([SX(each) for each in (*slopes.nonzeros(), *curvature.nonzeros())])
        pairs = [place for pair in zip(*slopes.sparsity().get_triplet(), strict=True) for place in pair]
        return Kernel(self._inputs, [Port(values, Argument.OUT)]), pairs, list(curvature.sparsity().find())
