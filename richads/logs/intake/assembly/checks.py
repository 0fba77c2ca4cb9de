"""Find the invalid rows among whole auctions, and resolve repeated bids."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from richads.eligibility import MAX_ADS_PER_AUCTION
from richads.logs.intake.assembly.scatter import Columns, unread
from richads.logs.intake.problems import REPEATED_AD, TWO_BIDS, TWO_BIDS_FOR_A_SIZE
from richads.logs.intake.tables import RAGGED, ROW
from richads.logs.model import SETTING_COLUMNS
from richads.logs.options import NUMBER_FIELDS
from richads.logs.store import coded
from richads.logs.store.fingerprint import identities, row_hashes
from richads.util.validate import LARGEST

Mask = NDArray[np.bool_]
ROW_FIELD = "A row"
_MOST_ADS = 2**31 - 1


class Terms(NamedTuple):
    """What the checks must know about the log."""

    bid_unit: str
    width: str | None  # the column that tells ads of one height apart

    @property
    def per_impression(self) -> bool:
        return self.bid_unit != "click"


@dataclass(frozen=True)
class Runs:
    """Runs of neighbouring rows: auctions, or advertisers within them."""

    first: Mask

    @functools.cached_property
    def starts(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.first)

    @functools.cached_property
    def lengths(self) -> NDArray[np.intp]:
        return np.diff(self.starts, append=len(self.first))

    def any(self, rows: Mask) -> Mask:
        """Every row of the runs that hold one of `rows`."""
        return np.repeat(np.logical_or.reduceat(rows, self.starts), self.lengths) if rows.any() else rows

    def changes(self, values: NDArray[np.generic]) -> Mask:
        return differs(values) & ~self.first


def differs(values: NDArray[np.generic]) -> Mask:
    """From the row before; the first row does."""
    return np.concatenate([[True], values[1:] != values[:-1]])


def empty(columns: Columns, name: str) -> Mask:
    if name not in columns or not columns[name].null_count:
        return np.full(len(columns[ROW]), name not in columns)
    return np.asarray(columns[name].is_null())


def _known(columns: Columns) -> Mask:
    return empty(columns, RAGGED) & ~empty(columns, "auction_id") & ~empty(columns, "advertiser_id")


def find_faults(
    columns: Columns, auctions: Runs, advertisers: Runs, repeated: Mask, terms: Terms
) -> Iterator[tuple[str, str, Mask]]:
    """The field, the problem and the rows, which may be none, for each kind of fault."""
    # The cells of a ragged row may have slipped, so nothing else is said of them.
    whole = empty(columns, RAGGED)
    yield ROW_FIELD, "has more or fewer cells than the header", ~whole
    for name in "auction_id", "advertiser_id":
        yield name, "is missing", empty(columns, name) & whole
    known = _known(columns)
    unnamed = empty(columns, "ad_id")
    yield "ad_id", "is missing", unnamed & auctions.any(~unnamed) & known
    yield "ad_id", REPEATED_AD, repeated & ~unnamed & known
    crowded = np.repeat(auctions.lengths > MAX_ADS_PER_AUCTION, auctions.lengths)
    yield "auction_id", f"has more than {MAX_ADS_PER_AUCTION:,} ads, which is the limit", crowded & known

    for name in (name for name in NUMBER_FIELDS if name in columns and not (name == "ctr" and terms.per_impression)):
        values = np.asarray(columns[name])
        absent, garbled = empty(columns, name), ~empty(columns, unread(name))
        finite = np.isfinite(values)
        problems = {"is not a number": garbled, "is not finite": ~finite & ~absent}
        if name not in SETTING_COLUMNS:
            problems["is missing"] = absent & ~garbled
        problems |= {problem: rows & finite for problem, rows in _out_of_range(name, values).items()}
        sound = known.copy()
        for problem, rows in problems.items():
            yield name, problem, rows & whole
            sound &= ~rows
        if name == "bid" and terms.per_impression:
            yield name, TWO_BIDS_FOR_A_SIZE, _twice_for_a_size(columns, values, sound & unnamed, advertisers, terms)
        elif name == "bid":
            yield name, TWO_BIDS, _varying(values, sound, advertisers)
        elif name in ("space_limit", "max_ads"):
            yield name, "varies within an auction", _varying(np.where(absent, -1, values), sound, auctions)


def _twice_for_a_size(
    columns: Columns, bids: NDArray[np.float64], sound: Mask, advertisers: Runs, terms: Terms
) -> Mask:
    """Where no id tells two ads apart, nor their space, nor their width, they are one ad with two bids."""
    spaces = Runs(advertisers.first | differs(np.asarray(columns["space"])))
    rows = _varying(bids, sound, spaces)
    if terms.width is None or not rows.any():
        return rows
    widths = identities(columns[terms.width])
    order = np.lexsort((widths, np.cumsum(spaces.first)))
    rows[order] = _varying(bids[order], sound[order], Runs(spaces.first | differs(widths[order])))
    return rows


def _out_of_range(name: str, values: NDArray[np.float64]) -> dict[str, Mask]:
    if name == "max_ads":
        wrong = (values < 1) | (values > _MOST_ADS) | (values != np.floor(values))
        return {f"is not a whole number from 1 to {_MOST_ADS:,}": wrong}
    if name == "ctr":
        return {"is negative": values < 0, "is above 1": values > 1}
    low = {"is not above 0": values <= 0} if name in ("space", "space_limit") else {"is negative": values < 0}
    return low | {f"is above {LARGEST:g}": values > LARGEST}


def _varying(values: NDArray[np.float64], sound: Mask, runs: Runs) -> Mask:
    """The sound rows of the runs in which sound rows disagree."""
    if not (changes := runs.changes(values)).any():
        return changes
    values = np.where(sound, values, np.nan)
    spread = np.fmax.reduceat(values, runs.starts) > np.fmin.reduceat(values, runs.starts)
    return np.repeat(spread, runs.lengths) & sound


def keep_highest(columns: Columns, rows: coded.Rows, stored: tuple[str, ...], terms: Terms) -> tuple[coded.Rows, int]:
    """Those of `rows` that stay. Per click, their bids in `columns` are raised to each advertiser's highest.

    A row that is invalid in its ids or its bid always stays, for the checks to report. Also counts the rows that
    may be other ads with bids of their own: those that get a higher bid, or have a higher ctr and no id.
    """
    bid = np.asarray(columns["bid"])
    sound = np.isfinite(bid) & (bid >= 0) & _known(columns)
    invalid, rows = rows[~sound[rows]], rows[sound[rows]]
    if not len(rows):
        return invalid, 0

    auction, advertiser, ad = (coded.codes(columns[name]) for name in ("auction_id", "advertiser_id", "ad_id"))
    space = np.where(empty(columns, "ad_id"), identities(columns["space"]), 0)
    # Among equal bids, the better ad and then the content decide, so that the order of the rows does not.
    ctr = np.zeros(len(bid)) if terms.per_impression else np.asarray(columns["ctr"])
    keys = row_hashes(columns, stored), -ctr, -bid, space, ad, advertiser, auction
    order = rows[np.lexsort([key[rows] for key in keys])]
    advertisers = Runs(differs(auction[order]) | differs(advertiser[order]))
    ads, others = Runs(advertisers.first | differs(ad[order]) | differs(space[order])), 0
    if not terms.per_impression:
        raised = bid.copy()
        raised[order] = np.repeat(np.maximum.reduceat(bid[order], advertisers.starts), advertisers.lengths)
        columns["bid"] = pa.array(raised, mask=empty(columns, "bid"))
        better = (ctr[order] > np.repeat(ctr[order][ads.starts], ads.lengths)) & empty(columns, "ad_id")[order]
        others = int(np.count_nonzero((raised > bid)[order] & (ads.first | better)))
    return np.concatenate([invalid, order[ads.first]]), others
