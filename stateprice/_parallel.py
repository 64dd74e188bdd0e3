"""Independent runs, spread over a `concurrent.futures` executor."""

import multiprocessing
import os
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from stateprice._errors import InputError
from stateprice._progress import progress

Task = TypeVar("Task")
Value = TypeVar("Value")
_Call = Callable[[], Any]

# Enough waiting runs to keep a worker busy, and few enough that their inputs do not pile up.
_QUEUED = 4


@dataclass(frozen=True)
class Outcomes(Generic[Value]):
    """What each run returned, or why it failed, by name and in the order of the tasks."""

    values: dict[str, Value]
    failures: dict[str, str]


def run_all(
    function: Callable[[Task, np.random.Generator], Value],
    tasks: Mapping[str, Task],
    *,
    seed: int,
    workers: int | None = None,
    executor: Executor | None = None,
    description: str = "Running",
    progressbar: bool = True,
) -> Outcomes[Value]:
    """Call ``function(task, rng)`` for each named task.

    A run's generator depends on `seed` and its position alone, so the outcomes do not depend on the
    workers, and a longer list of tasks begins with the runs of a shorter one.

    Parameters
    ----------
    function : callable
        It must pickle, as a function at the top level of a module does.
    workers : int, optional
        The number of local processes; by default one for each core. One means this process.
    executor : Executor, optional
        Takes the place of the local processes, and is left running. `workers` then gives its size.
    """
    count = _worker_count(workers, len(tasks))
    streams = np.random.SeedSequence(seed).spawn(len(tasks))
    calls = (
        (name, partial(_alone, function, tasks[name], np.random.default_rng(stream)))
        for name, stream in zip(tasks, streams, strict=True)
    )
    values, failures = {}, {}
    with (
        _pool(executor, count) as pool,
        closing(calls if pool is None else _finished(pool, calls, _QUEUED * count)) as ready,
        progress(description, len(tasks), progressbar) as advance,
    ):
        for name, fetch in ready:
            try:
                values[name] = fetch()
            except Exception as error:  # Whatever stops one run, the others still count.
                failures[name] = f"{type(error).__name__}: {error}"
            advance()
    return Outcomes(
        {name: values[name] for name in tasks if name in values},
        {name: failures[name] for name in tasks if name in failures},
    )


def _alone(
    function: Callable[[Task, np.random.Generator], Value], task: Task, rng: np.random.Generator
) -> Value:
    # The other cores belong to other runs, and BLAS rounds differently with each number of threads.
    with threadpool_limits(1):
        return function(task, rng)


def _worker_count(workers: int | None, tasks: int) -> int:
    if workers is None:
        workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"`workers` must be a positive integer; got {workers!r}.")
    return max(min(int(workers), tasks), 1)


@contextmanager
def _pool(executor: Executor | None, workers: int) -> Iterator[Executor | None]:
    if executor is not None or workers == 1:
        yield executor
        return
    # Forking a process whose compiled kernels have started threads can hang.
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield pool


def _finished(
    pool: Executor, calls: Iterator[tuple[str, _Call]], window: int
) -> Generator[tuple[str, _Call], None, None]:
    """Each run as it ends, with a function that returns its value or raises its error."""
    pending: dict[Future[Any], str] = {}
    done: SimpleQueue[Future[Any]] = SimpleQueue()

    def take() -> tuple[str, _Call]:
        future = done.get()
        return pending.pop(future), future.result

    try:
        for name, call in calls:
            future = _submit(pool, call)
            pending[future] = name
            future.add_done_callback(done.put)
            if len(pending) >= window:
                yield take()
        while pending:
            yield take()
    finally:
        for future in pending:
            future.cancel()


def _submit(pool: Executor, call: _Call) -> Future[Any]:
    try:
        return pool.submit(call)
    except BrokenExecutor as error:  # A worker died, and the runs not yet made fail with it.
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed
