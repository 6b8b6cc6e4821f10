"""The gene network: two stages against ULA on the same budget."""

import time

from tests.benchmarks.paper import published
from tests.benchmarks.paper.cases import GENE, TRUTH, seed_of, stated
from tests.benchmarks.paper.fitting import THIN, attempt, errors_of, fit_serially
from tests.benchmarks.paper.part import Part
from tests.benchmarks.paper.showing import beside, interval, mean, solved, table

STEP_CONSTANT, DRAWS = 45, 100


def measure(replication, intervals, tolerance):
    problem, began = stated(GENE, intervals), time.process_time()
    two_stage = attempt(GENE, problem, "ld-lna", STEP_CONSTANT, replication, tolerance=tolerance)
    two_stage["seconds"] = time.process_time() - began
    results = {"two-stage": two_stage, "ula": {"solved": False}}
    if two_stage["solved"]:
        # The budget is counted in gradients, which repeats where seconds would not. The Hessian counts as
        # one for each parameter.
        warmup = max(two_stage["iterations"] + len(TRUTH[GENE]) - DRAWS * THIN, 0)
        began = time.process_time()
        results["ula"] = attempt(GENE, problem, "ula", STEP_CONSTANT, replication, warmup=warmup)
        results["ula"]["seconds"] = time.process_time() - began
    if replication == 0:
        began = time.process_time()
        fit = fit_serially(problem, "auto", seed_of(GENE, "auto"), draws=250)
        results["auto"] = {
            **errors_of(fit, GENE),
            "passed": fit.passed,
            "seconds": time.process_time() - began,
        }
    return results


def report(results, folder):
    (runs,) = results.values()
    two_stage, ula = (solved([run[key] for run in runs]) for key in ("two-stage", "ula"))
    auto = [runs[0]["auto"]]
    rows = [
        [
            f"RMSE of `{name}`",
            beside(interval(two_stage, name), a),
            beside(interval(ula, name), b),
            mean(auto, name),
        ]
        for name, a, b in zip(TRUTH[GENE], published.GENE_TWO_STAGE, published.GENE_ULA, strict=True)
    ]
    seconds = [beside(mean(each, "seconds"), published.GENE_SECONDS) for each in (two_stage, ula)]
    rows += [
        ["Solved", len(two_stage), len(ula), ""],
        ["Passed its diagnostics", *(sum(run["passed"] for run in each) for each in (two_stage, ula, auto))],
        ["Iterations", interval(two_stage, "iterations"), "", ""],
        ["λmax", beside(mean(two_stage, "lambda_max"), published.GENE_LAMBDA_MAX), "", ""],
        ["Seconds", *seconds, mean(auto, "seconds")],
    ]
    return table(["", "Two-stage", "ULA", "`auto`, run once"], rows)


BUDGET = Part(
    "gene",
    "Gene network: two stages against ULA on equal budgets",
    measure,
    report,
    cells=((100, 1e-6),),
    replications=100,
    quick_cells=((10, 1e-4),),
    quick_replications=1,
)
