"""Read through a whole stored log, to say whether it is damaged."""

import hashlib

import numpy as np
import polars as pl
import pyarrow as pa

from richads.errors import RichadsError
from richads.logs.model import AUCTION_KEY, SETTINGS, Log, Part
from richads.logs.store import parts
from richads.logs.store.fingerprint import absorb, identities, mix_all


def verify(log: Log) -> None:
    for _ in parts.read_set_aside(log):
        pass
    if all(part.ads_seal for part in log.parts):
        for part in log.parts:
            parts.verify(part)
        return
    # Version 1 has no checksums, but its fingerprint is a hash of every cell.
    content = sum(_digest(log, part) for part in log.parts) % 2**64, log.row_count
    if hashlib.sha256(repr(content).encode()).hexdigest()[:16] != log.fingerprint:
        raise RichadsError(f"The log is damaged: its rows do not match its fingerprint. {parts.ADVICE}")


def _digest(log: Log, part: Part) -> int:
    parts.read_numbers(part)
    ads, index = parts.read_ads(part, [column.name for column in log.columns]), parts.read_index(part)
    firsts = ads.filter(pl.col("auction_id").is_first_distinct())
    repeated = [name for name in ("auction_id", *SETTINGS) if name in ads.columns]
    if (
        not firsts.select(repeated).equals(index.select(repeated))
        or any(index[name].count() for name in SETTINGS if name not in repeated)
        or not np.array_equal(_identities(index["auction_id"]), index[AUCTION_KEY].to_numpy())
    ):
        raise RichadsError(f"The log is damaged: {part.auctions.name} does not agree with the rows. {parts.ADVICE}")
    hashes = np.zeros(ads.height, np.uint64)
    for cells in ads:
        absorb(hashes, cells.name, _identities(cells))
    mix_all(hashes)
    return int(hashes.sum())


def _identities(cells: pl.Series) -> np.ndarray:
    array = cells.rechunk().to_arrow()
    return identities(array.cast(pa.large_string()).dictionary_encode() if cells.dtype == pl.String else array)
