"""VCG by trying every allocation that fits, and again without each winner: the paper's latency baseline."""

from richads.compiled import kernel
from richads.mechanisms.knapsack.problem import better, charge_externality, list_options
from richads.mechanisms.machinery.auction import over_budget
from richads.mechanisms.machinery.records import NONE, Auction, Work


@kernel
def allocate(auction: Auction, work: Work) -> None:
    list_options(auction, work)
    _search(auction, work, NONE)


@kernel
def charge(auction: Auction, work: Work, winner: int) -> None:
    charge_externality(auction, work, winner, _search(auction, work, winner))


@kernel
def _search(auction: Auction, work: Work, absent: int) -> float:
    """Depth first over sets of ads. Returns the best weight, and shows the allocation if nobody is absent."""
    path = work.states  # path[k] is the allocation of the first k ads chosen
    path[0].space = path[0].weight = path[0].clicks = 0.0
    best_weight = best_clicks = 0.0
    depth = ad = 0
    while not over_budget(auction):
        auction.steps += 1
        if ad == auction.ad_count or depth == auction.cap:
            if depth == 0:
                break
            ad = path[depth].ad + 1
            depth -= 1
            continue
        owner, so_far = auction.owner[ad], path[depth]
        if owner != absent and so_far.space + auction.space[ad] <= auction.capacity:
            depth += 1
            now = path[depth]
            now.ad, now.space = ad, so_far.space + auction.space[ad]
            now.weight, now.clicks = so_far.weight + work.weight[ad], so_far.clicks + auction.ctr[ad]
            if better(work, now.weight, now.clicks, best_weight, best_clicks):
                best_weight, best_clicks = now.weight, now.clicks
                if absent == NONE:
                    _show(auction, work, depth)
        ad = auction.first_ad[owner + 1]  # one ad an advertiser; and if this one did not fit, no larger one will
    return best_weight


@kernel
def _show(auction: Auction, work: Work, depth: int) -> None:
    auction.steps += auction.advertiser_count
    for advertiser in range(auction.advertiser_count):
        auction.shown[advertiser] = NONE
    for index in range(1, depth + 1):
        ad = work.states[index].ad
        auction.shown[auction.owner[ad]] = ad
