"""Read through a whole stored log, to say whether it is damaged."""

import numpy as np
import polars as pl
import pyarrow as pa

from richads.errors import RichadsError
from richads.logs.model import AUCTION_KEY, SETTING_COLUMNS, Log, Part
from richads.logs.store import fingerprint, parts


def verify(log: Log) -> None:
    for _ in parts.read_set_aside(log):
        pass
    if all(part.ads_seal for part in log.parts):
        for part in log.parts:
            parts.verify(part)
        return
    # Version 1 has no checksums, but its fingerprint is a hash of every cell.
    if fingerprint.of_log(log.parts, (_digest(log, part) for part in log.parts)) != log.fingerprint:
        raise RichadsError(f"The log is damaged: its rows do not match its fingerprint. {parts.ADVICE}")


def _digest(log: Log, part: Part) -> int:
    parts.read_numbers(part)
    ads, index = parts.read_ads(part, [column.name for column in log.columns]), parts.read_index(part)
    firsts = ads.filter(pl.col("auction_id").is_first_distinct())
    repeated = [name for name in ("auction_id", *SETTING_COLUMNS) if name in ads.columns]
    if (
        not firsts.select(repeated).equals(index.select(repeated))
        or any(index[name].count() for name in SETTING_COLUMNS if name not in repeated)
        or not np.array_equal(fingerprint.identities(_as_arrow(index["auction_id"])), index[AUCTION_KEY].to_numpy())
    ):
        raise RichadsError(f"The log is damaged: {part.auctions.name} does not agree with the rows. {parts.ADVICE}")
    return int(fingerprint.digest(fingerprint.row_hashes({each.name: _as_arrow(each) for each in ads}, ads.columns)))


def _as_arrow(cells: pl.Series) -> pa.Array:
    """As the intake held them."""
    array = cells.rechunk().to_arrow()
    return array.cast(pa.large_string()).dictionary_encode() if cells.dtype == pl.String else array
