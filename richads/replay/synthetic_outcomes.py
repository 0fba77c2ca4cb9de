"""Outcomes for the synthetic sample, as if a ranked auction had served it behind an unlogged filter."""

import numpy as np
import polars as pl

from richads.mechanisms import catalog
from richads.mechanisms.machinery import runner
from richads.replay.logged import POSITION, PRICE

MECHANISM, CAP, RESERVE = "rank-score@0.7:next", 4, 0.2
FILTERED, FILTERED_IN_FINANCE = 0.005, 0.08  # the shares of advertisers that were kept out of an auction


def with_outcomes(chunk: pl.DataFrame, seed: int) -> pl.DataFrame:
    """For a chunk of the `sample` preset, whose rows and columns stay as they are."""
    ads = chunk.with_row_index("row").sort("auction_id", "advertiser_id", "space", "ad_id")
    auction, bidder = (
        ads.select(pl.struct(key).rle_id()).to_series().to_numpy()
        for key in (["auction_id"], ["auction_id", "advertiser_id"])
    )
    start = np.append(np.unique(auction, return_index=True)[1], ads.height)
    luck = np.random.default_rng([seed, *ads["auction_id"][0].encode()]).random(bidder[-1] + 1)[bidder]
    passes = luck >= np.where(ads["vertical"] == "finance", FILTERED_IN_FINANCE, FILTERED)
    settings = ads["space_limit"].to_numpy()[start[:-1]], np.full(len(start) - 1, CAP), np.full(len(start) - 1, RESERVE)
    rank = bidder - bidder[start[:-1]][auction]
    batch = runner.make_batch(start, *settings, rank, ads["bid"], ads["ctr"].to_numpy() * passes, ads["space"])
    served = runner.run(batch, catalog.parse(MECHANISM), payments=True)
    outcomes = {POSITION: served.row_place, PRICE: (served.payment / served.row_clicks).round(4)}
    return chunk.hstack(pl.DataFrame(outcomes, nan_to_null=True).cast({POSITION: pl.Int64})[ads["row"].arg_sort()])
