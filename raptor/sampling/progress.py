"""A progress bar that appears only once work has proved long, and only on a terminal."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_QUIET_SECONDS = 1.0


@contextmanager
def progress_bar(label: str, total: float, wanted: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much of `total` is done."""
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda done: None
        return
    began = time.monotonic()
    show: Callable[[float], None] | None = None
    with ExitStack() as stack:

        def report(done: float) -> None:
            nonlocal show
            if show is None and time.monotonic() - began >= _QUIET_SECONDS:
                show = _open_bar(stack, label, total)
            if show is not None:
                show(done)

        yield report


def _open_bar(stack: ExitStack, label: str, total: float) -> Callable[[float], None]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
    task = bar.add_task(escape(label), total=total)
    return lambda done: bar.update(task, completed=done)
