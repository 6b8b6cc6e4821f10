"""Our samplers on the ready problems, in a warm process."""

import warnings

import numpy as np

import raptor
from tests.benchmarks.cases import CASES
from tests.benchmarks.kernel_limit import Repeater
from tests.benchmarks.routes.targets import warm_up
from tests.benchmarks.timing import peak_memory, timed

warnings.simplefilter("ignore", raptor.RaptorWarning)  # The tables give the verdicts.


def reference(name, effective_size):
    summary = raptor.fit(raptor.load(CASES[name].file), draws=effective_size // 4, seed=0).summary()
    return {"means": summary["mean"].to_numpy(), "sds": summary["sd"].to_numpy()}


def sample(name, fresh=False, **options):
    """Each round has a new seed. With `fresh`, the problem is also read and compiled anew."""
    fits = []

    def fit(seed, problem=None, **more):
        return raptor.fit(problem or raptor.load(CASES[name].file), seed=seed, **options, **more)

    def next_fit():
        seconds, fitted = timed(fit, len(fits) + 1, problem)
        fits.append((fitted.summary(), fitted.passed))
        return seconds

    warm_up()
    first, fitted = timed(fit, 0)
    problem, memory = fitted.problem, peak_memory()
    limit = Repeater(problem.target()).timer(lambda _: fit(len(fits), problem, workers=1), [None])
    yield {"seconds": next_fit, "limit": limit} | (
        {"fresh": lambda: timed(fit, len(fits))[0]} if fresh else {}
    )
    summaries, passed = zip(*fits, strict=True)
    return {
        "first": first,
        "memory": memory,
        "ess": min(each["ess_bulk"].min() if "ess_bulk" in each else np.nan for each in summaries),
        "means": summaries[0]["mean"].to_numpy(),
        "passed": f"{sum(passed)} of {len(passed)}",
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


def paper_abc(intervals, thresholds, budget):
    """Data are simulated anew, as the paper's are not published."""
    file, truth = CASES["enzyme"].file, {"k_cat": 0.01, "noise_var": 4.0}
    times = np.linspace(0, 80, intervals + 1)
    problem = raptor.load(
        file, data=raptor.synthesize(raptor.load(file), seed=1, parameters=truth, times=times)
    )
    options = {"thresholds": thresholds, "particles": 100, "budget": budget}
    options["kernel_sd"] = {"k_cat": 0.05, "noise_var": 1.25}
    seconds, fit = timed(raptor.fit, problem, "abc-smc", draws=100, chains=1, seed=1, **options)
    posterior = fit.tree["posterior"]
    return {
        "seconds": seconds,
        "simulations": fit.details["simulations"],
        "threshold": float(fit.details["threshold"]),
        "errors": [float(np.sqrt(((posterior[name] - value) ** 2).mean())) for name, value in truth.items()],
    }
