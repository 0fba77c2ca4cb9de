"""Read CSV and its kin: by pyarrow if the file is large and regular, else row by row."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from richads.errors import RichadsError
from richads.logs.intake import bounds, tables
from richads.logs.intake.formats import encoding, fast
from richads.logs.intake.formats.fast import Irregular
from richads.logs.intake.formats.layout import (
    Header,
    PlainTable,
    find_header,
    plain_header,
    settle_header,
    without_clutter,
)
from richads.logs.intake.tables import RAGGED, ROW, RawTable, Reading
from richads.logs.model import REQUIRED

_CONTROLS = "".join(chr(code) for code in range(32) if chr(code) not in "\t\n\r")
_SEPARATORS = f",\t;|{_CONTROLS} "
_DOUBLED: dict[str, Any] = {}
_ESCAPED: dict[str, Any] = {"escapechar": "\\"}
_UNQUOTED: dict[str, Any] = {"quoting": csv.QUOTE_NONE}
_HABIT = 3  # so many short rows show that the writer leaves out empty cells at the end of a row


def read(path: Path, reading: Reading) -> RawTable:
    label, _, folder, _, preview = reading
    separator, header = _sniff(path, reading)

    def staged(batches: Iterator[pa.RecordBatch]) -> RawTable:
        kept = without_clutter(itertools.islice(batches, 1 if preview else None), header, reading)
        return tables.stage(label, "semicolons" if separator == ";" else "text", kept, folder)

    if not header.columns:
        return tables.stage(label, "text", [], folder)
    if not preview and separator not in " \0" and separator.isascii() and fast.suits(path):
        with contextlib.suppress(Irregular):
            return staged(fast.csv_batches(path, separator, header))
    failures = []
    for quoting in (_DOUBLED, _ESCAPED, *[_UNQUOTED] * (separator in f"\t{_CONTROLS}")):
        try:
            return staged(_row_by_row(path, reading, {"delimiter": separator, **quoting}, header))
        except Irregular as error:
            failures.append(error)
    raise RichadsError(
        f"{label} has a quotation mark that is out of place or never closed, {failures[0]}. Fix that row."
    )


def _sniff(path: Path, reading: Reading) -> tuple[str, Header]:
    label, options = reading.label, reading.options
    lines = [line[: 2**16] for line in itertools.islice(encoding.lines(path, label), bounds.HEADER_ROWS)]
    told = re.fullmatch(r'(?i)"?sep=([^"\n])"?\s*', lines[0]) if lines else None
    usual = [each for each in _SEPARATORS if any(each in line for line in lines)] or [","]
    # Any other mark serves only if it parts the names of the fields.
    others = sorted(set(re.findall(r"[^\w\s\"]", "".join(lines[:3]))) - set(usual))[:20]
    given = options.separator or (told and told[1]) or _beside_json(lines)
    if isinstance(options, PlainTable) and (plain := _plain_separator(lines, [given] if given else usual, options)):
        rows = _split(lines, plain)
        return plain, settle_header(find_header(rows, {}) or Header(0, [], [], 0, 0), rows, reading)
    found = []
    for separator in [given] if given else [*usual, *others]:
        rows = _split(lines, separator)
        header = find_header(rows, options.mapping)
        if header and (given or separator in usual or header.fields >= 4):
            width = len(rows[header.position])
            fitting = sum(len(row) == width for row in rows) if width > 2 else 0
            named = header.fields if header.fields >= 3 else 0
            as_told = sum(len(row) == len(options.columns) for row in rows) if options.columns else 0
            found.append(((as_told, named, separator != " " and fitting > 0, fitting, width), separator, header, rows))
            if header.fields >= 5:
                break
    if not found:
        return ",", Header(0, [], [], 0, 0)
    _, separator, header, rows = max(found, key=lambda each: each[0])
    return separator, settle_header(header, rows, reading)


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """Line by line, so that positions are line numbers and a stray quote in a title harms nothing."""
    return [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]


def _plain_separator(lines: list[str], separators: list[str], options: PlainTable) -> str | None:
    """By the header alone, since in narrow rows a decimal comma is as regular as a separator."""
    tried = ["\t", *separators]  # the tab wins for a single name, under which 1,2 is one cell
    headers = {each: header for each in tried if (header := plain_header(_split(lines, each), options))}
    if " " in headers and (len(headers) > 1 or any(mark in line for mark in ";\t|," for line in lines[:2])):
        del headers[" "]  # it only parts the words of a name or a title
    in_first_line = (each for each in separators if each != " " and each in "".join(lines[:1]))
    return max(headers, key=lambda each: len(headers[each].cells), default=next(in_first_line, None))


def _beside_json(lines: list[str]) -> str | None:
    """A cell of JSON has every mark in it, and words that pass for a header. What stands before it is the separator."""
    cell = next(filter(None, (re.search(r"""(^|[,;\t|])"\[?\{ ?(""|')""", line) for line in lines)), None)
    return cell and (cell[1] or next((each for each in ",;\t|" if each in lines[0]), ","))


def _row_by_row(path: Path, reading: Reading, dialect: dict[str, Any], header: Header) -> Iterator[pa.RecordBatch]:
    label, _, _, notes, preview = reading
    width = len(header.columns)
    size = bounds.PREVIEW_ROWS if preview else min(bounds.TEXT_BATCH_ROWS, 2**22 // width)
    numbered = _rows(path, label, dialect, header.position + header.height)
    short_rows = 0
    while True:
        batch = list(itertools.islice(numbered, size))
        ragged: list[int | None] = [None] * len(batch)
        short = []
        for position, (_, cells, ended) in enumerate(batch):
            if len(cells) != width:
                if "".join(cells[width:] if len(cells) > width else cells).strip():
                    ragged[position] = len(cells)
                    short += [position] * (ended and len(REQUIRED) <= len(cells) < width)
                cells[:] = (cells + [""] * width)[:width]
        if len(short) >= _HABIT or short_rows:
            short_rows += len(short)
            for position in short:
                ragged[position] = None
        columns = {
            name: pa.array([row[1][place] for row in batch], pa.large_string())
            for place, name in enumerate(header.columns)
        }
        numbers = pa.array([row[0] for row in batch], pa.int64())
        yield pa.record_batch({**columns, ROW: numbers, RAGGED: pa.array(ragged, pa.int64())})
        if len(batch) < size:
            break
    if short_rows:
        notes.append(f"{short_rows:,} rows of {label} have too few cells. The missing cells were read as empty.")


def _rows(path: Path, label: str, dialect: dict[str, Any], skipped: int) -> Iterator[tuple[int, list[str], bool]]:
    """Each row's first line number, its cells, and whether a line end follows it."""
    last = ""
    lines = (last := line for line in itertools.islice(encoding.lines(path, label), skipped, None))
    reader = csv.reader(lines, skipinitialspace=True, strict=True, **dialect)
    number = skipped + 1
    try:
        for cells in reader:
            yield number, cells, last.endswith("\n")
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise RichadsError(f"{label} has a cell of over 128 kB, or an unclosed quote, in row {number}.") from None
        raise Irregular(f"in row {number}") from None
