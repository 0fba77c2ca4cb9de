"""Scenarios as JSON: in downloaded files, in the store, and in links."""

import dataclasses
import hashlib
import json
import os
from pathlib import Path
from typing import Any

from richads.errors import RichadsError
from richads.logs.slicing import Filter, Slice
from richads.replay.scenario import (
    Advertisers,
    Edit,
    Request,
    Scenario,
)
from richads.util import validate
from richads.util.paths import home

FORMAT, VERSION = "richads-scenario", 1
MAX_BYTES = 1_000_000


def to_json(value: Any) -> Any:
    """A dataclass as JSON values, without the fields that are empty."""
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {name: to_json(each) for name, each in fields.items() if each not in (None, (), "")}
    return [to_json(each) for each in value] if isinstance(value, tuple) else value


def _fields(kind: Any, data: Any) -> dict[str, Any]:
    """The arguments for a dataclass. A required one that is missing becomes None, which the class refuses by name."""
    known = dataclasses.fields(kind)
    fields: dict[str, Any] = {field.name: None for field in known if field.default is dataclasses.MISSING}
    what = "scenario file" if kind is Request else kind.__name__.lower()
    fields |= validate.record(f"The {what}", data, [field.name for field in known])
    for name, read in ("filters", filters_from), ("edits", edits_from):
        if name in fields:
            fields[name] = read(fields[name])
    return fields


def filters_from(data: Any) -> tuple[Filter, ...]:
    return tuple(Filter(**_fields(Filter, each)) for each in validate.items("filters", data))


def edits_from(data: Any) -> tuple[Edit, ...]:
    return tuple(Edit(**_fields(Edit, each)) for each in validate.items("edits", data))


def scenario_from(data: Any) -> Scenario:
    return Scenario(**_fields(Scenario, data))


def advertisers_from(data: Any) -> Advertisers:
    return Advertisers(**_fields(Advertisers, data))


def parse_json(text: str | bytes, what: str) -> Any:
    try:
        return json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise RichadsError(f"{what} is not valid JSON: {error}") from None


def dumps(saved: Request) -> str:
    return json.dumps({"format": FORMAT, "version": VERSION, **to_json(saved)}, indent=2, ensure_ascii=False) + "\n"


def loads(content: bytes) -> Request:
    if not content.strip() or len(content) > MAX_BYTES:
        raise RichadsError(f"The scenario file is {'larger than 1 MB' if content.strip() else 'empty'}.")
    data = parse_json(content, "The scenario file")
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise RichadsError(f'This is not a scenario file: it lacks "format": "{FORMAT}".')
    if data.get("version") != VERSION:
        raise RichadsError(f"The scenario file has version {data.get('version')!r}; this richads reads {VERSION}.")
    fields = _fields(Request, {"slice": {}} | {key: data[key] for key in data if key not in ("format", "version")})
    for name, kind in ("scenario", Scenario), ("slice", Slice), ("baseline", Scenario), ("reacting", Advertisers):
        if name in fields and (fields[name] is not None or name in ("scenario", "slice")):
            fields[name] = kind(**_fields(kind, fields[name]))
    return Request(**fields)


def load(source: str) -> Request:
    """From a file, or else by the name that it was saved under."""
    saved = not os.path.isfile(source) and os.path.exists(stored_path(source))  # noqa: PTH110, PTH113
    return read(stored_path(source) if saved else Path(source))


def read(path: Path) -> Request:
    try:
        with path.open("rb") as file:
            return loads(file.read(MAX_BYTES + 1))
    except OSError as error:
        raise RichadsError(f"Cannot read the scenario {path}: {error.strerror}.") from None


def stored_path(name: str) -> Path:
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]  # any text makes a safe file name
    return home() / "scenarios" / f"{digest}.json"
