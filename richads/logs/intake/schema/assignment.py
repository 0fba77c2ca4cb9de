"""Which of a table's columns become which stored columns, and what their values say about how to read them."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from richads.errors import RichadsError
from richads.logs.intake.cells import STRING, matching, series, to_text, without
from richads.logs.intake.problems import Answer, Question
from richads.logs.intake.schema import dates, names, numbers
from richads.logs.intake.tables import RawTable, batches
from richads.logs.model import AD_COUNT, ADVERTISER_COUNT, ADVERTISER_RANK, AUCTION_KEY, FIELDS, OUTCOMES
from richads.logs.options import NUMBER_FIELDS, ReadOptions, bid_unit_of
from richads.util.naming import distinct_names, words
from richads.util.threads import Run

Evidence = dict[str, Counter[str]]  # by column
_GLANCE = 50  # values that are tried first, since they show most columns to be plain text
_LIKE_A_DATE = "[0-9][^0-9]+[0-9]+[^0-9]+[0-9]|[A-Za-z]{3}.*[0-9][^0-9]+[0-9]|[0-9].*[A-Za-z]{3}.*[0-9]"  # quick
Type = Literal["id", "text", "truth", "space unit", "float", "integer", "date", "datetime"]
_RESERVED = {*FIELDS, *OUTCOMES, ADVERTISER_RANK, AUCTION_KEY, AD_COUNT, ADVERTISER_COUNT}


class Survey(NamedTuple):
    table: RawTable
    fields: tuple[str, ...]  # the columns of number fields
    extras: tuple[str, ...]


def is_text(evidence: Counter[str]) -> bool:
    """No further value could make this a column of numbers, dates or truth values."""
    return bool((evidence["not_number"] or evidence["code"]) and evidence["not_date"] and evidence["not_truth"])


def survey(task: Survey) -> Evidence:
    found: Evidence = {name: Counter() for name in (*task.fields, *task.extras)}
    for cells in batches(task.table, found):
        for name in found:
            if name in task.fields:
                found[name] += numbers.evidence(to_text(distinct_cells(cells[name])))
            elif not is_text(found[name]):
                found[name] += _of_extra(name, distinct_cells(cells[name]))
    return found


def distinct_cells(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        used = np.bincount(cells.indices.drop_null().to_numpy(), minlength=len(cells.dictionary))
        return cells.dictionary.filter(used > 0)
    return cells if pa.types.is_nested(cells.type) else cells.unique()


def _of_extra(name: str, cells: pa.Array) -> Counter[str]:
    if len(cells) > _GLANCE and is_text(glance := _of_extra(name, cells[:_GLANCE])):
        return glance
    text = to_text(cells).drop_null()
    lowered = pc.ascii_lower(text)
    found = Counter(filled=len(text), not_truth=pc.is_in(lowered, pa.array(["true", "false"], STRING)).false_count)
    if not found["not_truth"]:
        return found + Counter(not_number=len(text), not_date=len(text))
    text = numbers.given(without(text, pc.equal(lowered, "nan"))).drop_null()
    found += numbers.evidence(text)
    named = dates.named_as_date(name)
    if not named and (found["number"] or len(matching(text, _LIKE_A_DATE)) < len(text)):
        return found + Counter(not_date=1)
    return found + dates.evidence(series(text), named)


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
    zoned: bool = False  # times that came with a zone, which SQL treats differently
    checked: bool = False  # a number field, where a cell that is no number is a fault

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.source, *self.further) if self.source else ()


@dataclass
class Sources:
    table: RawTable
    fields: dict[str, str]
    extras: dict[str, str]
    keys: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the ids that are made of several columns
    evidence: Evidence = field(default_factory=dict)

    def counts(self, column: str | None) -> Counter[str]:
        return self.evidence.get(column or "", Counter())

    def where(self, name: str) -> str:
        return f"{name} (column “{self.fields[name]}” of {self.table.label})"

    def untyped(self, column: str) -> bool:
        return self.table.schema.get(column, pl.String) in (pl.String, pl.Binary, pl.Null)

    def to_survey(self, piece: RawTable, settled: set[str]) -> Survey:
        numbers = (*NUMBER_FIELDS, "logged_price")
        fields = [column for name, column in self.fields.items() if name in numbers and self.untyped(column)]
        extras = (column for name, column in self.extras.items() if name not in settled)
        return Survey(piece, tuple(fields), tuple(filter(self._depends_on_values, extras)))

    def _depends_on_values(self, column: str) -> bool:
        return self.untyped(column) or (dates.named_as_date(column) and self.table.schema[column].is_numeric())


def assign(tables: Sequence[RawTable], options: ReadOptions, notes: list[str]) -> list[Sources]:
    spelled: dict[str, str] = {}  # so that Device in one file and device in the next are one column
    assigned = []
    for name, column in options.mapping.items():
        if column and not any(names.find_mapped(name, column, table.columns) for table in tables):
            raise RichadsError(
                f"There is no column “{column}” for {name}. The columns are: {', '.join(tables[0].columns)}."
            )
    # Beside bids per impression, a ctr is one more column to slice by.
    only_sliced_by = ["logged_position", "logged_clicks", *["ctr"] * (bid_unit_of(options) != "click")]
    reserved = _RESERVED - {"ctr"} if "ctr" in only_sliced_by and not options.mapping.get("ctr") else _RESERVED
    matched = [(table, _match(table.columns, options, table.label), _keys(table, options)) for table in tables]
    rests = [_further_columns(*each) for each in matched]
    short = _short_names(rests)
    for (table, fields, keys), rest in zip(matched, rests, strict=True):
        extras = {}
        for column, name in zip(rest, distinct_names([short.get(column, column) for column in rest]), strict=True):
            if name.casefold() in reserved:
                name = distinct_names([*dict.fromkeys(itertools.chain(*rests)), f"{name}_original"])[-1]
                notes.append(f"Kept the column “{column}” under the name “{name}”.")
            extras[spelled.setdefault(name.casefold(), name)] = column
        read = fields | {name: "” with “".join(columns) for name, columns in keys.items()}
        if renamed := [f"“{column}” as {name}" for name, column in read.items() if not _is_named(column, name)]:
            notes.append(f"Read {', '.join(renamed)}.")
        extras |= {name: fields.pop(name) for name in only_sliced_by if name in fields}
        assigned.append(Sources(table, fields, extras, keys))
    for name in FIELDS:
        if 0 < len(lacking := [each.table.label for each in assigned if name not in each.fields]) < len(assigned):
            notes.append(f"Some files have no {name}, such as {lacking[0]}.")
    notes += [f"Set {name} to {value:g} in every row." for name, value in options.constants.items()]
    return assigned


def look_through(assigned: Sequence[Sources], run: Run) -> None:
    """Gathers the evidence. The first piece goes ahead: it shows most extra columns to be text, sparing the rest."""
    pieces = [(each, piece) for each in assigned for piece in each.table.pieces(each.table.batch_rows)]
    for round_ in pieces[:1], pieces[1:]:
        first = assigned[0]
        settled = {name for name, column in first.extras.items() if is_text(first.counts(column))}
        surveys = ((each, each.to_survey(piece, settled)) for each, piece in round_)
        tasks = [(each, task) for each, task in surveys if task.fields or task.extras]
        for (each, _), evidence in zip(tasks, run(survey, [task for _, task in tasks]) if tasks else (), strict=True):
            for column, counts in evidence.items():
                each.evidence[column] = each.counts(column) + counts


def _match(columns: Sequence[str], options: ReadOptions, label: str) -> dict[str, str]:
    """Field → column, for every required field without a constant, and the optional fields that are there."""
    found = names.candidates(columns, options)
    if missing := [field for field in names.required(options) if field not in {*found, *options.constants}]:
        wanted = options.mapping.get(missing[0])
        advice = f"Name it with --map {missing[0]}=COLUMN"
        if missing[0] in ("ctr", "space"):
            advice += f", or give every ad one value with --constant {missing[0]}=1"
        if missing[0] == "ctr":
            advice += ". Bids per impression need no ctr: for those, add --unit bid=cpm or --unit bid=impression"
        if len(missing) > 2:
            advice += ". If the file has no header, name its columns with --columns. To reshape its rows, use --query"
        if len(columns) == 1:
            advice = "If that is several columns, give the character between them with --separator"
        free = [column for column in columns if [column] not in found.values()]
        likely = names.suggest(free, [field for field in FIELDS if field not in {*found, *options.constants}])
        if likely.keys() & missing:
            advice += f". The column names suggest {names.as_flags(likely)}"
        lacking = f"“{wanted}” for {missing[0]}" if wanted else f"for {', '.join(missing)}"
        raise RichadsError(f"{label} has no column {lacking}. Its columns are: {names.listing(columns)}. {advice}.")
    for name, claimants in found.items():
        if len(claimants) > 1:
            text = f"{label} has several columns that could be {name}."
            raise Question(text, [Answer("mapping", column, field=name) for column in claimants])
    return {name: claimants[0] for name, claimants in found.items()}


def _keys(table: RawTable, options: ReadOptions) -> dict[str, tuple[str, ...]]:
    found = {name: names.find_mapped(name, wanted, table.columns) for name, wanted in options.mapping.items() if wanted}
    for name in (name for name, columns in found.items() if not columns and "," in options.mapping[name]):
        raise RichadsError(f"{table.label} lacks one of the columns “{options.mapping[name]}” for {name}.")
    return {name: columns for name, columns in found.items() if len(columns) > 1}


def _is_named(column: str, name: str) -> bool:
    return words(column.rpartition(".")[2]) == words(name)


def _further_columns(table: RawTable, fields: dict[str, str], keys: dict[str, tuple[str, ...]]) -> list[str]:
    """A column that is a part of an id, or that serves as an outcome, can still be sliced by under its own name."""
    used = {c for name, c in fields.items() if name not in keys and (name not in OUTCOMES or _is_named(c, name))}
    return [column for column in table.columns if column not in used]


def _short_names(files: list[list[str]]) -> dict[str, str]:
    """The path of a nested value shrinks to its last key, in all files or in none.

    The key must mean one thing: no file has it twice, and its paths differ only by wrappers in front.
    """
    leaves = {path: re.sub(r"\A\w+(?:\.([^\W\d]\w*))+\Z", r"\1", path) for columns in files for path in columns}
    unclear = {*_RESERVED, "id", "name", "type"}
    for columns in files:
        unclear |= {leaf for leaf, uses in Counter(leaves[path].casefold() for path in columns).items() if uses > 1}
    longest = {leaves[path].casefold(): f".{path.casefold()}" for path in sorted(leaves, key=len)}
    unclear |= {key for path in leaves if not longest[key := leaves[path].casefold()].endswith(f".{path.casefold()}")}
    return {path: leaf for path, leaf in leaves.items() if leaf.casefold() not in unclear}
