"""How cost grows with the species, the samples and the batches."""

from itertools import pairwise

from tests.benchmarks.session import row
from tests.benchmarks.tables import error, heading, megabytes, ratio, seconds, table

_COLUMNS = ["Parameters", "Set-up", "Gradient", "Its kernels", "Peak memory", "Of which this problem's"]
_COLUMNS += ["First Hessian", "Hessian", "Its kernels", "Peak memory then", "Error in value"]
# The reference would take minutes on larger problems.
_LARGEST_COMPARED = {"species": 20, "samples": 1000, "batches": 100}
_NOTE = "Errors are against the `casadi` backend. Set-up runs from the table of data to the first gradient."


def _cells(it):
    gradient = map(seconds, (it.set_up, it.seconds, it.limit))
    memory = map(megabytes, (it.memory, it.memory - it.memory_before))
    hessian = map(seconds, (it.hessian_set_up, it.hessian, it.hessian_limit))
    miss = "not compared" if it.error is None else error(it.error)
    return [it.parameters, *gradient, *memory, *hessian, megabytes(it.hessian_memory), miss]


def _series(session, varied, sizes, **fixed):
    options = [{varied: size, "compare": size <= _LARGEST_COMPARED[varied], **fixed} for size in sizes]
    results = session.in_turn([("targets.cascade", each) for each in options], 120, seconds=12)
    rows = (row([f"{size:,}"], result, _cells) for size, result in zip(sizes, results, strict=True))
    table([varied.capitalize(), *_COLUMNS], rows)
    return results


def _tenfold(session, what, results):
    def worst(key):
        return lambda: max(getattr(more, key) / getattr(fewer, key) for fewer, more in pairwise(results))

    for label, key, limit in (
        ("gradient", "seconds", worst("limit")),
        ("Hessian", "hessian", worst("hessian_limit")),
        ("peak memory", "hessian_memory", None),
    ):
        session.target(f"Ten times the {what}: {label}", 11, None, ratio, results, worst(key), limit)


def species(session):
    heading(
        "Growth with the species", f"A simulated cascade, with 20 samples of every other species. {_NOTE}"
    )
    sizes = [4] if session.quick else [4, 10, 20, 50]
    last = _series(session, "species", sizes)[-1]
    work = f"{sizes[-1]} species, {2 * sizes[-1]} parameters, 20 samples"
    session.target(f"{work}: set-up", None, 5, seconds, [last], lambda: last.set_up)
    session.target(f"{work}: gradient", None, 0.05, seconds, [last], lambda: last.seconds, lambda: last.limit)
    session.target(f"{work}: peak memory", None, 1e9, megabytes, [last], lambda: last.memory)


def samples(session):
    heading("Growth with the samples", f"The cascade of 4 species, sampled at a fixed spacing. {_NOTE}")
    _tenfold(
        session, "samples", _series(session, "samples", [10, 100] if session.quick else [100, 1000, 10_000])
    )


def batches(session):
    heading("Growth with the batches", f"The cascade of 4 species, with 20 samples in each batch. {_NOTE}")
    sizes = [1, 10] if session.quick else [1, 10, 100]
    _tenfold(session, "batches", _series(session, "batches", sizes))
    print("\nWith one parameter for each batch:")
    _tenfold(session, "batches, each with a parameter", _series(session, "batches", sizes, per_batch=True))
