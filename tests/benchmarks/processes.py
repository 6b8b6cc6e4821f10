"""Runs Python in a fresh process, under a time limit. As a script, it is the far end: it runs one route."""

import contextlib
import importlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

from tests.benchmarks.timing import MAXRSS_BYTES, peak_memory

ROOT = Path(__file__).resolve().parents[2]
# An installed package has its bytecode, so a checkout must be allowed to keep some too.
_ENVIRONMENT = {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": ""}


class Finished(NamedTuple):
    code: int | None  # None if it ran out of time
    out: str
    err: str
    seconds: float
    memory: int  # the peak, in bytes


def run_python(arguments, limit, environment=None):
    """The caller should be small: a process starts with its parent's peak memory as its own."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=out,
            stderr=err,
            cwd=ROOT,
            env=os.environ | _ENVIRONMENT | (environment or {}),
            start_new_session=True,  # so that a peer's own children, such as compilers, end with it
        )

        def end():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        alarm = threading.Timer(limit, end)
        alarm.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except KeyboardInterrupt:
            end()
            raise
        finally:
            alarm.cancel()
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0), err.seek(0)
        code = None if process.returncode and seconds >= limit else process.returncode
        return Finished(code, out.read(), err.read(), seconds, usage.ru_maxrss * MAXRSS_BYTES)


def _serve(route, keywords, answer):
    module, function = route.rsplit(".", 1)
    result = getattr(importlib.import_module(f"tests.benchmarks.routes.{module}"), function)(**keywords)
    Path(answer).write_text(json.dumps({"memory": peak_memory()} | result, default=lambda it: it.tolist()))


if __name__ == "__main__":
    _serve(sys.argv[1], json.loads(sys.argv[2]), sys.argv[3])
