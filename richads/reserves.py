"""A table of reserves by segment, as a value: its rows, their checks, and their JSON and words."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from richads.errors import RichadsError
from richads.formatting import counted, listed, shorten, written
from richads.util import validate

# What a row does to the reserve that an ad would have had; and the words for it.
ACTIONS = {"reserve": "reserve {}", "factor": "reserve × {}", "at_least": "reserve at least {}"}
ANY, A_STAR = "*", "\\*"  # the second is a value that really is a star
MARKS = "tuned_on", "tuned_for"  # columns in which a tuned table says what chose it
MOST_ROWS = 10_000
_MOST_TABLES = 10
_SPELLED_OUT = 2  # rows, in a description

Cells = tuple[str | None, ...]  # None is the log's empty cell


class Row(NamedTuple):
    cells: Cells
    action: str
    amount: float


@dataclass(frozen=True)
class ReserveTable:
    """The first row that matches an ad applies to it."""

    columns: tuple[str, ...]  # of the log
    rows: tuple[Row, ...]
    beneath: "ReserveTable | None" = None  # gives the reserves that these rows start from
    tuned_on: str = ""  # as in Scenario
    tuned_for: str = ""  # in words, the part of the traffic that it was tuned on

    @classmethod
    def of_json(cls, records: Any, label: str = "the reserves", numbers: Sequence[int] = ()) -> "ReserveTable | None":
        """From a dictionary for each row, in which a missing column matches anything. `numbers` are a file's own.

        A list of such lists is several tables, which apply in turn.
        """
        records = validate.items("reserves", records)
        if 0 < len(records) <= _MOST_TABLES and all(isinstance(each, list) and each for each in records):
            top, beneath = cls.of_json(records[-1], label), cls.of_json(records[:-1], label)
            return top and top.over(beneath)
        if len(records) > MOST_ROWS:
            raise RichadsError(f"There are {len(records):,} rows in {label}, and the limit is {MOST_ROWS:,}.")
        places = [f"row {number} of {label}" for number in numbers or range(1, len(records) + 1)]
        for place, record in zip(places, records, strict=True):
            if not isinstance(record, Mapping):
                raise RichadsError(f"In {place}, give a value for each column by its name, not {record!r}.")
        names = dict.fromkeys(name for record in records for name in record if name not in (*ACTIONS, *MARKS))
        columns = tuple(validate.text(f"A column's name in {label}", name) for name in names)
        rows = tuple(_row(record, columns, place) for place, record in zip(places, records, strict=True))
        tuned_on, tuned_for = (_marks(records, name, label) for name in MARKS)
        if len(tuned_on) > 1:
            raise RichadsError(f"The rows of {label} were tuned on several logs or seeds. Keep one value in tuned_on.")
        return (
            cls(columns, rows, None, checked_mark("".join(tuned_on)), ", or where ".join(tuned_for)) if rows else None
        )

    def as_json(self) -> list[Any]:
        return [each.records for each in self.layers] if self.beneath else self.records

    @property
    def records(self) -> list[dict[str, Any]]:
        """Its own rows."""
        marks = {name: getattr(self, name) for name in MARKS if getattr(self, name)}
        return [dict(zip(self.columns, row.cells, strict=True)) | {row.action: row.amount} | marks for row in self.rows]

    @property
    def layers(self) -> list["ReserveTable"]:
        """Each on its own, in the order in which they apply."""
        return [*self.beneath.layers, replace(self, beneath=None)] if self.beneath else [self]

    @property
    def all_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.layers for name in each.columns))

    def over(self, other: "ReserveTable | None") -> "ReserveTable":
        return replace(self, beneath=self.beneath.over(other) if self.beneath else other)

    def above(self, other: "ReserveTable") -> "ReserveTable | None":
        """The opposite of `over`. It is itself, if it does not lie on the other."""
        return None if self == other else replace(self, beneath=self.beneath and self.beneath.above(other))

    def followed_by(self, other: "ReserveTable | None") -> "ReserveTable":
        """Without the other's rows that repeat one of these segments."""
        if not other:
            return self
        tables = (replace(each, tuned_on="", tuned_for="") for each in (self, other))
        joined = ReserveTable.of_json([record for each in tables for record in each.records])
        assert joined
        firsts: dict[Cells, Row] = {}
        for row in joined.rows:
            firsts.setdefault(row.cells, row)
        return replace(self, columns=joined.columns, rows=tuple(firsts.values()), beneath=other.beneath)

    def describe(self, row: Row) -> str:
        return f"{ACTIONS[row.action].format(written(row.amount))} {describe_segment(self.columns, row.cells)}"

    def __str__(self) -> str:
        if self.beneath:
            return ", then ".join(map(str, self.layers))
        distinct = len({row.cells for row in self.rows if ANY not in row.cells}) == len(self.rows)
        # Where no row shields another, one that changes nothing goes without saying.
        rows = [row for row in self.rows if not distinct or (row.action, row.amount) != ("factor", 1)]
        if 0 < len(rows) <= _SPELLED_OUT:
            return (", " if distinct else ", else ").join(map(self.describe, rows))
        if distinct and len(changes := {ACTIONS[row.action].format(written(row.amount)) for row in rows}) == 1:
            return f"{changes.pop()} in {len(rows):,} segments by {listed(self.columns)}"
        return f"reserves{f' by {listed(self.columns)}' if self.columns else ''} ({counted(len(self.rows), 'row')})"


def segment_name(cells: Cells) -> str:
    return " · ".join("(empty)" if each is None else each for each in cells)


def describe_segment(columns: Iterable[str], cells: Cells) -> str:
    pairs = zip(columns, cells, strict=True)
    tests = [f"{name} is {'empty' if cell is None else shorten(cell)}" for name, cell in pairs if cell != ANY]
    return f"where {' and '.join(tests)}" if tests else "everywhere"


def checked_mark(tuned_on: str) -> str:
    if not re.fullmatch(r"(\w+:[0-9]{1,16})?", validate.text("tuned_on", tuned_on)):
        raise RichadsError(f"tuned_on must be a log's fingerprint, a colon and a seed, not {tuned_on!r}.")
    return tuned_on


def _marks(records: Sequence[Mapping[str, Any]], name: str, label: str) -> list[str]:
    """Rows that were added by hand have none."""
    return sorted({_cell(record.get(name), f"In {label}, {name}") or "" for record in records} - {"", ANY})


def _row(record: Mapping[str, Any], columns: tuple[str, ...], place: str) -> Row:
    filled = [name for name in ACTIONS if not _is_empty(record.get(name))]
    if len(filled) != 1:
        found = f"{listed(filled)} are" if filled else "none is"
        raise RichadsError(f"In {place}, fill just one of {listed(ACTIONS)}; {found} filled.")
    amount = validate.number(f"In {place}, {filled[0]}", record[filled[0]], least=0, most=1e50)
    return Row(tuple(_cell(record.get(name, ANY), f"In {place}, {name}") for name in columns), filled[0], amount + 0.0)


def _is_empty(cell: Any) -> bool:
    return (
        cell is None or (isinstance(cell, float) and math.isnan(cell)) or (isinstance(cell, str) and not cell.strip())
    )


def _cell(value: Any, name: str) -> str | None:
    if _is_empty(value):
        return None
    if isinstance(value, int | float | datetime.date):
        return str(value).lower().removesuffix(".0")
    return validate.text(name, value).strip()
