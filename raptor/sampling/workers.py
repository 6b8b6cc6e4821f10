"""Where tasks run: in the calling thread, on threads, or on the user's executor."""

from __future__ import annotations

import functools
import os
import pickle
import statistics
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import ArrayLike

from raptor.errors import RaptorError
from raptor.frozen import Array
from raptor.target import Target

Task = Callable[[Any, Any], Any]

# Threads take turns at the interpreter between calls of compiled code. With calls shorter than this, handing
# over costs more than the second core gains.
_LEAST_CALL_SECONDS = 1e-4
_LEAST_WORK_SECONDS = 5e-3


class Executor(Protocol):
    """What `concurrent.futures` executors and Dask clients have in common."""

    def submit(self, function: Callable[[], Any], /) -> Any:
        """A future, with `result` and `cancel`."""


class Workers:
    """Runs `task(shared, item)` for each item. Where it does so never changes the results."""

    def __init__(self, count: int | None, executor: Executor | None) -> None:
        self._count = count
        self._executor = executor
        self._threads_pay: dict[Task, bool] = {}

    def results(self, task: Task, shared: object, items: Sequence[Any]) -> Generator[Any]:
        """The results, in the order of `items`."""
        if self._executor is not None:
            yield from _gather(self._executor, _jobs(self._executor, task, shared, items))
            return
        count = self._count or _cores()
        if self._count is None and min(count, len(items)) > 1:
            if task not in self._threads_pay:
                yield self._try_out(task, shared, items)
                items = items[1:]
            count = count if self._threads_pay.get(task) else 1
        if min(count, len(items)) <= 1:
            yield from (task(shared, item) for item in items)
            return
        threads = ThreadPoolExecutor(min(count, len(items)), thread_name_prefix="raptor")
        try:
            yield from _gather(threads, _jobs(threads, task, shared, items))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _try_out(self, task: Task, shared: object, items: Sequence[Any]) -> Any:
        """Do the first item, and learn from its timing whether threads would help with this task."""
        timed = _Timed(shared) if isinstance(shared, Target) else None
        began = time.perf_counter()
        result = task(timed or shared, items[0])
        seconds = time.perf_counter() - began
        call_seconds = statistics.median(timed.seconds) if timed and timed.seconds else seconds
        if call_seconds < _LEAST_CALL_SECONDS:
            self._threads_pay[task] = False
        elif seconds * len(items) >= _LEAST_WORK_SECONDS:
            self._threads_pay[task] = True
        return result


class _Timed(Target):
    """A target that notes how long each call takes."""

    def __init__(self, target: Target) -> None:
        super().__init__(target.prior)
        self._target = target
        self.seconds: list[float] = []

    def _call(self, method: Callable[[ArrayLike], Any], u: ArrayLike) -> Any:
        began = time.perf_counter()
        result = method(u)
        self.seconds.append(time.perf_counter() - began)
        return result

    def value(self, u: ArrayLike) -> float:
        return float(self._call(self._target.value, u))

    def values(self, points: ArrayLike) -> Array:
        result: Array = self._call(self._target.values, points)
        return result

    def value_and_grad(self, u: ArrayLike) -> tuple[float, Array]:
        value, gradient = self._call(self._target.value_and_grad, u)
        return value, gradient

    def hessian(self, u: ArrayLike) -> Array:
        return self._target.hessian(u)

    def failure(self, u: ArrayLike) -> str | None:
        return self._target.failure(u)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target, name)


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
        return [functools.partial(task, shared, item) for item in items]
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
        futures.extend(executor.submit(job) for job in jobs)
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


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
