"""Runs the PEtab test suite and the PEtab benchmark problems, which are read in place."""

import csv
import math
import warnings
from dataclasses import replace

import numpy as np
import yaml

import raptor
from raptor.plugin import number

BENCHMARK_TOLERANCE = 1e-3  # relative and absolute, as the reference values were made with
GRADIENT_TOLERANCE = 1e-3
TABLE_TOLERANCE = 1e-2  # the simulated tables come from several tools, some with loose tolerances


def read_table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def judge(check, *arguments):
    """The outcome and detail of a check, which returns whether it agrees and what it found."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", raptor.RaptorWarning)
            agrees, detail = check(*arguments)
    except raptor.UnsupportedError as error:
        return "refused", str(error)
    except Exception as error:  # A crash is an outcome to report, and the other cases still run.
        return "wrong", f"{type(error).__name__}: {error}"
    return "passed" if agrees else "wrong", detail


def run_suite(shared, only=None, backend=None):
    root = shared / "outside" / "petab-suite"
    for row in read_table(root / "index.tsv"):
        case = f"{row['version']}/{row['case']}"
        if only is None or case in only:
            yield case, *judge(check_case, root / case, row["case"], backend)


def check_case(folder, case, backend):
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text())
    problem = raptor.load(folder / f"_{case}.yaml")
    found = problem.log_likelihood(backend=backend)
    agrees = abs(found - solution["llh"]) <= solution["tol_llh"]
    detail = f"log-likelihood {found:.6f}, expected {solution['llh']:.6f}"
    if "log_prior" in solution:
        found, expected = natural_log_prior(problem.prior), sum(solution["log_prior"].values())
        agrees &= abs(found - expected) <= 1e-9
        detail += f"; log-prior {found:.6f}, expected {expected:.6f}"
    return agrees, detail


def natural_log_prior(prior):
    """At the nominal values. One on a bound counts as the limit from inside."""
    import casadi

    u = casadi.SX.sym("u", len(prior.names))
    natural, log_density = prior.symbolic(u)
    slopes = casadi.diag(casadi.jacobian(natural, u))
    function = casadi.Function("f", [u], [log_density - casadi.sum1(casadi.log(casadi.fabs(slopes)))])
    return float(function(prior.from_natural(prior.nominal)))


def run_benchmarks(shared, only=None, backend=None):
    root = shared / "outside" / "petab-benchmarks"
    for row in read_table(root / "index.tsv"):
        if only is None or row["problem"] in only:
            yield row["problem"], *judge(check_benchmark, root / row["problem"], row, backend)


def check_benchmark(folder, row, backend):
    problem = raptor.load(folder / row["yaml"])
    found = problem.log_likelihood(backend=backend)
    if row["ref_llh"]:
        expected = float(row["ref_llh"])
        error = gradient_error(problem.target(backend))
        agrees = abs(found - expected) <= BENCHMARK_TOLERANCE * (1 + abs(expected))
        detail = f"log-likelihood {found:.4f}, expected {expected:.4f}; gradient off by {error:.1e}"
        return agrees and error <= GRADIENT_TOLERANCE, detail
    if row["simulated_table"] != "1":
        return math.isfinite(found), f"log-likelihood {found:.4f}; there is no reference, so only finite"
    error = table_error(folder, row, backend)
    return error <= TABLE_TOLERANCE, f"log-likelihood {found:.4f}; off the simulated table by {error:.1e}"


def gradient_error(target):
    """The worst relative error along three directions, each at the best of several finite-difference steps.

    The point is beside the nominal one, which is an optimum, where the gradient would say little.
    """
    rng = np.random.default_rng(1)
    nominal, away = target.unconstrain({}), rng.normal(size=len(target.names))
    for distance in (0.02, -0.02):  # An optimum may lie right beside values at which the model blows up.
        u = nominal + distance * away
        value, gradient = target.value_and_grad(u)
        if math.isfinite(value):
            break
    else:
        raise AssertionError(target.failure(u))
    errors = []
    for direction in rng.normal(size=(3, len(u))):
        direction /= np.linalg.norm(direction)
        size = np.linalg.norm(gradient * direction)  # what the slope would be if no terms cancelled
        best = math.inf
        for step in (1e-3, 1e-4, 1e-2, 1e-5):
            slope = (target.value(u + step * direction) - target.value(u - step * direction)) / (2 * step)
            best = min(best, abs(slope - gradient @ direction) / max(size, abs(slope)))
            if best <= GRADIENT_TOLERANCE:
                break
        errors.append(best)
    return max(errors)


def table_error(folder, row, backend):
    """The root of the summed squares by which the model misses the simulated table, in units of each
    observable's largest value. So no single row can be off by more.

    The table takes the place of the data, under unit noise: the log-likelihood then holds that sum.
    """
    import pandas as pd

    (path,) = folder.glob("simul*.tsv")
    table = pd.read_csv(path, sep="\t").rename(columns={"simulation": "measurement"})
    sizes = table.groupby("observableId")["measurement"].agg(lambda values: values.abs().max() or 1.0)
    index = yaml.safe_load((folder / row["yaml"]).read_text())["problems"][0]
    measured = pd.concat([pd.read_csv(folder / name, sep="\t") for name in index["measurement_files"]])
    problem = raptor.load(folder / row["yaml"], data=with_overrides(table, measured))
    observables = {
        name: replace(each, sd=number(sizes[name.split("[")[0]]), scale="linear", distribution="normal")
        for name, each in problem.observables.items()
    }
    perfect = -np.log(math.sqrt(2 * math.pi) * sizes[table["observableId"]]).sum()
    found = problem.replace(observables=observables).log_likelihood(backend=backend)
    return math.sqrt(2 * abs(perfect - found))


def with_overrides(table, measured):
    """Some simulated tables leave out the overrides; they then list the measurements' rows in order."""
    table = table.copy()
    if table["observableId"].tolist() == measured["observableId"].tolist():
        for column in {"observableParameters", "noiseParameters"} & set(measured):
            table[column] = measured[column].to_numpy()
    return table
