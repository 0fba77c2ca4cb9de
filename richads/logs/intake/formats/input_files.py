"""Find the files that paths, folders, globs and URLs stand for, and unpack archives."""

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
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from richads.errors import RichadsError
from richads.logs.intake import bounds
from richads.logs.intake.problems import Question, assuming
from richads.logs.intake.tables import own_folder
from richads.logs.options import ReadOptions
from richads.util.naming import printable
from richads.util.urls import download, is_url, without_secrets

_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\(\xb5/\xfd|P\*M\x18": lambda path: pa.CompressedInputStream(path.open("rb"), "zstd"),
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
# zipfile raises RuntimeError for a password or an unknown method.
_OF_ARCHIVES = zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError
DAMAGE = (OSError, EOFError, UnicodeError, pa.ArrowException, *_OF_ARCHIVES)
# In a folder or an archive, these are passed over. Anything else is taken for a part of the log, and must be readable.
_NOT_DATA = re.compile(
    r"(?i)^(readme|licen[cs]e|manifest|thumbs\.db|desktop\.ini)"
    r"|\.(md|rst|pdf|html?|docx?|pptx?|png|jpe?g|gif|svg|py|ipynb|sql|sh|ya?ml|toml|crc|md5|sha\d*)$"
)
_IN_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# A data lake's tables have a history: their files hold deleted rows too, which only these can tell.
_HISTORIES = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json*": "Iceberg"}
_OF_A_LAKE = "", ".parquet", ".orc", ".avro"  # the endings that a table's own files can have


class File(NamedTuple):
    path: Path  # a folder for a Delta table
    label: str
    partitions: dict[str, str | None]


def first_bytes(path: Path, count: int = 512) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def find_files(given: Sequence[str | Path], options: ReadOptions, work: Path, notes: list[str]) -> Iterator[File]:
    """With what archives hold in their place. Those, and what URLs lead to, are copied into `work`."""
    local = [download(str(each), own_folder(work), _HISTORIES) if is_url(each) else each for each in given]
    if not (found := expand(local, notes)):
        raise RichadsError(f"{printable(without_secrets(str(given[0])))} is empty: it holds no data file.")
    _check_for_lakes(found, options)
    unpacker, short = _Unpacker(work, notes), len({path.name for path in found}) == len(found)
    for path in found:
        shown = PurePath(*path.relative_to(work).parts[1:]) if path.is_relative_to(work) else path
        label = printable(path.name if short else shown)
        try:
            yield from unpacker.files(File(path.absolute(), label, _partitions(shown)), 0)
        except DAMAGE as error:
            raise RichadsError(f"Cannot read {label}: {getattr(error, 'strerror', None) or error}.") from None


def expand(given: Sequence[str | Path], notes: list[str]) -> list[Path]:
    """Each file or Delta table once, however many ways lead to it. None is opened."""
    found: dict[Path, Path] = {}
    for pattern in map(os.path.expanduser, given):  # Path would turn "" into "."
        exists = os.path.exists(pattern)  # noqa: PTH110
        if not (matches := [pattern] if exists else [] if "\0" in pattern else sorted(_glob(pattern))):
            raise RichadsError(f"There is no file, folder or stored log “{printable(pattern)}”.")
        for match in map(Path, matches):
            is_wanted = exists or match.is_dir() or _is_data(PurePath(match.name), notes)
            for path in _files_in(match, notes) if match.is_dir() else [match] if is_wanted else []:
                found.setdefault(path.resolve(), path)
    return list(found.values())


def _glob(pattern: str) -> list[str]:
    """Python's own ** would follow links in a circle."""
    above, stars, below = pattern.partition("**")
    if not stars:
        return glob.glob(pattern)  # noqa: PTH207
    folders = (folder for top in _glob(above or ".") for folder, _ in _walk(Path(top)))
    below = below if below[:1] in ("/", os.sep) else f"/*{below}"
    return [found for each in folders for found in _glob(glob.escape(str(each)) + below)]


def _walk(top: Path) -> Iterator[tuple[Path, list[str]]]:
    """Folders and their files. Links are followed, but into no folder twice, nor up to one that holds them."""

    def refuse(error: OSError) -> None:
        raise RichadsError(f"Cannot read {printable(error.filename)}: {error.strerror}.")

    seen = {top.resolve(), *top.resolve().parents}
    for folder, inner, files in os.walk(top, onerror=refuse, followlinks=True):
        real = {Path(folder, name).resolve(): name for name in sorted(inner) if not name.startswith(".")}
        inner[:] = [name for path, name in real.items() if path not in seen]
        seen |= real.keys()
        yield Path(folder), sorted(files)


def _files_in(top: Path, notes: list[str]) -> Iterator[Path]:
    """With the folders of Delta tables in place of theirs."""
    deltas = set()
    for folder, files in _walk(top):
        if (folder / "_delta_log").is_dir():
            deltas.add(folder)
            yield folder
        elif deltas.isdisjoint(folder.parents):
            yield from (folder / name for name in files if _is_data(folder.relative_to(top) / name, notes))


def _is_data(path: PurePath, notes: list[str]) -> bool:
    if any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts) or path.name == "_SUCCESS":
        return False
    if _NOT_DATA.search(path.name) or any(re.match("_[^=]*$", part) for part in path.parts):
        notes.append(f"Skipped {printable(path)}, which does not look like data.")
        return False
    return True


