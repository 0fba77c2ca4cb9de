"""Everything that is measured, with its label and unit. A label is a template for `BidUnit.say`."""

from typing import Literal, NamedTuple

from richads.logs.model import BidUnit


class Metric(NamedTuple):
    label: str
    unit: Literal["money", "count", "price"]
    of: tuple[str, str] | None = None  # it is one total ÷ another; by default its own ÷ the auctions
    more_is_better: bool = True  # or else neither is
    needless_for_impressions: bool = False  # there it would repeat another


# The rows of a what-if. The totals are engine.AMOUNTS, `auctions`, and `units_bid_for`.
METRICS = {
    "welfare": Metric("Welfare", "money"),
    "revenue": Metric("Revenue", "money"),
    "clicks": Metric("{Clicks}", "count"),
    "price_per_click": Metric("{Price}", "price", ("revenue", "units_bid_for"), more_is_better=False),
    "ads_shown": Metric("Ads shown", "count", needless_for_impressions=True),
    "space_used": Metric("Space used", "count", more_is_better=False),
}
SIDE_EFFECTS = ("clicks", "welfare", "price_per_click")  # shown after revenue; the others are for an appendix
# An advertiser's or a format's totals: the fields of advertiser_totals.Wins.
LEDGER = {
    "impressions": Metric("Impressions", "count"),
    "clicks": Metric("Clicks", "count", needless_for_impressions=True),
    "spend": Metric("Spend", "money"),
    "surplus": Metric("Surplus", "money"),
}
RATED = ("welfare", "revenue")  # what a scorecard sets against a benchmark, and slices are ranked by
# The scorecard's three figures: each one's title, and what its axis says.
MEASURES = {
    "welfare_ratio": ("Welfare ratio", "Welfare ÷ the optimum, in the average auction"),
    "revenue_ratio": ("Revenue vs VCG", "Revenue ÷ VCG's, in total"),
    "latency_p50_us": ("Latency", "Latency in µs: p50, with a line to p99"),
}


def paid_for(bids: BidUnit) -> str:
    """The one of LEDGER that bids are for."""
    return "impressions" if bids.per_impression else "clicks"


def for_unit(metrics: dict[str, Metric], bids: BidUnit) -> dict[str, Metric]:
    return {name: each for name, each in metrics.items() if not (each.needless_for_impressions and bids.per_impression)}
