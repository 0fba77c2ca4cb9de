"""Sort by falling score, with ties, rounding aside, going to the lower number."""

from numba import uint64

from richads.mechanisms.records import NONE, Array, Work, exceeds
from richads.util.compiling import kernel

BLOCK = 64


@kernel
def sort_falling(work: Work, count: int, order: Array) -> None:
    """Fill order[:count] with the indexes of work.score[:count], which are all ≥ 0."""
    _sort_coarsely(work, count, order)
    for place in range(1, count):
        item = order[place]
        if exceeds(work.score[order[uint64(place - 1)]], work.score[item]):  # as nearly always
            continue
        while place > 0 and _comes_first(work, item, order[place - 1]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = item


@kernel
def _comes_first(work: Work, item: int, other: int) -> bool:
    if exceeds(work.score[other], work.score[item]):
        return False
    return item < other or exceeds(work.score[item], work.score[other])


@kernel
def _sort_coarsely(work: Work, count: int, order: Array) -> None:
    """An item's place is the number of higher scores, in single precision.

    Counting is quadratic, but it is all vector instructions and no branches: the quickest way at an auction's size.
    """
    for item in range(count):
        work.coarse_score[item] = work.score[item]
        work.rank[item] = NONE
    for start in range(0, count, BLOCK):
        for lane in range(BLOCK):
            work.place[uint64(start + lane)] = 0
        for other in range(count):
            score = work.coarse_score[other]
            for lane in range(BLOCK):
                work.place[uint64(start + lane)] += score > work.coarse_score[uint64(start + lane)]
    for item in range(count):
        place = work.place[item]
        work.rank[place] += 1  # equal scores queue up behind the first
        order[uint64(place + work.rank[place])] = item


@kernel
def sort_rising(keys: Array, count: int) -> None:
    """Shell sort, for long lists of whole numbers. Numba's own sort would allocate."""
    gap = count
    while gap > 1:
        gap = max(gap * 3 // 7, 1) | 1
        for place in range(gap, count):
            key = keys[place]
            while place >= gap and keys[place - gap] > key:
                keys[place], place = keys[place - gap], place - gap
            keys[place] = key
