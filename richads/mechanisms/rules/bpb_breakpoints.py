"""From the trace of a bang-per-buck pass, the highest lower bid at which an advertiser's outcome could change.

Each function may name a bid at which nothing changes, but never skips one at which something does. A "growth" is a
step at which the advertiser's room grew.
"""

import numpy as np

from richads.mechanisms.records import NONE, Auction, Pass, Work, exceeds, value
from richads.mechanisms.rules import verdicts
from richads.util.compiling import kernel


@kernel
def breakpoint_keeping(auction: Auction, work: Work, trace: Pass, advertiser: int) -> tuple[float, float]:
    """A rival that was refused for the advertiser's sake gets in first. Also returns the room that is then lost."""
    floor, lost, last = 0.0, np.inf, trace.last_growth[advertiser]
    if last == NONE:
        return floor, lost
    first, at_stake = _first_growth(trace, last), trace.room[advertiser]
    for step in range(first + 1, trace.step_count):
        is_rival = auction.owner[trace.order[step]] != advertiser
        if not (is_rival & (trace.verdict[step] >= verdicts.NO_SPACE) & (trace.shortfall[step] <= at_stake)):
            continue
        growth = _in_the_way(auction, trace, _growth_before(trace, advertiser, step), step)
        if growth == NONE:
            continue
        at_cap = trace.verdict[step] == verdicts.AT_CAP
        growth = first if at_cap else growth
        size = auction.space[trace.order[growth]]
        bid = _crossing(auction, work, trace, growth, step)
        if bid > floor:
            floor, lost = bid, 0.0 if at_cap else size
        if growth == last:
            break
        at_stake = min(at_stake, auction.capacity - auction.limit + trace.room[advertiser] - size)  # later growths only
    return floor, lost


@kernel
def breakpoint_stopping(auction: Auction, work: Work, trace: Pass, advertiser: int) -> float:
    """The advertiser falls behind the ad that ended the pass, or behind a newcomer that the cap kept out."""
    floor, growth, last = 0.0, trace.last_growth[advertiser], trace.step_count - 1
    if trace.verdict[last] == verdicts.ENDS_PASS:
        if auction.owner[trace.order[last]] != advertiser:
            floor = _crossing(auction, work, trace, growth, last)
        else:  # each rival that it falls behind may take from the space that was left to it
            for step in range(last + 1, auction.ad_count):
                if auction.owner[trace.order[step]] != advertiser:
                    floor = _crossing(auction, work, trace, last, step)
                    break
    if growth != NONE and auction.cap < auction.advertiser_count:
        for step in range(trace.step_count):
            if trace.verdict[step] == verdicts.AT_CAP:
                return max(floor, _crossing(auction, work, trace, _first_growth(trace, growth), step))
    return floor


@kernel
def breakpoint_replacing(auction: Auction, work: Work, trace: Pass, advertiser: int) -> float:
    """With replacement at the cap, values count as well as the order."""
    floor, growth, room, clicks, clicks_per_space = 0.0, NONE, -np.inf, 0.0, 0.0  # of its latest growth
    latest = NONE  # the advertiser's latest step
    as_newcomer = NONE  # its latest step as a newcomer that was refused or replaced a holder
    replacing = NONE  # the step at which it got its present seat, if by replacing a holder
    for step in range(trace.step_count):
        ad, verdict = trace.order[step], trace.verdict[step]
        # A refused rival matters only if it overtakes the advertiser above the floor, and could then be taken.
        overtakes = (work.score[ad] > floor * clicks_per_space) | (value(auction, ad) > floor * clicks)
        could_fit = (trace.shortfall[step] <= room) | (replacing != NONE)
        if not ((auction.owner[ad] == advertiser) | (verdict <= verdicts.REPLACES) | (overtakes & could_fit)):
            continue
        if auction.owner[ad] == advertiser:
            latest = step
            if verdict == verdicts.REPLACES:
                floor, replacing = max(floor, trace.weakest_value[step] / auction.ctr[ad]), step
            if growth == NONE and verdict != verdicts.ENTERS:
                as_newcomer = step
            if verdict <= verdicts.REPLACES:
                growth, room, clicks = step, auction.space[ad], _clicks_after(auction, work, trace, step)
                clicks_per_space = auction.ctr[ad] / room
        elif verdict <= verdicts.GROWS:
            floor = max(floor, _crossing(auction, work, trace, as_newcomer, step))
        elif verdict == verdicts.REPLACES:
            evicted = trace.weakest[step] == advertiser
            frees_space = trace.free[step] + trace.shortfall[step] < 0  # where an ad that was refused may then fit
            if evicted or frees_space or growth == NONE:
                floor = max(floor, _crossing(auction, work, trace, latest, step))
            if evicted:
                growth, replacing, room = NONE, NONE, -np.inf
            elif growth != NONE:
                floor = max(floor, _falls_under(auction, work, trace, growth, step, trace.weakest_value[step]))
        elif verdict != verdicts.COVERED:
            if replacing != NONE and _could_act_before(auction, trace, step, replacing):
                floor = max(floor, _crossing(auction, work, trace, replacing, step))
            if verdict != verdicts.TOO_WEAK:
                floor = max(floor, _crossing(auction, work, trace, _in_the_way(auction, trace, growth, step), step))
            if verdict != verdicts.NO_SPACE:
                floor = max(floor, _loses_seat_at(auction, work, trace, growth, step))
    return floor


