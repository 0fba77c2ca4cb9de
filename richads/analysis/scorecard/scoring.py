"""The scorecard: a row of figures for each mechanism, what they say, and what a reader must know about them."""

import functools
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import RATED
from richads.analysis.scorecard.tally import IMPRESSIONS, TIME_BIN, Tally, in_force, tally
from richads.analysis.stats import intervals
from richads.analysis.stats.totals import layout_among
from richads.formatting import counted, listed
from richads.logs.model import BID_UNITS
from richads.mechanisms import catalog
from richads.mechanisms.catalog import Mechanism, Namer
from richads.replay import output
from richads.replay.engine import LOGGED, TOO_MUCH_WORK, Replay, each_replay, pieces_for, why_undefined
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection
from richads.settings import BEYOND_THE_PAPER, FLOORS_BY_AD
from richads.util.threads import Run, add_up

FEW_AUCTIONS = 100
FEW_CAVEAT = f"With fewer than {FEW_AUCTIONS} auctions, the confidence intervals are rough and tend to be too narrow."
MARK = "†"
MARKED_CAVEAT = (
    f"{MARK} Advertisers may bid differently under these prices than under VCG's. This ratio uses the same bids for "
    "both, so it may show a gain where there would be a loss, or the reverse. A what-if forecasts revenue once "
    "advertisers adapt."
)
FIRST_CAVEAT = (
    "With bids unchanged, first prices collect the whole welfare as revenue. That is no forecast, because advertisers "
    "would shade their bids."
)
RESERVE_CAVEAT = (
    "The optimum ignores the reserve, so every welfare ratio, including VCG's, reflects the welfare that the reserve "
    "costs."
)
FLOORS_CAVEAT = (
    "An advertiser's ads have different floors here, so it can pay to avoid one. Only VCG stays truthful: it ranks by "
    "the bid less the floor, which favours ads with low floors and can cost welfare."
)
IDLE_SCORE_CAVEAT = "The score formula and the minimum score change nothing here, since no mechanism ranks by them."
CAP_CAVEAT = (
    "“Greedy by bang-per-buck” is not truthful under a cap: an advertiser can sometimes gain by misreporting. The same "
    "holds for a randomized mechanism that draws it. “Greedy by bang-per-buck, no replacing” avoids this."
)
LOGGED_CAVEAT = (
    f"{LOGGED.in_a_sentence} ran under its own settings, such as a cap or a reserve, which the other mechanisms may "
    "lack here. A gap between them may come from those settings, and not from the mechanism."
)
_NO_TIMES = {"latency_p50_us": None, "latency_p99_us": None}
TRUTHFUL_UNDER_A_CAP = "greedy-bpb-keep:myerson"
Row = dict[str, Any]


class Summary(NamedTuple):
    scenario: Scenario
    tally: Tally
    scorecard: pl.DataFrame

    @property
    def auctions(self) -> int:
        return int(self.scorecard["auctions"][0])

    @property
    def in_force(self) -> frozenset[str]:
        return in_force(self.tally.sums)


def summarise(selection: Selection, scenario: Scenario, run: Run, welfare_baseline: str | None = None) -> Summary:
    return summary_of(scenario, add_up(each_replay(selection, scenario, run, tally, welfare_baseline)))


def summarise_and_write(selection: Selection, scenario: Scenario, out: Path, partitioned: bool, run: Run) -> Summary:
    """Each piece's result rows are written where it is replayed."""
    pieces = pieces_for(selection, scenario)
    with output.piece_files(out, len(pieces), partitioned=partitioned) as paths:
        tallies = run(functools.partial(_tally_and_write, scenario), list(zip(pieces, paths, strict=True)))
        return summary_of(scenario, add_up(tallies))


def _tally_and_write(scenario: Scenario, task: tuple[Piece, Path]) -> Tally:
    piece, path = task
    replay = Replay(piece, scenario)
    output.write_piece(replay.results(), path)
    return tally(replay)


def summary_of(scenario: Scenario, total: Tally) -> Summary:
    merged = total.merged()
    return Summary(scenario, merged, score_groups(scenario, merged).drop("group"))


