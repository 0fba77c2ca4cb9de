"""Read CSV and its kin."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from richads.errors import RichadsError
from richads.logs.intake import bounds, tables
from richads.logs.intake.cells import TEXT
from richads.logs.intake.formats import encoding
from richads.logs.intake.formats.layout import Header, find_header, settle_header, without_clutter
from richads.logs.intake.schema import names
from richads.logs.intake.tables import RAGGED, ROW, RawTable, Reading
from richads.logs.model import REQUIRED
from richads.logs.options import ReadOptions

_USUAL = ",\t;|"
_HABIT = 3  # so many short rows show that the writer leaves out empty cells at the end of a row


def read(path: Path, reading: Reading) -> RawTable:
    start = next(encoding.blocks(path, 2**18, reading.label), b"").splitlines(keepends=True)[: bounds.HEADER_ROWS]
    lines = [line[: 2**16].decode(errors="ignore").rstrip("\r\n") for line in start]
    separator = reading.options.separator or _separator(lines, reading.options)
    if not (header := find_header(rows := _split(lines, separator), reading.options.mapping)):
        return tables.stage(reading.label, "text", [], reading.folder)
    header = settle_header(header, rows, reading)
    size = 2**20 if reading.preview else bounds.CSV_BLOCK_BYTES * (1 + len(header.columns) // 200)
    blocks = encoding.blocks(path, size, reading.label, sum(map(len, start[: header.position + header.height])))
    kept = without_clutter(_batches(blocks, separator, header, reading), header, reading)
    return tables.stage(reading.label, "semicolons" if separator == ";" else "text", reading.some(kept), reading.folder)


def _separator(lines: list[str], options: ReadOptions) -> str:
    """The mark that parts the names of the fields; failing that, the one that gives the most rows of one width."""
    if told := re.fullmatch(r'(?i)"?sep=([^"])"?\s*', "".join(lines[:1])):
        return told[1]
    claims, named = {}, 0
    for mark in dict.fromkeys([*_USUAL, *re.findall(r'[^\w" \0]', "".join(lines[:1])), " "]):
        rows, is_usual = _split(lines, mark), mark in _USUAL or mark < " "
        if not (widths := Counter(len(row) for row in rows if len(row) > 1)):
            continue
        fields = header.fields if (header := find_header(rows, options.mapping)) else 0
        named += bool(header and header.position and fields)
        if fields >= 4 and is_usual:
            return mark
        if is_usual or mark == " ":
            fitting, width = max((count, width) for width, count in widths.items())
            claims[mark] = widths[len(options.columns)], is_usual and fields >= 3, is_usual, fitting, width
        elif fields >= 4 and "{" not in lines[0]:
            return mark
    is_one_column = lines and names.stem_field(lines[0]) and not named and not set(lines[0]) & set(_USUAL)
    return "\t" if is_one_column else max(claims, key=claims.__getitem__, default=",")


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """Line by line, so that positions are line numbers and a stray quote in a title harms nothing."""
    if '"' not in "".join(lines):
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]


def _batches(blocks: Iterator[bytes], separator: str, header: Header, reading: Reading) -> Iterator[pa.RecordBatch]:
    """At least one, for the columns' sake."""
    above, short_rows = header.position + header.height, 0
    mark = separator if separator.isascii() else "\x1f"  # pyarrow takes one byte
    for block in itertools.chain([next(blocks, b"\n")], blocks):
        block = block if mark == separator else block.replace(separator.encode(), mark.encode())
        if is_quoted := _has_quoting(block, separator, len(header.columns)):
            block = _with_usual_quotes(block, mark.encode())
        rows, misfits = _parsed(block, mark, header.columns, is_quoted)
        ends = np.arange(len(rows) + len(misfits) + 1)
        if is_quoted and block.count(b"\n", 0, -1) + 1 != ends[-1]:
            ends = np.array(_line_ends(block, mark, above, reading.label))
        numbers, places = above + 1 + ends[:-1], [each.number - 1 for each in misfits]
        rows = rows.append_column(ROW, pa.array(np.delete(numbers, places)))
        if misfits:
            cells = _split([" ".join(each.text[: 2**16].splitlines()) for each in misfits], mark)
            is_cut = places[-1] == len(numbers) - 1 and not block.endswith((b"\n", b"\r"))
            fitted, short = _fitted(cells, header.columns, 1 if short_rows else _HABIT, is_cut)
            rows = pa.concat_tables([rows, fitted.append_column(ROW, [numbers[places]])], promote_options="default")
            rows, short_rows = rows.sort_by(ROW), short_rows + short
        above += ends[-1]
        yield from rows.to_batches()
    if short_rows:
        reading.notes.append(f"{short_rows:,} rows of {reading.label} have too few cells, which were read as empty.")


