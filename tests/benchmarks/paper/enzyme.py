"""The enzyme study: one stage against two, ULA against two stages, and ABC-SMC."""

from itertools import product

from tests.benchmarks.paper import published
from tests.benchmarks.paper.cases import ENZYME, ENZYME_SIZES, TRUTH, on_log_scale, seed_of, stated
from tests.benchmarks.paper.fitting import attempt, errors_of, fit_serially
from tests.benchmarks.paper.part import Part
from tests.benchmarks.paper.showing import beside, interval, mean, median, number, solved, table

ONE_STAGE, TWO_STAGE, ULA = "ld-lna-one-stage", "ld-lna", "ula"
LABELS = {ONE_STAGE: "One-stage", TWO_STAGE: "Two-stage", ULA: "ULA"}
FIRST_THRESHOLDS = {4: 80, 8: 100, 16: 120}  # Each generation halves its threshold.


def measure_langevin(replication, intervals, c, sampler):
    if c is None:  # What a user gets who gives no step size.
        fit = fit_serially(
            stated(ENZYME, intervals), sampler, seed_of(ENZYME, "fit", replication), draws=100, chains=1
        )
        return {"solved": True, **errors_of(fit, ENZYME)}
    options = {"warmup": 1000} if sampler == ULA else {"tolerance": 1e-5}
    return attempt(ENZYME, stated(ENZYME, intervals), sampler, c, replication, **options)


def report_stages(results, folder):
    rows = []
    for (intervals, c, sampler), runs in results.items():
        good = solved(runs)
        ours = [mean(good, key) for key in ("k_cat", "noise_var")]
        ours += [interval(good, "iterations"), median(good, "seconds"), mean(good, "lambda_max")]
        theirs = (published.ONE_STAGE if sampler == ONE_STAGE else published.TWO_STAGE)[intervals, c]
        rows.append([intervals, c, LABELS[sampler], len(good), *map(beside, ours, theirs)])
    header = ["H", "c", "Algorithm", "Solved", "RMSE of `k_cat`", "RMSE of `noise_var`", "Iterations"]
    sizes = sorted({intervals for intervals, *_ in results})
    on_log = [beside(_lambda_max_in_logs(size), published.TWO_STAGE[size, 0.5][-1]) for size in sizes]
    tables = table([*header, "Seconds", "λmax"], rows), table(["H", *sizes], [["λmax in log θ", *on_log]])
    return "\n\n".join(tables)


def _lambda_max_in_logs(intervals):
    fit = fit_serially(on_log_scale(ENZYME, intervals), TWO_STAGE, seed_of("lambda_max"))
    return number(fit.details["lambda_max"])


def report_steps(results, folder):
    rows = []
    for (intervals, c, sampler), runs in results.items():
        good = solved(runs)
        ours = [len(good), interval(good, "k_cat"), interval(good, "noise_var"), median(good, "seconds")]
        if c is not None:
            theirs = (published.ULA_BY_STEP if sampler == ULA else published.TWO_STAGE_BY_STEP)[intervals, c]
            ours = map(beside, ours, theirs)
        arrived = sum(run["k_cat"] < TRUTH[ENZYME]["k_cat"] for run in good)
        rows.append([intervals, c or "no step", LABELS[sampler], *ours, arrived])
    header = ["H", "c", "Algorithm", "Solved", "RMSE of `k_cat`", "RMSE of `noise_var`", "Seconds"]
    return table([*header, "Arrived"], rows)


def measure_abc(replication, intervals, generations):
    thresholds = [FIRST_THRESHOLDS[intervals] / 2**index for index in range(generations)]
    problem, seed = stated(ENZYME, intervals), seed_of("abc", replication)
    fit = fit_serially(
        problem,
        "abc-smc",
        seed,
        chains=1,
        draws=100,
        particles=100,
        thresholds=thresholds,
        kernel_sd={"k_cat": 0.05, "noise_var": 1.25},
        budget=200_000_000,
    )
    exact = errors_of(fit_serially(problem, "auto", seed, draws=250), ENZYME)
    return {
        "solved": fit.details["threshold"] <= thresholds[-1],
        "threshold": thresholds[-1],
        "simulations": fit.details["simulations"],
        **errors_of(fit, ENZYME),
        **{f"auto {name}": error for name, error in exact.items()},
    }


def report_abc(results, folder):
    rows = []
    for (intervals, _), runs in results.items():
        good = solved(runs)
        ours = [interval(good, "k_cat"), interval(good, "noise_var"), median(good, "seconds")]
        compared = map(beside, ours, published.ABC_SMC[intervals])
        exact = f"{mean(runs, 'auto k_cat')}, {mean(runs, 'auto noise_var')}"
        rows.append([intervals, runs[0]["threshold"], len(good), *compared, mean(good, "simulations"), exact])
    header = ["H", "Last threshold", "Solved", "RMSE of `k_cat`", "RMSE of `noise_var`", "Seconds"]
    return table([*header, "Simulations", "Both RMSEs under `auto`"], rows)


STAGES = Part(
    "stages",
    "Enzyme: one stage against two",
    measure_langevin,
    report_stages,
    cells=tuple(product(ENZYME_SIZES, (0.5, 0.25), (ONE_STAGE, TWO_STAGE))),
    replications=100,
    quick_cells=tuple(product(ENZYME_SIZES, (0.25,), (ONE_STAGE, TWO_STAGE))),
)
STEPS = Part(
    "steps",
    "Enzyme: ULA against two stages",
    measure_langevin,
    report_steps,
    cells=(
        *product(ENZYME_SIZES, (1, 0.75, 0.5, 0.25), (ULA, TWO_STAGE)),
        *product(ENZYME_SIZES, (None,), (TWO_STAGE,)),
    ),
    replications=100,
    quick_cells=(*product((16,), (1, 0.25), (ULA, TWO_STAGE)), (16, None, TWO_STAGE)),
)
ABC = Part(
    "abc",
    "Enzyme: ABC-SMC",
    measure_abc,
    report_abc,
    cells=tuple(product(ENZYME_SIZES, (5,))),
    replications=100,
    quick_cells=((4, 3),),
)
