"""The three bang-per-buck rules: the paper's ALG_I and GreedyByBangPerBuck, and the latter without replacement.

They share one pass: by falling value per space, let each ad grow its advertiser's room.
"""

import numpy as np
from numba import int64, uint64

from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.payments import JUST_BELOW, TO_THE_END, add_descent, add_stretch, places_matter
from richads.mechanisms.records import (
    NONE,
    Auction,
    Pass,
    Work,
    ads_of,
    best_fit,
    exceeds,
    highest_reserve,
    over_budget,
    value,
)
from richads.mechanisms.rules import verdicts
from richads.mechanisms.rules.bpb_breakpoints import breakpoint_keeping, breakpoint_stopping
from richads.mechanisms.rules.bpb_replacement import breakpoint_replacing
from richads.util.compiling import kernel

# The variants.
STOP = 0  # an ad that does not fit ends the pass
KEEP = 1  # it is passed over, as are newcomers at the cap
REPLACE = 2  # it is passed over, and a newcomer at the cap may replace the weakest holder

# Most steps at the cap are refusals of one kind or another, and a table tells them apart faster than branches do.
_VERDICTS_AT_THE_CAP = np.array([
    # no space for it:                               space for it:
    # no larger or stronger,  larger or stronger     no larger or stronger,  larger or stronger
    verdicts.NO_SPACE, verdicts.NO_SPACE,            verdicts.COVERED, verdicts.GROWS,  # a holder's ad
    verdicts.TOO_WEAK, verdicts.NO_SPACE_TO_REPLACE, verdicts.TOO_WEAK, verdicts.REPLACES,  # a newcomer's
])  # fmt: skip


@kernel
def allocate_stop(auction: Auction, work: Work) -> None:
    _allocate(auction, work, STOP)


@kernel
def allocate_keep(auction: Auction, work: Work) -> None:
    _allocate(auction, work, KEEP)


@kernel
def allocate_replace(auction: Auction, work: Work) -> None:
    _allocate(auction, work, REPLACE)


@kernel
def _allocate(auction: Auction, work: Work, variant: int) -> None:
    for ad in range(auction.ad_count):
        work.score[ad] = value(auction, ad) / auction.space[ad]
    sort_falling(work, auction.ad_count, work.main.order)
    _find_best_fits(auction, work)
    work.variant = variant
    work.main.step_count = auction.ad_count
    _run_pass(auction, work, work.main, variant)
    for advertiser in range(auction.advertiser_count):
        auction.shown[advertiser] = work.main.best_fit[advertiser]
    for seat in range(work.main.seat_count):
        auction.place[auction.owner[work.main.seats[seat]]] = seat


@kernel
def _find_best_fits(auction: Auction, work: Work) -> None:
    best, best_ctr, last_owner = 0, 0.0, NONE
    for ad in range(auction.ad_count):
        owner, ctr = int64(auction.owner[ad]), auction.ctr[ad]
        best, best_ctr = (ad, ctr) if (owner != last_owner) | exceeds(ctr, best_ctr) else (best, best_ctr)
        last_owner = owner
        work.best_within[ad] = best
    for ad in range(auction.ad_count - 2, -1, -1):  # a room also holds the later ads of the same size
        if (auction.owner[ad] == auction.owner[ad + 1]) & (not exceeds(auction.space[ad + 1], auction.space[ad])):
            work.best_within[ad] = work.best_within[ad + 1]


