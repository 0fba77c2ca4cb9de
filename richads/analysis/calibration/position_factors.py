"""Position factors from logged clicks: each position's clicks ÷ its total ctr, relative to the top's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.eligibility import MAX_POSITIONS
from richads.formatting import counted
from richads.logs.intake.schema.outcomes import counts
from richads.logs.model import BidUnit, Log
from richads.logs.slicing import Slice
from richads.mechanisms.records import Floats
from richads.replay import logged
from richads.replay.data_checks import Checked
from richads.replay.engine import LOGGED, Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, select
from richads.settings import SETTINGS
from richads.util.threads import Run

FEWEST_CLICKS = 30  # in a position, or else it is pooled with its neighbour
FEWEST_IN_A_SLICE = 1000  # or else the whole log's clicks are used
MISCALIBRATED = 0.1  # the share by which the top's clicks may differ from its total ctr
_STANDARD_ERRORS = 1.96
ASSUMED = "The position factors are an assumption, and each {ctr} is taken to be that of the top position."


class _Totals(NamedTuple):
    """By position. All but the first and the last are weighted."""

    seen: Floats  # the number of clicks
    clicks: Floats
    squares: Floats  # of each ad's clicks
    ctr: Floats
    unreadable: int


class Estimate(NamedTuple):
    table: pl.DataFrame  # position, clicks, factor, low, high; empty if the clicks tell nothing
    clicks: int
    of_the_whole_log: bool  # though a slice was asked for
    warnings: tuple[str, ...]

    @property
    def factors(self) -> tuple[float, ...]:
        """As the setting takes them: the last holds for all later positions."""
        return tuple(self.table["factor"][: (self.table["factor"].arg_min() or 0) + 1])


def has_clicks(log: Log) -> bool:
    """An impression is paid for in any position, so with such bids clicks say nothing of revenue."""
    return log.has(logged.CLICKS) and logged.has_outcomes(log) and not log.bids.per_impression


def estimate(log: Log, chosen: Slice, run: Run) -> Estimate:
    """From all the slice's auctions, however few of them are sampled."""
    for among in dict.fromkeys([replace(chosen, sample=None), replace(chosen, sample=None, filters=(), where="")]):
        if (selection := select(log, among, 0, run)).count:
            totals = selection.total(run, _add_up)
            if totals.seen.sum() >= FEWEST_IN_A_SLICE:
                break
    table = _table(totals)
    warnings = (*_of_the_ctr(totals), *_of_unreadable_cells(totals))
    return Estimate(table, round(totals.seen.sum()), among.each != chosen.each, warnings)


def _add_up(piece: Piece) -> _Totals:
    replay = Replay(piece, Scenario())
    batch, cells = replay.batch, replay.prepared.read([logged.CLICKS]).to_series()
    clicks, place = counts(cells), replay.outcomes(LOGGED).row_place
    shown, readable = ~np.isnan(place), np.isfinite(clicks) & (clicks >= 0)
    empty = cells.is_null().to_numpy()
    unknown = empty & (shown & ~empty & (clicks == 0)).any()  # where no click is written as 0, or else it means that
    rows = np.flatnonzero(shown & readable & ~unknown & (batch.ctr > 0) & batch.by_row(_in_order(replay)))
    position, weights = np.minimum(place[rows], MAX_POSITIONS).astype(int) - 1, batch.by_row(replay.weights)[rows]
    amounts = (
        clicks[rows] * (weights > 0),
        clicks[rows] * weights,
        (clicks[rows] * weights) ** 2,
        batch.ctr[rows] * weights,
    )
    count, total, squares, ctr = (np.bincount(position, each, MAX_POSITIONS).astype(float) for each in amounts)
    return _Totals(count, total, squares, ctr, int((shown & ~readable).sum()))


def _in_order(replay: Replay) -> np.ndarray:
    """The auctions whose ads all have positions of their own. True and false do not say which was on top."""
    record = logged.record_of(replay.piece)
    rows = np.flatnonzero(record.shown)
    places = pl.DataFrame({"auction": replay.batch.auction_of(rows), "position": record.position[rows]})
    return np.bincount(places["auction"], places.is_duplicated(), replay.batch.auction_count) == 0