@kernel
def _could_act_before(auction: Auction, trace: Pass, step: int, replacement: int) -> bool:
    """Whether the ad refused at this step might be taken if it came before the replacement."""
    ad = trace.order[step]
    if trace.verdict[step] != verdicts.TOO_WEAK or auction.owner[ad] == trace.weakest[replacement]:
        return True
    return exceeds(value(auction, ad), trace.weakest_value[replacement])


@kernel
def _loses_seat_at(auction: Auction, work: Work, trace: Pass, growth: int, step: int) -> float:
    """The highest bid at which the newcomer that was refused at this step could take the advertiser's seat."""
    newcomer = trace.order[step]
    if auction.space[newcomer] > trace.free[step] + auction.space[trace.order[growth]]:
        return 0.0
    bar = value(auction, newcomer)
    if trace.weakest[step] != auction.owner[trace.order[growth]]:
        bar = min(bar, trace.weakest_value[step])
    return _falls_under(auction, work, trace, growth, step, bar)


@kernel
def _falls_under(auction: Auction, work: Work, trace: Pass, growth: int, step: int, bar: float) -> float:
    """The highest bid at which the newcomer of this step finds the advertiser worth less than the bar, or unseated."""
    floor, meets_below = 0.0, np.inf
    while growth != NONE:  # the newcomer meets the advertiser with this room
        floor = max(floor, min(meets_below, bar / _clicks_after(auction, work, trace, growth)))
        meets_below, growth = _crossing(auction, work, trace, growth, step), trace.growth_before[growth]
    return max(floor, meets_below)  # or it arrives first


@kernel
def _crossing(auction: Auction, work: Work, trace: Pass, own_step: int, rival_step: int) -> float:
    """The bid at which the advertiser's ad falls behind the rival's."""
    if own_step == NONE:
        return 0.0
    own = trace.order[own_step]
    return work.score[trace.order[rival_step]] * auction.space[own] / auction.ctr[own]


@kernel
def _in_the_way(auction: Auction, trace: Pass, growth: int, step: int) -> int:
    """The earliest growth, up to the one given, without which the ad refused at this step would have fitted."""
    if growth == NONE:
        return NONE
    room_to_spare, earliest = auction.space[trace.order[growth]] - trace.shortfall[step], NONE
    if room_to_spare >= 0:
        earliest, growth = growth, trace.growth_before[growth]
        while growth != NONE and auction.space[trace.order[growth]] > room_to_spare:
            earliest, growth = growth, trace.growth_before[growth]
    return earliest


@kernel
def _growth_before(trace: Pass, advertiser: int, step: int) -> int:
    growth: int = trace.last_growth[advertiser]
    while growth > step:
        growth = trace.growth_before[growth]
    return growth


@kernel
def _first_growth(trace: Pass, growth: int) -> int:
    while trace.growth_before[growth] != NONE:
        growth = trace.growth_before[growth]
    return growth


@kernel
def _clicks_after(auction: Auction, work: Work, trace: Pass, growth: int) -> float:
    return auction.ctr[work.best_within[trace.order[growth]]]