@kernel
def _run_pass(auction: Auction, work: Work, trace: Pass, variant: int) -> None:
    """Take the first trace.step_count ads of trace.order, and note each verdict."""
    for advertiser in range(auction.advertiser_count):
        trace.room[advertiser] = 0.0
        trace.best_fit[advertiser] = trace.last_growth[advertiser] = NONE
    auction.steps += auction.ad_count
    free, holders, cap = auction.capacity, 0, auction.cap
    for step in range(trace.step_count):
        ad = trace.order[step]
        owner, space = auction.owner[ad], auction.space[ad]
        room = trace.room[owner]
        growth = space - room
        trace.free[step], trace.shortfall[step] = free, growth - free
        if holders == cap and room == 0:
            trace.verdict[step] = verdicts.AT_CAP
        elif growth > free:
            if variant == STOP:
                _end_pass(auction, work, trace, step, free)
                trace.seats[holders] = ad
                holders += room == 0
                break
            trace.verdict[step] = verdicts.NO_SPACE
        elif exceeds(space, room):
            trace.verdict[step] = verdicts.GROWS if room > 0 else verdicts.ENTERS
            _grow(auction, work, trace, step)
            trace.seats[holders] = ad
            free, holders = free - growth, holders + (room == 0)
            if holders == cap and variant == REPLACE:
                _go_on_replacing(auction, work, trace, step + 1, free)
                break
        else:
            trace.verdict[step] = verdicts.COVERED
    trace.seat_count = holders


@kernel
def _go_on_replacing(auction: Auction, work: Work, trace: Pass, first: int, free: float) -> None:
    """The rest of the pass once the cap is reached: a newcomer faces the weakest holder, and may use its room."""
    weakest, lowest = _weakest_holder(auction, trace)
    for step in range(first, trace.step_count):
        ad = trace.order[step]
        owner, space = auction.owner[ad], auction.space[ad]
        is_newcomer = trace.room[owner] == 0
        growth = space - trace.room[uint64(weakest if is_newcomer else int64(owner))]
        trace.free[step], trace.shortfall[step] = free, growth - free
        trace.weakest[step], trace.weakest_value[step] = weakest, lowest
        stronger, larger = exceeds(value(auction, ad), lowest), exceeds(space, trace.room[owner])
        case = is_newcomer * 4 + (growth <= free) * 2 + (stronger if is_newcomer else larger)
        verdict = trace.verdict[step] = _VERDICTS_AT_THE_CAP[uint64(case)]
        if verdict <= verdicts.REPLACES:
            if is_newcomer:
                _evict(auction, trace, weakest)
                trace.seats[auction.cap - 1] = ad
            _grow(auction, work, trace, step)
            free -= growth
            weakest, lowest = _weakest_holder(auction, trace)


@kernel
def _grow(auction: Auction, work: Work, trace: Pass, step: int) -> None:
    ad = trace.order[step]
    owner = auction.owner[ad]
    trace.room[owner], trace.best_fit[owner] = auction.space[ad], work.best_within[ad]
    trace.growth_before[step], trace.last_growth[owner] = trace.last_growth[owner], step


@kernel
def _end_pass(auction: Auction, work: Work, trace: Pass, step: int, free: float) -> None:
    """The room takes what is free."""
    owner = auction.owner[trace.order[step]]
    trace.room[owner] += free
    for ad in ads_of(auction, owner):
        if auction.space[ad] <= trace.room[owner]:
            trace.best_fit[owner] = work.best_within[ad]
    trace.verdict[step] = verdicts.ENDS_PASS
    trace.step_count = step + 1


@kernel
def _weakest_holder(auction: Auction, trace: Pass) -> tuple[int, float]:
    """Also returns the value of its best fit."""
    auction.steps += auction.cap
    weakest, lowest = 0, np.inf
    for seat in range(auction.cap):
        holder = int(auction.owner[trace.seats[seat]])
        worth = auction.bid[holder] * auction.ctr[trace.best_fit[holder]]
        weaker = exceeds(lowest, worth) | ((holder > weakest) & (not exceeds(worth, lowest)))
        weakest, lowest = (holder, worth) if weaker else (weakest, lowest)
    return weakest, lowest


@kernel
def _evict(auction: Auction, trace: Pass, holder: int) -> None:
    """Those seated after it move up."""
    kept = 0
    for seat in range(auction.cap):
        trace.seats[kept] = trace.seats[seat]
        kept += auction.owner[trace.seats[seat]] != holder
    trace.room[holder], trace.best_fit[holder], trace.last_growth[holder] = 0.0, NONE, NONE


