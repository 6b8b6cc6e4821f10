"""A part of the study, and how its replications are run, saved and resumed."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    """`measure(replication, *cell)` gives plain values; `report(results, folder)` gives Markdown.

    `results` maps each cell to its replications' values, to which "seconds" of CPU time are added.
    """

    name: str
    title: str
    measure: Callable
    report: Callable
    cells: tuple
    replications: int
    quick_cells: tuple
    quick_replications: int = 2


def run_part(part, cells, replications, folder, map_jobs=map):
    """The results of these cells. Only what `folder` does not yet hold is computed."""
    path = folder / f"{part.name}.jsonl"
    done = _saved(path)
    # Replications are the outer loop, so that a run which is stopped has about as many in each cell.
    missing = [(cell, index) for index in range(replications) for cell in cells if (cell, index) not in done]
    with path.open("a", encoding="utf-8") as file:
        jobs = [(part.measure, *key) for key in missing]
        for key, values in zip(missing, map_jobs(_timed, jobs), strict=True):
            print(json.dumps([*key, values]), file=file, flush=True)
            done[key] = values
    return {cell: [done[cell, index] for index in range(replications)] for cell in cells}


def _saved(path):
    if not path.exists():
        return {}
    content = path.read_bytes()
    whole = content[: content.rfind(b"\n") + 1]
    if whole != content:  # A run was killed in the middle of a line.
        path.write_bytes(whole)
    return {(tuple(cell), index): values for cell, index, values in map(json.loads, whole.splitlines())}


def _timed(job):
    measure, cell, replication = job
    began = time.process_time()
    values = measure(replication, *cell)
    return {**values, "seconds": time.process_time() - began}