def _pools(totals: _Totals, positions: int) -> list[slice]:
    """Neighbouring positions that share a factor, since one has too few clicks or would get more than the one above."""
    edges = list(range(positions + 1))
    while len(edges) > 2:
        count, clicks, ctr = (np.add.reduceat(each, edges[:-1]) for each in (totals.seen, totals.clicks, totals.ctr))
        if len(thin := np.flatnonzero(count < FEWEST_CLICKS)):
            del edges[max(thin[-1], 1)]
        elif len(rising := np.flatnonzero(np.diff(clicks / ctr) > 0)):
            del edges[rising[0] + 1]
        else:
            break
    return list(map(slice, edges, edges[1:]))


def _log_error(totals: _Totals, positions: slice) -> float:
    """The standard error of ln(clicks), which are rare events."""
    clicks, squares = totals.clicks[positions].sum(), totals.squares[positions].sum()
    return float(np.sqrt(squares) / clicks) if clicks else np.inf


def _table(totals: _Totals) -> pl.DataFrame:
    """A confidence interval is of the position's own clicks, and reaches at least to its pool's factor."""
    schema = {"position": pl.Int64, "clicks": pl.Int64} | dict.fromkeys(["factor", "low", "high"], pl.Float64)
    positions, rows = int(np.flatnonzero(totals.ctr).max(initial=-1)) + 1, []
    if totals.seen[0] < FEWEST_CLICKS or totals.seen[1:].sum() < FEWEST_CLICKS:
        return pl.DataFrame(schema=schema)

    def rate(pool: slice) -> float:
        return float(totals.clicks[pool].sum() / (totals.ctr[pool].sum() or np.inf))

    pools, top = _pools(totals, positions), slice(1)
    for pool in pools:
        factor = max(round(rate(pool) / rate(pools[0]), 3), 0.001)
        for own in map(slice, range(pool.start, pool.stop), range(pool.start + 1, pool.stop + 1)):
            spread = np.exp(_STANDARD_ERRORS * np.hypot(_log_error(totals, own), _log_error(totals, top)))
            alone = rate(own) / rate(top)
            low, high = (1, 1) if own.start == 0 else (alone / spread, alone * spread if alone else 1)
            rows.append((own.stop, round(totals.seen[own.start]), factor, min(low, factor), min(max(high, factor), 1)))
    return pl.DataFrame(rows, schema, orient="row")


def _of_the_ctr(totals: _Totals) -> tuple[str, ...]:
    if totals.seen[0] < FEWEST_CLICKS:
        return ()
    ratio = totals.clicks[0] / totals.ctr[0]
    if abs(ratio - 1) <= MISCALIBRATED or abs(np.log(ratio)) <= 3 * _log_error(totals, slice(1)):
        return ()
    return (
        f"The ctr is miscalibrated: top ads got {abs(ratio - 1):.0%} {'more' if ratio > 1 else 'fewer'} clicks than it "
        f"predicts. Multiply amounts of clicks and money by {ratio:.2f}; ratios and relative changes are not affected.",
    )


def _of_unreadable_cells(totals: _Totals) -> tuple[str, ...]:
    if not totals.unreadable:
        return ()
    return (
        f"The position factors leave out {counted(totals.unreadable, 'shown ad')} whose {logged.CLICKS} is not a "
        "count, true or false.",
    )


def remarks(found: Estimate | None, in_use: tuple[float, ...], bids: BidUnit) -> Checked:
    """Where the factors in use come from."""
    notes = [bids.say(ASSUMED)] if min(in_use, default=1) < 1 else []
    if not found:
        return Checked([], notes)
    clicks = counted(found.clicks, "logged click") + " of the whole log" * found.of_the_whole_log
    if found.table.is_empty():
        notes.append(f"{clicks} in known positions are too few to estimate position factors from.")
    elif found.factors == in_use:
        notes = [f"The position factors are estimated from {clicks}."]
    else:
        notes.append(f"{clicks} give the position factors {SETTINGS['positions'].kind.write(found.factors)}.")
    return Checked(list(found.warnings), notes)
