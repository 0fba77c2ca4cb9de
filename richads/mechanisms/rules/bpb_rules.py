"""The three bang-per-buck rules: the paper's ALG_I and GreedyByBangPerBuck, and the latter without replacement."""

import numpy as np
from numba import uint64

from richads.eligibility import TOLERANCE
from richads.mechanisms.machinery.auction import over_budget, value
from richads.mechanisms.machinery.payments import TO_RESERVE, add_descent, add_stretch, ctr_of, places_matter
from richads.mechanisms.machinery.records import NONE, Auction, Pass, Work
from richads.mechanisms.rules.bpb_breakpoints import breakpoint_keeping, breakpoint_replacing, breakpoint_stopping
from richads.mechanisms.rules.bpb_pass import KEEP, REPLACE, STOP, allocate_by_bpb, run_pass
from richads.util.compiling import kernel

JUST_BELOW = 1 - 4 * TOLERANCE  # only makes the advertiser lose its ties; prices use the breakpoints themselves


@kernel
def follow_clicks(auction: Auction, work: Work, advertiser: int) -> None:
    true_bid, trace = auction.bid[advertiser], work.main
    too_large = np.inf  # ads of this size and more are known to be refused from here down
    while not over_budget(auction):
        if trace.best_fit[advertiser] == NONE and work.curve.reach != TO_RESERVE:
            floor = 0.0  # no price looks below the first bid that wins nothing
        elif work.variant == STOP:
            floor = breakpoint_stopping(auction, work, trace, advertiser)
        elif work.variant == REPLACE and auction.cap < auction.advertiser_count:
            floor = breakpoint_replacing(auction, work, trace, advertiser)
        else:
            floor, too_large = breakpoint_keeping(auction, work, trace, advertiser)
        floor = min(floor, auction.bid[advertiser])
        if not _add_stretches(auction, work, trace, advertiser, floor):
            break
        if auction.space[auction.first_ad[advertiser]] >= too_large:
            add_stretch(auction, work.curve, 0.0, 0, 0.0)
            break
        auction.bid[advertiser], trace = floor * JUST_BELOW, work.probe
        _reorder(auction, work, advertiser, too_large)
        run_pass(auction, work, trace, work.variant)
    auction.bid[advertiser] = true_bid


@kernel
def _add_stretches(auction: Auction, work: Work, trace: Pass, advertiser: int, floor: float) -> bool:
    """Down to the breakpoint the same ads hold the seats, and only their order changes."""
    ad, place = trace.best_fit[advertiser], 0
    if ad == NONE or not places_matter(auction, work.curve):
        return add_stretch(auction, work.curve, ctr_of(auction, ad), place, floor)
    while auction.owner[trace.seats[place]] != advertiser:
        place += 1
    own, below = trace.seats[place], trace.seat_count - place - 1
    for index in range(below):
        crossing = work.score[trace.seats[place + 1 + index]] * auction.space[own] / auction.ctr[own]
        work.passed_at[index] = min(crossing, auction.bid[advertiser])
    return add_descent(auction, work.curve, auction.ctr[ad], place, work.passed_at[:below], floor)


@kernel
def _reorder(auction: Auction, work: Work, advertiser: int, too_large: float) -> None:
    """The probe's order is the main one, with the advertiser's ads moved back to where its lowered bid puts them."""
    own, order, own_count, count = work.own_ads, work.probe.order, 0, 0
    for step in range(auction.ad_count):
        ad = own[uint64(own_count)] = order[uint64(count)] = work.main.order[step]
        own_count += (auction.owner[ad] == advertiser) & (auction.space[ad] < too_large)
        count += auction.owner[ad] != advertiser
    work.probe.step_count = count + own_count
    for index in range(own_count - 1, -1, -1):  # merge from the back
        ad = own[uint64(index)]
        score = value(auction, ad) / auction.space[ad]
        while count > 0 and work.score[order[uint64(count - 1)]] < score:
            order[uint64(count + index)] = order[uint64(count - 1)]
            count -= 1
        order[uint64(count + index)] = ad


@kernel
def allocate_stop(auction: Auction, work: Work) -> None:
    allocate_by_bpb(auction, work, STOP)


@kernel
def allocate_keep(auction: Auction, work: Work) -> None:
    allocate_by_bpb(auction, work, KEEP)


@kernel
def allocate_replace(auction: Auction, work: Work) -> None:
    allocate_by_bpb(auction, work, REPLACE)
