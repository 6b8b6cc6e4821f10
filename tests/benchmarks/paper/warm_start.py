"""MALA on the enzyme problem, started from LD-LNA's Gaussian or from the prior."""

from itertools import product

import numpy as np

from tests.benchmarks.paper.cases import ENZYME, seed_of, stated
from tests.benchmarks.paper.fitting import draws_of, fit_serially, paper_step
from tests.benchmarks.paper.part import Part
from tests.benchmarks.paper.quadrature import even_levels, exact_quantiles
from tests.benchmarks.paper.showing import BLACK, BLUE, ORANGE, panels, save, table

INTERVALS, STEP_CONSTANT = 16, 0.5
STEPS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


def measure(replication, start):
    fit = fit_serially(
        stated(ENZYME, INTERVALS),
        "mala",
        seed_of("mala", replication),
        chains=1,
        draws=STEPS[-1],
        warmup=0,
        step_size=paper_step(ENZYME, STEP_CONSTANT),
        warm_start=start == "warm",
    )
    return {name: draws[np.subtract(STEPS, 1)].tolist() for name, draws in draws_of(fit).items()}


def report(results, folder):
    exact = exact_quantiles(stated(ENZYME, INTERVALS), even_levels(1000))
    figure, grid = panels(1, len(exact))
    shown, rows = [STEPS.index(step) for step in (1, 10, 100, 200, 500, 1000)], []
    for axes, (name, reference) in zip(grid.flat, exact.items(), strict=True):
        low, high = np.quantile(reference, [0.05, 0.95])
        for ((start,), chains), colour in zip(results.items(), (BLUE, ORANGE), strict=True):
            positions = np.array([chain[name] for chain in chains])
            band = np.quantile(positions, [0.05, 0.95], axis=0)
            axes.fill_between(
                STEPS, *band, color=colour, alpha=0.4, linewidth=0, label=f"90% of {start} chains"
            )
            inside = ((low <= positions) & (positions <= high)).mean(axis=0)
            rows.append([f"`{name}`", start, *(f"{share:.0%}" for share in inside[shown])])
        axes.hlines([low, high], 1, STEPS[-1], BLACK, "--", linewidth=1, label="90% of the posterior")
        axes.set(xscale="log", yscale="log", xlabel="Steps", title=name)
    picture = save(figure, folder, "warm-start", "Where warm and cold MALA chains are after each step")
    return f"{picture}\n\n{table(['Parameter', 'Start', *(f'Step {STEPS[index]}' for index in shown)], rows)}"


WARM_START = Part(
    "mala",
    "MALA from a warm and a cold start",
    measure,
    report,
    cells=tuple(product(("warm", "cold"))),
    replications=100,
    quick_cells=tuple(product(("warm", "cold"))),
    quick_replications=5,
)
