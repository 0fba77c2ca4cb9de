"""Read a table of reserves from a file or a frame, as forgivingly as a log. No row is dropped but a blank one."""

import contextlib
import itertools
import re
import tempfile
import zipfile
from collections import Counter
from decimal import Decimal
from functools import reduce
from operator import and_
from pathlib import Path

import polars as pl

from richads.errors import RichadsError
from richads.formatting import listed, shorten
from richads.logs import currencies
from richads.logs.intake.formats import catalog, encoding, json_records, typed
from richads.logs.intake.formats.input_files import DAMAGE, File, find_files
from richads.logs.intake.formats.layout import PlainTable
from richads.logs.intake.problems import Question
from richads.logs.intake.schema import money, names, numbers
from richads.logs.intake.schema.texts import to_text
from richads.logs.intake.tables import RAGGED, ROW, RawTable, Reading, batches, series
from richads.logs.options import UNITS
from richads.reserves import ACTIONS, ANY, MOST_ROWS, ReserveTable
from richads.util import validate
from richads.util.naming import printable, tidy_name

_NAMES = {
    "reserve": "reserve reserveprice reservecpc floor floorprice bidfloor pricefloor cpcfloor floorcpc",
    "factor": "factor multiplier reservefactor reservemultiplier floorfactor floormultiplier",
    "at_least": "atleast reserveatleast minimum minreserve minimumreserve",
}
_MOST_MEGABYTES = 16  # a JSON document is parsed whole before its rows can be counted
_ENDINGS = ["\x1a", "```"]  # of a DOS file, and of a table pasted from Markdown
_PERCENT_FORMAT = rb'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%'
_PERCENT = "%", "％"
_FOR_LOGS_ONLY = {r"no file, folder or stored log": "no file", r"Choose [^.]*\(--encoding\).*": "Save it as UTF-8."}


