"""Find the table in a grid of text: its header, and which of the rows below are data.

Blank rows, repeated headers, totals and footers are dropped. A row that might be a broken row of data is kept, so that
the checks report it.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile, zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from richads.errors import RichadsError
from richads.formatting import counted, shorten
from richads.logs.intake import bounds
from richads.logs.intake.cells import BLANKS, series
from richads.logs.intake.problems import Answer, Question
from richads.logs.intake.schema import names, numbers
from richads.logs.intake.tables import ROW, Reading, check_width
from richads.logs.model import FIELDS, REQUIRED
from richads.logs.options import NUMBER_FIELDS
from richads.util.naming import distinct_names, tidy_name

Row = Sequence[str | None]
_NUMBER = re.compile(r"\W{0,3}\d[\d.,\s]*\W{0,3}")
_LONGEST_NAME = 200
_TOTAL_WORDS = r"(?:grand |sub[ -]?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal|average|合計|合计|итого"
_TOTAL = re.compile(rf"(?i)^(?:{_TOTAL_WORDS})(?:[ :(].*)?$|^.* total$")
_NO_ID = rf"(?i)^\s*(?:{_TOTAL_WORDS}|(?:-*|\\N|.* total)\s*$)"
_NOTHING = *BLANKS, "-", "\x1a", "```", "```csv"
_PROSE = re.compile(r"(?i)\w[ :]|^\W|^(end|eof|confidential)$")
_FIGURE = r"^\s*\W{0,3}[0-9][0-9.,eE+ -]*\W{0,3}\s*$"


class Header(NamedTuple):
    position: int  # among the rows
    cells: list[str]  # as written, up to the last that is not empty
    columns: list[str]  # distinct, and with any unit from the row below
    height: int  # 2 with a row of units, and 0 if the user gave the names
    fields: int  # how many it names


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and cell.strip()]


def _count_fields(cells: list[str], mapping: Mapping[str, str]) -> int:
    return len({names.field_of(cell, mapping) for cell in cells if len(cell) < _LONGEST_NAME} - {None})


def find_header(rows: Sequence[Row], mapping: Mapping[str, str]) -> Header | None:
    """The first row that names the most fields; failing that, the likeliest that is as wide as the data."""
    filled, named = [], []
    for row in rows:
        filled.append(_filled(row[: bounds.COLUMNS + 1]))
        named.append(_count_fields(filled[-1], mapping))
        if named[-1] >= 4:
            break
    if not any(filled):
        return None
    position = named.index(max(named))
    if named[position] < 3:
        widths = Counter(len(cells) for cells in filled if cells)
        usual = max(widths, key=lambda width: (widths[width] * width, width))
        wide = [number for number, cells in enumerate(filled) if len(cells) >= usual - 1 + (usual < 4)]
        worded = takewhile(lambda number: not _numbers_in(filled[number]), range(len(filled)))
        likely = (number for number in worded if named[number] or number in wide)
        position = max(likely, key=lambda number: (number in wide, bool(named[number])), default=wide[0])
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


def _with_unit(title: str, below: str | None, mapping: Mapping[str, str]) -> str:
    """A currency counts under an amount that is found by its name, which adding the currency does not change."""
    field = names.field_of(title, {})
    is_amount = field in ("bid", "reserve") and not mapping.get(field)
    unit = below and (names.unit_in(below) or (is_amount and names.currency_in(below)))
    return f"{title} ({unit})" if unit else title


def settle_header(header: Header, rows: Sequence[Row], reading: Reading) -> Header:
    """The names that the user gives, or else the header that was found, if it is one."""
    label, options, notes = reading.label, reading.options, reading.notes
    if options.columns:
        header = _given_header(rows, options.columns, label)
    elif reading.is_log:
        _check_is_header(header, rows, options.mapping, label)
    else:  # which has no row of units, and keeps a cell that the header does not name
        header = header._replace(columns=distinct_names([each or "" for each in rows[header.position]]), height=1)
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
        raise Question(text, [Answer("columns", numbered, f"or names of your own, such as {','.join(REQUIRED)}")])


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
    found = names.candidates(header.columns, reading.options)
    fields = {field: columns[0] for field, columns in found.items() if field in FIELDS}
    skipped: dict[str, list[tuple[int, str]]] = {}  # kind → its rows and their texts
    before, called_total = None, False
    for batch in batches:
        kinds = list(_clutter(batch, before, header, fields, reading))
        for row, kind, text in kinds:
            skipped.setdefault(kind, []).append((row, text))
        if kinds:
            batch = batch.filter(np.isin(batch[ROW], [row for row, _, _ in kinds], invert=True))
        if advertiser := fields.get("advertiser_id"):
            called_total |= bool(_where(batch[advertiser], rf"(?i)^\s*(?:{_TOTAL_WORDS})\s*$").any())
        yield (before := batch)
    if called_total:
        reading.notes.append(
            f"In {reading.label}, the rows of an advertiser like “Total” were read as ads, not as sums."
        )
    for kind, ((row, text), *others) in skipped.items():
        if kind != "blank":
            where = f"{'from ' if others else ''}row {row}: “{shorten(text)}”"
            reading.notes.append(f"Skipped {counted(1 + len(others), kind)} in {reading.label} ({where}).")


def _where(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Tests each distinct value once."""
    cells = pc.dictionary_encode(cells.fill_null("") if cells.null_count else cells)
    passes = pc.match_substring_regex(cells.dictionary, pattern)
    return np.asarray(passes.take(cells.indices)) if passes.true_count else np.zeros(len(cells), bool)


