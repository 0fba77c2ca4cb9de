"""What a log's columns hold, for building filters and groups."""

import datetime
from typing import Any

import polars as pl

from richads.logs.log import Log, Part
from richads.logs.slicing import column_of, first_rows, read_rows
from richads.memo import remembered

_KEPT_PER_PART = 20_000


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
