"""Why one auction went the way it did. All of it is read from the kernels that make the numbers."""

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.errors import RichadsError
from richads.incentives import loops
from richads.incentives.game import MAX_GAME_ADS
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.machinery import trace
from richads.mechanisms.rules import verdicts
from richads.replay.single import Single

_REASONS = {
    verdicts.ENTERS: ("taken", "It fits in the {free:g} that is free."),
    verdicts.GROWS: ("grown into", "The advertiser's room grows to {space:g}."),
    verdicts.REPLACES: ("replaces", "The cap is reached, but it is worth more than {weakest} ({bar:.4g}), who leaves."),
    verdicts.COVERED: ("passed over", "The advertiser already has this much room."),
    verdicts.NO_SPACE: ("passed over", "It needs more than the {free:g} that is free."),
    verdicts.ENDS_PASS: ("ends the pass", "It does not fit. Its advertiser gets the {free:g} that is left."),
    verdicts.AT_CAP: ("passed over", "The cap is reached."),
    verdicts.TOO_WEAK: ("passed over", "The cap is reached, and it is worth no more than {weakest} ({bar:.4g})."),
    verdicts.NO_SPACE_TO_REPLACE: ("passed over", "The cap is reached, and it would not fit in {weakest}'s place."),
    verdicts.ALREADY_SHOWN: ("passed over", "The advertiser already has an ad."),
    None: ("not reached", "The pass has ended."),
}


class Page(NamedTuple):
    mechanism: Mechanism  # not a mix
    winners: pl.DataFrame  # by falling value
    welfare: float
    revenue: float


class Pricing(NamedTuple):
    curve: pl.DataFrame  # stretches of bids: start, end, clicks
    area: pl.DataFrame  # rectangles from bid 0 to `end`, between the clicks `below` and `clicks`; negative if it dips
    bid: float
    clicks: float
    payment: float  # Myerson's, or VCG's
    gsp_price: float | None  # per click


def parts_of(mechanisms: list[Mechanism]) -> list[Mechanism]:
    """The distinct mechanisms that really run."""
    return list(dict.fromkeys(part for mechanism in mechanisms if mechanism.priced for part, _ in mechanism.parts))


def page(auction: Single, part: Mechanism) -> Page:
    winners = auction.winners(part).with_columns(value=pl.col("bid") * pl.col("ctr")).sort("value", descending=True)
    return Page(part, winners, float(winners["value"].sum()), float(winners["payment"].sum()))


def all_winners(pages: list[Page]) -> pl.DataFrame:
    columns = "advertiser_id", "ad_id", "bid", "ctr", "space", "price_per_click", "payment"
    return pl.concat(each.winners.select(pl.lit(each.mechanism.name).alias("mechanism"), *columns) for each in pages)


def steps(auction: Single, part: Mechanism) -> pl.DataFrame:
    """A row for each ad, in the rule's order; then the ads that left before it ran."""
    names = auction.ads["advertiser_id"]
    rows: list[tuple[int, int | None, str, str]] = []
    for number, step in enumerate(trace.steps(auction.batch, part), start=1):
        outcome, reason = _REASONS[step.verdict]
        weakest = None if step.weakest_row is None else names[step.weakest_row]
        reason = reason.format(
            free=step.free, space=auction.batch.space[step.row], weakest=weakest, bar=step.weakest_value
        )
        rows.append((step.row, number, outcome, reason))
    for row in sorted(set(range(auction.ads.height)) - {each[0] for each in rows}):
        ad = auction.ads.row(row, named=True)
        why = "It is larger than the space limit." if ad["space"] > auction.limit else "Its bid is below the reserve."
        rows.append((row, None, "not eligible", why if ad["bid"] * ad["ctr"] else "It has no value."))
    table = pl.DataFrame(
        rows, schema={"row": pl.Int64, "step": pl.Int64, "outcome": pl.String, "reason": pl.String}, orient="row"
    )
    value = pl.col("bid") * pl.col("ctr")
    ads = auction.ads[table["row"]].select(
        "advertiser_id", "ad_id", "space", value=value, bang_per_buck=value / pl.col("space")
    )
    return table.select("step").hstack(ads).hstack(table.select("outcome", "reason"))