def score_groups(scenario: Scenario, merged: Tally) -> pl.DataFrame:
    """A row for each group and mechanism."""
    mechanisms, times, rows = scenario.parsed, _time_quantiles(merged.bins), []
    ordered = merged.sums.sort("group", "mechanism", "block")
    for (group, number), sums in ordered.group_by("group", "mechanism", maintain_order=True):
        scores = _score(mechanisms[number], sums, merged.fewest_clusters)
        rows.append({"group": group, **scores, **times.get((group, number), _NO_TIMES)})
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col(pl.Null).cast(pl.Float64))


def _score(mechanism: Mechanism, frame: pl.DataFrame, fewest_clusters: int) -> dict[str, Any]:
    sums = {column.name: column.to_numpy() for column in frame}
    layout = layout_among(sums["block"], fewest_clusters)
    total = {name: float(column[: layout.buckets].sum()) for name, column in sums.items()}

    def ratio(top: str, bottom: str) -> intervals.Estimate:
        estimate = intervals.ratio(sums[top], sums[bottom], layout)
        return estimate if estimate.low is None else estimate._replace(low=max(estimate.low, 0.0))

    welfare = ratio("welfare_ratios", "welfare_rated")
    if welfare.high is not None and not total["welfare_above"]:
        welfare = welfare._replace(high=min(welfare.high, max(1.0, welfare.value or 0)))
    rated, undefined = total["welfare_rated"], total["undefined"]
    return {
        "mechanism": mechanism.name,
        "truthful": mechanism.truthfulness(in_force(frame)),
        "auctions": int(total["auctions"]),
        "welfare": total["welfare_total"] if total["welfare_solved"] else None,
        "revenue": total["revenue_total"] if total["revenue_solved"] else None,
        **welfare.named("welfare_ratio"),
        "welfare_ratio_of_totals": ratio("welfare_top", "welfare_bottom").value,
        "worst_welfare_ratio": frame["welfare_worst"].min() if rated else None,
        "worst_toss_ratio": frame["welfare_worst_toss"].min() if rated and mechanism.rule.mix else None,
        "share_optimal": total["welfare_reaching"] / rated if rated else None,
        **ratio("revenue_top", "revenue_bottom").named("revenue_ratio"),
        "mean_revenue_ratio": ratio("revenue_ratios", "revenue_rated").value,
        "zero_optimum": int(total["welfare_zero_baseline"]),
        "zero_vcg_revenue": int(total["revenue_zero_baseline"]),
        "over_budget": int(total["auctions"] - total["welfare_solved"] - undefined),
        "undefined": int(undefined),
        "baseline_over_budget": int(max(total["welfare_no_baseline"], total["revenue_no_baseline"])),
        **(ratio("production_top", "production_bottom").named("revenue_vs_logged") if "production_top" in sums else {}),
        **_of_impressions(total),
    }


def _of_impressions(total: dict[str, float]) -> dict[str, float | None]:
    """For bids per impression: the ads shown, and what they pay on average in the bids' unit."""
    for unit, name in (("cpm", "average_cpm"), ("impression", "average_price")):
        if (shown := total.get(IMPRESSIONS[unit])) is not None:
            price = total["revenue_total"] / shown / BID_UNITS[unit].scale if shown else None
            return {"impressions": shown if total["revenue_solved"] else None, name: price}
    return {}


def _time_quantiles(bins: pl.DataFrame) -> dict[Any, dict[str, Any]]:
    quantiles = {}
    for key, counts in bins.filter(measure="latency_us").sort("bin").group_by("group", "mechanism"):
        below = counts["count"].cum_sum().to_numpy()
        found = counts["bin"].to_numpy()[np.searchsorted(below, np.array([0.5, 0.99]) * below[-1])]
        quantiles[key] = dict(zip(_NO_TIMES, np.exp((found + 0.5) * TIME_BIN).tolist(), strict=True))
    return quantiles


