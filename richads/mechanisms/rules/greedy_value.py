"""The paper's GreedyByValue: by falling value, show each ad that fits if its advertiser has none yet."""

from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.payments import add_descent, add_stretch, ctr_of, places_matter
from richads.mechanisms.records import NONE, Auction, Work, ads_of, exceeds, show, value
from richads.mechanisms.rules import verdicts
from richads.util.compiling import kernel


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
            show(auction, ad, shown)
            free -= auction.space[ad]
            shown += 1


@kernel
def follow_clicks(auction: Auction, work: Work, advertiser: int) -> None:
    """At any bid the advertiser gets its best ad among those whose threshold the bid beats."""
    threshold, passed_at = work.amount, work.passed_at
    rivals = _find_thresholds(auction, work, advertiser)
    ad, bid, place = auction.shown[advertiser], auction.bid[advertiser], int(auction.place[advertiser])
    below = max(rivals - place, 0) if places_matter(auction, work.curve) else 0
    while ad != NONE:
        for index in range(below):
            passed_at[index] = min(bid, work.score[work.probe.seats[place + index]] / auction.ctr[ad])
        bid = min(bid, threshold[ad])
        if not add_descent(auction, work.curve, auction.ctr[ad], place, passed_at[:below], bid):
            return
        ad = NONE
        for other in ads_of(auction, advertiser):
            if exceeds(bid, threshold[other]) and auction.ctr[other] > ctr_of(auction, ad):
                ad = other
    add_stretch(auction, work.curve, 0.0, 0, 0.0)


@kernel
def _find_thresholds(auction: Auction, work: Work, advertiser: int) -> int:
    """Until the advertiser is shown, the pass is the one without it. An ad must outrank the rival that shuts it out.

    Leaves the rivals taken in that pass in work.probe.seats, and returns their number.
    """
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
        work.probe.seats[shown] = rival
        shown += 1
        while auction.space[largest] > free or shown == auction.cap:
            threshold[largest] = work.score[rival] / auction.ctr[largest]
            if largest == ads.start:
                return shown
            largest -= 1
    return shown
