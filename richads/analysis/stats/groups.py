"""Cut a column into a few groups: its commonest values, bins of equal count, or periods of time; and total by them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.analysis.stats.intervals import Floats
from richads.analysis.stats.totals import Blocks, blocks_of
from richads.formatting import written
from richads.logs.model import ADVERTISER_COUNT, SETTING_COLUMNS, Column, Kind, Log
from richads.logs.slicing import Filter, by_auction, column_of, columns_of
from richads.replay import batches
from richads.replay.engine import Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, auctions_in
from richads.util.threads import Run

MOST_VALUES, NUMBER_BINS, MOST_PERIODS = 20, 10, 100
_SKETCH = 2000


@dataclass(frozen=True)
class Grouping:
    """Group k is the text marks[k]; or the numbers or days from marks[k] up to the next mark.

    Two more groups follow: the other texts, and the empty cells.
    """

    column: Column
    marks: tuple[Any, ...]

    @property
    def other(self) -> int:
        return len(self.marks)

    @property
    def count(self) -> int:
        return len(self.marks) + 2

    def members(self, piece: Piece) -> pl.DataFrame:
        """As `cells`, with each one's group."""
        cell = pl.col("cell")
        if self.column.kind == "text":
            group = cell.replace_strict(self.marks, range(len(self.marks)), default=self.other, return_dtype=pl.UInt32)
        else:
            marks = pl.lit(pl.Series(self.marks, dtype=pl.Date if self.column.kind == "date" else pl.Float64))
            group = marks.search_sorted(cell, side="right").clip(1) - 1
        group = pl.when(cell.is_null()).then(self.other + 1).otherwise(group)
        return cells(piece, self.column).with_columns(group=group.cast(pl.UInt32))

    def filter_for(self, group: int, least: Any, greatest: Any) -> Filter | None:
        """The filter that picks the group, given the least and greatest cell in it."""
        if group == self.other:
            return None
        if group == self.other + 1 or self.column.kind == "text":
            return Filter(self.column.name, (least,))
        if self.column.kind == "date":
            least, greatest = least.isoformat(), greatest.isoformat()
        return Filter(self.column.name, low=least, high=greatest)


class Group(NamedTuple):
    filter: Filter | None  # None for the other texts
    auctions: int
    totals: Floats  # [amount, block]


@dataclass(frozen=True)
class GroupTotals:
    """Weighted totals by group. Those of two pieces add up."""

    grouping: Grouping
    totals: Floats  # [group, amount, block]
    extents: pl.DataFrame  # each group's auctions, and its least and greatest cell

    @classmethod
    def of(cls, grouping: Grouping, members: pl.DataFrame, blocks: Blocks, amounts: Sequence[Floats]) -> "GroupTotals":
        """Each amount is by auction. Only the auctions among `members` count."""
        pairs = members.select("position", "group")
        pairs = pairs if grouping.column.per_auction else pairs.unique(maintain_order=True)
        auctions, groups = (each.to_numpy() for each in pairs)
        apart = blocks.split(auctions, groups, grouping.count)
        totals = np.reshape([apart.totals(each[auctions]) for each in amounts], (-1, grouping.count, blocks.size))
        counted = (pl.len() if grouping.column.per_auction else pl.n_unique("position")).cast(pl.Int64)
        extents = members.group_by("group").agg(auctions=counted, start=pl.min("cell"), end=pl.max("cell"))
        return cls(grouping, totals.swapaxes(0, 1), extents)

    def __add__(self, other: "GroupTotals") -> "GroupTotals":
        extents = pl.concat([self.extents, other.extents]).group_by("group")
        merged = extents.agg(pl.sum("auctions"), pl.min("start"), pl.max("end"))
        return GroupTotals(self.grouping, self.totals + other.totals, merged)

    def groups(self) -> list[Group]:
        """Those that have an auction, in order."""
        return [
            Group(self.grouping.filter_for(number, start, end), auctions, self.totals[number])
            for number, auctions, start, end in self.extents.sort("group").iter_rows()
        ]


