"""Read a table of reserves from a file or a frame, as any other table. No row is dropped but a blank one."""

import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import pyarrow as pa

from richads.errors import RichadsError
from richads.formatting import listed, shorten
from richads.logs import currencies
from richads.logs.intake import tables
from richads.logs.intake.cells import STRING, to_text
from richads.logs.intake.formats import catalog, json_records, typed
from richads.logs.intake.formats.input_files import File, find_files
from richads.logs.intake.problems import Question
from richads.logs.intake.schema import money, names, numbers, plan
from richads.logs.intake.schema.assignment import Sources
from richads.logs.intake.tables import RAGGED, ROW, RawTable, Reading
from richads.logs.options import UNITS, ReadOptions
from richads.reserves import ACTIONS, ANY, MARKS, MOST_ROWS, ReserveTable
from richads.util import validate
from richads.util.files import TemporaryFolder
from richads.util.naming import printable, tidy_name
from richads.util.urls import without_secrets

_MOST_BYTES = 16 * 2**20  # a JSON document is parsed whole before its rows can be counted
_PERCENT_FORMAT = rb'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%'
_OPTIONS = ReadOptions()


def read_reserves(source: str | Path | typed.Frame, label: str = "") -> ReserveTable:
    """`label` stands for the file's own name in messages."""
    if not (isinstance(source, str | Path) or hasattr(source, "__arrow_c_stream__")):
        raise RichadsError(f"Give the reserves as a file's name or a frame, not as {type(source).__name__}.")
    with TemporaryFolder() as work:
        try:
            if not isinstance(source, str | Path):
                return _of_table(catalog.read_tables(source, _OPTIONS, Path(work), [], map)[0], [])
            file, *others = itertools.islice(find_files([source], _OPTIONS, Path(work), []), 2)
            if others:
                shown = printable(without_secrets(str(source)))
                raise RichadsError(f"{shown} holds several files. Give one, as the order of rows matters.")
            return _of_file(file._replace(label=label or file.label), Path(work))
        except RichadsError as error:
            text = f"{error.text} Save it in a plainer form." if isinstance(error, Question) else str(error)
            text = text.replace("Choose another (--encoding)", "Save it as UTF-8").replace(", folder or stored log", "")
            for own in (str(source), Path(str(source)).name) if label and label not in text else ():
                text = text.replace(own, label, 1)
            raise RichadsError(text) from None


def _of_file(file: File, work: Path) -> ReserveTable:
    if file.path.stat().st_size > _MOST_BYTES:
        raise RichadsError(f"{file.label} is too large: the limit is {MOST_ROWS:,} rows and {_MOST_BYTES // 2**20} MB.")
    table, keys = catalog.read_table(file, _OPTIONS, work, is_log=False), []
    if table.form == "sheet" and "factor" in map(names.stem_field, table.columns):
        with zipfile.ZipFile(file.path) as book:  # it stores +20% as 0.2, and the reader does not tell such cells
            if "xl/styles.xml" in book.namelist() and re.search(_PERCENT_FORMAT, book.read("xl/styles.xml")):
                raise RichadsError(f"{file.label} has cells formatted as percentages. Write each factor like 1.2.")
    if table.form == "records" and table.keys:  # JSON, where a missing key differs from a null
        text = next(table.chunks[0].path.parent.glob("utf-8"), file.path)
        records = [each for _, each in json_records.records(text, Reading(file.label, _OPTIONS, work, []))]
        if any(isinstance(value, list | dict) for each in records for value in each.values()):
            raise RichadsError(f"{file.label} has several values for one key. Give a flat record for each row.")
        keys = [{*map(tidy_name, each)} for each in records]
    return _of_table(table, keys)


