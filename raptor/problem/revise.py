"""Problems made from others: with more data, or with a batch added or changed."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from raptor.errors import RaptorError, recording, suggest
from raptor.problem.checks import check_actions
from raptor.problem.faults import Faults
from raptor.problem.lookup import batch_named
from raptor.problem.parts import UNNAMED_BATCH, Action, Batch, Measurement
from raptor.problem.problem import Problem, parts_of, problem_from, with_warnings
from raptor.problem.reading.batches import read_own_settings
from raptor.problem.reading.measurements import no_rows_note, no_values_note, read_data, with_measured_species
from raptor.problem.reading.parameters import read_parameters, refuse_moving_formulas
from raptor.problem.reading.values import Reader, as_list, as_name, entries, undotted


def with_data(problem: Problem, new_data: Any, *, schedules_follow: bool = False) -> Problem:
    """The problem with more rows, read as its own were. A new batch gets the general settings and actions.

    A measurement that the problem already has is not added again, unless `new_data` holds it more often
    than the problem does: replicates that agree must arrive together. Rows that name no batch belong to the
    only one. `schedules_follow` says that new batches are about to get their own actions or inputs.
    """
    with recording() as warned:
        extended = _with_data(problem, new_data, schedules_follow)
    return with_warnings(extended, warned)


def _with_data(problem: Problem, new_data: Any, schedules_follow: bool) -> Problem:
    reader = reader_for(problem)
    read = read_data(reader, new_data, problem.observables, problem.likelihood == "euler")
    batches = {batch.name: batch for batch in problem.batches}
    arrived: dict[str, list[Measurement]] = {}
    for name, rows in read.by_batch.items():
        if name is None and len(batches) > 1:
            raise RaptorError(
                f"the new data names no batch, but there are {', '.join(batches)}. Add a batch column."
            )
        arrived.setdefault(problem.batches[0].name if name is None else name, []).extend(rows)
    if UNNAMED_BATCH not in arrived and arrived and problem.batches == (problem._defaults.batch,):
        batches.clear()  # It only stood in for the batches of a problem that had no data.
    for name, new_rows in arrived.items():
        if name not in batches:
            batches[name] = replace(problem._defaults.batch, name=name)
            reader.notes.append(f"batch '{name}' came with new data, and has the problem's general settings.")
            _caution_about_spelling(reader, problem, name)
            if not schedules_follow:
                _caution_about_own_schedules(reader, problem, name)
        if _counts_from_first_row(problem, new_data, name):
            _require_first_rows(batches[name], new_rows)
        batches[name] = _with_rows(reader, batches[name], new_rows)
    observables = with_measured_species(reader, problem.observables, read.by_batch)
    return revised(problem, reader, batches.values(), observables=observables)


def _counts_from_first_row(problem: Problem, new_data: Any, batch: str) -> bool:
    for source in as_list(new_data):
        start = {**problem._defaults.table, **(source if isinstance(source, Mapping) else {})}.get("start")
        if (start.get(batch) if isinstance(start, Mapping) else start) == "first":
            return True
    return False


def _require_first_rows(batch: Batch, rows: Sequence[Measurement]) -> None:
    """Without the batch's first rows, the new ones would silently get a time 0 of their own."""
    first = min((row.time for row in batch.measurements), default=None)
    if rows and not {row for row in batch.measurements if row.time == first} <= set(rows):
        raise RaptorError(
            f"times count from each batch's first row, which the new data of batch '{batch.name}' lacks. "
            'Send its whole table, or give its start: { file = ..., start = "2024-03-01T08:00:00" }.'
        )


def _with_rows(reader: Reader, batch: Batch, rows: Sequence[Measurement]) -> Batch:
    unmatched = Counter(batch.measurements)
    added = []
    for row in rows:
        if unmatched[row]:
            unmatched[row] -= 1
        else:
            added.append(row)
    if len(added) < len(rows):
        reader.notes.append(
            f"{len(rows) - len(added)} value(s) for batch '{batch.name}' came again, and count once."
        )
    earlier = {(row.time, row.observable) for row in +unmatched}
    if rivals := [row for row in added if (row.time, row.observable) in earlier]:
        reader.caution(
            f"{rivals[0].where}: batch '{batch.name}' already has another value of "
            f"'{rivals[0].observable}' at time {rivals[0].time:g} ({len(rivals)} such in all). "
            "Both count, as replicates; to correct a value, fit anew."
        )
    return replace(batch, measurements=tuple(sorted([*batch.measurements, *added], key=lambda row: row.time)))


