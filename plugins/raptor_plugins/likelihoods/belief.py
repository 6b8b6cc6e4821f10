"""The Gaussian that the filter carries, and how it moves between measurements."""

from __future__ import annotations

import casadi as ca
import numpy as np
from casadi import SX

from raptor.plugin import Array, Change, Flow, System, column

# Entries this far below their usual size are not followed to full relative accuracy.
_NEGLIGIBLE = 1e-12


def lower_triangle(matrix: SX) -> SX:
    """The entries on and below the diagonal, row by row."""
    return column(ca.triu(ca.densify(matrix.T)).nonzeros()) if matrix.numel() else column([])


def symmetric(triangle: SX, size: int) -> SX:
    """The inverse of `lower_triangle`."""
    return ca.triu2symm(SX(ca.Sparsity.upper(size), triangle)) if size else SX(0, 0)


class Belief:
    """N(m, P) over the system's state, as symbols. Without `spread`, P is zero and takes no room.

    With `transition`, it also carries Φ: how the state's deviation from its mean depends on the deviation
    at some earlier time. Smoothing and joint forecasts need that.
    """

    def __init__(self, system: System, *, spread: bool, transition: bool = False) -> None:
        self.system = system
        self.size = size = len(system.state_ids)
        self.has_spread = spread and size > 0
        self.mean = system.state
        self.triangle = SX.sym("P", size * (size + 1) // 2 if spread else 0)
        self.covariance = symmetric(self.triangle, size) if spread else SX(size, size)
        self.transition = SX.sym("transition", size, size if transition else 0)
        self.entries = column([self.mean, self.triangle, ca.vec(self.transition)])

    def becomes(self, mean: SX, covariance: SX, transition: SX) -> tuple[SX, SX]:
        """The pair that gives the belief new values."""
        triangle = lower_triangle(covariance) if self.has_spread else column([])
        return self.entries, column([mean, triangle, ca.vec(ca.densify(transition))])

    def changed(self, change: Change) -> tuple[SX, SX]:
        """A start gives m and P. Any other change s ← a(s) maps m ← a(m) and P ← A P Aᵀ, A = ∂a/∂s."""
        if change.spread is not None:
            identity = SX.eye(self.size)[:, : self.transition.size2()]
            return self.becomes(change.state, ca.mtimes(change.spread, change.spread.T), identity)
        if not self.has_spread:
            return self.becomes(change.state, self.covariance, self.transition)
        slope = ca.jacobian(change.state, self.mean)
        return self.becomes(change.state, slope @ self.covariance @ slope.T, slope @ self.transition)

    def flow(
        self, diffusion: SX | None, scale: Array, accuracy: float, undisturbed: SX | None, most_steps: int
    ) -> Flow:
        """m' = C v + f and P' = J P + P Jᵀ + D, with J the Jacobian of the first at m."""
        size = self.size
        jacobian = ca.jacobian(self.system.drift, self.mean)
        carried = jacobian @ self.covariance
        growth = carried + carried.T + (SX(size, size) if diffusion is None else diffusion)
        _, derivative = self.becomes(self.system.drift, growth, jacobian @ self.transition)

        least = SX(_NEGLIGIBLE * scale)
        magnitude = ca.fabs(self.mean)
        tolerance, scales = [accuracy * magnitude + least], [scale]
        if self.has_spread:
            small_sd = np.clip(np.sqrt(scale), 1e-6 * scale, scale)
            sd = ca.sqrt(ca.fabs(ca.diag(self.covariance)) + SX((1e-3 * small_sd) ** 2))
            # The likelihood feels an error in m in proportion to the sd, however large m is.
            tolerance = [accuracy * ca.fmin(magnitude + sd, 30 * sd + 0.01 * magnitude) + least]
            tolerance.append(lower_triangle((accuracy * sd) @ sd.T))
            scales.append(np.outer(small_sd, small_sd)[np.tril_indices(size)])
            if self.transition.numel():
                tolerance.append(ca.vec(accuracy * ca.fabs(self.transition) + (accuracy * sd) @ (1 / sd).T))
                scales.append(np.outer(1 / small_sd, small_sd).ravel())

        after_triangle = size + self.triangle.numel()
        starts = [0, *range(after_triangle, self.entries.numel(), max(size, 1))]
        return Flow(
            derivative=derivative,
            tolerance=column(tolerance),
            scale=np.concatenate(scales),
            jacobian=jacobian,
            vectors=tuple(tuple(range(start, start + size)) for start in starts),
            matrices=(tuple(range(size, after_triangle)),) if self.has_spread else (),
            undisturbed=undisturbed,
            most_steps=most_steps,
        )