def _of_table(table: RawTable, keys: list[set[str]]) -> ReserveTable:
    if table.rows > MOST_ROWS:
        raise RichadsError(f"{table.label} has more than {MOST_ROWS:,} rows, which is the limit.")
    if not table.rows:
        raise catalog.empty(table)
    actions, cells = _amount_columns(table), {name: list[str | None]() for name in (*table.schema, ROW, RAGGED)}
    for batch in tables.batches(table, table.schema):
        for name, each in cells.items():
            each += to_text(batch.get(name, pa.nulls(len(batch[ROW])))).to_pylist()
    rows, widths = [int(each or 0) for each in cells.pop(ROW)], cells.pop(RAGGED)
    for row in (row for row, width in zip(rows, widths, strict=True) if int(width or 0) > len(cells)):
        raise RichadsError(f"Row {row} of {table.label} has more cells than the header.")
    evidence = {name: numbers.evidence(pa.array(cells[name], STRING)) for name in actions}
    if len(currencies.distinct(signs := money.signs_in(sum(evidence.values(), Counter())))) > 1:
        raise RichadsError(f"{table.label} is in several currencies ({', '.join(signs)}). Use the bids' currency.")
    sources = Sources(table, {name: name for name in actions}, {}, evidence=evidence)
    records: list[dict[str, object]] = [{} for _ in rows]
    values: Sequence[object]
    for name, texts in cells.items():
        if name in actions:
            mark = (
                plan.decimal_mark(sources, evidence[name], evidence[name], None) if sources.untyped(name) else "point"
            )
            if table.form == "sheet" and mark == "comma" and evidence[name]["open_point"]:
                mark = None  # beside text with commas, 1.250 may be a number cell
            places = [f"In row {row} of {table.label}, {name}" for row in rows]
            column, values = actions[name], _amounts(places, texts, mark, name, actions[name])
        elif re.fullmatch(r"column_\d+|__index_level_0__", name):
            if name[0] != "_" and any(texts) and texts != [*map(str, range(len(texts)))]:  # nor pandas' index
                row = next(row for row, text in zip(rows, texts, strict=True) if text)
                raise RichadsError(f"Row {row} of {table.label} has a cell in a column that the header does not name.")
            continue
        else:
            column = name.removeprefix("'") if re.match("'[=+@-]", name) else name  # as richads writes it in CSV
            column = next((each for each in ("advertiser_id", "ad_id") if names.find(each, [name])), column)
            column = next(
                (each for each in MARKS if each.replace("_", "") == re.sub(r"\W|_", "", name.lower())), column
            )
            values = [ANY if keys and name not in keys[place] else _day(text) for place, text in enumerate(texts)]
        for record, value in zip(records, values, strict=True):
            record[column] = value
    filled = [(row, record) for row, record in zip(rows, records, strict=True) if set(record.values()) != {None}]
    if not (found := ReserveTable.of_json([each for _, each in filled], table.label, [row for row, _ in filled])):
        raise catalog.empty(table)
    return found


def _amount_columns(table: RawTable) -> dict[str, str]:
    """Column → its action."""
    found = {name: action for name in table.schema if (action := names.stem_field(name) or "") in ACTIONS}
    if not found:
        needs, has = listed(ACTIONS, " or "), names.listing(list(table.schema))
        raise RichadsError(f"{table.label} needs a column named {needs}. Its columns are: {has}.")
    for name, action in found.items():
        if len(alike := [each for each in found if found[each] == action]) > 1:
            raise RichadsError(f"{table.label} has several columns for {action}: {listed(alike)}. Keep one.")
        if names.says_cpm(name):
            advice = f"Write amounts in the same unit as the bids, and name the column {action}"
            raise RichadsError(f"{table.label} has “{name}”. {advice}.")
        if (unit := names.unit_in(name)) and (action == "factor" or unit not in UNITS["reserve"]):
            raise RichadsError(f"In {table.label}, “{name}” cannot be in {unit}. Write a factor like 1.2 or +20%.")
    return found


def _day(text: str | None) -> str | None:
    """Workbooks and pandas hold a date as its midnight."""
    return text and re.sub(r"^(\d{4}-\d\d-\d\d) 00:00:00(?:\.0+)?$", r"\1", text)


def _amounts(places: list[str], texts: list[str | None], mark: str | None, title: str, action: str) -> list[object]:
    """Without a mark, a number like 1,250 is refused."""
    given = [each if each and numbers.is_given(each) and each.lower() != "nan" else None for each in texts]
    cells, shift = pa.array(given, STRING), UNITS["reserve"][names.unit_in(title) or "currency"]
    readings = [
        numbers.parse(cells, each, shift, action == "factor").to_pylist() for each in (mark or "point", "comma")
    ]
    values: list[object] = []
    for place, cell, value, other in zip(places, given, *readings, strict=True):
        if not mark and None not in (value, other) and other != value:
            raise RichadsError(f"{place} is “{cell}”, which is ambiguous. Write it like 1250 or 1.2500.")
        value = value if mark or value is not None else other
        if cell and value is None:
            raise RichadsError(f"{place} is “{shorten(cell)}”, which is not a number.")
        if (is_percent := cell and cell.endswith(("%", "％"))) and not re.match("'?[-+−＋－]", str(cell)):
            raise RichadsError(f"{place} is “{cell}”, which is ambiguous. For a 20% increase, write 1.2 or +20%.")
        values.append(float(1 + Decimal(str(value))) if is_percent else value)
    return values


def typed_amount(name: str, text: str, action: str) -> tuple[str, float]:
    """As in a file, with the action that it stands for: +20% is a factor, whatever was chosen."""
    traits = numbers.evidence(pa.array([text := text.strip()], STRING))
    mark = "comma" if traits["comma"] else None if traits["open_comma"] else "point"
    (amount,) = _amounts([name], [text], mark, "", "factor")
    return "factor" if traits["percent"] else action, validate.number(name, amount, least=0, most=1e50)
