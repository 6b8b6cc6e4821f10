"""One run of the benchmarks: its options, what failed in it, and how it stands against the targets."""

import json
import re
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

from tests.benchmarks import tables
from tests.benchmarks.processes import run_python


@dataclass(frozen=True)
class Absent:
    """Stands in for a result. It is false, and reads as the reason."""

    reason: str

    def __bool__(self):
        return False

    def __str__(self):
        return self.reason


def row(labels, result, cells):
    """A table's row: `cells(result)`, or why there is no result."""
    return [*labels, *(cells(result) if result else [result])]


@dataclass
class Session:
    quick: bool = False
    shared: Path | None = None
    patience: float = 1
    failures: list = field(default_factory=list)  # not counting peers that are not installed
    _targets: list = field(default_factory=list)
    _measured: dict = field(default_factory=dict)

    @property
    def budget(self):
        """Seconds to spend on repeats of one timing."""
        return 0.02 if self.quick else 1.0

    def python(self, label, arguments, limit, environment=None, good_codes=(0,)):
        """A finished process, and an `Absent` if it went wrong, or else None."""
        limit *= self.patience
        done = run_python(arguments, limit, environment)
        if done.code in good_codes:
            return done, None
        if missing := re.search(r"^ModuleNotFoundError: No module named '(\w+)'", done.err, re.MULTILINE):
            return done, Absent(f"not run: {missing[1]} is not installed")
        last = (done.err.strip().splitlines() or [f"exit code {done.code}"])[-1][:200]
        reason = f"stopped after {limit:.0f} s" if done.code is None else f"failed: {last}"
        self.failures.append(f"`{label}` {reason}")
        print(done.err[-3000:], file=sys.stderr)
        return done, Absent(reason)

    def measure(self, route, limit=90, **keywords):
        """What `routes.<route>(**keywords)` gives in a fresh process, and its peak `memory`. It runs once."""
        call = route, json.dumps(keywords)
        if call not in self._measured:
            with tempfile.TemporaryDirectory() as folder:
                answer = Path(folder, "answer.json")
                _, absent = self.python(route, ["-m", "tests.benchmarks.processes", *call, answer], limit)
                found = SimpleNamespace(**json.loads(answer.read_text())) if absent is None else absent
                self._measured[call] = found
        return self._measured[call]

    def outside(self, path):
        """A file that is not distributed with raptor, or None after saying that it is missing."""
        if self.shared is not None and (file := self.shared / "outside" / path).exists():
            return str(file.resolve())
        print(f"\nNot run: give `--shared DIR`, with the file `DIR/outside/{path}`.", flush=True)
        return None

    def target(self, work, first, then, show, needs, measure, limit=None, *, at_least=False):
        """Note a figure for the closing table. `measure` and `limit` are called if all `needs` are there."""
        cells = [work, *("" if goal is None else show(goal) for goal in (first, then))]
        if absent := [each for each in needs if not each]:
            self._targets.append([*cells, absent[0]])
            return
        value = measure()
        goals = [(name, goal) for name, goal in (("Then", then), ("First", first)) if goal is not None]
        met = [name for name, goal in goals if (value >= goal if at_least else value <= goal)]
        self._targets.append([*cells, show(value), show(limit()) if limit else "", (*met, "**missed**")[0]])

    def conclude(self):
        if self._targets:
            tables.heading(
                "Against the targets",
                "The kernels' limit is the figure if only the compiled kernels took any time, on one core.",
            )
            tables.table(["Work", "First", "Then", "Measured", "Kernels' limit", "Reached"], self._targets)
        if self.failures:
            print("\nThese did not finish:\n", *(f"- {failure}" for failure in self.failures), sep="\n")
