"""Logs that outlast the process. Each is a folder of files that never change, put in place by one rename."""

import contextlib
import functools
import math
import re
from collections.abc import Callable
from pathlib import Path

import polars as pl

from richads import version
from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.model import Log
from richads.logs.store import manifest, parts
from richads.util import validate
from richads.util.files import flush, scratch_folder
from richads.util.named_store import NamedStore, home
from richads.util.naming import portable_name, printable, tidy_name
from richads.util.urls import without_secrets

BUILT_IN = {"sample": version.DATA / "sample.parquet", "paper-examples": version.DATA / "paper-examples.csv"}
_LONGEST_NAME = 80


class _Logs(NamedStore):
    def free_name(self, wanted: str) -> str:
        return super().free_name(tidy_name(wanted)[: _LONGEST_NAME - 8].strip() or "log")  # with room for a number


LOGS = _Logs("log", built_in=BUILT_IN)


def stored_names() -> list[str]:
    return sorted(LOGS.by_name(), key=str.casefold)


def identity(name: str) -> str:
    """Differs between two logs that have had this name, since each import names its files afresh."""
    return min((path.name for path in LOGS.by_name().get(name, LOGS.folder).glob("*.parquet")), default="")


def present_name(name: str) -> str:
    """What the log that last had this name is called now. A name that leads to no stored log comes back as it is."""
    if name not in BUILT_IN and name not in LOGS.by_name():
        with contextlib.suppress(OSError, ValueError):
            if bearer := _former_name(name).read_text(encoding="utf-8"):
                return next((each for each in stored_names() if identity(each) == bearer), name)
    return name


def name_of(name: str, fingerprint: str, when: float = math.inf) -> str:
    """What the log that had this name and content is called now; nothing, if it is gone.

    Without a fingerprint, it is the log that had the name at that time.
    """
    if name in BUILT_IN:
        return name
    names = sorted(stored_names(), key=lambda each: each != name)
    if fingerprint:
        return next((each for each in names if _may_be(each, fingerprint, each == name)), "")
    with contextlib.suppress(OSError, ValueError):
        if _former_name(name).stat().st_mtime > when:
            bearer = _former_name(name).read_text(encoding="utf-8")
            return next((each for each in names if identity(each) == bearer), "")
    return now if (now := present_name(name)) in names else ""


def _may_be(name: str, fingerprint: str, if_damaged: bool) -> bool:
    try:
        return load(name).fingerprint == fingerprint
    except RichadsError:
        return if_damaged


def _former_name(name: str) -> Path:
    """A file with the identity of the log that gave the name up, so it holds through renames and the trash."""
    return home() / "former-names" / portable_name(name)


def _check_new_name(name: str, replacing: str = "") -> str:
    """Returns the name without stray spaces."""
    name = tidy_name(validate.text("A log's name", name))
    if not name or len(name) > _LONGEST_NAME or len(portable_name(name).encode()) > 255:
        raise RichadsError(f"A log's name needs 1 to {_LONGEST_NAME} characters.")
    if LOGS.is_taken(name, but_for=replacing):
        raise RichadsError(f"There is already a log named “{name}”. Choose another name, or delete that log first.")
    return name


def name_after(path: str) -> str:
    """The file's name without its endings."""
    return re.sub(r"(\.[A-Za-z]\w*){1,2}$", "", printable(Path(without_secrets(path)).name))


def add(name: str, build: Callable[[Path], Log]) -> Log:
    """`build` writes the log's parts into the folder that it is given."""
    name = _check_new_name(name)
    with LOGS.writing("store", name), scratch_folder(LOGS.folder, ".draft-") as draft:
        manifest.write(manifest.with_checksums(build(draft)), draft)
        for path in (*draft.iterdir(), draft):
            flush(path)
        with LOGS.changing("store", name):
            LOGS.put(draft, _check_new_name(name))  # another import may have taken the name since
    return load(name)


def rename(name: str, new_name: str) -> str:
    folder = _require(name)
    with LOGS.changing("rename", name):
        new_name = _check_new_name(new_name, replacing=name)
        _former_name(name).parent.mkdir(exist_ok=True)
        _former_name(name).write_text(identity(name), encoding="utf-8")
        LOGS.put(folder, new_name)
    return new_name


def delete(name: str) -> None:
    _require(name)
    with LOGS.writing("delete", name):  # links to this log must not lead to one that had its name before
        _former_name(name).unlink(missing_ok=True)
    LOGS.delete(name)


def load(name: str) -> Log:
    return manifest.read(_require(name), name)


def listing() -> pl.DataFrame:
    """A row for each stored log. One that cannot be read has no counts, and the reason as its remark."""
    LOGS.trash()  # which erases what has expired
    rows: list[tuple[str, int | None, int | None, int | None, str]] = []
    for name in stored_names():
        try:
            log = load(name)
            _check_once(log, _state_of(_require(name)))
            remark = "synthetic" if log.synthetic else ""
            rows.append((name, log.auction_count, log.row_count, log.skipped_auctions, remark))
        except RichadsError as error:
            rows.append((name, None, None, None, str(error)))
    schema = {"name": str, "auctions": int, "ads": int, "skipped_auctions": int, "remark": str}
    return pl.DataFrame(rows, schema, orient="row")


def _state_of(folder: Path) -> tuple[tuple[int, ...], ...]:
    try:
        return tuple((each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in map(Path.stat, folder.iterdir()))
    except OSError:
        return ()


@functools.lru_cache(maxsize=256)
def _check_once(log: Log, _state: object) -> None:
    """The dashboard lists the logs at every click, and reads through them again only if a file has changed."""
    parts.verify(log)


def summaries() -> dict[str, str]:
    """Each stored log's size, in words."""
    found = {}
    for name, auctions, ads, skipped, remark in listing().rows():
        sizes = [] if auctions is None else [counted(auctions, "auction"), counted(ads, "ad")]
        found[name] = " · ".join(filter(None, [*sizes, skipped and f"{skipped:,} rejected", remark]))
    return found


def set_aside_rows(log: Log) -> pl.DataFrame:
    """Every row of the auctions that were left out, as text, with its file, its row number and its faults."""
    if not log.set_aside:
        raise RichadsError(f"No auction of “{log.name}” was rejected.")
    rows = pl.concat(parts.read_set_aside(log))
    return rows.sort(rows.columns[:2], maintain_order=True)


def _require(name: str) -> Path:
    if name in BUILT_IN:
        raise RichadsError(f"The log “{name}” is built in, and cannot be changed.")
    if (folder := LOGS.by_name().get(name)) is None:
        renamed = f" It is now called “{now}”." if (now := present_name(name)) != name else ""
        raise RichadsError(f"There is no stored log named “{name}”.{renamed}")
    return folder
