"""A classic ranked auction with extensions: seat plain ads by bid × ctr^power, then upgrade from the top down."""

from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.payments import add_stretch
from richads.mechanisms.records import NONE, Auction, Work, ads_of, exceeds, show
from richads.mechanisms.rules import verdicts
from richads.util.compiling import kernel


@kernel
def allocate(auction: Auction, work: Work) -> None:
    plain, ranking, trace = work.picked, work.probe.order, work.main
    for advertiser in range(auction.advertiser_count):
        first = auction.first_ad[advertiser]
        plain[advertiser] = _best_within(auction, first, auction.space[first])
        work.score[advertiser] = auction.bid[advertiser] * auction.ctr[plain[advertiser]] ** auction.power
    sort_falling(work, auction.advertiser_count, ranking)

    free, seated, trace.step_count = auction.capacity, 0, auction.advertiser_count
    for step in range(auction.advertiser_count):
        ad = trace.order[step] = plain[ranking[step]]
        trace.free[step] = free
        if seated == auction.cap or auction.space[ad] > free:
            trace.verdict[step] = verdicts.AT_CAP if seated == auction.cap else verdicts.NO_SPACE
        else:
            trace.verdict[step], trace.seats[seated] = verdicts.ENTERS, ad
            free, seated = free - auction.space[ad], seated + 1
    trace.seat_count, spare = seated, work.amount

    for place in range(seated):
        ad, spare[place] = trace.seats[place], free
        upgrade = _best_within(auction, ad, auction.space[ad] + free)
        show(auction, upgrade, place)
        free -= auction.space[upgrade] - auction.space[ad]


@kernel
def follow_clicks(auction: Auction, work: Work, advertiser: int) -> None:
    """Each seated rival that passes the advertiser takes its place, and upgrades before it does."""
    if auction.shown[advertiser] != NONE:
        trace, own, bid = work.main, work.picked[advertiser], auction.bid[advertiser]
        place = int(auction.place[advertiser])
        bid_per_score = bid / work.score[advertiser]
        spare = work.amount[place]
        floor = min(bid, _score_to_beat(auction, work, own) * bid_per_score)
        while True:
            rival = trace.seats[place + 1] if place + 1 < trace.seat_count else own
            passed_at = 0.0 if rival == own else min(bid, work.score[auction.owner[rival]] * bid_per_score)
            ctr = auction.ctr[_best_within(auction, own, auction.space[own] + spare)]
            if not add_stretch(auction, work.curve, ctr, place, max(passed_at, floor)):
                return
            if not exceeds(passed_at, floor):
                break
            spare -= auction.space[_best_within(auction, rival, auction.space[rival] + spare)] - auction.space[rival]
            place += 1
    add_stretch(auction, work.curve, 0.0, 0, 0.0)


@kernel
def _score_to_beat(auction: Auction, work: Work, own: int) -> float:
    """That of the first rival to be refused for this ad's sake: ahead of it, the rival would shut it out."""
    trace, is_seated = work.main, False
    for step in range(trace.step_count):
        ad = trace.order[step]
        would_fit = auction.space[ad] <= trace.free[step] + auction.space[own]
        if is_seated and trace.verdict[step] != verdicts.ENTERS and would_fit:
            return work.score[auction.owner[ad]]
        is_seated |= ad == own
    return 0.0


@kernel
def _best_within(auction: Auction, smallest: int, room: float) -> int:
    """The most valuable ad that fits among those of this ad's owner; among equals, the smaller."""
    best = int(smallest)
    for ad in ads_of(auction, auction.owner[smallest]):
        if not exceeds(auction.space[ad], room) and exceeds(auction.ctr[ad], auction.ctr[best]):
            best = ad
    return best
