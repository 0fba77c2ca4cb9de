"""Logs that outlast the process. Each is a folder of files that never change, put in place by one rename."""

import contextlib
import dataclasses
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote, unquote

import polars as pl

from richads import paths, values
from richads.errors import RichadsError
from richads.logs.intake.formats.reading import Input
from richads.logs.intake.formats.sources import printable
from richads.logs.intake.meaning.names import tidy
from richads.logs.intake.pipeline import build_log
from richads.logs.log import Column, Log, Part
from richads.logs.options import ReadOptions
from richads.logs.problems import counted
from richads.logs.slicing import read_parquet
from richads.tasks import Run

FORMAT_VERSION = 1
BUILT_IN = {"sample": "sample.parquet", "paper-examples": "paper-examples.csv"}
_MANIFEST = "manifest.json"
_LONGEST_NAME = 80
_ABANDONED_SECONDS = 24 * 3600


def _root() -> Path:
    return paths.home().absolute() / "logs"


def _folder(name: str) -> Path:
    """Whatever the name, this lies directly in the root and is not hidden."""
    return _root() / quote(name, safe=" ", errors="replace").replace(".", "%2E")


def stored_names() -> list[str]:
    try:
        found = [unquote(entry.name) for entry in _root().iterdir() if not entry.name.startswith(".")]
    except OSError:
        return []
    return sorted(filter(is_stored, found), key=str.casefold)


def is_stored(name: str) -> bool:
    try:
        return bool(name) and (_folder(name) / _MANIFEST).is_file()
    except OSError:
        return False


def check_new_name(name: str, replacing: str = "") -> str:
    """Returns the name without stray spaces."""
    name = tidy(values.text("A log's name", name))
    if not name or len(name) > _LONGEST_NAME or len(_folder(name).name) > 255:
        raise RichadsError(f"A log's name needs 1 to {_LONGEST_NAME} characters; fewer outside the Latin alphabet.")
    if name.casefold() in {taken.casefold() for taken in (*BUILT_IN, *stored_names()) if taken != replacing}:
        raise _taken(name)
    return name


def name_after(path: str) -> str:
    """The file's name without its endings."""
    return re.sub(r"(\.[A-Za-z]\w*){1,2}$", "", printable(Path(path).name))


def free_name(wanted: str) -> str:
    taken = {name.casefold() for name in (*BUILT_IN, *stored_names())}
    wanted = tidy(wanted)[: _LONGEST_NAME - 8].strip() or "log"
    choices = (wanted if number == 1 else f"{wanted}-{number}" for number in range(1, len(taken) + 2))
    return next(name for name in choices if name.casefold() not in taken)


def import_log(source: Input, name: str, options: ReadOptions | None = None, *, run: Run | None = None) -> Log:
    name = check_new_name(name)
    with _changing(f"store the log “{name}”"), _draft() as draft:
        log = build_log(source, options or ReadOptions(), name, draft, run, lasting=True)
        _write_manifest(log, draft)
        for path in (*draft.iterdir(), draft):
            _flush(path)
        _move(draft, name)
    return load(name)


def rename(name: str, new_name: str) -> str:
    _require(name)
    new_name = check_new_name(new_name, replacing=name)
    with _changing(f"rename the log “{name}”"):
        _move(_folder(name), new_name)
    return new_name


def delete(name: str) -> None:
    _require(name)
    with _changing(f"delete the log “{name}”"), _draft() as bin_:
        _folder(name).rename(bin_ / "deleted")


def load(name: str) -> Log:
    _require(name)
    folder = _folder(name)
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if (version := manifest["version"]) != FORMAT_VERSION:
            raise RichadsError(f"The log “{name}” is stored in format {version}, which needs a newer richads.")
        return Log(
            name=name,
            fingerprint=manifest["fingerprint"],
            parts=tuple(
                Part(
                    folder / part["ads"], folder / part["auctions"], int(part["auction_count"]), int(part["row_count"])
                )
                for part in manifest["parts"]
            ),
            columns=tuple(Column(**column) for column in manifest["columns"]),
            synthetic=manifest["synthetic"],
            notes=tuple(manifest["notes"]),
            skipped_auctions=int(manifest["skipped_auctions"]),
            set_aside=tuple(folder / file for file in manifest["set_aside"]),
        )
    except RichadsError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RichadsError(f"The stored log “{name}” is damaged ({error}). Delete it and import it again.") from None


def listing() -> pl.DataFrame:
    """A row for each stored log. One that cannot be opened has no counts, and the reason as its remark."""
    rows: list[tuple[str, int | None, int | None, int | None, str]] = []
    for name in stored_names():
        try:
            log = load(name)
            remark = "synthetic" if log.synthetic else ""
            rows.append((name, log.auction_count, log.row_count, log.skipped_auctions, remark))
        except RichadsError as error:
            rows.append((name, None, None, None, str(error)))
    schema = {"name": str, "auctions": int, "ads": int, "skipped_auctions": int, "remark": str}
    return pl.DataFrame(rows, schema, orient="row")


def summaries() -> dict[str, str]:
    """Each stored log's size, in words."""
    found = {}
    for name, auctions, ads, skipped, remark in listing().rows():
        sizes = [] if auctions is None else [counted(auctions, "auction"), counted(ads, "ad")]
        found[name] = " · ".join(filter(None, [*sizes, skipped and f"{skipped:,} set aside", remark]))
    return found


def set_aside_rows(log: Log) -> pl.DataFrame:
    """Every row of the auctions that were left out, as text, with its file, its row number and its faults."""
    if not log.set_aside:
        raise RichadsError(f"No auction of “{log.name}” was set aside.")
    rows = pl.concat(read_parquet(path) for path in log.set_aside)
    return rows.sort(rows.columns[:2], maintain_order=True)


def _write_manifest(log: Log, folder: Path) -> None:
    manifest = {"version": FORMAT_VERSION, **dataclasses.asdict(log)}
    del manifest["name"]  # the folder's name is the log's
    (folder / _MANIFEST).write_text(json.dumps(manifest, indent=1, default=lambda path: path.name) + "\n")


def _require(name: str) -> None:
    if name in BUILT_IN:
        raise RichadsError(f"The log “{name}” is built in, and cannot be changed.")
    if not is_stored(name):
        raise RichadsError(f"There is no stored log named “{name}”.")


def _taken(name: str) -> RichadsError:
    return RichadsError(f"There is already a log named “{name}”. Choose another name, or delete that log first.")


def _move(folder: Path, name: str) -> None:
    """A rename never replaces a folder that holds files, so of two imports under one name only one succeeds."""
    try:
        folder.rename(_folder(name))
    except OSError:
        if is_stored(name):
            raise _taken(name) from None
        raise
    _flush(_root())


def _flush(path: Path) -> None:
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _changing(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise RichadsError(f"Cannot {action} in {_root()}: {cause}. RICHADS_HOME sets that folder.") from None


@contextlib.contextmanager
def _draft() -> Iterator[Path]:
    """A hidden folder in the root. Those that killed processes left behind are removed after a day."""
    for old in _root().glob(".draft-*"):
        with contextlib.suppress(OSError):
            if time.time() - max(path.stat().st_mtime for path in (old, *old.rglob("*"))) > _ABANDONED_SECONDS:
                shutil.rmtree(old)
    draft = _root() / f".draft-{secrets.token_hex(8)}"
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
