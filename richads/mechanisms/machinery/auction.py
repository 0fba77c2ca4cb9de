"""Load one auction from a batch's arrays, and compare its numbers as they would compare on paper."""

from richads.eligibility import TOLERANCE, left_out
from richads.mechanisms.machinery.records import MAX_STEPS, NONE, Array, Auction, Floats
from richads.util.compiling import kernel


@kernel
def exceeds(a: float, b: float) -> bool:
    """Whether a > b by more than rounding, for b ≥ 0."""
    return a > b * (1 + TOLERANCE)


@kernel
def value(auction: Auction, ad: int) -> float:
    return auction.bid[auction.owner[ad]] * auction.ctr[ad]


@kernel
def factor_at(auction: Auction, place: int) -> float:
    return auction.factor[min(place, auction.factor_count - 1)]


@kernel
def clicks_won(auction: Auction, winner: int) -> float:
    return auction.ctr[auction.shown[winner]] * factor_at(auction, int(auction.place[winner]))


@kernel
def ads_of(auction: Auction, advertiser: int) -> range:
    """From the smallest to the largest."""
    return range(int(auction.first_ad[advertiser]), int(auction.first_ad[advertiser + 1]))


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


@kernel
def load(
    auction: Auction, advertiser: Array, bid: Floats, ctr: Floats, space: Floats, limit: float, cap: int, reserve: float
) -> None:
    """Take in one auction's rows, less the ads that take no part."""
    auction.limit, auction.cap, auction.reserve = limit, cap, reserve
    auction.capacity = limit * (1 + TOLERANCE)
    ads, advertisers, previous = 0, 0, NONE
    for row in range(len(bid)):
        if left_out(bid[row], ctr[row], space[row], limit, reserve):
            continue
        # Written at every row and kept only at an advertiser's first, which spares a branch that is hard to predict.
        auction.first_ad[advertisers] = ads
        auction.bid[advertisers] = bid[row]
        advertisers += advertiser[row] != previous
        previous = advertiser[row]
        auction.owner[ads] = advertisers - 1
        auction.ctr[ads] = ctr[row]
        auction.space[ads] = space[row]
        auction.row[ads] = row
        ads += 1
    auction.first_ad[advertisers] = ads
    auction.ad_count, auction.advertiser_count = ads, advertisers
    clear_outcome(auction)
