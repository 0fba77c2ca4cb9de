"""How far an advertiser can lower its bid before a bang-per-buck pass may turn out differently.

A pass takes the ads by falling score (value ÷ space), one at each *step*, and leaves a *trace* with each one's verdict.
A lower bid moves the advertiser's ads later in that order, and leaves the rivals' as they are. Most such moves change
nothing: two ads that were both taken are both taken in either order. What matters is being overtaken by a rival's ad
that was refused, and that would have been taken had it come first.

Take a page of 300. A bids 4 for an ad with ctr 0.1 and space 200, which scores 0.002 and is taken. B's ad, as large
and worth 0.3, scores 0.0015 and is refused: its *shortfall* is 100. A's ad is in its way, and falls behind it at the
bid 0.0015 × 200 ÷ 0.1 = 3. That is A's next *breakpoint*.

A *growth* is a step at which the advertiser's room grew, to the space of that step's ad. trace.last_growth and
trace.growth_before chain these from the last to the first. A verdict up to REPLACES means that the ad was taken, and
one from NO_SPACE on that it was refused (verdicts.py). records.PASS explains the trace's other fields.

The caller runs the pass again just below the breakpoint. So a breakpoint at which nothing changes only costs time, but
one that is missed gives a wrong price. bpb_replacement.py has the further cases that replacing at the cap brings.
"""

import numpy as np

from richads.mechanisms.records import NONE, Auction, Pass, Work
from richads.mechanisms.rules import verdicts
from richads.util.compiling import kernel


@kernel
def breakpoint_keeping(auction: Auction, work: Work, trace: Pass, advertiser: int) -> tuple[float, float]:
    """For a pass that skips what it refuses: the highest bid at which a refused rival overtakes what was in its way.

    Also returns the size of the ad that is then lost. At any lower bid the rival still comes first, so the caller can
    leave this ad and all larger ones out of its further passes.
    """
    highest, lost_from, last = 0.0, np.inf, trace.last_growth[advertiser]
    if last == NONE:
        return highest, lost_from
    first, room = _first_growth(trace, last), trace.room[advertiser]
    can_give_up = room  # a rival that lacked more space than this is of no interest
    for step in range(first + 1, trace.step_count):
        is_rival, is_refused = auction.owner[trace.order[step]] != advertiser, trace.verdict[step] >= verdicts.NO_SPACE
        if not (is_rival & is_refused & (trace.shortfall[step] <= can_give_up)):
            continue
        blocker = growth_in_the_way(auction, trace, _last_growth_before(trace, advertiser, step), step)
        if blocker == NONE:
            continue
        wants_seat = trace.verdict[step] == verdicts.AT_CAP
        if wants_seat:  # it would fit, and what it lacks is the seat that the advertiser took with its first growth
            blocker = first
        bid, size = overtaken_at(auction, work, trace, blocker, step), auction.space[trace.order[blocker]]
        if bid > highest:
            highest, lost_from = bid, 0.0 if wants_seat else size
        # The rivals still to come score less. One of them gives a higher bid only if it overtakes a later growth.
        if blocker == last:
            break
        rounding = auction.capacity - auction.limit
        can_give_up = min(can_give_up, rounding + room - size)
    return highest, lost_from


@kernel
def breakpoint_stopping(auction: Auction, work: Work, trace: Pass, advertiser: int) -> float:
    """For a pass that ends at the first ad that does not fit, and gives that ad's advertiser the rest of the page."""
    highest, growth, end = 0.0, trace.last_growth[advertiser], trace.step_count - 1
    if trace.verdict[end] == verdicts.ENDS_PASS:
        if auction.owner[trace.order[end]] != advertiser:  # behind the ad that ended the pass, a growth may be cut off
            highest = overtaken_at(auction, work, trace, growth, end)
        else:  # the advertiser got the rest of the page, and the next rival would take some of it
            highest = _overtaken_by_next_rival_at(auction, work, trace, end)
    if growth != NONE and auction.cap < auction.advertiser_count:
        for step in range(trace.step_count):
            if trace.verdict[step] == verdicts.AT_CAP:  # the first newcomer that found no seat would take this one's
                return max(highest, overtaken_at(auction, work, trace, _first_growth(trace, growth), step))
    return highest


@kernel
def overtaken_at(auction: Auction, work: Work, trace: Pass, own_step: int, rival_step: int) -> float:
    """The bid at which the advertiser's ad scores as much as the rival's, or 0 if own_step is NONE."""
    if own_step == NONE:
        return 0.0
    own = trace.order[own_step]
    return work.score[trace.order[rival_step]] * auction.space[own] / auction.ctr[own]


@kernel
def growth_in_the_way(auction: Auction, trace: Pass, growth: int, step: int) -> int:
    """The growth that first left too little space for the ad refused at this step, given the last one before it.

    NONE if that ad would not fit even without the advertiser. If it lacked no space, it is the growth given.
    """
    if growth == NONE:
        return NONE
    harmless_room, earliest = auction.space[trace.order[growth]] - trace.shortfall[step], NONE
    if harmless_room >= 0:
        earliest, growth = growth, trace.growth_before[growth]
        while growth != NONE and auction.space[trace.order[growth]] > harmless_room:
            earliest, growth = growth, trace.growth_before[growth]
    return earliest


@kernel
def _overtaken_by_next_rival_at(auction: Auction, work: Work, trace: Pass, own_step: int) -> float:
    """The order goes on beyond the step at which the pass ended."""
    for step in range(own_step + 1, auction.ad_count):
        if auction.owner[trace.order[step]] != auction.owner[trace.order[own_step]]:
            return overtaken_at(auction, work, trace, own_step, step)
    return 0.0


@kernel
def _last_growth_before(trace: Pass, advertiser: int, step: int) -> int:
    growth: int = trace.last_growth[advertiser]
    while growth > step:
        growth = trace.growth_before[growth]
    return growth


@kernel
def _first_growth(trace: Pass, growth: int) -> int:
    while trace.growth_before[growth] != NONE:
        growth = trace.growth_before[growth]
    return growth
