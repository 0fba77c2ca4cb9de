"""Dataclasses as JSON that people write and edit: in scenario files, recipes and links.

Only the shape is checked here. Each class checks its own values, so a flag, a keyword and a file get the same answer.
"""

import dataclasses
import functools
import json
import math
import typing
from pathlib import Path
from types import NoneType
from typing import Any

from richads.errors import RichadsError
from richads.util import validate
from richads.util.files import raise_if_the_systems

_hints = functools.cache(typing.get_type_hints)


def to_json(value: Any) -> Any:
    """A dataclass as JSON values, without the fields that are empty. One with `as_json` and `of_json` has its own."""
    if hasattr(value, "as_json"):
        return value.as_json()
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {name: to_json(each) for name, each in fields.items() if each not in (None, (), "")}
    if isinstance(value, tuple):
        return [to_json(each) for each in value]
    return "none" if isinstance(value, float) and value == math.inf else value  # a limit that is lifted


def compact_json(value: Any) -> str:
    return json.dumps(to_json(value), separators=(",", ":"), ensure_ascii=False)


def from_json(kind: Any, data: Any, what: str = "") -> Any:
    """A dataclass or a `tuple[Dataclass, ...]`, with those that its type hints nest in it. `what` is for messages."""
    if hasattr(kind, "of_json"):
        return kind.of_json(data)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        fields = dataclasses.fields(kind)
        given = validate.record(what or f"The {kind.__name__.lower()}", data, [field.name for field in fields])
        # A required field that is missing becomes None, which the class refuses by name.
        required = {each.name: None for each in fields if each.default is each.default_factory is dataclasses.MISSING}
        return kind(**{name: from_json(_hints(kind)[name], each) for name, each in (required | given).items()})
    arguments = typing.get_args(kind)
    inner: Any = next(filter(dataclasses.is_dataclass, arguments), None)
    if inner is None:
        return data
    if NoneType in arguments:
        return None if data is None else from_json(inner, data)
    return tuple(from_json(inner, each) for each in validate.items(what or f"{inner.__name__.lower()}s", data))


def parse_json(text: str | bytes, what: str) -> Any:
    try:
        return json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise RichadsError(f"{what} is not valid JSON: {error}") from None


def read_at_most(path: Path, size: int, noun: str) -> bytes:
    """With one byte more if the file is larger, so that the caller can tell."""
    try:
        with path.open("rb") as file:
            return file.read(size + 1)
    except OSError as error:
        raise_if_the_systems(error, f"the {noun} {path}")
        raise RichadsError(f"Cannot read the {noun} {path}: {error.strerror}.") from None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """As a decoder's `object_pairs_hook`. By itself it would keep a repeated key's last value."""
    if len(record := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"a record has one key twice, “{max(keys, key=keys.count)}”")
    return record
