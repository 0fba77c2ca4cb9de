"""What the paper's GSP, a second price or a first price yields once advertisers adapt, and on logged bids."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.scorecard.tally import ratio_of
from richads.errors import RichadsError
from richads.formatting import counted
from richads.incentives import loops
from richads.incentives.best_response import FIRST_PRICE_STEPS
from richads.incentives.dynamics import EQUILIBRIUM, STATUSES
from richads.incentives.game import BID_LEVELS
from richads.mechanisms import catalog
from richads.replay.engine import VCG, Replay, each_replay
from richads.replay.scenario import Scenario
from richads.replay.selection import START, Selection, draw
from richads.settings import PAPERS_MECHANISM
from richads.util import validate
from richads.util.threads import Run

_BOUNDS = {"equilibrium": 6.0} | dict.fromkeys(["learning", "learning_redrawn"], 6 / (1 - 1 / math.e))
PIECE_AUCTIONS = 10
PAYMENTS = ("gsp", "next", "first")
OUTCOMES = {
    "logged": "On logged bids",
    "equilibrium": "At the equilibria found",
    "learning": "After learning",
    "learning_redrawn": "After learning, values redrawn",
    "myerson": "The same rule with Myerson prices",
    "vcg": "VCG",
}
METHOD = (
    "Logged bids are taken as values, and no advertiser bids above its value. At an equilibrium, no advertiser can "
    "gain by changing its bid or its set of ads. A range runs from the lowest to the highest equilibrium found in each "
    "auction. Under first prices, advertisers could outbid each other by tiny amounts for ever, so they choose among "
    f"{FIRST_PRICE_STEPS} equally spaced bids up to their value. With a bid increment, they try those bids too.",
    "In no-regret learning, advertisers shift towards the bids and sets of ads that would have done best in earlier "
    f"rounds, choosing among {BID_LEVELS} bids for each set of ads. The figures are for the second half of the rounds. "
    "Redrawn values are 0.5, 1 or 1.5 times the logged bid, and are measured against the optimum and VCG on the same "
    "draws.",
)
LOWER_BOUND_CAVEAT = "The worst case found is only a lower bound on the price of anarchy: worse equilibria may exist."


class Equilibria(NamedTuple):
    mechanism: str
    outcomes: pl.DataFrame  # a row for each of OUTCOMES; low and high span the equilibria found
    facts: dict[str, Any]


def find_equilibria(selection: Selection, scenario: Scenario, starts: int, rounds: int, run: Run) -> Equilibria:
    """For the scenario's first mechanism."""
    mechanism = scenario.parsed[0]
    if mechanism.payment not in PAYMENTS:
        raise RichadsError(
            "The search for equilibria needs the paper's GSP, a second price or a first price (gsp, next or first), as "
            f"in {PAPERS_MECHANISM}. It does not apply to {mechanism.name}."
        )
    starts = validate.whole("starts", starts, least=1, most=1000)
    rounds = validate.whole("rounds", rounds, least=2, most=10**6)
    everything = pl.concat(each_replay(selection, scenario, run, _study_piece, starts, rounds, most=PIECE_AUCTIONS))
    played = everything.filter("played")
    converged = played.filter(pl.col("equilibrium_welfare_low").is_not_null())
    bounded = mechanism.name == PAPERS_MECHANISM and not everything["beyond_the_paper"].any()
    facts = {
        "auctions": played.height,
        "skipped_auctions": everything.height - played.height,
        "auctions_with_equilibrium": converged.height,
        "starts": starts,
        "rounds": rounds,
        "end_points": {status: int(played[status].sum()) for status in STATUSES},
        "price_of_anarchy": {name: _worst(played, name, bound if bounded else None) for name, bound in _BOUNDS.items()},
    }
    # All outcomes are compared on the same auctions: those with an equilibrium, unless they are a select few.
    compared, at_equilibrium = (converged, converged) if _mostly_converged(facts) else (played, converged.clear())
    rows = [_outcome(at_equilibrium if name == "equilibrium" else compared, name) for name in OUTCOMES]
    return Equilibria(mechanism.name, pl.DataFrame(rows).with_columns(pl.col(pl.Null).cast(pl.Float64)), facts)


def _mostly_converged(facts: dict[str, Any]) -> bool:
    return 2 * facts["auctions_with_equilibrium"] >= facts["auctions"]


def finding(result: Equilibria) -> str:
    logged, converged, learned = result.outcomes.head(3).to_dicts()
    label = catalog.parse(result.mechanism).in_a_sentence
    if not result.facts["auctions"]:
        return f"No equilibrium of {label} was found."
    if logged["revenue_ratio_low"] is None:
        return "VCG earns nothing on these auctions, so there is no revenue to compare with."
    if not _mostly_converged(result.facts):
        return (
            f"Best responses reached equilibrium in only {result.facts['auctions_with_equilibrium']:,} of "
            f"{counted(result.facts['auctions'])}, too few for a figure at equilibrium. {label} earns "
            f"{logged['revenue_ratio_low']:.1%} of VCG's revenue on logged bids, and "
            f"{learned['revenue_ratio_low']:.1%} after {counted(result.facts['rounds'], 'round')} of learning."
        )
    return (
        f"On {counted(result.facts['auctions_with_equilibrium'])}, {label} earns "
        f"{logged['revenue_ratio_low']:.1%} of VCG's revenue on logged bids. The equilibria found from "
        f"{counted(result.facts['starts'], 'start')} earn {converged['revenue_ratio_low']:.1%} to "
        f"{converged['revenue_ratio_high']:.1%}; others may lie outside that range."
    )


