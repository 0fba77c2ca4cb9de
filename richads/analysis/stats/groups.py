"""Cut a column into a few groups: its commonest values, bins of equal count, or periods of time."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from richads.formatting import written
from richads.logs.model import SETTINGS, Column, Kind, Log
from richads.logs.slicing import Filter, by_auction, column_of, columns_of
from richads.replay import batches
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

    def group_of(self, cell: pl.Expr) -> pl.Expr:
        if self.column.kind == "text":
            group = cell.replace_strict(self.marks, range(len(self.marks)), default=self.other, return_dtype=pl.UInt32)
        else:
            marks = pl.lit(pl.Series(self.marks, dtype=pl.Date if self.column.kind == "date" else pl.Float64))
            group = marks.search_sorted(cell, side="right").clip(1) - 1
        return pl.when(cell.is_null()).then(self.other + 1).otherwise(group).cast(pl.UInt32)

    def filter_for(self, group: int, least: Any, greatest: Any) -> Filter | None:
        """The filter that picks the group, given the least and greatest cell in it."""
        if group == self.other:
            return None
        if group == self.other + 1 or self.column.kind == "text":
            return Filter(self.column.name, (least,))
        if self.column.kind == "date":
            least, greatest = least.isoformat(), greatest.isoformat()
        return Filter(self.column.name, low=least, high=greatest)


def label_of(chosen: Filter | None) -> str:
    if chosen is None:
        return "(all others)"
    if chosen.values:
        return chosen.values[0] or "(empty)"
    low, high = (written(end, 15) if isinstance(end, float) else str(end) for end in (chosen.low, chosen.high))
    return low if low == high else f"{low} to {high}"


def sliceable_columns(log: Log) -> list[str]:
    """The auction's own columns first."""
    columns = [column for column in columns_of(log).values() if column.name not in ("auction_id", "synthetic")]
    return [column.name for column in sorted(columns, key=lambda each: (not each.per_auction, each.name in SETTINGS))]


def cells(piece: Piece, column: Column) -> pl.DataFrame:
    """The distinct pairs of an auction's position and a value of the column; in order, if each auction has one."""
    if column.per_auction:
        cell = by_auction(piece.part, column.name).gather(auctions_in(piece))
        return _pairs(np.arange(len(cell)), cell, column.kind)
    prepared = batches.prepare(piece, Scenario())
    cell = batches.read_columns(piece, prepared, [column.name]).to_series()
    pairs = _pairs(batches.auction_of_rows(prepared.batch), cell, column.kind)
    return pairs.filter(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).unique()


def _pairs(positions: Any, cell: pl.Series, kind: Kind) -> pl.DataFrame:
    if kind == "date":
        cell = cell.cast(pl.Date)
    elif kind == "number":
        cell = cell.cast(pl.Float64).replace([np.inf, -np.inf], None).fill_nan(None)
    return pl.DataFrame({"position": positions.astype(np.uint32), "cell": cell})


def choose_groupings(selection: Selection, names: Sequence[str], run: Run) -> list[Grouping]:
    """In one pass, however many columns."""
    columns, counts = [column_of(selection.log, name) for name in names], [pl.DataFrame()] * len(names)
    for found in run(functools.partial(_count_all, columns), selection.pieces()):
        counts = [pl.concat(pair, how="diagonal").group_by("cell").sum() for pair in zip(counts, found, strict=True)]
    return list(map(_grouping, columns, counts))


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
