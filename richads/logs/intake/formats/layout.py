"""Find the table in a grid of text: its header, and which of the rows below are data.

Blank rows, repeated headers, totals and footers are dropped. A row that might be a broken row of data is kept, so that
the checks report it.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile, zip_longest
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from richads.errors import RichadsError
from richads.formatting import counted, shorten
from richads.logs.intake import bounds
from richads.logs.intake.problems import Question
from richads.logs.intake.schema import names, numbers
from richads.logs.intake.schema.texts import BLANKS
from richads.logs.intake.tables import RAGGED, ROW, Reading, check_width, series
from richads.logs.model import FIELDS, REQUIRED
from richads.logs.options import NUMBER_FIELDS, ReadOptions
from richads.util.naming import distinct_names, tidy_name

Row = Sequence[str | None]
_NUMBER = re.compile(r"\W{0,3}\d[\d.,\s]*\W{0,3}")
_LONGEST_NAME = 200
_TOTAL_WORDS = r"(?:grand |sub[ -]?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal|average|合計|合计|итого"
_TOTAL = rf"(?i)^(?:{_TOTAL_WORDS})(?:[ :(].*)?$|^.* total$"
_LABEL = rf"(?i)^(?:{_TOTAL_WORDS})| total$"
_ONLY_TOTAL = rf"(?i)^(?:{_TOTAL_WORDS})$"
_PROSE = re.compile(r"(?i)\w[ :]|^\W|^(end|eof|confidential)$")
_FIGURE = r"^\W{0,3}[0-9][0-9.,eE+ -]*\W{0,3}$"


class Header(NamedTuple):
    position: int  # among the rows
    cells: list[str]  # as written, up to the last that is not empty
    columns: list[str]  # distinct, and with any unit from the row below
    height: int  # 2 with a row of units, and 0 if the user gave the names
    fields: int  # how many it names


@dataclass(frozen=True, kw_only=True)
class PlainTable(ReadOptions):
    """For a table that is no log, and too narrow for guesses. Every row below its header is kept."""

    is_amount: Callable[[str], object]  # by a column's name; the header has such a name


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and cell.strip()]


def _count_fields(cells: list[str], mapping: Mapping[str, str]) -> int:
    return len({names.field_of(cell, mapping) for cell in cells if len(cell) < _LONGEST_NAME} - {None})


def find_header(rows: Sequence[Row], mapping: Mapping[str, str]) -> Header | None:
    """The first row that names the most fields; failing that, the first that is as wide as the data."""
    filled = [_filled(row[: bounds.COLUMNS + 1]) for row in rows]
    if not any(filled):
        return None
    named = [_count_fields(cells, mapping) for cells in filled]
    if max(named) >= 3:
        position = named.index(max(named))
    else:
        widths = Counter(len(cells) for cells in filled if cells)
        usual = max(widths, key=lambda width: (widths[width] * width, width))
        position = next(number for number, cells in enumerate(filled) if len(cells) >= usual - 1 + (usual < 4))
    cells = [tidy_name(cell or "") for cell in rows[position]]
    while cells and not cells[-1]:
        cells.pop()
    if not cells:
        return None
    below = rows[position + 1] if position + 1 < len(rows) else ()
    if not _is_units(cells, below, mapping):
        return Header(position, cells, distinct_names(cells), 1, named[position])
    titles = [_with_unit(cell, unit, mapping) for cell, unit in zip_longest(cells, below[: len(cells)])]
    return Header(position, cells, distinct_names(titles), 2, named[position])


def plain_header(rows: Sequence[Row], options: PlainTable) -> Header | None:
    """The first row that names an amount, unless it is a title above a wider one. Columns without a name stay."""
    filled = [_filled(row[: bounds.COLUMNS + 1]) for row in rows]
    named = [sum(len(cell) < _LONGEST_NAME and bool(options.is_amount(cell)) for cell in cells) for cells in filled]
    if not any(named):
        return None
    first = next(number for number, count in enumerate(named) if count)
    worded = takewhile(lambda number: not re.search(r"\d", "".join(filled[number])), range(first + 1, len(rows)))
    position = max([first, *(number for number in worded if named[number])], key=lambda number: len(filled[number]))
    cells = [tidy_name(cell or "") for cell in rows[position]]
    return Header(position, cells, distinct_names(cells), 1, named[position])


def _check_no_data_above(header: Header, rows: Sequence[Row], options: PlainTable, label: str) -> None:
    amounts = {place for place, cell in enumerate(header.cells) if options.is_amount(cell)}
    for number, row in enumerate(rows[: header.position], start=1):
        if amounts & _numbers_in(row):
            raise RichadsError(f"Row {number} of {label} looks like data, but is above the header. Move or delete it.")


def _with_unit(title: str, below: str | None, mapping: Mapping[str, str]) -> str:
    """A currency counts under an amount that is found by its name, which adding the currency does not change."""
    field = names.field_of(title, {})
    is_amount = field in ("bid", "reserve") and not mapping.get(field)
    unit = below and (names.unit_in(below) or (is_amount and names.currency_in(below)))
    return f"{title} ({unit})" if unit else title


def settle_header(header: Header, rows: Sequence[Row], reading: Reading) -> Header:
    """The names that the user gives, or else the header that was found, if it is one."""
    label, options, _, notes, _ = reading
    if isinstance(options, PlainTable):
        header = plain_header(rows, options) or header._replace(height=1)
        _check_no_data_above(header, rows, options, label)
    elif options.columns:
        header = _given_header(rows, options.columns, label)
    else:
        _check_is_header(header, rows, options.mapping, label)
    check_width(label, len(header.columns))
    if header.position:
        notes.append(f"Read row {header.position + 1} of {label} as the header, and skipped the rows above it.")
    if header.height > 1:
        notes.append(f"Read row {header.position + 2} of {label} as a row of units.")
    return header


def _given_header(rows: Sequence[Row], columns: Sequence[str], label: str) -> Header:
    """For names that the user gives. A first row of words above numbers is the file's own header, and is replaced."""
    numbered = [(number, row) for number, row in enumerate(rows) if _filled(row)]
    widths = Counter(len(row) for _, row in numbered)
    width = len(columns)
    if width not in widths and any(len(row) < width or _filled(row[width:]) for _, row in numbered):
        ((usual, _),) = widths.most_common(1)
        raise RichadsError(f"--columns gives {width} names, but the rows of {label} have {usual} cells.")
    position, height = 0, 0
    if len(numbered) > 1:
        (number, first), (_, second) = numbered[:2]
        if not _numbers_in(first) and _numbers_in(second) and _count_fields(_filled(first), {}) >= 2:
            position, height = number, 1
    return Header(position, [tidy_name(name) for name in columns], distinct_names(columns), height, 0)


