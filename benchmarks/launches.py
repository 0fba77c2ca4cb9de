"""Simulated launches: whether a backtest measures their true effect, and names their bidders."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

import richads
from benchmarks.backtest import GSP, RANKED
from benchmarks.markets import DAYS, Kind, Side, log_of, make_market, outcomes, revenue, settle
from richads.analysis.what_if.backtest.closest import Backtest
from richads.util.threads import on_threads

SEEDS, AUCTIONS, FOR_THE_TRUTH = 20, 6000, 60_000


class Case(NamedTuple):
    kinds: tuple[Kind, ...]
    baseline: Side
    change: Side
    closest: str  # the forecast that has these bidders


CASES = {
    "profit, GSP to Myerson prices": Case(("profit",), GSP, {"mechanism": "greedy-bpb"}, "profit"),
    "profit, ranked: cap 2": Case(("profit",), RANKED, {"max_ads": 2}, "profit"),
    "target return: reserve 0.7": Case(("return",), GSP, {"reserve": 0.7}, "return"),
    "budgets, GSP to Myerson prices": Case(("pacer",), GSP, {"mechanism": "greedy-bpb"}, "budget"),
    "fixed bids: reserve 0.7": Case(("stubborn",), GSP, {"reserve": 0.7}, "none"),
    "mixed, with strategies: reserve 0.7": Case(("profit", "return", "pacer"), GSP, {"reserve": 0.7}, "adapted"),
}
BEFORE, AFTER = "day < '2026-03-05'", "day >= '2026-03-05'"


def launch_log(case: Case, seed: int, auctions: int = AUCTIONS) -> pl.DataFrame:
    """Some days of the baseline, and then as many with other auctions, once the bidders have adapted to the change."""
    logs = []
    for period, side in enumerate([case.baseline, case.baseline | case.change]):
        market = make_market(case.kinds, case.baseline, auctions, seed=2 * seed + period)
        settled = settle(market, side)
        log = log_of(market, side, settled).with_columns(**outcomes(market, side, settled)).drop("logged_clicks")
        day = pl.date(2026, 3, 2 + period * DAYS + pl.col("auction_id") * DAYS // auctions)
        logs.append(log.with_columns(pl.col("auction_id") + period * auctions, day=day).fill_nan(None))
    return pl.concat(logs)


def truth(case: Case, auctions: int = FOR_THE_TRUTH) -> float:
    market, after = make_market(case.kinds, case.baseline, auctions, seed=1000), case.baseline | case.change
    return (
        revenue(market, after, settle(market, after)) / revenue(market, case.baseline, settle(market, case.baseline))
        - 1
    )


def checked(case: Case, log: pl.DataFrame) -> Backtest:
    """Only a mixed market's strategies are known."""
    bidding, budget = "" if len(case.kinds) > 1 else "unsure", "daily_budget" * ("daily_budget" in log.columns)
    with warnings.catch_warnings(action="ignore"):
        sides = {"baseline": case.baseline, "change": case.change}
        return richads.backtest(log, BEFORE, AFTER, **sides, bidding=bidding, budget=budget)  # type: ignore[arg-type]


def report() -> Iterator[str]:
    yield f"Launches in {SEEDS} seeds, each with {AUCTIONS:,} auctions before and as many after.\n"
    titles = "market and launch", "true change in revenue", "within the interval of `actual`", "`closest` is right"
    yield f"| {' | '.join(titles)} | and alone | wrong and alone |\n{'|---' * 6}|"
    for name, case in CASES.items():
        logs = list(on_threads()(lambda seed: launch_log(case, seed), range(SEEDS)))  # noqa: B023
        found, change = [checked(case, log) for log in logs], truth(case)
        held = sum((low or 0) <= change <= (high or 0) for _, low, high in (each.happened("revenue") for each in found))
        right, alone = ([each.closest == case.closest for each in found if len(each.close) <= most] for most in (9, 1))
        yield f"| {name} | {change:+.1%} | {held} | {sum(right)} | {sum(alone)} | {len(alone) - sum(alone)} |"
