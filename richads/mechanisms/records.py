"""The fixed-size records that kernels work on, so that none allocates memory; and how an auction is loaded and read.

Advertisers are numbered in the order of their ids and ads by advertiser, space and ad id: a lower number wins a tie.
"""

import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numba import uint64
from numba.extending import register_jitable
from numpy.typing import NDArray

from richads.eligibility import (
    MAX_ADS_PER_AUCTION,
    MAX_POSITIONS,
    TOLERANCE,
    below_reserve,
    left_out,
    too_large,
    worthless,
)
from richads.util.compiling import kernel

# Inside a kernel these are Numba records, whose fields read as attributes.
Auction: TypeAlias = Any
Work: TypeAlias = Any
Pass: TypeAlias = Any
Curve: TypeAlias = Any
Kernel: TypeAlias = Callable[..., None]  # one of a rule's, passed as a function pointer
Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]

NONE = -1  # no ad, or no advertiser

# The work budget of one mechanism on one auction.
MAX_STEPS = 400_000_000
MAX_STATES = 4_000_000
MAX_LISTS = 1_000_000

CELLS = 512  # in a coarse table of the knapsack
MAX_TABLES = 16_384
MAX_PAGES = 2**16  # in one list of the search with positions


_CACHE_LINE = 64
_SLOTS = (MAX_ADS_PER_AUCTION + 80,)  # spare slots let the sort read whole blocks


def record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


AUCTION = record(
    ("ad_count", "i8"),
    ("advertiser_count", "i8"),
    ("limit", "f8"),
    ("capacity", "f8"),  # the limit plus the tolerance
    ("cap", "i8"),
    ("has_reserves", "i8"),  # if not, all are 0
    ("increment", "f8"),
    ("power", "f8"),  # of the ctr in a rank score
    ("factor_count", "i8"),
    ("factor", "f8", (MAX_POSITIONS,)),  # by place; the last holds for all later places
    ("steps", "i8"),  # work done; beyond MAX_STEPS there is no result
    ("unshown_welfare", "f8"),  # what a benchmark counts beyond the ads in `shown`
    # by advertiser
    ("first_ad", "i4", _SLOTS),
    ("bid", "f8", _SLOTS),
    ("shown", "i4", _SLOTS),
    ("place", "u4", _SLOTS),  # of the ad shown; 0 is the top
    ("payment", "f8", _SLOTS),
    # by ad
    ("owner", "u4", _SLOTS),
    ("ctr", "f8", _SLOTS),
    ("space", "f8", _SLOTS),
    ("reserve", "f8", _SLOTS),  # the lowest bid at which it takes part
    ("slope", "f8", _SLOTS),  # its score is slope × bid + base, for a rule that takes one
    ("base", "f8", _SLOTS),
    ("row", "i8", _SLOTS),
)

PASS = record(
    ("step_count", "i8"),  # the steps that were reached
    ("seat_count", "i8"),
    ("seats", "u4", _SLOTS),  # the ads with which the holders got their seats, in that order
    # by step
    ("order", "u4", _SLOTS),
    ("verdict", "i4", _SLOTS),
    ("free", "f8", _SLOTS),  # before the step
    ("shortfall", "f8", _SLOTS),  # the ad's space, less `free` and the room it would take over; ≤ 0 if it fits
    ("growth_before", "i4", _SLOTS),  # the step at which the same room grew before, or NONE
    ("weakest", "i4", _SLOTS),  # the holder that a newcomer faced at the cap,
    ("weakest_value", "f8", _SLOTS),  # and the value of its best fit
    # by advertiser
    ("room", "f8", _SLOTS),
    ("best_fit", "i4", _SLOTS),
    ("last_growth", "i4", _SLOTS),
)

CURVE = record(
    ("reach", "i8"),
    ("by_place", "i8"),  # whether a change of place starts a new stretch even if the clicks stay
    ("last_place", "i8"),
    ("count", "i8"),
    # Stretch k has clicks[k] for bids from floor[k] up to floor[k - 1], or up to the advertiser's bid.
    ("clicks", "f8", _SLOTS),
    ("floor", "f8", _SLOTS),
    ("reserve", "f8", _SLOTS),  # of the ad that is shown at its top
)

# A page in one of the exact searches: its last ad, added to its parent's.
STATE = record(("space", "f8"), ("weight", "f8"), ("clicks", "f8"), ("parent", "i4"), ("ad", "i2"), ("slots", "i2"))

