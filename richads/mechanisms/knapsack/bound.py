"""A Lagrangian bound on the knapsack, which lets the sparse search drop hopeless states.

Put a price on space, and under a cap on each slot. A group's gain is the most that an option earns over those prices,
or 0. No allocation beats bound = the page at those prices + all gains, and each choice that earns less than its
group's gain falls short of the bound by that much more. Any prices give a true bound; good ones give a tight one.
"""

import numpy as np

from richads.mechanisms.knapsack.problem import options_of
from richads.mechanisms.machinery.ordering import sort_falling
from richads.mechanisms.machinery.records import Auction, Work
from richads.util.compiling import kernel


@kernel
def set_bound(auction: Auction, work: Work) -> None:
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
def shortfall(auction: Auction, work: Work, ad: int) -> float:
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
            short = max(shortfall(auction, work, ad), 0.0)
            least, second = min(least, short), min(second, max(least, short))
        work.score[advertiser] = second
    sort_falling(work, auction.advertiser_count, work.problem.advertiser_at)
    for group in range(auction.advertiser_count):
        work.problem.group_of[work.problem.advertiser_at[group]] = group