def _curves(auction: Single, mechanism: Mechanism, advertiser: str) -> list[tuple[np.ndarray, np.ndarray]]:
    curves = loops.click_curves(auction.batch, mechanism, auction.rows_of(advertiser)[0])
    if not curves:
        raise RichadsError(
            f"There is no curve to draw: none of {advertiser}'s ads can be shown, or the auction has more than "
            f"{MAX_GAME_ADS} ads."
        )
    return curves


def pricing(auction: Single, part: Mechanism, advertiser: str) -> Pricing:
    """For a winner under a mechanism that is not a mix."""

    def won(payment: str | None) -> dict[str, float]:
        return auction.winners(Mechanism(part.rule, payment)).filter(advertiser_id=advertiser).row(0, named=True)

    truthful, bid = won(part.payment and "myerson"), auction.bid_of(advertiser)
    clicks, floors = _curves(auction, part, advertiser)[0]
    top = 1.25 * max(bid, min(floors[0], 3 * bid))
    curve = pl.DataFrame({"start": [*floors, 0.0], "end": [top, *floors], "clicks": [*clicks, 0.0]})
    curve = curve.with_columns(pl.col("end").clip(upper_bound=top)).filter(pl.col("start") < pl.col("end"))
    below_bid = curve.filter(pl.col("start") < bid * (1 - 1e-12))
    area = pl.DataFrame({"end": [bid, *below_bid["start"]], "clicks": [truthful["ctr"], *below_bid["clicks"]]})
    area = area.with_columns(below=pl.col("clicks").shift(-1, fill_value=0.0)).filter(
        (pl.col("clicks") == 0).cum_sum() == 0, pl.col("clicks") != pl.col("below")
    )
    gsp_price = won("gsp")["price_per_click"] if part.payment else None
    return Pricing(curve.sort("start"), area, bid, truthful["ctr"], truthful["payment"], gsp_price)


def outcome_for(
    auction: Single, mechanism: Mechanism, advertiser: str, bid: float, hidden: Collection[str]
) -> dict[str, float]:
    """Expected clicks, payment and utility under a report, by running the auction on it."""
    won = auction.reported(advertiser, bid, hidden).winners(mechanism).filter(advertiser_id=advertiser)
    clicks, payment = (float((won["probability"] * won[name]).sum()) for name in ("ctr", "payment"))
    return {"bid": bid, "clicks": clicks, "payment": payment, "utility": auction.bid_of(advertiser) * clicks - payment}


def utility_by_bid(
    auction: Single, mechanism: Mechanism, advertiser: str, bid: float, hidden: tuple[str, ...]
) -> pl.DataFrame:
    """Stretches of bids with their clicks and utility, with all ads and, if any are `hidden`, without those."""
    rows, top = [], 1.5 * max(bid, auction.bid_of(advertiser))
    for ads in dict.fromkeys([(), hidden]):
        floors = [
            floor
            for _, each in _curves(auction.reported(advertiser, hidden=ads), mechanism, advertiser)
            for floor in each
        ]
        for start, end in itertools.pairwise(sorted({0.0, top, *(floor for floor in floors if floor < top)})):
            if end > start * (1 + 1e-9):
                outcome = outcome_for(auction, mechanism, advertiser, (start + end) / 2, ads)
                rows.append({"ads": "some ads hidden" if ads else "all ads", "start": start, "end": end, **outcome})
    return pl.DataFrame(rows)


def misreport(
    auction: Single, mechanism: Mechanism, advertiser: str, bid: float, hidden: tuple[str, ...]
) -> pl.DataFrame:
    """The truth and the misreport, side by side."""
    reports = {"Truth": (auction.bid_of(advertiser), ()), "Misreport": (bid, hidden)}
    return pl.DataFrame(
        {"report": name, "hidden_ads": ", ".join(report[1]), **outcome_for(auction, mechanism, advertiser, *report)}
        for name, report in reports.items()
    )
