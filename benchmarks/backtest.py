"""Forecasts of revenue against what simulated bidders really do once the change is made."""

import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

import richads
from benchmarks.markets import Kind, Side, log_of, make_market, revenue, settle

REACTIONS = ("none", "profit", "return", "budget")
CLEAR = 0.01  # a true change beyond this has a direction that a verdict can get wrong


class Case(NamedTuple):
    kinds: tuple[Kind, ...]
    baseline: Side
    changes: dict[str, Side]


GSP: Side = {"mechanism": "greedy-bpb:gsp", "space_limit": 300}
RANKED: Side = {"mechanism": "rank-score:next", "space_limit": 400, "max_ads": 3, "positions": [1, 0.6, 0.45]}
FIRST: Side = {"mechanism": "rank-score:first", "space_limit": 300, "max_ads": 1}
LIMITS: dict[str, Side] = {"reserve 0.7": {"reserve": 0.7}, "cap 2": {"max_ads": 2}}
FROM_GSP: dict[str, Side] = {"Myerson prices": {"mechanism": "greedy-bpb"}, **LIMITS}
TO_VCG: dict[str, Side] = {"VCG": {"mechanism": "vcg"}}
# These were fixed before any forecast was seen. No reaction describes the last two markets.
CASES = {
    "profit, GSP": Case(("profit",), GSP, FROM_GSP),
    "profit, ranked": Case(("profit",), RANKED, TO_VCG | LIMITS),
    "first price": Case(("theory",), FIRST, TO_VCG | {"reserve 1.5": {"reserve": 1.5}}),
    "target return": Case(("return",), GSP, FROM_GSP),
    "budgets": Case(("pacer",), GSP, FROM_GSP),
    "mixed": Case(("profit", "return", "pacer"), GSP, FROM_GSP),
    "noisy": Case(("erratic", "stubborn"), GSP, FROM_GSP),
}


def forecast(log: pl.DataFrame, baseline: Side, variant: Side) -> tuple[dict[str, float], str]:
    """The relative change in revenue by each reaction that gives one, and the verdict."""
    budget: dict[str, Any] = {"budget": "daily_budget"} if "daily_budget" in log.columns else {}
    with warnings.catch_warnings(action="ignore"):
        result = richads.what_if(log, baseline, variant, reaction="all", **budget)
    assert result.forecasts and result.advice
    changes = {
        name: each.changes.filter(metric="revenue")["relative_change"].item() for name, each in result.forecasts.items()
    }
    return {name: change for name, change in changes.items() if change is not None}, result.advice.verdict


def trials(case: Case, auctions: int = 6000, seed: int = 0) -> Iterator[tuple[str, float, dict[str, float], str]]:
    """For each change: its name, its true effect on revenue, the forecasts and the verdict."""
    market = make_market(case.kinds, case.baseline, auctions, seed=seed)
    settled = settle(market, case.baseline)
    log, before = log_of(market, case.baseline, settled), revenue(market, case.baseline, settled)
    for name, change in case.changes.items():
        variant = case.baseline | change
        truth = revenue(market, variant, settle(market, variant, settled)) / before - 1
        yield name, truth, *forecast(log, case.baseline, variant)


def report() -> Iterator[str]:
    yield "The true change in revenue, and each reaction's forecast less the truth, in percentage points:\n"
    yield f"| market | change | truth | {' | '.join(REACTIONS)} | verdict |\n{'|---' * (len(REACTIONS) + 4)}|"
    verdicts, wrong = Counter[str](), 0
    for market, case in CASES.items():
        for change, truth, forecasts, verdict in trials(case):
            errors = (f"{100 * (forecasts[name] - truth):+z.1f}" if name in forecasts else "–" for name in REACTIONS)
            yield f"| {market} | {change} | {truth:+z.1%} | {' | '.join(errors)} | {verdict} |"
            verdicts[verdict] += 1
            wrong += (verdict == "launch" and truth < -CLEAR) or (verdict == "keep" and truth > CLEAR)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    yield f"\nOf {verdicts.total()} verdicts: {counts}. {wrong} pointed the wrong way."
