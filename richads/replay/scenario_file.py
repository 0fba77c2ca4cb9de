"""Scenarios as JSON files: downloaded, or saved under a name in the store."""

import contextlib
import datetime
import hashlib
import json
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from richads.errors import RichadsError
from richads.logs.model import Log
from richads.logs.slicing import Slice
from richads.logs.store import stored_logs
from richads.replay.data_checks import lack_a_limit
from richads.replay.scenario import Change, Request, Scenario
from richads.replay.selection import select, without_empty_period
from richads.util.files import SystemFailure, raise_if_the_systems
from richads.util.json_files import from_json, parse_json, read_at_most, to_json
from richads.util.named_store import Deleted, NamedStore
from richads.util.threads import Run

FORMAT, VERSION = "richads-scenario", 2
MOST_MEGABYTES = 10
MAX_BYTES = MOST_MEGABYTES * 1_000_000
_SPACE_LIMIT_OF_VERSION_1 = 500  # which it had wherever none was given


def dumps(saved: Request) -> str:
    """A what-if has both its sides, unless today's auction is yet to be found."""
    keys = to_json(saved)
    if keys.pop("today", None):
        del keys["change"]
        keys |= {"scenario": to_json(saved.proposal.variant), "baseline": to_json(saved.proposal.baseline)}
    elif saved.change:
        keys["baseline"] = keys.pop("scenario")
        del keys["baseline"]["mechanisms"]
    return json.dumps({"format": FORMAT, "version": VERSION, **keys}, indent=2, ensure_ascii=False) + "\n"


def loads(content: bytes, overridden: Collection[str] = ()) -> Request:
    """In a file with two sides, the settings that will be `overridden` are no part of the change."""
    if not content.strip():
        raise RichadsError("The scenario file is empty.")
    if len(content) > MAX_BYTES:
        raise RichadsError(f"The scenario file is larger than {MOST_MEGABYTES} MB.")
    keys = parse_json(content, "The scenario file")
    if not isinstance(keys, dict) or keys.pop("format", None) != FORMAT:
        raise RichadsError(f'This is not a scenario file: it lacks "format": "{FORMAT}".')
    if (version := keys.pop("version", None)) not in (1, VERSION):
        raise RichadsError(f"The scenario file has version {version!r}; this richads reads up to {VERSION}.")
    if version == 1:
        keys["default_space_limit"] = _SPACE_LIMIT_OF_VERSION_1
    if ("scenario" in keys) == ("change" in keys):
        raise RichadsError("The scenario file needs either a scenario or a change, but not both.")
    if (written := keys.pop("baseline", None)) is not None:
        baseline = from_json(Scenario, written, "The baseline")
        if "scenario" in keys:
            unset = {name: getattr(Scenario(), name) for name in overridden}
            baseline, variant = replace(baseline, **unset), replace(from_json(Scenario, keys["scenario"]), **unset)
            keys["change"], baseline = to_json(Change.between(baseline, variant)), replace(baseline, seed=variant.seed)
        if "mechanisms" in written and len(baseline.mechanisms) > 1:
            raise RichadsError("In a what-if, the baseline has one mechanism.")
        keys |= {"scenario": to_json(baseline), "today": baseline.mechanisms[0] if "mechanisms" in written else ""}
    return from_json(Request, keys, "The scenario file")


def for_log(saved: Request, log: Log, run: Run) -> tuple[Request, list[str]]:
    """As it applies to this log, with a sentence for each thing that was settled."""
    chosen, notes = without_empty_period(log, saved.slice, run)
    saved, limit = replace(saved, slice=chosen, default_space_limit=None), saved.default_space_limit
    if limit is None or log.has("space_limit"):
        return saved, notes
    everything = select(log, Slice(), 0, run)
    today, variant = saved.scenario, (saved.change or Change()).applied_to(saved.scenario)
    if not any(lack_a_limit(everything, side, run) for side in (today, variant)):
        return saved, notes
    if saved.change and today.space_limit is not None:
        saved = replace(saved, change=replace(saved.change, space_limit=limit))
    else:
        saved = saved.with_settings({"space_limit": limit})
    return saved, [*notes, f"The log gives no space limit, so it is {limit:g}, the scenario file's default."]


def load(source: str, overridden: Collection[str] = ()) -> Request:
    return read(file_of(source), overridden)


def file_of(source: str) -> Path:
    """The file of that name, or else that of the scenario which was saved under it."""
    saved = not os.path.isfile(source) and os.path.exists(stored_path(source))  # noqa: PTH110, PTH113
    return stored_path(source) if saved else Path(source)


def read(path: Path, overridden: Collection[str] = ()) -> Request:
    return loads(read_at_most(path, MAX_BYTES, "scenario"), overridden)


def stored_path(name: str) -> Path:
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]  # any text makes a safe file name
    return _STORE.folder / f"{digest}.json"


class Entry(NamedTuple):
    saved: Request
    when: datetime.datetime

    @property
    def log(self) -> str:
        """What the log that it was saved on is called now; nothing, if that is gone."""
        return self.saved.log and stored_logs.name_of(self.saved.log, self.saved.log_fingerprint, self.when.timestamp())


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
        raise RichadsError(f"This scenario is larger than {MOST_MEGABYTES} MB, so it could not be opened again.")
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
