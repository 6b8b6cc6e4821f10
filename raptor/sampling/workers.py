"""Where tasks run: in the calling thread, on threads, or on the user's executor."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

from raptor.errors import RaptorError
from raptor.sampling.threads import Task, Threads, job


class Executor(Protocol):
    """What `concurrent.futures` executors and Dask clients have in common."""

    def submit(self, function: Callable[[], Any], /) -> Any:
        """A future, with `result` and `cancel`."""


class Workers:
    """Runs `task(shared, item)` for each item. Where it does so never changes the results."""

    def __init__(self, count: int | None, executor: Executor | None) -> None:
        self._threads = Threads(count)
        self._executor = executor

    def results(self, task: Task, shared: object, items: Sequence[Any]) -> Generator[Any]:
        """The results, in the order of `items`."""
        if self._executor is None:
            return self._threads.results(task, shared, items)
        return _gather(self._executor, _jobs(self._executor, task, shared, items))


@dataclass(frozen=True)
class _RemoteJob:
    """One task for another process. A target is rebuilt when unpickled, so each process keeps it."""

    task: Task
    pickled_shared: bytes
    item: object

    def __call__(self) -> Any:
        return self.task(_unpickled(self.pickled_shared), self.item)


@functools.lru_cache(maxsize=2)
def _unpickled(pickled: bytes) -> object:
    return pickle.loads(pickled)


def _jobs(executor: Executor, task: Task, shared: object, items: Sequence[Any]) -> list[Callable[[], Any]]:
    if isinstance(executor, ThreadPoolExecutor):
        return [job(task, shared, item) for item in items]
    try:
        pickled = pickle.dumps(shared)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise RaptorError(
            f"The work cannot be sent to the executor, because it cannot be pickled ({error}). Leave out "
            "executor, or use a ThreadPoolExecutor."
        ) from error
    return [_RemoteJob(task, pickled, item) for item in items]


def _gather(executor: Executor, jobs: Sequence[Callable[[], Any]]) -> Generator[Any]:
    futures: list[Any] = []
    finished = 0
    try:
        futures.extend(map(executor.submit, jobs))
        for future in futures:
            yield future.result()
            finished += 1
    except BrokenExecutor as error:
        raise RaptorError(
            f"The executor stopped working ({error}). A script that starts processes needs its work under "
            "`if __name__ == '__main__':`. With checkpoint=, a new run carries on from the last save."
        ) from error
    finally:
        for future in futures[finished:]:
            future.cancel()
