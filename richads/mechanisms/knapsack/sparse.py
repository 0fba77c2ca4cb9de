"""The exact search for large auctions and many ties: Pareto lists of (space, weight) states, by rising space.

prefix[g] covers the groups before g and suffix[g] those from g on, so that the best without group g is the best
split of the space between prefix[g] and suffix[g + 1]. The lists keep only the states that fall short of the bound by
at most `slack`. An answer that is itself within the slack of the bound is therefore the optimum; otherwise the slack
is widened and the lists are built again.

The bound is Lagrangian. Put a price on space, and under a cap on each slot. A group's gain is the most that an option
earns over those prices, or 0. No allocation beats bound = the page at those prices + all gains, and each choice that
earns less than its group's gain falls short of the bound by that much more. Any prices give a true bound; good ones
give a tight one.
"""

import numpy as np
from numba import int64

from richads.mechanisms.knapsack.problem import States, begin_pages, better, keep_page, options_of, order_groups
from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.records import MAX_LISTS, MAX_STATES, NONE, Auction, Work, give_up, over_budget
from richads.util.compiling import kernel

PREFIX, SUFFIX = 0, 1
WIDENING = 4


@kernel
def solve(auction: Auction, work: Work, keep_lists: bool) -> float:
    """Returns the best weight. Only with keep_lists is its page kept too, but they take far more memory."""
    groups = auction.advertiser_count
    if (groups + 1) * work.problem.layer_count > MAX_LISTS:
        give_up(auction)
        return 0.0
    _set_bound(auction, work)
    work.sparse.slack = max(4 * work.sparse.bound / (groups + 1) ** 2, work.problem.noise)
    while True:
        _build_prefixes(auction, work, keep_lists)
        if over_budget(auction):
            return 0.0
        start, stop = _list(work, PREFIX, groups, work.problem.layer_count - 1)
        weight = work.states[stop - 1].weight if stop > start else -np.inf
        if _is_optimum(work, weight, work.sparse.bound):
            if keep_lists:
                keep_page(auction, work, stop - 1)
            return weight


@kernel
def best_without(auction: Auction, work: Work, advertiser: int) -> float:
    group = work.problem.group_of[advertiser]
    while not over_budget(auction):
        _extend_suffixes(auction, work, group + 1)
        if over_budget(auction):
            break
        weight = -np.inf
        for layer in range(work.problem.layer_count):
            weight = max(weight, _best_split(auction, work, group, layer))
        if _is_optimum(work, weight, work.sparse.bound - work.sparse.gain[advertiser]):
            return weight
        _build_prefixes(auction, work, True)
    return 0.0


@kernel
def _is_optimum(work: Work, weight: float, bound: float) -> bool:
    """If not, widens the slack."""
    gap = bound - weight
    if gap <= work.sparse.slack:
        return True
    work.sparse.slack = min(WIDENING * work.sparse.slack, max(gap + work.problem.noise, 1.5 * work.sparse.slack))
    return False


@kernel
def _list(work: Work, side: int, group: int, layer: int) -> States:
    index = side * MAX_LISTS + group * work.problem.layer_count + layer
    return int64(work.sparse.lists[index, 0]), int64(work.sparse.lists[index, 1])


@kernel
def _set_list(work: Work, side: int, group: int, layer: int, start: int, stop: int) -> None:
    index = side * MAX_LISTS + group * work.problem.layer_count + layer
    work.sparse.lists[index, 0], work.sparse.lists[index, 1] = start, stop


@kernel
def _begin(work: Work, side: int, group: int) -> None:
    """Every layer starts from state 0, the empty page."""
    for layer in range(work.problem.layer_count):
        _set_list(work, side, group, layer, 0, 1)


@kernel
def _build_prefixes(auction: Auction, work: Work, keep_lists: bool) -> None:
    begin_pages(work)
    work.sparse.state_count, work.sparse.suffix_from = 1, NONE
    _begin(work, PREFIX, 0)
    gains = 0.0
    for group in range(auction.advertiser_count):
        gains += work.sparse.gain[work.problem.advertiser_at[group]]
        _add_group(auction, work, group, PREFIX, group, group + 1, gains)
        if over_budget(auction):
            return
        if not keep_lists and work.sparse.state_count > MAX_STATES // 8:
            _keep_only(work, group + 1)


@kernel
def _extend_suffixes(auction: Auction, work: Work, first: int) -> None:
    if work.sparse.suffix_from == NONE:
        work.sparse.suffix_from = auction.advertiser_count
        _begin(work, SUFFIX, work.sparse.suffix_from)
    gains = 0.0
    for group in range(auction.advertiser_count - 1, first - 1, -1):
        gains += work.sparse.gain[work.problem.advertiser_at[group]]
        if group < work.sparse.suffix_from and not over_budget(auction):
            _add_group(auction, work, group, SUFFIX, group + 1, group, gains)
            work.sparse.suffix_from = group


@kernel
def _add_group(auction: Auction, work: Work, group: int, side: int, source: int, target: int, gains: float) -> None:
    """`gains` is the sum over the groups covered so far, this one included."""
    advertiser = work.problem.advertiser_at[group]
    allowance = work.sparse.slack + work.problem.noise * auction.advertiser_count
    for layer in range(work.problem.layer_count):
        least_earnings = gains - allowance + work.sparse.slot_price * layer
        base = work.sparse.state_count
        start, stop = _merge(auction, work, _list(work, side, source, layer), (0, 0), NONE, least_earnings, base)
        if layer >= work.problem.capped:
            extended = _list(work, side, source, layer - work.problem.capped)
            for ad in options_of(work, advertiser):
                if _shortfall(auction, work, ad) <= allowance:
                    start, stop = _merge(auction, work, (start, stop), extended, ad, least_earnings, stop)
        _set_list(work, side, target, layer, base, _move(work, start, stop, base))
        work.sparse.state_count = base + stop - start


