"""Where one winner's price comes from, and what it would get by another report. All is read from the kernels."""

import itertools
import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.auction import rivals
from richads.errors import RichadsError
from richads.formatting import listed, significant
from richads.incentives import loops
from richads.incentives.game import MAX_GAME_ADS
from richads.logs.model import BidUnit
from richads.mechanisms.catalog import Mechanism, parse
from richads.replay.single_auction import SingleAuction

_JUST_BELOW = 1 - 1e-9
_ALL_ADS, _SOME_HIDDEN = "all ads", "some ads hidden"


class Pricing(NamedTuple):
    curve: pl.DataFrame  # ranges of bids: start, end, clicks
    area: pl.DataFrame  # rectangles from bid 0 to `end`, between the clicks `below` and `clicks`; negative if it dips
    bid: float
    clicks: float
    payment: float
    price_per_click: float
    story: str


def _curves(auction: SingleAuction, mechanism: Mechanism, advertiser: str) -> list[tuple[np.ndarray, np.ndarray]]:
    curves = loops.click_curves(auction.batch, mechanism, auction.rows_of(advertiser)[0])
    if not curves:
        raise RichadsError(
            f"There is no curve to draw: none of {advertiser}'s ads can be shown, or the auction has more than "
            f"{MAX_GAME_ADS} ads."
        )
    return curves


def pricing(auction: SingleAuction, part: Mechanism, advertiser: str) -> Pricing:
    """For a winner under VCG or a simple rule that is not randomized."""
    won, bid = auction.winners(part).filter(advertiser_id=advertiser).row(0, named=True), auction.bid_of(advertiser)
    clicks, floors = _curves(auction, part, advertiser)[0]
    top = 1.25 * max(bid, min(floors[0], 3 * bid))
    curve = pl.DataFrame({"start": [*floors, 0.0], "end": [top, *floors], "clicks": [*clicks, 0.0]})
    curve = curve.with_columns(pl.col("end").clip(upper_bound=top)).filter(pl.col("start") < pl.col("end"))
    area = pl.DataFrame({"end": won["price_per_click"], "clicks": won["clicks"], "below": 0.0})
    story = _how_priced(auction, part, advertiser, won["price_per_click"], won["place"])
    if part.payment in (None, "myerson"):
        below_bid = curve.filter(pl.col("start") < bid * (1 - 1e-12))
        steps = pl.DataFrame({"end": [bid, *below_bid["start"]], "clicks": [won["clicks"], *below_bid["clicks"]]})
        steps = steps.with_columns(below=pl.col("clicks").shift(-1, fill_value=0.0))
        steps = steps.filter((pl.col("clicks") == 0).cum_sum() == 0, pl.col("clicks") != pl.col("below"))
        if steps["end"].dot(steps["clicks"] - steps["below"]) >= won["payment"] * _JUST_BELOW:
            area = steps
        else:
            story = (
                "That is its floor, since charging each step up at the lowest bid that reaches it would come to less."
            )
    return Pricing(curve.sort("start"), area, bid, won["clicks"], won["payment"], won["price_per_click"], story)


def _how_priced(auction: SingleAuction, part: Mechanism, advertiser: str, price: float, place: int) -> str:
    say = auction.bids.say
    if part.payment in (None, "myerson"):
        return "Each step up is charged at the lowest bid that reaches it."
    if part.payment == "first":
        return say("Every {click} costs the bid itself, so a lower bid on the same step would cost less.")
    kept = say("its {clicks} and its position" if part.payment == "next" else "its {clicks}")
    plain = replace(auction, batch=auction.batch.changed(increment=0.0)).winners(part)
    least = plain.filter(advertiser_id=advertiser)["price_per_click"][0]
    rule = f"The price is the lowest bid that keeps {kept}: {significant(price, 4)}."
    if price > least:
        capped = ", its own bid" if price < (least + auction.batch.increment[0]) * _JUST_BELOW else ""
        rule = (
            f"The increment raises the price to {significant(price, 4)}{capped}, from the lowest bid that keeps "
            f"{kept}: {significant(least, 4)}."
        )
    if not price:
        return f"{rule} No competitor would take them."
    if (cause := rivals.price_set_by(auction, part, advertiser)) in (rivals.FLOOR, rivals.MIN_SCORE):
        return f"{rule} It is set by {cause}."
    if part.rule.takes_score:
        shown = auction.ads.with_row_index().join(plain.filter(advertiser_id=advertiser), ["advertiser_id", "ad_id"])
        score = auction.reported(advertiser, least).batch.scores[shown["index"][0]]
        rule += f" At that bid its score is {significant(score, 4)}."
    lower = auction.reported(advertiser, least * _JUST_BELOW).winners(part)
    own, successor = lower.filter(advertiser_id=advertiser), lower.filter(pl.col("place") == place)["advertiser_id"]
    fate = f"get its ad “{own['ad_id'][0]}” in position {own['place'][0]}" if own.height else "not be shown"
    taken = f", and {successor[0]} would take position {place}" if len(successor) and successor[0] != advertiser else ""
    return f"{rule} Just below that, it would {fate}{taken}."


