"""A slice picks whole auctions from a log: by filters, by a DuckDB expression, and by a seeded sample."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.errors import RichadsError
from richads.formatting import written
from richads.logs import sql
from richads.logs.model import AD_COUNT, ADVERTISER_COUNT, Column, Log, Part
from richads.logs.store.parts import read_ads, with_zones
from richads.logs.store.parts import read_index as read_index
from richads.settings import check_fields
from richads.util import validate
from richads.util.cache import remembered

Bound = float | str | None  # a number, or a day as YYYY-MM-DD
_KEPT_PER_PART = 20_000


@dataclass(frozen=True)
class Filter:
    """Matches the rows whose column has one of `values` (None for empty), or lies from `low` to `high` inclusive."""

    column: str
    values: tuple[str | None, ...] = ()
    low: Bound = None
    high: Bound = None

    def __post_init__(self) -> None:
        name = f"The filter on {validate.text('A filter’s column', self.column)}"
        wanted = tuple(
            each if each is None else validate.text(name, each) for each in validate.items(name, self.values)
        )
        validate.settle(self, values=wanted, low=_bound(name, self.low), high=_bound(name, self.high))
        if bool(wanted) == (self.low is not None or self.high is not None):
            raise RichadsError(f"{name} needs either values or a range.")

    def __str__(self) -> str:
        if self.values:
            return f"{self.column} is {' or '.join('empty' if each is None else each for each in self.values)}"
        low, high = (written(end, 15) if isinstance(end, float) else end for end in (self.low, self.high))
        if low is None or high is None:
            return f"{self.column} ≥ {low}" if high is None else f"{self.column} ≤ {high}"
        return f"{self.column} is {low}" if low == high else f"{self.column} from {low} to {high}"


@dataclass(frozen=True)
class Conditions:
    """What a slice, an edit and the advertisers who react are picked by: filters, and a DuckDB expression."""

    filters: tuple[Filter, ...] = ()
    where: str = ""

    def __post_init__(self) -> None:
        check_fields(self)
        validate.settle(self, filters=tuple(self.filters))

    @property
    def each(self) -> list[Filter | str]:
        return [*self.filters, self.where] if self.where else [*self.filters]

    @property
    def spelled_alike(self) -> list[str]:
        """Each on its own, in the same words however it was typed."""
        return [*map(str, self.filters), *(sql.conjuncts(self.where) if self.where else ())]

    def __str__(self) -> str:
        return " and ".join(map(str, self.each))


@dataclass(frozen=True)
class Slice(Conditions):
    """The auctions with a matching row for each filter and for `where`; of those, `sample` at most.

    `weight` and `cluster` name the columns that say how much each counts, and which vary together.
    """

    sample: int | None = None
    weight: str = ""
    cluster: str = ""  # empty for the day, if the log has enough days; or "none"

    def __str__(self) -> str:
        text = "; ".join(map(str, self.each)) or "all auctions"
        return text + (f"; sampled, {self.sample:,} auctions at most" if self.sample else "")


def _bound(name: str, end: Any) -> Bound:
    if not isinstance(end, str):
        return None if end is None else validate.number(name, end)
    try:
        return datetime.date.fromisoformat(end).isoformat()
    except ValueError:
        raise RichadsError(f"{name} needs a number or a day as YYYY-MM-DD, not {end!r}.") from None


def columns_of(log: Log) -> dict[str, Column]:
    """Everything that one can slice by."""
    return {column.name: column for column in (*log.columns, Column(ADVERTISER_COUNT, "number", per_auction=True))}


def column_of(log: Log, name: str) -> Column:
    if name not in (columns := columns_of(log)):
        raise RichadsError(f"The log {log.name} has no column {name!r}.")
    return columns[name]


def check_conditions(log: Log, given: Conditions) -> None:
    """Refuse now what could not be evaluated on this log."""
    for each in given.filters:
        kind = column_of(log, each.column).kind
        kinds = {"text" for wanted in each.values if wanted is not None}
        kinds |= {"date" if isinstance(end, str) else "number" for end in (each.low, each.high) if end is not None}
        if kinds - {kind}:
            raise RichadsError(f"The filter “{each}” cannot be applied to {each.column}, which is a {kind} column.")
    if given.where:
        sql.names_in(given.where)


def read_rows(part: Part, columns: list[str]) -> pl.DataFrame:
    """A row for each ad, with these columns of `columns_of`."""
    stored = [name for name in columns if name != ADVERTISER_COUNT]
    cells = read_ads(part, stored).get_columns() if stored else []
    if ADVERTISER_COUNT in columns:
        index = read_index(part)
        cells.append(pl.Series(ADVERTISER_COUNT, np.repeat(index[ADVERTISER_COUNT].to_numpy(), index[AD_COUNT])))
    return pl.DataFrame(cells)


@remembered
def matching_rows(part: Part, columns: tuple[str, ...], condition: Filter | str) -> NDArray[np.bool_]:
    """`columns` are the names of `columns_of`."""
    if isinstance(condition, str):
        mentioned = sql.names_in(condition)
        needed = [name for name in columns if name.lower() in mentioned] or [ADVERTISER_COUNT]
        return sql.matching_rows(with_zones(part, read_rows(part, needed)), condition)
    table = read_rows(part, [condition.column]).rename({condition.column: "cell"})
    if condition.values:
        wanted = [each for each in condition.values if each is not None]
        test = "list_contains(?::VARCHAR[], cell::VARCHAR)" + (" OR cell IS NULL" if None in condition.values else "")
        return sql.matching_rows(table, test, [wanted])
    ends = {sign: end for sign, end in ((">=", condition.low), ("<=", condition.high)) if end is not None}
    kind = "DATE" if table["cell"].dtype.is_temporal() else "DOUBLE"
    test = " AND ".join(f"cell::{kind} {sign} ?::{kind}" for sign in ends)
    return sql.matching_rows(table, test, list(ends.values()))


def first_rows(part: Part) -> NDArray[np.int64]:
    """Where each auction's rows start, and where the last one's end."""
    return np.concatenate([[0], np.cumsum(read_index(part)[AD_COUNT].to_numpy(), dtype=np.int64)])


def matching_auctions(part: Part, columns: tuple[str, ...], chosen: Slice) -> NDArray[np.bool_]:
    """Before any sampling."""
    matches = np.ones(part.auction_count, bool)
    for condition in chosen.each:
        matches &= np.logical_or.reduceat(matching_rows(part, columns, condition), first_rows(part)[:-1])
    return matches


@remembered
def commonest_values(log: Log, name: str, most: int) -> list[Any]:
    """By falling number of rows; None stands for empty. Approximate only where a part has very many values."""
    counts = pl.DataFrame()
    for part in log.parts:
        found = read_rows(part, [name]).group_by(cell=pl.nth(0)).agg(rows=pl.len().cast(pl.Int64))
        counts = pl.concat([counts, found], how="diagonal").group_by("cell").sum()
        counts = counts.sort("rows", "cell", descending=[True, False]).head(_KEPT_PER_PART)
    return counts["cell"].head(most).to_list()


@remembered
def by_auction(part: Part, name: str) -> pl.Series:
    """Of a column that has one value in each auction."""
    return read_rows(part, [name]).to_series().gather(first_rows(part)[:-1])


@remembered
def extent(log: Log, name: str) -> tuple[Any, ...]:
    """The least and the greatest value of a number or date column, or () if it is all empty."""
    kind = pl.Date if column_of(log, name).kind == "date" else pl.Float64
    cell = pl.nth(0).cast(kind)
    cell = cell if kind == pl.Date else cell.filter(cell.is_finite())
    ends = pl.concat([read_rows(part, [name]).select(low=cell.min(), high=cell.max()) for part in log.parts])
    low: float | datetime.date | None = ends.select(pl.min("low")).item()
    return () if low is None else (low, ends.select(pl.max("high")).item())