@kernel
def _merge(
    auction: Auction, work: Work, as_they_are: States, extended: States, ad: int, least: float, to: int
) -> States:
    """Write at `to` the Pareto list of some states as they are, and of others extended by the ad."""
    (kept, kept_stop), (source, source_stop), states, start = as_they_are, extended, work.states, to
    size = kept_stop - kept + source_stop - source
    auction.steps += size
    if to + size > MAX_STATES:
        give_up(auction)
        return start, start
    best_weight, best_clicks = -np.inf, 0.0
    while True:
        kept_space = states[kept].space if kept < kept_stop else np.inf
        space = states[source].space + auction.space[ad] if source < source_stop else np.inf
        if min(space, kept_space) > auction.capacity:
            return start, to
        if kept_space <= space:
            old = states[kept]
            space, weight, clicks, parent, last_ad = old.space, old.weight, old.clicks, old.parent, old.ad
            kept += 1
        else:
            weight = states[source].weight + work.problem.weight[ad]
            clicks = states[source].clicks + auction.ctr[ad]
            parent, last_ad = source, ad
            source += 1
        if better(work, weight, clicks, best_weight, best_clicks) and weight - work.sparse.space_price * space >= least:
            if to > start and states[to - 1].space == space:
                to -= 1
            new = states[to]
            new.space, new.weight, new.clicks, new.parent, new.ad = space, weight, clicks, parent, last_ad
            best_weight, best_clicks = weight, clicks
            to += 1


@kernel
def _move(work: Work, start: int, stop: int, to: int) -> int:
    """Move states towards the front. Returns where they now stop."""
    if to < start:
        for offset in range(stop - start):
            work.states[to + offset] = work.states[start + offset]
    return to + stop - start


@kernel
def _keep_only(work: Work, group: int) -> None:
    work.sparse.state_count = 1
    for layer in range(work.problem.layer_count):
        start, stop = _list(work, PREFIX, group, layer)
        base = work.sparse.state_count
        work.sparse.state_count = _move(work, start, stop, base)
        _set_list(work, PREFIX, group, layer, base, work.sparse.state_count)


@kernel
def _best_split(auction: Auction, work: Work, group: int, layer: int) -> float:
    start, stop = _list(work, PREFIX, group, layer)
    first, after = _list(work, SUFFIX, group + 1, work.problem.layer_count - 1 - layer)
    auction.steps += stop - start + after - first
    best = -np.inf
    for before in range(start, stop):
        while after > first and work.states[before].space + work.states[after - 1].space > auction.capacity:
            after -= 1
        if after > first:
            best = max(best, work.states[before].weight + work.states[after - 1].weight)
    return best


@kernel
def _set_bound(auction: Auction, work: Work) -> None:
    low = high = 0.0
    for ad in range(auction.ad_count):
        high = max(high, work.problem.weight[ad] / auction.space[ad])
    precision = 1 - 1 / auction.ad_count**2  # the more groups there are, the more a loose price costs
    if _demand(auction, work, 0.0) > auction.capacity:
        for _ in range(60):
            price = (low + high) / 2
            low, high = (price, high) if _demand(auction, work, price) > auction.capacity else (low, price)
            if low >= high * precision:
                break
        _demand(auction, work, high)
    slots = work.problem.layer_count - 1
    work.sparse.bound = work.sparse.space_price * auction.capacity + work.sparse.slot_price * slots
    for advertiser in range(auction.advertiser_count):
        work.sparse.bound += work.sparse.gain[advertiser]
    _put_doubtful_groups_last(auction, work)


@kernel
def _shortfall(auction: Auction, work: Work, ad: int) -> float:
    """How much less than its group's gain the option earns."""
    earns = work.problem.weight[ad] - work.sparse.space_price * auction.space[ad] - work.sparse.slot_price
    return work.sparse.gain[auction.owner[ad]] - earns


@kernel
def _demand(auction: Auction, work: Work, space_price: float) -> float:
    """Set the prices and gains. Returns the space that the groups would buy."""
    groups, wanted = auction.advertiser_count, work.amount
    for advertiser in range(groups):
        gain = space = 0.0
        for ad in options_of(work, advertiser):
            earns = work.problem.weight[ad] - space_price * auction.space[ad]
            gain, space = (earns, auction.space[ad]) if earns > gain else (gain, space)
        work.score[advertiser], wanted[advertiser] = gain, space
    work.sparse.space_price, work.sparse.slot_price = space_price, 0.0
    if work.problem.capped:
        sort_falling(work, groups, work.main.order)
        work.sparse.slot_price = work.score[work.main.order[auction.cap]]
        for place in range(auction.cap, groups):
            wanted[work.main.order[place]] = 0.0
    demand = 0.0
    for advertiser in range(groups):
        work.sparse.gain[advertiser] = max(work.score[advertiser] - work.sparse.slot_price, 0.0)
        demand += wanted[advertiser]
    return demand


@kernel
def _put_doubtful_groups_last(auction: Auction, work: Work) -> None:
    """A group whose second-best choice falls far short adds no states, so the lists stay short until the end."""
    for advertiser in range(auction.advertiser_count):
        least, second = work.sparse.gain[advertiser], np.inf  # showing nothing falls short by the gain
        for ad in options_of(work, advertiser):
            short = max(_shortfall(auction, work, ad), 0.0)
            least, second = min(least, short), min(second, max(least, short))
        work.score[advertiser] = second
    order_groups(auction, work)
