"""The pages of one auction, and why a greedy rule chose its own. All of it is read from the kernels."""

import re
from typing import NamedTuple

import polars as pl

from richads.eligibility import why_left_out
from richads.formatting import significant, written
from richads.logs.model import FIELDS, BidUnit, Log
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.machinery import runner
from richads.mechanisms.machinery.batch import Batch
from richads.mechanisms.machinery.records import workspace
from richads.mechanisms.rules import verdicts
from richads.replay import winners
from richads.replay.logged import POSITION, PRICE
from richads.replay.single_auction import AD_COLUMNS, SingleAuction

MOST_COLUMNS = 12
_FORMAT_WORDS = "format|type|size|layout|style|template|extension|creative"
_SHOWN_ELSEWHERE = (*FIELDS, POSITION, PRICE, "synthetic")
_REASONS = {
    verdicts.ENTERS: ("taken", "It fits in the {free} that is free."),
    verdicts.GROWS: ("grown into", "The advertiser's room grows to {space}."),
    verdicts.REPLACES: ("replaces", "The cap is reached, but it is worth more than {weakest} ({bar}), who leaves."),
    verdicts.COVERED: ("passed over", "The advertiser already has this much room."),
    verdicts.NO_SPACE: ("passed over", "It needs more than the {free} that is free."),
    verdicts.ENDS_PASS: ("ends the pass", "It does not fit. Its advertiser gets the {free} that is left."),
    verdicts.AT_CAP: ("passed over", "The cap is reached."),
    verdicts.TOO_WEAK: ("passed over", "The cap is reached, and it is worth no more than {weakest} ({bar})."),
    verdicts.NO_SPACE_TO_REPLACE: ("passed over", "The cap is reached, and it would not fit in {weakest}'s place."),
    verdicts.ALREADY_SHOWN: ("passed over", "The advertiser already has an ad."),
    None: ("not reached", "The pass has ended."),
}
_FACED_A_HOLDER = (verdicts.REPLACES, verdicts.TOO_WEAK, verdicts.NO_SPACE_TO_REPLACE)


class Page(NamedTuple):
    mechanism: Mechanism  # not a mix
    winners: pl.DataFrame  # from the top, in the bids' unit, with each one's `factor`
    welfare: float
    revenue: float | None


def parts_of(mechanisms: list[Mechanism]) -> list[Mechanism]:
    """The distinct mechanisms that really run."""
    return list(dict.fromkeys(part for mechanism in mechanisms if mechanism.priced for part, _ in mechanism.parts))


def page(auction: SingleAuction, part: Mechanism) -> Page:
    won = auction.winners(part).sort("place").with_columns(factor=(pl.col("clicks") / pl.col("ctr")).fill_nan(None))
    revenue = None if won["payment"].has_nulls() else float(won["payment"].sum())
    return Page(part, winners.in_bid_unit(won, auction.bids), float((won["bid"] * won["clicks"]).sum()), revenue)


def difference(production: Page, replay: Page) -> str:
    theirs, ours = (
        {f"{who} ({ad})": price for who, ad, price in each.winners["advertiser_id", "ad_id", "price_per_click"].rows()}
        for each in (production, replay)
    )
    only = {
        "production": [ad for ad in theirs if ad not in ours],
        "the replay": [ad for ad in ours if ad not in theirs],
    }
    if any(only.values()):
        return " ".join(f"Only {side} shows {', '.join(ads)}." for side, ads in only.items() if ads)
    gaps = {ad: abs(price - ours[ad]) for ad, price in theirs.items() if price is not None}
    if not gaps:
        return "Both show the same ads."
    ad = max(gaps, key=gaps.__getitem__)
    prices = f"{significant(theirs[ad], 4)} in production and {significant(ours[ad], 4)} in the replay"
    return f"Both show the same ads. The prices differ most for {ad}: {prices}."


def own_columns(auction: SingleAuction, log: Log) -> dict[str, str]:
    """What the log says about the auction as a whole, such as its device or day."""
    names = [each.name for each in log.columns if each.per_auction and each.name not in _SHOWN_ELSEWHERE]
    cells = auction.cells.select(names[:MOST_COLUMNS]).head(1).cast(pl.String).to_dicts()
    return {name: cell.strip()[:80] for row in cells for name, cell in row.items() if cell and cell.strip()}


