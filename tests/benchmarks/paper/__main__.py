"""Reruns the empirical study of Xu and Xie, "RAPTOR-GEN: RApid PosTeriOR GENerator for Bayesian Learning in
Biomanufacturing", and prints our figures with the paper's in brackets. docs/study.md discusses them.
"""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from tests.benchmarks.paper import accuracy, enzyme, gene_network, lotka_volterra, trajectories, warm_start
from tests.benchmarks.paper.part import run_part

PARTS = {
    part.name: part
    for part in (
        enzyme.STAGES,
        enzyme.STEPS,
        enzyme.ABC,
        gene_network.BUDGET,
        lotka_volterra.CONVERGENCE,
        lotka_volterra.VIOLINS,
        lotka_volterra.PATHS,
        trajectories.TRAJECTORIES,
        warm_start.WARM_START,
        accuracy.COVERAGE,
        accuracy.LONG_RUN,
    )
}


def main(arguments=None):
    options = _parse(arguments)
    folder = options.output / "quick" if options.quick else options.output
    folder.mkdir(parents=True, exist_ok=True)
    total, began = 0.0, time.perf_counter()
    with ExitStack() as stack:
        map_jobs = map
        if options.workers > 1:
            pool = ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
            map_jobs = pool.map
        for part in (PARTS[name] for name in options.parts or PARTS):
            cells = part.quick_cells if options.quick else part.cells
            count = part.quick_replications if options.quick else part.replications
            count = min(count, options.replications or count)
            results = run_part(part, cells, count, folder, map_jobs)
            seconds = sum(run["seconds"] for runs in results.values() for run in runs)
            total += seconds
            cost = f"Replications: {count}. CPU time: {seconds:.0f} s."
            text = f"## {part.title}\n\n{part.report(results, folder)}\n\n{cost}\n"
            (folder / f"{part.name}.md").write_text(text, encoding="utf-8")
            print(text, flush=True)
    wall, cpu = time.perf_counter() - began, sum(os.times()[:4])  # with the workers, which have ended
    print(f"This run took {wall / 60:.1f} min, and {cpu / 60:.1f} min of CPU time.")
    print(f"The replications took {total / 60:.1f} min of CPU time, with any that were resumed.")
    print(f"The results and figures are in {folder}.")


def _parse(arguments):
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.paper", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"out of {', '.join(PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a few small cases of each part")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("build/study"),
        metavar="DIR",
        help="where results are saved, and resumed from (default: %(default)s)",
    )
    parser.add_argument("--workers", type=count_of, default=1, metavar="N", help="processes (default: 1)")
    parser.add_argument("--replications", type=count_of, metavar="N", help="at most this many of each case")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"there is no part '{unknown[0]}'. Choose from: {', '.join(PARTS)}.")
    return options


def count_of(text):
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number from 1, not '{text}'")
    return int(text)


if __name__ == "__main__":
    main()
