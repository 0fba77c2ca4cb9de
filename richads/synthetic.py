"""Seeded synthetic logs. Every row says so in the column `synthetic`."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.mechanisms import catalog, runner
from richads.mechanisms.batch import make_batch
from richads.replay.logged import POSITION, PRICE

CHUNK = 20_000
_FIRST_DAY, _DAYS = datetime.date(2026, 3, 2), 28

# name: (extra space, the share of advertisers that offer it, the lift in ctr over the text ad)
_FORMATS = {
    "text": (0, 1.0, 0.0),
    "callouts": (25, 0.6, 0.12),
    "sitelinks": (70, 0.65, 0.4),
    "image": (130, 0.45, 0.65),
    "carousel": (250, 0.25, 1.1),
}
# name: (share of auctions, factor on space, factor on ctr)
_DEVICES = {"mobile": (0.56, 1.25, 1.15), "desktop": (0.35, 0.85, 0.9), "tablet": (0.09, 1.0, 1.0)}
# name: (share of auctions, factor on bids, mean number of advertisers beyond six)
_COUNTRIES = {
    "US": (0.38, 1.4, 5),
    "DE": (0.17, 1.1, 3),
    "JP": (0.15, 1.0, 2.5),
    "BR": (0.14, 0.5, 1.2),
    "IN": (0.16, 0.3, 0.6),
}
# name: (share of auctions, median bid, spread of bids, factor on the lift of rich formats)
_VERTICALS = {
    "retail": (0.34, 0.8, 0.5, 1.7),
    "travel": (0.22, 1.3, 0.6, 1.2),
    "finance": (0.14, 3.6, 1.0, 0.35),
    "local": (0.18, 1.6, 0.4, 0.6),
    "software": (0.12, 2.4, 0.8, 0.8),
}
# name: (share of breaks, seconds, most ads, factor on bids)
_BREAKS = {"pre-roll": (0.35, 30, 2, 1.25), "mid-roll": (0.45, 90, 4, 1.0), "long mid-roll": (0.2, 120, 5, 0.9)}
# name: (share of breaks, factor on bids)
_SCREENS = {"tv": (0.6, 1.4), "mobile": (0.28, 0.75), "desktop": (0.12, 0.9)}
# The sample's advertisers take these in turn. They are labels only: the bids are drawn alike for all.
_STRATEGIES = "Target ROAS", "Manual CPC", "Target CPA", "Maximize clicks", "Target ROAS"
_SPOTS = {6: 0.25, 15: 0.7, 30: 0.65, 60: 0.2}  # seconds: the share of buyers that offer it
# The sample's outcomes are as if this ranked auction had served it, behind a filter that was not logged.
MECHANISM, CAP, RESERVE = "rank-score@0.7:next", 4, 0.2
FILTERED, FILTERED_IN_FINANCE = 0.005, 0.08  # the shares of advertisers that were kept out of an auction
# From this day on, the preset `launch` has other prices. Its automated bids have adapted, and its manual ones not.
LAUNCH_DAY, LAUNCHED = datetime.date(2026, 3, 16), "rank-score@0.7:myerson"
_ADAPTING_ROUNDS = 20


def generate(preset: str, auctions: int, seed: int) -> Iterator[pl.DataFrame]:
    """The log in chunks of whole auctions."""
    for first in range(0, auctions, CHUNK):
        rng = np.random.default_rng([seed, first])
        yield PRESETS[preset](rng, first, min(CHUNK, auctions - first)).with_columns(synthetic=True)


def _draw(rng: np.random.Generator, table: dict[str, Any], count: int) -> tuple[pl.Series, Any]:
    """Names drawn by their shares, with their other properties."""
    properties = np.array(list(table.values()))
    picks = rng.choice(len(table), count, p=properties[:, 0])
    return pl.Series(list(table)).gather(picks), properties[picks, 1:].T


def _members(counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """For groups of these sizes: each member's group, and its position in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _sample(rng: np.random.Generator, first: int, count: int) -> pl.DataFrame:
    """A search page on which results differ by device, country, vertical and day."""
    device, (space_factor, ctr_factor) = _draw(rng, _DEVICES, count)
    country, (bid_factor, crowd) = _draw(rng, _COUNTRIES, count)
    vertical, (median_bid, spread, lift_factor) = _draw(rng, _VERTICALS, count)
    day = rng.integers(0, _DAYS, count)
    weekend, adoption = day % 7 >= 5, 0.55 + 0.75 * day / _DAYS  # rich formats spread as the month goes on

    auction, seat = _members(6 + np.minimum(rng.poisson(crowd * np.where(weekend, 0.5, 1.1)), 14))
    advertiser = np.argsort(np.log(np.arange(3, 43)) - rng.gumbel(size=(count, 40)), axis=1)[auction, seat]
    bid = (median_bid * bid_factor)[auction] * rng.lognormal(0, spread[auction])
    text_ctr = np.minimum(ctr_factor[auction] * rng.lognormal(-3.4, 0.45, len(auction)), 0.2)
    text_space = rng.integers(62, 96, len(auction))

    extra, offered, lift = np.array(list(_FORMATS.values())).T
    chance = np.where(offered == 1, 1, offered * adoption[auction, None])
    owner, kind = np.nonzero(rng.random(chance.shape) < chance)
    row = auction[owner]
    lifted = 1 + lift[kind] * lift_factor[row] * rng.lognormal(0, 0.3, len(row))
    formats = pl.Series(list(_FORMATS)).gather(kind)
    space = (text_space[owner] + extra[kind] * rng.uniform(0.9, 1.1, len(row))) * space_factor[row]
    return pl.DataFrame(
        {
            "auction_id": "q" + pl.Series(first + row).cast(pl.String).str.zfill(5),
            "advertiser_id": vertical.gather(row) + "-" + pl.Series(advertiser[owner] + 1).cast(pl.String).str.zfill(2),
            "ad_id": formats,
            "bid": np.maximum(bid.round(2), 0.01)[owner],
            "ctr": np.minimum(text_ctr[owner] * lifted, 0.6).round(4),
            "space": space.astype(int),
            "space_limit": 500,
            "format": formats,
            "device": device.gather(row),
            "country": country.gather(row),
            "vertical": vertical.gather(row),
            "day": np.datetime64(_FIRST_DAY) + day[row],
            "strategy": pl.Series(_STRATEGIES).gather(advertiser[owner] % len(_STRATEGIES)),
        }
    )


