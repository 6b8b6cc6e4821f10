"""The No-U-Turn sampler, with multinomial choice along the path (Betancourt, 2017) and a dense metric.

Momenta live in the coordinates in which the learnt covariance is the identity.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from raptor import Target
from raptor.plugin import Array, Draws, Finding, Run, positive_option, whole_option
from raptor_plugins.samplers.chains import Method, Point, acceptance, run_chains
from raptor_plugins.samplers.starts import Start
from raptor_plugins.samplers.warm_start import Beginning, begin

_DIVERGENT_ENERGY = 1000.0
_WARMUP = 400
_MAX_DEPTH = 10


def sample(
    target: Target,
    run: Run,
    *,
    start: Start = None,
    starts: int | None = None,
    warm_start: bool = True,
    warmup: int = _WARMUP,
    thin: int = 1,
    target_accept: float = 0.85,
    max_depth: int = _MAX_DEPTH,
) -> Draws:
    """A higher `target_accept` gives shorter steps. A path has fewer than 2 to the `max_depth` of them."""
    target_accept = positive_option("target_accept", target_accept, below=1)
    max_depth = whole_option("max_depth", max_depth)
    beginning = begin(target, run, start, starts, warm_start)
    return run_nuts(target, run, beginning, target_accept, warmup, thin, max_depth)


def run_nuts(
    target: Target,
    run: Run,
    beginning: Beginning,
    target_accept: float,
    warmup: int = _WARMUP,
    thin: int = 1,
    max_depth: int = _MAX_DEPTH,
) -> Draws:
    """NUTS from a beginning that is already known."""
    kernel = partial(_transition, max_depth=max_depth)
    method = Method(kernel, True, len(target.names) ** -0.25, target_accept, steps_per_draw=1.5)
    draws = run_chains(target, run, beginning, method, warmup, thin)
    cut_short = float((draws.stats["n_steps"] >= 2**max_depth - 1).mean())
    if cut_short < 0.05:
        return draws
    finding = Finding(
        "note",
        f"{cut_short:.0%} of the NUTS paths reached the greatest length allowed: slow, but not wrong.",
        "Narrow the priors of poorly determined parameters, or use sampler nuts with a higher max_depth.",
    )
    return replace(draws, findings=(*draws.findings, finding))


class _Phase(NamedTuple):
    point: Point
    momentum: Array
    force: Array  # the preconditioned gradient
    energy: float


class _Tree(NamedTuple):
    """A stretch of path, in the order in which it was built."""

    first: _Phase
    last: _Phase
    chosen: _Phase
    log_weight: float
    momentum_sum: Array


class _Path:
    """Builds the trees of one transition, and counts what happens on the way."""

    def __init__(self, target: Target, root: Array, energy: float, rng: np.random.Generator) -> None:
        self._target, self._root, self._energy, self._rng = target, root, energy, rng
        self.steps = 0
        self.acceptance_sum = 0.0
        self.diverged = False

    def build(self, origin: _Phase, step: float, depth: int) -> _Tree | None:
        """The 2 to the `depth` steps after `origin`, or None if they diverge or turn back."""
        if depth == 0:
            return self._leapfrog(origin, step)
        near = self.build(origin, step, depth - 1)
        far = near and self.build(near.last, step, depth - 1)
        if near is None or far is None or _turns(near, far):
            return None
        log_weight = _log_add(near.log_weight, far.log_weight)
        chosen = far.chosen if self._rng.random() < math.exp(far.log_weight - log_weight) else near.chosen
        return _Tree(near.first, far.last, chosen, log_weight, near.momentum_sum + far.momentum_sum)

    def _leapfrog(self, origin: _Phase, step: float) -> _Tree | None:
        self.steps += 1
        momentum = origin.momentum + step / 2 * origin.force
        u = origin.point.u + self._root.dot(step * momentum)
        value, gradient = self._target.value_and_grad(u)
        force = gradient.dot(self._root)
        momentum += step / 2 * force
        energy = float(momentum.dot(momentum)) / 2 - value
        if not energy - self._energy < _DIVERGENT_ENERGY:
            self.diverged = True
            return None
        self.acceptance_sum += acceptance(self._energy - energy)
        phase = _Phase(Point(u, value, gradient), momentum, force, energy)
        return _Tree(phase, phase, phase, self._energy - energy, momentum)


def _turns(near: _Tree, far: _Tree) -> bool:
    """Whether two adjoining stretches make a U-turn: as a whole, or either with one step of the other."""
    if _opposed(near.momentum_sum + far.momentum_sum, near.first, far.last):
        return True
    return near.first is not near.last and (
        _opposed(near.momentum_sum + far.first.momentum, near.first, far.first)
        or _opposed(far.momentum_sum + near.last.momentum, near.last, far.last)
    )


def _opposed(momentum_sum: Array, one_end: _Phase, other_end: _Phase) -> bool:
    return bool(momentum_sum.dot(one_end.momentum) <= 0 or momentum_sum.dot(other_end.momentum) <= 0)


def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


def _transition(
    target: Target, point: Point, step_size: float, root: Array, rng: np.random.Generator, *, max_depth: int
) -> tuple[Point, dict[str, Any]]:
    momentum = rng.standard_normal(len(root))
    here = _Phase(point, momentum, point.gradient.dot(root), float(momentum.dot(momentum)) / 2 - point.value)
    path = _Path(target, root, here.energy, rng)
    tree, step, depth = _Tree(here, here, here, 0.0, momentum), step_size, 0
    with np.errstate(over="ignore", invalid="ignore"):  # An overflow is a divergence, and is recorded as one.
        while depth < max_depth:
            if rng.random() < 0.5:
                tree, step = _Tree(tree.last, tree.first, *tree[2:]), -step
            more = path.build(tree.last, step, depth)
            if more is None:
                break
            depth += 1
            # Favouring the new half moves the chain further, and leaves the distribution as it is.
            chosen = (
                more.chosen if rng.random() < acceptance(more.log_weight - tree.log_weight) else tree.chosen
            )
            turned = _turns(tree, more)
            log_weight = _log_add(tree.log_weight, more.log_weight)
            tree = _Tree(tree.first, more.last, chosen, log_weight, tree.momentum_sum + more.momentum_sum)
            if turned:
                break
    return tree.chosen.point, {
        "acceptance_rate": path.acceptance_sum / path.steps,
        "diverging": path.diverged,
        "energy": tree.chosen.energy,
        "tree_depth": depth,
        "n_steps": path.steps,
        "step_size": step_size,
    }
