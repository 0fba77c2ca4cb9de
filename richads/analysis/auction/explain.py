"""The pages of one auction, and why a greedy rule chose its own. All of it is read from the kernels."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.auction.rivals import price_set_by
from richads.eligibility import below_reserve, why_left_out
from richads.formatting import significant, written
from richads.logs.model import FIELDS, OUTCOMES, BidUnit, Log
from richads.mechanisms import runner
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.records import workspace
from richads.mechanisms.rules import verdicts
from richads.replay import winners
from richads.replay.single_auction import AD_COLUMNS, SingleAuction

MOST_COLUMNS, MOST_EXPLAINED = 12, 30  # the second of a page's prices
_FORMAT_WORDS = "format|type|size|layout|style|template|extension|creative"
_SHOWN_ELSEWHERE = (*FIELDS, *OUTCOMES, "synthetic")
_REASONS = {
    verdicts.ENTERS: ("taken", "It fits in the free space of {free}."),
    verdicts.GROWS: ("more space", "The advertiser's space grows to {space}. It shows its best ad that fits there."),
    verdicts.REPLACES: (
        "replaces",
        "The cap is reached, but it is worth more than {weakest} ({bar}), which is dropped.",
    ),
    verdicts.COVERED: ("skipped", "The advertiser already has at least this much space."),
    verdicts.NO_SPACE: ("skipped", "It needs more than the free space of {free}."),
    verdicts.ENDS_PASS: ("ends the pass", "It does not fit. Its advertiser gets the remaining space of {free}."),
    verdicts.AT_CAP: ("skipped", "The cap is reached."),
    verdicts.TOO_WEAK: ("skipped", "The cap is reached, and it is worth no more than {weakest} ({bar})."),
    verdicts.NO_SPACE_TO_REPLACE: (
        "skipped",
        "The cap is reached, and it would not fit even if {weakest} were dropped.",
    ),
    verdicts.ALREADY_SHOWN: ("skipped", "The advertiser already has an ad."),
    None: ("not reached", "The pass has ended."),
}
_FACED_A_HOLDER = (verdicts.REPLACES, verdicts.TOO_WEAK, verdicts.NO_SPACE_TO_REPLACE)


class Page(NamedTuple):
    mechanism: Mechanism  # not a randomized one
    winners: pl.DataFrame  # from the top, in the bids' unit, with `factor`, `score`, `floor` and `price_set_by`
    welfare: float
    revenue: float | None


def parts_of(mechanisms: list[Mechanism]) -> list[Mechanism]:
    """The distinct mechanisms that really run."""
    return list(dict.fromkeys(part for mechanism in mechanisms if mechanism.priced for part, _ in mechanism.parts))


def page(auction: SingleAuction, part: Mechanism) -> Page:
    won = auction.winners(part).sort("place").with_columns(factor=(pl.col("clicks") / pl.col("ctr")).fill_nan(None))
    causes = [price_set_by(auction, part, each) or None for each in won["advertiser_id"][:MOST_EXPLAINED]]
    causes += [None] * (won.height - len(causes))
    ads = auction.ads.select(AD_COLUMNS[:2]).hstack(_scores_and_floors(auction, part))
    won = won.join(ads, AD_COLUMNS[:2], "left", maintain_order="left").with_columns(
        price_set_by=pl.Series(causes, dtype=pl.String)
    )
    revenue = None if won["payment"].has_nulls() else float(won["payment"].sum())
    return Page(part, winners.in_bid_unit(won, auction.bids), float((won["bid"] * won["clicks"]).sum()), revenue)


def _scores_and_floors(auction: SingleAuction, part: Mechanism) -> pl.DataFrame:
    """By ad, and empty where the mechanism has none."""
    batch, nothing = auction.batch, np.full(auction.ads.height, np.nan)
    has_floors = batch.has_reserves and part.rule.family != "logged"
    columns = {
        "score": batch.scores if part.rule.takes_score else nothing,
        "floor": batch.reserve if has_floors else nothing,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _filled(table: pl.DataFrame) -> pl.DataFrame:
    return table.drop(name for name in ("score", "floor") if not table[name].count())


def difference(production: Page, replay: Page) -> str:
    theirs, ours = (
        {f"{who} ({ad})": price for who, ad, price in each.winners["advertiser_id", "ad_id", "price_per_click"].rows()}
        for each in (production, replay)
    )
    if odd := theirs.keys() ^ ours.keys():
        only = {"production": [ad for ad in theirs if ad in odd], "the replay": [ad for ad in ours if ad in odd]}
        return " ".join(f"Only {side} shows {', '.join(ads)}." for side, ads in only.items() if ads)
    gaps = {ad: abs(price - ours[ad]) for ad, price in theirs.items() if price is not None}
    if not gaps:
        return "Both show the same ads."
    ad = max(gaps, key=gaps.__getitem__)
    logged, replayed = significant(theirs[ad], 4), significant(ours[ad], 4)
    if logged == replayed:
        return "Both show the same ads, at the same prices."
    prices = f"{logged} in production and {replayed} in the replay"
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
    columns = "place", "factor", *AD_COLUMNS, "score", "floor", "price_per_click", "payment", "price_set_by"
    tables = (each.winners.select(pl.lit(each.mechanism.name).alias("mechanism"), *columns) for each in pages)
    return winners.with_own_columns(_filled(pl.concat(tables)), bids)


def steps(auction: SingleAuction, part: Mechanism) -> pl.DataFrame:
    """A row for each ad, in the rule's order; then the other ads."""
    rows = list(_verdicts(auction, part))
    taken, bids, floors = len(rows), auction.batch.own_bids, auction.batch.floors(part.rule)
    upgraded = auction.winners(part).select("advertiser_id", "ad_id").rows() if part.rule.takes_power else []
    for row in sorted(set(range(auction.ads.height)) - {each[0] for each in rows}):
        ad = auction.ads.row(row, named=True)
        if (ad["advertiser_id"], ad["ad_id"]) in upgraded:
            why = "It is its advertiser's best ad that fits in the space it has plus the spare space."
            rows.insert(taken, (row, None, "upgrade", why))
        elif why := why_left_out(bids[row], ad["ctr"], ad["space"], auction.limit, auction.batch.reserve[row]):
            rows.append((row, None, "not eligible", why))
        elif below_reserve(bids[row], floors[row]):
            rows.append((row, None, "not eligible", "Its score is below the minimum."))
        else:
            why = "Only an advertiser's smallest ad is ranked. This ad was not chosen as an upgrade."
            rows.append((row, None, "not ranked", why))
    table = pl.DataFrame(rows, {"row": int, "step": int, "outcome": str, "reason": str}, orient="row")
    ads = auction.ads.hstack(_scores_and_floors(auction, part)).with_columns(own=bids)[table["row"]]
    value = pl.col("bid") * pl.col("ctr")
    order = pl.col("score") if part.rule.takes_score else (value / pl.col("space")).alias("bang_per_buck")
    if part.rule.takes_power:
        order = pl.when(table["step"].is_not_null()).then(pl.col("bid") * pl.col("ctr") ** part.power).alias("score")
    against_the_floor = [pl.col("own").alias("bid"), pl.col("floor")] if auction.batch.has_reserves else []
    ads = ads.select("advertiser_id", "ad_id", "space", *against_the_floor, value.alias("value"), order)
    return table.select("step").hstack(ads).hstack(table.select("outcome", "reason"))


def _verdicts(auction: SingleAuction, part: Mechanism) -> Iterator[tuple[int, int | None, str, str]]:
    """The row, step, outcome and reason of each ad that a stepwise rule ranked, from the trace of its pass."""
    runner.run(auction.batch, part)
    loaded, trace = workspace()[0][0], workspace()[1][0]["main"]
    tolerance, reached = loaded["capacity"] - loaded["limit"], trace["step_count"]
    ended_early = reached and trace["verdict"][reached - 1] == verdicts.ENDS_PASS
    for step, ad in enumerate(trace["order"][: loaded["ad_count"] if ended_early else reached]):
        verdict = int(trace["verdict"][step]) if step < reached else None
        free = trace["free"][step] - tolerance if trace["free"][step] > 2 * tolerance else 0.0
        words = {"free": written(free, 6), "space": written(loaded["space"][ad], 6)}
        if verdict in _FACED_A_HOLDER:
            holder = int(loaded["row"][loaded["first_ad"][trace["weakest"][step]]])
            words |= {"weakest": auction.ads["advertiser_id"][holder], "bar": written(trace["weakest_value"][step], 4)}
        outcome, reason = _REASONS[verdict]
        yield int(loaded["row"][ad]), step + 1, outcome, reason.format(**words)
