"""raptor's own problem file, in TOML."""

from __future__ import annotations

import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raptor import Problem, RaptorError
from raptor.plugin import Origin, problem_from_keys, read_text

_Key = tuple[str | int, ...]

_PART = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_DOTTED = rf"{_PART}(?:\s*\.\s*{_PART}){{0,8}}"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?$")
_ENTRY = re.compile(rf"\s*({_DOTTED})\s*=")
_ADVICE = {
    "Invalid value": "Text, formulas and priors go in quotes, and numbers look like 0.5 or 1e-3.",
    "Cannot overwrite": "A key is given twice. Remove one; each action starts with [[actions]].",
    "Cannot declare": "A section is given twice. Join the two; each action starts with [[actions]].",
    "Unescaped": "In a path, write / for \\, or use single quotes.",
    "Invalid hex": "In a path, write / for \\, or use single quotes.",
    "Expected newline": "A key takes one value. Write 0.5 for 0,5, with no unit; formulas go in quotes.",
    "Expected '='": "A key with spaces or signs goes in quotes, and its value follows an =.",
}
# What web pages and word processors leave in text that is copied from them.
_PASTED = {
    "\u00a0\u202f\u200b": "The line has a no-break or invisible space. Type its spaces again.",
    "“”‘’„": "The line has typographic quotation marks. Use plain ones.",
    "`": "Remove the line with ```, which is no part of the file.",
}


def load(path: Path, **overrides: Any) -> Problem:
    """The problem in a file. Overriding a section replaces the entries named; None removes one."""
    text = read_text(path, "problem file")
    try:
        keys = tomllib.loads(text)
    except ValueError as error:
        raise RaptorError(f"{path} is not valid TOML: {error}. {_advice(text, str(error))}") from None
    except RecursionError:
        raise RaptorError(f"{path} nests its lists or tables too deeply to be a problem file.") from None

    # Under "euler" the file needs no [observables], and still describes its data for another likelihood.
    likelihood = overrides.pop("likelihood", None)
    if likelihood is not None and keys.get("likelihood") != "euler":
        overrides["likelihood"], likelihood = likelihood, None

    overridden: list[_Key] = []
    for name, value in overrides.items():
        if name != "data" and isinstance(value, Mapping) and isinstance(keys.get(name), dict):
            keys[name] = {**keys[name], **{str(entry): given for entry, given in value.items()}}
            overridden += [(name, str(entry)) for entry in value]
        else:
            keys[name] = value
            overridden.append((name,))
    problem = problem_from_keys(keys, Origin(path, _lines(text), overridden))
    return problem if likelihood is None else problem.replace(likelihood=likelihood)


def _advice(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    for signs, words in _PASTED.items():
        if any(sign in line for sign in signs):
            return words
    return next((words for start, words in _ADVICE.items() if error.startswith(start)), "Correct it.")


def _lines(text: str) -> dict[_Key, int]:
    """The line of each header and key, for messages: tomllib does not keep them."""
    lines: dict[_Key, int] = {}
    repeats: Counter[_Key] = Counter()
    section: _Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            *outer, last = _parts(header[2])
            section = ()
            for part in outer:
                section = (*section, part)
                section += (repeats[section] - 1,) * (section in repeats)
            section = (*section, last)
            if header[1] == "[[":
                repeats[section] += 1
                section += (repeats[section] - 1,)
            key = section
        elif entry := _ENTRY.match(line):
            key = (*section, *_parts(entry[1]))
        else:
            continue
        for length in range(1, len(key) + 1):
            lines.setdefault(key[:length], number)
    return lines


def _parts(dotted: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(_PART, dotted)]
