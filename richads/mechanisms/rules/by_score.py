"""By falling score, show each ad that fits if its advertiser has none yet.

An ad's score is a line in its advertiser's bid: slope × bid + base. With its value as the score, this is the paper's
GreedyByValue.
"""

import numpy as np

from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.payments import add_descent, add_stretch, places_matter
from richads.mechanisms.records import NONE, Auction, Work, ads_of, exceeds, over_budget, show
from richads.mechanisms.rules import verdicts
from richads.util.compiling import kernel


@kernel
def allocate_by_value(auction: Auction, work: Work) -> None:
    for ad in range(auction.ad_count):
        auction.slope[ad], auction.base[ad] = auction.ctr[ad], 0.0
    allocate(auction, work)


@kernel
def allocate(auction: Auction, work: Work) -> None:
    for ad in range(auction.ad_count):
        work.score[ad] = auction.slope[ad] * auction.bid[auction.owner[ad]] + auction.base[ad]
    trace = work.main
    sort_falling(work, auction.ad_count, trace.order)
    free, shown, trace.step_count = auction.capacity, 0, auction.ad_count
    for step in range(auction.ad_count):
        ad = trace.order[step]
        has_ad = auction.shown[auction.owner[ad]] != NONE
        trace.free[step] = free
        if has_ad | (shown == auction.cap) | (auction.space[ad] > free):
            refusal = verdicts.AT_CAP if shown == auction.cap else verdicts.NO_SPACE
            trace.verdict[step] = verdicts.ALREADY_SHOWN if has_ad else refusal
        else:
            trace.verdict[step] = verdicts.ENTERS
            show(auction, ad, shown)
            free -= auction.space[ad]
            shown += 1


@kernel
def follow_clicks(auction: Auction, work: Work, advertiser: int) -> None:
    """At any bid the advertiser gets the ad with the highest score, among those whose threshold the bid beats."""
    rivals = _find_thresholds(auction, work, advertiser)
    ad, bid, place = auction.shown[advertiser], auction.bid[advertiser], int(auction.place[advertiser])
    below = max(rivals - place, 0) if places_matter(auction, work.curve) else 0
    while ad != NONE and not over_budget(auction):
        for index in range(below):
            work.passed_at[index] = min(bid, _passed_at(auction, work, ad, work.probe.seats[place + index]))
        bid = min(bid, _lost_at(auction, work, ad, bid))
        if not add_descent(auction, work.curve, ad, place, work.passed_at[:below], bid):
            return
        ad = _best_below(auction, work, advertiser, bid)
    add_stretch(auction, work.curve, NONE, 0, 0.0)


@kernel
def _find_thresholds(auction: Auction, work: Work, advertiser: int) -> int:
    """Until the advertiser is shown, the pass is the one without it. An ad must outrank the rival that shuts it out.

    Leaves the thresholds in work.amount and the rivals taken in that pass in work.probe.seats. Returns their number.
    """
    threshold, is_shown = work.amount, work.picked
    for other in range(auction.advertiser_count):
        is_shown[other] = other == advertiser
    ads = ads_of(auction, advertiser)
    for ad in ads:
        threshold[ad] = auction.reserve[ad]
    free, shown, largest = auction.capacity, 0, ads.stop - 1
    for step in range(auction.ad_count):
        rival = work.main.order[step]
        if is_shown[auction.owner[rival]] | (auction.space[rival] > free):
            continue
        is_shown[auction.owner[rival]] = True
        free -= auction.space[rival]
        work.probe.seats[shown] = rival
        shown += 1
        while auction.space[largest] > free or shown == auction.cap:
            threshold[largest] = max(threshold[largest], _passed_at(auction, work, largest, rival))
            if largest == ads.start:
                return shown
            largest -= 1
    return shown


@kernel
def _passed_at(auction: Auction, work: Work, ad: int, rival: int) -> float:
    """The bid below which the rival's ad comes first."""
    score, base = work.score[rival], auction.base[ad]
    if auction.slope[ad] > 0:
        return (score - base) / auction.slope[ad] if exceeds(score, base) else 0.0
    return np.inf if exceeds(score, base) or (rival < ad and not exceeds(base, score)) else 0.0


@kernel
def _lost_at(auction: Auction, work: Work, ad: int, bid: float) -> float:
    """At its threshold, or where another of its advertiser's ads, whose score falls more slowly, passes it."""
    threshold, highest = work.amount, work.amount[ad]
    for other in ads_of(auction, auction.owner[ad]):
        if exceeds(auction.base[other], auction.base[ad]) and exceeds(auction.slope[ad], auction.slope[other]):
            crossing = (auction.base[other] - auction.base[ad]) / (auction.slope[ad] - auction.slope[other])
            if exceeds(min(crossing, bid), threshold[other]):
                highest = max(highest, crossing)
    return highest


@kernel
def _best_below(auction: Auction, work: Work, advertiser: int, bid: float) -> int:
    """Of ads that score the same at this bid, the one whose score falls most slowly is ahead just below it."""
    best, best_score = NONE, 0.0
    for ad in ads_of(auction, advertiser):
        score = auction.slope[ad] * bid + auction.base[ad]
        if not exceeds(bid, work.amount[ad]) or exceeds(best_score, score):
            continue
        if best == NONE or exceeds(score, best_score) or exceeds(auction.slope[best], auction.slope[ad]):
            best, best_score = ad, score
    auction.steps += len(ads_of(auction, advertiser))
    return best
