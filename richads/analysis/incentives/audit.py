"""Can an advertiser gain by misreporting its bid, hiding ads, or both?"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.errors import RichadsError
from richads.formatting import counted
from richads.incentives import loops
from richads.incentives.game import MAX_GAME_ADS
from richads.logs.options import ID_FIELDS
from richads.mechanisms.catalog import Mechanism, Namer, parse
from richads.replay.engine import TOO_MUCH_WORK, Replay, each_replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Selection
from richads.util.threads import Run

METHOD = (
    "For each advertiser, the audit tries every range of bids between the exact breakpoints at which its outcome "
    "changes, including bids above its value. Under first prices it bids just above each breakpoint. It combines each "
    f"bid with every subset of the advertiser's ads, if there are at most {loops.ALL_SUBSETS_UP_TO}. With more, it "
    f"tries each ad alone, all ads but one, and the k smallest or largest ads. Auctions with more than {MAX_GAME_ADS} "
    f"ads, or {TOO_MUCH_WORK}, are skipped."
)
PIECE_AUCTIONS = 100
_GAINS, _VIOLATIONS = pl.col("gain") > 0, pl.col("breach_by_bid") | pl.col("breach_by_ads")


class Audit(NamedTuple):
    summary: pl.DataFrame  # a row for each mechanism
    findings: pl.DataFrame  # a row for each advertiser that can gain, or whose clicks are not monotone


def why_not_audited(mechanism: Mechanism, name_of: Namer = str) -> str:
    """Empty if it can be."""
    name = name_of(mechanism.name)
    if not mechanism.priced:
        return f"The mechanism {name} has no prices, so there is nothing to audit."
    if mechanism.rule.family == "logged":
        return f"The mechanism {name} is the log's record of what happened, not a rule, so there is nothing to audit."
    if not (mechanism.payment or mechanism.truthful()):
        return (
            f"The audit is not defined for {name}, whose prices move with the bid between breakpoints. "
            "It is known not to be truthful."
        )
    return ""


def needs_no_monotonicity(name: str) -> bool:
    """Hiding an ad can win more clicks under VCG, whose prices then take the gain back."""
    return parse(name).rule.family == "optimal"


def worth_showing(findings: pl.DataFrame) -> pl.DataFrame:
    harmless = [name for name in findings["mechanism"].unique() if needs_no_monotonicity(name)]
    return findings.filter(_GAINS | ~pl.col("mechanism").is_in(harmless))


def audit(selection: Selection, scenario: Scenario, run: Run) -> Audit:
    for mechanism in scenario.parsed:
        if why := why_not_audited(mechanism):
            raise RichadsError(why)
    counts, found = zip(*each_replay(selection, scenario, run, _audit_piece, most=PIECE_AUCTIONS), strict=True)
    findings = pl.concat(found).sort("gain", "auction_id", "advertiser_id", descending=[True, False, False])
    weight, gaining = pl.col("weight"), pl.col("auction_id").filter(_GAINS)
    figures = findings.group_by("mechanism").agg(
        auctions_with_gain=gaining.n_unique(),
        advertisers_with_gain=_GAINS.sum(),
        max_gain=pl.max("gain"),
        total_gain=(pl.col("gain") * weight).sum(),
        weighted_auctions_with_gain=weight.filter(_GAINS).filter(gaining.is_first_distinct()).sum(),
        weighted_advertisers_with_gain=weight.filter(_GAINS).sum(),
        auctions_with_breach=pl.col("auction_id").filter(_VIOLATIONS).n_unique(),
    )
    summary = pl.concat(counts).group_by("mechanism", maintain_order=True).sum()
    summary = summary.join(figures, on="mechanism", how="left", maintain_order="left").fill_null(0)

    def share(top: str, bottom: str) -> pl.Expr:
        return pl.when(pl.col(bottom) > 0).then(pl.col(top) / pl.col(bottom))

    summary = summary.with_columns(
        max_gain=pl.when(pl.col("auctions") > 0).then("max_gain"),
        share_of_auctions=share("weighted_auctions_with_gain", "weighted_auctions"),
        share_of_advertisers=share("weighted_advertisers_with_gain", "weighted_advertisers"),
        mean_gain=share("total_gain", "weighted_advertisers_with_gain"),
        gain_over_surplus=share("total_gain", "truthful_surplus"),
    )
    summary = summary.select(pl.exclude("capped_auctions", "^weighted_.*$"), "capped_auctions")
    return Audit(summary, findings.drop("weight"))


def finding(summary: pl.DataFrame, in_force: Collection[str], name_of: Namer = str) -> str:
    if not summary["auctions"].sum():
        return "No auction could be audited."
    rows = summary.filter(pl.col("auctions") > 0).to_dicts()
    gains = [
        f"in {row['auctions_with_gain']:,} of {counted(row['auctions'])} under {name_of(row['mechanism'])}"
        for row in rows
        if row["auctions_with_gain"]
    ]
    clean = [row for row in rows if not row["auctions_with_gain"]]
    known = [name_of(row["mechanism"]) for row in clean if not parse(row["mechanism"]).truthful(in_force)]
    sentences = [f"A profitable misreport was found {', and '.join(gains)}."] if gains else []
    if clean:
        audited = counted(min(row["auctions"] for row in clean))
        among = " under the others" if gains else ""
        sentences.append(f"{'None' if gains else 'No profitable misreport'} was found{among} in {audited}.")
    if known:
        verb = "is" if len(known) == 1 else "are"
        sentences.append(
            f"However, {' and '.join(known)} {verb} known not to be truthful with these settings, so other auctions "
            "may have one."
        )
    elif not gains:
        sentences.append("Other prices, such as second price, need an audit of their own.")
    return " ".join(sentences)


def caveats(summary: pl.DataFrame) -> Iterator[str]:
    for name, skipped in summary.filter(pl.col("skipped_auctions") > 0).select("mechanism", "skipped_auctions").rows():
        yield f"{parse(name).label}: skipped {counted(skipped)} with more than {MAX_GAME_ADS} ads or {TOO_MUCH_WORK}."
    if partly := summary.select(pl.max("advertisers_partly_searched")).item():
        yield (
            f"For {counted(partly, 'advertiser')} with many ads, not every subset of ads was tried, so there may be "
            "more profitable misreports."
        )


def _audit_piece(replay: Replay) -> tuple[pl.DataFrame, pl.DataFrame]:
    batch, counts, frames = replay.batch, [], []
    labels, row_weights = replay.prepared.read(ID_FIELDS), batch.by_row(replay.weights)
    for mechanism in replay.scenario.parsed:
        found, audited = loops.audit(batch, mechanism)
        players = found["done"] & batch.by_row(audited)
        counts.append(
            {
                "mechanism": mechanism.name,
                "auctions": int(audited.sum()),
                "capped_auctions": int((audited & batch.applies("max_ads")).sum()),
                "skipped_auctions": int((~audited).sum()),
                "advertisers": int(players.sum()),
                "advertisers_partly_searched": int((players & ~found["all_subsets"]).sum()),
                "truthful_surplus": found["truthful_utility"][players] @ row_weights[players],
                "weighted_auctions": replay.weights[audited].sum(),
                "weighted_advertisers": row_weights[players].sum(),
            }
        )
        columns: dict[str, Any] = {name: np.ascontiguousarray(found[name]) for name in found.dtype.names or ()}
        rows = labels.hstack(pl.DataFrame(columns | {"done": players, "value": batch.bid, "weight": row_weights}))
        frames.append(_findings(rows).select(pl.lit(mechanism.name).alias("mechanism"), pl.all()))
    return pl.DataFrame(counts), pl.concat(frames)


def _findings(rows: pl.DataFrame) -> pl.DataFrame:
    who, flagged = ("auction_id", "advertiser_id"), rows.filter("done", _GAINS | _VIOLATIONS)
    hidden = (
        rows.join(flagged, on=who, how="semi", maintain_order="left")
        .group_by(who)
        .agg(hidden_ads=pl.col("ad_id").filter("hidden"), breach_hidden_ads=pl.col("ad_id").filter("hidden_in_breach"))
    )
    gain, breach = ("truthful_utility", "gain", "bid", "hidden_ads"), ("breach_by_bid", "breach_by_ads")
    example = pl.when(_VIOLATIONS).then("breach_bid"), "breach_hidden_ads"
    return flagged.join(hidden, on=who).select(*who, "value", *gain, *breach, *example, "weight")