def _benchmark(rng: np.random.Generator, first: int, count: int) -> pl.DataFrame:
    """The shape that speed is measured on: about 10 advertisers with 1 to 8 ads each, spaces from 60 to 480."""
    auction, seat = _members(6 + rng.poisson(4, count))
    owner, ad = _members(rng.integers(1, 9, len(auction)))
    row, smallest = auction[owner], rng.integers(60, 121, len(auction))[owner]
    space = smallest + (ad > 0) * (20 + 340 * rng.random(len(ad)) ** 2).astype(int)
    smallest_ctr = rng.lognormal(-3.4, 0.6, len(auction)).clip(max=0.3)[owner]
    advertiser = (rng.integers(0, 5000, count)[auction] + 37 * seat) % 5000
    return pl.DataFrame(
        {
            "auction_id": first + row,
            "advertiser_id": "adv" + pl.Series(advertiser[owner]).cast(pl.String),
            "ad_id": ad,
            "bid": (rng.lognormal(0.2, 0.8, len(auction)) + 0.01).round(2)[owner],
            "ctr": (smallest_ctr * (space / smallest) ** rng.uniform(0.1, 0.7, len(ad))).clip(max=0.9).round(6),
            "space": space,
            "space_limit": 500,
            "device": pl.Series(list(_DEVICES)).gather(rng.integers(0, len(_DEVICES), count)[row]),
            "country": pl.Series(list(_COUNTRIES)).gather(rng.integers(0, len(_COUNTRIES), count)[row]),
        }
    )


def _video(rng: np.random.Generator, first: int, count: int) -> pl.DataFrame:
    """A video break, with its seconds and its most ads. Buyers bid a CPM for each length of spot."""
    kind, (seconds, most_ads, bid_factor) = _draw(rng, _BREAKS, count)
    screen, (screen_factor,) = _draw(rng, _SCREENS, count)
    auction, seat = _members(3 + np.minimum(rng.poisson(5, count), 14))
    buyer = np.argsort(np.log(np.arange(3, 33)) - rng.gumbel(size=(count, 30)), axis=1)[auction, seat]
    for_fifteen = (11 * bid_factor * screen_factor)[auction] * rng.lognormal(0, 0.45, len(auction))
    elasticity = rng.uniform(0.45, 0.95, len(auction))

    lengths, shares = np.array(list(_SPOTS.items())).T
    offered = (rng.random((len(auction), len(lengths))) < shares) & (lengths <= seconds[auction, None])
    offered[~offered.any(axis=1), 1] = True
    owner, spot = np.nonzero(offered)
    row, length = auction[owner], lengths[spot].astype(int)
    return pl.DataFrame(
        {
            "auction_id": "break" + pl.Series(first + row).cast(pl.String).str.zfill(5),
            "advertiser_id": "buyer-" + pl.Series(buyer[owner] + 1).cast(pl.String).str.zfill(2),
            "ad_id": pl.Series(length).cast(pl.String) + "s",
            "bid_cpm": (for_fifteen[owner] * (length / 15) ** elasticity[owner]).round(2),
            "space": length,
            "space_limit": seconds[row].astype(int),
            "max_ads": most_ads[row].astype(int),
            "break_type": kind.gather(row),
            "screen": screen.gather(row),
            "day": np.datetime64(_FIRST_DAY) + rng.integers(0, _DAYS, count)[row],
        }
    )


