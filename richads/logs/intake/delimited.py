"""Read CSV and its kin: by DuckDB if the file is large and regular, else row by row."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from richads.errors import RichadsError
from richads.logs.intake import bounds, encoding, tables
from richads.logs.intake.clutter import without_clutter
from richads.logs.intake.header import Header, describe_header, find_header
from richads.logs.intake.tables import RAGGED, ROW, Table
from richads.logs.options import ReadOptions

FAST_FROM_BYTES = 2**19
_SEPARATORS = ",\t;|\x01 "


class _Irregular(Exception):
    """The file needs a more forgiving reader."""


def read_delimited(path: Path, label: str, options: ReadOptions, folder: Path, preview: bool) -> Table:
    separator, header = _sniff(path, label, options)
    tables.check_width(label, len(header.columns))

    def staged(frames: Iterator[pl.DataFrame]) -> Table:
        notes = describe_header(header, label)
        kept = without_clutter(itertools.islice(frames, 1 if preview else None), header, options, label, notes)
        files = tables.stage(kept, folder)
        return tables.describe(label, "semicolons" if separator == ";" else "text", files, notes)

    if not preview and separator != " " and path.stat().st_size >= FAST_FROM_BYTES:
        try:
            return staged(_by_duckdb(path, separator, header))
        except _Irregular:
            pass
    try:
        return staged(_row_by_row(path, label, separator, header, quoted=True))
    except _Irregular as error:
        if separator != "\t":
            raise RichadsError(f"{label} has a quotation mark that is out of place or never closed, {error}.") from None
    return staged(_row_by_row(path, label, separator, header, quoted=False))  # TSV often has no quoting


def _sniff(path: Path, label: str, options: ReadOptions) -> tuple[str, Header]:
    lines = [line[: 2**16] for line in itertools.islice(encoding.lines(path, label), bounds.HEADER_ROWS)]
    told = re.fullmatch(r'(?i)"?sep=([^"\n])"?\s*', lines[0]) if lines else None
    found = []
    for separator in told[1] if told else [each for each in _SEPARATORS if any(each in line for line in lines)] or ",":
        # Line by line, so that positions are line numbers and a stray quote in a title harms nothing.
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]
        if header := find_header(rows, options.mapping):
            width = len(rows[header.position])
            fitting = sum(len(row) == width for row in rows) if width > 2 else 0
            named = header.fields if header.fields >= 3 else 0
            found.append(((named, separator != " " and fitting > 0, fitting, width), separator, header))
            if header.fields >= 5:
                break
    if not found:
        return ",", Header(0, [], [], 0, 0)
    return max(found, key=lambda each: each[0])[1:]


def _row_by_row(path: Path, label: str, separator: str, header: Header, quoted: bool) -> Iterator[pl.DataFrame]:
    if not (width := len(header.columns)):
        return
    skipped = header.position + header.height
    lines = itertools.islice(encoding.lines(path, label), skipped, None)
    quoting = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True, quoting=quoting)  # type: ignore[arg-type]
    rows: list[list[str]] = []
    numbers: list[int] = []
    ragged: dict[int, int] = {}
    number = skipped + 1
    try:
        for cells in reader:
            if len(rows) == bounds.TEXT_BATCH_ROWS:
                yield _frame(rows, numbers, ragged, header)
                rows, numbers, ragged = [], [], {}
            if len(cells) != width:
                if "".join(cells[width:] if len(cells) > width else cells).strip():
                    ragged[len(rows)] = len(cells)
                cells = (cells + [""] * width)[:width]
            rows.append(cells)
            numbers.append(number)
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise RichadsError(f"{label} has a cell of over 128 kB, or an unclosed quote, in row {number}.") from None
        raise _Irregular(f"in row {number}") from None
    yield _frame(rows, numbers, ragged, header)


def _frame(rows: list[list[str]], numbers: list[int], ragged: dict[int, int], header: Header) -> pl.DataFrame:
    columns = zip(*rows, strict=True) if rows else [()] * len(header.columns)
    cells = {name: pl.Series(column, dtype=pl.String) for name, column in zip(header.columns, columns, strict=True)}
    counts = pl.Series([ragged.get(position) for position in range(len(rows))], dtype=pl.Int64)
    return pl.DataFrame({**cells, ROW: pl.Series(numbers, dtype=pl.Int64), RAGGED: counts})


def _by_duckdb(path: Path, separator: str, header: Header) -> Iterator[pl.DataFrame]:
    """Raises _Irregular unless each line was one row of the header's width, which makes the row numbers right."""
    import duckdb

    skipped = header.position + header.height
    number = skipped + 1
    query = """FROM read_csv($path, auto_detect = false, header = false, delim = $separator, quote = '"', escape = '"',
        skip = $skipped, columns = $columns, compression = 'none', hive_partitioning = false, strict_mode = true)"""
    columns = {f"c{position}": "VARCHAR" for position in range(len(header.columns))}
    literal = re.sub(r"([*?\[])", r"[\1]", str(path))
    parameters = {"path": literal, "separator": separator, "skipped": skipped, "columns": columns}
    try:
        with duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": ""}) as connection:
            for batch in connection.sql(query, params=parameters).to_arrow_reader(5 * bounds.TEXT_BATCH_ROWS):
                frame = pl.DataFrame(batch.rename_columns(header.columns))
                if any(cells.str.starts_with(" ").any() and cells.str.contains('^ +"').any() for cells in frame):
                    raise _Irregular
                rows = pl.int_range(number, number + frame.height, eager=True).alias(ROW)
                number += frame.height
                yield frame.with_columns(rows, pl.lit(None, pl.Int64).alias(RAGGED))
    except (duckdb.Error, OSError):
        raise _Irregular from None
    if number - 1 != _count_lines(path):
        raise _Irregular


def _count_lines(path: Path) -> int:
    """Up to the last that is not empty."""
    count, block = 0, b""
    with path.open("rb") as file:
        for block in iter(lambda: file.read(2**22), b""):
            count += block.count(b"\n")
    return count - block[len(block.rstrip(b"\r\n")) :].count(b"\n") + 1
