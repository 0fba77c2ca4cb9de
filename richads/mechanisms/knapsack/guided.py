"""The exact search for ordinary auctions: decide group by group, and keep only the pages that may reach a target.

Coarse tables, made by dynamic programming on 16-bit numbers, bound what is undecided. The table of group g holds, for
each amount of space, the most that the groups from g on could add. Spaces are rounded down to cells and weights up to
ticks, so no allocation beats a table, and the best one comes very close.

With a target just below their bound, hardly any page but the best one survives. If none does, the target is lowered.
If very many do, as among identical ads, this search declines and the sparse one takes over.
"""

import numpy as np
from numba import int64, uint16, uint64

from richads.mechanisms.knapsack.problem import States, begin_pages, better, keep_page, options_of, order_groups
from richads.mechanisms.records import CELLS, NONE, Array, Auction, Work
from richads.util.compiling import inlined_kernel, kernel

DECLINED = -1.0
MOST_STATES = 4_000
WIDENING = 2

SMALLEST_UNIT = 1e-300  # keeps the divisions finite
# A cell holds NOTHING + ticks. Before each table lies a margin of zeros, which so stand for "does not fit".
NOTHING, MOST_TICKS = 2**15, 2**15 - 1
STRIDE = 2 * CELLS
FEW_TABLES = 512  # the tables that are remade without a group lie this far behind the first ones


@kernel
def solve(auction: Auction, work: Work) -> float:
    """Keep a best page and return its weight, or DECLINED."""
    if table_count(auction, work) > FEW_TABLES:
        return DECLINED
    build_tables(auction, work)
    best = _best_state(auction, work)
    if best == NONE:
        return DECLINED
    keep_page(auction, work, best)
    return work.states[best].weight


@kernel
def best_without(auction: Auction, work: Work, advertiser: int) -> float:
    """After `solve`. May be DECLINED."""
    _leave_out(work, int64(work.problem.group_of[advertiser]))
    best = _best_state(auction, work)
    return DECLINED if best == NONE else work.states[best].weight


@kernel
def _best_state(auction: Auction, work: Work) -> int:
    bound = highest_weight(auction, work)
    slack = work.problem.group_count * work.tables.tick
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
    later, slots = _tables_of(work, 1), work.problem.layer_count - 1
    bound = _most_within(work, later, slots, auction.capacity)
    if work.problem.absent != 0:
        for ad in options_of(work, work.problem.advertiser_at[0]):
            rest = _most_within(work, later, slots - work.problem.capped, auction.capacity - auction.space[ad])
            bound = max(bound, work.problem.weight[ad] + rest)
    return bound


@kernel
def _pages_reaching(auction: Auction, work: Work, target: float) -> States:
    """Returns a range of states that holds every allocation with at least this weight."""
    start, stop = begin_pages(work)
    for group in range(work.problem.group_count):
        if group != work.problem.absent:
            start, stop, all_full = decide_group(auction, work, group, start, stop, target, MOST_STATES)
            if all_full or stop > MOST_STATES:
                break
    return start, stop


@inlined_kernel
def decide_group(
    auction: Auction, work: Work, group: int, start: int, stop: int, target: float, most: int
) -> tuple[int, int, bool]:
    """Extend a range of pages by each choice of the group's, and keep those that may still reach the target.

    Returns the new range, cut short if it ends beyond `most`, and whether no page had room for another ad.
    """
    states, problem, capacity = work.states, work.problem, auction.capacity
    options, later = options_of(work, problem.advertiser_at[group]), _tables_of(work, group + 1)
    end, all_full = stop, True
    for state in range(start, stop):
        page = states[uint64(state)]
        space, weight, clicks, slots = page.space, page.weight, page.clicks, page.slots
        # Each page is written, and kept only if it may reach the target: no branch to mispredict.
        states[uint64(end)] = page
        end += weight + _most_within(work, later, slots, capacity - space) >= target
        if slots < problem.capped or space + problem.smallest > capacity:
            continue
        slots, all_full = slots - problem.capped, False
        for ad in options:
            new, used, total = states[uint64(end)], space + auction.space[ad], weight + problem.weight[ad]
            reach = total + _most_within(work, later, slots, max(capacity - used, 0.0))
            new.space, new.weight, new.clicks = used, total, clicks + auction.ctr[ad]
            new.parent, new.ad, new.slots = state, ad, slots
            end += (used <= capacity) & (reach >= target)
        if end > most:
            break
    return stop, end, all_full


