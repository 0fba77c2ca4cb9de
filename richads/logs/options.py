"""What a user can say about how to read a log."""

import codecs
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from richads.errors import RichadsError
from richads.logs.model import BID_UNITS, FIELDS, OUTCOMES, SETTING_COLUMNS
from richads.util import validate

ID_FIELDS = ("auction_id", "advertiser_id", "ad_id")
NUMBER_FIELDS = ("bid", "ctr", "space", *SETTING_COLUMNS)
MARKERS = ("currency", "bid_type")  # ordinary columns that say what each row's bid is in
WEIGHT = "sample_weight"  # how many auctions each one stands for
MAPPABLE = (*FIELDS, *OUTCOMES, *MARKERS, WEIGHT)

# For each field that has units: the power of ten that turns a value in that unit into the field's own.
_MONEY = {"currency": 0, "cents": -2, "micros": -6}
UNITS = {"bid": _MONEY, "ctr": {"fraction": 0, "percent": -2, "micros": -6}, "reserve": _MONEY, "logged_price": _MONEY}
DECIMALS = ("point", "comma")
DATE_ORDERS = ("dmy", "mdy")
REPEATS = ("highest",)
RECORDS = ("prebid", "openrtb")
# The answers to the import's questions that no other option gives.
ASSUMPTIONS = {
    "all-competed": "every bid competed",
    "no-floors": "no floor applied",
    "logged-floors": "the floors held as they were read",
    "equal-weights": "count every auction once",
    "raised-bids": "an advertiser's highest bid holds for all its ads",
    "distinct-ids": "they are different ids",
    "copies": "read such files once",
    "live-rows": "all its rows still hold",
    "skip-special": "leave those auctions out",
    "replay-special": "replay them as ordinary auctions",
    "auction-per-record": "each record is an auction",
    "auction-per-id": "each id is one auction",
}
_SPELLED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "\\x01": "\x01", "\\001": "\x01"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Whatever is left out comes from the recipe, or is found from the file, or is asked for."""

    mapping: Mapping[str, str] = field(default_factory=dict)  # field → column; "A,B" for an id of several; "" for none
    constants: Mapping[str, float] = field(default_factory=dict)  # field → its value in every row
    units: Mapping[str, str] = field(default_factory=dict)  # field → one of UNITS[field], of BID_UNITS, or "cpm,micros"
    decimal: str | None = None  # one of DECIMALS
    date_order: str | None = None  # one of DATE_ORDERS
    encoding: str | None = None
    sheet: str | None = None
    skip_invalid: bool = False
    columns: Sequence[str] = ()  # the names, for a file without a header
    separator: str | None = None  # one character, or "tab"
    unnest: Sequence[str] = ()  # the keys of the lists whose items are the rows, in nested records
    query: str | None = None  # one DuckDB SELECT over the table `log`
    repeats: str | None = None  # one of REPEATS
    recipe: str | os.PathLike[str] | None = None  # a name or a file; the other options override it
    records: str | None = None  # one of RECORDS: the shape to look for, whose bids are then the rows
    assume: Sequence[str] = ()  # of ASSUMPTIONS

    def __post_init__(self) -> None:
        mapping = {name: _columns(name, given) for name, given in _by_field("mapping", self.mapping, MAPPABLE)}
        constants = {name: validate.number(name, n) for name, n in _by_field("constant", self.constants, NUMBER_FIELDS)}
        units = {name: _unit(name, unit) for name, unit in _by_field("unit", self.units, UNITS)}
        lists = {name: _names(name, getattr(self, name)) for name in ("columns", "unnest", "assume")}
        for name in lists["assume"]:
            validate.one_of("An assumption", name, ASSUMPTIONS)
        validate.settle(self, mapping=mapping, constants=constants, units=units, **lists)
        for name in constants.keys() & {name for name, column in mapping.items() if column}:
            raise RichadsError(f"Give {name} either a column or a constant, not both.")
        for what, given, choices in (
            ("The decimal mark", self.decimal, DECIMALS),
            ("The date order", self.date_order, DATE_ORDERS),
            ("The rule for repeats", self.repeats, REPEATS),
            ("The shape of the records", self.records, RECORDS),
        ):
            if given is not None:
                validate.one_of(what, given, choices)
        if not isinstance(self.skip_invalid, int):
            raise RichadsError(f"skip_invalid must be true or false, not {self.skip_invalid!r}.")
        if self.sheet is not None:
            validate.text("The sheet", self.sheet)
        if self.query is not None:
            validate.settle(self, query=validate.text("The query", self.query).strip())
        if self.separator is not None:
            validate.settle(self, separator=_separator(self.separator))
        if self.recipe is not None and not isinstance(self.recipe, os.PathLike):
            validate.text("The recipe", self.recipe)
        if self.encoding is not None:
            try:
                "a".encode(validate.text("The encoding", self.encoding))
                validate.settle(self, encoding=codecs.lookup(self.encoding).name)
            except (LookupError, UnicodeError):
                raise RichadsError(f"There is no encoding {self.encoding!r}. Try utf-8, cp1252 or shift_jis.") from None

    def narrowed(self, condition: str = "", columns: str = "*") -> str:
        """A query over the rows that these options give."""
        rows = f"(\n{self.query.rstrip(';')}\n)" if self.query else "log"
        return f"SELECT {columns} FROM {rows}" + (f" WHERE {condition}" if condition else "")


def for_a_replay(options: ReadOptions, reserve: float | None, weight: str) -> ReadOptions:
    """A replay that sets the reserve or the weight has answered the import's question about it."""
    if not isinstance(options, ReadOptions):
        raise RichadsError(f"Give the options for reading as ReadOptions, not as {type(options).__name__}.")
    answers = {"no-floors": reserve is not None, "equal-weights": bool(weight)}
    return replace(options, assume=[*options.assume, *(name for name, given in answers.items() if given)])