# The next four belong to knapsack/: to problem, guided, sparse and placed.
PROBLEM = record(
    ("place_count", "i8"),  # the places whose factors can differ; the last stands for all later ones
    ("layer_count", "i8"),
    ("capped", "i8"),
    ("guided", "i8"),
    ("group_count", "i8"),
    ("absent", "i8"),  # the group that is left out, or group_count
    ("noise", "f8"),
    ("smallest", "f8"),
    ("advertiser_at", "u4", _SLOTS),  # by group
    # by advertiser
    ("group_of", "u4", _SLOTS),
    ("first_option", "u4", _SLOTS),
    ("cost", "f8", _SLOTS),
    ("page", "i4", _SLOTS),  # its ad on the best page found, or NONE
    ("others", "f8", _SLOTS),  # the total of the page shown, without its own ad
    # by ad
    ("options", "u4", _SLOTS),
    ("worth", "f8", _SLOTS),
    ("weight", "f8", _SLOTS),
    ("ranked", "i4", _SLOTS),  # one page's ads, from the top
)

TABLES = record(
    ("cells", "u2", (MAX_TABLES * 2 * CELLS,)),  # first, so that it starts on a cache line
    ("cells_per_space", "f8"),
    ("tick", "f8"),
    ("ticks", "u2", _SLOTS),  # an ad's weight,
    ("width", "i2", _SLOTS),  # and its space
)

SPARSE = record(
    ("suffix_from", "i8"),
    ("state_count", "i8"),
    ("space_price", "f8"),
    ("slot_price", "f8"),
    ("bound", "f8"),
    ("slack", "f8"),
    ("gain", "f8", _SLOTS),
    ("lists", "i4", (2 * MAX_LISTS, 2)),
)

PLACED = record(
    ("fitted", "f8", (MAX_POSITIONS,)),  # by place
    ("rent", "f8", (MAX_POSITIONS,)),
    ("outdone", "i1", (MAX_PAGES,)),  # by page in a list
    ("key", "i8", (MAX_PAGES,)),
    # by page in a list, and number of places from the top
    ("top_worth", "f8", (MAX_PAGES, MAX_POSITIONS)),
    ("top_clicks", "f8", (MAX_PAGES, MAX_POSITIONS)),
)

CORE = record(("priced", "i8"), ("total", "f8"), ("rising", "i1", _SLOTS), ("blocking", "i1", _SLOTS))

WORK = record(
    ("tables", TABLES),
    # sorting
    ("score", "f8", _SLOTS),
    ("coarse_score", "f4", _SLOTS),
    ("place", "u4", _SLOTS),
    ("rank", "i4", _SLOTS),
    # for any rule's own use
    ("picked", "i4", _SLOTS),
    ("amount", "f8", _SLOTS),
    # greedy passes
    ("variant", "i8"),  # of the last bang-per-buck allocation, for its prices
    ("passed_at", "f8", _SLOTS),
    ("own_ads", "u4", _SLOTS),
    ("best_within", "i4", _SLOTS),  # by ad: its owner's best fit in a room of that ad's size
    ("main", PASS),
    ("probe", PASS),
    ("curve", CURVE),
    # exact searches
    ("problem", PROBLEM),
    ("core", CORE),
    ("placed", PLACED),
    ("sparse", SPARSE),
    ("states", STATE, (MAX_STATES,)),
)

_local = threading.local()


def workspace() -> tuple[Array, Array]:
    """This thread's AUCTION and WORK records, each in an array of one. Only the pages in use take up memory."""
    if not hasattr(_local, "records"):
        _local.records = _aligned(AUCTION), _aligned(WORK)
    return _local.records


def _aligned(record: np.dtype[np.void]) -> Array:
    memory = np.zeros(record.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + record.itemsize].view(record)


@kernel
def exceeds(a: float, b: float) -> bool:
    """Whether a > b by more than rounding, for b ≥ 0."""
    return a > b * (1 + TOLERANCE)


@kernel
def value(auction: Auction, ad: int) -> float:
    return auction.bid[auction.owner[ad]] * auction.ctr[ad]


@kernel
def ctr_of(auction: Auction, ad: int) -> float:
    return 0.0 if ad == NONE else auction.ctr[ad]


