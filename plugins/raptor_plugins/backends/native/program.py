"""A recursion as machine code, compiled piece by piece as it is needed."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from raptor.plugin import Recursion
from raptor_plugins.backends.native import layout
from raptor_plugins.backends.native.ir import Kernel
from raptor_plugins.backends.native.jit import Code, compile_kernels
from raptor_plugins.backends.native.kernels import RecursionKernels

#: CasADi's symbolic operations must not run in two threads at once.
building = threading.RLock()


class KernelTable:
    """Addresses of kernels, at fixed places that the driver reads."""

    def __init__(self, length: int, lanes: int = 1) -> None:
        self.addresses: NDArray[np.int64] = np.zeros(length, dtype=np.int64)
        self._lanes = lanes
        self._code: list[Code] = []

    def fill(self, last: int, kernels: Callable[[], Mapping[int, Kernel]]) -> None:
        """Compile kernels into their places, unless the place `last` is already filled."""
        with building:
            if not self.addresses[last]:
                made = kernels()
                self._code.append(compile_kernels(list(made.values()), self._lanes))
                addresses = dict(zip(made, self._code[-1].addresses, strict=True))
                # Other threads take the last place as the sign that all are ready.
                for place in sorted(addresses, key=lambda place: place == last):
                    self.addresses[place] = addresses[place]


class Program:
    """The kernels of a recursion, for a number of lanes."""

    def __init__(
        self,
        recursion: Recursion,
        lanes: int = 1,
        directions: Sequence[int] = (),
        objective: int | None = None,
    ) -> None:
        """`directions` and `objective` are the slots of a tangent recursion, whose lanes share one state."""
        self.recursion, self.lanes = recursion, lanes
        self.directions = directions
        self.is_tangent = objective is not None
        self.objective = recursion.total_slot if objective is None else objective
        self.table = KernelTable(layout.FIRST_JUMP + 2 * len(recursion.jumps), lanes)
        with building:
            self._kernels = kernels = RecursionKernels(recursion, lanes)
        self.entries = np.array(kernels.entries, dtype=np.int64)
        self.moving_length = kernels.moving_entries * lanes
        self.vector_length = layout.padded((int(self.entries[-1]) + 1) * lanes)
        self.table.fill(
            layout.RATES,
            lambda: (
                {
                    layout.RATES: kernels.rates(),
                    layout.ERROR: kernels.error(),
                    layout.GUARDS: kernels.guards(),
                }
                | {
                    layout.FIRST_JUMP + 2 * place: kernels.jump(jump)
                    for place, jump in enumerate(recursion.jumps)
                }
            ),
        )

    def offsets(self, slots: Sequence[int]) -> NDArray[np.int64]:
        """Where the first lane of each slot lies in the vector."""
        return self.entries[list(slots)] * self.lanes

    def add_reverse(self) -> None:
        """Compile what the reverse sweep needs."""
        kernels, jumps = self._kernels, self.recursion.jumps
        self.table.fill(
            layout.RATES_REVERSE,
            lambda: (
                {layout.RATES_REVERSE: kernels.rates_reverse()}
                | {
                    layout.FIRST_JUMP + 2 * place + 1: kernels.jump_reverse(jump)
                    for place, jump in enumerate(jumps)
                }
            ),
        )

    def add_implicit(self) -> None:
        """Compile what stiff steps need."""
        with building:
            from raptor_plugins.backends.native.implicit import implicit_step, lapack_routine

            kernels, addresses = self._kernels, self.table.addresses
            self.table.fill(
                layout.JACOBIAN,
                lambda: {layout.JACOBIAN: kernels.jacobian(), layout.TOLERANCE: kernels.tolerance()},
            )
            addresses[layout.SCHUR], addresses[layout.BALANCE] = (
                lapack_routine("zgees"),
                lapack_routine("zgebal"),
            )
            addresses[layout.IMPLICIT] = implicit_step.address
