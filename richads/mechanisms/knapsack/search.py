"""Pick the exact search that suits the problem: with positions, the guided one, or the sparse one where it declines."""

from richads.mechanisms.knapsack import guided, placed, sparse
from richads.mechanisms.knapsack.problem import options_of, weigh_alike
from richads.mechanisms.records import Auction, Work
from richads.util.compiling import kernel


@kernel
def best_page(auction: Auction, work: Work, page_wanted: bool) -> float:
    """The best total. Unless the page is wanted, a large problem leaves problem.page as it was, to save memory."""
    if work.problem.place_count > 1:
        return placed.solve(auction, work)
    weigh_alike(auction, work)
    total = guided.solve(auction, work)
    work.problem.guided = total != guided.DECLINED
    if work.problem.guided:
        return total
    return sparse.solve(auction, work, page_wanted)


@kernel
def best_without(auction: Auction, work: Work, winner: int) -> float:
    """After `best_page`, whose page is the one shown."""
    problem = work.problem
    if problem.place_count > 1:
        for advertiser in range(auction.advertiser_count):
            problem.page[advertiser] = auction.shown[advertiser]
        problem.cost[winner] = 2 * problem.worth[options_of(work, winner)[-1]]  # more than it can bring
        total = placed.solve(auction, work)
        problem.cost[winner] = 0.0
        return total
    if problem.guided:
        total = guided.best_without(auction, work, winner)
        if total != guided.DECLINED:
            return total
        problem.guided = False
        sparse.solve(auction, work, True)
    return sparse.best_without(auction, work, winner)
