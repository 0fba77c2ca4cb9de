"""The paper's ALG_max: show the one most valuable ad."""

from richads.mechanisms.payments import add_stretch
from richads.mechanisms.records import NONE, Auction, Work, ads_of, ctr_of, exceeds, value
from richads.util.compiling import kernel


@kernel
def allocate(auction: Auction, work: Work) -> None:
    best = NONE
    for ad in range(auction.ad_count):
        if best == NONE or exceeds(value(auction, ad), value(auction, best)):
            best = ad
    if best != NONE:
        auction.shown[auction.owner[best]] = best


@kernel
def follow_clicks(auction: Auction, work: Work, advertiser: int) -> None:
    runner_up = 0.0
    for ad in range(auction.ad_count):
        if auction.owner[ad] != advertiser:
            runner_up = max(runner_up, value(auction, ad))
    ad, bid = auction.shown[advertiser], auction.bid[advertiser]
    while ad != NONE:
        bid = min(bid, _lowest_winning_bid(auction, ad, runner_up))
        if not add_stretch(auction, work.curve, ad, 0, bid):
            return
        ad = NONE  # unless it was lost at its floor, and another has a lower one
        for other in ads_of(auction, advertiser):
            still_wins = exceeds(bid, _lowest_winning_bid(auction, other, runner_up))
            if still_wins and exceeds(auction.ctr[other], ctr_of(auction, ad)):
                ad = other
    add_stretch(auction, work.curve, NONE, 0, 0.0)


@kernel
def _lowest_winning_bid(auction: Auction, ad: int, runner_up: float) -> float:
    return max(runner_up / auction.ctr[ad], auction.reserve[ad])
