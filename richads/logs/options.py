"""What a user can say about how to read a log."""

import codecs
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from richads import values
from richads.errors import RichadsError
from richads.logs.log import FIELDS, SETTINGS

NUMBER_FIELDS = ("bid", "ctr", "space", *SETTINGS)

# For each field that has units: the power of ten that turns a value in that unit into the field's own.
_MONEY = {"currency": 0, "cents": -2, "micros": -6}
UNITS = {"bid": _MONEY, "ctr": {"fraction": 0, "percent": -2, "micros": -6}, "reserve": _MONEY}
DECIMALS = ("point", "comma")
DATE_ORDERS = ("dmy", "mdy")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Whatever is left out is found from the file, or asked for if the file does not settle it."""

    mapping: Mapping[str, str] = field(default_factory=dict)  # field → column; "" leaves an optional field unread
    constants: Mapping[str, float] = field(default_factory=dict)  # field → its value in every row
    units: Mapping[str, str] = field(default_factory=dict)  # field → one of UNITS[field]
    decimal: str | None = None  # one of DECIMALS
    date_order: str | None = None  # one of DATE_ORDERS
    encoding: str | None = None
    sheet: str | None = None
    skip_invalid: bool = False

    def __post_init__(self) -> None:
        mapping = {name: values.text(name, column) for name, column in _by_field("mapping", self.mapping, FIELDS)}
        constants = {name: values.number(name, n) for name, n in _by_field("constant", self.constants, NUMBER_FIELDS)}
        units = dict(_by_field("unit", self.units, UNITS))
        values.settle(self, mapping=mapping, constants=constants, units=units)
        for name, unit in units.items():
            _one_of(f"The unit of {name}", unit, UNITS[name])
        for name in constants.keys() & {name for name, column in mapping.items() if column}:
            raise RichadsError(f"Give {name} either a column or a constant, not both.")
        if self.decimal is not None:
            _one_of("The decimal mark", self.decimal, DECIMALS)
        if self.date_order is not None:
            _one_of("The date order", self.date_order, DATE_ORDERS)
        if self.sheet is not None:
            values.text("The sheet", self.sheet)
        if self.encoding is not None:
            try:
                "a".encode(values.text("The encoding", self.encoding))
                values.settle(self, encoding=codecs.lookup(self.encoding).name)
            except (LookupError, UnicodeError):
                raise RichadsError(f"There is no encoding {self.encoding!r}. Try utf-8, cp1252 or shift_jis.") from None


def _by_field(what: str, given: Any, fields: Collection[str]) -> list[tuple[str, Any]]:
    if not isinstance(given, Mapping):
        raise RichadsError(f"A {what} must be given as a dictionary by field, not as {given!r}.")
    for name in given:
        _one_of(f"The field of a {what}", name, fields)
    return list(given.items())


def _one_of(what: str, given: Any, choices: Collection[str]) -> None:
    if given not in tuple(choices):
        raise RichadsError(f"{what} must be one of {', '.join(choices)}; not {given!r}.")
