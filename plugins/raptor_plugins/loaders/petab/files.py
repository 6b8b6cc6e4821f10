"""The YAML index, and the tables that it lists as rows of text."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from raptor import RaptorError, UnsupportedError
from raptor.plugin import Faults, located, read_text, suggest

_MOST_ALIASES = 30  # YAML aliases can nest, and then grow without bound when they are printed
_BLANK = ("", "nan", "NaN", "NAN")
_TABLES = ("parameter", "observable", "measurement", "condition", "experiment", "mapping")


@dataclass(frozen=True)
class Row:
    """The cells of a table's row, by header."""

    cells: Mapping[str, str]
    where: str

    def get(self, column: str, default: str = "") -> str:
        """A cell's text, or the default if it is blank or its column is absent."""
        text = self.cells.get(column, "")
        return default if text in _BLANK else text

    def text(self, column: str) -> str:
        """A cell that must be filled."""
        if not self.get(column):
            raise RaptorError(f"{column} is empty. Fill it in.")
        return self.get(column)

    def number(self, column: str, default: float | None = None) -> float:
        """A number, which may be infinite. Without a default, the cell must be filled."""
        if default is not None and not self.get(column):
            return default
        value = as_number(self.text(column))
        if value is None:
            raise RaptorError(f"{column} must be a number such as 0.5, but is '{self.get(column)}'.")
        return value

    def items(self, column: str) -> list[str]:
        """The parts of a cell between its semicolons."""
        return [part.strip() for part in self.get(column).split(";")] if self.get(column) else []

    def choice(self, column: str, choices: Sequence[str]) -> str:
        """One of `choices`, of which the first is the default."""
        word = self.get(column, choices[0])
        if word not in choices:
            raise RaptorError(f"unknown {column} '{word}'. {suggest(word, choices)}")
        return word


@dataclass(frozen=True)
class Files:
    """A PEtab problem before any of it is interpreted."""

    version: int
    model: Path
    tables: Mapping[str, Sequence[Row]]  # by kind: "parameter", "condition", ...
    notes: Sequence[str]


def as_number(text: str) -> float | None:
    """The number that a text spells, if it does."""
    try:
        value = float(text)
    except ValueError:
        return None
    return None if math.isnan(value) or "_" in text else value


def read_files(path: Path, faults: Faults, data: Any = None) -> Files:
    """The index and its tables. `data` (paths or DataFrames) replaces the measurements."""
    with located(str(path)):
        index, version = _read_index(path)
        listed, model, notes = _list_version_1(index) if version == 1 else _list_version_2(index)
        paths = {kind: [_local(path, name) for name in listed.get(f"{kind}_files", [])] for kind in _TABLES}
        model_path = _local(path, model)
    sources: dict[str, Sequence[Any]] = dict(paths)
    if data is not None:
        sources["measurement"] = data if isinstance(data, list | tuple) else [data]
    tables: dict[str, list[Row]] = {kind: [] for kind in _TABLES}
    for kind, listing in sources.items():
        for source in listing:
            with faults.at(""):
                tables[kind] += _read_table(source, kind, version)
    return Files(version, model_path, tables, notes)


