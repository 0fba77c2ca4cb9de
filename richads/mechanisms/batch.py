"""Auctions as the flat arrays that the kernels take."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from richads.eligibility import TOLERANCE
from richads.mechanisms.catalog import Rule
from richads.mechanisms.records import Array, Auction, Floats, load, load_scores
from richads.settings import BEYOND_THE_PAPER, FLOORS_BY_AD, SETTINGS
from richads.util.compiling import inlined_kernel

_BY_ROW = ("advertiser", "bid", "ctr", "space", "reserve", "share", "slope", "cost")
_BY_AUCTION = ("space_limit", "max_ads", "increment", "min_score")
_INTEGERS = {"start": "i8", "advertiser": "i2", "max_ads": "i8"}


class Batch(NamedTuple):
    """Auction k has the rows start[k]:start[k + 1], sorted by advertiser id, space and ad id.

    A reserve and a score go by the ad's own bid. The last three arrays by row are empty where they say nothing.
    """

    start: Array
    # By row.
    advertiser: Array  # it only has to differ from one advertiser to the next
    bid: Floats
    ctr: Floats
    space: Floats
    reserve: Floats  # one for all is broadcast, and takes no memory
    share: Floats  # with bids per impression, the ad's own bid ÷ `bid`
    slope: Floats  # with a formula, the score is slope × own bid − cost
    cost: Floats
    # By auction.
    space_limit: Floats
    max_ads: Array
    increment: Floats
    min_score: Floats
    # By place, for every auction; the last holds for all later places.
    positions: Floats

    @property
    def auction_count(self) -> int:
        return len(self.start) - 1

    @property
    def has_reserves(self) -> bool:
        return bool((self.reserve if self.reserve.strides[0] else self.reserve[:1]).max(initial=0))

    @property
    def own_bids(self) -> Floats:
        """In the log's unit."""
        return self.bid * self.share if len(self.share) else self.bid

    @property
    def score_terms(self) -> tuple[Floats, Floats]:
        """The slope and the cost. Without a formula, the score is bid × ctr, or a bid per impression itself."""
        if len(self.slope):
            return self.slope, self.cost
        return np.ones(len(self.bid)) if len(self.share) else self.ctr, np.zeros(len(self.bid))

    @property
    def scores(self) -> Floats:
        slope, cost = self.score_terms
        return slope * self.own_bids - cost

    def floors(self, rule: Rule) -> Floats:
        """The lowest own bid at which each ad takes part: it must reach its reserve, and any minimum score."""
        if not rule.takes_score:
            return self.reserve
        slope, cost = self.score_terms
        lacking = self.by_row(self.min_score) + cost
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(lacking > TOLERANCE * np.abs(cost), np.maximum(self.reserve, lacking / slope), self.reserve)

    def lowest_bids(self, rule: Rule) -> Floats:
        """The `floors`, as the `bid` that reaches them."""
        floors = self.floors(rule)
        return np.divide(floors, self.share, out=floors.copy(), where=self.share > 0) if len(self.share) else floors

    def for_kernels(self, rule: Rule) -> "Batch":
        """They know only the advertiser's one bid, so floors and scores are restated in that. No floors are empty."""
        slope, cost = self.score_terms if rule.takes_score else ((), ())
        slope = slope * self.share if rule.takes_score and len(self.share) else slope
        reserve = self.lowest_bids(rule) if rule.takes_score or self.has_reserves else ()
        return self._replace(**_as_compiled(reserve=reserve, slope=slope, cost=cost))

    @property
    def in_force(self) -> frozenset[str]:
        """The settings beyond the paper's model that depart from their default in some auction."""
        return frozenset(each.name for each in BEYOND_THE_PAPER if self.applies(each.name).any())

    def applies(self, name: str) -> Array:
        """The auctions in which this setting departs from its default."""
        if name in ("reserve", FLOORS_BY_AD.name) and not self.has_reserves:
            return np.zeros(self.auction_count, bool)
        if name == FLOORS_BY_AD.name:
            return self.any_row(floors_differ(self.start, self.advertiser, self.reserve))
        departs = getattr(self, name) != SETTINGS[name].default
        if name in _BY_ROW:
            return self.any_row(departs)
        return departs if name in _BY_AUCTION else np.full(self.auction_count, departs.any())

    def applies_any(self, names: Sequence[str]) -> Array:
        return np.any([np.zeros(self.auction_count, bool), *map(self.applies, names)], axis=0)

    def by_row(self, by_auction: Array) -> Array:
        return np.repeat(by_auction, np.diff(self.start))

    def any_row(self, rows: Array) -> Array:
        """The auctions that have one of the rows in this mask."""
        return np.logical_or.reduceat(rows, self.start[:-1])

    def auction_of(self, rows: Array) -> Array:
        return np.searchsorted(self.start, rows, "right") - 1

    def changed(self, **arrays: Any) -> "Batch":
        return make_batch(**self._asdict() | arrays)

    def only(self, kept: Array) -> "Batch":
        by_auction = {name: getattr(self, name)[kept] for name in _BY_AUCTION}
        return self.changed(start=starts_of(np.diff(self.start)[kept]), **self._rows(self.by_row(kept)), **by_auction)

    def with_rows(self, kept: Array) -> "Batch":
        return self.changed(start=starts_of(kept)[self.start], **self._rows(kept))

    def _rows(self, kept: Array) -> dict[str, Array]:
        return {name: array[kept] for name in _BY_ROW if len(array := getattr(self, name))}


