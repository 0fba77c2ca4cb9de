"""Find the header among the first rows of a grid of text."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from richads.logs.intake import bounds
from richads.logs.intake.meaning import names

Row = Sequence[str | None]
_NUMBER = re.compile(r"\W{0,3}\d[\d.,\s]*\W{0,3}")
_LONGEST_NAME = 200


class Header(NamedTuple):
    position: int  # among the rows
    cells: list[str]  # as written, up to the last that is not empty
    columns: list[str]  # distinct, and with any unit from the row below
    height: int  # 2 with a row of units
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
    cells = [names.tidy(cell or "") for cell in rows[position]]
    while cells and not cells[-1]:
        cells.pop()
    if not cells:
        return None
    below = rows[position + 1] if position + 1 < len(rows) else ()
    if not _is_units(cells, below, mapping):
        return Header(position, cells, names.distinct(cells), 1, named[position])
    units = [unit and names.unit_in(unit) for unit in (*below, *[None] * len(cells))]
    titles = [f"{cell} ({unit})" if unit else cell for cell, unit in zip(cells, units, strict=False)]
    return Header(position, cells, names.distinct(titles), 2, named[position])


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


def describe_header(header: Header, label: str) -> list[str]:
    notes = [f"Took row {header.position + 1} of {label} for the header, and skipped what is above."] * bool(
        header.position
    )
    return notes + [f"Took row {header.position + 2} of {label} for a row of units."] * (header.height > 1)
