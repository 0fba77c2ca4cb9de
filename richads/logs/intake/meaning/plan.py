"""Decide how each column is read, from its name, its type, its values and the user's options."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from richads.errors import RichadsError
from richads.logs.intake.meaning import dates, names
from richads.logs.intake.meaning.survey import Evidence, is_text
from richads.logs.intake.tables import Table
from richads.logs.log import AD_COUNT, ADVERTISER_COUNT, ADVERTISER_RANK, AUCTION_KEY, FIELDS
from richads.logs.options import NUMBER_FIELDS, UNITS, ReadOptions
from richads.logs.problems import Question

Type = Literal["id", "text", "truth", "float", "integer", "date", "datetime"]
_RESERVED = {*FIELDS, ADVERTISER_RANK, AUCTION_KEY, AD_COUNT, ADVERTISER_COUNT}
_CODE_WORDS = {"id", "uuid", "code", "zip", "postcode", "sku", "version"}
_MARKS = {"point": "1,234 is 1234 and 1.234 is 1.234", "comma": "1,234 is 1.234 and 1.234 is 1234"}
_ORDERS = {"dmy": "03/04/2026 is 3 April", "mdy": "03/04/2026 is March 4"}
CTR_UNITS = {"percent": "4.1 is 4.1%", "fraction": "0.041 is 4.1%, and a value above 1 is a fault"}


@dataclass(frozen=True)
class Rule:
    """How to make one stored column from one table."""

    type: Type
    source: str | None = None
    constant: float | None = None
    decimal: str = "point"
    unit: str | None = None  # None if neither the user nor the column's name gives one
    date_order: str = "dmy"


@dataclass
class Sources:
    """Which of a table's columns become which stored columns."""

    table: Table
    fields: dict[str, str]
    extras: dict[str, str]
    evidence: Evidence = field(default_factory=dict)

    def counts(self, column: str | None) -> Counter[str]:
        return self.evidence.get(column or "", Counter())

    def untyped(self, column: str) -> bool:
        return self.table.schema.get(column, pl.String) in (pl.String, pl.Binary, pl.Null)

    def to_survey(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        fields = [column for name, column in self.fields.items() if name in NUMBER_FIELDS and self.untyped(column)]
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
        if column and not any(names.find(column, table.columns) for table in tables):
            raise RichadsError(f"There is no column “{column}” for {name}, only: {', '.join(tables[0].columns)}.")
    for table in tables:
        fields = names.match(table.columns, options, table.label)
        rest = [column for column in table.columns if column not in fields.values()]
        extras = {}
        for column, name in zip(rest, names.distinct(_short_names(rest)), strict=True):
            if name.casefold() in _RESERVED:
                name = names.distinct([*rest, f"{name}_original"])[-1]
                notes.append(f"Kept the column “{column}” under the name “{name}”.")
            extras[spelled.setdefault(name.casefold(), name)] = column
        if renamed := [f"“{column}” as {name}" for name, column in fields.items() if not _is_named(column, name)]:
            notes.append(f"Read {', '.join(renamed)}.")
        assigned.append(Sources(table, fields, extras))
    for name in FIELDS:
        if 0 < len(lacking := [each.table.label for each in assigned if name not in each.fields]) < len(assigned):
            notes.append(f"Some files have no {name}, such as {lacking[0]}.")
    notes += [f"Gave every row a {name} of {value:g}." for name, value in options.constants.items()]
    return assigned


def _is_named(column: str, name: str) -> bool:
    return names.words(column.rpartition(".")[2]) == names.words(name)


def _short_names(columns: list[str]) -> list[str]:
    """The path of a nested value shrinks to its last key, where that is clear enough."""
    leaves = [
        column.rpartition(".")[2] if re.fullmatch(r"\w+(\.[^\W\d]\w*)+", column) else column for column in columns
    ]
    uses = Counter([*(leaf.casefold() for leaf in leaves), *_RESERVED, "id", "name", "type"])
    return [leaf if uses[leaf.casefold()] == 1 else column for column, leaf in zip(columns, leaves, strict=True)]


def make_rules(assigned: Sequence[Sources], options: ReadOptions, notes: list[str]) -> list[dict[str, Rule]]:
    """For each table, a rule for every stored column."""
    columns: dict[str, list[Rule]] = {}
    for name in FIELDS:
        if name in options.constants:
            columns[name] = [Rule("float", constant=options.constants[name])] * len(assigned)
        elif name not in NUMBER_FIELDS:
            columns[name] = [Rule("id", each.fields.get(name)) for each in assigned]
        elif any(name in each.fields for each in assigned):
            columns[name] = _number_field(name, assigned, options, notes)
    for name in dict.fromkeys(name for each in assigned for name in each.extras):
        if rules := _extra(name, assigned, options, notes):
            columns[name] = rules
    return [{name: rules[index] for name, rules in columns.items()} for index in range(len(assigned))]


def _total(counts: Sequence[Counter[str]]) -> Counter[str]:
    return sum(counts, Counter())


def _number_field(name: str, assigned: Sequence[Sources], options: ReadOptions, notes: list[str]) -> list[Rule]:
    overall = _total([each.counts(each.fields.get(name)) for each in assigned])
    if len(signs := sorted(key.split()[1] for key in overall if key.startswith("currency "))) > 1:
        raise RichadsError(f"{name} is in several currencies ({', '.join(signs)}). Convert them to one.")
    rules = []
    for each in assigned:
        if (column := each.fields.get(name)) is None:
            rules.append(Rule("float"))
            continue
        where, own = f"{name} (column “{column}” of {each.table.label})", each.counts(column)
        if not (decimal := _decimal(each, own, overall, options.decimal)):
            example = "1,234" if own["open_comma"] else "1.234"
            raise Question(
                f"{where} has numbers like {example}, and none that shows the decimal mark.", "decimal", _MARKS
            )
        named = names.unit_in(column)
        unit = options.units.get(name) or (named if named in UNITS.get(name, ()) else None)
        if name == "ctr" and unit is None and own["percent"] and own["bare"]:
            raise Question(f"{where} has values with a percent sign and without.", "units", CTR_UNITS, "ctr")
        if name == "reserve" and unit is None and (of_bid := options.units.get("bid", "currency")) != "currency":
            choices = {of_bid: "as the bids are", "currency": "whole units"}
            raise Question(f"The bids are in {of_bid}, but {where} has no unit.", "units", choices, name)
        if decimal == "comma" and each.untyped(column):
            notes.append(f"Read {name} with a decimal comma.")
        if unit and UNITS[name][unit]:
            notes.append(f"Read {name} in {unit}.")
        rules.append(Rule("float", column, decimal=decimal, unit=unit))
    return rules


def _decimal(sources: Sources, own: Counter[str], overall: Counter[str], told: str | None) -> str | None:
    """The column's own values decide, then the same column in the other files. None if that leaves it open."""
    ambiguous = own["open_comma"] or own["open_point"]
    if told and (ambiguous or own[told]):
        return told
    if own["point"] or own["comma"]:
        if own["point"] and own["comma"] and ambiguous:
            return None
        return "comma" if own["comma"] > own["point"] else "point"
    if not ambiguous:
        return "point"
    if bool(overall["point"]) != bool(overall["comma"]):
        return "point" if overall["point"] else "comma"
    beside = _total([sources.counts(column) for column in sources.fields.values()])
    continental = beside["comma"] or (sources.table.form == "semicolons" and not beside["point"])
    return None if own["open_comma"] or continental else "point"


def _extra(name: str, assigned: Sequence[Sources], options: ReadOptions, notes: list[str]) -> list[Rule] | None:
    """None for a column without a name or a value."""
    columns = [each.extras.get(name) for each in assigned]
    counts = [each.counts(column) for each, column in zip(assigned, columns, strict=True)]
    overall = _total(counts)
    types = {_type(name, each, column, overall) for each, column in zip(assigned, columns, strict=True) if column}
    if types == {None} and re.fullmatch(r"column_\d+", name):
        return None
    types -= {None}
    widest: Type = "float" if types <= {"integer", "float"} else "datetime" if types <= {"date", "datetime"} else "text"
    type_ = (types.pop() if len(types) == 1 else widest if types else None) or "text"
    rules = [Rule(type_, column) for column in columns]
    if type_ in ("date", "datetime"):
        zoned = any(getattr(each.table.schema.get(each.extras.get(name, "")), "time_zone", None) for each in assigned)
        notes += [f"Converted the times in “{name}” to UTC."] * bool(zoned or overall["zoned"])
        notes += [f"Read the numbers in “{name}” as dates."] * bool(overall["number"])
        orders = [_date_order(name, own, overall, options, notes) for own in counts]
        return [replace(rule, date_order=order) for rule, order in zip(rules, orders, strict=True)]
    if type_ == "float":
        marks = [_decimal(each, own, overall, options.decimal) for each, own in zip(assigned, counts, strict=True)]
        if any(
            not mark or own["comma" if mark == "point" else "point"] for mark, own in zip(marks, counts, strict=True)
        ):
            notes.append(
                f"Kept “{name}” as text, since its decimal mark is unclear. Set the mark (--decimal) to read numbers."
            )
            return [Rule("text", column) for column in columns]
        return [replace(rule, decimal=mark or "point") for rule, mark in zip(rules, marks, strict=True)]
    return rules


def _type(name: str, sources: Sources, column: str, overall: Counter[str]) -> Type | None:
    """None if the column is empty."""
    own, dtype = sources.counts(column), sources.table.schema.get(column, pl.String())
    code = bool(_CODE_WORDS.intersection(names.words(name)[-1:]))
    if own["date"] and not overall["not_date"] and not code:
        return "datetime" if own["timed"] else "date"
    if sources.untyped(column):
        if is_text(overall):
            return "text"
        if not own["filled"]:
            return None
        if not own["not_truth"]:
            return "truth"
        if code or own["not_number"] or own["code"] or sum(key.startswith("currency ") for key in overall) > 1:
            return "text"
        return ("float" if own["not_whole"] else "integer") if own["number"] else None
    if dtype.is_numeric() and not code:
        return "text" if dtype in (pl.UInt64, pl.Int128) else "integer" if dtype.is_integer() else "float"
    return (
        "truth"
        if dtype == pl.Boolean
        else "date"
        if dtype == pl.Date
        else "datetime"
        if dtype == pl.Datetime
        else "text"
    )


def _date_order(name: str, own: Counter[str], overall: Counter[str], options: ReadOptions, notes: list[str]) -> str:
    shown = [order for order in _ORDERS if own[order]]
    if len(shown) > 1:
        raise RichadsError(f"The column “{name}” has some dates with the day first and some with the month first.")
    if options.date_order and shown not in ([], [options.date_order]):
        raise RichadsError(f"The column “{name}” has dates that cannot be in the order {options.date_order}.")
    if not shown and not own["open_order"]:
        return "dmy"
    orders = [options.date_order] if options.date_order else shown or [order for order in _ORDERS if overall[order]]
    if len(orders) != 1:
        raise Question(f"The dates in “{name}” could have the day or the month first.", "date_order", _ORDERS)
    notes.append(f"Read the dates in “{name}” with the {'day' if orders[0] == 'dmy' else 'month'} first.")
    return orders[0]
