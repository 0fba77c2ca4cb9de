"""The exact search for small whole-number spaces: tables of the best weight within each amount of space.

prefix[g] covers the groups before g and suffix[g] those from g on, so that the best without group g is the best
split of the space between prefix[g] and suffix[g + 1].
"""

from numba import int64, uint64

from richads.compiled import kernel, vector_kernel, view_kernel
from richads.mechanisms.knapsack import options_of
from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.records import MAX_CELLS, NONE, Array, Auction, Floats, Work

PREFIX, SUFFIX = 0, 1
BLOCK = 32  # tables are padded to whole rounds of vector instructions
FIRST_CELL = MAX_CELLS  # leaves room to read before the first table


@kernel
def suits(auction: Auction, work: Work) -> bool:
    if (auction.advertiser_count + 2) * work.layer_count * (auction.capacity + BLOCK) > MAX_CELLS:
        return False
    whole = True
    for ad in range(auction.ad_count):
        whole &= auction.space[ad] == int(auction.space[ad])
    return whole


@kernel
def solve(auction: Auction, work: Work) -> bool:
    """Show a best allocation. Returns whether it is the only one."""
    groups = auction.advertiser_count
    work.group_count, work.width = groups, int(auction.capacity) + 1
    work.stride = -(-work.width // BLOCK) * BLOCK
    for cell in range(work.stride):
        work.cells[FIRST_CELL + cell] = 0.0
    _put_likely_winners_last(auction, work)
    for group in range(groups - 1):
        _add_group(auction, work, group, PREFIX, group, group + 1)
    work.suffix_from = groups

    room, layer, unique = work.width - 1, work.layer_count - 1, True
    for group in range(groups - 1, -1, -1):
        advertiser = work.advertiser_at[group]
        best, chosen = _table(work, PREFIX, group, layer)[room], NONE
        for ad in options_of(work, advertiser):
            if auction.space[ad] > room or layer < work.capped:
                break
            weight = work.weight[ad] + _table(work, PREFIX, group, layer - work.capped)[room - int(auction.space[ad])]
            unique &= abs(weight - best) > work.noise
            if weight > best + work.noise:
                best, chosen = weight, ad
        auction.shown[advertiser] = chosen
        if chosen != NONE:
            room -= int(auction.space[chosen])
            layer -= work.capped
    return unique


@kernel
def best_without(auction: Auction, work: Work, advertiser: int) -> float:
    group = int64(work.group_of[advertiser])
    while work.suffix_from > group + 1:
        work.suffix_from -= 1
        _add_group(auction, work, work.suffix_from, SUFFIX, work.suffix_from + 1, work.suffix_from)
    best = 0.0
    for layer in range(work.layer_count):
        before = _table(work, PREFIX, group, layer)
        after = _table(work, SUFFIX, group + 1, work.layer_count - 1 - layer)
        best = max(best, _best_split(before, after))
    return best


@kernel
def _put_likely_winners_last(auction: Auction, work: Work) -> None:
    """Suffix tables are needed only back to the first winner."""
    groups = auction.advertiser_count
    for advertiser in range(groups):
        smallest = auction.first_ad[advertiser]
        work.score[advertiser] = work.weight[smallest] / auction.space[smallest]
    sort_falling(work, groups, work.main.order)
    for group in range(groups):
        advertiser = work.advertiser_at[group] = work.main.order[groups - 1 - group]
        work.group_of[advertiser] = group


@kernel
def _start(work: Work, side: int, group: int, layer: int) -> int:
    """One table of zeros is the empty prefix, the empty suffix and every layer that allows no ad."""
    if layer < work.capped or group == (0 if side == PREFIX else work.group_count):
        return FIRST_CELL
    return FIRST_CELL + side * MAX_CELLS + (1 + group * work.layer_count + layer) * work.stride


@view_kernel
def _table(work: Work, side: int, group: int, layer: int) -> Floats:
    start = _start(work, side, group, layer)
    return work.cells[start : start + work.width]


@kernel
def _add_group(auction: Auction, work: Work, group: int, side: int, source: int, target: int) -> None:
    options = options_of(work, work.advertiser_at[group])
    for layer in range(work.capped, work.layer_count):
        table, skipping = _start(work, side, target, layer), _start(work, side, source, layer)
        taking = _start(work, side, source, layer - work.capped)
        _offer_three(auction, work, options, table, skipping, taking)
        for ad in options[3:]:
            space = int(auction.space[ad])
            _offer(work.cells[taking:], work.cells[table + space : table + work.width], work.weight[ad])


@vector_kernel
def _offer_three(auction: Auction, work: Work, options: Array, table: int, skipping: int, taking: int) -> None:
    """Start a table from a group's first three options: one sweep for the three is much quicker than a sweep each."""
    a, b, c = options[0], options[min(1, len(options) - 1)], options[min(2, len(options) - 1)]
    space_a, space_b, space_c = int(auction.space[a]), int(auction.space[b]), int(auction.space[c])
    weight_a, weight_b, weight_c = work.weight[a], work.weight[b], work.weight[c]
    cells = work.cells
    for room in range(work.stride):
        with_a = _with_option(cells, taking, room, space_a, weight_a)
        with_b = _with_option(cells, taking, room, space_b, weight_b)
        with_c = _with_option(cells, taking, room, space_c, weight_c)
        cells[uint64(table + room)] = max(max(cells[uint64(skipping + room)], with_a), max(with_b, with_c))


@vector_kernel
def _with_option(cells: Floats, table: int, room: int, space: int, weight: float) -> float:
    total = cells[uint64(table + room - space)] + weight  # read even if it does not fit: there is then no branch
    return total if room >= space else 0.0


@vector_kernel
def _offer(without: Floats, table: Floats, weight: float) -> None:
    for cell in range(len(table)):
        table[cell] = max(table[cell], without[cell] + weight)


@vector_kernel
def _best_split(before: Floats, after: Floats) -> float:
    best, last = 0.0, len(after) - 1
    for cell in range(len(before)):
        best = max(best, before[cell] + after[uint64(last - cell)])
    return best
