"""Can an advertiser gain by misreporting its bid, hiding ads, or both?"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.errors import RichadsError
from richads.incentives import loops
from richads.incentives.game import MAX_GAME_ADS
from richads.logs.problems import counted
from richads.replay import batches
from richads.replay.engine import check_scenario
from richads.replay.pieces import Piece, Selection
from richads.replay.scenario import Scenario
from richads.tasks import Run

METHOD = (
    "Each advertiser tries every stretch of bids between exact breakpoints, above its value too, with every subset of "
    f"its ads if it has at most {loops.ALL_SUBSETS_UP_TO}. With more, it tries each ad alone, all but each ad, and its "
    f"k smallest or largest ads. Auctions of more than {MAX_GAME_ADS} ads, or beyond the work budget, are skipped."
)
PIECE_AUCTIONS = 100


class Audit(NamedTuple):
    summary: pl.DataFrame  # a row for each mechanism
    findings: pl.DataFrame  # a row for each advertiser that can gain, or whose clicks are not monotone


def audit(selection: Selection, scenario: Scenario, run: Run) -> Audit:
    check_scenario(selection.log, scenario)
    for mechanism in scenario.parsed:
        if not mechanism.priced:
            raise RichadsError(f"The mechanism {mechanism.name} has no prices, so there is nothing to audit.")
    counts, found = zip(*run(functools.partial(_audit_piece, scenario), selection.pieces(PIECE_AUCTIONS)), strict=True)
    findings = pl.concat(found).sort("gain", "auction_id", "advertiser_id", descending=[True, False, False])
    gains, breaches = pl.col("gain") > 0, pl.col("breach_by_bid") | pl.col("breach_by_ads")
    figures = findings.group_by("mechanism").agg(
        auctions_with_gain=pl.col("auction_id").filter(gains).n_unique(),
        advertisers_with_gain=gains.sum(),
        max_gain=pl.max("gain"),
        total_gain=pl.sum("gain"),
        auctions_with_breach=pl.col("auction_id").filter(breaches).n_unique(),
    )
    summary = pl.concat(counts).group_by("mechanism", maintain_order=True).sum()
    summary = summary.join(figures, on="mechanism", how="left", maintain_order="left").fill_null(0)

    def share(top: str, bottom: str) -> pl.Expr:
        return pl.when(pl.col(bottom) > 0).then(pl.col(top) / pl.col(bottom))

    summary = summary.with_columns(
        max_gain=pl.when(pl.col("auctions") > 0).then("max_gain"),
        share_of_auctions=share("auctions_with_gain", "auctions"),
        share_of_advertisers=share("advertisers_with_gain", "advertisers"),
        mean_gain=share("total_gain", "advertisers_with_gain"),
        gain_over_surplus=share("total_gain", "truthful_surplus"),
    )
    return Audit(summary, findings)


def finding(summary: pl.DataFrame) -> str:
    gains = summary.filter(pl.col("auctions_with_gain") > 0).select("mechanism", "share_of_auctions").rows()
    if not summary["auctions"].sum():
        return "No auction could be audited."
    if not gains:
        return "No advertiser in the audited auctions can gain by misreporting."
    where = ", and ".join(f"in {share:.1%} of auctions under {name}" for name, share in gains)
    return f"Some advertiser can gain by misreporting {where}" + (
        "; under the others, nobody can." if len(gains) < summary.height else "."
    )


def caveats(summary: pl.DataFrame) -> Iterator[str]:
    for name, skipped in summary.filter(pl.col("skipped_auctions") > 0).select("mechanism", "skipped_auctions").rows():
        yield f"{name}: skipped {counted(skipped)} with more than {MAX_GAME_ADS} ads or beyond the work budget."
    if summary.filter(pl.col("mechanism").str.starts_with("vcg"))["auctions_with_breach"].sum():
        yield "VCG is not monotone in the set of ads, yet truthful: its prices take back what hiding an ad brings."
    if partly := summary.select(pl.max("advertisers_partly_searched")).item():
        yield f"For {counted(partly, 'advertiser')} with many ads, not all subsets were tried: more gains may exist."


def _audit_piece(scenario: Scenario, piece: Piece) -> tuple[pl.DataFrame, pl.DataFrame]:
    prepared = batches.prepare(piece, scenario)
    batch, counts, frames = prepared.batch, [], []
    labels = batches.read_columns(piece, prepared, ["auction_id", "advertiser_id", "ad_id"])
    for mechanism in scenario.parsed:
        found, audited = loops.audit(batch, mechanism)
        players = found["done"] & audited[batches.auction_of_rows(batch)]
        counts.append(
            {
                "mechanism": mechanism.name,
                "auctions": int(audited.sum()),
                "skipped_auctions": int((~audited).sum()),
                "advertisers": int(players.sum()),
                "advertisers_partly_searched": int((players & ~found["all_subsets"]).sum()),
                "truthful_surplus": found["truthful_utility"][players].sum(),
            }
        )
        columns: dict[str, Any] = {name: np.ascontiguousarray(found[name]) for name in found.dtype.names or ()}
        rows = labels.hstack(pl.DataFrame(columns | {"done": players, "value": batch.bid}))
        frames.append(_findings(rows).select(pl.lit(mechanism.name).alias("mechanism"), pl.all()))
    return pl.DataFrame(counts), pl.concat(frames)


def _findings(rows: pl.DataFrame) -> pl.DataFrame:
    who, breaches = ("auction_id", "advertiser_id"), pl.col("breach_by_bid") | pl.col("breach_by_ads")
    flagged = rows.filter("done", (pl.col("gain") > 0) | breaches)
    hidden = (
        rows.join(flagged, on=who, how="semi", maintain_order="left")
        .group_by(who)
        .agg(hidden_ads=pl.col("ad_id").filter("hidden"), breach_hidden_ads=pl.col("ad_id").filter("hidden_in_breach"))
    )
    return flagged.join(hidden, on=who).select(
        *who,
        "value",
        "truthful_utility",
        "gain",
        "bid",
        "hidden_ads",
        "breach_by_bid",
        "breach_by_ads",
        pl.when(breaches).then("breach_bid"),
        "breach_hidden_ads",
    )
