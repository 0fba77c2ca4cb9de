"""The two refusals that a user can answer: a question about the file, and invalid auctions."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from richads.errors import RichadsError
from richads.formatting import counted, shorten
from richads.logs import recipes
from richads.logs.options import ASSUMPTIONS, ReadOptions
from richads.logs.sql import quoted

EXAMPLES = 5
TWO_BIDS = "differs between one advertiser's ads in one auction"
TWO_BIDS_FOR_A_SIZE = "differs between one advertiser's ads of one size in one auction"
REPEATED_AD = "is repeated for one advertiser in one auction"
_FLAGS = {"mapping": "--map", "units": "--unit"}
Refusal = TypeVar("Refusal", bound=RichadsError)


class Answer(NamedTuple):
    """One option of the reading, with a value."""

    option: str
    value: str
    meaning: str = ""
    field: str = ""  # for an option that goes by field

    def __str__(self) -> str:
        flag = _FLAGS.get(self.option, "--" + self.option.replace("_", "-"))
        value = shlex.quote(f"{self.field}={self.value}" if self.field else self.value)
        return f"{flag} {value} ({self.meaning})" if self.meaning else f"{flag} {value}"

    def given_to(self, options: ReadOptions) -> ReadOptions:
        value: Any = {self.field: self.value} if self.field else self.value
        return replace(recipes.merged(options, ReadOptions(**{self.option: value})), recipe=options.recipe)


class Question(RichadsError):
    """The file can be read in several ways."""

    def __init__(self, text: str, answers: Sequence[Answer]) -> None:
        super().__init__(text, answers)
        self.text, self.answers, self.option = text, answers, answers[0].option

    def __str__(self) -> str:
        return f"{self.text} Use {' or '.join(map(str, self.answers))}."


def choices(option: str, meanings: Mapping[str, str], field: str = "") -> list[Answer]:
    return [Answer(option, value, meaning if meaning != value else "", field) for value, meaning in meanings.items()]


def assuming(*names: str) -> list[Answer]:
    return [Answer("assume", name, ASSUMPTIONS[name]) for name in names]


class Example(NamedTuple):
    file: str
    row: int
    auction_id: str | None
    value: str | None


@dataclass(frozen=True)
class Fault:
    """One kind of fault, with the first rows that have it."""

    field: str
    problem: str
    rows: int
    examples: tuple[Example, ...]
    column: str = ""  # the field's name in the user's file

    @property
    def title(self) -> str:
        column = f" (column “{self.column}”)" if self.column not in ("", self.field) else ""
        return f"{self.field}{column} {self.problem}: {counted(self.rows, 'row')}"

    def __str__(self) -> str:
        several = len({example.file for example in self.examples}) > 1
        places = [
            (f"{file} " if several or not number else "") + f"row {row}" + (f" ({shorten(value)!r})" if value else "")
            for number, (file, row, _, value) in enumerate(self.examples)
        ]
        hint = " If the column is in percent, add --unit ctr=percent." if self.problem == "is above 1" else ""
        return f"{self.title}, {'such as' if self.rows > len(places) else 'at'} {', '.join(places)}.{hint}"


class InvalidAuctions(RichadsError):
    def __init__(self, faults: tuple[Fault, ...], invalid: int, total: int) -> None:
        super().__init__(faults, invalid, total)
        self.faults, self.invalid, self.total = faults, invalid, total

    @property
    def headline(self) -> str:
        return f"{self.invalid:,} of {counted(self.total)} {'is' if self.invalid == 1 else 'are'} invalid."

    @property
    def has_repeats(self) -> bool:
        return any(fault.problem in (TWO_BIDS, TWO_BIDS_FOR_A_SIZE, REPEATED_AD) for fault in self.faults)

    @property
    def may_be_by_size(self) -> bool:
        return any(fault.problem == TWO_BIDS for fault in self.faults)

    def row_filters(self) -> dict[str, str]:
        """For the kinds of invalid rows that may have taken no part: what they are, and the SQL that keeps the rest."""
        found = {}
        for fault in (fault for fault in self.faults if fault.column):
            column = quoted(fault.column)
            if fault.field in ("bid", "ctr", "space") and fault.problem in ("is missing", "is not a number"):
                found[f"rows with no {fault.field}"] = f"regexp_matches({column}::VARCHAR, '[0-9]')"
            elif (fault.field, fault.problem) == ("advertiser_id", "is missing") and "," not in column:
                found["rows with no advertiser"] = f"{column} IS NOT NULL"
            elif (fault.field, fault.problem) == ("bid", "is negative"):
                found["rows with a negative bid"] = f"NOT starts_with(coalesce({column}::VARCHAR, ''), '-')"
            elif (fault.field, fault.problem) == ("space", "is not above 0"):
                found["rows with a space of 0"] = f"TRY_CAST({column} AS DOUBLE) IS DISTINCT FROM 0"
        return found

    def __str__(self) -> str:
        by_size = "the bids are per impression and differ by ad size, add --unit bid=cpm"
        causes = [
            "An advertiser bids twice in one auction. If auction_id needs another column, such as the slot or the day, "
            "add --map auction_id=A,B. If bidders raised their bids, add --repeats highest. "
            f"If {by_size if self.may_be_by_size else 'the bids are for different ads, add --map ad_id=A,B'}."
        ] * self.has_repeats
        if filters := self.row_filters():
            query = shlex.quote(f"SELECT * FROM log WHERE {' AND '.join(filters.values())}".replace("'", "$$"))
            causes.append(
                f"If the {' and the '.join(filters)} took no part, drop only those rows with --query {query}."
            )
        advice = "Fix the file, or add --skip-invalid to reject these auctions and read the rest."
        if self.invalid == self.total:
            advice = "No auction is valid. Fix the file, or change how it is read (--map, --unit, --decimal)."
        return "\n".join([self.headline, *(f"  {fault}" for fault in self.faults), *causes, advice])


def merge_faults(faults: Iterable[Fault]) -> tuple[Fault, ...]:
    merged: dict[tuple[str, str], Fault] = {}
    for fault in faults:
        if earlier := merged.get(key := (fault.field, fault.problem)):
            examples = sorted(earlier.examples + fault.examples, key=lambda example: example[:2])
            fault = replace(fault, rows=earlier.rows + fault.rows, examples=tuple(examples[:EXAMPLES]))
        merged[key] = fault
    return tuple(sorted(merged.values(), key=lambda fault: (-fault.rows, fault.field, fault.problem)))


def having_seen(error: Refusal, keys: Iterable[str]) -> Refusal:
    """A refusal may come before a file has columns. The keys that were seen in it can still match a recipe."""
    vars(error).setdefault("seen", []).extend(keys)
    return error


def recipes_for(error: RichadsError, columns: Iterable[str], known: Mapping[str, recipes.Recipe]) -> dict[str, str]:
    """The recipes that may answer a refusal. A file without a header matches by its number of columns."""
    matching = recipes.matching([*columns, *getattr(error, "seen", ())], known)
    if not matching and isinstance(error, Question) and error.option == "columns":
        width = error.answers[0].value.count(",") + 1
        return {name: name for name, each in known.items() if len(each.options.columns) == width}
    return matching