def describe_search(result: Equilibria) -> str:
    facts, ends = result.facts, result.facts["end_points"]
    text = (
        f"Best responses from {counted(facts['starts'], 'start')} in each of {counted(facts['auctions'])} ended "
        f"{ends['equilibrium']:,} times in a verified pure Nash equilibrium, {ends['cycle']:,} in a cycle and "
        f"{ends['time-out']:,} in a time-out."
    )
    if ends["unverified"]:
        text += f" Another {ends['unverified']:,} converged, but had too many ads to verify, and are not counted."
    if facts["skipped_auctions"]:
        text += f" Skipped as too large: {counted(facts['skipped_auctions'])}."
    if not _mostly_converged(facts):
        return f"{text} The other outcomes are for all these auctions."
    text += f" All outcomes are for the {counted(facts['auctions_with_equilibrium'])} with an equilibrium."
    return (
        f"{text} A range covers only the equilibria found, and more starts tend to widen it. It is not a confidence "
        "interval."
    )


def anarchy_frame(result: Equilibria) -> pl.DataFrame:
    return pl.DataFrame([{"outcome": name, **worst} for name, worst in result.facts["price_of_anarchy"].items()])


def _study_piece(replay: Replay, starts: int, rounds: int) -> pl.DataFrame:
    batch, mechanism = replay.batch, replay.mechanism
    seeds = draw(replay.keys, replay.scenario.seed, START).astype(np.uint32)
    ends, _ = loops.best_response_dynamics(batch, mechanism, seeds, starts)
    fixed, redrawn = (loops.no_regret_learning(batch, mechanism, seeds, rounds, redraw) for redraw in (False, True))
    columns: dict[str, Any] = {
        "played": ends["done"].all(axis=1) & fixed["done"] & redrawn["done"],
        "beyond_the_paper": np.full(batch.auction_count, bool(batch.in_force)),
        "weight": replay.weights,
        "optimum": replay.optimum(),
        "redrawn_optimum": redrawn["optimum"],
        "redrawn_vcg_revenue": redrawn["vcg_revenue"],
        "learning_regret": fixed["regret"],
        "learning_redrawn_regret": redrawn["regret"],
        **{status: (ends["status"] == code).sum(axis=1) for code, status in enumerate(STATUSES)},
    }
    for amount in "welfare", "revenue":
        reached = np.where(ends["status"] == EQUILIBRIUM, ends[amount], np.nan)
        columns |= {
            f"logged_{amount}": replay.expected(mechanism, amount),
            f"myerson_{amount}": replay.expected(replace(mechanism, payment="myerson"), amount),
            f"vcg_{amount}": replay.expected(VCG, amount),
            f"learning_{amount}": fixed[amount],
            f"learning_redrawn_{amount}": redrawn[amount],
            f"equilibrium_{amount}_low": np.fmin.reduce(reached, axis=1),
            f"equilibrium_{amount}_high": np.fmax.reduce(reached, axis=1),
        }
    table = pl.DataFrame({name: np.ascontiguousarray(column) for name, column in columns.items()}, nan_to_null=True)
    return table.with_columns(replay.auctions["auction_id"])


def _column(outcome: str, amount: str, end: str) -> str:
    return f"{outcome}_{amount}_{end}" if outcome == "equilibrium" else f"{outcome}_{amount}"


def _benchmark(outcome: str, name: str) -> str:
    return f"redrawn_{name}" if outcome == "learning_redrawn" else name


def _outcome(auctions: pl.DataFrame, name: str) -> dict[str, Any]:
    def over(top: str, bottom: str) -> float | None:
        above, below = (float((auctions[each] * auctions["weight"]).sum()) for each in (top, bottom))
        return above / below if below else None

    def mean(amounts: pl.Series) -> float | None:
        weight = float(auctions["weight"].filter(amounts.is_not_null()).sum())
        return float((amounts * auctions["weight"]).sum()) / weight if weight else None

    row: dict[str, Any] = {"outcome": name}
    for end in "low", "high":
        welfare, revenue = _column(name, "welfare", end), _column(name, "revenue", end)
        ratios = ratio_of(auctions[welfare].to_numpy(), auctions[_benchmark(name, "optimum")].to_numpy())
        row |= {f"welfare_{end}": mean(auctions[welfare]), f"revenue_{end}": mean(auctions[revenue])}
        row[f"welfare_ratio_{end}"] = mean(pl.Series(ratios, nan_to_null=True))
        row[f"revenue_ratio_{end}"] = over(revenue, _benchmark(name, "vcg_revenue"))
    return row | {"regret_share": over(f"{name}_regret", f"{name}_welfare") if name.startswith("learning") else None}


def _worst(auctions: pl.DataFrame, name: str, bound: float | None) -> dict[str, Any]:
    """An auction in which nothing is shown, as under a high reserve, has no finite ratio and is counted apart."""
    optimum, welfare = _benchmark(name, "optimum"), _column(name, "welfare", "low")
    rated = auctions.filter(pl.col(optimum) > 0, pl.col(welfare).is_not_null())
    finite = rated.filter(pl.col(welfare) > 0).select("auction_id", worst=pl.col(optimum) / pl.col(welfare))
    found = finite.sort("worst", "auction_id", descending=[True, False]).head(1).to_dicts()
    worst = found[0] if found else {"auction_id": None, "worst": None}
    return worst | {"auctions_with_no_welfare": rated.height - finite.height, "paper_bound": bound}
