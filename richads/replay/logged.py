"""What the log says really happened: the ads shown, their order and their prices."""

from typing import NamedTuple

import numpy as np
import polars as pl

from richads.errors import RichadsError
from richads.logs import slicing
from richads.logs.intake.schema.outcomes import FILE_LACKS, counts
from richads.logs.intake.schema.outcomes import POSITION as POSITION
from richads.logs.model import BidUnit, Log, Part
from richads.mechanisms.batch import Batch, starts_advertiser
from richads.mechanisms.records import Array, Floats
from richads.mechanisms.runner import Outcomes
from richads.replay import batches
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece
from richads.util.cache import remembered

PRICE, CLICKS = "logged_price", "logged_clicks"
# An auction's fault is the number of the first of these that it has, counted from 1.
FAULTS = {
    "unreadable_position": f"a {POSITION} that is not a position from 1 up, empty, 0, true or false",
    "no_price": f"a shown ad whose {PRICE} is empty, negative or not a number",
    "advertiser_shown_twice": "two ads of one advertiser shown",
    "price_above_bid": "a price above the bid (are both in the same unit?)",
}
UNKNOWN = len(FAULTS) + 1  # in a fault's place, for an auction whose file has no outcomes
_UNTOLD = "_untold"  # a column: whether the row's file has no outcomes
_STEP = "_step"  # a column: the `price_step` of the row's part
ROUNDING = 1e-9
_MOST_DECIMALS = 12
_NEARLY_ALL = 0.9
FROM_ZERO = (
    f"The log's positions seem to start at 0, but a {POSITION} of 0 means not shown, so each top ad is missing from "
    "the outcomes. Re-import the log with 1 added to them, in a query (--query)."
)


class Record(NamedTuple):
    """Of a batch without edits. The first three are by row, and the next three by auction."""

    position: Floats  # 0 where not shown
    price: Floats  # in the bids' unit
    money: Floats  # what a price of 1 brings in the top place
    ads_shown: Array
    fault: Array
    blank: Array  # no position is filled in
    priced: bool  # whether the log has prices at all

    @property
    def shown(self) -> Array:
        return self.position > 0


def has_outcomes(log: Log) -> bool:
    return log.has(POSITION)


def require_outcomes(log: Log) -> None:
    if not has_outcomes(log):
        raise RichadsError(
            f"The log {log.name} does not say which ads were shown: it has no {POSITION}. Name the columns that hold "
            f"the outcome (--map {POSITION}=COLUMN --map {PRICE}=COLUMN), or derive them with --query."
        )


@remembered
def price_step(part: Part) -> float:
    """One unit of the last decimal place that its prices use."""
    prices = slicing.read_rows(part, [PRICE]).to_series().cast(pl.Float64, strict=False).drop_nulls().to_numpy()
    prices = prices[np.isfinite(prices)]
    enough = (each for each in range(_MOST_DECIMALS) if np.allclose(prices.round(each), prices, rtol=1e-12, atol=0))
    return 10.0 ** -next(enough, _MOST_DECIMALS)


@remembered
def counts_from_zero(piece: Piece) -> bool:
    """Whether its part's auctions have just one ad at 0, which has a price, or else differs from those not shown."""
    part, priced = piece.part, PRICE in piece.columns
    cells = slicing.read_rows(part, [POSITION, *[PRICE] * priced])
    place = cells[POSITION].cast(pl.Float64, strict=False).to_numpy()
    zeros = np.add.reduceat(place == 0, slicing.first_rows(part)[:-1], dtype=int)
    if not zeros.any() or np.mean(zeros[zeros > 0] == 1) < _NEARLY_ALL:
        return False
    if priced:
        return bool(np.mean(cells[PRICE].cast(pl.Float64, strict=False).to_numpy()[place == 0] > 0) > 0.5)
    return not (place >= 0).all()


@remembered
def record_of(piece: Piece) -> Record:
    prepared = batches.prepare(piece, Scenario())
    return read_record(prepared.batch, outcome_columns(prepared), piece.part.bids)


def outcome_columns(prepared: batches.Prepared, *others: str) -> pl.DataFrame:
    without = prepared.piece.part.without_outcomes
    names = dict.fromkeys([POSITION, PRICE, *[FILE_LACKS] * bool(without), *others])
    cells = prepared.read(name for name in names if name in prepared.piece.columns)
    if PRICE in cells.columns:
        cells = cells.with_columns(pl.lit(price_step(prepared.piece.part)).alias(_STEP))
    untold = pl.col(FILE_LACKS).cast(pl.String).is_in(without).fill_null(False).alias(_UNTOLD)
    return cells.with_columns(untold) if without else cells


def read_record(batch: Batch, cells: pl.DataFrame, bids: BidUnit) -> Record:
    position, priced = counts(cells[POSITION]), PRICE in cells.columns
    price = cells[PRICE].cast(pl.Float64, strict=False).to_numpy() if priced else np.full(len(position), np.nan)
    money = np.full(len(price), bids.scale) if bids.per_impression else batch.ctr
    shown, owner = position > 0, np.cumsum(starts_advertiser(batch.start, batch.advertiser))
    rounded_up = cells[_STEP].to_numpy() * 0.999 if priced else 0  # as when a bid of 2.3471 pays 2.35
    invalid_rows = [
        ~np.isfinite(position) | (position < 0),
        shown & priced & ~(np.isfinite(price) & (price >= 0)),
        shown & (np.bincount(owner, shown)[owner] > 1),
        shown & (price > batch.own_bids * (1 + ROUNDING) + rounded_up),
    ]
    invalid = [batch.any_row(rows) for rows in invalid_rows]
    fault = np.select(invalid, range(1, len(FAULTS) + 1))
    ads_shown = np.add.reduceat(shown, batch.start[:-1], dtype=int)
    blank = np.logical_and.reduceat(cells[POSITION].is_null().to_numpy(), batch.start[:-1])
    if _UNTOLD in cells.columns:
        fault[np.logical_and.reduceat(cells[_UNTOLD].to_numpy(), batch.start[:-1])] = UNKNOWN
    return Record(np.where(shown, position, 0), price, money, ads_shown, fault, blank, priced)


def outcomes(batch: Batch, record: Record) -> Outcomes:
    """As a kernel would give them. An invalid or unknown auction has no result, and none has a latency."""
    count, auction = batch.auction_count, batch.by_row(np.arange(batch.auction_count))
    rows = np.flatnonzero(record.shown & (record.fault == 0)[auction])
    rows = rows[np.lexsort((-(batch.bid * batch.ctr)[rows], record.position[rows], auction[rows]))]
    place = np.arange(len(rows)) - np.searchsorted(auction[rows], auction[rows])
    factor = batch.positions[np.minimum(place, len(batch.positions) - 1)]
    clicks, payment = batch.ctr[rows] * factor, (record.price * record.money)[rows] * factor
    amounts = batch.bid[rows] * clicks, payment, clicks, np.ones(len(rows)), batch.space[rows]
    totals = [np.where(record.fault, np.nan, np.bincount(auction[rows], each, count)) for each in amounts]
    if not record.priced:
        totals[1][:] = np.nan
    by_row = np.full((3, len(auction)), np.nan)
    by_row[:, rows] = payment, clicks, place + 1
    return Outcomes._make([*totals, *np.full((2, count), np.nan), *by_row])
