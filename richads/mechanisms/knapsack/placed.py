"""The exact search with position factors, where an ad's share of the total depends on the others on the page.

Charge a rent for each place, and let an ad weigh what it would earn in the place that suits it best. No page's total
exceeds its weight plus all rents, so the plain knapsack's tables bound it. The bound is exact for the page that the
rents were fitted to, and close for pages like it. Every page whose bound reaches the best total is then added up truly.
"""

import numpy as np

from richads.mechanisms.knapsack.guided import build_tables, decide_group, highest_weight, table_count
from richads.mechanisms.knapsack.problem import begin_pages, better, keep_page, rank_page, rank_state, total_of_state
from richads.mechanisms.ordering import sort_rising
from richads.mechanisms.records import MAX_PAGES, MAX_STATES, MAX_TABLES, NONE, Auction, Work, give_up, over_budget
from richads.util.compiling import kernel

# These steer the speed only.
REFITS = 6
CLOSE = 0.03  # a gap, as a share of the bound, that is cheaper to search through than to narrow with new rents
FIRST_SLACK_TICKS = 8
FEW_PAGES = 200


@kernel
def solve(auction: Auction, work: Work) -> float:
    """Keep a best page and return its total. The page kept before is the first guess."""
    if table_count(auction, work) > MAX_TABLES:
        give_up(auction)
        return 0.0
    total, fitted = -np.inf, work.placed.fitted
    for place in range(work.problem.place_count):
        fitted[place] = 0.0
    fits = int(_fit_to(auction, work, rank_page(auction, work), 1))
    for refits_left in range(REFITS, -1, -1):
        rents = _set_weights(auction, work)
        build_tables(auction, work)
        bound = highest_weight(auction, work) + rents
        slack = FIRST_SLACK_TICKS * work.tables.tick
        best = NONE
        while best == NONE and not over_budget(auction):
            target, slack = bound - slack, 4 * slack
            best, found = _best_reaching(auction, work, target - rents)
        if over_budget(auction) or found >= target:
            break
        total = max(found, total)
        if refits_left == 0 or bound - total <= CLOSE * (bound + rents):
            best, found = _best_reaching(auction, work, total - rents)
            break
        fits += _fit_to(auction, work, rank_state(auction, work, best), fits + 1)
    if over_budget(auction):
        return 0.0
    keep_page(auction, work, best)
    return found


@kernel
def _fit_to(auction: Auction, work: Work, count: int, pages: int) -> bool:
    """Count the ranked page into `fitted`, the mean worth in each place over so many pages, unless it is empty."""
    problem, fitted, shown = work.problem, work.placed.fitted, 0
    for place in range(count):
        ad = problem.ranked[place]
        if problem.cost[auction.owner[ad]] <= auction.factor[0] * problem.worth[ad]:  # else it cannot stay
            work.amount[shown], shown = problem.worth[ad], shown + 1
    for place in range(problem.place_count):
        fitted[place] += ((work.amount[place] if place < shown else 0.0) - fitted[place]) / pages
    return shown > 0 or pages > 1


@kernel
def _set_weights(auction: Auction, work: Work) -> float:
    """Set rents at which an ad of each fitted worth likes its own place best. Returns their sum."""
    problem, rent, fitted = work.problem, work.placed.rent, work.placed.fitted
    last, rents = problem.place_count - 1, 0.0
    rent[last] = 0.0
    for place in range(last - 1, -1, -1):
        indifferent = (fitted[place] + fitted[place + 1]) / 2
        rent[place] = rent[place + 1] + (auction.factor[place] - auction.factor[place + 1]) * indifferent
        rents += rent[place]
    for ad in range(auction.ad_count):
        earns = 0.0
        for place in range(last + 1):
            earns = max(earns, auction.factor[place] * problem.worth[ad] - rent[place])
        problem.weight[ad] = earns - problem.cost[auction.owner[ad]]
    return rents


