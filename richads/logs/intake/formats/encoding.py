"""Bring a text file to UTF-8, and cut it into blocks of whole lines."""

import codecs
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from richads.errors import RichadsError
from richads.logs.intake import bounds
from richads.logs.intake.formats.input_files import first_bytes
from richads.logs.intake.tables import Reading

_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE
# What Windows and databases export. With rarer code pages among them, a few accents are taken for one of those.
_ENCODINGS = """utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1250 cp1251 cp1252 cp1253 cp1255 cp1256 cp874
    gb18030 cp932 euc_jp cp949"""
_ACCENT_IN_UTF8 = re.compile(rb"\xc3(?<=[A-Za-z]\xc3)[\x80-\xbf][\0-\x7f]")
_SAMPLE_BYTES = 2**16
_LINES_OF_A_CELL = 10_000  # beyond these, the quote was a stray one


def to_utf8(path: Path, reading: Reading) -> Path | None:
    """The file itself if it is UTF-8 already, else a copy. None if it is not text."""
    encoding = None if first_bytes(path).startswith(_MARKS) else reading.options.encoding
    if not encoding:
        if not (sample := _beyond_utf8(path)):
            return path
        import chardet

        if not (encoding := chardet.detect(sample, include_encodings=_ENCODINGS.split())["encoding"]):
            return None
        if not encoding.lower().startswith("utf"):
            if any(map(_ACCENT_IN_UTF8.search, blocks(path, 2**22, reading.label))):  # one name would become two
                raise RichadsError(f"{reading.label} mixes UTF-8 with another encoding. Save all of it as UTF-8.")
            reading.notes.append(
                f"{reading.label} was read as {encoding}. If names look wrong, set the encoding (--encoding)."
            )
    copy = reading.folder / "utf-8"
    try:
        with path.open(encoding=encoding, newline="") as source, copy.open("w", encoding="utf-8", newline="") as file:
            shutil.copyfileobj(source, file)
    except UnicodeError:
        raise RichadsError(f"{reading.label} is not in the encoding {encoding}. Choose another (--encoding).") from None
    return copy


def _beyond_utf8(path: Path) -> bytes | None:
    """The first part of the file that is not UTF-8 text."""
    with path.open("rb") as file:
        while block := file.read(_SAMPLE_BYTES) + file.readline(bounds.LINE_BYTES):
            if b"\0" in block[:4] or not (block.isascii() or block.decode(errors="ignore").encode() == block):
                return block
    return None


def blocks(path: Path, size: int, label: str, start: int = 0) -> Iterator[bytes]:
    """Of a UTF-8 file, from that byte of its text on. A cell in quotes is not cut, though it spans lines."""
    with path.open("rb") as file:
        file.seek(start + len(codecs.BOM_UTF8) * first_bytes(path).startswith(codecs.BOM_UTF8))
        while block := file.read(size):
            if len(rest := file.readline(bounds.LINE_BYTES)) == bounds.LINE_BYTES:
                raise RichadsError(f"{label} has a line of over {bounds.LINE_BYTES // 2**20} MB, which is the limit.")
            lines, quotes = [block, rest], (block.count(b'"') if b'"' in block else 0) + rest.count(b'"')
            while quotes % 2 and len(lines) < _LINES_OF_A_CELL and lines[-1]:
                lines.append(file.readline(bounds.LINE_BYTES))
                quotes += lines[-1].count(b'"')
            yield b"".join(lines)
