"""What a log looks like: its size, the spread of its values, and how much the space limit matters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from richads.eligibility import NO_LIMIT, too_large
from richads.formatting import counted, percent
from richads.logs.model import AD_COUNT, ADVERTISER_COUNT, ADVERTISER_RANK, Log
from richads.logs.slicing import first_rows, read_index, read_rows
from richads.util.cache import remembered

_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}
_QUANTILE_ROWS = 2_000_000
_TITLES = {"reserve": "floor", "logged_price": "price paid"}


@dataclass(frozen=True)
class Profile:
    auctions: int
    ads: int
    advertisers: int
    limit: str  # the space limit in force, in words; empty if there is none
    ads_over_limit: int
    binding_auctions: int  # where the advertisers' largest ads do not fit together
    spreads: pl.DataFrame  # a row for each measure: min, quantiles, max and mean
    sampled: bool  # the quantiles are of evenly spaced rows
    capped: bool  # the log gives a cap

    def facts(self) -> dict[str, str]:
        binding = self.binding_auctions / self.auctions
        sizes = {"Auctions": f"{self.auctions:,}", "Advertisers": f"{self.advertisers:,}", "Ads": f"{self.ads:,}"}
        if not self.limit:
            return sizes
        return sizes | {
            "Ads over the space limit": f"{self.ads_over_limit:,} ({percent(self.ads_over_limit / self.ads)})",
            "Auctions where the limit binds": f"{self.binding_auctions:,} ({percent(binding)})",
        }

    def remarks(self) -> list[str]:
        sampled = [f"The quantiles come from a sample of about {counted(_QUANTILE_ROWS, 'ad')}."] * self.sampled
        if not self.limit:
            return ["No space limit is given.", *sampled]
        remarks = [
            f"The space limit is {self.limit}. It binds when the advertisers' largest ads do not all fit together."
        ]
        if self.ads_over_limit == self.ads:
            remarks.append("No ad fits. Check that space and the limit are in the same unit.")
        elif not self.binding_auctions and self.capped:
            remarks.append("It never binds here, so only the log's cap keeps ads out.")
        elif not self.binding_auctions:
            remarks.append("It never binds here. Check that space and the limit are in the same unit.")
        return remarks + sampled


@remembered
def profile(log: Log, space_limit: float | None = None) -> Profile:
    """`space_limit` overrides the log's column."""
    step = -(-log.row_count // _QUANTILE_ROWS)
    over = binding = logged = 0
    advertisers = pl.Series(dtype=pl.String)
    by_part: dict[str, list[tuple[Any, ...]]] = {}
    numbers = ["bid", "space"] if log.bids.per_impression else ["bid", "ctr", "space"]
    amounts = [name for name in ("reserve", "logged_price") if log.has(name)]
    for part in log.parts:
        index, ads = read_index(part), read_rows(part, ["advertiser_id", *numbers, *amounts, ADVERTISER_RANK])
        rank, space = ads[ADVERTISER_RANK].to_numpy(), ads["space"].to_numpy()
        first = np.diff(rank, prepend=-1) != 0
        first[first_rows(part)[:-1]] = True
        logged += index["space_limit"].count()
        limits = index["space_limit"].fill_null(NO_LIMIT).to_numpy()
        limits = limits if space_limit is None else np.full(len(limits), space_limit)
        over += int(np.count_nonzero(too_large(space, np.repeat(limits, index[AD_COUNT].to_numpy()))))
        binding += int(_limit_binds(first_rows(part), rank, space, limits).sum())
        advertisers = advertisers.append(ads["advertiser_id"].filter(first)).unique()
        bids = {f"bid {log.bids.per}": ads["bid"]} if log.bids.per_impression else {"bid": ads["bid"].filter(first)}
        measures = {"advertisers per auction": index[ADVERTISER_COUNT], "ads per auction": index[AD_COUNT]}
        measures |= bids | {name: ads[name] for name in numbers[1:]}
        measures |= {f"{_TITLES[name]} above 0": _positive(ads[name]) for name in amounts}
        for name, cells in measures.items():
            if (cells := cells.cast(pl.Float64)).is_empty():
                continue
            sample = cells.gather(np.arange(0, len(cells), step))
            by_part.setdefault(name, []).append((cells.min(), cells.max(), cells.sum(), len(cells), sample))
    rows = []
    for name, summaries in by_part.items():
        least, greatest, sums, counts, samples = zip(*summaries, strict=True)
        quantiles = [pl.concat(samples).quantile(share, "linear") for share in _QUANTILES.values()]
        rows.append([name, min(least), *quantiles, max(greatest), sum(sums) / sum(counts)])
    spreads = pl.DataFrame(rows, ["measure", "min", *_QUANTILES, "max", "mean"], orient="row")
    limit = _describe_limit(space_limit, logged, log.auction_count)
    capped = log.has("max_ads")
    return Profile(log.auction_count, log.row_count, len(advertisers), limit, over, binding, spreads, step > 1, capped)


def _positive(cells: pl.Series) -> pl.Series:
    cells = cells.cast(pl.Float64, strict=False)
    return cells.filter(cells.is_finite() & (cells > 0))


def _describe_limit(given: float | None, logged: int, auctions: int) -> str:
    if given is not None:
        return "" if given == NO_LIMIT else f"{given:g}"
    if not logged:
        return ""
    return f"as logged, but missing in {counted(auctions - logged)}" if logged < auctions else "as logged"


def _limit_binds(start: Any, advertiser: Any, space: Any, limit: Any) -> Any:
    """The auctions whose advertisers' largest ads do not fit together. The arrays are as in a Batch."""
    is_largest = np.diff(advertiser, append=-1) != 0
    is_largest[start[1:] - 1] = True
    return too_large(np.add.reduceat(space * is_largest, start[:-1]), limit)
