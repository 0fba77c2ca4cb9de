"""The paper's published table, and the replays behind its other figures."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from richads.analysis.scorecard.scoring import Summary, summarise
from richads.analysis.scorecard.tally import SAME, ratio_of
from richads.analysis.stats.intervals import Floats
from richads.eligibility import NO_CAP
from richads.errors import RichadsError
from richads.mechanisms import catalog
from richads.mechanisms.catalog import Mechanism
from richads.replay.engine import Replay, each_replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Selection, subsample
from richads.settings import SETTINGS
from richads.util.threads import Run, add_up

HEAT_BIN = 0.05
RANDOM_RUNS = 100
PAPERS_CAP = 4
BRUTE_FORCE = "vcg-brute-force"
FRACTIONAL = catalog.RULES["fractional-opt"]
# The paper's Table 3, rounded: welfare and payments relative to VCG's, on average over its queries.
PUBLISHED = {
    "greedy-bpb:myerson": (0.949, 0.66),
    "greedy-value:myerson": (0.920, 1.00),
    "randomized-greedy:myerson": (0.939, 0.78),
}
_BRUTE_FORCE_SAMPLES, _BRUTE_FORCE_MICROSECONDS = (5, 100), 1e6


def brute_force_sample(selection: Selection, scenario: Scenario, run: Run) -> Summary:
    """On a seeded sample: a larger one if a small one shows that it would take about a second at most."""
    (few, many), scenario = _BRUTE_FORCE_SAMPLES, scenario.with_mechanisms(BRUTE_FORCE)
    trial = summarise(subsample(selection, few, run), scenario, run)
    row = trial.scorecard.row(0, named=True)
    if row["over_budget"] or row["latency_p50_us"] * many > _BRUTE_FORCE_MICROSECONDS:
        return trial
    return summarise(subsample(selection, many, run), scenario, run)


def against_fractional(selection: Selection, scenario: Scenario, run: Run) -> Summary:
    """Welfare ratios to fractional-opt, with int-opt in VCG's place, and without the settings that it cannot take."""
    names = [name for name in scenario.mechanisms if name not in ("vcg", FRACTIONAL.name)]
    lifted = {name: SETTINGS[name].default for name in FRACTIONAL.undefined_with}
    return summarise(selection, replace(scenario, mechanisms=(*names, "int-opt"), **lifted), run, FRACTIONAL.name)


def fractional_notes(in_force: Collection[str]) -> Iterator[str]:
    for setting in (SETTINGS[name] for name in FRACTIONAL.undefined_with if name in in_force):
        yield (
            f"The fractional optimum is not defined {setting.phrase}, so this figure replays every mechanism with no "
            f"{setting.noun}."
        )


def heat_map(selection: Selection, scenario: Scenario, first: str, second: str, run: Run) -> pl.DataFrame:
    """Auctions counted by the two mechanisms' welfare ratios: x and y are where a cell starts, and 1 is the optimum."""
    cells = pl.concat(each_replay(selection, scenario, run, _heat_cells, first, second))
    return cells.group_by("x", "y").agg(pl.sum("auctions")).sort("x", "y")


def _heat_cells(replay: Replay, first: str, second: str) -> pl.DataFrame:
    x, y = (ratio_of(replay.expected(catalog.parse(name), "welfare"), replay.optimum()) for name in (first, second))
    rated = pl.DataFrame({"x": x, "y": y, "auctions": replay.weights}).drop_nans().filter(pl.col("auctions") > 0)
    cells = (((pl.col("x", "y") + SAME) / HEAT_BIN).floor() * HEAT_BIN).round(6)
    return rated.with_columns(cells).group_by("x", "y").sum()


def random_runs(selection: Selection, scenario: Scenario, run: Run) -> pl.DataFrame:
    """For each randomized mechanism and each seed, the scorecard's two ratios under real draws."""
    mixes = [each for each in scenario.parsed if each.rule.mix]
    seeds = range(scenario.seed, scenario.seed + RANDOM_RUNS)
    if not mixes:
        raise RichadsError("Add a randomized mechanism, such as “Randomized greedy”, in the sidebar.")
    ratios, rated, revenue, vcg = add_up(each_replay(selection, scenario, run, _sum_draws, mixes, seeds))
    runs = pl.DataFrame([(mix.name, seed) for mix in mixes for seed in seeds], ["mechanism", "seed"], orient="row")
    figures = {"welfare_ratio": ratio_of(ratios, rated), "revenue_ratio": ratio_of(revenue, vcg)}
    return runs.hstack(pl.DataFrame(figures, nan_to_null=True))


def spread_of_runs(runs: pl.DataFrame) -> pl.DataFrame:
    ratios = pl.col("welfare_ratio", "revenue_ratio")
    return runs.group_by("mechanism", maintain_order=True).agg(
        ratios.mean(),
        ratios.std().name.suffix("_sd"),
        ratios.min().name.suffix("_low"),
        ratios.max().name.suffix("_high"),
    )


def _sum_draws(replay: Replay, mixes: list[Mechanism], seeds: range) -> Floats:
    """By mix and seed: the sum of the welfare ratios and their weight, and the revenue and VCG's."""
    optimum, vcg_revenue, sums = replay.optimum(), replay.vcg_revenue(), []
    for mechanism, seed in itertools.product(mixes, seeds):
        ratios = ratio_of(replay.drawn(mechanism, "welfare", seed), optimum)
        revenue = replay.drawn(mechanism, "revenue", seed)
        rated, priced = ~np.isnan(ratios), ~np.isnan(revenue + vcg_revenue)
        counted = (ratios, rated), (1, rated), (revenue, priced), (vcg_revenue, priced)
        sums.append([(replay.weights * amount)[kept].sum() for amount, kept in counted])
    return np.transpose(sums)


def with_and_without_cap(selection: Selection, scenario: Scenario, cap: int, run: Run) -> dict[str, Summary]:
    settings = {"No cap": NO_CAP, f"Cap {cap}": cap}
    return {title: summarise(selection, replace(scenario, max_ads=each), run) for title, each in settings.items()}


def side_by_side(summaries: dict[str, Summary]) -> pl.DataFrame:
    return pl.concat(summary.scorecard.with_columns(setting=pl.lit(title)) for title, summary in summaries.items())
