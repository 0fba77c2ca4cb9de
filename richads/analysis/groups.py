"""Cut a column into a few groups: its commonest values, bins of equal count, or periods of time."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from richads.logs.log import Kind
from richads.logs.slicing import Filter, column_of
from richads.replay import batches
from richads.replay.pieces import Piece, Selection
from richads.replay.scenario import Scenario
from richads.tasks import Run

MOST_VALUES, NUMBER_BINS, MOST_PERIODS = 20, 10, 100
OTHER, EMPTY = 2**20, 2**20 + 1  # group numbers
_SKETCH = 2000


@dataclass(frozen=True)
class Grouping:
    """Group k is the text marks[k]; or the numbers or days from marks[k] up to the next mark."""

    column: str
    kind: Kind
    marks: tuple[Any, ...]

    def group_of(self, cell: pl.Expr) -> pl.Expr:
        if self.kind == "text":
            group = cell.replace_strict(self.marks, range(len(self.marks)), default=OTHER, return_dtype=pl.UInt32)
        else:
            marks = pl.lit(pl.Series(self.marks, dtype=pl.Date if self.kind == "date" else pl.Float64))
            group = marks.search_sorted(cell, side="right").clip(1) - 1
        return pl.when(cell.is_null()).then(EMPTY).otherwise(group).cast(pl.UInt32)

    def filter_for(self, group: int, least: Any, greatest: Any) -> Filter | None:
        """The filter that picks the group, given the least and greatest cell in it."""
        if group == OTHER:
            return None
        if group == EMPTY or self.kind == "text":
            return Filter(self.column, (least,))
        if self.kind == "date":
            least, greatest = least.isoformat(), greatest.isoformat()
        return Filter(self.column, low=least, high=greatest)


def label_of(chosen: Filter | None) -> str:
    if chosen is None:
        return "(all others)"
    if chosen.values:
        return chosen.values[0] or "(empty)"
    low, high = (f"{end:.15g}" if isinstance(end, float) else str(end) for end in (chosen.low, chosen.high))
    return low if low == high else f"{low} to {high}"


def cells(piece: Piece, column: str, kind: Kind) -> pl.DataFrame:
    """The distinct pairs of an auction's position and a value of the column."""
    prepared = batches.prepare(piece, Scenario())
    cell = batches.read_columns(piece, prepared, [column]).to_series()
    if kind != "text":
        cell = (
            cell.cast(pl.Date)
            if kind == "date"
            else cell.cast(pl.Float64).replace([np.inf, -np.inf], None).fill_nan(None)
        )
    pairs = pl.DataFrame({"position": batches.auction_of_rows(prepared.batch).astype(np.uint32), "cell": cell})
    return pairs.filter(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).unique()


def choose_grouping(selection: Selection, column: str, run: Run) -> Grouping:
    kind, counts = column_of(selection.log, column).kind, pl.DataFrame()
    for found in run(functools.partial(_count_cells, column, kind), selection.pieces()):
        counts = pl.concat([counts, found], how="diagonal").group_by("cell").sum()
    if kind == "text":
        marks = counts.sort("count", "cell", descending=[True, False])["cell"].head(MOST_VALUES)
    elif kind == "date":
        periods = (counts["cell"].dt.truncate(every).unique().sort() for every in ("1d", "1w", "1mo", "1y", "100y"))
        marks = next((starts for starts in periods if len(starts) <= MOST_PERIODS), counts["cell"].sort().head(1))
    elif counts.height <= MOST_VALUES:
        marks = counts["cell"].sort()
    else:
        marks = _quantiles(counts, NUMBER_BINS).unique(maintain_order=True)
    return Grouping(column, kind, tuple(marks))


def _count_cells(column: str, kind: Kind, piece: Piece) -> pl.DataFrame:
    counts = cells(piece, column, kind).drop_nulls().group_by("cell").agg(count=pl.len().cast(pl.Float64))
    if counts.height <= _SKETCH or kind == "date":
        return counts
    if kind == "text":
        return counts.sort("count", "cell", descending=[True, False]).head(_SKETCH)
    return _quantiles(counts, _SKETCH).to_frame().with_columns(count=counts["count"].sum() / _SKETCH)


def _quantiles(counts: pl.DataFrame, how_many: int) -> pl.Series:
    counts = counts.sort("cell")
    below = counts["count"].cum_sum().to_numpy()
    return counts["cell"][np.searchsorted(below, np.arange(how_many) / how_many * below[-1], side="right")]