def _partitions(path: PurePath) -> dict[str, str | None]:
    pairs = (re.fullmatch(r"(\w+)=(.*)", printable(part)) for part in path.parent.parts)
    return {pair[1]: None if pair[2] == "__HIVE_DEFAULT_PARTITION__" else unquote(pair[2]) for pair in pairs if pair}


def _check_for_lakes(found: list[Path], options: ReadOptions) -> None:
    @functools.cache
    def lake_at(folder: Path) -> str | None:
        return next((kind for history, kind in _HISTORIES.items() if any(folder.glob(history))), None)

    for path in (path for path in found if path.suffix in _OF_A_LAKE and not path.is_dir()):
        # A link may lead into a table, or out of it.
        for table in filter(lake_at, [*path.resolve().parents, *Path(os.path.abspath(path)).parents]):  # noqa: PTH100
            remedy = f"Give the table's folder, {printable(table.name)}, and filter it on a partition column (--where)"
            remedy = remedy if lake_at(table) == "Delta" else "Export its rows as Parquet"
            text = (
                f"{printable(path.name)} is a part of a table in the {lake_at(table)} format, and may hold rows that "
                f"were since deleted or replaced. {remedy}."
            )
            if "live-rows" not in options.assume:
                raise Question(text, assuming("live-rows"))


@dataclass
class _Unpacker:
    work: Path
    notes: list[str]
    total: int = 0
    allowed: int = 0  # how far `total` may grow while the present file is unpacked

    def files(self, file: File, depth: int) -> Iterator[File]:
        path, label, _ = file
        if not depth and not path.is_dir():
            size = path.stat().st_size if path.is_file() else bounds.UNPACKED_BYTES
            self.allowed = min(self.total + bounds.FREE_BYTES + bounds.PACKING_RATIO * size, bounds.UNPACKED_BYTES)
            if not path.is_file() or printable(path) != str(path):  # a pipe, or a name that libraries cannot open
                file = file._replace(path=(path := self._copy(path.open("rb"), label)))
        if depth > bounds.ARCHIVE_DEPTH:
            raise RichadsError(f"{label} has archives over {bounds.ARCHIVE_DEPTH} levels deep. Unpack it first.")
        start = b"" if path.is_dir() else first_bytes(path)
        if decompress := next((each for magic, each in _DECOMPRESSORS.items() if re.match(magic, start)), None):
            yield from self.files(file._replace(path=self._copy(decompress(path), label)), depth + 1)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(path) as archive:
                self._check(sum(member.file_size for member in archive.infolist()), label)
                members = [(each.filename, each) for each in archive.infolist() if not each.is_dir()]
                is_a_workbook = _IN_A_WORKBOOK.intersection(archive.namelist())
                yield from [file] if is_a_workbook else self._members(file, members, archive.open, depth)
        elif start[257:263] in (b"ustar\0", b"ustar "):
            with tarfile.open(path, "r:") as tar:
                yield from self._members(file, [(m.name, m) for m in tar if m.isfile()], tar.extractfile, depth)
        else:
            yield file

    def _members(self, file: File, members: list[tuple[str, Any]], open_: Any, depth: int) -> Iterator[File]:
        label, wanted = file.label, dict[PurePath, Any]()
        if len(members) > bounds.ARCHIVE_MEMBERS:
            raise RichadsError(f"{label} holds more than {bounds.ARCHIVE_MEMBERS:,} files, which is the limit.")
        for name, member in ((PurePosixPath(name), member) for name, member in members):
            for kind in (kind for history, kind in _HISTORIES.items() if name.match(history) or history in name.parts):
                raise RichadsError(f"{label} holds a table in the {kind} format, with its deleted rows. Unpack it.")
            if _is_data(name, self.notes) and wanted.setdefault(name, member) is not member:
                raise RichadsError(
                    f"{label} holds two files named {printable(name)}, which may be two parts of the log or two "
                    "versions of one. Create it again with a different name for each, or without the old version."
                )
        if not wanted:
            raise RichadsError(f"{label} is empty: it holds no data file.")
        for each in sorted(wanted):
            copy, partitions = self._copy(open_(wanted[each]), label), file.partitions | _partitions(each)
            yield from self.files(File(copy, f"{label}/{printable(each)}", partitions), depth + 1)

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
