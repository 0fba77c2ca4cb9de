"""VCG and the welfare optimum."""

from richads.compiled import kernel
from richads.mechanisms.knapsack.problem import list_options
from richads.mechanisms.knapsack.search import best_page, best_without
from richads.mechanisms.machinery.records import Auction, Work
from richads.mechanisms.rules.surplus import charge_externality, show_page


@kernel
def allocate(auction: Auction, work: Work) -> None:
    if auction.ad_count > 0:
        list_options(auction, work)
        best_page(auction, work, True)
        show_page(auction, work)


@kernel
def charge(auction: Auction, work: Work, winner: int) -> None:
    charge_externality(auction, work, winner, best_without(auction, work, winner))


@kernel
def int_opt(auction: Auction, work: Work) -> None:
    """For an auction loaded without a reserve. On a large one it finds the welfare, but not the ads."""
    if auction.ad_count > 0:
        list_options(auction, work)
        total = best_page(auction, work, False)
        if show_page(auction, work) == 0:
            auction.unshown_welfare = total