@kernel
def factor_at(auction: Auction, place: int) -> float:
    return auction.factor[min(place, auction.factor_count - 1)]


@kernel
def clicks_won(auction: Auction, winner: int) -> float:
    return auction.ctr[auction.shown[winner]] * factor_at(auction, int(auction.place[winner]))


@kernel
def ads_of(auction: Auction, advertiser: int) -> range:
    """From the smallest to the largest."""
    first, stop = int(auction.first_ad[uint64(advertiser)]), int(auction.first_ad[uint64(advertiser + 1)])
    return range(max(first, 0), stop)  # so that the compiler knows that no index is negative


@kernel
def takes_part(auction: Auction, ad: int) -> bool:
    """Every loaded ad does, until its advertiser's bid is lowered to find a price."""
    return not exceeds(auction.reserve[ad], auction.bid[auction.owner[ad]])


@kernel
def highest_reserve(auction: Auction, advertiser: int) -> float:
    """Of its ads that take part, or NONE."""
    if not auction.has_reserves:
        return 0.0
    highest = float(NONE)
    for ad in ads_of(auction, advertiser):
        highest = max(highest, auction.reserve[ad] if takes_part(auction, ad) else NONE)
    return highest


@kernel
def best_fit(auction: Auction, advertiser: int, room: float) -> int:
    """Its most valuable ad that takes part and fits, or NONE; among equals, the smaller."""
    best = NONE
    for ad in ads_of(auction, advertiser):
        fits = takes_part(auction, ad) and not exceeds(auction.space[ad], room)
        if fits and exceeds(auction.ctr[ad], ctr_of(auction, best)):
            best = ad
    return best


@kernel
def show(auction: Auction, ad: int, place: int) -> None:
    owner = auction.owner[ad]
    auction.shown[owner], auction.place[owner] = ad, place


@kernel
def over_budget(auction: Auction) -> bool:
    return auction.steps > MAX_STEPS


@kernel
def give_up(auction: Auction) -> None:
    auction.steps = MAX_STEPS + 1


@kernel
def clear_outcome(auction: Auction) -> None:
    """Call before each `allocate`."""
    auction.steps = 0
    auction.unshown_welfare = 0.0
    for advertiser in range(auction.advertiser_count):
        auction.shown[advertiser] = NONE
        auction.place[advertiser] = 0
        auction.payment[advertiser] = 0.0


for _test in too_large, below_reserve, worthless, left_out:
    register_jitable(_test)


@kernel
def load(
    auction: Auction, advertiser: Array, bid: Floats, ctr: Floats, space: Floats, reserves: Floats,
    limit: float, cap: int,
) -> None:  # fmt: skip
    """Take in one auction's rows, less the ads that take no part. Without any `reserves`, all are 0."""
    if limit == np.inf:  # the rules reckon with the space that is left, so it must be finite
        limit = 0.0
        for size in space:
            limit += 2 * size
    auction.limit, auction.cap = limit, cap
    auction.capacity = limit * (1 + TOLERANCE)
    ads, advertisers, previous = 0, 0, NONE
    for row in range(len(bid)):
        reserve = reserves[row] if len(reserves) else 0.0
        if left_out(bid[row], ctr[row], space[row], limit, reserve):
            continue
        # Written at every row and kept only at an advertiser's first, which spares a branch that is hard to predict.
        auction.first_ad[uint64(advertisers)] = ads
        auction.bid[uint64(advertisers)] = bid[row]
        advertisers += advertiser[row] != previous
        previous = advertiser[row]
        ad = uint64(ads)
        auction.owner[ad], auction.row[ad] = advertisers - 1, row
        auction.ctr[ad], auction.space[ad], auction.reserve[ad] = ctr[row], space[row], reserve
        ads += 1
    auction.first_ad[advertisers] = ads
    auction.ad_count, auction.advertiser_count, auction.has_reserves = ads, advertisers, len(reserves) > 0
    clear_outcome(auction)


@kernel
def load_scores(auction: Auction, slope: Floats, cost: Floats) -> None:
    """After `load`, by the same rows. All are raised by the highest cost, so that rounding cannot part equal ones."""
    highest = 0.0
    for ad in range(auction.ad_count):
        highest = max(highest, cost[auction.row[ad]])
    for ad in range(auction.ad_count):
        auction.slope[ad], auction.base[ad] = slope[auction.row[ad]], highest - cost[auction.row[ad]]
