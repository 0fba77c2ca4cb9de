"""The day on which production changed, if it did: the auctions before and after it need different fits."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from richads.analysis.calibration.matching import match_of, price_step
from richads.logs.slicing import Filter, by_auction
from richads.mechanisms.records import Array
from richads.replay import logged
from richads.replay.engine import Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, auctions_in, select, subsample
from richads.replay.weighting import day_column
from richads.util.threads import Run

MOST_AUCTIONS, FEWEST_AUCTIONS = 20_000, 100  # that are looked at; and that a period needs
STANDARD_ERRORS = 4  # many days are tried, so fewer would often be chance
LEAST_GAIN = 0.01  # of a period's auctions

Charged = tuple[Scenario, float]  # with its fee


def likeliest_day(selection: Selection, fitted: Charged, run: Run) -> datetime.date | None:
    """That from which one fit reproduces clearly more or fewer of the auctions than before."""
    if not day_column(selection.log):
        return None
    days, before, after = _around_each_day(selection, fitted, None, run)
    if not days:
        return None
    (count, matched, _), (later_count, later_matched, _) = before, after
    rate = (matched + later_matched) / (count + later_count)
    error = np.sqrt(rate * (1 - rate) * (1 / count + 1 / later_count))
    errors = np.abs(matched / count - later_matched / later_count) / error.clip(1e-12)
    return days[errors.argmax()] if errors.max() > STANDARD_ERRORS else None


def day_between(selection: Selection, early: Charged, late: Charged, run: Run) -> datetime.date | None:
    """That on which one fit takes over from the other, if each is clearly the better one on its side of it."""
    days, before, after = _around_each_day(selection, early, late, run)
    if not days:
        return None
    best = (after[2] - after[1]).argmax()
    for count, wins, losses in before[:, best], after[[0, 2, 1], best]:
        if wins - losses <= max(STANDARD_ERRORS * np.sqrt(wins + losses), LEAST_GAIN * count):
            return None
    return days[best]


def before(selection: Selection, day: datetime.date, seed: int, run: Run) -> Selection:
    return _within(selection, seed, run, high=(day - datetime.timedelta(days=1)).isoformat())


def since(selection: Selection, day: datetime.date, seed: int, run: Run) -> Selection:
    return _within(selection, seed, run, low=day.isoformat())


def _within(selection: Selection, seed: int, run: Run, **end: str) -> Selection:
    """The slice keeps one filter for the column, as the dashboard needs."""
    column, filters = day_column(selection.log), selection.slice.filters
    present = next((each for each in filters if each.column == column), None)
    narrowed = Filter(column, (), **({"low": present.low, "high": present.high} if present else {}) | end)
    others = tuple(each for each in filters if each is not present)
    return select(selection.log, replace(selection.slice, filters=(*others, narrowed)), seed, run)


def _around_each_day(
    selection: Selection, one: Charged, other: Charged | None, run: Run
) -> tuple[list[datetime.date], Array, Array]:
    """The days that could start a period, and `_count_by_day` by [count, day]: before each, and from it on."""
    column, step = day_column(selection.log), price_step(selection.log, run)
    by_day = subsample(selection, MOST_AUCTIONS, run).total(run, _count_by_day, column, step, one, other).sort("day")
    counts = by_day.drop("day").to_numpy().T
    earlier = counts.cumsum(axis=1) - counts
    later = counts.sum(axis=1, keepdims=True) - earlier
    enough = np.minimum(earlier[0], later[0]) >= FEWEST_AUCTIONS
    return by_day["day"].filter(enough).to_list(), earlier[:, enough], later[:, enough]


def _count_by_day(column: str, step: float, one: Charged, other: Charged | None, piece: Piece) -> pl.DataFrame:
    """The auctions with valid outcomes, those that only the one reproduces, and those that only the other does."""
    record = logged.record_of(piece)

    def reproduced(scenario: Scenario, fee: float) -> Array:
        replay = Replay(piece, scenario)
        same = match_of(replay, replay.mechanism, step, fee)
        return same.prices if record.priced else same.ads

    by_one = reproduced(*one)
    by_other = reproduced(*other) if other else np.zeros_like(by_one)
    days = by_auction(piece.part, column).gather(auctions_in(piece)).cast(pl.Date)
    counts = {"auctions": np.ones_like(by_one), "one": by_one & ~by_other, "other": by_other & ~by_one}
    frame = pl.DataFrame(counts).cast(pl.Int64).insert_column(0, days.alias("day"))
    return frame.filter(record.fault == 0).drop_nulls().group_by("day").sum()
