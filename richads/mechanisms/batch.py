"""Auctions as the flat arrays that the kernels take."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from richads.mechanisms.records import Array, Auction, Floats, load
from richads.settings import AUCTION_SETTINGS, BEYOND_THE_PAPER, PER_AUCTION_SETTINGS, SETTINGS
from richads.util.compiling import kernel

_BY_ROW = ("advertiser", "bid", "ctr", "space")
_INTEGERS = {"start": "i8", "advertiser": "i2", "max_ads": "i8"}


class Batch(NamedTuple):
    """Auction k has the rows start[k]:start[k + 1], sorted by advertiser id, space and ad id."""

    start: Array
    advertiser: Array  # it only has to differ from one advertiser to the next
    bid: Floats
    ctr: Floats
    space: Floats
    # One field for each of AUCTION_SETTINGS, by auction.
    space_limit: Floats
    max_ads: Array
    reserve: Floats
    increment: Floats
    positions: Floats  # by place, for every auction; the last holds for all later places

    @property
    def auction_count(self) -> int:
        return len(self.start) - 1

    @property
    def in_force(self) -> frozenset[str]:
        return in_force(self._asdict())

    def applies(self, name: str) -> Array:
        """The auctions in which this setting departs from its default."""
        departs = getattr(self, name) != SETTINGS[name].default
        return departs if SETTINGS[name].by_auction else np.full(self.auction_count, departs.any())

    def applies_any(self, names: Sequence[str]) -> Array:
        return np.any([np.zeros(self.auction_count, bool), *map(self.applies, names)], axis=0)

    def by_row(self, by_auction: Array) -> Array:
        return np.repeat(by_auction, np.diff(self.start))

    def auction_of(self, rows: Array) -> Array:
        return np.searchsorted(self.start, rows, "right") - 1

    def changed(self, **arrays: Any) -> "Batch":
        return make_batch(**self._asdict() | arrays)

    def only(self, kept: Array) -> "Batch":
        by_row = {name: getattr(self, name)[self.by_row(kept)] for name in _BY_ROW}
        by_auction = {each.name: getattr(self, each.name)[kept] for each in PER_AUCTION_SETTINGS}
        return self.changed(start=starts_of(np.diff(self.start)[kept]), **by_row, **by_auction)

    def with_rows(self, kept: Array) -> "Batch":
        by_row = {name: getattr(self, name)[kept] for name in _BY_ROW}
        return self.changed(start=starts_of(kept)[self.start], **by_row)


_DTYPES = {name: np.dtype(_INTEGERS.get(name, "f8")) for name in Batch._fields}
BATCH = types.NamedTuple(
    [types.Array(numba.from_dtype(each), 1, "C", readonly=True) for each in _DTYPES.values()], Batch
)


@kernel
def load_auction(auction: Auction, batch: Batch, index: int, reserve: float) -> None:
    rows = slice(batch.start[index], batch.start[index + 1])
    advertiser, bid, ctr, space = batch.advertiser[rows], batch.bid[rows], batch.ctr[rows], batch.space[rows]
    auction.increment = batch.increment[index]
    load(auction, advertiser, bid, ctr, space, batch.space_limit[index], batch.max_ads[index], reserve)


def make_batch(**given: Any) -> Batch:
    """With just the array types that the kernels are compiled for. A setting may be one number, or left out."""
    for setting in AUCTION_SETTINGS:
        value = given.get(setting.name, setting.default)
        given[setting.name] = np.broadcast_to(value, len(given["start"]) - 1) if setting.by_auction else value
    views = {name: np.ascontiguousarray(array, _DTYPES.get(name)).view() for name, array in given.items()}
    for view in views.values():
        view.flags.writeable = False
    return Batch(**views)


def in_force(values: Mapping[str, Any]) -> frozenset[str]:
    """The settings beyond the paper's model that depart from their default in some auction, given their arrays."""
    return frozenset(each.name for each in BEYOND_THE_PAPER if np.any(np.not_equal(values[each.name], each.default)))


def joined(batches: Sequence[Batch]) -> Batch:
    """Of one scenario."""
    names = [*_BY_ROW, *(each.name for each in PER_AUCTION_SETTINGS)]
    arrays = {name: np.concatenate([getattr(batch, name) for batch in batches]) for name in names}
    return batches[0].changed(start=starts_of(np.concatenate([np.diff(each.start) for each in batches])), **arrays)


def starts_of(sizes: Array) -> Array:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def starts_advertiser(start: Array, advertiser: Array) -> Array:
    """Marks each advertiser's first row in each auction."""
    starts = np.diff(advertiser, prepend=-1) != 0
    starts[start[:-1]] = True
    return starts
