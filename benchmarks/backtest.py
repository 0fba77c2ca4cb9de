"""Forecasts of revenue against what simulated bidders really do once the change is made."""

import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

import richads
from benchmarks.markets import FORMULA, FREE_SPACE, Kind, Side, log_of, make_market, revenue, settle
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.formatting import percent
from richads.present.table import signed_span

CLEAR = 0.01  # a true change beyond this has a direction that a verdict can get wrong
FIT_SEEDS = 20


class Case(NamedTuple):
    kinds: tuple[Kind, ...]
    baseline: Side
    changes: dict[str, Side]
    floors: bool = False


GSP: Side = {"mechanism": "greedy-bpb:gsp", "space_limit": 300}
RANKED: Side = {"mechanism": "rank-score:next", "space_limit": 400, "max_ads": 3, "positions": [1, 0.6, 0.45]}
FIRST: Side = {"mechanism": "rank-score:first", "space_limit": 300, "max_ads": 1}
SCORED: Side = RANKED | {"mechanism": "by-score:next", "score": FORMULA, "min_score": 0.02}
LIMITS: dict[str, Side] = {"reserve 0.7": {"reserve": 0.7}, "cap 2": {"max_ads": 2}}
FROM_GSP: dict[str, Side] = {"Myerson prices": {"mechanism": "greedy-bpb"}, **LIMITS}
TO_VCG: dict[str, Side] = {"VCG": {"mechanism": "vcg"}}
RAISED: dict[str, Side] = {f"floors × {each}": {"reserves": [{"factor": each}]} for each in (1.25, 1.7)}
RESCORED: dict[str, Side] = {"minimum score 0.04": {"min_score": 0.04}, "no cost for space": {"score": FREE_SPACE}}
# These were fixed before any forecast was seen.
CASES = {
    "profit, GSP": Case(("profit",), GSP, FROM_GSP),
    "profit, ranked": Case(("profit",), RANKED, TO_VCG | LIMITS),
    "first price": Case(("theory",), FIRST, TO_VCG | {"reserve 1.5": {"reserve": 1.5}}),
    "first price, floors that vary": Case(("theory",), FIRST, RAISED, floors=True),
    "target return": Case(("return",), GSP, FROM_GSP),
    "budgets": Case(("pacer",), GSP, FROM_GSP),
    "mixed": Case(("profit", "return", "pacer"), GSP, FROM_GSP),
    "noisy": Case(("erratic", "stubborn"), GSP, FROM_GSP),
    "mixed, a fitted formula": Case(("profit", "return"), SCORED, RESCORED | RAISED),
}


class Trial(NamedTuple):
    change: str
    truth: float  # the relative change in revenue
    known: WhatIf  # with the log's strategies
    unknown: WhatIf  # without


def trials(case: Case, auctions: int = 6000, seed: int = 0) -> Iterator[Trial]:
    market = make_market(case.kinds, case.baseline, auctions, seed=seed, floors=case.floors)
    settled = settle(market, case.baseline)
    log, before = log_of(market, case.baseline, settled), revenue(market, case.baseline, settled)
    budget = "daily_budget" if "daily_budget" in log.columns else ""
    for name, change in case.changes.items():
        variant = case.baseline | change
        truth = revenue(market, variant, settle(market, variant, settled)) / before - 1
        today = None if "logged_position" in log.columns else case.baseline  # or else it is fitted
        with warnings.catch_warnings(action="ignore"):
            known, unknown = (
                richads.what_if(log, today, change=change, budget=budget, bidding=each) for each in ("", "unsure")
            )
        yield Trial(name, truth, known, unknown)


def fit_to_the_formula(auctions: int = 20_000, seed: int = 0) -> tuple[dict[str, Any], pl.DataFrame]:
    """The fit, which is told nothing; and the position factors with the `truth` beside them."""
    market = make_market(("stubborn",), SCORED, auctions, seed=seed)
    found = richads.calibrate(log_of(market, SCORED, market.habit), fit=True)
    assert found.fit and found.position_factors is not None
    return found.fit, found.position_factors.with_columns(truth=pl.Series(SCORED["positions"], dtype=pl.Float64))


def misleads(result: WhatIf, truth: float) -> bool:
    return bool(result.advice and result.advice.verdict == ("launch" if truth < 0 else "keep") and abs(truth) > CLEAR)


def report() -> Iterator[str]:
    yield "The change in revenue, with the long-run forecast's error in points; and the verdict without strategies.\n"
    yield f"| market | change | truth | day one | long run | range | error | verdict | if unknown |\n{'|---' * 9}|"
    verdicts, wrong = {"known": Counter[str](), "unknown": Counter[str]()}, 0
    for market, case in CASES.items():
        for change, truth, known, unknown in trials(case):
            assert known.forecasts and known.advice and unknown.advice
            day_one, long_run = known.forecasts["none"].relative("revenue"), known.advice.decision.evidence.range
            cells = [market, change, *(percent(each, signed=True) for each in (truth, day_one.value, long_run.value))]
            cells += [signed_span(long_run), f"{100 * ((long_run.value or 0) - truth):+z.1f}"]
            yield f"| {' | '.join(cells)} | {known.advice.verdict} | {unknown.advice.verdict} |"
            verdicts["known"][known.advice.verdict] += 1
            verdicts["unknown"][unknown.advice.verdict] += 1
            wrong += misleads(known, truth) + misleads(unknown, truth)
    for name, counts in verdicts.items():
        listing = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
        yield f"\nWith strategies {name}: {listing}."
    yield f"\n{wrong} pointed the wrong way."
    fits, factors = zip(*(fit_to_the_formula(seed=seed) for seed in range(FIT_SEEDS)), strict=True)
    exact = sum((fit["score"], fit["min_score"]) == (FORMULA, SCORED["min_score"]) for fit in fits)
    within = pl.concat(factors).filter(pl.col("position") > 1).select(pl.col("truth").is_between("low", "high"))
    yield (
        f"\nIn {FIT_SEEDS} markets with a formula, the fit found it and its minimum score in {exact}, and matched at "
        f"least {min(fit['same_prices'] for fit in fits):.1%} of the auctions in ads and prices. "
        f"{within.sum().item()} of {within.height} position factors lay within their confidence intervals."
    )