def pricing_caveats(mechanisms: list[Mechanism], settings: Collection[str]) -> Iterator[str]:
    """`settings` are those in force."""
    if any(mechanism.payment == "first" for mechanism in mechanisms):
        yield FIRST_CAVEAT
    replayed = [each for each in mechanisms if each.priced and each != LOGGED]
    if others := [each.label for each in replayed if not each.truthful()]:
        yield (
            f"Not truthful, so advertisers can gain by misreporting: {'; '.join(others)}. The revenue shown assumes "
            "that bids stay unchanged."
        )
    if FLOORS_BY_AD.name in settings and any(each.payment and each.truthful() for each in mechanisms):
        yield FLOORS_CAVEAT
    elif "max_ads" in settings and any(map(spoilt_by_a_cap, mechanisms)):
        yield CAP_CAVEAT
    for setting in BEYOND_THE_PAPER:
        if setting.name in settings and setting.truthfulness == "lost":
            yield f"No mechanism is truthful {setting.phrase}."


def mark_of(name: str) -> str:
    """What follows the mechanism's revenue against VCG: nothing, unless its prices may change the bids."""
    mechanism = catalog.parse(name)
    return f" {MARK}" if mechanism.priced and not mechanism.truthful_prices else ""


def spoilt_by_a_cap(mechanism: Mechanism) -> bool:
    return mechanism.truthful() and not mechanism.truthful({"max_ads"})


def caveats(summary: Summary) -> Iterator[str]:
    card, settings = summary.scorecard, summary.in_force
    if summary.auctions < FEW_AUCTIONS:
        yield FEW_CAVEAT
    if LOGGED in summary.scenario.parsed:
        yield LOGGED_CAVEAT
    if any(map(mark_of, summary.scenario.mechanisms)):
        yield MARKED_CAVEAT
    yield from pricing_caveats(summary.scenario.parsed, settings)
    if summary.scenario.in_use != summary.scenario.given:
        yield IDLE_SCORE_CAVEAT
    if "reserve" in settings:
        yield RESERVE_CAVEAT
    most = card.select(pl.max("zero_optimum", "zero_vcg_revenue", "baseline_over_budget")).row(0)
    if most[0]:
        yield f"The optimum is 0 in {counted(most[0])}, so there is no welfare ratio there."
    if most[1]:
        yield (
            f"VCG earns nothing in {counted(most[1])}, so there is no revenue ratio there. The totals still include "
            "them."
        )
    if most[2]:
        yield f"The optimum or VCG was {TOO_MUCH_WORK} in {counted(most[2])}, which the ratios to it leave out."
    for name, over_budget, undefined in card.select("mechanism", "over_budget", "undefined").iter_rows():
        mechanism = catalog.parse(name)
        label = mechanism.in_a_sentence
        if over_budget:
            yield f"{label} was {TOO_MUCH_WORK} in {counted(over_budget)}, which its figures leave out."
        if undefined:
            why = why_undefined(mechanism, summary.scenario)
            yield f"{label} is {why}, so its figures leave out {counted(undefined)}."


def findings(summary: Summary, name_of: Namer = str) -> list[str]:
    """The first names the best truthful mechanism. VCG is the benchmark, so it is named only if no other is."""
    rows = [row for row in summary.scorecard.to_dicts() if row["welfare_ratio"] is not None]
    if not rows:
        return [f"There is no welfare to compare on {counted(summary.auctions)}."]
    replayed = [row for row in rows if row["mechanism"] != LOGGED.name and catalog.parse(row["mechanism"]).priced]
    if len(replayed) > 1 and all(ties(row, replayed[0], each) for row in replayed for each in RATED):
        tied = "the mechanisms" if replayed == rows else listed(name_of(row["mechanism"]) for row in replayed)
        return [
            f"On {counted(summary.auctions)}, {tied} tie: each reaches {replayed[0]['welfare_ratio']:.1%} of "
            "the optimal welfare in the average auction.",
            "In total they earn the same, if bids stay unchanged.",
        ]
    parsed = [(row, catalog.parse(row["mechanism"])) for row in rows]
    simple = [row for row, each in parsed if each.rule.family == "monotone" and not each.is_production]
    truthful = [row for row in rows if row["truthful"] == "truthful"]
    candidates = [row for row in truthful if row in simple] or truthful
    best = _highest(candidates or simple or rows, "welfare_ratio")
    rivals, name = [row for row in candidates if row is not best], name_of(best["mechanism"])
    if candidates:
        aside = ", excluding VCG" if len(candidates) < len(truthful) else ""
        rank = "joint best" if any(ties(row, best, "welfare") for row in rivals) else "best" if rivals else "only"
        standing = f", {name} is the {rank} truthful mechanism among those chosen{aside}: it"
    else:
        standing = f", no mechanism chosen is truthful: {name}"
    reach = f"reaches {best['welfare_ratio']:.1%} of the optimal welfare in the average auction"
    production = [_of_production(row) for row, each in parsed if each.is_production and row is not best]
    opening = f"On {counted(summary.auctions)}{standing} {reach}."
    return [opening, *_rivals(summary, best, rivals, name_of), *_others(summary, best, simple, name_of), *production]