@kernel
def _best_reaching(auction: Auction, work: Work, weight: float) -> tuple[int, float]:
    """The best page among those of at least this weight, or NONE; and its total."""
    start, stop = _pages_reaching(auction, work, weight - 4 * work.problem.noise)
    best, best_total, best_clicks = NONE, -np.inf, 0.0
    for state in range(start, stop):
        total, clicks = total_of_state(auction, work, state)
        if better(work, total, clicks, best_total, best_clicks):
            best, best_total, best_clicks = state, total, clicks
    return best, best_total


@kernel
def _pages_reaching(auction: Auction, work: Work, target: float) -> tuple[int, int]:
    start, stop = begin_pages(work)
    crowd = FEW_PAGES
    auction.steps += auction.ad_count * work.problem.layer_count
    for group in range(work.problem.group_count):
        most = min(stop + MAX_PAGES, MAX_STATES - MAX_PAGES - auction.ad_count)
        start, stop, all_full = decide_group(auction, work, group, start, stop, target, most)
        auction.steps += stop - start
        if stop > most or over_budget(auction):
            give_up(auction)
            return 0, 0
        if all_full:
            break
        if stop - start > crowd:
            stop = _drop_outdone(auction, work, start, stop)
            crowd = max(FEW_PAGES, min(3 * (stop - start) // 2, MAX_PAGES // 4))
    return start, stop


@kernel
def _drop_outdone(auction: Auction, work: Work, start: int, stop: int) -> int:
    """Of pages with like ads on top, keep only those that no smaller one matches. Returns where the range now stops.

    Without this, equal ads and the many ways to fill a long page would multiply the pages.
    """
    count, placed, last = stop - start, work.placed, work.problem.place_count - 1
    for index in range(count):
        _sum_from_the_top(auction, work, start, index)
        top, page = 0.0, work.states[start + index]
        for place in range(last):
            top += placed.top_worth[index, place]
        kind = (int(top / work.problem.noise / 1000) * 31 + page.slots) % 2**23  # any number that like pages share
        placed.key[index] = (kind * 2**24 + int(page.space / auction.capacity * (2**24 - 1))) * 2**16 + index
    auction.steps += 10 * count
    sort_rising(placed.key, count)
    kept = NONE
    for key in placed.key[:count]:
        index = key % 2**16
        placed.outdone[index] = kept != NONE and _is_as_good(work, start, kept, index)
        kept = kept if placed.outdone[index] else index
    stop = start
    for index in range(count):
        work.states[stop] = work.states[start + index]
        stop += not placed.outdone[index]
    return stop


@kernel
def _sum_from_the_top(auction: Auction, work: Work, start: int, index: int) -> None:
    """A page's total is a sum of these with coefficients ≥ 0: its top one, its top two, ..., and all less the costs."""
    problem, placed, last = work.problem, work.placed, work.problem.place_count - 1
    shown, worth, clicks = rank_state(auction, work, start + index), 0.0, 0.0
    costs = 0.0
    for place in range(max(shown, last)):
        if place < shown:
            ad = problem.ranked[place]
            worth, clicks = worth + problem.worth[ad], clicks + auction.ctr[ad]
            costs += problem.cost[auction.owner[ad]]
        if place < last:
            placed.top_worth[index, place], placed.top_clicks[index, place] = worth, clicks
    placed.top_worth[index, last] = worth - costs / auction.factor[last]
    placed.top_clicks[index, last] = clicks


@kernel
def _is_as_good(work: Work, start: int, one: int, other: int) -> bool:
    """Whether one page does as well as the other, whichever ads are added to both."""
    if work.states[start + one].space > work.states[start + other].space:
        return False
    worth, clicks = work.placed.top_worth, work.placed.top_clicks
    for place in range(work.problem.place_count - 1, -1, -1):
        if better(work, worth[other, place], clicks[other, place], worth[one, place], clicks[one, place]):
            return False
    return work.states[start + one].slots >= work.states[start + other].slots
