"""How each advertiser bids: one strategy for everybody, or the values of a column."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from richads.analysis.what_if.findings import Finding, StrategiesFrom, StrategiesRead
from richads.errors import RichadsError
from richads.formatting import listed, shorten
from richads.logs import slicing
from richads.logs.model import Log
from richads.mechanisms.records import Array
from richads.replay import weighting
from richads.replay.scenario import Request
from richads.replay.selection import Piece, Selection, auctions_in
from richads.setting_kinds import EMPTY_CELL
from richads.settings import STRATEGIES, UNSURE
from richads.util.threads import Run

MANUAL, PROFIT, RETURN, BUDGET, FIXED = map(list(STRATEGIES).index, ("manual", "profit", "return", "budget", "fixed"))
MOST_VALUES = 50
_QUOTED_VALUES = 8
# These match a name's letters and digits alone, in lower case.
_COLUMN = re.compile(r".*strateg(y|ies).*|bidding(type|mode|method)?")
_MAXIMIZE = "max(imi[sz]e)?"
_USUAL = {
    "manual": "manual(cpc|cpm|bid|bidding)?|(lowestcostwith)?bidcap",
    "profit": f"({_MAXIMIZE})?profit",
    "return": "return|t(arget)?(roas|cpa)|targetreturn|costcap",
    "budget": f"budget(pacing)?|{_MAXIMIZE}(clicks|conversions?(value)?)|targetspend|lowestcost(withoutcap)?",
    "fixed": "fixed",
}


@dataclass(frozen=True)
class Strategies:
    """They are known if `everybody` is, or a column with no unknown value."""

    everybody: str = ""
    column: str = ""
    named: tuple[tuple[str, str], ...] = ()  # the column's values, each with its strategy
    unknown: tuple[str, ...] = ()
    asked: bool = False  # or else the column was found by its name

    @property
    def known(self) -> bool:
        return bool(self.everybody or self.named) and not self.unknown

    @property
    def by_column(self) -> bool:
        return self.known and not self.everybody

    def labels(self, cells: pl.Series) -> Array:
        """Places in STRATEGIES."""
        places = {value: list(STRATEGIES).index(name) for value, name in self.named}
        return _as_text(cells).replace_strict(places, return_dtype=pl.Int8).to_numpy()

    def findings(self) -> Iterator[Finding]:
        if self.by_column:
            yield from () if self.asked else [StrategiesFrom(self.column)]
            yield StrategiesRead(self.named)

    def describe(self, request: Request) -> str:
        if self.everybody:
            facts = [f"all bid alike ({STRATEGIES[self.everybody]})"]
        elif self.unknown:
            facts = [f"strategies not known: say what the values of the column “{self.column}” mean"]
        else:
            facts = [f"strategies from the column “{self.column}”" if self.known else "strategies not known"]
        facts += [f"budgets from {request.budget}"] if request.budget else []
        return "; ".join([*facts, f"only those with {request.reacting} react"] if request.reacting else facts)

    def check(self) -> None:
        if self.asked and self.unknown:
            raise RichadsError(self.question())

    def question(self) -> str:
        if len(self.named) + len(self.unknown) > MOST_VALUES:
            return f"The column “{self.column}” has over {MOST_VALUES} values, too many for bidding strategies."
        values = [f"“{shorten(each)}”" for each in self.unknown[:_QUOTED_VALUES]]
        values += [f"{more} more"] if (more := len(self.unknown) - len(values)) else []
        return (
            f"Which strategy is meant by {listed(values)} in the column “{self.column}”? Say what each means "
            f'(--strategy "{shorten(self.unknown[0])}=manual"). The choices are {listed(STRATEGIES)}.'
        )


def find(selection: Selection, bidding: str, namings: tuple[str, ...], run: Run) -> Strategies:
    """From the settings `bidding` and `strategy`, and the values in the slice."""
    if bidding.lower() in STRATEGIES:
        return Strategies(everybody=bidding.lower())
    if bidding.lower() == UNSURE:
        return Strategies(column=next(_likely_columns(selection.log), ""))
    if bidding:
        return replace(
            _read(selection, weighting.column_named(selection.log, "bidding", bidding), namings, run), asked=True
        )
    found = [_read(selection, each, namings, run) for each in _likely_columns(selection.log)]
    found = [each for each in found if len(each.unknown) <= MOST_VALUES]  # more are ids or names
    plain = [each for each in found if each.known]
    if len(plain) > 1:  # which one is meant is a question too
        return Strategies(column=plain[0].column)
    return next(iter(plain + found), Strategies())


def _likely_columns(log: Log) -> Iterator[str]:
    return (each.name for each in log.columns if _COLUMN.fullmatch(_letters(each.name)))


def _read(selection: Selection, column: str, namings: tuple[str, ...], run: Run) -> Strategies:
    values = sorted(selection.total(run, _values_in, column, most=selection.count))[: MOST_VALUES + 1]
    exact = {value: name for value, _, name in (each.rpartition("=") for each in namings)}
    loose = {_letters(value): name for value, name in exact.items() if value not in values}

    def strategy_of(value: str) -> str:
        usual = (name for name, spelling in _USUAL.items() if re.fullmatch(spelling, _letters(value)))
        return exact.get(value) or loose.get(_letters(value)) or next(usual, "")

    named = tuple((value, name) for value in values if (name := strategy_of(value)) and len(values) <= MOST_VALUES)
    return Strategies(column=column, named=named, unknown=tuple(sorted(set(values) - dict(named).keys())))


def _values_in(column: str, piece: Piece) -> frozenset[str]:
    picked = np.zeros(piece.part.auction_count, bool)
    picked[auctions_in(piece)] = True
    cells = slicing.read_rows(piece.part, [column]).to_series()
    cells = cells.filter(np.repeat(picked, np.diff(slicing.first_rows(piece.part))))
    return frozenset(_as_text(cells.unique()).sort().head(MOST_VALUES + 1))


def _as_text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).fill_null(EMPTY_CELL)


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))
