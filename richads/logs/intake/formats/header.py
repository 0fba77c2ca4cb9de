"""Find the header among the first rows of a grid of text."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from richads.errors import RichadsError
from richads.formatting import shorten
from richads.logs.intake import bounds
from richads.logs.intake.problems import Question
from richads.logs.intake.schema import names, numbers
from richads.logs.intake.tables import Reading, check_width
from richads.logs.options import NUMBER_FIELDS
from richads.util.naming import distinct_names, tidy_name

Row = Sequence[str | None]
_NUMBER = re.compile(r"\W{0,3}\d[\d.,\s]*\W{0,3}")
_LONGEST_NAME = 200


class Header(NamedTuple):
    position: int  # among the rows
    cells: list[str]  # as written, up to the last that is not empty
    columns: list[str]  # distinct, and with any unit from the row below
    height: int  # 2 with a row of units, and 0 if the user gave the names
    fields: int  # how many it names


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and cell.strip()]


def find_header(rows: Sequence[Row], mapping: Mapping[str, str]) -> Header | None:
    """The first row that names the most fields; failing that, the first that is as wide as the data."""
    filled = [_filled(row[: bounds.COLUMNS + 1]) for row in rows]
    if not any(filled):
        return None
    named = [
        len({names.field_of(cell, mapping) for cell in cells if len(cell) < _LONGEST_NAME} - {None}) for cells in filled
    ]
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


def _with_unit(title: str, below: str | None, mapping: Mapping[str, str]) -> str:
    """A currency counts under an amount that is found by its name, which adding the currency does not change."""
    field = names.field_of(title, {})
    is_amount = field in ("bid", "reserve") and not mapping.get(field)
    unit = below and (names.unit_in(below) or (is_amount and names.currency_in(below)))
    return f"{title} ({unit})" if unit else title


def settle_header(found: Header, rows: Sequence[Row], reading: Reading) -> Header:
    """The names that the user gives, or else the header that was found, if it is one."""
    label, options, _, notes, _ = reading
    if not options.columns:
        _check_is_header(found, rows, options.mapping, label)
    header = _given_header(rows, options.columns, label) if options.columns else found
    check_width(label, len(header.columns))
    if header.position:
        notes.append(f"Took row {header.position + 1} of {label} for the header, and skipped what is above.")
    if header.height > 1:
        notes.append(f"Took row {header.position + 2} of {label} for a row of units.")
    return header


def _given_header(rows: Sequence[Row], columns: Sequence[str], label: str) -> Header:
    """For names that the user gives. A first row of words above numbers is the file's own header, and is replaced."""
    numbered = [(number, row) for number, row in enumerate(rows) if _filled(row)]
    widths = Counter(len(row) for _, row in numbered)
    misfit = any(_filled(row[len(columns) :]) or len(row) < len(columns) for _, row in numbered)
    if misfit and len(columns) not in widths:
        raise RichadsError(
            f"--columns gives {len(columns)} names, but the rows of {label} have {widths.most_common(1)[0][0]} cells."
        )
    position, height = 0, 0
    if len(numbered) > 1 and not _numbers_in(first := numbered[0][1]) and _numbers_in(numbered[1][1]):
        named = {names.field_of(cell, {}) for cell in _filled(first) if len(cell) < _LONGEST_NAME} - {None}
        if len(named) >= 2:
            position, height = numbered[0][0], 1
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
        text = f"{label} seems to have no header: its first row is “{first}”. Give its {width} columns names."
        numbered = ",".join(f"column_{number + 1}" for number in range(width))
        raise Question(
            text, "columns", {numbered: "or names of your own, such as auction_id,advertiser_id,bid,ctr,space"}
        )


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
