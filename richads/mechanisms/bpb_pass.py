"""The pass that all bang-per-buck rules share: by falling value per space, let each ad grow its advertiser's room."""

import numpy as np

from richads.compiled import kernel
from richads.mechanisms import verdicts
from richads.mechanisms.auction import ads_of, exceeds, value
from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.records import NONE, Auction, Pass, Work

# The variants.
STOP = 0  # an ad that does not fit ends the pass
KEEP = 1  # it is passed over, as are newcomers at the cap
REPLACE = 2  # it is passed over, and a newcomer at the cap may replace the weakest holder


@kernel
def allocate_by_bpb(auction: Auction, work: Work, variant: int) -> None:
    for ad in range(auction.ad_count):
        work.score[ad] = value(auction, ad) / auction.space[ad]
    sort_falling(work, auction.ad_count, work.main.order)
    _find_best_fits(auction, work)
    work.main.step_count = auction.ad_count
    run_pass(auction, work, work.main, variant)
    for advertiser in range(auction.advertiser_count):
        auction.shown[advertiser] = work.main.best_fit[advertiser]


@kernel
def _find_best_fits(auction: Auction, work: Work) -> None:
    best = 0
    for ad in range(auction.ad_count):
        improves = (auction.owner[ad] != auction.owner[best]) | exceeds(auction.ctr[ad], auction.ctr[best])
        best = ad if improves else best
        work.best_within[ad] = best
    for ad in range(auction.ad_count - 2, -1, -1):  # a room also holds the later ads of the same size
        if (auction.owner[ad] == auction.owner[ad + 1]) & (not exceeds(auction.space[ad + 1], auction.space[ad])):
            work.best_within[ad] = work.best_within[ad + 1]


@kernel
def run_pass(auction: Auction, work: Work, trace: Pass, variant: int) -> None:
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
            if variant == REPLACE:
                free = _face_weakest_holder(auction, work, trace, step, free)
            else:
                trace.verdict[step] = verdicts.AT_CAP
        elif growth > free:
            if variant == STOP:
                _end_pass(auction, work, trace, step, free)
                return
            trace.verdict[step] = verdicts.NO_SPACE
        elif exceeds(space, room):
            trace.verdict[step] = verdicts.GROWS if room > 0 else verdicts.ENTERS
            _grow(auction, work, trace, step)
            trace.holders[holders] = owner
            holders += room == 0
            free -= growth
        else:
            trace.verdict[step] = verdicts.COVERED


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
def _face_weakest_holder(auction: Auction, work: Work, trace: Pass, step: int, free: float) -> float:
    """Returns the free space afterwards."""
    auction.steps += auction.cap
    seat, lowest = 0, np.inf
    for other in range(auction.cap):
        holder = trace.holders[other]
        worth = auction.bid[holder] * auction.ctr[trace.best_fit[holder]]
        if exceeds(lowest, worth) or (holder > trace.holders[seat] and not exceeds(worth, lowest)):
            seat, lowest = other, worth
    ad, weakest = trace.order[step], trace.holders[seat]
    trace.weakest[step], trace.weakest_value[step] = weakest, lowest
    trace.shortfall[step] -= trace.room[weakest]
    if not exceeds(value(auction, ad), lowest):
        trace.verdict[step] = verdicts.TOO_WEAK
    elif trace.shortfall[step] > 0:
        trace.verdict[step] = verdicts.NO_SPACE_TO_REPLACE
    else:
        trace.verdict[step] = verdicts.REPLACES
        trace.holders[seat] = auction.owner[ad]
        free += trace.room[weakest] - auction.space[ad]
        trace.room[weakest], trace.best_fit[weakest], trace.last_growth[weakest] = 0.0, NONE, NONE
        _grow(auction, work, trace, step)
    return free
