"""The paper's GreedyByValue: by falling value, show each ad that fits if its advertiser has none yet."""

from richads.compiled import kernel
from richads.mechanisms.machinery.auction import ads_of, exceeds, value
from richads.mechanisms.machinery.ordering import sort_falling
from richads.mechanisms.machinery.payments import add_stretch, clicks_of
from richads.mechanisms.machinery.records import NONE, Auction, Work
from richads.mechanisms.rules import verdicts


@kernel
def allocate(auction: Auction, work: Work) -> None:
    for ad in range(auction.ad_count):
        work.score[ad] = value(auction, ad)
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
            auction.shown[auction.owner[ad]] = ad
            free -= auction.space[ad]
            shown += 1


@kernel
def follow_clicks(auction: Auction, work: Work, advertiser: int) -> None:
    """At any bid the advertiser gets its best ad among those whose threshold the bid beats."""
    threshold = work.amount
    _find_thresholds(auction, work, advertiser)
    ad, bid = auction.shown[advertiser], auction.bid[advertiser]
    while True:
        bid = 0.0 if ad == NONE else min(bid, threshold[ad])
        if not add_stretch(auction, work.curve, clicks_of(auction, ad), bid):
            return
        ad = NONE
        for other in ads_of(auction, advertiser):
            if exceeds(bid, threshold[other]) and auction.ctr[other] > clicks_of(auction, ad):
                ad = other


@kernel
def _find_thresholds(auction: Auction, work: Work, advertiser: int) -> None:
    """Until the advertiser is shown, the pass is the one without it. An ad must outrank the rival that shuts it out."""
    threshold, is_shown = work.amount, work.picked
    for other in range(auction.advertiser_count):
        is_shown[other] = other == advertiser
    ads = ads_of(auction, advertiser)
    for ad in ads:
        threshold[ad] = 0.0
    free, shown, largest = auction.capacity, 0, ads.stop - 1
    for step in range(auction.ad_count):
        rival = work.main.order[step]
        if is_shown[auction.owner[rival]] | (auction.space[rival] > free):
            continue
        is_shown[auction.owner[rival]] = True
        free -= auction.space[rival]
        shown += 1
        while auction.space[largest] > free or shown == auction.cap:
            threshold[largest] = work.score[rival] / auction.ctr[largest]
            if largest == ads.start:
                return
            largest -= 1