def core_prices(auction: SingleAuction) -> tuple[pl.DataFrame, str]:
    """Each winner's payment beside the least and the most that it could be, and what lifts it above the least."""
    core, vcg = (auction.winners(parse(name)).sort("place") for name in ("core", "vcg"))
    table = core.select("advertiser_id", vcg["payment"].alias("VCG's payment"))
    table = table.hstack(core.select(pl.col("payment").alias("core payment"), value=pl.col("bid") * pl.col("clicks")))
    revenues = [float(each["payment"].sum()) for each in (core, vcg)]
    ours, theirs = (significant(revenue, 5) for revenue in revenues)
    if math.isclose(*revenues):
        return table, (
            f"No group of advertisers could offer more than VCG's revenue of {theirs} here, so the core payments equal "
            "VCG's."
        )
    return table, (
        f"Under VCG the seller gets {theirs}, and some group of advertisers could offer more for a page of its own. "
        "Core prices start each winner's surplus (value minus payment) at 0 and raise all surpluses together. A "
        "winner's surplus stops rising when a group without that winner could outbid the total payment. That leaves "
        f"the seller {ours}."
    )


def outcome_for(
    auction: SingleAuction, mechanism: Mechanism, advertiser: str, bid: float, hidden: Collection[str]
) -> dict[str, float]:
    """Expected clicks, payment and utility under a report, by running the auction on it."""
    won = auction.reported(advertiser, bid, hidden).winners(mechanism).filter(advertiser_id=advertiser)
    clicks, payment = (float((won["probability"] * won[name]).sum()) for name in ("clicks", "payment"))
    return {"bid": bid, "clicks": clicks, "payment": payment, "utility": auction.bid_of(advertiser) * clicks - payment}


def utility_by_bid(
    auction: SingleAuction, mechanism: Mechanism, advertiser: str, bid: float, hidden: tuple[str, ...]
) -> pl.DataFrame:
    """Ranges of bids with their clicks and utility, with all ads and, if any are `hidden`, without those."""
    rows, top = [], 1.5 * max(bid, auction.bid_of(advertiser))
    for ads in dict.fromkeys([(), hidden]):
        curves = _curves(auction.reported(advertiser, hidden=ads), mechanism, advertiser)
        steps = {0.0, float(auction.batch.increment[0]) if mechanism.payment in ("gsp", "next") else 0.0}
        edges = {0.0, top, *(min(floor + step, top) for _, floors in curves for floor in floors for step in steps)}
        for start, end in itertools.pairwise(sorted(edges)):
            if end > start * (1 + 1e-9):
                outcome = outcome_for(auction, mechanism, advertiser, (start + end) / 2, ads)
                rows.append({"ads": _SOME_HIDDEN if ads else _ALL_ADS, "start": start, "end": end, **outcome})
    return pl.DataFrame(rows)


class Violation(NamedTuple):
    """Of monotonicity, over a range of bids."""

    start: float
    end: float
    story: str


def violation(ranges: pl.DataFrame, bid: float, hidden: tuple[str, ...], bids: BidUnit) -> Violation | None:
    """That of this report, if it has one: it wins more than all the ads would, or than the next higher bids."""
    with_all = ranges.filter(ads=_ALL_ADS)
    own = ranges.filter(ads=_SOME_HIDDEN) if hidden else with_all
    at_the_bid = (pl.col("start") <= bid) & (bid < pl.col("end"))
    if not (reported := own.filter(at_the_bid).to_dicts()):
        return None
    start, end, clicks = (reported[0][name] for name in ("start", "end", "clicks"))
    unhidden, higher = with_all.filter(at_the_bid).to_dicts(), own.filter(pl.col("start") > bid).head(1).to_dicts()
    if unhidden and (fewer := unhidden[0]["clicks"]) < clicks * _JUST_BELOW:
        start, end, how = max(start, unhidden[0]["start"]), min(end, unhidden[0]["end"]), "with all its ads"
    elif higher and (fewer := higher[0]["clicks"]) < clicks * _JUST_BELOW:
        how = "just above that range"
    else:
        return None
    without = f" without {listed(f'“{each}”' for each in hidden)}" if hidden else ""
    amounts = "" if bids.per_impression else f": {significant(clicks, 4)} against {significant(fewer, 4)}"
    story = (
        f"Monotonicity fails at bids from {significant(start, 5)} to {significant(end, 5)}, which the charts "
        f"shade. There it wins more {bids.say('{clicks}')}{without} than {how}{amounts}."
    )
    return Violation(start, end, story)


def misreport(
    auction: SingleAuction, mechanism: Mechanism, advertiser: str, bid: float, hidden: tuple[str, ...]
) -> pl.DataFrame:
    """The truth and the misreport, side by side."""
    reports = {"Truthful": (auction.bid_of(advertiser), ()), "Misreport": (bid, hidden)}
    return pl.DataFrame(
        {"report": name, "hidden_ads": ", ".join(report[1]), **outcome_for(auction, mechanism, advertiser, *report)}
        for name, report in reports.items()
    )
