"""What the bids pay for, and which columns say what each row's money is in."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from richads.errors import RichadsError
from richads.logs import currencies
from richads.logs.intake.schema import names
from richads.logs.intake.schema.assignment import Rule, Sources
from richads.logs.model import BID_UNITS
from richads.logs.options import ReadOptions, bid_unit_of, unit_among
from richads.util.naming import distinct_names, words

_CURRENCY = {"currency", "cur", "curr", "ccy", "currencycode", "währung", "devise", "moneda", "moeda", "valuta"}
_OF_A_RESERVE = ("floor", "reserve")
_OF_A_CODE = {"code", "iso", "id", "name"}
_OF_A_BID = {"bid", "bids", "price", "cpm", "cpc", "of", *_OF_A_CODE}
_OF_THE_PAST = {"original", "orig", "source"}  # as it was before a conversion
_TYPED = {"bid", "bidding", "price", "pricing", "cost", "billing", "rate", "charge", "buy", "buying", "payment"}
_TYPE = {"type", "model", "unit", "basis", "method", "strategy", "mode", "kind"}


def signs_in(counts: Counter[str]) -> list[str]:
    return sorted(key.split()[1] for key in counts if key.startswith("currency "))


def with_bid_unit(options: ReadOptions, headers: Sequence[Sequence[str]], notes: list[str]) -> ReadOptions:
    """Bids that are named as CPM, with no ctr beside them, can mean nothing else."""
    if not unit_among(options, "bid", BID_UNITS) and "ctr" not in options.constants:
        found = [each for columns in headers if "bid" in (each := names.candidates(columns, options))]
        if found and all("ctr" not in each and all(map(names.says_cpm, each["bid"])) for each in found):
            unit = ",".join(filter(None, ["cpm", options.units.get("bid")]))
            options = replace(options, units={**options.units, "bid": unit})
    if (unit := bid_unit_of(options)) != "click":
        if "ctr" in options.constants:
            raise RichadsError("Bids per impression need no ctr. Leave out --constant ctr, or add --unit bid=click.")
        what = "CPM (per 1,000 impressions)" if unit == "cpm" else "bids per impression"
        notes.append(f"Read the bids as {what}. An ad's value is its bid for one impression, so no ctr is used.")
    return options


def shift_to_bids(name: str, column: str, options: ReadOptions, notes: list[str]) -> int:
    """The power of ten that brings a reserve or a price to what the bids are for."""
    of_bids = bid_unit_of(options)
    named = "cpm" if name == "reserve" and names.says_cpm(column) and "ctr" not in options.constants else None
    own = unit_among(options, name, BID_UNITS) or named
    if name == "bid" or own is None or own == of_bids:
        return 0
    if "click" in (own, of_bids):
        raise RichadsError(
            f"{name} is {_spelled(own)}, but the bids are {_spelled(of_bids)}. Give both the same unit "
            f"(--unit bid={own} or --unit {name}={of_bids}), or ignore the column with --map {name}=."
        )
    notes.append(f"Converted {name}, which is {_spelled(own)}, to the bids' unit.")
    return round(math.log10(BID_UNITS[own].scale / BID_UNITS[of_bids].scale))


def _spelled(unit: str) -> str:
    return "in CPM" if unit == "cpm" else BID_UNITS[unit].per


def mark(assigned: Sequence[Sources], rules: Sequence[dict[str, Rule]], options: ReadOptions) -> dict[str, str]:
    """Marker → the stored column that tells it. Where only the files' headers tell a currency, adds such a column."""
    tellers = {
        "currency": [_currency(each, "bid", options) for each in assigned],
        "reserve_currency": [_currency(each, "reserve", options) for each in assigned],
        "bid_type": [_bid_type(each, options) for each in assigned],
    }
    given = [rule for marker in ("currency", "reserve_currency") for rule in tellers[marker] if rule]
    if all(rule.constant for rule in given) and len(currencies.distinct(str(rule.constant) for rule in given)) < 2:
        del tellers["currency"], tellers["reserve_currency"]
    markers = {}
    for marker, found in tellers.items():
        if not any(found):
            continue
        sources = [(rule.source or "") if rule else None for rule in found]
        stored = (name for name in rules[0] if [each[name].source for each in rules] == sources)
        wanted = "bid_currency" if marker == "currency" else marker
        markers[marker] = next(stored, None) or distinct_names([*rules[0], wanted])[-1]
        for each, rule in zip(rules, found, strict=True):
            each.setdefault(markers[marker], rule or Rule("text"))
    return markers


def _currency(sources: Sources, field: str, options: ReadOptions) -> Rule | None:
    """The amount's own name or signs come first: a column of billing currencies says nothing about bid_usd."""
    told = options.mapping.get("currency")
    if told == "" or (column := sources.fields.get(field)) is None:
        return None
    if told and field == "bid":
        return _column(names.find(told, sources.table.columns))
    if own := names.currency_in(column) or next(iter(signs_in(sources.counts(column))), None):
        return Rule("text", constant=own)
    ranked = []
    for name, extra in sources.extras.items():
        said = set(words(name.rpartition(".")[2]))
        of_a_reserve = any(word in name.casefold() for word in _OF_A_RESERVE)
        last = "".join([word for word in words(name) if word not in _OF_A_CODE][-1:])
        named = last in _CURRENCY or last.endswith(("currency", "floorcur", "bidcur"))
        named = named or ("currency" in said and said <= _CURRENCY | _OF_A_BID | {*_OF_A_RESERVE})
        if named and of_a_reserve == (field == "reserve") and not said & _OF_THE_PAST and not _amounts(sources, extra):
            strange = len(said - _CURRENCY - _OF_A_BID - {*_OF_A_RESERVE})
            ranked.append((strange, field not in said, extra.count("."), extra))
    return _column(min(ranked)[-1]) if ranked else None


def _amounts(sources: Sources, column: str) -> bool:
    """Such as an exchange rate, or a cost in the account's currency; but not a currency's number."""
    numeric = not sources.untyped(column) and sources.table.schema[column].is_numeric()
    counts = sources.counts(column)
    coded = set(words(column)) <= _CURRENCY | _OF_A_CODE
    return not coded and (numeric or bool(counts["number"] and not counts["not_number"]))


def _bid_type(sources: Sources, options: ReadOptions) -> Rule | None:
    if (told := options.mapping.get("bid_type")) is not None:
        return _column(told and names.find(told, sources.table.columns))
    bid = "".join(words(sources.fields.get("bid", "")))
    if "ecpm" in bid or "ecpc" in bid:  # already brought to one unit
        return None
    for name, extra in sources.extras.items():
        said = set(words(name))
        joined = any(name.casefold() == first + last for first in _TYPED for last in _TYPE)
        if joined or (said & _TYPED and said & _TYPE) or said in ({"pricing"}, {"billing"}, {"unit"}):
            return _column(extra)
    return None


def _column(name: str | None) -> Rule | None:
    return Rule("text", name) if name else None
