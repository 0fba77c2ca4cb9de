"""Run tasks on threads and yield their results in order, with only a few in memory at a time."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from richads.tasks import Run


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Shared by all callers, so that more visitors do not mean more threads and work arrays."""
    return ThreadPoolExecutor(threads, thread_name_prefix="richads")


def on_threads(threads: int | None = None) -> Run:
    threads = threads or core_count()
    return functools.partial(in_order, _pool(threads).submit, threads + 1)


def in_order(
    submit: Callable[..., Any], ahead: int, function: Callable[[Any], Any], tasks: Sequence[Any]
) -> Iterator[Any]:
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


def with_progress(run: Run, report: Callable[[float], None]) -> Run:
    """`report` gets the share done, on the caller's thread; if it raises, the rest is cancelled."""

    def reporting(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        for done, result in enumerate(run(function, tasks), start=1):
            report(done / len(tasks))
            yield result

    return reporting
