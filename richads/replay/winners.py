"""The winners table: a row for each ad that a part of a mechanism shows."""

from collections.abc import Callable

import numpy as np
import polars as pl

from richads.logs.model import BidUnit
from richads.mechanisms.batch import Batch
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.runner import Outcomes


def table(
    batch: Batch, labels: pl.DataFrame, mechanism: Mechanism, itemised: Callable[[Mechanism], Outcomes]
) -> pl.DataFrame:
    """In the kernels' units. `labels` has a row for each row of the batch."""
    frames = []
    for part, chance in mechanism.parts:
        outcomes = itemised(part)
        rows = np.flatnonzero(~np.isnan(outcomes.row_clicks))
        numbers = {name: getattr(batch, name)[rows] for name in ("bid", "ctr", "space")} | {
            "payment": outcomes.payment[rows],
            "price_per_click": outcomes.payment[rows] / outcomes.row_clicks[rows],
            "place": outcomes.row_place[rows].astype(np.int64),
            "clicks": outcomes.row_clicks[rows],
        }
        shown = labels[rows].hstack(pl.DataFrame(numbers, nan_to_null=True))
        frames.append(shown.select(pl.lit(part.rule.name).alias("rule"), pl.lit(chance).alias("probability"), pl.all()))
    return pl.concat(frames)


def in_bid_unit(winners: pl.DataFrame, bids: BidUnit) -> pl.DataFrame:
    """As users see it. For an impression, each ad has its own bid and price, and there are no clicks."""
    if not bids.per_impression:
        return winners
    own = (pl.col("bid", "price_per_click") * pl.col("ctr") / bids.scale).round_sig_figs(14)
    return winners.with_columns(own, ctr=pl.lit(None, pl.Float64), clicks=pl.lit(None, pl.Float64))


def with_own_columns(winners: pl.DataFrame, bids: BidUnit) -> pl.DataFrame:
    """Without the columns and the name that suit only bids per click."""
    if not bids.per_impression:
        return winners
    return winners.rename({"price_per_click": "price"}).drop("ctr", "clicks", strict=False)