def _has_quoting(block: bytes, separator: str, width: int) -> bool:
    """Hive quotes nothing. Nor does a file of tabs whose lines are whole rows, though a quote does not end its cell."""
    if separator == "\t" and b'"' in block and block.count(b"\t") == (width - 1) * (block.count(b"\n", 0, -1) + 1):
        return not re.search(rb'"(?<![^\t\n]")(?:[^"\n]|"")*+(?!"(?:[\t\r\n]|\Z))', block)
    return b'"' in block and (separator >= " " or separator == "\t")


def _with_usual_quotes(block: bytes, mark: bytes) -> bytes:
    """Some put a space before a quoted cell, and Spark a backslash before a quotation mark within one."""
    within = rb"[^\r\n%s]" % re.escape(mark)
    if (
        b"\\" in block
        and re.search(rb'\\"' + within, block)
        and not re.search(rb'""(?<!\\"")' + within, block)
        and mark != b"\t"
    ):
        block = block.replace(b'\\"', b'""')
    return re.sub(rb'(?<=%s) +"(?!")' % re.escape(mark), b'"', block) if b' "' in block else block


def _parsed(
    block: bytes, mark: str, titles: list[str], is_quoted: bool, threads: bool = True
) -> tuple[pa.Table, list[pyarrow.csv.InvalidRow]]:
    """The rows that are as wide as the header, and the others."""
    misfits: list[pyarrow.csv.InvalidRow] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        misfits.append(row)
        return "skip"

    reading = pyarrow.csv.ReadOptions(use_threads=threads, column_names=titles, block_size=len(block) // 2 + 2**22)
    parsing = pyarrow.csv.ParseOptions(
        delimiter=mark,
        quote_char=is_quoted and '"',
        newlines_in_values=is_quoted,
        ignore_empty_lines=False,
        invalid_row_handler=set_aside,
    )
    converting = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(titles, TEXT), check_utf8=False)
    rows = pyarrow.csv.read_csv(pa.BufferReader(block), reading, parsing, converting)
    if misfits and threads:  # which do not know a row's number
        return _parsed(block, mark, titles, is_quoted, threads=False)
    return rows, misfits


def _fitted(rows: list[list[str]], titles: list[str], habit: int, is_cut: bool) -> tuple[pa.Table, int]:
    """Cut or filled to the header's width, with RAGGED where that loses something. Also counts the short rows."""
    width = len(titles)
    short = {n for n, row in enumerate(rows[: len(rows) - is_cut]) if min(len(REQUIRED), width) <= len(row) < width}
    short = short if len(short) >= habit else set()
    lost = (n not in short and "".join(row[width:] if len(row) >= width else row).strip() for n, row in enumerate(rows))
    ragged = pa.array([len(row) if text else None for row, text in zip(rows, lost, strict=True)], pa.int64())
    columns = {name: pa.array([row[n] if n < len(row) else "" for row in rows], TEXT) for n, name in enumerate(titles)}
    return pa.table(columns | {RAGGED: ragged}), len(short)


def _line_ends(block: bytes, mark: str, above: int, label: str) -> list[int]:
    """0, and each row's last line, where cells span lines. If a stray quote made those, they have swallowed rows."""
    lines, ends = io.StringIO(block.decode(), newline="").readlines(), [0]
    try:
        for cells in (rows := csv.reader(lines, delimiter=mark, strict=True)):
            own = lines[ends[-1] : rows.line_num]
            if len(own) > 1 and len(cells) > 2 and all(line.count(mark) == len(cells) - 1 for line in own):
                raise csv.Error
            ends.append(rows.line_num)
    except csv.Error:
        raise RichadsError(
            f"{label} has a quotation mark that is out of place or never closed, in row {above + ends[-1] + 1}, "
            "or a cell of over 128 kB. Fix that row."
        ) from None
    return ends
