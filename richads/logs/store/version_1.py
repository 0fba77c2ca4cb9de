"""A log of format version 1 has no checksums. Before it gets them, its fingerprint, a hash of every cell, vouches."""

import polars as pl
import pyarrow as pa

from richads.logs.model import (
    AD_COUNT,
    ADVERTISER_COUNT,
    ADVERTISER_RANK,
    AUCTION_KEY,
    REQUIRED,
    SETTING_COLUMNS,
    Log,
    Part,
)
from richads.logs.store import fingerprint, parts


def verify(log: Log) -> None:
    if {*REQUIRED, "ad_id"} - {column.name for column in log.columns}:
        raise parts.damaged("its manifest lacks a column")
    for _ in parts.read_set_aside(log):
        pass
    if fingerprint.of_log(log.parts, (_digest(log, part) for part in log.parts)) != log.fingerprint:
        raise parts.damaged("its rows do not match its fingerprint")


def _digest(log: Log, part: Part) -> int:
    """The fingerprint leaves out the rows' order, their ranks and the index, so those are worked out again."""
    stored = [column.name for column in log.columns]
    ads = parts.read_ads(part, [*stored, ADVERTISER_RANK])
    index = parts.read_file(part.auctions, "", parts.INDEX, part.auction_count)
    ranks = ads.select(pl.col("advertiser_id").rle_id().over("auction_id")).to_series()
    auctions = ads.group_by("auction_id", maintain_order=True).agg(
        pl.len().alias(AD_COUNT),
        pl.n_unique("advertiser_id").alias(ADVERTISER_COUNT),
        *(pl.first(name) if name in stored else pl.lit(None).alias(name) for name in SETTING_COLUMNS),
    )
    keys = pl.Series(AUCTION_KEY, fingerprint.identities(_as_arrow(auctions["auction_id"])))
    order = ads.select("auction_id", "advertiser_id", "space")
    if not (
        order.equals(order.sort(pl.all()))
        and ranks.equals(ads[ADVERTISER_RANK])
        and auctions.with_columns(keys).select(index.columns).cast(index.schema).equals(index)
    ):
        raise parts.damaged(f"{part.auctions.name} does not agree with the rows")
    return int(fingerprint.digest(fingerprint.row_hashes({name: _as_arrow(ads[name]) for name in stored}, stored)))


def _as_arrow(cells: pl.Series) -> pa.Array:
    """As the intake held them."""
    array = cells.rechunk().to_arrow()
    return array.cast(pa.large_string()).dictionary_encode() if cells.dtype == pl.String else array
