"""The exact search for ordinary auctions: decide group by group, and keep only the pages that may reach a target.

The coarse tables tell what the undecided groups could add at most. With a target just below their bound, hardly any
page but the best one survives. If none does, the target is lowered. If very many do, as among identical ads, this
search declines and the sparse one takes over.
"""

import numpy as np
from numba import int64, uint64

from richads.mechanisms.knapsack.problem import better, keep_page, options_of
from richads.mechanisms.knapsack.tables import FEW_TABLES, build, leave_out, most_within, table_count, tables_of
from richads.mechanisms.machinery.records import NONE, Auction, Work
from richads.util.compiling import inlined_kernel, kernel

DECLINED = -1.0
MOST_STATES = 4_000
WIDENING = 2


@kernel
def solve(auction: Auction, work: Work) -> float:
    """Keep a best page and return its weight, or DECLINED."""
    if table_count(auction, work) > FEW_TABLES:
        return DECLINED
    build(auction, work)
    best = _best_state(auction, work)
    if best == NONE:
        return DECLINED
    keep_page(auction, work, best)
    return work.states[best].weight


@kernel
def best_without(auction: Auction, work: Work, advertiser: int) -> float:
    """After `solve`. May be DECLINED."""
    leave_out(auction, work, int64(work.problem.group_of[advertiser]))
    best = _best_state(auction, work)
    return DECLINED if best == NONE else work.states[best].weight


@kernel
def _best_state(auction: Auction, work: Work) -> int:
    bound, slack = highest_weight(auction, work), work.problem.group_count * work.tables.tick
    while True:
        start, stop = _pages_reaching(auction, work, bound - slack - 2 * work.problem.noise)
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
def highest_weight(auction: Auction, work: Work) -> float:
    """A bound on any page. The first group has no table, since only this one cell of it would be read."""
    later, slots = tables_of(work, 1), work.problem.layer_count - 1
    bound = most_within(work, later, slots, auction.capacity)
    if work.problem.absent != 0:
        for ad in options_of(work, work.problem.advertiser_at[0]):
            rest = most_within(work, later, slots - work.problem.capped, auction.capacity - auction.space[ad])
            bound = max(bound, work.problem.weight[ad] + rest)
    return bound


@kernel
def _pages_reaching(auction: Auction, work: Work, target: float) -> tuple[int, int]:
    """Returns a range of states that holds every allocation with at least this weight."""
    start, stop = begin_pages(work)
    for group in range(work.problem.group_count):
        if group != work.problem.absent:
            start, stop, all_full = decide_group(auction, work, group, start, stop, target, MOST_STATES)
            if all_full or stop > MOST_STATES:
                break
    return start, stop


@kernel
def begin_pages(work: Work) -> tuple[int, int]:
    """A range of states with only the empty page."""
    empty = work.states[0]
    empty.space, empty.weight, empty.clicks = 0.0, 0.0, 0.0
    empty.ad, empty.slots = NONE, work.problem.layer_count - 1
    return 0, 1


@inlined_kernel
def decide_group(
    auction: Auction, work: Work, group: int, start: int, stop: int, target: float, most: int
) -> tuple[int, int, bool]:
    """Extend a range of pages by each choice of the group's, and keep those that may still reach the target.

    Returns the new range, cut short if it ends beyond `most`, and whether no page had room for another ad.
    """
    states, problem, capacity = work.states, work.problem, auction.capacity
    options, later = options_of(work, problem.advertiser_at[group]), tables_of(work, group + 1)
    end, all_full = stop, True
    for state in range(start, stop):
        page = states[uint64(state)]
        space, weight, clicks, slots = page.space, page.weight, page.clicks, page.slots
        # Each page is written, and kept only if it may reach the target: no branch to mispredict.
        states[uint64(end)] = page
        end += weight + most_within(work, later, slots, capacity - space) >= target
        if slots < problem.capped or space + problem.smallest > capacity:
            continue
        slots, all_full = slots - problem.capped, False
        for ad in options:
            new, used, total = states[uint64(end)], space + auction.space[ad], weight + problem.weight[ad]
            reach = total + most_within(work, later, slots, max(capacity - used, 0.0))
            new.space, new.weight, new.clicks = used, total, clicks + auction.ctr[ad]
            new.parent, new.ad, new.slots = state, ad, slots
            end += (used <= capacity) & (reach >= target)
        if end > most:
            break
    return stop, end, all_full
