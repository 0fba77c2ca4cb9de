"""The replays behind the paper's other figures."""

import functools
from dataclasses import replace

import numpy as np
import polars as pl

from richads.analysis.scorecard.scoring import Summary, summarise
from richads.analysis.scorecard.tally import ratio_of
from richads.analysis.stats.counting import SAME
from richads.eligibility import NO_CAP
from richads.mechanisms import catalog
from richads.replay.engine import Replay, first_part_wins
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, subsample, weights_of
from richads.util.threads import Run

HEAT_BIN = 0.05
COIN_RUNS = 100
BRUTE_FORCE = "vcg-brute-force"
_BRUTE_FORCE_SAMPLES, _BRUTE_FORCE_MICROSECONDS = (5, 100), 1e6


def brute_force_sample(selection: Selection, scenario: Scenario, run: Run) -> Summary:
    """On a seeded sample: a larger one if a small one shows that it would take about a second at most."""
    scenario, summary = scenario.with_mechanisms(BRUTE_FORCE), None
    for size in _BRUTE_FORCE_SAMPLES:
        if summary is not None:
            row = summary.scorecard.row(0, named=True)
            if row["over_budget"] or row["latency_p50_us"] * size > _BRUTE_FORCE_MICROSECONDS:
                break
        summary = summarise(subsample(selection, size, run), scenario, run)
    assert summary is not None
    return summary


def against_fractional(selection: Selection, scenario: Scenario, run: Run) -> Summary:
    """Welfare ratios to fractional-opt, with int-opt in VCG's place, and without a cap, as fractional-opt has none."""
    names = [name for name in scenario.mechanisms if name not in ("vcg", "fractional-opt")]
    scenario = replace(scenario, mechanisms=(*names, "int-opt"), max_ads=NO_CAP)
    return summarise(selection, scenario, run, "fractional-opt")


def heat_map(selection: Selection, scenario: Scenario, first: str, second: str, run: Run) -> pl.DataFrame:
    """Auctions counted by the two mechanisms' welfare ratios: x and y are where a cell starts, and 1 is the optimum."""
    cells = pl.concat(run(functools.partial(_heat_cells, scenario, first, second), selection.pieces()))
    return cells.group_by("x", "y").agg(pl.sum("auctions")).sort("x", "y")


def _heat_cells(scenario: Scenario, first: str, second: str, piece: Piece) -> pl.DataFrame:
    replay = Replay(piece, scenario)
    x, y = (ratio_of(replay.expected(catalog.parse(name), "welfare"), replay.optimum()) for name in (first, second))
    cells = (((pl.col("x", "y") + SAME) / HEAT_BIN).floor() * HEAT_BIN).round(6)
    return (
        pl.DataFrame({"x": x, "y": y, "auctions": weights_of(piece)})
        .drop_nans()
        .filter(pl.col("auctions") > 0)
        .with_columns(cells)
        .group_by("x", "y")
        .sum()
    )


def coin_runs(selection: Selection, scenario: Scenario, run: Run) -> pl.DataFrame:
    """For each mix and each of 100 seeds, the scorecard's two ratios if the coins were really tossed."""
    sums = pl.concat(run(functools.partial(_toss_coins, scenario), selection.pieces()))
    totals = sums.group_by("mechanism", "seed", maintain_order=True).sum()
    return totals.select(
        "mechanism",
        "seed",
        welfare_ratio=pl.when(pl.col("rated") > 0).then(pl.col("ratios") / pl.col("rated")),
        revenue_ratio=pl.when(pl.col("vcg_revenue") > 0).then(pl.col("revenue") / pl.col("vcg_revenue")),
    )


def coin_spread(runs: pl.DataFrame) -> pl.DataFrame:
    ratios = pl.col("welfare_ratio", "revenue_ratio")
    return runs.group_by("mechanism", maintain_order=True).agg(
        ratios.mean(),
        ratios.std().name.suffix("_sd"),
        ratios.min().name.suffix("_low"),
        ratios.max().name.suffix("_high"),
    )


def _toss_coins(scenario: Scenario, piece: Piece) -> pl.DataFrame:
    replay, rows = Replay(piece, scenario), []
    optimum, vcg_revenue, weights = replay.optimum(), replay.vcg_revenue(), weights_of(piece)
    for mechanism in (mechanism for mechanism in scenario.parsed if mechanism.rule.mix):
        (first, chance), (second, _) = mechanism.parts[0], mechanism.parts[-1]
        heads, tails = replay.outcomes(first), replay.outcomes(second)
        for seed in range(scenario.seed, scenario.seed + COIN_RUNS):
            coins = first_part_wins(replay.keys, seed, chance)
            ratios = ratio_of(np.where(coins, heads.welfare, tails.welfare), optimum)
            revenue = np.where(coins, heads.revenue, tails.revenue)
            rated, priced = ~np.isnan(ratios), ~np.isnan(revenue + vcg_revenue)
            rows.append(
                (
                    mechanism.name,
                    seed,
                    (weights * ratios)[rated].sum(),
                    weights[rated].sum(),
                    (weights * revenue)[priced].sum(),
                    (weights * vcg_revenue)[priced].sum(),
                )
            )
    return pl.DataFrame(rows, schema=["mechanism", "seed", "ratios", "rated", "revenue", "vcg_revenue"], orient="row")


def cap_to_compare(scenario: Scenario) -> int:
    """The scenario's own, or else the paper's."""
    return scenario.max_ads if scenario.max_ads and scenario.max_ads <= 1000 else 4


def with_and_without_cap(selection: Selection, scenario: Scenario, cap: int, run: Run) -> list[tuple[str, Summary]]:
    settings = {"No cap": NO_CAP, f"Cap {cap}": cap}
    return [(title, summarise(selection, replace(scenario, max_ads=each), run)) for title, each in settings.items()]


def side_by_side(summaries: list[tuple[str, Summary]]) -> pl.DataFrame:
    return pl.concat(summary.scorecard.with_columns(setting=pl.lit(title)) for title, summary in summaries)
