"""Whether a replay shows the logged ads at the logged prices, auction by auction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.logs import slicing
from richads.logs.log import Log, Part
from richads.mechanisms.machinery.records import Array, Floats
from richads.mechanisms.machinery.runner import Batch, Outcomes
from richads.memo import remembered
from richads.replay import logged
from richads.replay.logged import ROUNDING, Record
from richads.tasks import Run

PRICE_TOLERANCE = 0.01
MOST_DECIMALS = 12


class Match(NamedTuple):
    """By auction."""

    ads: Array  # just the logged ads are shown, in any order
    prices: Array  # and each at its logged price


def price_step(log: Log, run: Run) -> float:
    """One unit of the last decimal place that the log's prices use."""
    return 10.0 ** -max(run(_decimals, log.parts)) if logged.has_prices(log) else 0.0


@remembered
def _decimals(part: Part) -> int:
    prices = slicing.read_rows(part, [logged.PRICE]).to_series().cast(pl.Float64, strict=False).drop_nulls().to_numpy()
    prices = prices[np.isfinite(prices)]
    enough = (each for each in range(MOST_DECIMALS) if np.allclose(prices.round(each), prices, rtol=1e-12, atol=0))
    return next(enough, MOST_DECIMALS)


def replayed_prices(batch: Batch, record: Record, outcomes: Outcomes, rows: Array) -> Floats:
    """Of rows that the replay shows, in the log's own unit."""
    return outcomes.payment[rows] / outcomes.row_clicks[rows] * batch.ctr[rows] / record.money[rows]


def match(batch: Batch, record: Record, outcomes: Outcomes, step: float) -> Match:
    """For itemised outcomes. An auction beyond the work budget matches in nothing."""
    rows = np.flatnonzero(~np.isnan(outcomes.row_clicks))
    auction, count = np.searchsorted(batch.start, rows, "right") - 1, len(batch.limit)
    as_logged = np.bincount(auction, record.position[rows] > 0, count)
    ads = (as_logged == outcomes.ads_shown) & (as_logged == record.ads_shown)
    theirs = record.price[rows]
    gap = np.abs(replayed_prices(batch, record, outcomes, rows) - theirs)
    close = gap <= np.maximum(PRICE_TOLERANCE * theirs, step) * (1 + ROUNDING)
    return Match(ads, ads & (np.bincount(auction, ~close, count) == 0) & record.priced)


def either(matches: Sequence[Match]) -> Match:
    """A mix matches where one of its parts does."""
    return Match(*np.any(matches, axis=0))