def unit_among(options: ReadOptions, name: str, choices: Collection[str]) -> str | None:
    """The part of a field's unit that is one of these: of "cpm,micros", one half or the other."""
    return next((word for word in options.units.get(name, "").split(",") if word in choices), None)


def bid_unit_of(options: ReadOptions) -> str:
    return unit_among(options, "bid", BID_UNITS) or "click"


def _columns(name: str, given: Any) -> str:
    return ",".join(_names(name, given)) if isinstance(given, list | tuple) else validate.text(name, given)


def _names(what: str, given: Any) -> tuple[str, ...]:
    listed = (given.split(",") if given else ()) if isinstance(given, str) else validate.items(what, given)
    return tuple(validate.text(f"A name in {what}", name).strip() for name in listed)


def _unit(name: str, given: Any) -> str:
    kinds: list[Collection[str]] = [*[BID_UNITS] * (name != "ctr"), UNITS[name]]
    words = [word.strip().lower() for word in given.split(",")] if isinstance(given, str) else [given]
    for word in words:
        validate.one_of(f"The unit of {name}", word, [unit for kind in kinds for unit in kind])
    found = [[unit for unit in kind if unit in words] for kind in kinds]
    for clash in (units for units in found if len(units) > 1):
        raise RichadsError(f"The unit of {name} cannot be both {' and '.join(clash)}.")
    return ",".join(units[0] for units in found if units)


def _separator(given: Any) -> str:
    separator = _SPELLED_SEPARATORS.get(validate.text("The separator", given).lower(), given)
    if len(separator) != 1 or separator in '"\r\n':
        raise RichadsError(f"The separator must be tab or one character other than a quotation mark, not {given!r}.")
    return separator


def _by_field(what: str, given: Any, fields: Collection[str]) -> list[tuple[str, Any]]:
    if not isinstance(given, Mapping):
        raise RichadsError(f"A {what} must be given as a dictionary by field, not as {given!r}.")
    for name in given:
        validate.one_of(f"The field of a {what}", name, fields)
    return list(given.items())
