"""Tuned auctions, run live: what simulated bidders make of each proposal, beside the report and a grid's best."""

import itertools
import statistics
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import richads
from benchmarks.backtest import GSP, RANKED, SCORED
from benchmarks.markets import FORMULA, Kind, Market, Side, bids_of, log_of, make_market, play, settle
from richads.analysis.what_if.tuning.proposal import Tuning
from richads.mechanisms.records import Floats
from richads.util.threads import on_threads

SEEDS, AUCTIONS = 10, 12_000
LIMITS = {"max_click_loss": 0.03, "max_welfare_loss": 0.03}
METRICS = "revenue", "clicks", "welfare"
MIXED: tuple[Kind, ...] = "profit", "return", "pacer"


class Case(NamedTuple):
    kinds: tuple[Kind, ...]
    baseline: Side
    grid: dict[str, Sequence[float]]  # whose ends are also those of the search. Floors keep their usual range.
    by: str = ""


CASES = {
    "mixed: floors": Case(MIXED, GSP, {"reserve": (0, 0.2, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.8)}),
    "mixed: floors, cap, space": Case(
        MIXED, GSP, {"reserve": (0, 0.3, 0.45, 0.6, 0.8), "max_ads": (2, 3, 4), "space_limit": (200, 300, 400)}
    ),
    "mixed, ranked: floors, cap, space, power": Case(
        MIXED,
        RANKED,
        {"reserve": (0, 0.3, 0.5), "max_ads": (2, 3, 4), "space_limit": (300, 400, 500), "power": (0.4, 0.7, 1)},
    ),
    "mixed, a fitted formula: all five": Case(
        ("profit", "return"),
        SCORED,
        {
            "reserve": (0, 0.3, 0.5),
            "max_ads": (2, 3, 4),
            "space_limit": (300, 500),
            "power": (0.6, 1),
            "min_score": (0, 0.02, 0.04),
        },
        by="format",
    ),
    "mixed, at its best: floors, cap, space": Case(
        MIXED,
        GSP | {"space_limit": 400, "reserve": 0.7},
        {"reserve": (0.5, 0.6, 0.65, 0.7, 0.75, 0.8), "max_ads": (3, 5), "space_limit": (300, 400)},
    ),
}


class Live:
    """Other auctions than any that tuning sees, from the same market."""

    def __init__(self, case: Case, auctions: int = AUCTIONS) -> None:
        self.case, self.market = case, make_market(case.kinds, case.baseline, auctions, seed=1000)
        self.settled = settle(self.market, case.baseline)
        self.before = totals(self.market, case.baseline, self.settled)

    def changes(self, change: Side) -> Floats:
        """Relative, for each of METRICS."""
        if not (own := {name: value for name, value in change.items() if name not in ("tuned_on", *LIMITS)}):
            return np.zeros(len(METRICS))
        side = self.case.baseline | own
        return totals(self.market, side, settle(self.market, side, self.settled)) / self.before - 1

    def best_on_the_grid(self) -> tuple[float, Side]:
        """The most revenue within the limits, and the change that earns it."""
        grid = self.case.grid
        changes = [_change(self.case, dict(zip(grid, each, strict=True))) for each in itertools.product(*grid.values())]
        found = zip(on_threads()(self.changes, changes), changes, strict=True)
        allowed = [(float(own[0]), each) for own, each in found if (own[1:] >= -np.array([*LIMITS.values()])).all()]
        return max([(0.0, {}), *allowed], key=lambda each: each[0])


def totals(market: Market, side: Side, multiplier: Floats) -> Floats:
    clicks, paid = play(market, side, bids_of(market, side, multiplier))
    return np.array([paid.sum(), clicks.sum(), (clicks * market.value).sum()])


def _change(case: Case, values: dict[str, Any]) -> Side:
    if (power := values.pop("power", None)) is not None:
        by_formula = {"score": FORMULA.replace("0.8", str(power))}
        values |= by_formula if "score" in case.baseline else {"mechanism": f"rank-score@{power}:next"}
    return values


def tuned(case: Case, seed: int, auctions: int = AUCTIONS) -> Tuning:
    market = make_market(case.kinds, case.baseline, auctions, seed=seed)
    log = log_of(market, case.baseline, settle(market, case.baseline))
    vary = {name: None if name == "reserve" else (min(each), max(each)) for name, each in case.grid.items()}
    today = {} if "logged_position" in log.columns else case.baseline  # or else it is fitted
    budget = "daily_budget" if "daily_budget" in log.columns else ""
    with warnings.catch_warnings(action="ignore"):
        return richads.tune(log, vary=vary, by=case.by, budget=budget, **today, **LIMITS)  # type: ignore[arg-type]


def breaks_a_limit(found: Tuning, truth: Floats) -> bool:
    """By more than the reported range reaches."""
    for metric, limit, change in zip(METRICS[1:], LIMITS.values(), truth[1:], strict=True):
        value, low, _ = found.assumed.range(metric)
        if change < -limit - ((value or 0) - (low or 0)):
            return True
    return False


def report() -> Iterator[str]:
    yield f"Tuning on {AUCTIONS:,} auctions in each of {SEEDS} seeds, losing at most 3% of clicks and of welfare.\n"
    titles = "market", "best on a grid", "true gain: median", "least", "largest error, in points", "change nothing"
    yield f"| {' | '.join(titles)} | launch | launches that lose | limits broken |\n{'|---' * 9}|"
    for name, case in CASES.items():
        live, proposals = Live(case), [tuned(case, seed) for seed in range(SEEDS)]
        pairs = list(zip(proposals, on_threads()(live.changes, [each.change for each in proposals]), strict=True))
        gains, (best, _) = [truth[0] for _, truth in pairs], live.best_on_the_grid()
        error = max(abs((each.assumed.relative("revenue").value or 0) - truth[0]) for each, truth in pairs)
        launches = [truth[0] for each, truth in pairs if each.advice.verdict == "launch"]
        cells = [name, *(f"{each:+.1%}" for each in (best, statistics.median(gains), min(gains))), f"{100 * error:.1f}"]
        unchanged = sum(not each.change for each in proposals)
        counts = (
            unchanged,
            len(launches),
            sum(each < 0 for each in launches),
            sum(itertools.starmap(breaks_a_limit, pairs)),
        )
        yield f"| {' | '.join([*cells, *map(str, counts)])} |"
