"""Lotka-Volterra with dense data: convergence, the posteriors, and the diffusion approximation."""

from itertools import product

import numpy as np

import raptor
from tests.benchmarks.paper import published
from tests.benchmarks.paper.cases import LOTKA_VOLTERRA, TRUTH, on_log_scale, ready, seed_of
from tests.benchmarks.paper.fitting import attempt, draws_of, fixed_step_fit
from tests.benchmarks.paper.part import Part
from tests.benchmarks.paper.showing import (
    BLACK,
    BLUE,
    ORANGE,
    beside,
    interval,
    mean,
    median,
    number,
    panels,
    save,
    solved,
    table,
)

SIZES, STEP_CONSTANT, TOLERANCE = (10, 20, 30, 40, 50), 0.1, 1e-6
PATH_TIMES = np.arange(0, 17, 2.0)  # About one cycle, at times that every step size lands on.


def measure_convergence(replication, intervals):
    problem = on_log_scale(LOTKA_VOLTERRA, intervals)
    return attempt(LOTKA_VOLTERRA, problem, "ld-lna", STEP_CONSTANT, replication, tolerance=TOLERANCE)


def report_convergence(results, folder):
    rows = []
    for (intervals,), runs in results.items():
        good = solved(runs)
        ours = mean(good, "lambda_max"), interval(good, "iterations")
        compared = map(beside, ours, published.LOTKA_VOLTERRA[intervals])
        rows.append([intervals, len(good), *compared, median(good, "iterations"), median(good, "seconds")])
    return table(["H", "Solved", "λmax", "Iterations", "Median iterations", "Seconds"], rows)


def measure_violins(replication, intervals):
    problem, logarithms = on_log_scale(LOTKA_VOLTERRA, intervals), {}
    for sampler, options in {"ula": {"warmup": 10_000}, "ld-lna": {"tolerance": TOLERANCE}}.items():
        fit = fixed_step_fit(LOTKA_VOLTERRA, problem, sampler, STEP_CONSTANT, replication, 1000, **options)
        logarithms[sampler] = {name: np.log(draws).tolist() for name, draws in draws_of(fit).items()}
    return logarithms


def report_violins(results, folder):
    truth, sizes = TRUTH[LOTKA_VOLTERRA], [intervals for (intervals,) in results]
    runs = [run for (run, *_) in results.values()]
    figure, grid = panels(1, len(truth))
    figure.set_figheight(3.4)
    sides = {"ula": ("low", ORANGE, "ULA"), "ld-lna": ("high", BLUE, "Two-stage")}
    for axes, name in zip(grid.flat, truth, strict=True):
        for sampler, (side, colour, label) in sides.items():
            samples = [run[sampler][name] for run in runs]
            bodies = axes.violinplot(samples, sizes, widths=9, side=side, showextrema=False)["bodies"]
            for body in bodies:
                body.set(color=colour, alpha=0.8)
            bodies[0].set_label(label)
        axes.axhline(np.log(truth[name]), color=BLACK, linestyle="--", linewidth=1, label="Truth")
        axes.set(xlabel="H", xticks=sizes, title=f"log {name}")
    rows = [
        [size, label, *(f"{np.mean(draws):.2f} ({np.std(draws):.2f})" for draws in run[sampler].values())]
        for size, run in zip(sizes, runs, strict=True)
        for sampler, (*_, label) in sides.items()
    ]
    rows.append(["", "Truth", *(f"{np.log(value):.2f}" for value in truth.values())])
    header = ["H", "Algorithm", *(f"log `{name}`: mean (sd)" for name in truth)]
    picture = save(figure, folder, "violins", "Posteriors of three log rates from ULA and two stages")
    return f"{picture}\n\n{table(header, rows)}"


def measure_paths(replication, step, runs):
    """The prey by Euler-Maruyama steps; or exactly, for a step of 0."""
    options = {"method": "cle", "step_size": step} if step else {"method": "ssa"}
    times = np.linspace(0, PATH_TIMES[-1], round(PATH_TIMES[-1] / (step or 0.1)) + 1)
    seed = seed_of("paths", step, replication)
    paths = raptor.simulate(ready(LOTKA_VOLTERRA).model, times, runs=runs, seed=seed, workers=1, **options)
    prey = paths["Prey"].transpose("run", "time")
    compared = prey.sel(time=PATH_TIMES, method="nearest").to_numpy()
    return {
        "times": times.tolist(),
        "first": prey[0].to_numpy().tolist(),
        "mean of 100": prey[:100].mean("run").to_numpy().tolist(),
        "mean": prey.mean("run").to_numpy().tolist(),
        # Long steps make a few paths explode, which spoils a mean but not quartiles.
        "quartiles": np.quantile(compared, [0.25, 0.5, 0.75], axis=0).tolist(),
        "negative": float((prey < 0).any("time").mean()),
    }


def report_paths(results, folder):
    by_step = {step: run for (step, _), (run, *_) in results.items()}
    exact = by_step.pop(0)
    figure, grid = panels(1, len(by_step), sharey=True)
    rows = []
    for axes, (step, run) in zip(grid.flat, by_step.items(), strict=True):
        axes.plot(exact["times"], exact["first"], color=ORANGE, linewidth=1, label="One exact path")
        axes.plot(exact["times"], exact["mean"], "--", color=BLACK, linewidth=1, label="Mean of exact paths")
        axes.plot(run["times"], run["mean of 100"], color=BLUE, label="Mean of 100 diffusion paths")
        axes.set(title=f"Δt = {step}", xlabel="Time", ylim=(-100, 600))
        gap = np.abs(np.subtract(run["quartiles"], exact["quartiles"]))[:, 1:].mean()
        rows.append([step, number(gap), f"{run['negative']:.1%}"])
    grid[0, 0].set_ylabel("Prey")
    picture = save(figure, folder, "paths", "Exact paths of the prey, and diffusion paths at four step sizes")
    return (
        f"{picture}\n\n{table(['Δt', 'Mean gap between quartiles, in prey', 'Paths that go negative'], rows)}"
    )


CONVERGENCE = Part(
    "lotka-volterra",
    "Lotka-Volterra: λmax and iterations",
    measure_convergence,
    report_convergence,
    cells=tuple(product(SIZES)),
    replications=1000,
    quick_cells=((10,), (50,)),
)
VIOLINS = Part(
    "violins",
    "Lotka-Volterra: the posteriors",
    measure_violins,
    report_violins,
    cells=tuple(product(SIZES)),
    replications=1,
    quick_cells=((50,),),
    quick_replications=1,
)
PATHS = Part(
    "paths",
    "Lotka-Volterra: exact against diffusion paths",
    measure_paths,
    report_paths,
    cells=tuple(product((0, 2, 1, 0.5, 0.1), (10_000,))),
    replications=1,
    quick_cells=tuple(product((0, 2, 1, 0.5, 0.1), (500,))),
    quick_replications=1,
)
