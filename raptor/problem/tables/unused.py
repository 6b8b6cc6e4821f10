"""Columns that are not read. Some would change the meaning of those that are, and must not be passed over."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

from raptor.problem.tables.body import sample_of
from raptor.problem.tables.grid import Line, Report, quoted, text_of
from raptor.problem.tables.layout import Layout
from raptor.problem.tables.names import DATE_HEADERS, folded, is_batch_like
from raptor.problem.tables.sources import Source
from raptor.text import listed

_MOST_LISTED = 60


def report_unused(layout: Layout, lines: Sequence[Line], source: Source, report: Report) -> bool:
    """Note every column that is not read, unless the user has asked to ignore it, and say if there is one."""
    used, table = layout.used, layout.grid.name
    unused = []
    for column in range(max([len(layout.headers), *(len(line.cells) for line in lines)])):
        header = layout.headers[column] if column < len(layout.headers) else ""
        if column in used or source.ignores(header):
            continue
        if header or any(line.value(column) != "" for line in lines):
            unused.append(quoted(header) if header else f"column {column + 1} (no header)")
        if header and (doubt := _doubt(layout, lines, column, source)):
            report.faults.append(
                f"{table}: column {quoted(header)} {doubt} If it does not matter, set "
                f"ignore = [{quoted(header)}] under [table]."
            )
    if unused:
        report.notes.append(f"{table}: columns not used: {listed(unused, _MOST_LISTED)}.")
    return bool(unused)


def _doubt(layout: Layout, lines: Sequence[Line], column: int, source: Source) -> str | None:
    header, batch, observable = folded(layout.headers[column]), layout.batch, layout.observable

    def separates(group: Callable[[Line], Hashable]) -> bool:
        pairs = {(group(line), folded(text)) for line in lines if (text := text_of(line.label(column)))}
        return len(pairs) > len({key for key, _ in pairs})

    def sample(line: Line) -> Hashable:
        return sample_of(layout, line), batch is not None and line.label(batch)

    def labels_series() -> bool:
        # Runs that were dated, or sampled at different times, have no time in common.
        pairs = {(folded(text), sample(line)) for line in lines if (text := text_of(line.label(column)))}
        return 1 < len({label for label, _ in pairs}) < len(pairs)

    is_unnamed = batch is None and source.batch is None
    if is_unnamed and is_batch_like(header) and (separates(sample) or labels_series()):
        return (
            f"seems to tell runs apart. If so, set batch = {quoted(layout.headers[column])} under [columns]."
        )
    if header in ("day", *DATE_HEADERS) and separates(sample):
        return "differs between rows with one time. Give times since the start, and each run its batch."
    if (
        observable is not None
        and header in ("unit", "units")
        and separates(lambda line: line.label(observable))
    ):
        return "gives one observable in several units, and values are not converted. Use one unit."
    if any(line.value(column) in ("<", ">", "<=", ">=") for line in lines):
        return "seems to mark values beyond a limit. Write the sign in the value's own cell, as in <0.1."
    return None
