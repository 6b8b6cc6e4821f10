"""The filter's estimates of measured and hidden species, against the path that made the data."""

import numpy as np

from tests.benchmarks.paper.cases import ENZYME, ENZYME_SIZES, GENE, data, seed_of, stated, true_path
from tests.benchmarks.paper.fitting import fit_serially
from tests.benchmarks.paper.part import Part
from tests.benchmarks.paper.showing import BLACK, BLUE, ORANGE, number, panels, save, table

SPECIES = {ENZYME: ("Enzyme", "Substrate", "Complex", "Product"), GENE: ("Gene", "RNA", "P", "P2")}


def measure(replication, network, intervals, draws):
    fit = fit_serially(stated(network, intervals), "ld-lna", seed_of(network, "states", replication))
    times = true_path(network).index.to_numpy()
    states = fit.states(times, kind="filtered", quantiles=(0.025, 0.975), draws=draws)
    bands = states.sel(statistic=["q02.5", "mean", "q97.5"]).transpose("statistic", "time")
    return {name: bands[name].to_numpy().tolist() for name in SPECIES[network]}


def report(results, folder):
    pictures, rows = [], []
    for network, species in SPECIES.items():
        runs = {intervals: run for (name, intervals, _), (run, *_) in results.items() if name == network}
        path = true_path(network)
        figure, grid = panels(len(runs), len(species), sharex=True, sharey="col")
        for row, (intervals, run) in zip(grid, runs.items(), strict=True):
            measured, scores = data(network, intervals), []
            for axes, name in zip(row, species, strict=True):
                _draw(axes, path[name], run[name], measured)
                scores.append(_score(path[name], run[name]))
            row[0].set_ylabel(f"H = {intervals}")
            rows.append([network, intervals, *scores])
        for top, bottom, name in zip(grid[0], grid[-1], species, strict=True):
            top.set_title(name if name in measured else f"{name} (hidden)")
            bottom.set_xlabel("Time")
        pictures.append(save(figure, folder, network, f"Inferred and true paths: {network}"))
    return "\n\n".join([*pictures, table(["Network", "H", "Species 1", "2", "3", "4"], rows)])


def _draw(axes, truth, band, measured):
    low, centre, high = band
    axes.fill_between(truth.index, low, high, color=BLUE, alpha=0.2, linewidth=0, label="95% band")
    axes.plot(truth.index, truth, color=ORANGE, linewidth=1, label="True path")
    axes.plot(truth.index, centre, color=BLUE, linewidth=1, label="Filtered mean")
    points = (measured["time"], measured[truth.name]) if truth.name in measured else ([], [])
    axes.plot(*points, ".", color=BLACK, markersize=4 if len(measured) < 50 else 2, label="Data")


def _score(truth, band):
    low, centre, high = np.array(band)
    # At an exact observation the band has no width, but for rounding.
    inside = np.mean((low - 1e-6 <= truth) & (truth <= high + 1e-6))
    return f"{truth.name}: {number(np.sqrt(np.mean((centre - truth) ** 2)), 2)}, {inside:.0%}"


TRAJECTORIES = Part(
    "trajectories",
    "Inferred trajectories",
    measure,
    report,
    cells=(*((ENZYME, intervals, 1000) for intervals in ENZYME_SIZES), (GENE, 100, 1000)),
    replications=1,
    quick_cells=((ENZYME, 16, 20), (GENE, 100, 20)),
    quick_replications=1,
)
