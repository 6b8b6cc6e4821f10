"""Exact simulation beside rebop."""

import numpy as np

from tests.benchmarks.mass_action import NETWORKS
from tests.benchmarks.session import row
from tests.benchmarks.tables import figure, heading, megabytes, ratio, seconds, table

_WAYS = {
    "one core": ("one_core", "one_core"),
    "all cores": ("all_cores", "all_cores"),
    "one core, without lanes": ("alone", "one_core"),
}


def _measure(session, name):
    options = {"name": name, "share": 0.02 if session.quick else 1}
    return session.in_turn([("exact_paths.ours", options), ("exact_paths.with_rebop", options)])


def _times(ours, peer, way):
    return tuple(map(getattr, (ours, peer), _WAYS[way]))


def _speed_row(name, ours, peer):
    def cells(_):
        pairs = (_times(ours, peer, way) for way in _WAYS)
        found = [[seconds(mine), seconds(theirs), ratio(theirs / mine)] for mine, theirs in pairs]
        return [*found[0], *found[1], *found[2][::2]]

    return row([name], ours and peer, cells)


def _detail_row(name, ours, peer):
    def cells(it):
        gap = peer
        if peer:
            variances = sum(each.counts.var(axis=0, ddof=1) / len(each.counts) for each in (it, peer))
            gap = figure(
                np.sqrt(np.mean((it.counts.mean(axis=0) - peer.counts.mean(axis=0)) ** 2 / variances))
            )
        costs = [seconds(it.set_up), seconds(it.each_call), megabytes(it.memory)]
        each_event = [f"{figure(1e9 * each / it.events)} ns" for each in (it.one_core, it.limit)]
        return [f"{figure(it.events / 1e6)} million", *each_event, *costs, gap]

    return row([name, len(NETWORKS[name].reactions), NETWORKS[name].runs], ours, cells)


def _note_target(session, results, way):
    def worst():
        return max(results, key=lambda pair: np.divide(*_times(*pair, way)))

    session.target(
        *(f"Exact simulation against rebop: the worst network, {way}", 1, 2, ratio),
        [each for pair in results for each in pair],
        lambda: 1 / np.divide(*_times(*worst(), way)),
        lambda: worst()[1].one_core / worst()[0].limit,
        at_least=True,
    )


def beside_rebop(session):
    heading(
        "Exact simulation",
        "The same long paths by `ssa` and by rebop. Each call of `ssa` also builds its kernels, which is "
        "timed apart. It runs without lanes if there are fewer than four paths, or the model has events; the "
        "ring of 50 is too large for them. The gap is that between the two programs' mean counts at the end, "
        "in standard errors (rms).",
    )
    results = {name: _measure(session, name) for name in list(NETWORKS)[:: 4 if session.quick else 1]}
    columns = [f"{who}, {cores}" for cores in list(_WAYS)[:2] for who in ("Ours", "rebop", "Ratio")]
    table(
        ["Network", *columns, "Ours, one core, without lanes", "Ratio, without lanes"],
        (_speed_row(name, *pair) for name, pair in results.items()),
    )
    columns = ["Network", "Reactions", "Paths", "Events", "One event", "Its kernel", "Set-up"]
    table(
        [*columns, "Each later call", "Peak memory", "Gap"],
        (_detail_row(name, *pair) for name, pair in results.items()),
    )
    for way in list(_WAYS)[:2]:
        _note_target(session, list(results.values()), way)
