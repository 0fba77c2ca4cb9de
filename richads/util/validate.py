"""Checks on single values that come from flags, files, links and Python callers."""

from collections.abc import Collection
from math import inf
from numbers import Real
from typing import Any

from richads.errors import RichadsError

LARGEST = 1e100  # products of such numbers are still finite


def number(name: str, value: Any, *, least: float = -inf, above: float = -inf, most: float = inf) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)  # NumPy's numbers are Real too
    if not is_number or not -LARGEST <= value <= LARGEST:
        raise RichadsError(f"{name} must be a finite number, not {value!r}.")
    if value < least or value <= above or value > most:
        bound = f"at least {least:g}" if value < least else f"above {above:g}"
        raise RichadsError(f"{name} must be {f'from {least:g} to {most:g}' if value > most else bound}, not {value:g}.")
    return float(value)


def whole(name: str, value: Any, *, least: int, most: int = 2**53) -> int:
    if number(name, value, least=least) % 1 or value > most:
        raise RichadsError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or "\0" in value or any("\ud800" <= letter <= "\udfff" for letter in value):
        raise RichadsError(f"{name} must be text, not {value!r}.")
    return value


def one_of(name: str, value: Any, choices: Collection[str]) -> Any:
    if value not in tuple(choices):
        raise RichadsError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def items(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise RichadsError(f"{name} must be a list, not {value!r}.")
    return tuple(value)


def record(name: str, value: Any, keys: Collection[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise RichadsError(f"{name} must be a JSON object, not {value!r}.")
    if unknown := [key for key in value if key not in keys]:
        raise RichadsError(f"{name} has the unknown key {unknown[0]!r}. It may have: {', '.join(keys)}.")
    return value


def settle(instance: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
