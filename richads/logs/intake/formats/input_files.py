"""Find the files that paths, folders and globs stand for, and unpack archives."""

import bz2
import functools
import glob
import gzip
import lzma
import os
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from richads.errors import RichadsError
from richads.logs.intake import bounds
from richads.util.naming import printable

_UNPACKERS: dict[bytes | tuple[bytes, ...], Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): lambda path: pa.CompressedInputStream(path.open("rb"), "zstd"),
    **{b"BZh%d%s" % (size, block): bz2.open for size in range(1, 10) for block in (b"1AY&SY", b"\x17rE8P\x90")},
    b"\xfd7zXZ\x00": lzma.open,
}
# zipfile raises RuntimeError for a password or an unknown method.
_OF_ARCHIVES = zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError
DAMAGE = (OSError, EOFError, UnicodeError, pa.ArrowException, *_OF_ARCHIVES)
# In a folder or an archive, these are passed over. Anything else is taken for a part of the log, and must be readable.
_NOT_DATA = re.compile(
    r"(?i)^(readme|licen[cs]e|manifest|thumbs\.db|desktop\.ini)"
    r"|\.(md|rst|pdf|html?|docx?|pptx?|png|jpe?g|gif|svg|py|ipynb|sql|sh|ya?ml|toml|crc|md5|sha\d*)$"
)
ZIP_MAGIC = b"PK\x03\x04", b"PK\x05\x06"
_IN_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# A data lake's tables have a history: their files hold deleted rows too, which only these folders can tell.
_HISTORIES = {"_delta_log": "Delta", ".hoodie": "Hudi"}
_OF_A_LAKE = "", ".parquet", ".orc", ".avro"  # the endings that a table's own files can have
LAKE_CAUTION = "Caution: the figures may be wrong."


class File(NamedTuple):
    path: Path  # a folder for a Delta table
    label: str
    partitions: dict[str, str | None]


def first_bytes(path: Path, count: int = 512) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def find_files(given: Sequence[str | Path], work: Path, notes: list[str]) -> Iterator[File]:
    """With what archives hold in their place, unpacked into `work`."""
    found, unpacker = expand(given, notes), _Unpacker(work, notes)
    short = len({path.name for path in found}) == len(found)
    for path in found:
        label = printable(path.name if short else path)
        try:
            yield from unpacker.files(File(path.absolute(), label, _partitions(path)), 0)
        except DAMAGE as error:
            raise RichadsError(f"Cannot read {label}: {getattr(error, 'strerror', None) or error}.") from None


def expand(given: Sequence[str | Path], notes: list[str]) -> list[Path]:
    """Each file or Delta table once, however many ways lead to it. None is opened."""
    found: dict[Path, Path] = {}
    for each in given:
        for path in _expand(each, notes):
            found.setdefault(path.resolve(), path)
    if not found:
        raise RichadsError(f"{printable(given[0])} is empty: it holds no data file.")
    _check_for_lakes(found, given, notes)
    return list(found.values())


def _expand(given: str | Path, notes: list[str]) -> Iterator[Path]:
    pattern = os.path.expanduser(given)  # noqa: PTH111 - Path would turn "" into "."
    if exists := os.path.exists(pattern):  # noqa: PTH110
        matches = [pattern]
    else:
        matches = [] if "\0" in pattern else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
    if not matches:
        raise RichadsError(f"There is no file, folder or stored log “{printable(given)}”.")
    for path in map(Path, matches):
        if path.is_dir():
            yield from _in_folder(path, notes)
        elif exists or _is_data(PurePath(path.name), notes):
            yield path


def _in_folder(folder: Path, notes: list[str]) -> Iterator[Path]:
    """The files, and the folders of Delta tables in place of theirs."""
    walk = os.walk(folder, onerror=_raise, followlinks=True)
    inside = sorted(Path(top, name).relative_to(folder) for top, _, files in walk for name in files)
    tables = _lake_tables(inside)
    for root, kind in tables.items():
        if kind != "Delta":
            raise _unreadable_lake(printable(folder / root), kind)
        yield folder / root
    yield from (folder / file for file in inside if tables.keys().isdisjoint(file.parents) and _is_data(file, notes))


def _raise(error: OSError) -> None:
    raise RichadsError(f"Cannot read {printable(error.filename)}: {error.strerror}.")


def _is_data(path: PurePath, notes: list[str]) -> bool:
    if any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts) or path.name == "_SUCCESS":
        return False
    if _NOT_DATA.search(path.name) or any(part.startswith("_") and "=" not in part for part in path.parts):
        notes.append(f"Skipped {printable(path)}, which does not look like data.")
        return False
    return True


def _partitions(path: PurePath) -> dict[str, str | None]:
    pairs = (re.fullmatch(r"(\w+)=(.*)", printable(part)) for part in path.parent.parts)
    return {pair[1]: None if pair[2] == "__HIVE_DEFAULT_PARTITION__" else unquote(pair[2]) for pair in pairs if pair}


def _by_name(members: Iterable[tuple[str, Any]], label: str) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, member in members:
        earlier = named.setdefault(name, member)
        alike = isinstance(member, zipfile.ZipInfo) and earlier.CRC == member.CRC
        if earlier is not member and not alike and _is_data(PurePosixPath(name), []):
            raise RichadsError(
                f"{label} holds two files named {printable(name)}, which may be two parts of the log or two versions "
                "of one. Create the archive again with a different name for each, or without the old version."
            )
    return named


