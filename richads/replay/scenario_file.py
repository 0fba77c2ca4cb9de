"""Scenarios as JSON files: downloaded, or saved under a name in the store."""

import contextlib
import datetime
import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from richads.errors import RichadsError
from richads.replay.scenario import Request
from richads.util.files import SystemFailure, raise_if_the_systems
from richads.util.json_files import from_json, parse_json, read_at_most, to_json
from richads.util.named_store import Deleted, NamedStore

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
    return _STORE.folder / f"{digest}.json"


class Entry(NamedTuple):
    saved: Request
    when: datetime.datetime


class _Scenarios(NamedStore):
    """A scenario's name stands in its file, and the file is named by a hash of it."""

    def name_of(self, path: Path) -> str:
        return read(path).name

    def path_of(self, name: str) -> Path:
        return stored_path(name)

    def is_taken(self, name: str, but_for: str = "") -> bool:
        return name != but_for and stored_path(name).exists()

    def put(self, path: Path, name: str) -> None:
        if (saved := read(path)).name == name:
            super().put(path, name)  # which keeps its date
        else:
            self.write(name, _content(replace(saved, name=name)))
            path.unlink()


_STORE = _Scenarios("scenario", ".json")
delete, restore = _STORE.delete, _STORE.restore


def listing() -> list[Entry]:
    found = filter(None, map(_listed, _STORE.folder.glob("*.json")))
    return sorted(found, key=lambda entry: entry.saved.name.casefold())


def unreadable() -> list[str]:
    """A sentence for each file that the listing lacks. They stay on disk."""
    found = []
    for path in sorted(_STORE.folder.glob("*.json")):
        try:
            if not _entry(path):
                found.append(f"{path} is damaged, or needs a newer richads.")
        except SystemFailure as error:
            found.append(str(error))
    return found


def find(name: str) -> Entry | None:
    return _entry(stored_path(name))


def save(saved: Request, over: Entry | None = None) -> None:
    """Replaces only the scenario that the caller has seen."""
    if not saved.name.strip():
        raise RichadsError("A scenario needs a name to be saved under.")
    with _STORE.changing("save", saved.name):
        if find(saved.name) not in (None, over):
            raise RichadsError(f"There is already a scenario named “{saved.name}”. Nothing was saved.")
        _STORE.write(saved.name, _content(saved))


def deleted() -> list[tuple[Entry, Deleted]]:
    return [(entry, each) for each in _STORE.trash() if (entry := _listed(each.path))]


def _content(saved: Request) -> bytes:
    if len(content := dumps(saved).encode()) > MAX_BYTES:
        raise RichadsError("This scenario is larger than 1 MB, so it could not be opened again.")
    return content


def _entry(path: Path) -> Entry | None:
    try:
        return Entry(read(path), datetime.datetime.fromtimestamp(path.stat().st_mtime))
    except SystemFailure:
        raise
    except (RichadsError, OSError) as error:
        raise_if_the_systems(error, path)
        return None


def _listed(path: Path) -> Entry | None:
    with contextlib.suppress(SystemFailure):
        return _entry(path)
    return None
