"""Logs that outlast the process. Each is a folder of files that never change, put in place by one rename."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.model import Log
from richads.logs.store import manifest, parts, verification
from richads.util import paths, trash, validate
from richads.util.files import flush, locked, move, scratch_folder
from richads.util.naming import portable_name, printable, tidy_name

BUILT_IN = {"sample": "sample.parquet", "paper-examples": "paper-examples.csv"}
_LONGEST_NAME = 80
_LOCK_SECONDS = 60


def _root() -> Path:
    return paths.home().absolute() / "logs"


def _folders() -> dict[str, Path]:
    """By name. Version 1 escaped more characters, so a folder is found by decoding, not by encoding."""
    try:
        found = [entry for entry in _root().iterdir() if not entry.name.startswith(".")]
        return {unquote(entry.name): entry for entry in found if entry.is_dir()}
    except OSError:
        return {}


def stored_names() -> list[str]:
    return sorted(_folders(), key=str.casefold)


def is_stored(name: str) -> bool:
    return name in _folders()


def identity(name: str) -> str:
    """Differs between two logs that have had this name, since each import names its files afresh."""
    return min((path.name for path in _folders().get(name, _root()).glob("*.parquet")), default="")


def check_new_name(name: str, replacing: str = "") -> str:
    """Returns the name without stray spaces."""
    name = tidy_name(validate.text("A log's name", name))
    if not name or len(name) > _LONGEST_NAME or len(portable_name(name).encode()) > 255:
        raise RichadsError(f"A log's name needs 1 to {_LONGEST_NAME} characters.")
    if name.casefold() in {taken.casefold() for taken in (*BUILT_IN, *stored_names()) if taken != replacing}:
        raise RichadsError(f"There is already a log named “{name}”. Choose another name, or delete that log first.")
    return name


def name_after(path: str) -> str:
    """The file's name without its endings."""
    return re.sub(r"(\.[A-Za-z]\w*){1,2}$", "", printable(Path(path).name))


def free_name(wanted: str) -> str:
    taken = {name.casefold() for name in (*BUILT_IN, *stored_names())}
    wanted = tidy_name(wanted)[: _LONGEST_NAME - 8].strip() or "log"
    choices = (wanted if number == 1 else f"{wanted}-{number}" for number in range(1, len(taken) + 2))
    return next(name for name in choices if name.casefold() not in taken)


def add(name: str, build: Callable[[Path], Log]) -> Log:
    """`build` writes the log's parts into the folder that it is given."""
    name = check_new_name(name)
    with _changing(f"store the log “{name}”"), scratch_folder(_root(), ".draft-") as draft:
        manifest.write(build(draft), draft)
        for path in (*draft.iterdir(), draft):
            flush(path)
        _move(draft, name)
    return load(name)


def rename(name: str, new_name: str) -> str:
    folder = _require(name)
    with _changing(f"rename the log “{name}”"):
        return _move(folder, new_name, replacing=name)


def delete(name: str) -> None:
    """It can be restored for `trash.DAYS`."""
    folder = _require(name)
    with _changing(f"delete the log “{name}”"):
        move(folder, trash.slot("logs", folder))


def deleted() -> list[tuple[str, trash.Deleted]]:
    """With their names, the latest first."""
    return [(unquote(each.path.name), each) for each in trash.contents("logs")]


def restore(log: trash.Deleted) -> str:
    """Returns its name, which gets a number if another log has taken it."""
    name = unquote(log.path.name)
    if not log.path.exists():
        raise RichadsError(f"The log “{name}” is no longer among the deleted logs.")
    with _changing(f"restore the log “{name}”"):
        taken = name.casefold() in map(str.casefold, stored_names())
        return _move(log.path, free_name(name) if taken else name)


def erase(log: trash.Deleted) -> None:
    with _changing(f"erase the log “{unquote(log.path.name)}”"):
        trash.erase(log)


def load(name: str) -> Log:
    return manifest.read(_require(name), name)


def listing(*, quick: bool = False) -> pl.DataFrame:
    """A row for each stored log. One that is damaged has no counts, and the reason as its remark.

    A `quick` listing does not read through version-1 logs, which takes longer than replaying them.
    """
    trash.contents("logs")
    rows: list[tuple[str, int | None, int | None, int | None, str]] = []
    for name in stored_names():
        try:
            log = load(name)
            if not quick or log.parts[0].ads_seal:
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
    verification.verify(log)


def summaries() -> dict[str, str]:
    """Each stored log's size, in words."""
    found = {}
    for name, auctions, ads, skipped, remark in listing(quick=True).rows():
        sizes = [] if auctions is None else [counted(auctions, "auction"), counted(ads, "ad")]
        found[name] = " · ".join(filter(None, [*sizes, skipped and f"{skipped:,} set aside", remark]))
    return found


def set_aside_rows(log: Log) -> pl.DataFrame:
    """Every row of the auctions that were left out, as text, with its file, its row number and its faults."""
    if not log.set_aside:
        raise RichadsError(f"No auction of “{log.name}” was set aside.")
    rows = pl.concat(parts.read_set_aside(log))
    return rows.sort(rows.columns[:2], maintain_order=True)


def _require(name: str) -> Path:
    if name in BUILT_IN:
        raise RichadsError(f"The log “{name}” is built in, and cannot be changed.")
    if (folder := _folders().get(name)) is None:
        raise RichadsError(f"There is no stored log named “{name}”.")
    return folder


def _move(folder: Path, name: str, replacing: str = "") -> str:
    """Under a lock, so that of two logs with one name, in whatever case, only the first gets it."""
    with locked(paths.home() / ".lock", seconds=_LOCK_SECONDS):
        name = check_new_name(name, replacing)
        move(folder, _root() / portable_name(name))
    with contextlib.suppress(OSError):  # the log is in place, so this is no failure to report
        flush(_root())
    return name


@contextlib.contextmanager
def _changing(action: str) -> Iterator[None]:
    try:
        _root().mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        cause = error.strerror or error
        raise RichadsError(f"Cannot {action} in {_root()}: {cause}. RICHADS_HOME sets that folder.") from None