def formats(auction: SingleAuction, log: Log) -> dict[tuple[str, str], str]:
    """By advertiser and ad id: what the log says of the ad's format, unless its id says the same."""
    names = [each.name for each in log.columns if each.kind == "text" and not each.per_auction]
    names = [name for name in names if name in auction.cells.columns and name not in _SHOWN_ELSEWHERE]
    names = [name for name in names if re.search(_FORMAT_WORDS, name, re.IGNORECASE)][:2]
    rows = auction.cells.select("advertiser_id", "ad_id", *names).rows()
    return {(who, ad): ", ".join(cell for cell in cells if cell and cell != ad) for who, ad, *cells in rows}


def all_winners(pages: list[Page], bids: BidUnit) -> pl.DataFrame:
    columns = "place", "factor", *AD_COLUMNS, "price_per_click", "payment"
    tables = (each.winners.select(pl.lit(each.mechanism.name).alias("mechanism"), *columns) for each in pages)
    return winners.with_own_columns(pl.concat(tables), bids)


def steps(auction: SingleAuction, part: Mechanism) -> pl.DataFrame:
    """A row for each ad, in the rule's order; then the other ads."""
    names = auction.ads["advertiser_id"]
    rows: list[tuple[int, int | None, str, str]] = []
    for number, step in enumerate(_verdicts(auction.batch, part), start=1):
        outcome, reason = _REASONS[step.verdict]
        weakest = None if step.weakest_row is None else names[step.weakest_row]
        free, space = written(step.free, 6), written(auction.batch.space[step.row], 6)
        reason = reason.format(free=free, space=space, weakest=weakest, bar=written(step.weakest_value, 4))
        rows.append((step.row, number, outcome, reason))
    taken = len(rows)
    upgraded = auction.winners(part).select("advertiser_id", "ad_id").rows() if part.rule.takes_power else []
    for row in sorted(set(range(auction.ads.height)) - {each[0] for each in rows}):
        ad = auction.ads.row(row, named=True)
        if (ad["advertiser_id"], ad["ad_id"]) in upgraded:
            rows.insert(taken, (row, None, "upgrade", "Its advertiser's best ad within its own and the spare space."))
        elif why := why_left_out(ad["bid"], ad["ctr"], ad["space"], auction.limit, auction.reserve):
            rows.append((row, None, "not eligible", why))
        else:
            rows.append(
                (row, None, "not ranked", "Only an advertiser's smallest ad is ranked, and this is no upgrade.")
            )
    table = pl.DataFrame(
        rows, schema={"row": pl.Int64, "step": pl.Int64, "outcome": pl.String, "reason": pl.String}, orient="row"
    )
    value = pl.col("bid") * pl.col("ctr")
    order = (value / pl.col("space")).alias("bang_per_buck")
    if part.rule.takes_power:
        order = pl.when(table["step"].is_not_null()).then(pl.col("bid") * pl.col("ctr") ** part.power).alias("score")
    ads = auction.ads[table["row"]].select("advertiser_id", "ad_id", "space", value.alias("value"), order)
    return table.select("step").hstack(ads).hstack(table.select("outcome", "reason"))


class _Step(NamedTuple):
    row: int
    verdict: int | None  # None after the pass has ended
    free: float  # before the step
    weakest_row: int | None  # a row of the holder that it faced at the cap
    weakest_value: float


def _verdicts(batch: Batch, mechanism: Mechanism) -> list[_Step]:
    """For a batch of one auction and a stepwise rule. Ads that the rule did not rank have no step."""
    runner.run(batch, mechanism)
    auction, trace = workspace()[0][0], workspace()[1][0]["main"]
    tolerance, found = auction["capacity"] - auction["limit"], []
    ended_early = trace["step_count"] and trace["verdict"][trace["step_count"] - 1] == verdicts.ENDS_PASS
    for step, ad in enumerate(trace["order"][: auction["ad_count"] if ended_early else trace["step_count"]]):
        verdict = int(trace["verdict"][step]) if step < trace["step_count"] else None
        weakest = (
            int(auction["row"][auction["first_ad"][trace["weakest"][step]]]) if verdict in _FACED_A_HOLDER else None
        )
        free = float(trace["free"][step] - tolerance) if trace["free"][step] > 2 * tolerance else 0.0
        found.append(_Step(int(auction["row"][ad]), verdict, free, weakest, float(trace["weakest_value"][step])))
    return found
