"""Coarse tables that bound the knapsack from above, by dynamic programming on 16-bit numbers.

The table of group g holds, for each amount of space, the most that the groups from g on could add. Spaces are rounded
down to cells and weights up to ticks, so no allocation beats a table, and the best one comes very close.
"""

import numpy as np
from numba import int64, uint16, uint64

from richads.mechanisms.knapsack.problem import options_of
from richads.mechanisms.machinery.ordering import sort_falling
from richads.mechanisms.machinery.records import CELLS, Array, Auction, Work
from richads.util.compiling import inlined_kernel, kernel

SMALLEST_UNIT = 1e-300  # keeps the divisions finite
# A cell holds NOTHING + ticks. Before each table lies a margin of zeros, which so stand for "does not fit".
NOTHING, MOST_TICKS = 2**15, 2**15 - 1
STRIDE = 2 * CELLS
FEW_TABLES = 512  # the tables that are remade without a group lie this far behind the first ones


@kernel
def table_count(auction: Auction, work: Work) -> int:
    return (auction.advertiser_count + 1) * work.problem.layer_count


@kernel
def build(auction: Auction, work: Work) -> None:
    _choose_units(auction, work)
    _put_likely_winners_first(auction, work)
    work.problem.absent = work.problem.group_count = auction.advertiser_count
    for layer in range(work.problem.layer_count):
        _clear(work, tables_of(work, work.problem.group_count) + STRIDE * layer)
    for group in range(work.problem.group_count - 1, 0, -1):
        _add_group(auction, work, group)


@kernel
def leave_out(auction: Auction, work: Work, absent: int) -> None:
    """The tables of the groups after the absent one still hold, so all leave-one-out optima share them."""
    work.problem.absent = absent
    for group in range(absent - 1, 0, -1):
        _add_group(auction, work, group)


@kernel
def tables_of(work: Work, group: int) -> int:
    """Where its layers start. They lie after those that they are made from, which lets the compiler use vectors."""
    group = min(group + (group == work.problem.absent), work.problem.group_count)
    remade = group < work.problem.absent < work.problem.group_count
    return CELLS + STRIDE * (remade * FEW_TABLES + (work.problem.group_count - group) * work.problem.layer_count)


@kernel
def most_within(work: Work, tables: int, layer: int, free: float) -> float:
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
    for ad in range(auction.ad_count):
        tables.ticks[ad] = int(max(weight[ad], 0.0) / tables.tick) + 1
        tables.width[ad] = int(auction.space[ad] * tables.cells_per_space)


@kernel
def _put_likely_winners_first(auction: Auction, work: Work) -> None:
    """Only the tables before a winner's have to be made again without it."""
    for advertiser in range(auction.advertiser_count):
        smallest = auction.first_ad[advertiser]
        work.score[advertiser] = max(work.problem.weight[smallest], 0.0) / auction.space[smallest]
    sort_falling(work, auction.advertiser_count, work.problem.advertiser_at)
    for group in range(auction.advertiser_count):
        work.problem.group_of[work.problem.advertiser_at[group]] = group


@kernel
def _add_group(auction: Auction, work: Work, group: int) -> None:
    options, cells = options_of(work, work.problem.advertiser_at[group]), work.tables.cells
    own, later = tables_of(work, group), tables_of(work, group + 1)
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
