"""The multiple-choice knapsack problem behind VCG and core prices, as all the exact searches see it.

A group is an advertiser, and its options are its ads that no smaller one of its own matches. An ad's worth is
(bid − its reserve) × ctr. A page's total is each ad's worth times its place's factor, less a cost for each advertiser
shown. The searches add up weights, which stand for that total. Under a cap, tables have a layer for each number k: the
best with at most k ads.
"""

from numba import uint64

from richads.eligibility import TOLERANCE
from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.records import NONE, Array, Auction, Work, ads_of, exceeds, factor_at
from richads.util.compiling import inlined_kernel, kernel

States = tuple[int, int]  # where a range of work.states starts and stops


@kernel
def list_options(auction: Auction, work: Work) -> None:
    """Set the problem up, with no costs and an empty page."""
    problem, count, highest, smallest = work.problem, 0, 0.0, auction.capacity
    for advertiser in range(auction.advertiser_count):
        bid, first = auction.bid[advertiser], uint64(auction.first_ad[advertiser])
        problem.first_option[advertiser] = count
        problem.cost[advertiser] = 0.0
        problem.page[advertiser] = NONE
        best_ctr, by_ad = 0.0, False
        for ad in ads_of(auction, advertiser):
            reserve = auction.reserve[ad]
            problem.worth[ad] = (bid - reserve) * auction.ctr[ad] * exceeds(bid, reserve)
            problem.options[count] = ad
            count += exceeds(auction.ctr[ad], best_ctr)
            best_ctr, by_ad = max(best_ctr, auction.ctr[ad]), by_ad | (reserve != auction.reserve[first])
        if by_ad:
            count = _list_by_worth(auction, work, advertiser, TOLERANCE * bid * best_ctr)
        highest = max(highest, bid * best_ctr)
        smallest = min(smallest, auction.space[first])
    problem.first_option[auction.advertiser_count] = count
    problem.noise = TOLERANCE * highest * auction.factor[0]
    problem.smallest = smallest
    problem.capped = auction.cap < auction.advertiser_count and (auction.cap + 1) * smallest <= auction.capacity
    problem.layer_count = auction.cap + 1 if problem.capped else 1
    problem.place_count = min(auction.factor_count, auction.cap, auction.advertiser_count)
    while problem.place_count * smallest > auction.capacity:
        problem.place_count -= 1
    if problem.place_count > 1 and _everything_fits(auction, work):
        for advertiser in range(auction.advertiser_count):
            problem.options[advertiser] = options_of(work, advertiser)[-1]
        for advertiser in range(auction.advertiser_count + 1):
            problem.first_option[advertiser] = advertiser


@kernel
def _list_by_worth(auction: Auction, work: Work, advertiser: int, rounding: float) -> int:
    """Where its ads' floors differ, more clicks may be worth less. Returns where its options stop."""
    problem, count, best_worth, best_ctr = work.problem, int(work.problem.first_option[advertiser]), 0.0, 0.0
    for ad in ads_of(auction, advertiser):
        gain = problem.worth[ad] - best_worth
        if gain > rounding or (gain >= -rounding and exceeds(auction.ctr[ad], best_ctr)):
            problem.options[count], count = ad, count + 1
            best_worth, best_ctr = problem.worth[ad], auction.ctr[ad]
    return count


@kernel
def _everything_fits(auction: Auction, work: Work) -> bool:
    """Then only an advertiser's best ad is an option."""
    total = largest = 0.0
    for advertiser in range(auction.advertiser_count):
        space = auction.space[options_of(work, advertiser)[-1]]
        total, largest = total + space, max(largest, space)
    return min(total, auction.cap * largest) <= auction.capacity


@inlined_kernel
def options_of(work: Work, advertiser: int) -> Array:
    """From the smallest to the largest."""
    return work.problem.options[work.problem.first_option[advertiser] : work.problem.first_option[advertiser + 1]]


@kernel
def order_groups(auction: Auction, work: Work) -> None:
    """By falling work.score."""
    sort_falling(work, auction.advertiser_count, work.problem.advertiser_at)
    for group in range(auction.advertiser_count):
        work.problem.group_of[work.problem.advertiser_at[group]] = group


@kernel
def better(work: Work, weight: float, clicks: float, best_weight: float, best_clicks: float) -> bool:
    """More weight, or as much and more clicks."""
    noise = work.problem.noise
    return weight > best_weight + noise or (weight >= best_weight - noise and exceeds(clicks, best_clicks))


@kernel
def keep_page(auction: Auction, work: Work, state: int) -> None:
    """Make this state the best page found."""
    for advertiser in range(auction.advertiser_count):
        work.problem.page[advertiser] = NONE
    while work.states[state].ad != NONE:
        work.problem.page[auction.owner[work.states[state].ad]] = work.states[state].ad
        state = work.states[state].parent


@kernel
def rank_page(auction: Auction, work: Work) -> int:
    """Put the best page found into problem.ranked. Returns the number of its ads."""
    count = 0
    for advertiser in range(auction.advertiser_count):
        if work.problem.page[advertiser] != NONE:
            count = _insert(auction, work, count, work.problem.page[advertiser])
    return count


@kernel
def rank_state(auction: Auction, work: Work, state: int) -> int:
    """As `rank_page`, for any page in a search."""
    count = 0
    while work.states[state].ad != NONE:
        count = _insert(auction, work, count, work.states[state].ad)
        state = work.states[state].parent
    auction.steps += count * count
    return count


@kernel
def _insert(auction: Auction, work: Work, count: int, ad: int) -> int:
    """The best order is by falling worth, then by falling ctr."""
    ranked, worth, place = work.problem.ranked, work.problem.worth, count
    while place > 0:
        above = ranked[place - 1]
        if not better(work, worth[ad], auction.ctr[ad], worth[above], auction.ctr[above]):
            break
        ranked[place], place = above, place - 1
    ranked[place] = ad
    return count + 1


@kernel
def total_of_state(auction: Auction, work: Work, state: int) -> tuple[float, float]:
    """The page's true total, and its clicks."""
    problem, total, clicks = work.problem, 0.0, 0.0
    for place in range(rank_state(auction, work, state)):
        ad, factor = problem.ranked[place], factor_at(auction, place)
        total += factor * problem.worth[ad] - problem.cost[auction.owner[ad]]
        clicks += factor * auction.ctr[ad]
    return total, clicks


@kernel
def weigh_alike(auction: Auction, work: Work) -> None:
    """Where all places have one factor, the weights add up to the total itself."""
    problem = work.problem
    for ad in range(auction.ad_count):
        problem.weight[ad] = auction.factor[0] * problem.worth[ad] - problem.cost[auction.owner[ad]]


@kernel
def begin_pages(work: Work) -> States:
    """A range of states with only the empty page."""
    empty = work.states[0]
    empty.space, empty.weight, empty.clicks = 0.0, 0.0, 0.0
    empty.ad, empty.slots = NONE, work.problem.layer_count - 1
    return 0, 1