_DTYPES = {name: np.dtype(_INTEGERS.get(name, "f8")) for name in Batch._fields}
BATCH = types.NamedTuple(
    [types.Array(numba.from_dtype(each), 1, "C", readonly=True) for each in _DTYPES.values()], Batch
)


@inlined_kernel
def load_auction(auction: Auction, batch: Batch, index: int, with_reserves: bool) -> None:
    """From a batch `for_kernels`."""
    rows = slice(batch.start[index], batch.start[index + 1])
    advertiser, bid, ctr, space = batch.advertiser[rows], batch.bid[rows], batch.ctr[rows], batch.space[rows]
    reserves = batch.reserve[rows] if with_reserves else batch.reserve[:0]
    auction.increment = batch.increment[index]
    load(auction, advertiser, bid, ctr, space, reserves, batch.space_limit[index], batch.max_ads[index])
    if len(batch.slope):
        load_scores(auction, batch.slope[rows], batch.cost[rows])


def make_batch(**given: Any) -> Batch:
    """A setting may be one number, or left out."""
    reserve = np.broadcast_to(np.asarray(given.pop("reserve", 0), float), len(given["bid"]))
    for name in _BY_AUCTION:
        given[name] = np.broadcast_to(given.get(name, SETTINGS[name].default), len(given["start"]) - 1)
    given = {"share": (), "slope": (), "cost": (), "positions": SETTINGS["positions"].default} | given
    return Batch(reserve=reserve, **_as_compiled(**given))


def _as_compiled(**arrays: Any) -> dict[str, Any]:
    """With just the array types that the kernels are compiled for."""
    views = {name: np.ascontiguousarray(array, _DTYPES.get(name)).view() for name, array in arrays.items()}
    for view in views.values():
        view.flags.writeable = False
    return views


def floors_differ(start: Array, advertiser: Array, reserve: Floats) -> Array:
    """Marks the rows whose reserve is not that of their advertiser's ad before."""
    differs = np.concatenate([[False], reserve[1:] != reserve[:-1]])
    return differs & ~starts_advertiser(start, advertiser) if differs.any() else differs


def joined(batches: Sequence[Batch]) -> Batch:
    """Of one scenario."""
    arrays = {name: np.concatenate([getattr(batch, name) for batch in batches]) for name in (*_BY_ROW, *_BY_AUCTION)}
    return batches[0].changed(start=starts_of(np.concatenate([np.diff(each.start) for each in batches])), **arrays)


def starts_of(sizes: Array) -> Array:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def starts_advertiser(start: Array, advertiser: Array) -> Array:
    """Marks each advertiser's first row in each auction."""
    starts = np.diff(advertiser, prepend=-1) != 0
    starts[start[:-1]] = True
    return starts
