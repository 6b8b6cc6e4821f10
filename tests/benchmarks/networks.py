"""Simulated problems of any size, for measuring how cost grows."""

import numpy as np
import pandas as pd

import raptor


def cascade(species):
    """A chain of enzyme-driven conversions with feedback and decay: two rate constants for each species."""
    rng = np.random.default_rng(species)
    net = raptor.Network("cascade")
    pools = net.species({f"X{i}": 80 + 40 * rng.random() for i in range(species)})
    gains = net.parameters({f"gain{i}": 0.1 + 0.2 * rng.random() for i in range(species)})
    losses = net.parameters({f"loss{i}": 0.02 + 0.05 * rng.random() for i in range(species)})
    net.reaction(0 >> pools[0], rate=100 * gains[0])
    for i in range(1, species):
        enzyme = pools[(i + 2) % species]
        net.reaction(pools[i - 1] >> pools[i], rate=gains[i] * pools[i - 1] * enzyme / (50 + enzyme))
    for pool, loss in zip(pools, losses, strict=True):
        net.reaction(pool >> 0, rate=loss * pool)
    return net.model()


def cascade_parts(species=4, samples=20, batches=1, observed=None, per_batch=False):
    """Every rate constant estimated from noisy samples of every other species, one time unit apart."""
    model, rng = cascade(species), np.random.default_rng(0)
    seen = [each.id for each in model.species][:: 1 if observed == "all" else 2]
    times = np.arange(1.0, samples + 1)
    mean = raptor.simulate(model, times)[seen].to_dataframe()
    table = pd.concat(
        (mean + 5 * rng.normal(size=mean.shape)).reset_index().assign(batch=f"b{batch}")
        for batch in range(batches)
    )
    parameters = {each.id: {"prior": f"lognormal(log({each.value}), 0.5)"} for each in model.parameters}
    parameters["gain0"]["per_batch"] = per_batch
    observables = {name: {"sd": 5} for name in seen}
    return {"model": model, "data": table, "parameters": parameters, "observables": observables}


def cascade_problem(*size, **options):
    return raptor.Problem(**cascade_parts(*size, **options))
