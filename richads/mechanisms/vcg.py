"""VCG and the welfare optimum, by dynamic programming: dense tables where they suit the auction, else sparse lists."""

from richads.compiled import kernel
from richads.mechanisms import knapsack_dense, knapsack_sparse
from richads.mechanisms.auction import clear_outcome
from richads.mechanisms.knapsack import charge_externality, list_options
from richads.mechanisms.records import Auction, Work


@kernel
def allocate(auction: Auction, work: Work) -> None:
    if auction.ad_count == 0:
        return
    list_options(auction, work)
    work.dense = knapsack_dense.suits(auction, work)
    if work.dense:
        unique = knapsack_dense.solve(auction, work)
        if unique or auction.reserve == 0:
            return
        # Under a reserve, ties go to the most clicks, and only the sparse search counts clicks.
        work.dense = False
        clear_outcome(auction)
    knapsack_sparse.solve(auction, work, True)


@kernel
def charge(auction: Auction, work: Work, winner: int) -> None:
    if work.dense:
        best_without = knapsack_dense.best_without(auction, work, winner)
    else:
        best_without = knapsack_sparse.best_without(auction, work, winner)
    charge_externality(auction, work, winner, best_without)


@kernel
def int_opt(auction: Auction, work: Work) -> None:
    """For an auction loaded without a reserve. Beyond the dense tables it finds the welfare, but not the ads."""
    if auction.ad_count == 0:
        return
    list_options(auction, work)
    if knapsack_dense.suits(auction, work):
        knapsack_dense.solve(auction, work)
    else:
        auction.unshown_welfare = knapsack_sparse.solve(auction, work, False)
