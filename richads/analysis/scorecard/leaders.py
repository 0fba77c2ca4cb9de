"""Which mechanism of a scorecard is best in welfare, revenue and latency, as far as the figures can tell."""

from typing import Literal

from richads.analysis.scorecard.paper_figures import BRUTE_FORCE
from richads.analysis.scorecard.scoring import FEW_AUCTIONS, Row, Summary, clearly_above, mark_of, ties
from richads.mechanisms import catalog
from richads.replay.engine import LOGGED, VCG

Standing = Literal["best", "tie", "too close to call"]
Leaders = dict[str, Standing]  # by mechanism

CLEARLY_SLOWER = 1.25  # times have no confidence interval, and vary from run to run


def is_reference(name: str) -> bool:
    """The others are measured against it, or it is no mechanism that could be launched."""
    return name in (VCG.name, BRUTE_FORCE, LOGGED.name) or not catalog.parse(name).priced


def leaders(summary: Summary) -> dict[str, Leaders]:
    """For each of MEASURES. A measure has no leader unless at least two mechanisms compete."""
    rows = summary.scorecard.to_dicts()
    contenders = [row for row in rows if not is_reference(row["mechanism"])]
    unmarked = [row for row in contenders if not mark_of(row["mechanism"])]
    priced = [row for row in rows if catalog.parse(row["mechanism"]).priced]  # VCG's time is a real rival
    return {
        "welfare_ratio": _highest(summary, contenders, "welfare"),
        "revenue_ratio": _highest(summary, unmarked, "revenue"),
        "latency_p50_us": _fastest(priced) if summary.auctions >= FEW_AUCTIONS else {},
    }


def _highest(summary: Summary, rows: list[Row], amount: str) -> Leaders:
    rows = [row for row in rows if row[f"{amount}_ratio"] is not None]
    if len(rows) < 2:
        return {}
    top = max(rows, key=lambda row: row[f"{amount}_ratio"])
    level = [row for row in rows if ties(row, top, amount)]
    close = [row for row in rows if row in level or not clearly_above(summary, top, row, amount)]
    return _standings([row["mechanism"] for row in close], tied=close == level)


def _fastest(rows: list[Row]) -> Leaders:
    times = {row["mechanism"]: row["latency_p50_us"] for row in rows if row["latency_p50_us"] is not None}
    if len(times) < 2:
        return {}
    return _standings([name for name, time in times.items() if time < CLEARLY_SLOWER * min(times.values())], tied=False)


def _standings(leading: list[str], tied: bool) -> Leaders:
    standing: Standing = "best" if len(leading) == 1 else "tie" if tied else "too close to call"
    return dict.fromkeys(leading, standing)
