"""Bring a text file to UTF-8."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from richads.errors import RichadsError
from richads.logs.intake import bounds
from richads.logs.intake.formats.input_files import first_bytes
from richads.logs.intake.tables import Reading

_BLOCK = 2**22
_SAMPLE = 2**18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "big5", "cp932", "euc_jp", "cp949"]
_NOT_IN_CP1252 = {0x81, 0x8D, 0x8F, 0x90, 0x9D}
_STRAYS = "richads-cp1252"


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_STRAYS, _as_cp1252)


def to_utf8(path: Path, reading: Reading) -> Path | None:
    """The file itself if it is UTF-8 already, else a copy. None if it is not text."""
    label, start = reading.label, first_bytes(path, 4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    encoding = marked or (None if start.startswith(codecs.BOM_UTF8) else reading.options.encoding) or _wide(start)
    errors = "strict"
    if encoding is None:
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 and not _is_table(start):
            return None
        try:
            for _ in _decoded(path, "utf-8", errors):
                pass
            return path
        except UnicodeDecodeError:
            encoding, errors = _guess(path, label)
        read_as = "UTF-8 with some cp1252 letters" if errors == _STRAYS else encoding
        reading.notes.append(
            f"{label} is not UTF-8, and was read as {read_as}. If names look wrong, set the encoding (--encoding)."
        )
    copy = reading.folder / "utf-8"
    try:
        with copy.open("w", encoding="utf-8", newline="") as file:
            file.writelines(_decoded(path, encoding, errors))
    except UnicodeError:
        raise RichadsError(f"{label} is not in the encoding {encoding}. Choose the right one (--encoding).") from None
    return copy


def _is_table(start: bytes) -> bool:
    """One separator is in most lines, and hardly any control character is left but those of Hive's lists and maps."""
    rows = [row for row in start.splitlines() if row]
    if len(rows) < 3 and not (start.isascii() or start.endswith(b"\n")):  # so few lines could fit by chance
        return False
    return any(
        sum(mark in row and bool(re.search(rb"\w", row)) for row in rows) > len(rows) / 2
        and len(re.findall(rb"[\x00\x0e-\x1f]", start.replace(bytes([mark]), b""))) <= len(start) / 200
        for mark in b",;|" + bytes(range(1, 32))
    )


def _decoded(path: Path, encoding: str, errors: str) -> Iterator[str]:
    with path.open("rb") as file:
        yield from codecs.iterdecode(iter(lambda: file.read(_BLOCK), b""), encoding, errors)


def _wide(start: bytes) -> str | None:
    """UTF-16 without a byte-order mark shows by its zero bytes."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(path: Path, label: str) -> tuple[str, str]:
    """An encoding and a way to handle errors, from the lines that are not ASCII."""
    sample = bytearray()
    with path.open("rb") as file:
        while len(sample) < _SAMPLE and (line := file.readline(_SAMPLE)):
            if not line.isascii():
                sample += line
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return "utf-8", _STRAYS
    # Western text has accented letters here and there; other scripts have whole words of such bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if sum(length for length in runs if length > 2) <= sum(runs) / 10 and _NOT_IN_CP1252.isdisjoint(sample):
        return "cp1252", "strict"
    import charset_normalizer

    cells = b" ".join(dict.fromkeys(re.findall(rb"[^,;\0-\x1f\"]*[\x80-\xff][^,;\0-\x1f\"]*", bytes(sample[:16_384]))))
    for match in charset_normalizer.from_bytes(cells, cp_isolation=_CODE_PAGES, threshold=0.5):
        # Chinese, read as Korean, comes out as a mix of the two scripts.
        if match.encoding != "cp949" or not re.search("[\u4e00-\ufaff]", re.sub("[가-힣]", "", str(match))):
            return match.encoding, "strict"
    raise RichadsError(f"{label} is not UTF-8, and its encoding is unclear. Choose one (--encoding), such as cp1252.")


def lines(path: Path, label: str) -> Iterator[str]:
    """Of a UTF-8 file, with any kind of line end made a line feed."""
    with path.open(encoding="utf-8-sig") as file:
        while line := file.readline(bounds.LINE_BYTES):
            if len(line) == bounds.LINE_BYTES:
                raise RichadsError(
                    f"{label} has a line of more than {bounds.LINE_BYTES // 2**20} MB, which is the limit."
                )
            yield line