def totals_by_group(
    replay: Replay, groupings: Sequence[Grouping], amounts: Sequence[Floats], kept: NDArray[np.bool_]
) -> list[GroupTotals]:
    """Over the auctions that are kept, for groupings of the auctions' own columns."""
    blocks = blocks_of(replay)
    return [GroupTotals.of(each, each.members(replay.piece).filter(kept), blocks, amounts) for each in groupings]


def label_of(chosen: Filter | None) -> str:
    if chosen is None:
        return "(all others)"
    if chosen.values:
        return chosen.values[0] or "(empty)"
    low, high = (written(end, 15) if isinstance(end, float) else str(end) for end in (chosen.low, chosen.high))
    return low if low == high else f"{low} to {high}"


def title_of(column: str) -> str:
    """The one column that richads adds has a name that no reader of a report would know."""
    return "number of advertisers" if column == ADVERTISER_COUNT else column


def describe(chosen: Filter) -> str:
    """A group's filter, to follow "where"."""
    article = "the " * (chosen.column == ADVERTISER_COUNT)
    return str(chosen) if chosen.values else f"{article}{title_of(chosen.column)} is {label_of(chosen)}"


def sliceable_columns(log: Log) -> list[str]:
    """The auction's own columns first."""
    columns = [column for column in columns_of(log).values() if column.name not in ("auction_id", "synthetic")]
    columns.sort(key=lambda column: (not column.per_auction, column.name in SETTING_COLUMNS))
    return [column.name for column in columns]


def cells(piece: Piece, column: Column) -> pl.DataFrame:
    """The distinct pairs of an auction's position and a value of the column; in order, if each auction has one."""
    if column.per_auction:
        cell = by_auction(piece.part, column.name).gather(auctions_in(piece))
        return _pairs(np.arange(len(cell)), cell, column.kind)
    prepared = batches.prepare(piece, Scenario())
    cell = prepared.read([column.name]).to_series()
    pairs = _pairs(prepared.batch.by_row(np.arange(prepared.batch.auction_count)), cell, column.kind)
    return pairs.filter(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).unique()


def _pairs(positions: Any, cell: pl.Series, kind: Kind) -> pl.DataFrame:
    if kind == "date":
        cell = cell.cast(pl.Date)
    elif kind == "number":
        cell = cell.cast(pl.Float64).replace([np.inf, -np.inf], None).fill_nan(None)
    return pl.DataFrame({"position": positions.astype(np.uint32), "cell": cell})


def choose_groupings(selection: Selection, names: Sequence[str], run: Run) -> list[Grouping]:
    """In one pass, however many columns."""
    columns = [column_of(selection.log, name) for name in names]
    return list(map(_grouping, columns, selection.total(run, _count_all, columns)))


def _grouping(column: Column, counts: pl.DataFrame) -> Grouping:
    if column.kind == "text":
        marks = counts.sort("count", "cell", descending=[True, False])["cell"].head(MOST_VALUES)
    elif column.kind == "date":
        periods = (counts["cell"].dt.truncate(every).unique().sort() for every in ("1d", "1w", "1mo", "1y", "100y"))
        marks = next((starts for starts in periods if len(starts) <= MOST_PERIODS), counts["cell"].sort().head(1))
    elif counts.height <= MOST_VALUES:
        marks = counts["cell"].sort()
    else:
        marks = _quantiles(counts, NUMBER_BINS).unique(maintain_order=True)
    return Grouping(column, tuple(marks))


def _count_all(columns: list[Column], piece: Piece) -> list[pl.DataFrame]:
    return [_count_cells(column, piece) for column in columns]


def _count_cells(column: Column, piece: Piece) -> pl.DataFrame:
    counts = cells(piece, column).drop_nulls().group_by("cell").agg(count=pl.len().cast(pl.Float64))
    if counts.height <= _SKETCH or column.kind == "date":
        return counts
    if column.kind == "text":
        return counts.sort("count", "cell", descending=[True, False]).head(_SKETCH)
    return _quantiles(counts, _SKETCH).to_frame().with_columns(count=counts["count"].sum() / _SKETCH)


def _quantiles(counts: pl.DataFrame, how_many: int) -> pl.Series:
    counts = counts.sort("cell")
    below = counts["count"].cum_sum().to_numpy()
    return counts["cell"][np.searchsorted(below, np.arange(how_many) / how_many * below[-1], side="right")]
