"""Changes to what is done to a batch: a what-if for its future, or the record of what was really done."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from raptor.errors import RaptorError, warn
from raptor.frozen import FrozenMap
from raptor.problem.lookup import batch_named
from raptor.problem.parts import Action, Batch, Input
from raptor.problem.reading.batches import read_settings
from raptor.problem.reading.values import is_number
from raptor.problem.revise import parse_actions, reader_for, revised, with_batch
from raptor.symbolic.shapes import shape_of
from raptor.symbolic.variables import input_at
from raptor.twin.following import last_sample
from raptor.twin.selection import BatchChoice

if TYPE_CHECKING:
    from raptor.problem.problem import Problem

Specs = Sequence[Mapping[str, Any]] | Mapping[str, Any]

# The time that a jump takes in a table that is read linearly, as a share of the table's times.
_INSTANT = 1e-9


def with_new_batch(
    problem: Problem, batch: BatchChoice, new_batch: bool, like: str | None, given: Mapping[str, Any]
) -> tuple[Problem, str | None]:
    """The problem with one more batch and that batch's name, if the keywords ask for one.

    `given` holds the user's `initial` and `parameters`, which are applied here, and `actions` and `inputs`.
    """
    if not isinstance(new_batch, bool):
        raise RaptorError(f"new_batch must be True or False, not {new_batch!r}.")
    initial, parameters = given["initial"], given["parameters"]
    if not new_batch and like is None:
        if initial is not None or parameters is not None:
            raise RaptorError(
                "`initial` and `parameters` are for a new batch: ask for one with `new_batch` (--new-batch). "
                "To change a running one from some time on, give `inputs` or an action with `time` and `set`."
            )
        return problem, None
    if batch is not None:
        raise RaptorError(
            "`batch` (--batch) names one that exists. For a new one with its settings, use `like` (--like)."
        )
    name, names = "new", {each.name for each in problem.batches}
    while name in names:
        name += "_"
    if like is None and len(problem.batches) == 1:
        like = problem.batches[0].name
    general = problem._defaults.batch
    lacking = [
        f"`{part}`"
        for part, value in given.items()
        if value is None and all(getattr(each, part) != getattr(general, part) for each in problem.batches)
    ]
    if like is None and lacking:
        warn(
            f"every batch has {' and '.join(lacking)} of its own, but the new one gets only the general "
            f"ones. Give them, or take over those of a batch, such as '{problem.batches[-1].name}', with "
            "`like` (--like)."
        )
    return with_batch(problem, name, like=like, initial=initial, parameters=parameters), name


def with_what_if(
    problem: Problem, name: str, actions: Specs | None, inputs: Mapping[str, Any] | None
) -> Problem:
    """The problem with another future for one batch. Nothing changes before its last sample."""
    if actions is None and inputs is None:
        return problem
    batch = batch_named(problem, name)
    now = last_sample(batch)

    def is_past(action: Action) -> bool:
        return bool(batch.measurements) and (action.time, not action.before_sampling) < (now, True)

    if actions is not None:
        planned = parse_actions(problem, actions, name)
        for action in filter(is_past, planned):
            raise RaptorError(
                f"an action at time {action.time:g} would come before the last sample of batch '{name}', at "
                f"{now:g}. A what-if changes only the future: record the past with update."
            )
        batch = replace(batch, actions=(*filter(is_past, batch.actions), *planned))
    if isinstance(inputs, Mapping):
        inputs = {key: {"time": now, "value": it} if is_number(it) else it for key, it in inputs.items()}
    tables = dict(batch.inputs)
    for key, table in _parse_inputs(problem, name, inputs).items():
        if batch.measurements and table.times[0] < now:
            raise RaptorError(
                f"input '{key}' starts at time {table.times[0]:g}, before the last sample of batch "
                f"'{name}', at {now:g}. A what-if changes only the future: record the past with update."
            )
        tables[key] = _taken_over(tables[key], table) if key in tables else table
    batch = replace(batch, inputs=FrozenMap(tables))
    return problem.replace(batches=[batch if each.name == name else each for each in problem.batches])


def _parse_inputs(problem: Problem, name: str, inputs: Mapping[str, Any] | None) -> Mapping[str, Input]:
    reader = reader_for(problem)
    settings = read_settings(reader, (), {"inputs": inputs}, {})
    reader.faults.raise_any()
    tables = settings.over(Batch(name), name).inputs
    for key in {each.item[0] for each in settings.inputs} - tables.keys():
        raise RaptorError(f"the table of input '{key}' has no rows for batch '{name}'.")
    return tables


def _taken_over(old: Input, new: Input) -> Input:
    """The table that is `old` before the first row of `new`, and `new` from there on."""
    is_stepped = old.interpolation == new.interpolation == "step"
    if not is_stepped:
        old, new = _as_linear(old), _as_linear(new)
    edge = new.times[0] - (0 if is_stepped else _instant(old, new))
    rows = [row for row in zip(old.times, old.values, strict=True) if row[0] < edge]
    if rows and not is_stepped:
        rows.append((edge, input_at(old, edge)[0]))
    times, values = zip(*rows, *zip(new.times, new.values, strict=True), strict=True)
    return Input(times, values, new.interpolation)


def _instant(*tables: Input) -> float:
    return _INSTANT * max(abs(time) for table in tables for time in table.times)


def _as_linear(table: Input) -> Input:
    if table.interpolation == "linear":
        return table
    rows, instant = dict(zip(table.times, table.values, strict=True)), _instant(table)
    rows |= {time - instant: value for time, value in zip(table.times[1:], table.values, strict=False)}
    times, values = zip(*sorted(rows.items()), strict=True)
    return Input(times, values, "linear")


def with_record(
    problem: Problem, name: str | None, actions: Specs | None, inputs: Mapping[str, Any] | None
) -> Problem:
    """The problem with further actions and rows of inputs. Those that name no batch are for `name`."""
    reader = reader_for(problem)
    settings = read_settings(reader, (), {"actions": actions, "inputs": inputs}, {})
    reader.faults.raise_any()
    for named in [*settings.named_batches(), *([] if name is None else [name])]:
        batch_named(problem, named)
    addressed = [each.batch for each in settings.actions] + [each.batch for each in settings.inputs]
    if name is None and None in addressed:
        raise RaptorError(
            "say which batch the actions or inputs are for, with `batch` (--batch) or a batch column: "
            f"{', '.join(each.name for each in problem.batches)}."
        )
    batches = []
    for batch in problem.batches:
        ours = (batch.name, None) if batch.name == name else (batch.name,)
        tables = dict(batch.inputs)
        for key, table in (each.item for each in settings.inputs if each.batch in ours):
            tables[key] = _merged(key, tables[key], table) if key in tables else table
        done = [each.item for each in settings.actions if each.batch in ours]
        batches.append(replace(batch, inputs=FrozenMap(tables), actions=_amended(batch, done, reader.notes)))
    return revised(problem, reader, batches)


def _merged(name: str, old: Input, new: Input) -> Input:
    """The new rows replace the old ones within their span. They are read as the old ones are."""
    if old.interpolation == "step" != new.interpolation:
        raise RaptorError(f"input '{name}' is read in steps, and so are its new rows. Drop `interpolation`.")
    rows = [
        row for row in zip(old.times, old.values, strict=True) if not new.times[0] <= row[0] <= new.times[-1]
    ]
    times, values = zip(*sorted([*rows, *zip(new.times, new.values, strict=True)]), strict=True)
    return Input(times, values, old.interpolation)


def _amended(batch: Batch, done: Sequence[Action], notes: list[str]) -> tuple[Action, ...]:
    """Each of `done` replaces an action of the batch that it repeats or corrects, or else is added."""
    actions, unmatched, rest = list(batch.actions), dict(enumerate(batch.actions)), []
    for action in done:
        same = next((place for place, known in unmatched.items() if known == action), None)
        if same is None:
            rest.append(action)
        else:
            del unmatched[same]
    for action in rest:
        rival = next((place for place, known in unmatched.items() if corrects(action, known)), None)
        if rival is None:
            warn_if_doubled(action, unmatched.values())
            actions.append(action)
        else:
            del unmatched[rival]
            actions[rival] = action
            notes.append(f"batch '{batch.name}': the action at time {action.time:g} was given new numbers.")
    return tuple(sorted(actions, key=lambda each: each.time))


def corrects(action: Action, other: Action) -> bool:
    """Whether two actions are the same but for their numbers, as a planned feed and the real one are."""
    return _clashes(action, other) and kind_of(action) == kind_of(other)


def _clashes(action: Action, other: Action) -> bool:
    is_together = (action.time, action.before_sampling) == (other.time, other.before_sampling)
    return is_together and action.assignments.keys() == other.assignments.keys()


def warn_if_doubled(action: Action, planned: Iterable[Action]) -> None:
    """An action that is added may have been meant to stand in for one that is written differently."""
    if any(_clashes(action, other) for other in planned):
        warn(
            f"another action at time {action.time:g} changes the same things in another way, and both are "
            "applied. To correct that one, write this one in the same form, with other numbers."
        )


def kind_of(action: Action) -> Hashable:
    """What an action does, without its time and its numbers."""
    return frozenset([(name, shape_of(formula, [])) for name, formula in action.assignments.items()])