@dataclass
class _Unpacker:
    work: Path
    notes: list[str]
    total: int = 0
    allowed: int = 0  # how far `total` may grow while the present file is unpacked

    def files(self, file: File, depth: int) -> Iterator[File]:
        path, label, _ = file
        if path.is_dir():
            yield file
            return
        if not depth:
            size = path.stat().st_size if path.is_file() else bounds.UNPACKED_BYTES
            self.allowed = min(self.total + bounds.FREE_BYTES + bounds.PACKING_RATIO * size, bounds.UNPACKED_BYTES)
            if not path.is_file() or printable(path) != str(path):  # a pipe, or a name that libraries cannot open
                file = file._replace(path=(path := self._copy(path.open("rb"), label)))
        if depth > bounds.ARCHIVE_DEPTH:
            raise RichadsError(
                f"{label} has archives nested more than {bounds.ARCHIVE_DEPTH} levels deep, which is the limit. "
                "Unpack it first."
            )
        start = first_bytes(path)
        if unpack := next((each for magic, each in _UNPACKERS.items() if start.startswith(magic)), None):
            yield from self.files(file._replace(path=self._copy(unpack(path), label)), depth + 1)
        elif start.startswith(ZIP_MAGIC):
            with zipfile.ZipFile(path) as archive:
                if _IN_A_WORKBOOK.intersection(archive.namelist()):
                    self._check(sum(member.file_size for member in archive.infolist()), label)
                    yield file
                else:
                    members = _by_name(((m.filename, m) for m in archive.infolist() if not m.is_dir()), label)
                    self._check(sum(member.file_size for member in members.values()), label)
                    yield from self._members(file, members, archive.open, depth)
        elif start[257:263] in (b"ustar\0", b"ustar "):
            with tarfile.open(path, "r:") as tar:
                members = _by_name(((each.name, each) for each in tar if each.isfile()), label)
                yield from self._members(file, members, tar.extractfile, depth)
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            raise RichadsError(f"{label} is an old or password-protected workbook. Save it as plain xlsx or CSV.")
        else:
            yield file

    def _members(self, file: File, members: dict[str, Any], open_: Callable[[Any], Any], depth: int) -> Iterator[File]:
        _, label, partitions = file
        if len(members) > bounds.ARCHIVE_MEMBERS:
            raise RichadsError(f"{label} holds more than {bounds.ARCHIVE_MEMBERS:,} files, which is the limit.")
        for kind in _lake_tables(map(PurePosixPath, members)).values():
            raise _unreadable_lake(label, kind)
        if not (wanted := [name for name in sorted(members) if _is_data(PurePosixPath(name), self.notes)]):
            raise RichadsError(f"{label} is empty: it holds no data file.")
        for name in wanted:
            copy, own = self._copy(open_(members[name]), label), _partitions(PurePosixPath(name))
            yield from self.files(File(copy, f"{label}/{printable(name)}", partitions | own), depth + 1)

    def _copy(self, stream: IO[bytes], label: str) -> Path:
        with stream, tempfile.NamedTemporaryFile(dir=self.work, delete=False) as copy:
            while block := stream.read(2**22):
                self._check(len(block), label)
                self.total += copy.write(block)
        return Path(copy.name)

    def _check(self, more: int, label: str) -> None:
        if self.total + more > self.allowed:
            raise RichadsError(
                f"{label} unpacks to more than the limit of {bounds.PACKING_RATIO} times its size, "
                f"or {bounds.UNPACKED_BYTES // 2**30} GB in all. If you expect that size, unpack it yourself first."
            )


def _lake_tables(files: Iterable[PurePath]) -> dict[PurePath, str]:
    """The folder of each table, and its format."""
    found: dict[PurePath, str] = {}
    for file in files:
        if file.parent.name == "metadata" and ".metadata.json" in file.name:
            found.setdefault(file.parent.parent, "Iceberg")
        found |= {folder.parent: _HISTORIES[folder.name] for folder in file.parents if folder.name in _HISTORIES}
    return found


def _check_for_lakes(found: dict[Path, Path], given: Sequence[str | Path], notes: list[str]) -> None:
    """Of a table's files, only one that is named outright is read. Several may be a glob that the shell expanded."""
    around = functools.cache(_lake_around)
    inside = [
        (path, lake)
        for real, path in found.items()
        if real.suffix in _OF_A_LAKE and not real.is_dir()
        # A link may lead into a table, or out of it.
        if (lake := around(real.parent) or around(Path(os.path.abspath(path)).parent))  # noqa: PTH100
    ]
    if not inside:
        return
    path, (table, kind) = inside[0]
    remedy = f"Give the table's folder, {printable(table)}, and filter it on a partition column (--where)"
    text = (
        f"{printable(path)} is a part of a table in the {kind} format, and may hold rows that the table has since "
        f"deleted or replaced. {remedy if kind == 'Delta' else 'Export its rows as Parquet'}."
    )
    if len(inside) > 1 or path not in (Path(os.path.expanduser(each)) for each in given):  # noqa: PTH111
        raise RichadsError(text)
    notes.insert(0, f"{LAKE_CAUTION} {text}")


def _lake_around(start: Path) -> tuple[Path, str] | None:
    """The folder of the table that this folder is or lies in, and its format."""
    for folder in start, *start.parents:
        for name, kind in _HISTORIES.items():
            if os.path.isdir(folder / name):  # noqa: PTH112 - which never raises
                return folder, kind
        if any(folder.glob("metadata/*.metadata.json*")):
            return folder, "Iceberg"
    return None


def _unreadable_lake(label: str, kind: str) -> RichadsError:
    """A Delta table is unreadable only inside an archive."""
    remedy = "Unpack it, and give its folder" if kind == "Delta" else "Export its rows as Parquet"
    return RichadsError(
        f"{label} holds a table in the {kind} format, whose files may still hold deleted rows. {remedy}."
    )
