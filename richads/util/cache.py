"""A memory of recent results, bounded in bytes and shared by all threads. Only the dashboard keeps it on."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl
from cachetools import LRUCache

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

_ENTRY_BYTES = 20_000  # a floor for each entry: its key and Python's own overhead
_MEASURED_ITEMS = 100  # of a long sequence, such as the rows of a table; they stand for the rest
_lock = threading.Lock()
_cache: LRUCache[Hashable, Any] | None = None


def enable(megabytes: int) -> None:
    global _cache
    with _lock:
        if _cache is None:
            _cache = LRUCache(megabytes * 2**20, getsizeof=lambda value: _ENTRY_BYTES + _size(value))


@contextlib.contextmanager
def meanwhile(megabytes: int) -> Iterator[None]:
    """For work that reads the same pieces again and again. If the memory is on already, it stays as it is."""
    global _cache
    was_off = _cache is None
    enable(megabytes)
    try:
        yield
    finally:
        if was_off:
            with _lock:
                _cache = None


def recall(key: Hashable, compute: Callable[[], Value]) -> Value:
    """What is remembered under the key, or else what `compute` gives. Callers leave the value unchanged."""
    value = peek(key)
    return keep(key, compute()) if value is None else value


def keep(key: Hashable, value: Value) -> Value:
    with _lock, contextlib.suppress(ValueError):  # raised for a value larger than the whole memory
        if _cache is not None:
            _cache[key] = value
    return value


def peek(key: Hashable) -> Any | None:
    with _lock:
        return None if _cache is None else _cache.get(key)


def remembered(function: Function) -> Function:
    """For a function of hashable, positional arguments."""

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        return recall((function, *arguments), lambda: function(*arguments))

    return cast(Function, wrapper)


def _size(value: Any) -> int:
    if isinstance(value, pl.DataFrame | pl.Series):
        return int(value.estimated_size())
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, dict):
        return _size(list(value.values()))
    if dataclasses.is_dataclass(value):
        return _size(vars(value))
    if not isinstance(value, tuple | list):
        return 64
    step = len(value) // _MEASURED_ITEMS + 1
    return step * sum(map(_size, value[::step]))
