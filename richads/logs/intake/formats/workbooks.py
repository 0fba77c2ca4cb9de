"""Read the sheet of a workbook that holds the log."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from richads.errors import RichadsError
from richads.formatting import shorten
from richads.logs.intake import bounds, tables
from richads.logs.intake.formats.input_files import DAMAGE
from richads.logs.intake.formats.layout import Header, find_header, settle_header, without_clutter
from richads.logs.intake.problems import Answer, Question
from richads.logs.intake.tables import ROW, RawTable, Reading

_LONG = r"^-?[1-9][0-9]{15,}$"


def read(path: Path, reading: Reading) -> RawTable:
    import fastexcel

    label, options, folder, notes = reading[:4]
    try:
        has_errors = _inspect(path, label)
        book = fastexcel.read_excel(path.read_bytes())
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise RichadsError(
                f"{label} has no sheet “{options.sheet}”. Its sheets are: {', '.join(book.sheet_names)}."
            )
        headers = {}
        for name in book.sheet_names if options.sheet is None else [options.sheet]:
            if header := find_header(_load(book, name, "string", bounds.HEADER_ROWS).rows(), options.mapping):
                headers[name] = header
        if not headers:
            return tables.stage(label, "sheet", [], folder)
        name = _choose(headers, label)
        grid = _exact(_load(book, name, "string"), _load(book, name, "float"))
        grid = _with_rounding_shown(grid, book, name)
    except (fastexcel.FastExcelError, pl.exceptions.PanicException, *DAMAGE) as error:
        raise RichadsError(f"Cannot read the workbook {label}: {shorten(str(error), 200)}") from None
    if len(book.sheet_names) > 1:
        notes.append(f"Read the sheet “{name}” of {label}.")
    header = settle_header(headers[name], grid.head(bounds.HEADER_ROWS).rows(), reading)
    if has_errors:
        notes.append(f"{label} has cells with errors such as #N/A, which count as empty.")
    frame = pl.DataFrame(dict(zip(header.columns, grid, strict=False)))
    frame = frame.with_columns(pl.int_range(1, grid.height + 1).alias(ROW))
    rows = tables.as_batch(frame.slice(header.position + header.height))
    return tables.stage(label, "sheet", without_clutter([rows], header, reading), folder)


def _choose(headers: dict[str, Header], label: str) -> str:
    def claim(name: str) -> int:
        fields = headers[name].fields
        return min(fields, 5) if fields >= 3 else 1 if fields else -(len(headers[name].columns) < 3)

    best = [name for name in headers if claim(name) == max(map(claim, headers))]
    if len(best) > 1:
        raise Question(f"{label} has several sheets that could hold the log.", [Answer("sheet", name) for name in best])
    return best[0]


def _load(book: Any, name: str, dtype: str, rows: int | None = None) -> pl.DataFrame:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype)
    return sheet.to_polars() if sheet.width and sheet.height else pl.DataFrame()


def _exact(texts: pl.DataFrame, floats: pl.DataFrame) -> pl.DataFrame:
    """As text, a number cell is rounded to nine decimals. This puts its digits back; text cells stay."""
    text, number = pl.col("text"), pl.col("number")
    spelled = number.cast(pl.String).str.strip_suffix(".0")
    is_decimal = text.str.contains(r"^-?(?:0|[1-9][0-9]*)(?:\.[0-9]*[1-9])?$")
    rounded = is_decimal & (text.cast(pl.Float64, strict=False) != number)
    return pl.DataFrame(
        pl.DataFrame({"text": cells, "number": numbers})
        .select(pl.when(rounded).then(spelled).otherwise(text).alias(cells.name))
        .to_series()
        for cells, numbers in zip(texts, floats, strict=True)
    )


def _with_rounding_shown(grid: pl.DataFrame, book: Any, name: str) -> pl.DataFrame:
    """A spreadsheet keeps 15 digits of a number. Longer ones get an exponent, to be refused as ids."""
    long = [cells.name for cells in grid if cells.str.contains(_LONG).any()]
    is_number = _load(book, name, "boolean") if long else grid  # text is null as a truth value, and a number is not
    for title in long:
        cells = grid[title]
        value = cells.cast(pl.Float64, strict=False)
        chosen = (cells.str.contains(_LONG) & is_number[title].is_not_null()).fill_null(False)
        # Some programs write all 16 digits that a double holds; then not every number ends in 0.
        if (value.filter(chosen).abs() >= 2**53).any() or cells.filter(chosen).str.ends_with("0").all():
            spelled = [np.format_float_scientific(number, trim="-") for number in value.filter(chosen)]
            grid = grid.with_columns(cells.clone().scatter(chosen.arg_true(), pl.Series(spelled, dtype=pl.String)))
    return grid


def _inspect(path: Path, label: str) -> bool:
    """Whether a cell holds an error. Refuses vast sheets, since the reader holds even their empty cells in memory."""
    has_errors = False
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > bounds.WHOLE_FILE_BYTES:
            raise RichadsError(f"{label} unpacks to more than 1 GB, the limit for a workbook. Save it as CSV.")
        for sheet in (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")):
            has_errors |= b' t="e"' in sheet
            corner = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet[:4096])
            if not corner:
                continue
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
            if columns * int(corner[2]) > bounds.SHEET_CELLS:
                raise RichadsError(
                    f"A sheet of {label} spans more than {bounds.SHEET_CELLS:,} cells, which is the limit. "
                    "Save it as CSV."
                )
    return has_errors
