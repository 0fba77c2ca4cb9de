"""VCG and the welfare optimum: by the guided search, or by the sparse one where that declines."""

from richads.compiled import kernel
from richads.mechanisms import knapsack_guided, knapsack_sparse
from richads.mechanisms.auction import over_budget
from richads.mechanisms.knapsack import charge_externality, list_options
from richads.mechanisms.records import Auction, Work


@kernel
def allocate(auction: Auction, work: Work) -> None:
    if auction.ad_count == 0:
        return
    list_options(auction, work)
    work.guided = knapsack_guided.solve(auction, work)
    if not work.guided:
        knapsack_sparse.solve(auction, work, True)
        if not over_budget(auction):
            knapsack_sparse.show_best(auction, work)


@kernel
def charge(auction: Auction, work: Work, winner: int) -> None:
    if work.guided:
        best_without = knapsack_guided.best_without(auction, work, winner)
        if best_without == knapsack_guided.DECLINED:
            work.guided = False
            knapsack_sparse.solve(auction, work, True)
    if not work.guided:
        best_without = knapsack_sparse.best_without(auction, work, winner)
    charge_externality(auction, work, winner, best_without)


@kernel
def int_opt(auction: Auction, work: Work) -> None:
    """For an auction loaded without a reserve. Beyond the guided search it finds the welfare, but not the ads."""
    if auction.ad_count == 0:
        return
    list_options(auction, work)
    if not knapsack_guided.solve(auction, work):
        auction.unshown_welfare = knapsack_sparse.solve(auction, work, False)