def _launch(rng: np.random.Generator, first: int, count: int) -> pl.DataFrame:
    """As `_sample`, but with days that are all alike."""
    days, rows = np.datetime64(_FIRST_DAY) + rng.integers(0, _DAYS, count), _sample(rng, first, count)
    return rows.with_columns(day=days[rows["auction_id"].rle_id()])


PRESETS = {"sample": _sample, "launch": _launch, "benchmark": _benchmark, "video": _video}


def with_outcomes(chunk: pl.DataFrame, seed: int, mechanism: str = MECHANISM) -> pl.DataFrame:
    """For a chunk of the `sample` preset, whose rows and columns stay as they are."""
    ads = chunk.with_row_index("row").sort("auction_id", "advertiser_id", "space", "ad_id")
    auction = ads["auction_id"].rle_id().to_numpy()
    bidder = ads["auction_id", "advertiser_id"].to_struct().rle_id().to_numpy()
    start = np.append(np.unique(auction, return_index=True)[1], ads.height)
    luck = np.random.default_rng([seed, *ads["auction_id"][0].encode()]).random(bidder[-1] + 1)[bidder]
    passes = luck >= np.where(ads["vertical"] == "finance", FILTERED_IN_FINANCE, FILTERED)
    batch = make_batch(
        start=start,
        advertiser=bidder - bidder[start[:-1]][auction],
        bid=ads["bid"],
        ctr=ads["ctr"].to_numpy() * passes,
        space=ads["space"],
        space_limit=ads["space_limit"].to_numpy()[start[:-1]],
        max_ads=CAP,
        reserve=RESERVE,
    )
    served = runner.run(batch, catalog.parse(mechanism), payments=True)
    outcomes = {POSITION: served.row_place, PRICE: (served.payment / served.row_clicks).round(4)}
    return chunk.hstack(pl.DataFrame(outcomes, nan_to_null=True).cast({POSITION: pl.Int64})[ads["row"].arg_sort()])


def with_a_launch(chunk: pl.DataFrame, seed: int) -> pl.DataFrame:
    """The outcomes of a chunk of the `launch` preset, and its bids once they have adapted."""
    before, after = (chunk.filter((pl.col("day") >= LAUNCH_DAY) == later) for later in (False, True))
    periods = [with_outcomes(before, seed)] if before.height else []
    if after.height:
        factors = _adapted(after, seed)
        periods.append(with_outcomes(_bidding(after, factors), seed, LAUNCHED))
    return pl.concat(periods)


def _bidding(rows: pl.DataFrame, factors: dict[str, float]) -> pl.DataFrame:
    return rows.with_columns((pl.col("bid") * pl.col("advertiser_id").replace_strict(factors, default=1.0)).round(4))


def _adapted(rows: pl.DataFrame, seed: int) -> dict[str, float]:
    """A factor on each automated advertiser's bids, at which it has the spend or the return that it had."""
    clicks, rows = pl.col("ctr") * pl.col(POSITION).is_not_null(), rows.with_columns(value="bid")
    spend, value = ((pl.col(name) * clicks).sum() for name in (PRICE, "value"))
    # Spend answers a bid more sharply than the return does.
    kept = pl.when(pl.first("strategy") == "Maximize clicks").then(spend.sqrt()).otherwise(spend / value)
    factors = dict.fromkeys(rows.filter(pl.col("strategy") != "Manual CPC")["advertiser_id"].unique(), 1.0)

    def results(mechanism: str) -> dict[str, float]:
        served = with_outcomes(_bidding(rows, factors), seed, mechanism)
        return dict(served.group_by("advertiser_id").agg(kept.round(9)).rows())

    targets = results(MECHANISM)
    for power in np.linspace(1, 0.3, _ADAPTING_ROUNDS):
        for name, result in results(LAUNCHED).items():
            if name in factors and result > 0 and targets[name] > 0:
                factors[name] *= float(targets[name] / result) ** power
    return factors
