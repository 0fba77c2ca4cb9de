"""Which of a table's columns become which stored columns, and the form of a rule for reading one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from richads.errors import RichadsError
from richads.logs.intake.meaning import dates, names
from richads.logs.intake.meaning.survey import Evidence, Survey, is_text, survey
from richads.logs.intake.tables import Table
from richads.logs.model import AD_COUNT, ADVERTISER_COUNT, ADVERTISER_RANK, AUCTION_KEY, FIELDS
from richads.logs.options import NUMBER_FIELDS, OUTCOMES, ReadOptions, bid_unit_of
from richads.util.threads import Run

Type = Literal["id", "text", "truth", "float", "integer", "date", "datetime"]
_RESERVED = {*FIELDS, *OUTCOMES, ADVERTISER_RANK, AUCTION_KEY, AD_COUNT, ADVERTISER_COUNT}


@dataclass(frozen=True)
class Rule:
    """How to make one stored column from one table."""

    type: Type
    source: str | None = None
    constant: float | str | None = None
    decimal: str = "point"
    unit: str | None = None  # None if neither the user nor the column's name gives one
    shift: int = 0  # the power of ten that brings a number to the log's unit
    date_order: str = "dmy"
    further: tuple[str, ...] = ()  # the other columns of an id of several
    whole: bool = False  # an id of 7.0 is 7
    checked: bool = False  # a number field, where a cell that is no number is a fault

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.source, *self.further) if self.source else ()


@dataclass
class Sources:
    table: Table
    fields: dict[str, str]
    extras: dict[str, str]
    keys: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the ids that are made of several columns
    evidence: Evidence = field(default_factory=dict)

    def counts(self, column: str | None) -> Counter[str]:
        return self.evidence.get(column or "", Counter())

    def untyped(self, column: str) -> bool:
        return self.table.schema.get(column, pl.String) in (pl.String, pl.Binary, pl.Null)

    def to_survey(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        numbers = (*NUMBER_FIELDS, "logged_price")
        fields = [column for name, column in self.fields.items() if name in numbers and self.untyped(column)]
        extras = [
            column
            for column in self.extras.values()
            if self.untyped(column) or (dates.named_as_date(column) and self.table.schema[column].is_numeric())
        ]
        return tuple(fields), tuple(extras)


def assign(tables: Sequence[Table], options: ReadOptions, notes: list[str]) -> list[Sources]:
    spelled: dict[str, str] = {}  # so that Device in one file and device in the next are one column
    assigned = []
    for name, column in options.mapping.items():
        if column and not any(names.find_mapped(name, column, table.columns) for table in tables):
            raise RichadsError(f"There is no column “{column}” for {name}, only: {', '.join(tables[0].columns)}.")
    # Beside bids for an impression, a ctr is one more column to slice by.
    plain = ["logged_position", *["ctr"] * (bid_unit_of(options) != "click")]
    reserved = _RESERVED - {"ctr"} if "ctr" in plain and not options.mapping.get("ctr") else _RESERVED
    for table in tables:
        fields = names.match(table.columns, options, table.label)
        keys = _keys(table, options)
        # A column that is a part of an id, or that serves as an outcome, can still be sliced by under its own name.
        used = {c for name, c in fields.items() if name not in keys and (name not in OUTCOMES or _is_named(c, name))}
        rest = [column for column in table.columns if column not in used]
        extras = {}
        for column, name in zip(rest, names.distinct(_short_names(rest)), strict=True):
            if name.casefold() in reserved:
                name = names.distinct([*rest, f"{name}_original"])[-1]
                notes.append(f"Kept the column “{column}” under the name “{name}”.")
            extras[spelled.setdefault(name.casefold(), name)] = column
        read = fields | {name: "” with “".join(columns) for name, columns in keys.items()}
        if renamed := [f"“{column}” as {name}" for name, column in read.items() if not _is_named(column, name)]:
            notes.append(f"Read {', '.join(renamed)}.")
        extras |= {name: fields.pop(name) for name in plain if name in fields}
        assigned.append(Sources(table, fields, extras, keys))
    for name in FIELDS:
        if 0 < len(lacking := [each.table.label for each in assigned if name not in each.fields]) < len(assigned):
            notes.append(f"Some files have no {name}, such as {lacking[0]}.")
    notes += [f"Gave every row a {name} of {value:g}." for name, value in options.constants.items()]
    return assigned


def look_through(assigned: Sequence[Sources], run: Run) -> None:
    """Gathers the evidence. The first stretch goes ahead: it shows most extra columns to be text, sparing the rest."""
    stretches = [(each, chunks) for each in assigned for chunks in each.table.stretches(each.table.batch_rows)]
    for round_ in stretches[:1], stretches[1:]:
        first = assigned[0]
        settled = {name for name, column in first.extras.items() if is_text(first.counts(column))}
        tasks = []
        for each, chunks in round_:
            fields, extras = each.to_survey()
            extras = tuple(column for name, column in each.extras.items() if column in extras and name not in settled)
            if fields or extras:
                tasks.append((each, Survey(replace(each.table, chunks=()), chunks, fields, extras)))
        for (each, _), evidence in zip(tasks, run(survey, [task for _, task in tasks]) if tasks else (), strict=True):
            for column, counts in evidence.items():
                each.evidence[column] = each.counts(column) + counts


def _keys(table: Table, options: ReadOptions) -> dict[str, tuple[str, ...]]:
    found = {name: names.find_mapped(name, wanted, table.columns) for name, wanted in options.mapping.items() if wanted}
    for name in (name for name, columns in found.items() if not columns and "," in options.mapping[name]):
        raise RichadsError(f"{table.label} lacks one of the columns “{options.mapping[name]}” for {name}.")
    return {name: columns for name, columns in found.items() if len(columns) > 1}


def _is_named(column: str, name: str) -> bool:
    return names.words(column.rpartition(".")[2]) == names.words(name)


def _short_names(columns: list[str]) -> list[str]:
    """The path of a nested value shrinks to its last key, where that is clear enough."""
    leaves = [
        column.rpartition(".")[2] if re.fullmatch(r"\w+(\.[^\W\d]\w*)+", column) else column for column in columns
    ]
    uses = Counter([*(leaf.casefold() for leaf in leaves), *_RESERVED, "id", "name", "type"])
    return [leaf if uses[leaf.casefold()] == 1 else column for column, leaf in zip(columns, leaves, strict=True)]
