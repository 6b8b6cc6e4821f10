"""emcee's ensemble sampler, as a raptor plugin: `raptor fit problem.toml --sampler emcee`."""

from __future__ import annotations

import numpy as np

from raptor import RaptorError, Target
from raptor.plugin import Array, Draws, Run, Sampler, hookimpl, whole_option


@hookimpl
def raptor_samplers() -> list[Sampler]:
    return [Sampler("emcee", "The affine-invariant ensemble sampler", sample, needs="value")]


def sample(target: Target, run: Run, *, warmup: int = 500, thin: int = 20) -> Draws:
    """Walkers depend on one another, so each chain is a whole ensemble, and R-hat compares ensembles."""
    warmup, thin = whole_option("warmup", warmup), whole_option("thin", thin)
    jobs = [(run.rng("emcee", chain), run.draws, warmup, thin) for chain in range(run.chains)]
    return Draws(np.stack(run.map(_chain, target, jobs, "Sampling")), kind="markov")


def _chain(target: Target, job: tuple[np.random.Generator, int, int, int]) -> Array:
    import emcee  # Here, because raptor imports every plugin whenever it starts.

    rng, draws, warmup, thin = job
    walkers = max(16, 4 * len(target.names))
    candidates = target.prior.draw(rng, 50 * walkers)
    values = target.values(candidates)
    best = np.argsort(-values)[:walkers]
    if not np.isfinite(values[best]).all():
        raise RaptorError("emcee found too few points at which to start its walkers. Narrow the priors.")
    ensemble = emcee.EnsembleSampler(walkers, len(target.names), target.values, vectorize=True)
    ensemble.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    steps = -(-draws // walkers)
    ensemble.run_mcmc(candidates[best], warmup + thin * steps)
    kept = ensemble.get_chain(discard=warmup, thin=thin)  # over step, walker and parameter
    # One walker's path after another, so that the diagnostics see the correlation along each.
    return np.asarray(kept.swapaxes(0, 1).reshape(-1, len(target.names))[:draws])