def read_reserves(source: str | Path | typed.Frame, label: str = "") -> ReserveTable:
    """`label` stands for the file's own name in messages."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work:
        reading = Reading(label or typed.FRAME, PlainTable(is_amount=_action_of), Path(work), [])
        if isinstance(source, str | Path):
            return _of_file(source, label, reading)
        if not hasattr(source, "__arrow_c_stream__"):
            raise RichadsError(f"Give the reserves as a file's name or a frame, not as {type(source).__name__}.")
        return _of_table(typed.read_frame(source, reading), {})


def _action_of(name: str) -> str | None:
    words = names.words(re.sub(r" \(\d+\)$", "", name))  # the intake numbers a repeated name
    stem = "".join(word for word in words if not names.is_unit(word) and not names.says_cpm(word))
    stem = stem or ("reserve" if names.says_cpm(name) else "")
    return next((action for action, known in _NAMES.items() if stem in known.split()), None)


def _of_file(path: str | Path, label: str, reading: Reading) -> ReserveTable:
    try:
        file, *others = itertools.islice(find_files([path], reading.folder, []), 2)
    except RichadsError as error:
        raise _reworded(
            error, {re.escape(printable(each)): label for each in (path, Path(path).name) if label and each}
        ) from None
    if others:
        raise RichadsError(f"{label or printable(path)} holds several files. Give one, as the order of rows matters.")
    file = file._replace(label=label or file.label)
    if file.path.stat().st_size > _MOST_MEGABYTES * 2**20:
        raise RichadsError(f"{file.label} is too large: the limit is {MOST_ROWS:,} rows and {_MOST_MEGABYTES} MB.")
    try:
        table = _read(file, reading.folder)
        keys = _json_keys(file, reading._replace(label=file.label)) if table.form == "text" else {}
    except RichadsError as error:
        raise _reworded(error, {}) from None
    return _of_table(table, keys)


def _reworded(error: RichadsError, more: dict[str, str]) -> RichadsError:
    text = error.text if isinstance(error, Question) else str(error)
    for pattern, words in (_FOR_LOGS_ONLY | more).items():
        text = re.sub(pattern, words.replace("\\", r"\\"), text, count=1)
    return RichadsError(text)


def _read(file: File, work: Path) -> RawTable:
    """Of a workbook, the one sheet that has amounts."""
    import fastexcel

    sheets, styles = list[str | None](), b""
    not_a_workbook = *DAMAGE, KeyError, fastexcel.FastExcelError  # or a damaged one, as the intake will say
    with contextlib.suppress(*not_a_workbook), zipfile.ZipFile(file.path) as book:
        sheets += fastexcel.read_excel(file.path.read_bytes()).sheet_names
        styles = book.read("xl/styles.xml")
    found = [catalog.read_table(file, PlainTable(is_amount=_action_of, sheet=name), work) for name in sheets or [None]]
    table, *others = [each for each in found if any(map(_action_of, each.schema))] or found[:1]
    if others:
        raise RichadsError(f"{file.label} has reserves in several sheets. Keep one, as the order of rows matters.")
    # A spreadsheet stores +20% as 0.2, and the reader does not tell which cells have that format.
    if "factor" in map(_action_of, table.schema) and re.search(_PERCENT_FORMAT, styles):
        raise RichadsError(
            f"{file.label} has cells formatted as percentages. Format each factor as a number, like 1.2."
        )
    return table


def _json_keys(file: File, reading: Reading) -> dict[int, set[str]]:
    """Row → the keys of its record, since a table does not tell a missing key from a null."""
    path = encoding.to_utf8(file.path, reading) if file.path.is_file() else None
    if not path or not json_records.is_json(path, reading):
        return {}
    keys: dict[int, set[str]] = {}
    for number, record in json_records.records(path, reading):
        if len(keys) == MOST_ROWS:
            raise _too_long(file.label)
        if nested := [key for key, value in record.items() if isinstance(value, list | dict)]:
            raise RichadsError(
                f"In row {number} of {file.label}, {nested[0]} has several values. Give a flat record for each row."
            )
        keys[number] = {tidy_name(key) for key in record}
    return keys


def _of_table(table: RawTable, keys: dict[int, set[str]]) -> ReserveTable:
    if not table.schema:
        raise catalog.empty(table)
    amounts, rows = _amount_columns(table), _rows(table)
    segments = _segment_columns(table, rows, amounts)
    beside = sum((numbers.evidence(rows[name].drop_nulls()) for name in amounts), Counter[str]())
    if len(currencies.distinct(signs := money.signs_in(beside))) > 1:
        raise RichadsError(f"{table.label} is in several currencies ({', '.join(signs)}). Use the bids' currency.")
    columns = {action: _amounts(table, rows, name, action, beside) for name, action in amounts.items()}
    records = [
        {name: ANY if keys and row[name] is None and name not in keys[row[ROW]] else row[name] for name in segments}
        | {action: values[place] for action, values in columns.items()}
        for place, row in enumerate(rows.iter_rows(named=True))
    ]
    reserves = ReserveTable.of_json(records, table.label, rows[ROW].to_list())
    assert reserves
    return reserves


def _amount_columns(table: RawTable) -> dict[str, str]:
    """Column → its action."""
    found = {name: action for name in table.schema if (action := _action_of(name))}
    if not found:
        needs, has = listed(ACTIONS, " or "), names.listing(list(table.schema))
        raise RichadsError(f"{table.label} needs a column named {needs}. Its columns are: {has}.")
    for name, action in found.items():
        if len(alike := [each for each in found if found[each] == action]) > 1:
            raise RichadsError(f"{table.label} has several columns for {action}: {listed(alike)}. Keep one.")
        if names.says_cpm(name):
            raise RichadsError(
                f"{table.label} has “{name}”, but amounts must be in the same unit as the bids. "
                f"Write them in that unit, and name the column {action}."
            )
        if (unit := names.unit_in(name)) and (action == "factor" or unit not in UNITS["reserve"]):
            raise RichadsError(f"In {table.label}, “{name}” cannot be in {unit}. Write a factor like 1.2 or +20%.")
    return found


def _rows(table: RawTable) -> pl.DataFrame:
    """Tidy text and ROW, without blank rows and repeats of the header."""
    kept, columns = list[pl.DataFrame](), list(table.schema)
    for cells in batches(table, columns):
        texts = {name: _text(table, series(cells[name])) for name in columns}
        rows = pl.DataFrame({ROW: series(cells[ROW])} | texts)
        if RAGGED in cells and len(long := rows[ROW].filter(series(cells[RAGGED]).cast(pl.Int64) > len(columns))):
            raise RichadsError(f"Row {long[0]} of {table.label} has more cells than the header.")
        blank = reduce(and_, (texts[name].is_in(_ENDINGS).fill_null(True) for name in columns))
        titles = reduce(and_, (texts[name].str.to_lowercase().eq_missing(name.lower()) for name in columns))
        kept.append(rows.filter(~(blank | titles)))
        if sum(map(len, kept)) > MOST_ROWS:
            raise _too_long(table.label)
    if not any(map(len, kept)):
        raise catalog.empty(table)
    return pl.concat(kept)


def _too_long(label: str) -> RichadsError:
    return RichadsError(f"{label} has more than {MOST_ROWS:,} rows, which is the limit.")


def _text(table: RawTable, cells: pl.Series) -> pl.Series:
    text = to_text(cells)
    if table.form == "sheet" or cells.dtype == pl.Datetime:  # workbooks and pandas hold a date as its midnight
        return text.str.replace(r"^(\d{4}-\d\d-\d\d)(?: 00:00:00|( \d\d:\d\d:\d\d))(?:\.0+)?$", "${1}${2}")
    return text


def _segment_columns(table: RawTable, rows: pl.DataFrame, amounts: dict[str, str]) -> list[str]:
    """Without columns that have no name and are empty, or are the index that pandas saves."""
    found = [name for name in table.schema if name not in amounts and name != "__index_level_0__"]
    unnamed = [name for place, name in enumerate(table.schema, start=1) if name == f"column_{place}"]
    for name in unnamed:
        is_index = name == "column_1" and rows[name].to_list() == [*map(str, range(len(rows)))]
        if not is_index and len(filled := rows[ROW].filter(rows[name].is_not_null())):
            raise RichadsError(
                f"Row {filled[0]} of {table.label} has a cell in a column that the header does not name."
            )
    return [name for name in found if name not in unnamed]


def _amounts(table: RawTable, rows: pl.DataFrame, name: str, action: str, beside: Counter[str]) -> list[float | None]:
    text = numbers.given(rows[name].replace(["nan", "NaN"], None))
    shift = UNITS["reserve"][names.unit_in(name) or "currency"]
    mark = "point" if table.schema[name].is_numeric() else _mark(table, numbers.evidence(text.drop_nulls()), beside)
    readings = [numbers.parse(text, each, shift, percents=action == "factor") for each in ("point", "comma")]
    return [
        _amount(f"In row {row} of {table.label}, {name}", cell, point, comma, mark) if cell else None
        for row, cell, point, comma in zip(rows[ROW], text, *readings, strict=True)
    ]


def typed_amount(name: str, text: str, action: str) -> tuple[str, float]:
    """As in a file, with the action that it stands for: +20% is a factor, whatever was chosen."""
    text = text.strip()
    point, comma = (numbers.parse(pl.Series([text]), each).item() for each in ("point", "comma"))
    amount = _amount(name, text, point, comma, None if "," in text else "point")
    return "factor" if text.endswith(_PERCENT) else action, validate.number(name, amount, least=0, most=1e50)


def _amount(name: str, cell: str, point: float | None, comma: float | None, mark: str | None) -> float:
    """Given its readings with a decimal point and with a comma."""
    value = comma if point is None or (mark == "comma" and comma is not None) else point
    place = f"{name} is “{shorten(cell)}”"
    if value is None:
        raise RichadsError(f"{place}, which is not a number.")
    if not mark and None not in (point, comma) and point != comma:
        raise RichadsError(
            f"{place}, which is ambiguous. Add a fourth decimal place, or remove the thousands separator."
        )
    if not cell.endswith(_PERCENT):
        return value
    if not re.match("'?[-+−＋－]", cell):
        raise RichadsError(f"{place}, which is ambiguous. For a 20% increase, write 1.2 or +20%.")
    return float(1 + Decimal(str(value)))


def _mark(table: RawTable, own: Counter[str], beside: Counter[str]) -> str | None:
    """For numbers like 1,250 and 1.250, as in a log. None if that is left open."""
    if own["point"] and own["comma"]:
        return None
    if own["comma"]:  # beside text with decimal commas, 1.250 may be a workbook's or JSON's own number
        return None if own["open_point"] and table.form != "semicolons" else "comma"
    continental = beside["comma"] or (table.form == "semicolons" and not beside["point"])
    return "point" if own["point"] or not (own["open_comma"] or continental) else None
