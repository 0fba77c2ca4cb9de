"""What a scorecard says, in sentences. Each speaks of the average auction or of totals, and never of both."""

from collections.abc import Callable, Iterator
from typing import Any

from richads.analysis.scorecard.scoring import Summary, spoilt_by_a_cap
from richads.analysis.stats import intervals
from richads.analysis.stats.totals import layout_among
from richads.formatting import counted
from richads.mechanisms import catalog

TRUTHFUL_UNDER_A_CAP = "greedy-bpb-keep:myerson"

Row = dict[str, Any]


def findings(summary: Summary, name_of: Callable[[str], str] = str) -> list[str]:
    """The first names the best truthful mechanism. VCG is the yardstick, so it is named only for want of another."""
    rows = [row for row in summary.scorecard.to_dicts() if row["welfare_ratio"] is not None]
    if not rows:
        return [f"There is no welfare to compare on {counted(summary.auctions)}."]
    simple = [row for row in rows if catalog.parse(row["mechanism"]).rule.family == "monotone"]
    truthful = [row for row in rows if row["truthful"] == "truthful"]
    candidates = [row for row in truthful if row in simple] or truthful
    best = _highest(candidates or simple or rows, "welfare_ratio")
    rivals, name = [row for row in candidates if row is not best], name_of(best["mechanism"])
    if candidates:
        aside = ", VCG aside" if len(candidates) < len(truthful) else ""
        rank = "joint best" if any(_ties(row, best) for row in rivals) else "best" if rivals else "only"
        standing = f", {name} is the {rank} truthful mechanism among those chosen{aside}: it"
    else:
        standing = f", no mechanism chosen is truthful: {name}"
    reach = f"reaches {best['welfare_ratio']:.1%} of the optimal welfare in the average auction"
    opening = f"On {counted(summary.auctions)}{standing} {reach}."
    return [opening, *_rivals(summary, best, rivals, name_of), *_others(summary, best, simple, name_of)]


def lacks_truthful_twin(summary: Summary) -> bool:
    """Whether the cap costs a chosen mechanism its truthfulness, and the rule that keeps it was not chosen."""
    spoilt = "max_ads" in summary.in_force and any(map(spoilt_by_a_cap, summary.scenario.parsed))
    return spoilt and TRUTHFUL_UNDER_A_CAP not in summary.scenario.mechanisms


def _rivals(summary: Summary, best: Row, rivals: list[Row], name_of: Callable[[str], str]) -> Iterator[str]:
    if close := [row for row in rivals if not _clearly_above(summary, best, row, "welfare")]:
        rival = _highest(close, "welfare_ratio")
        if tied := [name_of(row["mechanism"]) for row in rivals if _ties(row, best)]:
            yield f"It ties with {' and '.join(tied)}."
        else:
            yield f"Its lead over {name_of(rival['mechanism'])} ({rival['welfare_ratio']:.1%}) is too close to call."


def _ties(row: Row, other: Row) -> bool:
    return abs(row["welfare_ratio"] - other["welfare_ratio"]) < 1e-9


def _others(summary: Summary, best: Row, simple: list[Row], name_of: Callable[[str], str]) -> Iterator[str]:
    if best["revenue_ratio"] is not None and best["mechanism"] != "vcg":
        sentence = f"In total it earns {best['revenue_ratio']:.1%} of VCG's revenue"
        if richer := [row for row in simple if _clearly_above(summary, row, best, "revenue")]:
            richest = _highest(richer, "revenue_ratio")
            remark = "" if richest["truthful"] == "truthful" else f" ({richest['truthful']})"
            sentence += f", and {name_of(richest['mechanism'])}{remark} {richest['revenue_ratio']:.1%}"
        yield f"{sentence}, if nobody changes their bid."
    leader = _highest(simple or [best], "welfare_ratio")
    if leader["truthful"] != "truthful" and leader is not best:
        yield (
            f"In the average auction, {name_of(leader['mechanism'])} reaches {leader['welfare_ratio']:.1%} of the "
            f"optimum, but it is {leader['truthful']}."
        )


def _highest(rows: list[Row], ratio: str) -> Row:
    return max(rows, key=lambda row: (round(row[ratio], 9), row["truthful"] == "truthful"))


def _clearly_above(summary: Summary, row: Row, other: Row, amount: str) -> bool:
    """By the interval of the difference in the scorecard's ratio, paired by auction."""
    columns = ("welfare_ratios", "welfare_rated") if amount == "welfare" else ("revenue_top", "revenue_bottom")
    lower, upper = (
        summary.tally.sums.filter(mechanism=summary.scenario.mechanisms.index(each["mechanism"])).sort("block")
        for each in (other, row)
    )
    layout = layout_among(lower["block"].to_numpy(), summary.tally.fewest_clusters)
    top, bottom, new_top, new_bottom = (side[name].to_numpy() for side in (lower, upper) for name in columns)
    return intervals.change_of_ratio(top, bottom, new_top, new_bottom, layout)[0].sign > 0
