"""The exact search for ordinary auctions: decide group by group, and keep only the pages that may reach a target.

The coarse tables tell what the undecided groups could add at most. With a target just below their bound, hardly any
page but the best one survives. If none does, the target is lowered. If very many do, as among identical ads, this
search declines and the sparse one takes over.
"""

import numpy as np
from numba import int64, uint64

from richads.compiled import kernel
from richads.mechanisms.knapsack.problem import better, options_of, show_state
from richads.mechanisms.knapsack.tables import build, leave_out, most_within, suits, tables_of
from richads.mechanisms.machinery.records import NONE, Auction, Work

DECLINED = -1.0
MOST_STATES = 4_000
WIDENING = 2


@kernel
def solve(auction: Auction, work: Work) -> bool:
    """Show a best allocation, or return False."""
    if not suits(auction, work):
        return False
    build(auction, work)
    best = _best_state(auction, work)
    if best != NONE:
        show_state(auction, work, best)
    return best != NONE


@kernel
def best_without(auction: Auction, work: Work, advertiser: int) -> float:
    """After `solve`. May be DECLINED."""
    leave_out(auction, work, int64(work.group_of[advertiser]))
    best = _best_state(auction, work)
    return DECLINED if best == NONE else work.states[best].weight


@kernel
def _best_state(auction: Auction, work: Work) -> int:
    bound, slack = _bound(auction, work), work.group_count * work.tick
    while True:
        start, stop = _pages_reaching(auction, work, bound - slack - 2 * work.noise)
        if stop > MOST_STATES:
            return NONE
        best, weight, clicks = NONE, -np.inf, 0.0
        for state in range(start, stop):
            page = work.states[state]
            if better(work, page.weight, page.clicks, weight, clicks):
                best, weight, clicks = state, page.weight, page.clicks
        if weight >= bound - slack:  # so its ties, too, were among the pages
            return best
        slack *= WIDENING


@kernel
def _bound(auction: Auction, work: Work) -> float:
    """The first group has no table, since only this one cell of it would be read."""
    later, slots = tables_of(work, 1), work.layer_count - 1
    bound = most_within(work, later, slots, auction.capacity)
    if work.absent != 0:
        for ad in options_of(work, work.advertiser_at[0]):
            rest = most_within(work, later, slots - work.capped, auction.capacity - auction.space[ad])
            bound = max(bound, work.weight[ad] + rest)
    return bound


@kernel
def _pages_reaching(auction: Auction, work: Work, target: float) -> tuple[int, int]:
    """Returns a range of states that holds every allocation with at least this weight."""
    states, capacity = work.states, auction.capacity
    empty = states[0]
    empty.space, empty.weight, empty.clicks, empty.ad, empty.slots = 0.0, 0.0, 0.0, NONE, work.layer_count - 1
    start, stop = 0, 1
    for group in range(work.group_count):
        if group == work.absent:
            continue
        options, later = options_of(work, work.advertiser_at[group]), tables_of(work, group + 1)
        end, all_full = stop, True
        for state in range(start, stop):
            page = states[uint64(state)]
            space, weight, clicks, slots = page.space, page.weight, page.clicks, page.slots
            # Each page is written, and kept only if it may reach the target: no branch to mispredict.
            states[uint64(end)] = page
            end += weight + most_within(work, later, slots, capacity - space) >= target
            if slots < work.capped or space + work.smallest > capacity:
                continue
            slots, all_full = slots - work.capped, False
            for ad in options:
                new, used, total = states[uint64(end)], space + auction.space[ad], weight + work.weight[ad]
                reach = total + most_within(work, later, slots, max(capacity - used, 0.0))
                new.space, new.weight, new.clicks = used, total, clicks + auction.ctr[ad]
                new.parent, new.ad, new.slots = state, ad, slots
                end += (used <= capacity) & (reach >= target)
            if end > MOST_STATES:
                return end, end
        start, stop = stop, end
        if all_full:
            break
    return start, stop