def _clutter(
    batch: pa.RecordBatch, before: pa.RecordBatch | None, header: Header, fields: dict[str, str], reading: Reading
) -> Iterator[tuple[int, str, str]]:
    """Each such row's number, its kind and its text."""
    figures = [column for field, column in fields.items() if field in NUMBER_FIELDS]
    ids = [fields[field] for field in ("auction_id", "advertiser_id") if field in fields] or header.columns[:1]
    # Cheap tests first: nearly every row has its ids, and digits in its number fields.
    odd = [_where(batch[column], _NO_ID) for column in ids]
    odd += [_where(batch[column], "^[^0-9]*$") for column in figures[:1] or header.columns[-1:] * (not reading.is_log)]
    if not (chosen := np.logical_or.reduce(odd)).any():
        return
    numeric = np.logical_or.reduce([np.zeros(len(batch), bool), *(_where(batch[each], _FIGURE) for each in figures)])
    last_data = batch[ROW].to_numpy()[numeric].max(initial=0)
    titles = [title.casefold() for title in header.cells]

    def starts_data(column: str, text: str) -> bool:
        seen = [batch[column].filter(numeric), *([before[column][-1000:]] if before else [])]
        return any(series(each).str.strip_chars().str.starts_with(text).any() for each in seen)

    for record, has_number in zip(batch.filter(chosen).to_pylist(), numeric[chosen], strict=True):
        row, cells = record[ROW], [(record[column] or "").strip() for column in header.columns]
        filled = {name: text for name, text in zip(header.columns, cells, strict=True) if text not in _NOTHING}
        says_total = {name: bool(_TOTAL.search(text)) for name, text in filled.items()}
        if not filled:
            kind = "blank"
        elif [tidy_name(text).casefold() for text in cells] == titles:
            kind = "repeated header"
        elif not reading.is_log:
            continue
        elif not has_number and _count_fields(cells, {}) >= 4:
            raise RichadsError(f"{reading.label} has a second, different header in row {row}. Save each table apart.")
        elif any(says_total.values()) and _is_sum(says_total, ids, fields):
            kind = "total row"
        elif (
            has_number or len(filled) > (3 if row > last_data else 1) or not _PROSE.search(next(iter(filled.values())))
        ):
            continue
        elif starts_data(*next(iter(filled.items()))):
            continue  # a row that was cut short
        else:
            kind = "text line"
        yield row, kind, ", ".join([*filled.values()][:3])


def _is_sum(says_total: dict[str, bool], ids: list[str], fields: dict[str, str]) -> bool:
    """By a row's filled columns. An advertiser may be called Total, but then its row has the other ids too."""
    others = {column for column, is_total in says_total.items() if not is_total}
    # A subtotal names its auction, but has no advertiser, and lacks a number that an ad must have.
    lacks_a_number = any(fields[field] not in says_total for field in ("bid", "ctr", "space") if field in fields)
    is_subtotal = lacks_a_number and "advertiser_id" in fields and fields["advertiser_id"] not in others
    return is_subtotal or others.isdisjoint([*ids, fields.get("ad_id")])