def _of_production(row: Row) -> str:
    revenue = row["revenue_ratio"]
    earns = "" if revenue is None else f", and earns {revenue:.1%}{mark_of(row['mechanism'])} of VCG's revenue"
    return f"{catalog.PRODUCTION.label} reaches {row['welfare_ratio']:.1%} of the optimum{earns}."


def lacks_truthful_twin(summary: Summary) -> bool:
    """Whether the cap costs a chosen mechanism its truthfulness, and the rule that keeps it was not chosen."""
    spoilt = "max_ads" in summary.in_force and any(map(spoilt_by_a_cap, summary.scenario.parsed))
    helps = catalog.parse(TRUTHFUL_UNDER_A_CAP).truthful(summary.in_force)
    return spoilt and helps and TRUTHFUL_UNDER_A_CAP not in summary.scenario.mechanisms


def _rivals(summary: Summary, best: Row, rivals: list[Row], name_of: Namer) -> Iterator[str]:
    if close := [row for row in rivals if not clearly_above(summary, best, row, "welfare")]:
        rival = _highest(close, "welfare_ratio")
        if tied := [name_of(row["mechanism"]) for row in rivals if ties(row, best, "welfare")]:
            yield f"It ties with {' and '.join(tied)}."
        else:
            yield f"Its lead over {name_of(rival['mechanism'])} ({rival['welfare_ratio']:.1%}) is too close to call."


def ties(row: Row, other: Row, amount: str) -> bool:
    """In the scorecard's ratio of welfare or revenue, or in the total if there is none, as when VCG earns nothing."""
    for key in f"{amount}_ratio", amount:
        if row[key] is not None and other[key] is not None:
            return math.isclose(row[key], other[key], rel_tol=1e-9)
    return False


def _others(summary: Summary, best: Row, simple: list[Row], name_of: Namer) -> Iterator[str]:
    if best["revenue_ratio"] is not None and best["mechanism"] != "vcg":
        sentence = f"In total it earns {best['revenue_ratio']:.1%}{mark_of(best['mechanism'])} of VCG's revenue"
        if richer := [row for row in simple if clearly_above(summary, row, best, "revenue")]:
            richest = _highest(richer, "revenue_ratio")
            remark = "" if richest["truthful"] == "truthful" else f" ({richest['truthful']})"
            sentence += f", and {name_of(richest['mechanism'])}{remark} {richest['revenue_ratio']:.1%}"
            sentence += mark_of(richest["mechanism"])
        yield f"{sentence}, if bids stay unchanged."
    leader = _highest(simple or [best], "welfare_ratio")
    if leader["truthful"] != "truthful" and leader is not best:
        yield (
            f"In the average auction, {name_of(leader['mechanism'])} reaches {leader['welfare_ratio']:.1%} of the "
            f"optimum, but it is {leader['truthful']}."
        )


def _highest(rows: list[Row], ratio: str) -> Row:
    return max(rows, key=lambda row: (round(row[ratio], 9), row["truthful"] == "truthful"))


def clearly_above(summary: Summary, row: Row, other: Row, amount: str) -> bool:
    """By the interval of the difference in the scorecard's ratio, paired by auction."""
    columns = ("welfare_ratios", "welfare_rated") if amount == "welfare" else ("revenue_top", "revenue_bottom")
    lower, upper = (
        summary.tally.sums.filter(mechanism=summary.scenario.mechanisms.index(each["mechanism"])).sort("block")
        for each in (other, row)
    )
    layout = layout_among(lower["block"].to_numpy(), summary.tally.fewest_clusters)
    top, bottom, new_top, new_bottom = (side[name].to_numpy() for side in (lower, upper) for name in columns)
    return intervals.change_of_ratio(top, bottom, new_top, new_bottom, layout)[0].sign > 0
