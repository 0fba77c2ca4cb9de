"""VCG by trying every allocation that fits, and again without each winner: the paper's latency baseline."""

from richads.mechanisms.knapsack.problem import better, keep_page, list_options, total_of_state, weigh_alike
from richads.mechanisms.records import NONE, Auction, Work, over_budget
from richads.mechanisms.rules.vcg import charge_externality, show_page
from richads.util.compiling import kernel


@kernel
def allocate(auction: Auction, work: Work) -> None:
    list_options(auction, work)
    weigh_alike(auction, work)
    _search(auction, work, NONE)
    show_page(auction, work)


@kernel
def charge(auction: Auction, work: Work, winner: int) -> None:
    charge_externality(auction, work, winner, _search(auction, work, winner))


@kernel
def _search(auction: Auction, work: Work, absent: int) -> float:
    """Depth first over sets of ads. Returns the best total, and keeps the page if nobody is absent."""
    path = work.states  # path[k] is the page of the first k ads chosen
    path[0].space, path[0].weight, path[0].clicks, path[0].ad = 0.0, 0.0, 0.0, NONE
    best_total = best_clicks = 0.0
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
            now.ad, now.parent, now.space = ad, depth - 1, so_far.space + auction.space[ad]
            total = now.weight = so_far.weight + work.problem.weight[ad]
            clicks = now.clicks = so_far.clicks + auction.ctr[ad]
            if work.problem.place_count > 1:
                total, clicks = total_of_state(auction, work, depth)
            if better(work, total, clicks, best_total, best_clicks):
                best_total, best_clicks = total, clicks
                if absent == NONE:
                    auction.steps += auction.advertiser_count
                    keep_page(auction, work, depth)
        ad = auction.first_ad[owner + 1]  # one ad an advertiser; and if this one did not fit, no larger one will
    return best_total
