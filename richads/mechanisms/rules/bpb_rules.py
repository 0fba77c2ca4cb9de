"""The three bang-per-buck rules: the paper's ALG_I and GreedyByBangPerBuck, and the latter without replacement."""

from richads.compiled import kernel
from richads.mechanisms.machinery.records import Auction, Work
from richads.mechanisms.rules.bpb_clicks import follow_bpb_clicks
from richads.mechanisms.rules.bpb_pass import KEEP, REPLACE, STOP, allocate_by_bpb


@kernel
def allocate_stop(auction: Auction, work: Work) -> None:
    allocate_by_bpb(auction, work, STOP)


@kernel
def follow_clicks_stop(auction: Auction, work: Work, advertiser: int) -> None:
    follow_bpb_clicks(auction, work, advertiser, STOP)


@kernel
def allocate_keep(auction: Auction, work: Work) -> None:
    allocate_by_bpb(auction, work, KEEP)


@kernel
def follow_clicks_keep(auction: Auction, work: Work, advertiser: int) -> None:
    follow_bpb_clicks(auction, work, advertiser, KEEP)


@kernel
def allocate_replace(auction: Auction, work: Work) -> None:
    allocate_by_bpb(auction, work, REPLACE)


@kernel
def follow_clicks_replace(auction: Auction, work: Work, advertiser: int) -> None:
    follow_bpb_clicks(auction, work, advertiser, REPLACE)
