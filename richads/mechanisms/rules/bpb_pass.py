"""The pass that all bang-per-buck rules share: by falling value per space, let each ad grow its advertiser's room."""

import numpy as np

from richads.compiled import kernel
from richads.mechanisms.machinery.auction import ads_of, exceeds, value
from richads.mechanisms.machinery.ordering import sort_falling
from richads.mechanisms.machinery.records import NONE, Auction, Pass, Work
from richads.mechanisms.rules import verdicts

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
    seat, lowest = NONE, 0.0  # of the weakest holder, while it is known
    for step in range(trace.step_count):
        ad = trace.order[step]
        owner, space = auction.owner[ad], auction.space[ad]
        room = trace.room[owner]
        growth = space - room
        trace.free[step], trace.shortfall[step] = free, growth - free
        if holders == cap and room == 0:
            if variant == REPLACE:
                if seat == NONE:
                    seat, lowest = _weakest_holder(auction, trace)
                trace.verdict[step] = _face_holder(auction, trace, step, trace.holders[seat], lowest)
                if trace.verdict[step] == verdicts.REPLACES:
                    free += _evict(trace, seat, owner) - space
                    _grow(auction, work, trace, step)
                    seat = NONE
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
            free, seat = free - growth, NONE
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
def _weakest_holder(auction: Auction, trace: Pass) -> tuple[int, float]:
    """Its seat, and the value of its best fit."""
    auction.steps += auction.cap
    seat, lowest = 0, np.inf
    for other in range(auction.cap):
        holder = trace.holders[other]
        worth = auction.bid[holder] * auction.ctr[trace.best_fit[holder]]
        weaker = exceeds(lowest, worth) | ((holder > trace.holders[seat]) & (not exceeds(worth, lowest)))
        seat, lowest = (other, worth) if weaker else (seat, lowest)
    return seat, lowest


@kernel
def _face_holder(auction: Auction, trace: Pass, step: int, holder: int, worth: float) -> int:
    """The verdict on a newcomer at the cap."""
    trace.weakest[step], trace.weakest_value[step] = holder, worth
    trace.shortfall[step] -= trace.room[holder]
    if_stronger = verdicts.NO_SPACE_TO_REPLACE if trace.shortfall[step] > 0 else verdicts.REPLACES
    return if_stronger if exceeds(value(auction, trace.order[step]), worth) else verdicts.TOO_WEAK


@kernel
def _evict(trace: Pass, seat: int, newcomer: int) -> float:
    """Returns the room that comes free."""
    holder, trace.holders[seat] = trace.holders[seat], newcomer
    room = trace.room[holder]
    trace.room[holder], trace.best_fit[holder], trace.last_growth[holder] = 0.0, NONE, NONE
    return room
