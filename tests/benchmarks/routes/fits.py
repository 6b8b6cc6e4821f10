"""Our samplers on the ready problems, in a warm process."""

import statistics
import warnings

import numpy as np

import raptor
from tests.benchmarks.cases import CASES
from tests.benchmarks.kernel_limit import kernel_seconds
from tests.benchmarks.routes.targets import warm_up
from tests.benchmarks.simulation import timed
from tests.benchmarks.timing import peak_memory

warnings.simplefilter("ignore", raptor.RaptorWarning)  # The tables give the verdicts.


def reference(name, effective_size):
    summary = raptor.fit(raptor.load(CASES[name].file), draws=effective_size // 4, seed=0).summary()
    return {"means": summary["mean"].to_numpy(), "sds": summary["sd"].to_numpy()}


def sample(name, seeds, budget, fresh=False, **options):
    """Medians over seeds. With `fresh`, also the time when the problem is read and compiled anew."""

    def fit(seed, problem=None, **more):
        return raptor.fit(problem or raptor.load(CASES[name].file), seed=seed, **options, **more)

    warm_up()
    first, fitted = timed(fit, 0)
    problem = fitted.problem
    times, fits = zip(*(timed(fit, seed, problem) for seed in range(1, seeds + 1)), strict=True)
    seconds, summaries = statistics.median(times), [each.summary() for each in fits]
    found = {"first": first, "seconds": seconds, "memory": peak_memory()}
    median_seed = 1 + times.index(statistics.median_low(times))
    work = (lambda seed: fit(seed, problem, workers=1)), [median_seed]
    (found["limit"],) = kernel_seconds(problem.target(), [work], budget / 4)
    if fresh:
        found["fresh"] = statistics.median(timed(fit, seed)[0] for seed in range(1, seeds + 1))
    return found | {
        "ess": min(each["ess_bulk"].min() if "ess_bulk" in each else np.nan for each in summaries),
        "means": summaries[0]["mean"].to_numpy(),
        "passed": f"{sum(each.passed for each in fits)} of {seeds}",
    }


def abc_smc(particles, budget):
    def fit(name, budget):
        options = {"particles": particles, "budget": budget, "workers": 1}
        return raptor.fit(raptor.load(CASES[name].file), "abc-smc", particles, 1, seed=1, **options)

    raptor.simulate(raptor.load(CASES["gene network"].file), [0], method="ssa")  # loads the driver
    set_up, _ = timed(fit, "enzyme", particles)
    seconds, fitted = timed(fit, "enzyme", budget)
    return {
        "set_up": set_up,
        "seconds": seconds,
        "simulations": fitted.details["simulations"],
        "threshold": float(fitted.details["threshold"]),
        "mean": fitted.summary().loc["k_cat", "mean"],
    }
