"""An advertiser's next breakpoint when newcomers may replace holders at the cap. Read bpb_breakpoints.py first.

Once the cap is reached, a newcomer's ad faces the weakest holder: the one whose best fit is worth least. It takes that
holder's seat and room if it is worth more and fits. A lower bid then matters in two ways: the advertiser's ads come
later, and it is weaker in these contests. It may also lose its seat and win one again within a pass.

So this goes through the trace step by step, keeping track of the advertiser's seat, and asks of each step: at which bid
could it have gone otherwise? The breakpoint is the highest answer. The list of cases has no proof; tests in
tests/mechanisms/test_against_reference.py compare the prices with those from trying every bid at which two ads tie.

Take a cap of 1. B is seated, and its best fit is worth 0.2. Then A, who bids 4, replaces it with an ad of ctr 0.1, and
last C's ad, worth 0.3, is too weak. A's own step would change at the bid 0.2 ÷ 0.1 = 2, and C's at 0.3 ÷ 0.1 = 3.
"""

from typing import NamedTuple

import numpy as np

from richads.mechanisms.records import NONE, Auction, Pass, Work, exceeds, value
from richads.mechanisms.rules import verdicts
from richads.mechanisms.rules.bpb_breakpoints import growth_in_the_way, overtaken_at
from richads.util.compiling import kernel


class Seat(NamedTuple):
    """What the advertiser holds at some point of the pass."""

    growth: int  # its latest, or NONE if it has no seat
    replacement: int  # the step at which it took the seat from a holder, or NONE if the seat was free
    room: float
    value_per_bid: float  # of its best fit
    score_per_bid: float  # of the ad of its latest growth


NO_SEAT = Seat(NONE, NONE, -np.inf, 0.0, 0.0)  # with no room at all, so that no refused ad is a threat to it


@kernel
def breakpoint_replacing(auction: Auction, work: Work, trace: Pass, advertiser: int) -> float:
    highest, seat = 0.0, NO_SEAT
    # The advertiser's latest step, and its latest as a newcomer that did not simply enter. Of several ads, only the
    # latest is needed: it scores least, so a rival overtakes it first.
    last_step = last_contest = NONE
    for step in range(trace.step_count):
        ad, verdict = trace.order[step], trace.verdict[step]
        is_own, is_taken = auction.owner[ad] == advertiser, verdict <= verdicts.REPLACES
        if not (is_own | is_taken | _is_a_threat(auction, work, trace, seat, step, highest)):
            continue
        if is_own:
            last_step = step
            if seat.growth == NONE and verdict != verdicts.ENTERS:
                last_contest = step
            if verdict == verdicts.REPLACES:  # it must go on being worth more than the holder that it replaced
                highest = max(highest, trace.weakest_value[step] / auction.ctr[ad])
            if is_taken:
                seat = _seat_after(auction, work, trace, seat, step)
        elif verdict == verdicts.REPLACES:
            highest = max(highest, _replacement_changes_at(auction, work, trace, seat, last_step, step))
            if trace.weakest[step] == advertiser:
                seat = NO_SEAT
        elif is_taken:  # after this rival, the advertiser's contest would be with other holders or other rooms
            highest = max(highest, overtaken_at(auction, work, trace, last_contest, step))
        elif verdict != verdicts.COVERED:
            highest = max(highest, _refusal_changes_at(auction, work, trace, seat, step))
    return highest


@kernel
def _seat_after(auction: Auction, work: Work, trace: Pass, seat: Seat, growth: int) -> Seat:
    ad = trace.order[growth]
    replacement = growth if trace.verdict[growth] == verdicts.REPLACES else seat.replacement
    room = auction.space[ad]
    return Seat(growth, replacement, room, _best_ctr_after(auction, work, trace, growth), auction.ctr[ad] / room)


