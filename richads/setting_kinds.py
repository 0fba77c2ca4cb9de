"""The kinds of value that a setting takes: how each is checked, parsed from a flag or a link, and written."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from richads.eligibility import MAX_POSITIONS, NO_LIMIT
from richads.errors import RichadsError
from richads.formatting import in_words, written
from richads.reserves import ReserveTable
from richads.util import validate
from richads.util.json_files import parse_json

EMPTY_CELL = "(empty)"


class Kind:
    """What values a setting takes. This one takes any, and leaves the check to the class that holds it."""

    def check(self, name: str, value: Any) -> Any:
        return value

    def parse(self, name: str, text: str) -> Any:
        """From a flag or a link."""
        return self.check(name, text)

    def write(self, value: Any) -> str:
        return str(value)


@dataclass(frozen=True)
class Number(Kind):
    least: float = -math.inf
    above: float = -math.inf
    most: float = math.inf
    whole: bool = False
    step: float = 1  # of its widget

    def check(self, name: str, value: Any) -> Any:
        number = validate.number(name, value, least=self.least, above=self.above, most=self.most)
        return validate.whole(name, value, least=int(self.least)) if self.whole else number

    def parse(self, name: str, text: str) -> Any:
        try:
            number = int(text) if text.isdecimal() else float(text)
        except ValueError:
            raise RichadsError(f"{name} must be a number, not {text!r}.") from None
        return self.check(name, number)

    def write(self, value: Any) -> str:
        return written(value)


@dataclass(frozen=True)
class Limit(Number):
    """One that can be lifted, which is written as `none`. A widget or a link has 0 for that."""

    lifted: float = NO_LIMIT

    def check(self, name: str, value: Any) -> Any:
        is_lifted = isinstance(value, str | float) and value in ("none", NO_LIMIT)
        return self.lifted if is_lifted else min(super().check(name, value), self.lifted)

    def parse(self, name: str, text: str) -> Any:
        return self.lifted if text.lower() == "none" else super().parse(name, text)

    def write(self, value: Any) -> str:
        return "none" if value == self.lifted else super().write(value)


class Volume(Number):
    """A large count, which may be typed as 900 million, 900M, 900,000,000 or 9e8."""

    _WORDS = re.compile(r"(\d{1,3}(?:,\d{3})+|\d+)(\.\d+)? *(k|thousand|m|million|b|bn|billion|t|trillion)?", re.I)

    def parse(self, name: str, text: str) -> Any:
        if found := self._WORDS.fullmatch(text.strip()):
            whole, fraction, word = found.groups("")
            power = 3 if word.lower() == "thousand" else 3 * " kmbt".index(word[:1].lower() or " ")
            text = f"{whole.replace(',', '')}{fraction}e{power}"
        return super().parse(name, text)

    def write(self, value: Any) -> str:
        return in_words(value, 15, trim=True)


class Factors(Kind):
    """From numbers, or from text such as 1,0.6,0.4. Factors that are all 1 make all positions equal."""

    def check(self, name: str, value: Any) -> tuple[float, ...]:
        if isinstance(value, str):
            try:
                value = [float(each) for each in re.split(r"[,;\s]+", value) if each]
            except ValueError:
                raise RichadsError(f"{name} must be numbers such as 1,0.6,0.4, not {value!r}.") from None
        given = () if value is None else value.tolist() if hasattr(value, "tolist") else value
        factors = tuple(validate.number(f"Each of the {name}", each, above=0) for each in validate.items(name, given))
        if len(factors) > MAX_POSITIONS:
            raise RichadsError(
                f"{name} takes {MAX_POSITIONS} factors at most; the last applies to all later positions."
            )
        if any(lower > upper for upper, lower in itertools.pairwise((1, *factors))):
            raise RichadsError(
                f"{name} must start at 1 or less and never rise, which does not hold for {self.write(factors)}."
            )
        return factors if min(factors, default=1) < 1 else factors[:1]

    def write(self, value: Any) -> str:
        return ", ".join(repr(factor).removesuffix(".0") for factor in value or (1,))


class Reserves(Kind):
    """From its rows. Only a flag or a keyword may name a file, which its front end reads."""

    def check(self, name: str, value: Any) -> ReserveTable | None:
        return value if isinstance(value, ReserveTable) else ReserveTable.of_json(value)


@dataclass(frozen=True)
class Namings(Kind):
    """Values of a column, each with a strategy, as VALUE=NAME. Python may give a dictionary, and a link has JSON."""

    strategies: Mapping[str, str]

    def check(self, name: str, value: Any) -> tuple[str, ...]:
        given = [f"{key}={each}" for key, each in value.items()] if isinstance(value, Mapping) else value
        namings = []
        for each in [given] if isinstance(given, str) else validate.items(name, given):
            cell, equals, strategy = validate.text(name, each).rpartition("=")
            if not equals:
                raise RichadsError(f"{name} must be VALUE=NAME, such as SMART=return, not {each!r}.")
            strategy = validate.one_of(f"The {name} of {cell!r}", strategy.strip().lower(), self.strategies)
            namings.append(f"{cell.strip() or EMPTY_CELL}={strategy}")
        return tuple(namings)

    def parse(self, name: str, text: Any) -> Any:
        return self.check(name, parse_json(text, name) if isinstance(text, str) else text)


@dataclass(frozen=True)
class Text(Kind):
    trimmed: bool = False
    most_letters: int | None = None
    several_lines: bool = False

    def check(self, name: str, value: Any) -> str:
        text = validate.text(name, value)
        if self.most_letters and len(text) > self.most_letters:
            raise RichadsError(f"The {name} may have up to {self.most_letters} characters, but {text!r} is longer.")
        return text.strip() if self.trimmed else text


@dataclass(frozen=True)
class ColumnName(Text):
    """Of one of the log's columns."""

    numbers: bool = False
    per_auction: bool = True  # it must have one value for each auction
    otherwise: Mapping[str, str] = field(default_factory=dict)  # words that name no column, with their labels


@dataclass(frozen=True)
class Choice(Kind):
    """The first is the default, and is kept as empty text."""

    labels: Mapping[str, str]

    def check(self, name: str, value: Any) -> str:
        return "" if value in ("", next(iter(self.labels))) else validate.one_of(f"The {name}", value, self.labels)