def _check_is_header(header: Header, rows: Sequence[Row], mapping: Mapping[str, str], label: str) -> None:
    """A first row that has numbers wherever the next rows have them is data, whatever is mapped to its cells."""
    own, width = _numbers_in(header.cells), len(rows[header.position])
    counting = [str(number) for number in range(len(header.cells) + 1)]
    if not own or header.cells in (counting[:-1], counting[1:]):
        return
    below = [_numbers_in(row) for row in rows[header.position + 1 :][:20] if _filled(row)]
    worded = {place for place, cell in enumerate(header.cells) if cell and numbers.is_given(cell)} - own
    named = {names.field_of(header.cells[place], mapping) for place in worded} - {None}
    if not named & set(NUMBER_FIELDS) and not any(all(place in each for each in below or [set()]) for place in worded):
        first = shorten(", ".join(header.cells), 80)
        text = f"{label} seems to have no header: its first row is “{first}”. Give names for its {width} columns."
        numbered = ",".join(f"column_{number + 1}" for number in range(width))
        raise Question(text, "columns", {numbered: f"or names of your own, such as {','.join(REQUIRED)}"})


def _numbers_in(row: Row) -> set[int]:
    return {place for place, cell in enumerate(row) if cell and _NUMBER.fullmatch(cell.strip())}


def _is_units(header: Sequence[str], row: Row, mapping: Mapping[str, str]) -> bool:
    """A row without numbers that holds units alone, or has nothing but a word like "text" where the ids belong."""
    cells = _filled(row)
    if not cells or any(_NUMBER.fullmatch(cell) for cell in cells):
        return False
    ids = [
        (cell or "").strip().casefold()
        for title, cell in zip(header, row, strict=False)
        if names.field_of(title, mapping) in ("auction_id", "advertiser_id")
    ]
    no_ids = bool(ids) and all(cell in ("", "-", "id", "text", "string", "unit", "units") for cell in ids)
    return no_ids or all(names.is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell) for cell in cells)


def without_clutter(batches: Iterable[pa.RecordBatch], header: Header, reading: Reading) -> Iterator[pa.RecordBatch]:
    """The batches have the header's columns as text, and ROW."""
    label, options, _, notes, _ = reading
    if isinstance(options, PlainTable):
        yield from batches
        return
    found = names.candidates(header.columns, options)
    fields = {field: columns[0] for field, columns in found.items() if field in FIELDS}
    counts: Counter[str] = Counter()
    firsts: dict[str, tuple[int, str]] = {}  # kind → its first row, and that row's text
    before, called_total = None, False
    for batch in batches:
        if kinds := _classify(batch, before, header, fields, label):
            batch = batch.filter(pc.invert(pc.is_in(batch[ROW], pa.array(list(kinds), pa.int64()))))
        for row, (kind, text) in kinds.items():
            counts[kind] += 1
            firsts.setdefault(kind, (row, text))
        if advertiser := fields.get("advertiser_id"):
            called_total |= bool(_where(batch[advertiser], lambda text: text.str.contains(_ONLY_TOTAL)).any())
        yield (before := batch)
    if called_total:
        notes.append(f"{label} has an advertiser with a name like “Total”. Its rows were read as ads, not as sums.")
    for kind, (row, text) in firsts.items():
        if kind != "blank":
            where = f"{'from ' if counts[kind] > 1 else ''}row {row}: “{shorten(text)}”"
            notes.append(f"Skipped {counted(counts[kind], kind)} in {label} ({where}).")