def _caution_about_spelling(reader: Reader, problem: Problem, name: str) -> None:
    def parts(text: str) -> list[str]:
        return [part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", text.casefold())]

    for old in [batch.name for batch in problem.batches if parts(batch.name) == parts(name)][:1]:
        reader.caution(
            f"'{name}' is taken as a new batch, with a start of its own. If its rows belong to '{old}', "
            "spell it so, and update the earlier fit again."
        )


def _caution_about_own_schedules(reader: Reader, problem: Problem, name: str) -> None:
    general = problem._defaults.batch
    if all((batch.actions, batch.inputs) != (general.actions, general.inputs) for batch in problem.batches):
        reader.caution(
            f"every earlier batch has actions or inputs of its own, but the new batch '{name}' gets only the "
            "general ones. If it had others, send them with `actions` and `inputs`."
        )


def with_batch(
    problem: Problem,
    name: str,
    *,
    like: str | None = None,
    actions: Sequence[Mapping[str, Any]] | None = None,
    inputs: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    start_time: float | None = None,
) -> Problem:
    """The problem with the batch `name` changed, or added at the end.

    A new batch starts from the settings of the batch `like`, or else the general ones, and has no data. The
    other arguments are written as in the problem file. `actions` replaces all the batch's actions, and the
    others replace only the entries that they name.
    """
    name = as_name(name)
    batches = {batch.name: batch for batch in problem.batches}
    if like is not None and name in batches:
        raise RaptorError(f"there is a batch '{name}' already. Give the one like '{like}' a new name.")
    pattern = problem._defaults.batch if like is None else batch_named(problem, like)
    batch = batches.get(name) or replace(pattern, name=name, measurements=())
    if actions is not None:
        batch = replace(batch, actions=())

    reader = reader_for(problem)
    key = ("batches", name)
    values = undotted(entries(reader.faults, (*key, "parameters"), parameters), reader.names)
    for unknown in (each for each in values if each not in reader.names):
        reader.faults.add(
            (*key, "parameters"), f"unknown parameter '{unknown}'. {suggest(unknown, reader.names)}"
        )
    given = {"actions": actions, "inputs": inputs, "initial": initial, "start_time": start_time}
    fixed, estimated = read_parameters(reader, (*key, "parameters"), values)
    if estimated:
        reader.faults.add((*key, "parameters"), "a prior cannot be added here. Give a number or a formula.")
        reader.faults.raise_any()
    settings = read_own_settings(reader, key, entries(reader.faults, key, given), fixed, name)
    batches[name] = settings.over(batch, name)
    if fixed:
        refuse_moving_formulas(
            reader, batches[name], problem._defaults.batch, {e.name for e in problem.estimated}
        )
    return revised(problem, reader, batches.values())


def parse_actions(problem: Problem, specs: Any, batch: str | None = None) -> tuple[Action, ...]:
    """Actions written as in the problem file, one or a list, lowered and in order of time.

    They are for `batch`, by default the first: none may name another. Their times are not compared with its
    start, nor their volumes with its size; a problem does that for the actions that it holds.
    """
    reader = reader_for(problem)
    name = problem.batches[0].name if batch is None else batch
    actions = read_own_settings(reader, (), {"actions": specs}, {}, name).over(Batch(name), name).actions
    inputs = next(
        (each.inputs for each in problem.batches if each.name == name), problem._defaults.batch.inputs
    )
    check_actions(problem, Batch(name, -math.inf, inputs=inputs, actions=actions), reader.faults)
    reader.faults.raise_any()
    return actions


def reader_for(problem: Problem) -> Reader:
    """What reads further entries and tables as the problem's own were read."""
    names = dict.fromkeys([*problem.model.ids, *(each.name for each in problem.estimated)])
    names |= {name: None for batch in problem.batches for name in batch.parameters}
    return Reader(
        problem.model,
        Faults(),
        names,
        problem._defaults.columns,
        problem._defaults.table,
        [batch.name for batch in problem.batches],
    )


def revised(problem: Problem, reader: Reader, batches: Iterable[Batch], **parts: Any) -> Problem:
    """The problem with these batches, and with the reader's notes. The reader's faults are raised."""
    batches = tuple(batches)
    outdated = {no_rows_note(batch.name) for batch in batches if batch.measurements}
    outdated.update(map(no_values_note, {row.observable for batch in batches for row in batch.measurements}))
    notes = [note for note in dict.fromkeys([*problem.notes, *reader.notes]) if note not in outdated]
    return problem_from(parts_of(problem) | parts | {"batches": batches, "notes": notes}, reader.faults)
