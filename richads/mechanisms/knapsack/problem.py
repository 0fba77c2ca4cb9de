"""The multiple-choice knapsack problem behind VCG, as all three exact searches see it.

A group is an advertiser, and its options are its ads that no smaller one of its own matches. An option's weight is
(bid − reserve) × ctr. Under a cap, tables have a layer for each number k: the best with at most k ads.
"""

from richads.compiled import inlined_kernel, kernel
from richads.mechanisms.machinery.auction import TOLERANCE, ads_of, exceeds
from richads.mechanisms.machinery.records import NONE, Array, Auction, Work


@kernel
def list_options(auction: Auction, work: Work) -> None:
    count, highest, smallest = 0, 0.0, auction.capacity
    for advertiser in range(auction.advertiser_count):
        bid = auction.bid[advertiser]
        margin = bid - auction.reserve if exceeds(bid, auction.reserve) else 0.0
        work.first_option[advertiser], best_ctr = count, 0.0
        for ad in ads_of(auction, advertiser):
            work.weight[ad] = margin * auction.ctr[ad]
            work.options[count] = ad
            count += exceeds(auction.ctr[ad], best_ctr)
            best_ctr = max(best_ctr, auction.ctr[ad])
        highest = max(highest, bid * best_ctr)
        smallest = min(smallest, auction.space[auction.first_ad[advertiser]])
    work.first_option[auction.advertiser_count] = count
    work.noise, work.smallest = TOLERANCE * highest, smallest
    work.capped = auction.cap < auction.advertiser_count and (auction.cap + 1) * smallest <= auction.capacity
    work.layer_count = auction.cap + 1 if work.capped else 1


@inlined_kernel
def options_of(work: Work, advertiser: int) -> Array:
    """From the smallest to the largest."""
    return work.options[work.first_option[advertiser] : work.first_option[advertiser + 1]]


@kernel
def better(work: Work, weight: float, clicks: float, best_weight: float, best_clicks: float) -> bool:
    """More weight, or as much and more clicks."""
    return weight > best_weight + work.noise or (weight >= best_weight - work.noise and exceeds(clicks, best_clicks))


@kernel
def show_state(auction: Auction, work: Work, state: int) -> None:
    """A state is a page: its last ad, added to its parent's."""
    while work.states[state].ad != NONE:
        auction.shown[auction.owner[work.states[state].ad]] = work.states[state].ad
        state = work.states[state].parent


@kernel
def others_weight(auction: Auction, work: Work, winner: int) -> float:
    total = 0.0
    for advertiser in range(auction.advertiser_count):
        if advertiser != winner and auction.shown[advertiser] != NONE:
            total += work.weight[auction.shown[advertiser]]
    return total


@kernel
def charge_externality(auction: Auction, work: Work, winner: int, best_without: float) -> None:
    """What the others lose by the winner's presence, plus the reserve on its clicks."""
    loss = best_without - others_weight(auction, work, winner)
    if loss <= TOLERANCE * best_without:  # rounding must not pass for revenue: ratios divide by it
        loss = 0.0
    auction.payment[winner] = loss + auction.reserve * auction.ctr[auction.shown[winner]]
