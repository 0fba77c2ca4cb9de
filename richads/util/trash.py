"""Deleted logs and scenarios wait here for a week, so that they can be restored."""

import contextlib
import datetime
import secrets
import shutil
import time
from pathlib import Path
from typing import Literal, NamedTuple

from richads.util import paths

DAYS = 7
Kind = Literal["logs", "scenarios"]


class Deleted(NamedTuple):
    path: Path  # ends in the name that the file or folder had
    when: datetime.datetime

    @property
    def key(self) -> str:
        return self.path.parent.name


def slot(kind: Kind, path: Path) -> Path:
    """Where to move or copy `path` to."""
    contents(kind)
    folder = _root(kind) / f"{time.time_ns() // 1000}-{secrets.token_hex(2)}"
    folder.mkdir(parents=True)
    return folder / path.name


def contents(kind: Kind) -> list[Deleted]:
    """The latest first. What is older than DAYS is erased on the way."""
    found = []
    for folder in sorted(_root(kind).glob("*-*"), reverse=True):
        with contextlib.suppress(OSError, ValueError):
            seconds = int(folder.name.partition("-")[0]) / 1e6
            if time.time() - seconds > DAYS * 24 * 3600:
                shutil.rmtree(folder)
            else:
                found += [Deleted(path, datetime.datetime.fromtimestamp(seconds)) for path in folder.glob("[!.]*")]
    return found


def erase(deleted: Deleted) -> None:
    """It first gets the name of something long expired, so that a half-erased log is never offered."""
    with contextlib.suppress(FileNotFoundError):
        shutil.rmtree(deleted.path.parent.rename(deleted.path.parent.with_name(f"0-{deleted.key}")))


def _root(kind: Kind) -> Path:
    return paths.home().absolute() / "trash" / kind
