"""Logs, scenarios and recipes that are kept under a name. What is deleted or replaced waits in a trash for a week."""

import contextlib
import datetime
import itertools
import os
import secrets
import shutil
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import platformdirs

from richads.errors import RichadsError
from richads.util.files import flush, locked, move, raise_if_the_systems, scratch_folder
from richads.util.naming import portable_name

TRASH_DAYS = 7
_LOCK_SECONDS = 60


def home() -> Path:
    """The folder of stored logs and scenarios. It may not exist yet."""
    return Path(os.environ.get("RICHADS_HOME") or platformdirs.user_data_dir("richads")).expanduser()


class Deleted(NamedTuple):
    path: Path  # ends in the name that the file or folder had
    when: datetime.datetime

    @property
    def key(self) -> str:
        return self.path.parent.name


@dataclass
class NamedStore:
    noun: str  # its plural names the folder under RICHADS_HOME
    suffix: str = ""  # of the files; without one, each thing is a folder
    built_in: Collection[str] = ()  # names that are never free

    @property
    def folder(self) -> Path:
        return home().absolute() / f"{self.noun}s"

    def by_name(self) -> dict[str, Path]:
        """Earlier releases escaped more characters, so a thing is found by decoding, not by encoding."""
        try:
            found = sorted(self.folder.glob(f"[!.]*{self.suffix}"))
            return {self.name_of(path): path for path in found if self.suffix or path.is_dir()}
        except OSError as error:
            if not isinstance(error, PermissionError):  # files and the built-in logs need no store
                raise_if_the_systems(error, self.folder)
            return {}

    def name_of(self, path: Path) -> str:
        return unquote(path.name.removesuffix(self.suffix))

    def path_of(self, name: str) -> Path:
        return self.by_name().get(name) or self.folder / (portable_name(name) + self.suffix)

    def is_taken(self, name: str, but_for: str = "") -> bool:
        """In any letter case, since some file systems tell none apart."""
        return any(each.casefold() == name.casefold() for each in (*self.built_in, *self.by_name()) if each != but_for)

    def free_name(self, wanted: str) -> str:
        numbered = (f"{wanted}-{number}" for number in itertools.count(2))
        return next(name for name in itertools.chain([wanted], numbered) if not self.is_taken(name))

    @contextlib.contextmanager
    def writing(self, verb: str, name: str) -> Iterator[None]:
        """Makes the folder, and puts any failure of the disk into words."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            failure = f"Cannot {verb} the {self.noun} “{name}” in {self.folder}: {error.strerror or error}."
            raise RichadsError(f"{failure} RICHADS_HOME sets that folder.") from None

    @contextlib.contextmanager
    def changing(self, verb: str, name: str) -> Iterator[None]:
        """`writing` under the lock, so that of two who want one name only the first gets it. It does not nest."""
        with self.writing(verb, name), locked(home() / ".lock", seconds=_LOCK_SECONDS):
            yield

    def put(self, path: Path, name: str) -> None:
        """Move a file or folder in under a free name, while `changing`."""
        move(path, self.path_of(name))
        with contextlib.suppress(OSError):  # it is in place, so this is no failure to report
            flush(self.folder)

    def write(self, name: str, content: bytes) -> None:
        """Save a file, while `changing`. One that it replaces goes to the trash."""
        with scratch_folder(self.folder, ".draft-") as drafts:
            (draft := drafts / "new").write_bytes(content)
            flush(draft)
            if (path := self.path_of(name)).exists():
                shutil.copy2(path, self._place_in_trash(path))
            draft.replace(path)

    def delete(self, name: str) -> None:
        with self.changing("delete", name):
            if (path := self.path_of(name)).exists():
                move(path, self._place_in_trash(path))

    def trash(self) -> list[Deleted]:
        """The latest first. What is older than TRASH_DAYS is erased on the way."""
        found = []
        for folder in sorted(self._trash_folder.glob("*-*"), reverse=True):
            with contextlib.suppress(OSError, ValueError):
                seconds = int(folder.name.partition("-")[0]) / 1e6
                if time.time() - seconds > TRASH_DAYS * 24 * 3600:
                    shutil.rmtree(folder)
                else:
                    found += [Deleted(path, datetime.datetime.fromtimestamp(seconds)) for path in folder.glob("[!.]*")]
        return found

    def deleted(self) -> list[tuple[str, Deleted]]:
        return [(self.name_of(each.path), each) for each in self.trash()]

    def restore(self, deleted: Deleted) -> str:
        """Returns its name, which gets a number if another has taken it."""
        name = self.name_of(deleted.path)
        with self.changing("restore", name):
            if not deleted.path.exists():
                raise RichadsError(f"The {self.noun} “{name}” is no longer among the deleted {self.noun}s.")
            if self.is_taken(name):
                name = self.free_name(name)
            self.put(deleted.path, name)
        return name

    def erase(self, deleted: Deleted) -> None:
        """It first gets the name of something long expired, so that a half-erased log is never offered."""
        with self.writing("erase", self.name_of(deleted.path)), contextlib.suppress(FileNotFoundError):
            shutil.rmtree(deleted.path.parent.rename(self._trash_folder / f"0-{deleted.key}"))

    @property
    def _trash_folder(self) -> Path:
        return home().absolute() / "trash" / self.folder.name

    def _place_in_trash(self, path: Path) -> Path:
        self.trash()  # which erases what has expired
        folder = self._trash_folder / f"{time.time_ns() // 1000}-{secrets.token_hex(2)}"
        folder.mkdir(parents=True)
        return folder / path.name
