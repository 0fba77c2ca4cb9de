"""Decide how each column is read, from its name, its type, its values and the user's options."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import polars as pl

from richads.errors import RichadsError
from richads.logs import currencies
from richads.logs.intake.problems import Question, choices
from richads.logs.intake.schema import money, names, numbers, outcomes
from richads.logs.intake.schema.assignment import Rule, Sources, Type, is_text
from richads.logs.model import CONVERTED_TO_UTC, FIELDS, ONE_LIMIT_FOR_TWO_UNITS
from richads.logs.options import NUMBER_FIELDS, UNITS, ReadOptions, bid_unit_of, unit_among
from richads.util.naming import distinct_names, words

_CODE_WORDS = {"id", "uuid", "code", "zip", "postcode", "sku", "version"}
_TYPES: dict[object, Type] = {pl.Boolean: "truth", pl.Date: "date", pl.Datetime: "datetime"}
_WIDER: dict[object, Type] = {frozenset({"integer", "float"}): "float", frozenset({"date", "datetime"}): "datetime"}
_MARKS = {"point": "1,234 is 1234 and 1.234 is 1.234", "comma": "1,234 is 1.234 and 1.234 is 1234"}
_OTHER_MARK = {"point": "comma", "comma": "point"}
_ORDERS = {"dmy": "03/04/2026 is 3 April", "mdy": "03/04/2026 is March 4"}
CTR_UNITS = choices("units", {"percent": "4.1 is 4.1%", "fraction": "0.041 is 4.1%, and above 1 is invalid"}, "ctr")


def make_rules(assigned: Sequence[Sources], options: ReadOptions, notes: list[str]) -> list[dict[str, Rule]]:
    """For each table, a rule for every stored column."""
    columns: dict[str, list[Rule]] = {}
    for name in FIELDS:
        if name in options.constants:
            columns[name] = [Rule("float", constant=options.constants[name], checked=True)] * len(assigned)
        elif name not in NUMBER_FIELDS:
            columns[name] = [
                Rule("id", each.fields.get(name), further=each.keys.get(name, ())[1:]) for each in assigned
            ]
        elif any(name in each.fields for each in assigned):
            columns[name] = _number_field(name, assigned, options, notes)
    if any("logged_price" in each.fields for each in assigned):
        columns["logged_price"] = _logged_price(assigned, columns["bid"], options, notes)
    for name in dict.fromkeys(name for each in assigned for name in each.extras):
        if rules := of_extra(name, assigned, options, notes):
            columns[name] = rules
    spaces = _total(each.counts(each.fields.get("space")) for each in assigned)
    if spaces["seconds"] and (spaces["size"] or spaces["px"]):
        if "space_limit" in options.constants:
            raise RichadsError(f"{ONE_LIMIT_FOR_TWO_UNITS} Keep one kind with a query (--query).")
        columns.setdefault("space_unit", [Rule("space unit", each.fields.get("space")) for each in assigned])
    columns |= outcomes.marks(assigned, columns)
    return [{name: rules[index] for name, rules in columns.items()} for index in range(len(assigned))]


def _total(counts: Iterable[Counter[str]]) -> Counter[str]:
    return sum(counts, Counter())


def _number_field(name: str, assigned: Sequence[Sources], options: ReadOptions, notes: list[str]) -> list[Rule]:
    overall = _total([each.counts(each.fields.get(name)) for each in assigned])
    if len(currencies.distinct(signs := money.signs_in(overall))) > 1:
        raise RichadsError(f"{name} is in several currencies ({', '.join(signs)}). Convert them to one with --query.")
    if overall["size"] and name in numbers.SIZED:
        notes.append(f"Read sizes like 300x250 in {name} as their height.")
    rules = []
    for each in assigned:
        if (column := each.fields.get(name)) is None:
            rules.append(Rule("float", checked=True))
            continue
        where, own = each.where(name), each.counts(column)
        decimal = settled_mark(each, column, overall, options)
        unit = _unit(name, column, options)
        if name == "ctr" and unit is None and own["percent"] and own["bare"]:
            raise Question(f"{where} has some values with a percent sign and some without.", CTR_UNITS)
        of_bid = unit_among(options, "bid", UNITS["bid"]) or "currency"
        if name == "reserve" and unit is None and of_bid != "currency":
            units = {of_bid: "the same as the bids", "currency": "whole units, such as dollars"}
            raise Question(f"The bids are in {of_bid}, but {where} has no unit.", choices("units", units, name))
        if decimal == "comma" and each.untyped(column):
            notes.append(f"Read {name} with a decimal comma.")
        if unit and UNITS[name][unit]:
            notes.append(f"Read {name} in {unit}.")
        both_cpm = names.says_cpm(each.fields.get("bid", "")) and "bid" not in options.units
        shift = money.shift_to_bids(name, "" if both_cpm else column, options, notes)
        shift += UNITS[name][unit] if unit else 0
        rules.append(Rule("float", column, decimal=decimal, unit=unit, shift=shift, checked=True))
    return rules


def _logged_price(
    assigned: Sequence[Sources], bids: Sequence[Rule], options: ReadOptions, notes: list[str]
) -> list[Rule]:
    """Read as the bids are, unless it says otherwise. Nothing in it is ever refused."""
    name, rules = "logged_price", []
    overall = _total([each.counts(each.fields.get(name)) for each in assigned])
    for each, bid in zip(assigned, bids, strict=True):
        column = each.fields.get(name)
        decimal = decimal_mark(each, each.counts(column), overall, options.decimal) or bid.decimal
        in_currency = names.currency_in(column or "") or money.signs_in(each.counts(column))
        unit = _unit(name, column or "", options) or (None if in_currency else bid.unit) or "currency"
        notes += [f"Read {name} in {unit}."] * bool(column and UNITS[name][unit])
        shift = UNITS[name][unit] + money.shift_to_bids(name, "", options, notes)
        rules.append(Rule("float", column, decimal=decimal, unit=unit, shift=shift))
    return rules


def _unit(name: str, column: str, options: ReadOptions) -> str | None:
    known, named = UNITS.get(name, ()), names.unit_in(column)
    return unit_among(options, name, known) or (named if named in known else None)


def settled_mark(sources: Sources, column: str | None, overall: Counter[str], options: ReadOptions) -> str:
    if mark := decimal_mark(sources, own := sources.counts(column), overall, options.decimal):
        return mark
    example = "1,234" if own["open_comma"] else "1.234"
    text = f"“{column}” in {sources.table.label} has numbers like {example}, so its decimal mark is ambiguous."
    raise Question(text, choices("decimal", _MARKS))


def decimal_mark(sources: Sources, own: Counter[str], overall: Counter[str], told: str | None) -> str | None:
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
    beside = _total(map(sources.counts, sources.fields.values()))
    continental = beside["comma"] or (sources.table.form == "semicolons" and not beside["point"])
    return None if own["open_comma"] or continental else "point"


def of_extra(name: str, assigned: Sequence[Sources], options: ReadOptions, notes: list[str]) -> list[Rule] | None:
    """None for a column without a name or a value."""
    columns = [each.extras.get(name) for each in assigned]
    counts = list(map(Sources.counts, assigned, columns))
    overall = _total(counts)
    types = {_type(name, each, column, overall) for each, column in zip(assigned, columns, strict=True) if column}
    if types == {None} and re.fullmatch(r"column_\d+", name):
        return None
    known = {each for each in types if each}
    type_ = known.pop() if len(known) == 1 else _WIDER.get(frozenset(known), "text")
    if type_ in ("date", "datetime"):
        typed = any(getattr(each.table.schema.get(each.extras.get(name, "")), "time_zone", None) for each in assigned)
        zoned = type_ == "datetime" and bool(typed or overall["offset"] or overall["utc"])
        notes += [CONVERTED_TO_UTC.format(name)] * bool(typed or overall["offset"])
        notes += [f"Read the numbers in “{name}” as dates."] * bool(overall["number"])
        orders = [_date_order(name, own, overall, options, notes) for own in counts]
        return [Rule(type_, c, date_order=order, zoned=zoned) for c, order in zip(columns, orders, strict=True)]
    if type_ == "float":
        marks = [decimal_mark(each, own, overall, options.decimal) for each, own in zip(assigned, counts, strict=True)]
        if all(mark and not own[_OTHER_MARK[mark]] for mark, own in zip(marks, counts, strict=True)):
            return [Rule(type_, column, decimal=mark or "point") for column, mark in zip(columns, marks, strict=True)]
        notes.append(
            f"Kept “{name}” as text, since its decimal mark is unclear. "
            "Set the decimal mark (--decimal) to read it as numbers."
        )
        type_ = "text"
    return [Rule(type_, column) for column in columns]


def _type(name: str, sources: Sources, column: str, overall: Counter[str]) -> Type | None:
    """None if the column is empty."""
    own, dtype = sources.counts(column), sources.table.schema.get(column, pl.String())
    code = bool(_CODE_WORDS.intersection(words(name)[-1:]))
    if own["date"] and not overall["not_date"] and not code:
        return "datetime" if own["timed"] else "date"
    if sources.untyped(column):
        if is_text(overall):
            return "text"
        if not own["filled"]:
            return None
        if not own["not_truth"]:
            return "truth"
        if code or own["not_number"] or own["code"] or len(money.signs_in(overall)) > 1:
            return "text"
        return ("float" if own["not_whole"] else "integer") if own["number"] else None
    if dtype.is_numeric() and not code:
        return "text" if dtype in (pl.UInt64, pl.Int128) else "integer" if dtype.is_integer() else "float"
    return _TYPES.get(dtype.base_type(), "text")


def _date_order(name: str, own: Counter[str], overall: Counter[str], options: ReadOptions, notes: list[str]) -> str:
    shown = [order for order in _ORDERS if own[order]]
    if len(shown) > 1:
        raise RichadsError(
            f"The column “{name}” has some dates with the day first and some with the month first. "
            "Write them all in one order."
        )
    if options.date_order and shown not in ([], [options.date_order]):
        raise RichadsError(f"The column “{name}” has dates that cannot be in the order {options.date_order}.")
    if not shown and not own["open_order"]:
        return "dmy"
    orders = [options.date_order] if options.date_order else shown or [order for order in _ORDERS if overall[order]]
    if len(orders) != 1:
        raise Question(f"The dates in “{name}” could have the day or the month first.", choices("date_order", _ORDERS))
    notes.append(f"Read the dates in “{name}” with the {'day' if orders[0] == 'dmy' else 'month'} first.")
    return orders[0]


def width_column(assigned: Sequence[Sources], rules: Sequence[dict[str, Rule]], options: ReadOptions) -> str | None:
    """The stored column that tells ads of one height apart. Adds one for sizes like 300x250."""
    columns = [each.fields.get("space") for each in assigned]
    if any(counts["size"] for counts in map(Sources.counts, assigned, columns)):
        name = distinct_names([*rules[0], "size"])[-1]
        for own, column in zip(rules, columns, strict=True):
            own[name] = Rule("text", column)
        return name
    widths = (name for name in rules[0] if words(name)[-1:] in (["width"], ["w"], ["size"]))
    return None if bid_unit_of(options) == "click" else next(widths, None)
