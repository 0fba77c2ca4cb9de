"""A classic ranked auction with extensions: seat plain ads by bid × ctr^power, then upgrade from the top down."""

from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.payments import JUST_BELOW, add_stretch
from richads.mechanisms.records import (
    NONE,
    Auction,
    Work,
    best_fit,
    exceeds,
    highest_reserve,
    over_budget,
    show,
    takes_part,
)
from richads.mechanisms.rules import verdicts
from richads.util.compiling import kernel


@kernel
def allocate(auction: Auction, work: Work) -> None:
    _run_pass(auction, work)
    for place in range(work.main.seat_count):
        show(auction, work.main.best_fit[auction.owner[work.main.seats[place]]], place)


@kernel
def _run_pass(auction: Auction, work: Work) -> None:
    """Leaves each advertiser's plain ad in work.picked, and the spare space before each upgrade in work.amount."""
    plain, ranking, trace = work.picked, work.probe.order, work.main
    for advertiser in range(auction.advertiser_count):
        smallest = auction.first_ad[advertiser]
        while not takes_part(auction, smallest):
            smallest += 1
        plain[advertiser] = best_fit(auction, advertiser, auction.space[smallest])
        work.score[advertiser] = auction.bid[advertiser] * auction.ctr[plain[advertiser]] ** auction.power
    sort_falling(work, auction.advertiser_count, ranking)
    auction.steps += auction.ad_count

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
        upgrade = trace.best_fit[auction.owner[ad]] = _upgrade(auction, ad, free)
        free -= auction.space[upgrade] - auction.space[ad]


@kernel
def follow_clicks(auction: Auction, work: Work, advertiser: int) -> None:
    """Below each of its floors the advertiser may have another plain ad, so the pass runs again there."""
    true_bid, reserve, passes = auction.bid[advertiser], highest_reserve(auction, advertiser), 0
    while _follow_down_to(auction, work, advertiser, reserve) and not over_budget(auction):
        auction.bid[advertiser] = reserve * JUST_BELOW
        reserve = highest_reserve(auction, advertiser)
        if reserve == NONE:
            add_stretch(auction, work.curve, NONE, 0, 0.0)
            break
        _run_pass(auction, work)
        passes += 1
    auction.bid[advertiser] = true_bid
    if passes:  # for the next winner
        _run_pass(auction, work)


@kernel
def _follow_down_to(auction: Auction, work: Work, advertiser: int, reserve: float) -> bool:
    """Each seated rival that passes the advertiser takes its place, and upgrades first. Returns whether to go on."""
    trace, own, bid, place = work.main, work.picked[advertiser], auction.bid[advertiser], 0
    while place < trace.seat_count and trace.seats[place] != own:
        place += 1
    if place == trace.seat_count:
        return add_stretch(auction, work.curve, NONE, 0, reserve)
    bid_per_score, spare = bid / work.score[advertiser], work.amount[place]
    floor = min(bid, max(_score_to_beat(auction, work, own) * bid_per_score, reserve))
    while True:
        rival = trace.seats[place + 1] if place + 1 < trace.seat_count else own
        passed_at = 0.0 if rival == own else min(bid, work.score[auction.owner[rival]] * bid_per_score)
        if not add_stretch(auction, work.curve, _upgrade(auction, own, spare), place, max(passed_at, floor)):
            return False
        if not exceeds(passed_at, floor):
            return add_stretch(auction, work.curve, NONE, 0, reserve)
        spare -= auction.space[_upgrade(auction, rival, spare)] - auction.space[rival]
        place += 1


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
def _upgrade(auction: Auction, plain: int, spare: float) -> int:
    return best_fit(auction, auction.owner[plain], auction.space[plain] + spare)
