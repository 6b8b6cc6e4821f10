"""The proposals of ABC-SMC: normal steps from equally weighted particles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from raptor import RaptorError
from raptor.plugin import Array, Prior, positive_option, suggest

# Proposals from the prior bound the weights, where its tails are heavier than the kernel's.
_FROM_PRIOR = 0.05
_PAIRS_AT_ONCE = 2_000_000


def _steps(centres: Array, root: Array, rng: np.random.Generator, count: int) -> Array:
    return centres[rng.integers(len(centres), size=count)] + rng.standard_normal((count, len(root))) @ root.T


def _log_mixture(points: Array, centres: Array, root: Array) -> Array:
    """log (1/B) Σ N(point; centre, root rootᵀ), over the B centres."""
    distinct, counts = np.unique(centres, axis=0, return_counts=True)
    points, distinct = (np.linalg.solve(root, (each - centres[0]).T).T for each in (points, distinct))
    offsets = np.log(counts / len(centres)) - 0.5 * (distinct**2).sum(axis=1)
    parts = []
    for rows in np.array_split(points, math.ceil(len(points) * len(distinct) / _PAIRS_AT_ONCE)):
        terms = rows @ distinct.T + offsets
        top = terms.max(axis=1)
        parts.append(top + np.log(np.exp(terms - top[:, None]).sum(axis=1)) - 0.5 * (rows**2).sum(axis=1))
    result: Array = (
        np.concatenate(parts) - np.log(np.diag(root)).sum() - len(root) / 2 * math.log(2 * math.pi)
    )
    return result


@dataclass(frozen=True, eq=False)
class Adapted:
    """Steps in `u`, which never leave the prior's support."""

    centres: Array
    root: Array

    @classmethod
    def towards(cls, centres: Array, near: Array) -> Adapted:
        """Steps like those from the centres to the `near` ones, after Filippi and others (2013)."""
        near = near if len(near) else centres
        shift = near.mean(axis=0) - centres.mean(axis=0)
        square = np.cov(centres.T, ddof=0) + np.cov(near.T, ddof=0) + np.outer(shift, shift)
        try:
            return cls(centres, np.asarray(np.linalg.cholesky(square), dtype=float))
        except np.linalg.LinAlgError as error:
            raise RaptorError(
                "the particles have collapsed onto too few points to shape a kernel. Take more particles."
            ) from error

    def draw(self, prior: Prior, rng: np.random.Generator, count: int) -> Array:
        u = _steps(self.centres, self.root, rng, count)
        afresh = rng.random(count) < _FROM_PRIOR
        if afresh.any():
            u[afresh] = prior.draw(rng, int(afresh.sum()))
        return u

    def log_weights(self, prior: Prior, u: Array) -> Array:
        """The log-ratio of prior to proposal."""
        stepped = _log_mixture(u, self.centres, self.root) - prior.log_density(u)
        result: Array = -np.logaddexp(math.log(1 - _FROM_PRIOR) + stepped, math.log(_FROM_PRIOR))
        return result


@dataclass(frozen=True, eq=False)
class Fixed:
    """Independent steps of given sizes on the natural scale, as in the paper."""

    centres: Array  # on the natural scale
    sds: Array

    def draw(self, prior: Prior, rng: np.random.Generator, count: int) -> Array:
        return prior.from_natural(_steps(self.centres, np.diag(self.sds), rng, count))

    def log_weights(self, prior: Prior, u: Array) -> Array:
        """The log-ratio of prior to proposal, both as densities on the natural scale."""
        point = ca.SX.sym("u", u.shape[1])
        natural, log_density = prior.symbolic(point)
        # A transform reads only parameters that come before it, so its Jacobian is triangular.
        stretch = ca.sum1(ca.log(ca.fabs(ca.diag(ca.jacobian(natural, point)))))
        log_prior = ca.Function("prior", [point], [log_density - stretch]).map(len(u))(u.T).full().ravel()
        result: Array = log_prior - _log_mixture(prior.to_natural(u), self.centres, np.diag(self.sds))
        return result


def checked_sds(prior: Prior, sds: Mapping[str, float]) -> Array:
    """An sd for each of the prior's names. A per-batch parameter's plain name serves for all its batches."""
    known = [*prior.names, *(each.name for each in prior.estimated)]
    if not isinstance(sds, Mapping):
        raise RaptorError(f"kernel_sd must map each of {', '.join(prior.names)} to a number, not be {sds!r}.")
    for name in sds.keys() - set(known):
        raise RaptorError(f"kernel_sd: '{name}' is not estimated. {suggest(str(name), known)}")
    given = [sds.get(name, sds.get(name.partition("[")[0])) for name in prior.names]
    return np.array(
        [positive_option(f"kernel_sd of '{name}'", sd) for name, sd in zip(prior.names, given, strict=True)]
    )
