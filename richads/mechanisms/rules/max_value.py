"""The paper's ALG_max: show the one most valuable ad."""

from richads.mechanisms.payments import add_stretch, ctr_of
from richads.mechanisms.records import NONE, Auction, Work, exceeds, value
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
    ctr = ctr_of(auction, auction.shown[advertiser])
    if ctr > 0:
        runner_up = 0.0
        for ad in range(auction.ad_count):
            if auction.owner[ad] != advertiser:
                runner_up = max(runner_up, value(auction, ad))
        if not add_stretch(auction, work.curve, ctr, 0, min(runner_up / ctr, auction.bid[advertiser])):
            return
    add_stretch(auction, work.curve, 0.0, 0, 0.0)
