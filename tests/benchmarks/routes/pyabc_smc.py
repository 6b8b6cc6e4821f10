"""pyABC on the enzyme problem, with rebop as its simulator, on one core."""

import numpy as np
import pyabc
import rebop

from tests.benchmarks.cases import CASES
from tests.benchmarks.timing import timed


def sample(particles, budget):
    case, rng = CASES["enzyme"], np.random.default_rng(1)
    spacing, data = case.data()
    np.random.seed(1)  # pyABC draws from NumPy's global generator

    def simulate(parameters):
        system = rebop.Gillespie()
        system.add_reaction(0.001, ["E", "S"], ["C"])
        system.add_reaction(0.005, ["C"], ["E", "S"])
        system.add_reaction(parameters["k_cat"], ["C"], ["E", "P"])
        # The compiled class, since its wrapper would spend far longer in xarray than in simulating.
        start = np.rint(rng.normal(case.initial)).astype(int).tolist()
        system.gillespie.set_init(dict(zip("ESCP", start, strict=True)))
        intervals, seed = len(data) - 1, int(rng.integers(2**63))
        _, counts = system.gillespie.run(
            spacing * intervals, intervals, params={}, seed=seed, sparse=False, var_names=["P"]
        )
        return {"P": rng.normal(counts["P"], np.sqrt(parameters["noise_var"]))}

    def prepare():
        smc = pyabc.ABCSMC(
            simulate,
            pyabc.Distribution(k_cat=pyabc.RV("uniform", 0, 1), noise_var=pyabc.RV("uniform", 0, 25)),
            lambda simulated, observed: float(np.linalg.norm(simulated["P"] - observed["P"])),
            population_size=particles,
            eps=pyabc.QuantileEpsilon(alpha=0.3),
            sampler=pyabc.SingleCoreSampler(),
        )
        smc.new("sqlite://", {"P": data[:, 0]})
        return smc

    set_up, smc = timed(prepare)
    seconds, history = timed(smc.run, max_total_nr_simulations=budget)
    frame, weights = history.get_distribution()
    return {
        "set_up": set_up,
        "seconds": seconds,
        "simulations": int(history.total_nr_simulations),
        "threshold": float(history.get_all_populations()["epsilon"].iloc[-1]),
        "mean": weights @ frame["k_cat"].to_numpy(),
    }