def _read_index(path: Path) -> tuple[dict[str, Any], int]:
    try:
        schemas = import_module("petab.v1.yaml")
        yaml, jsonschema = import_module("yaml"), import_module("jsonschema")
    except ImportError as error:
        raise RaptorError(
            f"reading PEtab needs the petab library ({error}). "
            'In your clone of raptor, run: pip install ".[petab]"'
        ) from None
    text = read_text(path, "PEtab file")
    try:
        if sum(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text)) > _MOST_ALIASES:
            raise RaptorError(f"it has more than {_MOST_ALIASES} YAML aliases. Write them out.")
        index = yaml.safe_load(text)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise RaptorError(f"this is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(index, dict) or "format_version" not in index:
        raise RaptorError(
            "this is no PEtab index, as it has no format_version. Give the YAML that lists the tables."
        )
    version = str(index["format_version"]).split(".")
    if version[:2] not in (["1"], ["1", "0"], ["2"], ["2", "0"]):
        raise UnsupportedError(
            f"PEtab version {index['format_version']} is not supported: only 1 and 2.0 are."
        )
    try:
        schemas.validate_yaml_syntax(index)
    except jsonschema.ValidationError as error:
        place = "".join(f"{part}: " for part in error.absolute_path)
        raise RaptorError(f"this is not a valid PEtab {version[0]} index: {place}{error.message}.") from None
    except TypeError:
        raise RaptorError("this is not a valid PEtab index: its keys must be text.") from None
    return index, int(version[0])


def _only(items: Sequence[Any], what: str) -> Any:
    if not items:
        raise RaptorError(f"it lists no {what}. Add one.")
    if len(items) > 1:
        raise UnsupportedError(f"it lists {len(items)} {what}s, and raptor fits one at a time. Split it up.")
    return items[0]


def _list_version_1(index: Mapping[str, Any]) -> tuple[Mapping[str, Any], str, list[str]]:
    problem = _only(index["problems"], "problem")
    parameters = index["parameter_file"]
    listed = {**problem, "parameter_files": parameters if isinstance(parameters, list) else [parameters]}
    if "experiment_files" in listed or "mapping_files" in listed:
        raise RaptorError("experiment and mapping tables are part of PEtab 2. Convert the problem to that.")
    return listed, _only(problem["sbml_files"], "model"), _check_extensions(index)


def _list_version_2(index: Mapping[str, Any]) -> tuple[Mapping[str, Any], str, list[str]]:
    model = _only(list(index["model_files"].values()), "model")
    if model["language"].lower() != "sbml":
        raise UnsupportedError(
            f"models in the language '{model['language']}' are not supported. Export SBML."
        )
    return index, model["location"], _check_extensions(index)


def _check_extensions(index: Mapping[str, Any]) -> list[str]:
    extensions = index.get("extensions") or {}
    for name in extensions:
        if not isinstance(extensions, dict) or extensions[name].get("required", True):
            raise UnsupportedError(f"it needs the PEtab extension '{name}', which is not supported.")
    return [f"the optional PEtab extension '{name}' is ignored." for name in extensions]


def _local(index: Path, name: Any) -> Path:
    if "://" in str(name):
        raise UnsupportedError(
            f"'{name}' is a URL, and raptor fetches nothing. Download it, and list the file."
        )
    return index.parent / str(name)


def _read_table(source: Any, kind: str, version: int) -> list[Row]:
    if isinstance(source, str | os.PathLike):
        label, text = str(source), read_text(Path(source), f"{kind} table")
    elif hasattr(source, "to_csv"):
        label, text = "the DataFrame", source.to_csv(sep="\t", index=False)
    else:
        raise RaptorError(f"data must be a PEtab measurement table's path or a DataFrame, not {source!r}.")
    reader = csv.reader(io.StringIO(text), delimiter="\t", strict=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise RaptorError(f"{label}, line {reader.line_num}: {error}. Check its quotation marks.") from None
    lines = [(number, cells) for number, cells in lines if any(cells)]
    if not lines:
        return []
    header = lines[0][1]
    for column in _required_columns(kind, version):
        if column not in header:
            raise RaptorError(
                f"{label}: a {kind} table needs the column '{column}', and tabs between its columns. "
                + suggest(column, header)
            )
    for column in (column for column in header if column and header.count(column) > 1):
        raise RaptorError(f"{label}: there are two columns '{column}'. Remove one.")
    for number in (number for number, cells in lines if any(cells[len(header) :])):
        raise RaptorError(f"{label}, line {number}: the row has more cells than the header. Check its tabs.")
    return [
        Row(
            {column: cell for column, cell in zip(header, cells, strict=False) if column},
            f"{label}, line {number}",
        )
        for number, cells in lines[1:]
    ]


def _required_columns(kind: str, version: int) -> list[str]:
    # Version 1 has no list for its conditions. Bounds may be left out where nothing is estimated.
    constants = vars(import_module(f"petab.v{version}.C"))
    listed = constants.get(f"{kind.upper()}_DF_REQUIRED_COLS", [f"{kind}Id"])
    return [column for column in listed if column not in ("lowerBound", "upperBound")]
