"""The scenarios that are saved under a name. One that is deleted or replaced waits in the trash."""

import datetime
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from richads.errors import RichadsError
from richads.replay.scenario import Request
from richads.replay.scenario_file import MAX_BYTES, dumps, read, stored_path
from richads.util.named_store import Deleted, NamedStore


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
    found = filter(None, map(_entry, _STORE.folder.glob("*.json")))
    return sorted(found, key=lambda entry: entry.saved.name.casefold())


def unreadable() -> list[Path]:
    """Damaged, or from a later version. They stay on disk."""
    return sorted(path for path in _STORE.folder.glob("*.json") if not _entry(path))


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
    return [(entry, each) for each in _STORE.trash() if (entry := _entry(each.path))]


def _content(saved: Request) -> bytes:
    if len(content := dumps(saved).encode()) > MAX_BYTES:
        raise RichadsError("This scenario is larger than 1 MB, so it could not be opened again.")
    return content


def _entry(path: Path) -> Entry | None:
    try:
        return Entry(read(path), datetime.datetime.fromtimestamp(path.stat().st_mtime))
    except (RichadsError, OSError):
        return None
