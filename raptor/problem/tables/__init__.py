"""Tables of measurements, inputs and actions, as labs save them."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raptor.errors import RaptorError
from raptor.problem.parts import Measurement
from raptor.text import read_text


@dataclass(frozen=True)
class Measurements:
    """Measurements by batch. The batch is None where a table names none."""

    by_batch: dict[str | None, tuple[Measurement, ...]]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Row:
    """The values that a table gives for one batch and time."""

    batch: str | None
    time: float
    values: dict[str, float]
    where: str


@dataclass(frozen=True)
class Rows:
    """The rows of a table of inputs or actions."""

    rows: tuple[Row, ...]
    notes: tuple[str, ...]


def _records(
    data: Any, names: Collection[str], columns: Mapping[str, str], folder: Path
) -> Iterator[tuple[str | None, float, list[tuple[str, str]], str]]:
    for source in data if isinstance(data, list | tuple) else [data]:
        batch = source.get("batch") if isinstance(source, Mapping) else None
        file = source["file"] if isinstance(source, Mapping) else source
        if isinstance(file, str | os.PathLike):
            label, text = f"{file}, line", read_text(folder / file, "table")
        else:
            label, text = "DataFrame, row", file.to_csv(index=False)
        header, *rows = csv.reader(io.StringIO(text))
        renamed = {value: key for key, value in columns.items()}
        header = [renamed.get(name, name) for name in header]
        for line, row in enumerate(rows, 2):
            cells = dict(zip(header, row, strict=False))
            pairs = list(zip(header, row, strict=False))
            if "observable" in cells:
                pairs = [(cells["observable"], cells["value"])]
            used = [(name, cell) for name, cell in pairs if name in names and cell not in ("", "NA")]
            if used and "time" not in cells:
                raise RaptorError(f"{label} {line}: there is no time column.")
            if used:
                yield cells.get("batch", batch), float(cells["time"]), used, f"{label} {line}"


def read_measurements(
    data: Any,
    *,
    observables: Collection[str],
    columns: Mapping[str, str],
    settings: Mapping[str, Any],
    folder: Path,
) -> Measurements:
    """Read measurements of `observables` from one table or several."""
    found: dict[str | None, list[Measurement]] = {}
    for batch, time, cells, where in _records(data, observables, columns, folder):
        for name, cell in cells:
            value, censoring = float(cell.lstrip("<>")), {"<": -1, ">": 1}.get(cell[0], 0)
            if not math.isnan(value):
                found.setdefault(batch, []).append(Measurement(time, name, value, censoring, where=where))
    return Measurements({batch: tuple(items) for batch, items in found.items()}, ())


def read_rows(
    source: Any,
    *,
    wanted: Collection[str],
    columns: Mapping[str, str],
    settings: Mapping[str, Any],
    folder: Path,
) -> Rows:
    """Read the `wanted` columns of a table of inputs or actions."""
    rows = [
        Row(batch, time, {name: float(cell) for name, cell in cells}, where)
        for batch, time, cells, where in _records(source, wanted, columns, folder)
    ]
    return Rows(tuple(rows), ())
