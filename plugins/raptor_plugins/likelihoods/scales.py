"""The usual size of each entry of the state, which the solver's tolerances follow."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from raptor.plugin import Array, Observable, System, Timeline, column, warn

# What starts at zero may stay far below everything else; what is seen on a log scale, or can grow back,
# matters however small it gets. These are followed further down.
_UNKNOWN_SIZE = 1e-3
_LOG_SCALE = 1e-6
_TRACE = 1e-18
_FEW_EVENTS = 0.1


def nominal_starts(system: System, timeline: Timeline) -> Array:
    """The size of each entry at the start of each batch, at the nominal parameter values."""
    prior, data = system.problem.prior, system.data
    inputs = [column(system.estimates.values()), system.time, data]
    functions: dict[int, ca.Function] = {}
    rows = []
    for name, (start, *_) in timeline.moments.items():
        if start.change not in functions:
            functions[start.change] = ca.Function("start", inputs, [timeline.changes[start.change].state])
        numbers = np.pad(start.data, (0, data.numel() - len(start.data)))
        state = functions[start.change](prior.nominal[list(prior.indices(name))], start.time, numbers)
        rows.append(np.abs(state.full().ravel()))
    return np.array(rows)


def seen_by(system: System, observables: Iterable[Observable]) -> NDArray[np.bool_]:
    """Which entries of the state the observables read."""
    formulas = [
        system.scope_with({name: system.datum(0) for name in each.row_symbols})(each.formula)
        for each in observables
    ]
    read = {symbol.element_hash() for symbol in ca.symvar(column(formulas))}
    return np.array([symbol.element_hash() in read for symbol in system.state.nonzeros()], dtype=bool)


def _can_regrow(system: System) -> NDArray[np.bool_]:
    """Which entries feed their own production, directly or in a loop, and so can come back from a trace."""
    model, size = system.problem.model, len(system.state_ids)
    place = {name: index for index, name in enumerate(system.state_ids)}
    places = {symbol.element_hash(): index for index, symbol in enumerate(system.state.nonzeros())}
    sources = [([name], system.smooth.stored_rate(name)) for name in model.rate_rules]
    for reaction in model.reactions:
        made = [name for name in system.variables.changed_by(reaction) if name in reaction.products]
        sources.append((made, system.smooth.value(reaction.id)))
    edges = {
        (place[name], places[symbol.element_hash()])
        for made, rate in sources
        for symbol in ca.symvar(rate)
        for name in made
        if symbol.element_hash() in places
    }
    in_loop = np.array([(index, index) in edges for index in range(size)], dtype=bool)
    if edges:
        _, order, ends = ca.Sparsity.triplet(size, size, *map(list, zip(*edges, strict=True))).scc()
        for start, end in pairwise(ends):
            in_loop[order[start:end]] |= end - start > 1
    return in_loop


def usual_sizes(system: System, starts: Array, *, noisy: bool) -> Array:
    """The smallest non-zero start of each entry, or a cautious guess."""
    sizes: Array = np.where(starts > 0, starts, np.inf).min(axis=0)
    unknown = np.isinf(sizes)
    sizes[unknown] = _UNKNOWN_SIZE * sizes.min(initial=1.0)
    on_log_scale = [each for each in system.problem.observables.values() if each.scale != "linear"]
    sizes[seen_by(system, on_log_scale) & ~unknown] *= _LOG_SCALE
    if not noisy:  # With noise, a trace is lost in the variance anyway.
        sizes[_can_regrow(system) & ~unknown] *= _TRACE
    return np.maximum(sizes, 1e-100)


def warn_if_noise_swamps(system: System, starts: Array) -> None:
    """Amounts in moles, say, taken for counts of molecules, would be all noise."""
    if not system.size.is_constant():
        return
    counted = {name for each in system.problem.model.reactions for name in system.variables.changed_by(each)}
    places = [place for place, name in enumerate(system.state_ids) if name in counted]
    largest, size = float(starts[:, places].max(initial=0.0)), float(system.size)
    if 0 < largest * size < _FEW_EVENTS:
        warn(
            f"the largest initial amount is {largest:g}, which with system_size = {size:g} is less than one "
            "reaction event, so counting noise swamps the signal. Set system_size to the number of events in "
            "one unit of amount (6.022e23 for moles), estimate it, or use the likelihood 'ode'."
        )