@kernel
def _is_a_threat(auction: Auction, work: Work, trace: Pass, seat: Seat, step: int, highest: float) -> bool:
    """Whether a refused ad could matter to the seat at a bid above the highest so far. Most cannot.

    It must pass the advertiser in score or in value. And the advertiser's room must be enough for it, unless the
    advertiser's own replacement changed the page that it met.
    """
    ad = trace.order[step]
    passes = (work.score[ad] > highest * seat.score_per_bid) | (value(auction, ad) > highest * seat.value_per_bid)
    return passes & ((trace.shortfall[step] <= seat.room) | (seat.replacement != NONE))


@kernel
def _replacement_changes_at(auction: Auction, work: Work, trace: Pass, seat: Seat, last_step: int, step: int) -> float:
    """For a rival that replaced a holder at this step, after the advertiser's `last_step`."""
    holds_on = seat.growth != NONE and trace.weakest[step] != auction.owner[trace.order[seat.growth]]
    frees_space = trace.free[step] + trace.shortfall[step] < 0  # the newcomer is smaller than the holder
    highest = 0.0
    # After this step, the advertiser's last ad would find more space or other holders. (If it holds on and space only
    # shrinks, its ads that were refused stay so, and those that were taken fit beside this one.)
    if frees_space or not holds_on:
        highest = overtaken_at(auction, work, trace, last_step, step)
    if holds_on:  # the advertiser could become the weakest, and be replaced instead
        highest = max(highest, _weaker_at(auction, work, trace, seat.growth, step, trace.weakest_value[step]))
    return highest


@kernel
def _refusal_changes_at(auction: Auction, work: Work, trace: Pass, seat: Seat, step: int) -> float:
    """For a rival's ad that was refused at this step, while the advertiser had a seat. It has three ways in."""
    highest, verdict = 0.0, trace.verdict[step]
    # It comes before the advertiser's replacement.
    if seat.replacement != NONE and _could_be_taken_before(auction, trace, step, seat.replacement):
        highest = overtaken_at(auction, work, trace, seat.replacement, step)
    # It lacked space, and comes before the growth that took that space.
    if verdict != verdicts.TOO_WEAK:
        blocker = growth_in_the_way(auction, trace, seat.growth, step)
        highest = max(highest, overtaken_at(auction, work, trace, blocker, step))
    # It is a newcomer's, and replaces the advertiser.
    newcomer = trace.order[step]
    if verdict != verdicts.NO_SPACE and auction.space[newcomer] <= trace.free[step] + seat.room:
        bar = value(auction, newcomer)
        if trace.weakest[step] != auction.owner[trace.order[seat.growth]]:  # who must first become the weakest
            bar = min(bar, trace.weakest_value[step])
        highest = max(highest, _weaker_at(auction, work, trace, seat.growth, step, bar))
    return highest


@kernel
def _could_be_taken_before(auction: Auction, trace: Pass, step: int, replacement: int) -> bool:
    """Before the replacement, the page had other free space, and the replaced holder was still there.

    So the ad could be taken if it lacked space, if it is that holder's own, or if it is worth more than that holder.
    """
    ad = trace.order[step]
    if trace.verdict[step] != verdicts.TOO_WEAK or auction.owner[ad] == trace.weakest[replacement]:
        return True
    return exceeds(value(auction, ad), trace.weakest_value[replacement])


@kernel
def _weaker_at(auction: Auction, work: Work, trace: Pass, growth: int, step: int, bar: float) -> float:
    """The highest bid at which the newcomer of this step finds the advertiser worth less than the bar, or not seated.

    As the bid falls, the newcomer overtakes one growth after another, and so meets an ever smaller room.
    """
    highest, overtaken = 0.0, np.inf  # the bid below which it comes before all later growths
    while growth != NONE:
        highest = max(highest, min(overtaken, bar / _best_ctr_after(auction, work, trace, growth)))
        overtaken, growth = overtaken_at(auction, work, trace, growth, step), trace.growth_before[growth]
    return max(highest, overtaken)


@kernel
def _best_ctr_after(auction: Auction, work: Work, trace: Pass, growth: int) -> float:
    return auction.ctr[work.best_within[trace.order[growth]]]
