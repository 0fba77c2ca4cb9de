"""The paper's examples and a few from beyond it, run live. Each lesson's figures come from the kernels."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from richads.analysis.auction import prices
from richads.logs.opening import named_log
from richads.logs.slicing import commonest_values
from richads.mechanisms import catalog
from richads.mechanisms.catalog import parse
from richads.replay import single_auction
from richads.replay.scenario import Scenario
from richads.replay.single_auction import SingleAuction

EXAMPLES_LOG = "paper-examples"
# Beyond the paper's model: the settings, and each ad's advertiser, id, bid, ctr and space.
_FURTHER_EXAMPLES = {
    "order-of-seating": (
        Scenario(space_limit=23, positions=(1, 0.6, 0.4)),
        [
            ("A", "small", 10, 0.5, 8),
            ("A", "large", 10, 0.52, 10),
            ("B", "small", 10, 0.309, 6),
            ("C", "small", 10, 0.48, 9),
            ("C", "large", 10, 0.55, 12),
        ],
    ),
    "hidden-plain-ad": (
        Scenario(space_limit=4),
        [("A", "small", 10, 0.1, 1), ("A", "large", 10, 0.5, 3), ("B", "large", 10, 0.3, 3)],
    ),
}


class Lesson(NamedTuple):
    title: str
    example: str
    text: str
    figures: Callable[[SingleAuction], pl.DataFrame]
    mechanism: str | None = None  # to show first when the example is opened


def example_names() -> list[str]:
    return sorted([*commonest_values(named_log(EXAMPLES_LOG), "auction_id", 100), *_FURTHER_EXAMPLES])


@functools.cache
def example(name: str) -> SingleAuction:
    if name in _FURTHER_EXAMPLES:
        scenario, ads = _FURTHER_EXAMPLES[name]
        return single_auction.from_frame(pl.DataFrame(ads, single_auction.AD_COLUMNS, orient="row"), scenario)
    return single_auction.from_log(named_log(EXAMPLES_LOG), name, Scenario())


def ads_table(auction: SingleAuction) -> pl.DataFrame:
    return auction.ads.select("advertiser_id", "ad_id", value=pl.col("bid") * pl.col("ctr"), space="space")


def _hiding_small_ad(auction: SingleAuction, name: str, advertiser: str) -> pl.DataFrame:
    rows = []
    for report, hidden in (f"{advertiser} offers both ads", ()), (f"{advertiser} hides its small ad", ("small",)):
        won = auction.reported(advertiser, hidden=hidden).winners(parse(name)).filter(advertiser_id=advertiser)
        rows.append((name, report, ", ".join(won["ad_id"]) or "nothing", float((won["bid"] * won["ctr"]).sum())))
    return pl.DataFrame(rows, schema=["Rule", "Report", "Ad shown", "Its value"], orient="row")


def _optimum_rewards_hiding(auction: SingleAuction) -> pl.DataFrame:
    return _hiding_small_ad(auction, "vcg", auction.winners(parse("vcg")).filter(ad_id="small")["advertiser_id"][0])


def _shares_of_optimum(auction: SingleAuction, *, mixes: bool) -> pl.DataFrame:
    reports = {"All ads offered": auction}
    reports |= {f"{who} hides its small ad": auction.reported(who, hidden=["small"]) for who in "AB"}
    monotone = [rule for rule in catalog.RULES.values() if rule.family == "monotone" and rule.can_be_truthful]
    rules = [rule for rule in monotone if bool(rule.mix) == mixes]
    return pl.DataFrame(
        {"Rule": rule.name}
        | {report: each.welfare(parse(rule.name)) / each.welfare(parse("int-opt")) for report, each in reports.items()}
        for rule in rules
    ).with_columns(Worst=pl.min_horizontal(*reports))


def _three_is_tight(auction: SingleAuction) -> pl.DataFrame:
    rules = ["fractional-opt", "bpb-stop", "max-value", "three-approx"]
    welfare = pl.Series(auction.welfare(parse(name)) for name in rules)
    return pl.DataFrame({"Rule": rules, "Welfare": welfare, "Fractional optimum ÷ welfare": welfare[0] / welfare})


def _bidding(auction: SingleAuction, names: list[str], bids: list[float]) -> pl.DataFrame:
    table = pl.DataFrame(
        {"mechanism": parse(name).name, **prices.outcome_for(auction, parse(name), "B", bid, ())}
        for name in names
        for bid in bids
    )
    return table.rename(lambda name: "Mechanism" if name == "mechanism" else f"B's {name}")


def _places_by_value_and_seating(auction: SingleAuction) -> pl.DataFrame:
    rows = []
    for bid in 9.8, 10.0:
        page = auction.reported("A", bid).winners(parse("greedy-bpb")).with_columns(value=pl.col("bid") * pl.col("ctr"))
        orders = (", ".join(page.sort(key)["advertiser_id"]) for key in (-pl.col("value"), "place"))
        rows.append((bid, *orders))
    return pl.DataFrame(rows, ["A's bid", "The page sorted by value", "The page in order of selection"], orient="row")


def _hiding_plain_ad(auction: SingleAuction) -> pl.DataFrame:
    reports = {"A offers both ads": (), "A hides its small ad": ("small",)}
    return pl.DataFrame(
        {"Mechanism": name, "Report": report, **prices.outcome_for(auction, parse(name), "A", 10, hidden)}
        for name in ("rank-score:myerson", "greedy-bpb:myerson")
        for report, hidden in reports.items()
    ).drop("bid")


LESSONS = (
    Lesson(
        "The optimum rewards hiding an ad",
        "nearly-equal-ads",
        "There is room for one small and one large ad, so the optimal page must show one advertiser's small ad. If "
        "that advertiser hides its small ad, the optimal page shows its large one instead. VCG's prices cancel this "
        "gain, but Myerson prices cannot.",
        _optimum_rewards_hiding,
    ),
    Lesson(
        "The incremental order also rewards hiding an ad",
        "incremental-order",
        "The textbook order ranks an upgrade to a larger ad by its extra value per unit of extra space. A's small ad "
        "makes its large one look like a poor upgrade, so B gets the space. Without the small ad, A's large one comes "
        "first.",
        lambda auction: _hiding_small_ad(auction, "fractional-opt", "A"),
    ),
    Lesson(
        "No monotone rule can guarantee more than half of the optimum",
        "nearly-equal-ads",
        "A monotone rule never gives an advertiser more clicks for offering fewer ads. The advertiser whose small ad "
        "was shown must therefore get nothing once it hides that ad, and half of the welfare is lost. The table gives "
        "each rule's share of the optimum.",
        lambda auction: _shares_of_optimum(auction, mixes=False),
    ),
    Lesson(
        "A randomized rule cannot guarantee more than 11/12",
        "double-value-ads",
        "A random draw can treat both advertisers equally. Even so, one of them expects at most half of the welfare, "
        "and a monotone rule must not give it more after it hides its small ad. So each randomized rule's worst share "
        "of the optimum is at most about 11/12 = 0.917.",
        lambda auction: _shares_of_optimum(auction, mixes=True),
    ),
    Lesson(
        "The 3-approximation can fall to a third of the optimum",
        "three-is-tight",
        "Three ads of nearly equal value could share the page. “Bang-per-buck, stopping” spends the space on a tiny "
        "upgrade and “Most valuable ad” shows one ad, so whichever is drawn, about a third of the welfare remains.",
        _three_is_tight,
        "three-approx",
    ),
    Lesson(
        "The paper's GSP is not truthful",
        "gsp-shading",
        "B values a click at 1. For every click, GSP charges the lowest bid that keeps B's large ad, so B does better "
        "by bidding 0.5 and settling for the small one. With Myerson prices the lower bid gains nothing.",
        lambda auction: _bidding(auction, ["half-half:gsp", "half-half:myerson"], [1.0, 0.5]),
        "half-half:gsp",
    ),
    Lesson(
        "Under a cap, “Greedy by bang-per-buck” is not monotone",
        "cap-not-monotone",
        "The cap is 2. With a higher bid, B gets more space before C can fill the page, which leaves A enough space to "
        "replace B. So a higher bid costs B its ad. The “no replacing” version avoids this. This example is not in the "
        "paper.",
        lambda auction: _bidding(auction, ["greedy-bpb", "greedy-bpb-keep"], [3.0, 4.0]),
        "greedy-bpb",
    ),
    Lesson(
        "With positions, ads are shown in the order in which they were selected",
        "order-of-seating",
        "Sorting a bang-per-buck page by value looks better, but a higher bid could then lead to a lower position. At "
        "a bid of 10, A gets its large ad early and squeezes B out, which lets C get its large ad and pass A. In order "
        "of selection, a higher bid never moves A down.",
        _places_by_value_and_seating,
        "greedy-bpb",
    ),
    Lesson(
        "Under “Rank by score”, hiding the smallest ad pays",
        "hidden-plain-ad",
        "An advertiser is ranked by its smallest ad, so A comes after B and finds no space to upgrade. Without that ad "
        "it is ranked by its large one, and wins. No payment rule fixes this; “Greedy by bang-per-buck” considers "
        "every ad on offer.",
        _hiding_plain_ad,
        "rank-score",
    ),
)
