"""VCG and the welfare optimum: by the guided search, or by the sparse one where that declines."""

from richads.compiled import kernel
from richads.mechanisms.knapsack import guided, sparse
from richads.mechanisms.knapsack.problem import charge_externality, list_options
from richads.mechanisms.machinery.auction import over_budget
from richads.mechanisms.machinery.records import Auction, Work


@kernel
def allocate(auction: Auction, work: Work) -> None:
    if auction.ad_count == 0:
        return
    list_options(auction, work)
    work.guided = guided.solve(auction, work)
    if not work.guided:
        sparse.solve(auction, work, True)
        if not over_budget(auction):
            sparse.show_best(auction, work)


@kernel
def charge(auction: Auction, work: Work, winner: int) -> None:
    if work.guided:
        best_without = guided.best_without(auction, work, winner)
        if best_without == guided.DECLINED:
            work.guided = False
            sparse.solve(auction, work, True)
    if not work.guided:
        best_without = sparse.best_without(auction, work, winner)
    charge_externality(auction, work, winner, best_without)


@kernel
def int_opt(auction: Auction, work: Work) -> None:
    """For an auction loaded without a reserve. Beyond the guided search it finds the welfare, but not the ads."""
    if auction.ad_count == 0:
        return
    list_options(auction, work)
    if not guided.solve(auction, work):
        auction.unshown_welfare = sparse.solve(auction, work, False)
