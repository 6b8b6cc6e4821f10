"""Beyond the paper: how right `ld-lna` and `auto` are, over fresh enzyme data from the exact simulator."""

from itertools import product

import numpy as np

import raptor
from tests.benchmarks.paper.cases import ENZYME, ENZYME_END, TRUTH, load, prior_draw, ready, seed_of
from tests.benchmarks.paper.fitting import draws_of, fit_serially
from tests.benchmarks.paper.part import Part
from tests.benchmarks.paper.quadrature import distance, even_levels, exact_quantiles
from tests.benchmarks.paper.showing import interval, mean, median, number, table

SAMPLERS, SIZES = ("ld-lna", "auto"), (4, 8, 16, 64)


def fresh_problem(truth, intervals, seed):
    times = np.linspace(0, ENZYME_END, intervals + 1)
    return load(ENZYME, data=raptor.synthesize(ready(ENZYME), seed=seed, parameters=truth, times=times))


def measure_coverage(replication, source, intervals):
    truth = TRUTH[ENZYME] if source == "paper" else prior_draw(ENZYME, "truth", replication)
    problem = fresh_problem(truth, intervals, seed_of("fresh", source, intervals, replication))
    exact = exact_quantiles(problem, even_levels(1000))
    results = {"quadrature": _covers(exact, truth)}
    for sampler in SAMPLERS:
        fit = fit_serially(problem, sampler, seed_of("coverage", replication))
        draws = draws_of(fit)
        results[sampler] = {**_covers(draws, truth), "distance": distance(draws, exact), "passed": fit.passed}
    return results


def _covers(draws, truth):
    ends = {name: np.quantile(values, [0.05, 0.95]) for name, values in draws.items()}
    return {name: bool(low <= truth[name] <= high) for name, (low, high) in ends.items()}


def report_coverage(results, folder):
    rows = []
    for (source, intervals), runs in results.items():
        for method in (*SAMPLERS, "quadrature"):
            fits = [run[method] for run in runs]
            row = [source, intervals, f"`{method}`" if method in SAMPLERS else method]
            row += [f"{np.mean([fit[name] for fit in fits]):.1%}" for name in TRUTH[ENZYME]]
            if method in SAMPLERS:
                passed = [fit["distance"] for fit in fits if fit["passed"]]
                worst = number(max(fit["distance"] for fit in fits), 2)
                row += [
                    median(fits, "distance"),
                    worst,
                    len(passed),
                    number(max(passed), 2) if passed else "",
                ]
            rows.append(row + [""] * (9 - len(row)))
    header = ["Truth", "H", "Method", "Covers `k_cat`", "Covers `noise_var`", "Median distance", "Worst"]
    return table([*header, "Passed", "Worst that passed"], rows)


def measure_long_run(replication, intervals, draws):
    problem = fresh_problem(TRUTH[ENZYME], intervals, seed_of("fresh", "paper", intervals, replication))
    long_run = fit_serially(problem, "nuts", seed_of("long run", replication), draws=draws)
    reference = draws_of(long_run)
    others = {
        name: draws_of(fit_serially(problem, name, seed_of("coverage", replication))) for name in SAMPLERS
    }
    others["quadrature"] = exact_quantiles(problem, even_levels(1000))
    distances = {name: distance(values, reference) for name, values in others.items()}
    return {**distances, "effective size": float(long_run.summary()["ess_bulk"].min())}


def report_long_run(results, folder):
    rows = [
        [intervals, *(interval(runs, key) for key in (*SAMPLERS, "quadrature")), mean(runs, "effective size")]
        for (intervals, _), runs in results.items()
    ]
    return table(["H", "`ld-lna`", "`auto`", "Quadrature", "Effective size of the long run"], rows)


COVERAGE = Part(
    "coverage",
    "Coverage of 90% intervals",
    measure_coverage,
    report_coverage,
    cells=(*product(("paper",), SIZES), ("prior", 16)),
    replications=200,
    quick_cells=(("paper", 4), ("prior", 16)),
)
LONG_RUN = Part(
    "long-run",
    "Distance from a long exact run",
    measure_long_run,
    report_long_run,
    cells=tuple(product(SIZES, (2500,))),
    replications=5,
    quick_cells=((8, 500),),
    quick_replications=1,
)
