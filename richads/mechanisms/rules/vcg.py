"""VCG and the welfare optimum, by the exact search that suits the problem; and what core prices share with them."""

from richads.eligibility import TOLERANCE
from richads.mechanisms.knapsack import guided, placed, sparse
from richads.mechanisms.knapsack.problem import list_options, options_of, rank_page, weigh_alike
from richads.mechanisms.records import Auction, Work, clicks_won, factor_at, give_up, show
from richads.util.compiling import kernel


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
def allocate_if_ordinary(auction: Auction, work: Work) -> None:
    """By the guided search alone, so that the others are not compiled until an auction needs them. No positions."""
    if auction.ad_count > 0:
        list_options(auction, work)
        weigh_alike(auction, work)
        if guided.solve(auction, work) == guided.DECLINED:
            give_up(auction)
        show_page(auction, work)


@kernel
def charge_if_ordinary(auction: Auction, work: Work, winner: int) -> None:
    without = guided.best_without(auction, work, winner)
    if without == guided.DECLINED:
        give_up(auction)
    charge_externality(auction, work, winner, without)


@kernel
def int_opt(auction: Auction, work: Work) -> None:
    """For an auction loaded without a reserve. On a large one it finds the welfare, but not the ads."""
    if auction.ad_count > 0:
        list_options(auction, work)
        total = best_page(auction, work, False)
        if show_page(auction, work) == 0:
            auction.unshown_welfare = total


@kernel
def show_page(auction: Auction, work: Work) -> int:
    """Show the best page found, and fill in problem.others. Returns the number of its ads."""
    problem, count, above, below = work.problem, rank_page(auction, work), 0.0, 0.0
    for place in range(count):
        ad = problem.ranked[place]
        show(auction, ad, place)
        problem.others[auction.owner[ad]] = above
        above += problem.worth[ad] * factor_at(auction, place)
    for place in range(count - 1, -1, -1):  # summed apart, since the total less a large winner would lose digits
        ad = problem.ranked[place]
        problem.others[auction.owner[ad]] += below
        below += problem.worth[ad] * factor_at(auction, place)
    return count


@kernel
def charge_externality(auction: Auction, work: Work, winner: int, without: float) -> None:
    """What the others lose by the winner's presence."""
    charge_over_reserve(auction, winner, without - work.problem.others[winner], TOLERANCE * without)


@kernel
def charge_over_reserve(auction: Auction, winner: int, amount: float, rounding: float) -> None:
    """Rounding must not pass for revenue: ratios divide by it."""
    at_the_reserve = auction.reserve[auction.shown[winner]] * clicks_won(auction, winner)
    auction.payment[winner] = (amount if amount > rounding else 0.0) + at_the_reserve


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
