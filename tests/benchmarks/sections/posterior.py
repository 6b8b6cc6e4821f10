"""Samplers in a warm process: `ld-lna`, and the default beside BlackJAX."""

from functools import partial
from types import SimpleNamespace

import numpy as np

from tests.benchmarks.sections.derivatives import names
from tests.benchmarks.session import row
from tests.benchmarks.tables import figure, heading, megabytes, ratio, seconds, table

_LD_LNA_TARGETS = {"enzyme": (0.1, 0.01), "gene network": (1, 0.15)}
_SAMPLER_TARGETS = {"enzyme": (1, 0.1), "gene network": (15, 3)}
_ESS = 1000
_LONGEST_JAX_GRADIENT = 0.004  # seconds; with a slower one, BlackJAX's time is estimated
_ERROR = "The error is the largest in any posterior mean, in sds, against a default fit of 12,000 draws."


def reference(session, name):
    return session.measure("fits.reference", name=name, effective_size=1000 if session.quick else 12_000)


def default_fit(session, name, *beside, **options):
    """Its result, then those of the routes that take turns with it."""
    calls = [("fits.sample", {"name": name, **options}), *((route, {"name": name}) for route in beside)]
    return session.in_turn(calls, 150, fewest=3 if name == "gene network" else 7, seconds=0)


def _error(session, name, means):
    truth = reference(session, name)
    return f"{np.abs(np.subtract(means, truth.means) / truth.sds).max():.2f}" if truth else "no reference"


def _ld_lna_row(session, name):
    options = {"name": name, "fresh": True, "sampler": "ld-lna"}
    (ours,) = session.in_turn([("fits.sample", options)], fewest=11, seconds=0)
    for label, kind in (("", "seconds"), (", problem read anew", "fresh")):
        session.target(
            *(f"`ld-lna`{label}: {name}", *_LD_LNA_TARGETS[name], seconds, [ours]),
            lambda kind=kind: getattr(ours, kind),
            lambda: ours.limit,
        )

    def cells(it):
        times = map(seconds, (it.seconds, it.limit, it.fresh, it.first))
        return [*times, _error(session, name, it.means), megabytes(it.memory)]

    return row([name], ours, cells)


def ld_lna(session):
    heading("`ld-lna` in a warm process", f"`raptor.fit(problem, 'ld-lna')`: medians over seeds. {_ERROR}")
    columns = [
        "Problem",
        "Problem already built",
        "Its kernels",
        "Problem read anew",
        "First fit of the model",
    ]
    table([*columns, "Error", "Peak memory"], (_ld_lna_row(session, name) for name in names(session)))


def _blackjax(session, name, gradient):
    """A label and a result."""
    label = "BlackJAX NUTS"
    if not gradient:
        return label, gradient
    warmup, effective_size = (50, 20) if session.quick else (500, _ESS)
    run = partial(session.measure, "blackjax_nuts.sample", 180, effective_size=effective_size)
    options = {"name": name, "warmup": warmup}
    if gradient.seconds <= _LONGEST_JAX_GRADIENT:
        return label, run(mode=gradient.mode, **options)
    counted = run(mode=None, **options)
    built = session.measure("blackjax_nuts.compilation", 180, mode=gradient.mode, **options)
    if not (counted and built):
        return label, counted and built
    label += f", **estimate**: {counted.gradients:,} gradients at JAX's {seconds(gradient.seconds)}"
    estimate = {"seconds": counted.gradients * gradient.seconds}
    return label, SimpleNamespace(**vars(counted) | vars(built) | estimate)


def _sampler_rows(session, name):
    ours, gradient = default_fit(session, name, "jax_filter.gradient", draws=400)
    session.target(
        *(f"Default sampler to a bulk ESS of 1,000: {name}", *_SAMPLER_TARGETS[name], seconds, [ours]),
        lambda: ours.seconds * max(1, _ESS / ours.ess),
        lambda: ours.limit,
    )

    def cells(it, set_up):
        speed = ratio(it.seconds / ours.seconds) if ours else ""
        costs = [show(cost) if cost else "" for show, cost in ((seconds, set_up), (megabytes, it.memory))]
        return [seconds(it.seconds), speed, figure(it.ess), _error(session, name, it.means), *costs]

    def our_cells(it):
        return [*cells(it, max(it.first - it.seconds, 0)), seconds(it.limit), it.passed]

    yield row([name, "raptor, `draws=400`"], ours, our_cells)
    if name == "enzyme":
        yield row([name, "raptor, no options"], *default_fit(session, name), our_cells)
    label, peer = _blackjax(session, name, gradient)
    yield row([name, label], peer, lambda it: cells(it, it.set_up))


def default_sampler(session):
    heading(
        "The default sampler",
        "raptor starts from the prior; its time is the median over seeds, and its ESS the least. BlackJAX "
        "runs one chain on the JAX filter from within the posterior, with 500 steps of window adaptation, "
        "until the ESS is 1,000. Where that would take many minutes, its time is an estimate: the same run "
        "is made on raptor's gradients to count them, and each is charged JAX's measured time, with nothing "
        "for NUTS itself. Its compilation and memory are then those of the real sampler, which is not run. "
        f"Compilation is in no route's time. {_ERROR}",
    )
    columns = [
        "Problem",
        "Route",
        "Time",
        "Against raptor",
        "Bulk ESS",
        "Error",
        "Compilation",
        "Peak memory",
    ]
    rows = (each for name in names(session) for each in _sampler_rows(session, name))
    table([*columns, "Kernels", "Passed"], rows)
