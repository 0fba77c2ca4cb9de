"""Coarse tables that bound the knapsack from above, by dynamic programming on 16-bit numbers.

The table of group g holds, for each amount of space, the most that the groups from g on could add. Spaces are rounded
down to cells and weights up to ticks, so no allocation beats a table, and the best one comes very close.
"""

import numpy as np
from numba import int64, uint16, uint64

from richads.compiled import inlined_kernel, kernel
from richads.mechanisms.knapsack.problem import options_of
from richads.mechanisms.machinery.ordering import sort_falling
from richads.mechanisms.machinery.records import CELLS, MAX_TABLES, Array, Auction, Work

SMALLEST_UNIT = 1e-300  # keeps the divisions finite
# A cell holds NOTHING + ticks. Before each table lies a margin of zeros, which so stand for "does not fit".
NOTHING, MOST_TICKS = 2**15, 2**15 - 1
STRIDE = 2 * CELLS


@kernel
def suits(auction: Auction, work: Work) -> bool:
    return (auction.advertiser_count + 1) * work.layer_count <= MAX_TABLES


@kernel
def build(auction: Auction, work: Work) -> None:
    _choose_units(auction, work)
    _put_likely_winners_first(auction, work)
    work.absent = work.group_count = auction.advertiser_count
    for layer in range(work.layer_count):
        _clear(work, tables_of(work, work.group_count) + STRIDE * layer)
    for group in range(work.group_count - 1, 0, -1):
        _add_group(auction, work, group)


@kernel
def leave_out(auction: Auction, work: Work, absent: int) -> None:
    """The tables of the groups after the absent one still hold, so all leave-one-out optima share them."""
    work.absent = absent
    for group in range(absent - 1, 0, -1):
        _add_group(auction, work, group)


@kernel
def tables_of(work: Work, group: int) -> int:
    """Where its layers start. They lie after those that they are made from, which lets the compiler use vectors."""
    group = min(group + (group == work.absent), work.group_count)
    remade = group < work.absent < work.group_count
    return CELLS + STRIDE * (remade * MAX_TABLES + (work.group_count - group) * work.layer_count)


@kernel
def most_within(work: Work, tables: int, layer: int, free: float) -> float:
    """For free ≥ 0."""
    cell = work.cells[uint64(tables + STRIDE * layer + int(free * work.cells_per_space))]
    return (int64(cell) - NOTHING) * work.tick


@kernel
def _choose_units(auction: Auction, work: Work) -> None:
    per_space = (CELLS - 0.5) / max(auction.capacity, SMALLEST_UNIT)
    work.cells_per_space = np.floor(per_space) if per_space >= 1 else per_space  # whole spaces then lose nothing
    total = 0.0
    for advertiser in range(auction.advertiser_count):
        total += work.weight[options_of(work, advertiser)[-1]]
    work.tick = max(total / (MOST_TICKS - 2 * auction.advertiser_count), SMALLEST_UNIT)
    for ad in range(auction.ad_count):
        work.ticks[ad] = int(work.weight[ad] / work.tick) + 1
        work.width[ad] = int(auction.space[ad] * work.cells_per_space)


@kernel
def _put_likely_winners_first(auction: Auction, work: Work) -> None:
    """Only the tables before a winner's have to be made again without it."""
    for advertiser in range(auction.advertiser_count):
        smallest = auction.first_ad[advertiser]
        work.score[advertiser] = work.weight[smallest] / auction.space[smallest]
    sort_falling(work, auction.advertiser_count, work.advertiser_at)
    for group in range(auction.advertiser_count):
        work.group_of[work.advertiser_at[group]] = group


@kernel
def _add_group(auction: Auction, work: Work, group: int) -> None:
    options, cells = options_of(work, work.advertiser_at[group]), work.cells
    own, later = tables_of(work, group), tables_of(work, group + 1)
    fewest_slots = max(work.layer_count - 1 - group, 0)  # each earlier group takes one at most
    for layer in range(fewest_slots, work.layer_count):
        table, skipping, taking = own + STRIDE * layer, later + STRIDE * layer, later + STRIDE * (layer - work.capped)
        if layer < work.capped:
            _clear(work, table)
            continue
        _offer(cells, table, skipping, taking - work.width[options[0]], work.ticks[options[0]])
        for ad in options[1:]:
            _offer(cells, table, table, taking - work.width[ad], work.ticks[ad])


@kernel
def _clear(work: Work, table: int) -> None:
    for cell in range(CELLS):
        work.cells[uint64(table + cell)] = NOTHING


@inlined_kernel
def _offer(cells: Array, table: int, without: int, shifted: int, ticks: int) -> None:
    for cell in range(CELLS):
        cells[uint64(table + cell)] = max(cells[uint64(without + cell)], uint16(cells[uint64(shifted + cell)] + ticks))
