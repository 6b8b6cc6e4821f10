"""The `raptor` command."""

from __future__ import annotations

import atexit
import gc
import os
import signal
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit. Without arguments, those of the process are taken."""
    if arguments is None:
        # Imports make many objects and no garbage. Searching them, above all on exit, slows a small fit.
        gc.set_threshold(100_000, 50, 50)
        atexit.register(gc.freeze)
        # OpenBLAS starts a thread for each core on import. They spin, and commands have no use for them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from raptor.cli.application import run

        run(arguments)
    except KeyboardInterrupt:  # During the imports. Once a command runs, the parser does the same.
        raise SystemExit(128 + signal.SIGINT) from None
