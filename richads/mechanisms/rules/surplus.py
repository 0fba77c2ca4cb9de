"""What the mechanisms that show the best page share: each winner pays its worth there, less a surplus."""

from richads.compiled import kernel
from richads.mechanisms.knapsack.problem import rank_page
from richads.mechanisms.machinery.auction import TOLERANCE, clicks_won, factor_at
from richads.mechanisms.machinery.records import NONE, Auction, Work


@kernel
def show_page(auction: Auction, work: Work) -> int:
    """Show the best page found. Returns the number of its ads."""
    count = rank_page(auction, work)
    for place in range(count):
        ad = work.problem.ranked[place]
        auction.shown[auction.owner[ad]], auction.place[auction.owner[ad]] = ad, place
    return count


@kernel
def worth_shown(auction: Auction, work: Work, advertiser: int) -> float:
    ad = auction.shown[advertiser]
    return 0.0 if ad == NONE else work.problem.worth[ad] * factor_at(auction, int(auction.place[advertiser]))


@kernel
def charge_externality(auction: Auction, work: Work, winner: int, best_without: float) -> None:
    """What the others lose by the winner's presence."""
    others = 0.0
    for advertiser in range(auction.advertiser_count):
        others += 0.0 if advertiser == winner else worth_shown(auction, work, advertiser)
    charge_over_reserve(auction, winner, best_without - others, TOLERANCE * best_without)


@kernel
def charge_over_reserve(auction: Auction, winner: int, amount: float, rounding: float) -> None:
    """Rounding must not pass for revenue: ratios divide by it."""
    auction.payment[winner] = (amount if amount > rounding else 0.0) + auction.reserve * clicks_won(auction, winner)
