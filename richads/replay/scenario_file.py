"""Scenarios as JSON files: downloaded, or in the store."""

import hashlib
import json
import os
from pathlib import Path

from richads.errors import RichadsError
from richads.replay.scenario import Request
from richads.util.json_files import from_json, parse_json, read_at_most, to_json
from richads.util.paths import home

FORMAT, VERSION = "richads-scenario", 1
MAX_BYTES = 1_000_000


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
    return from_json(Request, {key: data[key] for key in data if key not in ("format", "version")}, "The scenario file")


def load(source: str) -> Request:
    return read(file_of(source))


def file_of(source: str) -> Path:
    """The file of that name, or else that of the scenario which was saved under it."""
    saved = not os.path.isfile(source) and os.path.exists(stored_path(source))  # noqa: PTH110, PTH113
    return stored_path(source) if saved else Path(source)


def read(path: Path) -> Request:
    return loads(read_at_most(path, MAX_BYTES, "scenario"))


def stored_path(name: str) -> Path:
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]  # any text makes a safe file name
    return home() / "scenarios" / f"{digest}.json"
