"""Follow an advertiser's clicks down from its bid under a bang-per-buck rule.

As its bid falls, its ads slide back through the order. Most of the rivals that they pass change no verdict, so the
trace of one pass tells the next bid at which one can change: a breakpoint. The pass is run again just below it.
"""

import numpy as np

from richads.compiled import kernel
from richads.mechanisms.machinery.auction import TOLERANCE, over_budget, value
from richads.mechanisms.machinery.payments import add_stretch, clicks_of
from richads.mechanisms.machinery.records import Auction, Work
from richads.mechanisms.rules.bpb_breakpoints import breakpoint_keeping, breakpoint_replacing, breakpoint_stopping
from richads.mechanisms.rules.bpb_pass import REPLACE, STOP, run_pass

JUST_BELOW = 1 - 4 * TOLERANCE  # only makes the advertiser lose its ties; prices use the breakpoints themselves


@kernel
def follow_bpb_clicks(auction: Auction, work: Work, advertiser: int, variant: int) -> None:
    true_bid, trace = auction.bid[advertiser], work.main
    too_large = np.inf  # ads of this size and more are known to be refused from here down
    while not over_budget(auction):
        if variant == STOP:
            floor = breakpoint_stopping(auction, work, trace, advertiser)
        elif variant == REPLACE and auction.cap < auction.advertiser_count:
            floor = breakpoint_replacing(auction, work, trace, advertiser)
        else:
            floor, too_large = breakpoint_keeping(auction, work, trace, advertiser)
        floor = min(floor, auction.bid[advertiser])
        if not add_stretch(auction, work.curve, clicks_of(auction, trace.best_fit[advertiser]), floor):
            break
        if auction.space[auction.first_ad[advertiser]] >= too_large:
            add_stretch(auction, work.curve, 0.0, 0.0)
            break
        auction.bid[advertiser], trace = floor * JUST_BELOW, work.probe
        _reorder(auction, work, advertiser, too_large)
        run_pass(auction, work, trace, variant)
    auction.bid[advertiser] = true_bid


@kernel
def _reorder(auction: Auction, work: Work, advertiser: int, too_large: float) -> None:
    """The probe's order is the main one, with the advertiser's ads moved back to where its lowered bid puts them."""
    own, rivals, order = work.own_ads, work.rival_ads, work.probe.order
    own_count = rival_count = 0
    for step in range(auction.ad_count):
        ad = own[own_count] = rivals[rival_count] = work.main.order[step]
        own_count += (auction.owner[ad] == advertiser) & (auction.space[ad] < too_large)
        rival_count += auction.owner[ad] != advertiser
    placed = 0
    for index in range(own_count):
        score = value(auction, own[index]) / auction.space[own[index]]
        while placed < rival_count and work.score[rivals[placed]] >= score:
            order[placed + index] = rivals[placed]
            placed += 1
        order[placed + index] = own[index]
    for index in range(placed, rival_count):
        order[index + own_count] = rivals[index]
    work.probe.step_count = own_count + rival_count
