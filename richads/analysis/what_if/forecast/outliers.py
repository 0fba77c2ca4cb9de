"""Single auctions that make much of all revenue, as one mistyped bid does."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.accounts import Accounts, Auctions
from richads.analysis.what_if.bidders.advertiser_totals import REVENUE, Played
from richads.analysis.what_if.findings import Outliers
from richads.logs.sql import literal
from richads.replay.engine import Replay

LEAST_SHARE = 0.1  # of the revenue
_TIMES_THE_USUAL = 20  # or else every auction of a tiny log would be one
_MOST = round(1 / LEAST_SHARE)


def largest(replay: Replay, auctions: Auctions, sides: Sequence[Played], weights: Floats) -> pl.DataFrame:
    """A piece's auctions with the most revenue on any side, each with its highest bidder."""
    revenue = np.nan_to_num([side.amounts[REVENUE] for side in sides]).max(axis=0) * weights
    top, bids = np.argsort(-revenue)[:_MOST], auctions.bids_and_reserves(auctions.baseline)[0]
    starts, ends = np.searchsorted(auctions.auction, [top, top + 1])
    bidders = [start + bids[start:end].argmax() for start, end in zip(starts, ends, strict=True)]
    found = {"revenue": revenue[top], "account": auctions.account[bidders], "bid": bids[bidders]}
    return pl.DataFrame({"auction_id": replay.auctions["auction_id"].gather(top), **found})


def among(found: pl.DataFrame, revenues: Floats, auctions: int, accounts: Accounts) -> Iterator[Outliers]:
    """`revenues` are every side's totals. The largest counts, since under a very high floor few auctions pay."""
    total = float(revenues.max())
    large = found.filter(pl.col("revenue") > LEAST_SHARE * total).sort(-pl.col("revenue"), "auction_id")
    theirs, others = min(float(large["revenue"].sum()), total), auctions - large.height
    if 0 < large.height < others and theirs / large.height > _TIMES_THE_USUAL * (total - theirs) / others:
        named = zip(large["auction_id"], accounts.names.gather(large["account"]), large["bid"], strict=True)
        where = f"auction_id NOT IN ({', '.join(map(literal, large['auction_id']))})"
        yield Outliers(tuple(named), theirs / total, where)
