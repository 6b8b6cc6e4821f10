"""The paper's three networks, each with one simulated data set, and every seed of the study."""

import zlib
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

import raptor

ENZYME, GENE, LOTKA_VOLTERRA = "enzyme", "gene-network", "lotka-volterra"
TRUTH = {
    ENZYME: {"k_cat": 0.01, "noise_var": 4.0},
    GENE: {f"k{n}": value for n, value in enumerate((0.1, 0.7, 0.35, 0.2, 0.1, 0.9, 0.3, 0.1), 1)},
    LOTKA_VOLTERRA: {"birth": 0.5, "predation": 0.0025, "death": 0.3},
}
ENZYME_SIZES = (4, 8, 16)
ENZYME_END = 80
_PATH_TIMES = {ENZYME: np.arange(161) / 2, GENE: np.arange(501) / 10, LOTKA_VOLTERRA: np.arange(51) / 10}
# A bound is an edge on the log scale, and a fixed step from a poor start would cross it. Lotka-Volterra's
# posterior lies far inside its bounds, so they are lifted. The enzyme's would be improper without them.
_LOG_BOUNDS = {"k_cat": 1, "noise_var": 25} | dict.fromkeys(TRUTH[LOTKA_VOLTERRA], 1e100)


def seed_of(*labels):
    """A seed that depends on nothing but what it is for."""
    return zlib.crc32(" ".join(map(str, labels)).encode())


@cache
def ready(network):
    """The ready problem, which has the paper's model and priors."""
    return load(network)


def load(network, **overrides):
    return raptor.load(files("raptor_models") / network / "problem.toml", **overrides)


@cache
def true_path(network):
    """One exact path, by time."""
    model = ready(network).model
    source = model if network == LOTKA_VOLTERRA else ready(network)  # A problem draws its initial state.
    paths = raptor.simulate(source, _PATH_TIMES[network], method="ssa", seed=seed_of(network, "path"))
    return paths.isel(run=0, drop=True).to_pandas()


def data(network, intervals):
    """The measurements of the true path. Smaller data sets are parts of larger ones."""
    path = true_path(network)
    if network == LOTKA_VOLTERRA:
        return path[["Prey", "Predator"]].iloc[: intervals + 1].reset_index()
    every = (len(path) - 1) // intervals
    if network == GENE:
        return path[["RNA", "P", "P2"]].iloc[::every].reset_index()
    rng = np.random.default_rng(seed_of(network, "noise"))
    measured = path["Product"] + rng.normal(0, np.sqrt(TRUTH[ENZYME]["noise_var"]), len(path))
    return pd.DataFrame({"Product": measured}).iloc[::every].reset_index()


@cache
def stated(network, intervals):
    """The problem with the priors that the paper states, on raptor's own (logit) scale."""
    return load(network, data=data(network, intervals))


@cache
def on_log_scale(network, intervals):
    """The problem in logarithms, in which the paper appears to work."""
    priors = {
        name: {"prior": f"uniform(0, {_LOG_BOUNDS[name]})", "transform": "log"} for name in TRUTH[network]
    }
    return load(network, data=data(network, intervals), parameters=priors)


def prior_draw(network, *labels):
    """Values from the stated priors, by name."""
    prior = ready(network).prior
    u = prior.draw(np.random.default_rng(seed_of(network, *labels)), 1)[0]
    return dict(zip(prior.names, prior.to_natural(u).tolist(), strict=True))
