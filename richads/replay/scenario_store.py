"""The scenarios that are saved under a name. One that is deleted or replaced waits in the trash."""

import contextlib
import datetime
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from richads.errors import RichadsError
from richads.replay.scenario import Request
from richads.replay.scenario_file import MAX_BYTES, dumps, read, stored_path
from richads.util import paths, trash
from richads.util.files import flush, locked, move, replacing

_LOCK_SECONDS = 60


class Entry(NamedTuple):
    saved: Request
    when: datetime.datetime


def listing() -> list[Entry]:
    found = filter(None, map(_entry, (paths.home() / "scenarios").glob("*.json")))
    return sorted(found, key=lambda entry: entry.saved.name.casefold())


def unreadable() -> list[Path]:
    """Damaged, or from a later version. They stay on disk."""
    return sorted(path for path in (paths.home() / "scenarios").glob("*.json") if not _entry(path))


def find(name: str) -> Entry | None:
    return _entry(stored_path(name))


def save(saved: Request, over: Entry | None = None) -> None:
    """Replaces only the scenario that the caller has seen."""
    if not saved.name.strip():
        raise RichadsError("A scenario needs a name to be saved under.")
    if len(content := dumps(saved).encode()) > MAX_BYTES:
        raise RichadsError("This scenario is larger than 1 MB, so it could not be opened again.")
    with _changing(saved.name) as path, replacing(path) as draft:
        if find(saved.name) not in (None, over):
            raise RichadsError(f"There is already a scenario named “{saved.name}”. Nothing was saved.")
        draft.write_bytes(content)
        flush(draft)
        if path.exists():
            shutil.copy2(path, trash.slot("scenarios", path))


def delete(name: str) -> None:
    with _changing(name) as path:
        if path.exists():
            move(path, trash.slot("scenarios", path))


def deleted() -> list[tuple[Entry, trash.Deleted]]:
    return [(entry, each) for each in trash.contents("scenarios") if (entry := _entry(each.path))]


def restore(scenario: trash.Deleted) -> str:
    """Returns its name, which gets a number if another scenario has taken it."""
    saved = read(scenario.path)
    name, number = saved.name, 1
    with _changing(name) as path:
        if not path.exists():
            move(scenario.path, path)  # which keeps its date
            return name
    while stored_path(name).exists():
        name = f"{saved.name}-{(number := number + 1)}"
    save(replace(saved, name=name))
    with contextlib.suppress(OSError):
        trash.erase(scenario)
    return name


def _entry(path: Path) -> Entry | None:
    try:
        return Entry(read(path), datetime.datetime.fromtimestamp(path.stat().st_mtime))
    except (RichadsError, OSError):
        return None


@contextlib.contextmanager
def _changing(name: str) -> Iterator[Path]:
    path = stored_path(name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(paths.home() / ".lock", seconds=_LOCK_SECONDS):
            yield path
    except OSError as error:
        cause = error.strerror or error
        raise RichadsError(f"Cannot write in {path.parent}: {cause}. RICHADS_HOME sets that folder.") from None
