"""VCG's page at prices that no group of advertisers could outbid.

After Hartline, Immorlica, Khani, Lucier and Niazadeh, "Fast Core Pricing for Rich Advertising Auctions". The winners'
surpluses rise together. A group blocks once its best page, with each member's surplus as a cost, would leave the seller
more than the prices do; the winners outside it then stop rising.
"""

from richads.eligibility import TOLERANCE
from richads.mechanisms.records import NONE, Auction, Work, factor_at, over_budget
from richads.mechanisms.rules import vcg
from richads.mechanisms.rules.vcg import best_page, charge_over_reserve
from richads.util.compiling import kernel


@kernel
def allocate(auction: Auction, work: Work) -> None:
    vcg.allocate(auction, work)
    work.core.priced = False


@kernel
def charge(auction: Auction, work: Work, winner: int) -> None:
    if not work.core.priced:
        _share_out(auction, work)
        work.core.priced = True
    amount = _worth_shown(auction, work, winner) - work.problem.cost[winner]
    charge_over_reserve(auction, winner, amount, 4 * TOLERANCE * work.core.total)


@kernel
def _worth_shown(auction: Auction, work: Work, advertiser: int) -> float:
    ad = auction.shown[advertiser]
    return 0.0 if ad == NONE else work.problem.worth[ad] * factor_at(auction, int(auction.place[advertiser]))


@kernel
def _share_out(auction: Auction, work: Work) -> None:
    """Leave each winner's surplus in problem.cost."""
    core, rising = work.core, 0
    core.total = 0.0
    for advertiser in range(auction.advertiser_count):
        core.total += _worth_shown(auction, work, advertiser)
        core.rising[advertiser] = auction.shown[advertiser] != NONE
        rising += core.rising[advertiser]
    while rising > 0 and not over_budget(auction):
        _rise_until_blocked(auction, work, rising)
        for advertiser in range(auction.advertiser_count):
            rising -= core.rising[advertiser] and not core.blocking[advertiser]
            core.rising[advertiser] &= core.blocking[advertiser]


@kernel
def _rise_until_blocked(auction: Auction, work: Work, rising: int) -> None:
    """Newton's method from above: give away everything, then step back to where each blocking group is content."""
    core, problem = work.core, work.problem
    for advertiser in range(auction.advertiser_count):
        core.blocking[advertiser] = False
    revenue = _raise_by(auction, work, _raise_by(auction, work, 0.0) / rising)
    while not over_budget(auction):
        auction.steps += auction.ad_count
        outbid_by, outside = best_page(auction, work, True) - revenue, 0
        for advertiser in range(auction.advertiser_count):
            outside += core.rising[advertiser] and problem.page[advertiser] == NONE
        if outbid_by <= TOLERANCE * core.total or outside == 0:
            return
        for advertiser in range(auction.advertiser_count):
            core.blocking[advertiser] = problem.page[advertiser] != NONE
        revenue = _raise_by(auction, work, -outbid_by / outside)


@kernel
def _raise_by(auction: Auction, work: Work, step: float) -> float:
    """Returns what is then left to the seller, over the reserve."""
    revenue = work.core.total
    for advertiser in range(auction.advertiser_count):
        if work.core.rising[advertiser]:
            work.problem.cost[advertiser] = max(work.problem.cost[advertiser] + step, 0.0)
        revenue -= work.problem.cost[advertiser]
    return revenue