@kernel
def follow_clicks(auction: Auction, work: Work, advertiser: int) -> None:
    true_bid, trace = auction.bid[advertiser], work.main
    too_large = np.inf  # ads of this size and more are known to be refused from here down
    reserve, refitted = highest_reserve(auction, advertiser), False
    while not over_budget(auction):
        if trace.best_fit[advertiser] == NONE and work.curve.reach != TO_THE_END:
            floor = 0.0  # no price looks below the first bid that wins nothing
        elif work.variant == STOP:
            floor = breakpoint_stopping(auction, work, trace, advertiser)
        elif work.variant == REPLACE and auction.cap < auction.advertiser_count:
            floor = breakpoint_replacing(auction, work, trace, advertiser)
        else:
            floor, too_large = breakpoint_keeping(auction, work, trace, advertiser)
        if floor < reserve:  # an ad drops out before that breakpoint
            floor, too_large = reserve, np.inf
        floor = min(floor, auction.bid[advertiser])
        if not _add_stretches(auction, work, trace, advertiser, floor):
            break
        auction.bid[advertiser], trace = floor * JUST_BELOW, work.probe
        drops_out = exceeds(reserve, auction.bid[advertiser])
        if drops_out:
            reserve = highest_reserve(auction, advertiser)
        if reserve == NONE or auction.space[auction.first_ad[advertiser]] >= too_large:
            add_stretch(auction, work.curve, NONE, 0, 0.0)
            break
        if drops_out:
            _refit(auction, work, advertiser)
            refitted = True
        _reorder(auction, work, advertiser, too_large, reserve)
        _run_pass(auction, work, trace, work.variant)
    auction.bid[advertiser] = true_bid
    if refitted:
        _refit(auction, work, advertiser)


@kernel
def _refit(auction: Auction, work: Work, advertiser: int) -> None:
    """As `_find_best_fits`, among its ads that take part at its present bid."""
    for ad in ads_of(auction, advertiser):
        work.best_within[ad] = best_fit(auction, advertiser, auction.space[ad])
    auction.steps += len(ads_of(auction, advertiser)) ** 2


@kernel
def _add_stretches(auction: Auction, work: Work, trace: Pass, advertiser: int, floor: float) -> bool:
    """Down to the breakpoint the same ads hold the seats, and only their order changes."""
    ad, place = trace.best_fit[advertiser], 0
    if ad == NONE or not places_matter(auction, work.curve):
        return add_stretch(auction, work.curve, ad, place, floor)
    while auction.owner[trace.seats[place]] != advertiser:
        place += 1
    own, below = trace.seats[place], trace.seat_count - place - 1
    for index in range(below):
        crossing = work.score[trace.seats[place + 1 + index]] * auction.space[own] / auction.ctr[own]
        work.passed_at[index] = min(crossing, auction.bid[advertiser])
    return add_descent(auction, work.curve, ad, place, work.passed_at[:below], floor)


@kernel
def _reorder(auction: Auction, work: Work, advertiser: int, too_large: float, reserve: float) -> None:
    """The probe's order is the main one, with the advertiser's ads moved back to where its lowered bid puts them.

    Those that are `too_large`, or whose floor is above the highest `reserve` that it still reaches, are left out.
    """
    own, order, own_count, count = work.own_ads, work.probe.order, 0, 0
    for step in range(auction.ad_count):
        ad = own[uint64(own_count)] = order[uint64(count)] = work.main.order[step]
        own_count += auction.owner[ad] == advertiser
        count += auction.owner[ad] != advertiser
    listed, own_count = own_count, 0
    for index in range(listed):
        ad = own[uint64(own_count)] = own[index]
        own_count += (auction.space[ad] < too_large) & (auction.reserve[ad] <= reserve)
    work.probe.step_count = count + own_count
    if work.variant == STOP:  # its breakpoints look beyond the pass, and must find no rival there
        for step in range(count + own_count, auction.ad_count):
            order[uint64(step)] = auction.first_ad[advertiser]
    for index in range(own_count - 1, -1, -1):  # merge from the back
        ad = own[uint64(index)]
        score = value(auction, ad) / auction.space[ad]
        while count > 0 and work.score[order[uint64(count - 1)]] < score:
            order[uint64(count + index)] = order[uint64(count - 1)]
            count -= 1
        order[uint64(count + index)] = ad