@kernel
def table_count(auction: Auction, work: Work) -> int:
    return (auction.advertiser_count + 1) * work.problem.layer_count


@kernel
def build_tables(auction: Auction, work: Work) -> None:
    _choose_units(auction, work)
    _put_likely_winners_first(auction, work)
    work.problem.absent = work.problem.group_count = auction.advertiser_count
    for layer in range(work.problem.layer_count):
        _clear(work, _tables_of(work, work.problem.group_count) + STRIDE * layer)
    for group in range(work.problem.group_count - 1, 0, -1):
        _add_group(work, group)


@kernel
def _leave_out(work: Work, absent: int) -> None:
    """The tables of the groups after the absent one still hold, so all leave-one-out optima share them."""
    work.problem.absent = absent
    for group in range(absent - 1, 0, -1):
        _add_group(work, group)


@kernel
def _tables_of(work: Work, group: int) -> int:
    """Where its layers start. They lie after those that they are made from, which lets the compiler use vectors."""
    group = min(group + (group == work.problem.absent), work.problem.group_count)
    remade = group < work.problem.absent < work.problem.group_count
    return CELLS + STRIDE * (remade * FEW_TABLES + (work.problem.group_count - group) * work.problem.layer_count)


@kernel
def _most_within(work: Work, tables: int, layer: int, free: float) -> float:
    """For free ≥ 0."""
    cell = work.tables.cells[uint64(tables + STRIDE * layer + int(free * work.tables.cells_per_space))]
    return (int64(cell) - NOTHING) * work.tables.tick


@kernel
def _choose_units(auction: Auction, work: Work) -> None:
    tables, weight = work.tables, work.problem.weight
    per_space = (CELLS - 0.5) / max(auction.capacity, SMALLEST_UNIT)
    tables.cells_per_space = np.floor(per_space) if per_space >= 1 else per_space  # whole spaces then lose nothing
    total = heaviest = 0.0
    for advertiser in range(auction.advertiser_count):
        most = max(weight[options_of(work, advertiser)[-1]], 0.0)
        total, heaviest = total + most, max(heaviest, most)
    narrowest = int(work.problem.smallest * tables.cells_per_space)
    ads = min(auction.advertiser_count, CELLS // narrowest if narrowest else auction.advertiser_count)
    ads = min(ads, auction.cap) if work.problem.capped else ads  # the most that any cell adds up
    tables.tick = max(min(total, ads * heaviest) / (MOST_TICKS - 2 * ads), SMALLEST_UNIT)
    ticks_per_weight = 1 / tables.tick
    for ad in range(auction.ad_count):
        tables.ticks[ad] = int(max(weight[ad], 0.0) * ticks_per_weight) + 1
        tables.width[ad] = int(auction.space[ad] * tables.cells_per_space)


@kernel
def _put_likely_winners_first(auction: Auction, work: Work) -> None:
    """Only the tables before a winner's have to be made again without it."""
    for advertiser in range(auction.advertiser_count):
        smallest = auction.first_ad[advertiser]
        work.score[advertiser] = max(work.problem.weight[smallest], 0.0) / auction.space[smallest]
    order_groups(auction, work)


@kernel
def _add_group(work: Work, group: int) -> None:
    options, cells = options_of(work, work.problem.advertiser_at[group]), work.tables.cells
    own, later = _tables_of(work, group), _tables_of(work, group + 1)
    fewest_slots = max(work.problem.layer_count - 1 - group, 0)  # each earlier group takes one at most
    for layer in range(fewest_slots, work.problem.layer_count):
        table = own + STRIDE * layer
        skipping = later + STRIDE * layer
        taking = later + STRIDE * (layer - work.problem.capped)
        if layer < work.problem.capped:
            _clear(work, table)
            continue
        _offer(cells, table, skipping, taking - work.tables.width[options[0]], work.tables.ticks[options[0]])
        for ad in options[1:]:
            _offer(cells, table, table, taking - work.tables.width[ad], work.tables.ticks[ad])


@kernel
def _clear(work: Work, table: int) -> None:
    for cell in range(CELLS):
        work.tables.cells[uint64(table + cell)] = NOTHING


@inlined_kernel
def _offer(cells: Array, table: int, without: int, shifted: int, ticks: int) -> None:
    for cell in range(CELLS):
        cells[uint64(table + cell)] = max(cells[uint64(without + cell)], uint16(cells[uint64(shifted + cell)] + ticks))