def _where(cells: pa.Array, test: Callable[[pl.Series], pl.Series]) -> NDArray[np.bool_]:
    """Tests each distinct value once, trimmed."""
    cells = pc.dictionary_encode(cells)
    passes = test(series(cells.dictionary).extend_constant("", 1).str.strip_chars()).to_numpy()
    if not passes[: len(passes) - (not cells.null_count)].any():
        return np.zeros(len(cells), bool)
    return passes[cells.indices.fill_null(len(cells.dictionary)).to_numpy()]


def _text(batch: pa.RecordBatch) -> pl.DataFrame:
    return pl.DataFrame({name: series(batch[name]) for name in batch.schema.names})


def _classify(
    batch: pa.RecordBatch, before: pa.RecordBatch | None, header: Header, fields: dict[str, str], label: str
) -> dict[int, tuple[str, str]]:
    """Row → the kind of clutter and its text."""
    figures = [column for field, column in fields.items() if field in NUMBER_FIELDS]
    ids = [fields[field] for field in ("auction_id", "advertiser_id") if field in fields] or header.columns[:1]

    # Cheap tests first: nearly every row has its ids, and digits in its number fields.
    odd = [_where(batch[column], lambda text: text.is_in([*BLANKS, "-"]) | text.str.contains(_LABEL)) for column in ids]
    odd += [_where(batch[column], lambda text: ~text.str.contains("[0-9]")) for column in figures[:1]]
    if not (chosen := np.logical_or.reduce(odd)).any():
        return {}
    frame = _text(batch)
    suspects = frame.filter(chosen)

    def cell(column: str) -> pl.Expr:
        return pl.nth(frame.get_column_index(column)).fill_null("").str.strip_chars()

    numeric = pl.any_horizontal(False, *(cell(column).str.contains(_FIGURE) for column in figures))
    seen = frame.filter(numeric)
    last_data = seen.select(pl.max(ROW)).item() or 0
    seen = seen if before is None else pl.concat([_text(before[-1000:]), seen], how="diagonal")
    titles = [title.casefold() for title in header.cells]

    found = {}
    texts = suspects.select(map(cell, header.columns)).iter_rows()
    totals = suspects.select(pl.concat_list(cell(column).str.contains(_TOTAL) for column in header.columns))
    has_numbers = suspects.with_columns(numeric.alias(RAGGED))[RAGGED]
    for cells, row, (is_total,), has_number in zip(texts, suspects[ROW], totals.iter_rows(), has_numbers, strict=True):
        filled = [place for place, text in enumerate(cells) if text not in (*BLANKS, "-", "\x1a")]
        if not filled:
            kind = "blank"
        elif [tidy_name(text).casefold() for text in cells] == titles:
            kind = "repeated header"
        elif not has_number and len({named[0] for text in cells if (named := names.recognise(text[:200]))}) >= 4:
            raise RichadsError(
                f"{label} has a second, different header in row {row}. Save each table as a file of its own."
            )
        elif any(is_total) and _is_sum({header.columns[place]: is_total[place] for place in filled}, ids, fields):
            kind = "total row"
        elif has_number or len(filled) > (3 if row > last_data else 1) or not _PROSE.search(cells[filled[0]]):
            continue
        elif seen[header.columns[filled[0]]].str.strip_chars().str.starts_with(cells[filled[0]]).any():
            continue  # the start of a row of data that was cut short
        else:
            kind = "text line"
        found[row] = kind, ", ".join(cells[place] for place in filled[:3])
    return found


def _is_sum(says_total: dict[str, bool], ids: list[str], fields: dict[str, str]) -> bool:
    """By a row's filled columns. An advertiser may be called Total, but then its row has the other ids too."""
    others = {column for column, is_total in says_total.items() if not is_total}
    # A subtotal names its auction, but has no advertiser, and lacks a number that an ad must have.
    lacks_a_number = any(fields[field] not in says_total for field in ("bid", "ctr", "space") if field in fields)
    is_subtotal = lacks_a_number and "advertiser_id" in fields and fields["advertiser_id"] not in others
    return is_subtotal or others.isdisjoint([*ids, fields.get("ad_id")])
