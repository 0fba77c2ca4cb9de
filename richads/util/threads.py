"""How work is handed out and its results merged, and the one pool of threads that does it when there is no cluster."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, TypeVar

import polars as pl

# run(function, tasks) gives the results in the tasks' order. A task may run in another process, and more than once.
Run = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
Result = TypeVar("Result")

_MOST_LARGE_TASKS = 4


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Shared by all callers, so that more visitors do not mean more threads and work arrays."""
    return ThreadPoolExecutor(threads, thread_name_prefix="richads")


def on_threads(threads: int | None = None) -> Run:
    threads = threads or core_count()
    return functools.partial(in_order, _pool(threads).submit, threads + 1)


def on_a_few_threads(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterable[Any]:
    """For tasks that each hold a large batch in memory and write files. None is still running when this returns."""
    if len(tasks) < 2:
        return map(function, tasks)
    submitted: list[Future[Any]] = []

    def submit(*call: Any) -> Future[Any]:
        submitted.append(_pool(core_count()).submit(*call))
        return submitted[-1]

    try:
        return list(in_order(submit, _MOST_LARGE_TASKS - 1, function, tasks))
    finally:
        wait([future for future in submitted if not future.cancelled()])


def in_order(
    submit: Callable[..., Any], ahead: int, function: Callable[[Any], Any], tasks: Sequence[Any]
) -> Iterator[Any]:
    """Only a few results are in memory at a time."""
    pending: deque[Future[Any]] = deque()
    try:
        for task in tasks:
            pending.append(submit(function, task))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@dataclass(frozen=True)
class _Reporting:
    run: Run
    report: Callable[[float], None]

    def __call__(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        for done, result in enumerate(self.run(function, tasks), start=1):
            self.report(done / len(tasks))
            yield result


def with_progress(run: Run, report: Callable[[float], None]) -> Run:
    """`report` gets the share done, on the caller's thread; if it raises, the rest is cancelled."""
    return _Reporting(run, report)


def in_parts(run: Run, count: int) -> Iterator[Run]:
    """For work of many passes: each of these fills its own part of the progress, and not the whole of it again."""
    return in_shares(run, *[1] * count)


def in_shares(run: Run, *sizes: int) -> Iterator[Run]:
    """As `in_parts`, with parts of these sizes."""
    done = 0.0

    def report(whole: _Reporting, part: int, share: float) -> None:
        nonlocal done
        done = max(done, (sum(sizes[:part]) + share * sizes[part]) / sum(sizes))
        whole.report(done)

    for part in range(len(sizes)):
        yield _Reporting(run.run, functools.partial(report, run, part)) if isinstance(run, _Reporting) else run


def add_up(results: Iterable[Result]) -> Result:
    """Merge the tasks' results as they come: numbers and arrays add, and sets and dictionaries unite.

    Tuples and lists go item by item, and frames add up by their first column.
    """
    return functools.reduce(_add, results)


def _add(one: Any, other: Any) -> Any:
    if isinstance(one, pl.DataFrame):
        return pl.concat([one, other]).group_by(one.columns[0], maintain_order=True).sum()
    if isinstance(one, tuple | list):
        return getattr(one, "_make", type(one))(_add(*pair) for pair in zip(one, other, strict=True))
    return one | other if isinstance(one, frozenset | dict) else one + other
