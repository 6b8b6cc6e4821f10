"""Times exact simulation beside rebop, and ABC-SMC with the paper's enzyme settings."""

import argparse
import os
import platform
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.resources import files
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

import raptor

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
POINTS = 10
#: The paper's thresholds and seconds, by the number of sampling intervals.
PAPER = {4: (80, 1203), 8: (100, 2669), 16: (120, 5637)}


class Case(NamedTuple):
    """Mass-action reactions, as (constant, reactants, products). Paths are long, so events dominate."""

    reactions: list
    start: dict
    end: float
    runs: int


def ring(size):
    reactions = [(1.0, [f"X{i}"], [f"X{(i + 1) % size}"]) for i in range(size)]
    reactions += [
        (1e-3, [f"X{i}", f"X{(i + 7) % size}"], [f"X{(i + 3) % size}", f"X{(i + 4) % size}"])
        for i in range(size)
    ]
    return Case(reactions, {f"X{i}": 1000 for i in range(size)}, 50 / size, 40)


CASES = {
    "birth and death": Case([(1e4, [], ["X"]), (1.0, ["X"], [])], {"X": 0}, 50, 40),
    "enzyme": Case(
        [(1e-7, ["E", "S"], ["C"]), (0.005, ["C"], ["E", "S"]), (0.01, ["C"], ["E", "P"])],
        {"E": 500_000, "S": 400_000, "C": 600_000, "P": 0},
        80,
        40,
    ),
    "gene network": Case(
        [
            (1e-4, ["G", "P2"], ["B"]),
            (0.7, ["B"], ["G", "P2"]),
            (0.35, ["G"], ["G", "R"]),
            (0.2, ["R"], ["R", "P"]),
            (1e-4, ["P", "P"], ["P2"]),
            (0.9, ["P2"], ["P", "P"]),
            (0.3, ["R"], []),
            (0.1, ["P"], []),
        ],
        {"G": 5000, "B": 5000, "R": 8000, "P": 8000, "P2": 8000},
        40,
        30,
    ),
    "ring of 10": ring(10),
    "ring of 50": ring(50),
}


def our_model(case):
    net = raptor.Network("benchmark")
    net.species(**case.start)
    for constant, reactants, products in case.reactions:
        factors = [f"({name} - {reactants[:place].count(name)})" for place, name in enumerate(reactants)]
        rate = " * ".join([repr(constant), *factors]).replace(" - 0)", ")")
        net.reaction(f"{' + '.join(reactants)} -> {' + '.join(products)}", rate=rate)
    return net.model()


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - began, result


def rebop_paths(case, seeds, sparse=False):
    """The last counts of each run, from the compiled class, since its wrapper spends time in xarray."""
    import rebop

    system = rebop.Gillespie()
    for reaction in case.reactions:
        system.add_reaction(*reaction)
    system.gillespie.set_init(case.start)
    runs = [
        system.gillespie.run(case.end, POINTS, params={}, seed=seed, sparse=sparse, var_names=None)
        for seed in seeds
    ]
    return np.array([[counts[name][-1] for name in case.start] for _, counts in runs])


def compare(name, case, repeats, pool):
    model, times = our_model(case), np.linspace(0, case.end, POINTS + 1)

    def ours(runs, workers, grid=times):
        return raptor.simulate(model, grid, method="ssa", runs=runs, seed=1, workers=workers, progress=False)

    def least(function, *arguments):
        seconds, results = zip(*(timed(function, *arguments) for _ in range(repeats)), strict=True)
        return min(seconds), results[0]

    def rebop_on_all_cores():
        return list(
            pool.map(
                partial(rebop_paths, case, sparse=sparse), [range(i, case.runs, CORES) for i in range(CORES)]
            )
        )

    set_up, _ = timed(ours, 1, 1, times * 1e-9)
    again, _ = least(ours, 1, 1, times * 1e-9)  # Every call pays this, so it is not counted as simulation.
    one, paths = least(ours, case.runs, 1)
    every, _ = least(ours, case.runs, CORES)
    sparse = min((False, True), key=lambda choice: least(rebop_paths, case, [0], choice)[0])
    their_one, theirs = least(rebop_paths, case, range(case.runs), sparse)
    their_every, _ = least(rebop_on_all_cores)

    mine = np.column_stack([paths[species][:, -1] for species in case.start])
    errors = np.sqrt((mine.var(axis=0, ddof=1) + theirs.var(axis=0, ddof=1)) / case.runs)
    gap = np.sqrt(np.mean(((mine.mean(axis=0) - theirs.mean(axis=0)) / errors) ** 2))
    cells = [f"{set_up:.2f}"]
    for seconds, their_seconds in ((one - again, their_one), (every - again, their_every)):
        cells += [f"{seconds:.2f}", f"{their_seconds:.2f}", f"{their_seconds / seconds:.1f}x"]
    print(f"| {name} | {len(case.reactions)} | {' | '.join(cells)} | {gap:.1f} |", flush=True)


def abc_smc(intervals, budget):
    """Data are simulated anew, as the paper's are not published."""
    path = files("raptor_models") / "enzyme" / "problem.toml"
    truth = {"k_cat": 0.01, "noise_var": 4.0}
    data = raptor.synthesize(
        raptor.load(path), seed=1, parameters=truth, times=np.linspace(0, 80, intervals + 1)
    )
    first, published = PAPER[intervals]
    options = {"thresholds": [first / 2**step for step in range(5)], "particles": 100, "budget": budget}
    options["kernel_sd"] = {"k_cat": 0.05, "noise_var": 1.25}
    with warnings.catch_warnings(action="ignore", category=raptor.RaptorWarning):
        seconds, fit = timed(
            raptor.fit,
            raptor.load(path, data=data),
            "abc-smc",
            draws=100,
            chains=1,
            seed=1,
            progress=False,
            **options,
        )
    details, posterior = fit._record.draws.details, fit.tree["posterior"]
    errors = [
        f"{float(np.sqrt(((posterior[name] - value) ** 2).mean())):.2g}" for name, value in truth.items()
    ]
    reached = f"{details['threshold']:g} of {options['thresholds'][-1]:g}"
    cells = [intervals, reached, f"{details['simulations']:,}", f"{seconds:.2f}", published, *errors]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*names):
    print(f"\n| {' | '.join(names)} |\n|{' --- |' * len(names)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="ssa or abc; by default both")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of so many timings counts")
    parser.add_argument("--budget", type=int, default=200_000_000, help="simulations for each ABC run")
    options = parser.parse_args()
    parts = options.parts or ["ssa", "abc"]
    print(f"{platform.platform()}, {CORES} cores. Times are in seconds.")
    seconds, _ = timed(raptor.simulate, our_model(CASES["enzyme"]), [0], method="ssa")
    print(f"The first call, with imports and the driver: {seconds:.2f}")
    if "ssa" in parts:
        pairs = [
            f"{who}, {cores}" for cores in ("one core", "all cores") for who in ("Ours", "rebop", "Ratio")
        ]
        header("Network", "Reactions", "Our set-up", *pairs, "Gap in means, in standard errors (rms)")
        with ProcessPoolExecutor(CORES, get_context("spawn")) as pool:
            list(pool.map(rebop_paths, [CASES["enzyme"]] * 4 * CORES, [[0]] * 4 * CORES))
            for name, case in CASES.items():
                compare(name, case, options.repeats, pool)
    if "abc" in parts:
        header("H", "Threshold", "Simulations", "Ours", "The paper", "RMSE of k_cat", "RMSE of noise_var")
        for intervals in PAPER:
            abc_smc(intervals, options.budget)


if __name__ == "__main__":
    main()
