"""Runs Python in a fresh process, under a time limit. As a script, it is the far end: it runs one route.

A route is a function that gives a dict of figures. To be timed in turn with others, it is a generator: it
yields a dict of timers once it is set up, and returns its other figures after the last round.
"""

import contextlib
import importlib
import inspect
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import NamedTuple

from tests.benchmarks.timing import MAXRSS_BYTES, peak_memory

ROOT = Path(__file__).resolve().parents[2]
# An installed package has its bytecode, so a checkout must be allowed to keep some too.
_ENVIRONMENT = {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": ""}
SET_UP, ROUND, FINISH = "set up", "round", "finish"


class Finished(NamedTuple):
    code: int | None  # None if it ran out of time
    out: str
    err: str
    seconds: float
    memory: int  # the peak, in bytes


class Process(contextlib.AbstractContextManager):
    """The caller should be small: a process starts with its parent's peak memory as its own."""

    def __init__(self, arguments, environment=None, pass_fds=()):
        self._files = [tempfile.TemporaryFile("w+") for _ in range(2)]  # noqa: SIM115
        self._began = time.perf_counter()
        self._process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=self._files[0],
            stderr=self._files[1],
            cwd=ROOT,
            env=os.environ | _ENVIRONMENT | (environment or {}),
            pass_fds=pass_fds,
            start_new_session=True,  # so that a peer's own children, such as compilers, end with it
        )

    def _end(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)

    def wait(self, limit):
        alarm = threading.Timer(limit, self._end)
        alarm.start()
        try:
            _, status, usage = os.wait4(self._process.pid, 0)
        finally:
            alarm.cancel()
        seconds = time.perf_counter() - self._began
        code = self._process.returncode = os.waitstatus_to_exitcode(status)
        for file in self._files:
            file.seek(0)
        return Finished(
            None if code == -signal.SIGKILL and seconds >= limit else code,
            *(file.read() for file in self._files),
            seconds,
            usage.ru_maxrss * MAXRSS_BYTES,
        )

    def __exit__(self, *_):
        if self._process.returncode is None:
            self._end()
            self._process.wait()
        for file in self._files:
            file.close()


class Route(Process):
    """`routes.<name>(**keywords)`, in a process that works only while it is asked to."""

    def __init__(self, name, keywords):
        self.name, self.failure = name, None
        self._link, far = Pipe()
        with far:
            super().__init__(["-m", "tests.benchmarks.processes", far.fileno()], pass_fds=[far.fileno()])
        self._link.send((name, keywords))

    def ask(self, request, limit):
        """The answer. It is empty once the process has a `failure`, which is how it finished."""
        if self.failure is None:
            try:
                self._link.send(request)
                if self._link.poll(limit):
                    return self._link.recv()
                self.failure = self.wait(0)
            except (EOFError, ConnectionError):
                self.failure = self.wait(limit)
        return {}

    def __exit__(self, *_):
        self._link.close()
        if self._process.returncode is None and not any(_):
            self.wait(10)  # It may have files to remove.
        super().__exit__()


def _serve(link):
    name, keywords = link.recv()
    module, function = name.rsplit(".", 1)
    link.recv()
    result = getattr(importlib.import_module(f"tests.benchmarks.routes.{module}"), function)(**keywords)
    timers = next(result) if inspect.isgenerator(result) else {}
    link.send({})
    while link.recv() == ROUND:
        link.send({key: one_round() for key, one_round in timers.items()})
    if timers:
        try:
            next(result)
        except StopIteration as end:
            result = end.value
    link.send({"memory": peak_memory()} | result)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
