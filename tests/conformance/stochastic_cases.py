"""The stochastic cases of the SBML Test Suite: exact means and sds, for simulated ones to meet."""

import ast
import csv
import math

import numpy as np

import raptor

RUNS = 10_000
# A correct simulator leaves the ranges now and then, and at many times together since a path's times are
# correlated. A miss counts only if fresh runs repeat it at the same time, which a real bias does.
SEEDS = (1, 2)


def run(shared, only=None):
    """Yield (case, outcome, detail) for each case; `only` holds case numbers, such as "00001"."""
    folder = shared / "outside" / "sbml-stochastic"
    with (folder / "index.tsv").open(newline="") as index:
        rows = [row for row in csv.DictReader(index, delimiter="\t") if only is None or row["case"] in only]
    for row in rows:
        yield row["case"], *judge(folder / row["case"] / row["sbml"])


def judge(path, parameters=None):
    try:
        model = raptor.load_model(path)
        first, second = (misses(model, path, seed, parameters) for seed in SEEDS)
    except raptor.UnsupportedError as error:
        return "refused", str(error)
    except Exception as error:  # a crash is a result too
        return "wrong", f"{type(error).__name__}: {error}"
    if repeated := sorted(first & second):
        return "wrong", f"{len(repeated)} points miss with both seeds, such as {repeated[0]}"
    return "passed", f"{len(first)} and {len(second)} points out of range by chance"


def misses(model, path, seed, parameters):
    """The (column, time) of each mean and sd that is out of its range."""
    case = path.parent.name
    lines = (path.parent / f"{case}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    with (path.parent / f"{case}-results.csv").open(newline="") as results:
        header, *rows = (row for row in csv.reader(results) if row)
    wanted = dict(zip((name.strip() for name in header), np.array(rows, dtype=float).T, strict=True))
    times = wanted[header[0]]
    units = "concentration" if settings["concentration"] else "amount"
    paths = raptor.simulate(
        model, times, method="ssa", runs=RUNS, seed=seed, units=units, parameters=parameters
    )

    found = set()
    for name in settings["variables"].replace(",", " ").split():
        values, mean, sd = paths[name].values, wanted[f"{name}-mean"], wanted[f"{name}-sd"]
        is_exact = (values == mean).all(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = {
                "mean": math.sqrt(RUNS) * (values.mean(axis=0) - mean) / sd,
                "sd": math.sqrt(RUNS / 2) * (values.var(axis=0, ddof=1) / sd**2 - 1),
            }
        for kind, score in scores.items():
            low, high = ast.literal_eval(settings[f"{kind}Range"])
            inside = np.where(sd == 0, is_exact, (low < score) & (score < high))
            found |= {(f"{name}-{kind}", time) for time in times[~inside].tolist()}
    return found
