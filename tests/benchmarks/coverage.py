"""How often 90% bands hold the truth, over data sets simulated exactly from the prior.

    python -m tests.benchmarks.coverage [DATA_SETS]

Cells grow on a substrate that is never measured, and get a bolus of it at 6 h and again at 12 h. Each data
set has its own true parameters, and is fitted to noisy cell counts up to 10 h. The truth comes from
Gillespie's method, written out here so that it shares nothing with raptor.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import raptor

SAMPLES = (2, 4, 6, 8, 10)
BOLUSES, BOLUS = (6, 12), 150
SATURATION, DEATH, NOISE = 200, 0.05, 0.05
GROWTH_PRIOR, LOSS_PRIOR = (np.log(0.3), 0.2), (np.log(0.04), 0.4)
HIDDEN_AT, FORECAST_AT = 7, 15


def problem_of(counts):
    net = raptor.Network("culture")
    net.species(Cells=100, Substrate=600)
    net.parameters(growth=0.3, loss=0.04)
    net.reaction("Substrate -> Cells", rate=f"growth * Cells * Substrate / ({SATURATION} + Substrate)")
    net.reaction("Substrate ->", k="loss")
    net.reaction("Cells ->", k=DEATH)
    return raptor.Problem(
        net,
        pd.DataFrame({"time": SAMPLES, "Count": counts}),
        parameters={"growth": f"lognormal({GROWTH_PRIOR[0]}, {GROWTH_PRIOR[1]})"}
        | {"loss": f"lognormal({LOSS_PRIOR[0]}, {LOSS_PRIOR[1]})"},
        observables={"Count": {"formula": "Cells", "sd": NOISE, "scale": "log"}},
        actions=[{"time": list(BOLUSES), "set": {"Substrate": f"Substrate + {BOLUS}"}}],
    )


def true_path(rng):
    """The cells and the substrate at each whole hour, before that hour's bolus."""
    growth, loss = rng.lognormal(*GROWTH_PRIOR), rng.lognormal(*LOSS_PRIOR)
    cells, substrate, path = 100, 600, {}
    for hour in range(1, FORECAST_AT + 1):
        clock = 0.0
        while True:
            born, lost = growth * cells * substrate / (SATURATION + substrate), loss * substrate
            total = born + lost + DEATH * cells
            clock += rng.exponential(1 / total)
            if clock > 1:
                break
            choice = total * rng.random()
            cells += 1 if choice < born else 0 if choice < born + lost else -1
            substrate -= 1 if choice < born + lost else 0
        path[hour] = cells, substrate
        substrate += BOLUS * (hour in BOLUSES)
    return path


def one_data_set(seed):
    """Whether each band holds the truth."""
    rng = np.random.default_rng(seed)
    path = true_path(rng)
    counts = {hour: cells * rng.lognormal(0, NOISE) for hour, (cells, _) in path.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", raptor.RaptorWarning)
        problem = problem_of([counts[hour] for hour in SAMPLES])
        fit = raptor.fit(problem, draws=250, seed=seed, workers=1, progress=False)
    hidden = fit.states([HIDDEN_AT], quantiles=(0.05, 0.95))["Substrate"].sel(statistic=["q05", "q95"])
    future = fit.predict([FORECAST_AT], noise=True, seed=seed).quantile([0.05, 0.95], "draw")
    bands = {
        "unmeasured substrate, smoothed": (hidden, path[HIDDEN_AT][1]),
        "forecast of the cells": (future["Cells"], path[FORECAST_AT][0]),
        "forecast of the substrate": (future["Substrate"], path[FORECAST_AT][1]),
        "forecast of the next count": (future["Count"], counts[FORECAST_AT]),
    }
    return {name: bool(band[0, 0] <= truth <= band[1, 0]) for name, (band, truth) in bands.items()}


def coverage(data_sets):
    return pd.DataFrame(map(one_data_set, range(data_sets))).mean()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print(f"{count} data sets; a standard error is {100 * np.sqrt(0.09 / count):.1f} points")
    for label, share in coverage(count).items():
        print(f"{label}: {share:.1%}")
