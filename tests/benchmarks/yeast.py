"""Fits four real fed-batch runs of baker's yeast and forecasts the fifth, for each choice of the fifth.

    python -m tests.benchmarks.yeast FOLDER [LIKELIHOOD...]

FOLDER holds metadata.xlsx and the runs F4 to F8 from Paul Senck's biomoni (github.com/PSenck/biomoni), as the
laboratory saved them. They are read in place. Units are taken to be g, L and h.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import raptor

RUNS = ("F4", "F5", "F6", "F7", "F8")
COLUMNS = {"Biomass": "cX", "Glucose": "cS", "Ethanol": "cE"}
ERRORS = {"Biomass": "weighing_cv", "Glucose": "assay_cv", "Ethanol": "assay_cv"}
KNOWN_UNTIL = 4.0  # h; the second forecast has seen the fifth run's samples up to here


def network():
    """Glucose is respired up to a capacity, and the overflow fermented. Spare capacity respires ethanol.

    Uptake saturates in the substrate per biomass (Contois kinetics).
    """
    net = raptor.Network("yeast")
    net.compartments(V=0.5)
    net.species(Biomass=1.5, Glucose=2.0, Ethanol=0.0, concentration=True)
    net.parameters(feed_rate=0.0, feed_glucose=200.0, K_glucose=0.06, K_ethanol=0.05)
    net.parameters(q_max=1.5, q_respired=0.3, q_ethanol=0.2)
    net.parameters(Y_respired=0.5, Y_fermented=0.05, Y_ethanol=0.7, ethanol_yield=0.45)
    net.assignment_rules(
        uptake="q_max * Glucose / (K_glucose * Biomass + abs(Glucose))",
        respired="uptake / sqrt(sqrt(1 + (uptake / q_respired)^4))",  # a smooth minimum
        spare="1 - respired / q_respired",
        cells="Biomass * V",
    )
    net.rate_rules(V="feed_rate")
    net.reaction("-> Glucose", rate="feed_rate * feed_glucose", id="feed", flow=True)
    net.reaction("Glucose -> (Y_respired) Biomass", rate="respired * cells", id="respiration")
    net.reaction(
        "Glucose -> (Y_fermented) Biomass + (ethanol_yield) Ethanol",
        rate="(uptake - respired) * cells",
        id="fermentation",
    )
    net.reaction(
        "Ethanol -> (Y_ethanol) Biomass",
        rate="q_ethanol * spare * Ethanol / (K_ethanol * Biomass + abs(Ethanol)) * cells",
        id="reuptake",
    )
    return net


def settings_of(run, likelihood):
    """The keys for one run, from its row of the metadata. Under "ode" the start is taken as exact."""
    spread = 0.15 if likelihood == "lna" else 0
    return {
        "parameters": {"feed_glucose": run["csf"]},
        "initial": {
            "V": run["V0"],
            "Biomass": {"mean": run["cX0"], "sd": spread * run["cX0"]},
            "Glucose": {"mean": run["cS0"], "sd": spread * run["cS0"]},
        },
        "inputs": {"feed_rate": {"time": [run["feed_on"]], "value": [run["feed_rate"]]}},
    }


def problem_of(folder, metadata, runs, likelihood):
    parameters = {
        "q_max": "lognormal(log(1.5), 0.5)",
        "q_respired": "lognormal(log(0.3), 0.5)",
        "q_ethanol": "lognormal(log(0.2), 0.7)",
        "Y_respired": "beta(5, 5)",
        "Y_fermented": "beta(2, 15)",
        "ethanol_yield": "beta(9, 11)",
        "weighing_cv": "lognormal(log(0.05), 0.5)",
        "assay_cv": "lognormal(log(0.05), 0.5)",
    }
    noisy = list(COLUMNS) if likelihood == "lna" else []
    return raptor.Problem(
        network(),
        [{"file": folder / run / "offline.csv", "batch": run} for run in runs],
        likelihood=likelihood,
        system_size=1e12,  # Counting noise is nil in grams.
        columns={"time": "t", **COLUMNS},
        parameters=parameters | ({"noise": "lognormal(log(0.05), 0.5)"} if noisy else {}),
        process_noise={name: f"noise * {name}" for name in noisy},
        observables={name: {"sd": f"sqrt(0.15^2 + ({cv} * {name})^2)"} for name, cv in ERRORS.items()},
        batches={run: settings_of(metadata.loc[run], likelihood) for run in runs},
    )


def scored(paths, samples):
    """A row for each measured value: the error of the forecast's median, and its 90% band."""
    rows = []
    for name, column in COLUMNS.items():
        low, median, high = paths[name].quantile([0.05, 0.5, 0.95], "draw").values
        value = samples[column].to_numpy()
        scores = {"error": median - value, "covered": (low <= value) & (value <= high), "width": high - low}
        rows.append(pd.DataFrame({"quantity": name, **scores})[np.isfinite(value)])
    return pd.concat(rows)


def fold(folder, metadata, fifth, likelihood):
    started = time.process_time()
    problem = problem_of(folder, metadata, [run for run in RUNS if run != fifth], likelihood)
    fit = raptor.fit(problem, draws=250, start={}, starts=2, seed=1, workers=1, progress=False)
    samples = pd.read_csv(folder / fifth / "offline.csv", sep=";")
    settings = settings_of(metadata.loc[fifth], likelihood)
    unseen = fit.predict(samples["t"], new_batch=True, noise=True, seed=1, **settings)

    early, late = samples[samples["t"] <= KNOWN_UNTIL], samples[samples["t"] > KNOWN_UNTIL]
    updated = fit.update(early, batch=fifth, seed=1, workers=1, progress=False, **settings)
    running = updated.predict(late["t"], batch=fifth, noise=True, seed=1)
    verdicts = [(each.details["method"], each.passed) for each in (fit, updated)]
    print(
        f"{likelihood}, without {fifth}: {verdicts}, {time.process_time() - started:.0f} s", file=sys.stderr
    )
    for finding in fit.checks():
        print(f"  {finding.message}", file=sys.stderr)
    parts = {"from the start": scored(unseen, samples), f"from {KNOWN_UNTIL:g} h": scored(running, late)}
    return pd.concat(
        part.assign(likelihood=likelihood, forecast=name, run=fifth) for name, part in parts.items()
    )


def summary(scores, by):
    return scores.groupby(by, sort=False).agg(
        values=("error", "size"),
        rmse=("error", lambda errors: np.sqrt(np.mean(errors**2))),
        coverage=("covered", "mean"),
        width=("width", "mean"),
    )


def main(folder, likelihoods):
    metadata = pd.read_excel(folder / "metadata.xlsx", index_col="Experiment")
    scores = pd.concat(fold(folder, metadata, fifth, each) for each in likelihoods for fifth in RUNS)
    for last in ("quantity", "run"):
        print(summary(scores, ["likelihood", "forecast", last]).round(2).to_string(), end="\n\n")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:] or ["lna", "ode"])
