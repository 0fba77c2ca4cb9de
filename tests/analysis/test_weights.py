"""Weights equal copies, and intervals allow for days that differ."""

import datetime

import numpy as np
import polars as pl
import pytest

import richads
from richads.analysis import slices
from richads.analysis.incentives import audit, equilibrium
from richads.analysis.result import describe_intervals
from richads.analysis.scorecard import paper_figures
from richads.analysis.scorecard.scoring import summarise
from richads.analysis.stats import intervals
from richads.analysis.stats.totals import blocks_of, layout_of
from richads.analysis.what_if.bidders.reaction import NOBODY
from richads.logs.opening import open_log
from richads.present import scorecard_charts
from richads.replay import weighting
from richads.replay.engine import VCG, Replay
from richads.replay.scenario import Proposal, Scenario
from tests.selections import RUN, forecast, selected

MIX = Scenario(("randomized-greedy", "vcg"), reserve=0.5)
NUMBER = pl.col("auction_id").str.slice(1).cast(int)


@pytest.fixture(scope="module")
def rows(small_log):
    return pl.read_parquet(small_log).with_columns(weight=NUMBER % 4)


@pytest.fixture(scope="module")
def weighted_and_copied(rows):
    copies = rows.with_columns(copy=pl.int_ranges("weight")).explode("copy").drop_nulls("copy")
    copies = copies.with_columns(auction_id=pl.format("{}-{}", "auction_id", "copy"))
    with open_log(rows) as weighted, open_log(copies) as copied:
        yield selected(weighted, weight="weight"), selected(copied)


def changed(selection):
    return forecast(selection, Scenario(("vcg",)), MIX, "none")


def same(first, second):
    assert first.columns == second.columns
    for name in first.columns:
        assert first[name].to_list() == pytest.approx(second[name].to_list()), name


def test_a_weight_equals_copies_but_counts_once(weighted_and_copied):
    weighted, copied = (summarise(each, MIX, RUN) for each in weighted_and_copied)
    point_figures = "^(welfare|revenue|.*_ratio|.*_of_totals|share_optimal)$"
    same(weighted.scorecard.select(point_figures), copied.scorecard.select(point_figures))
    same(*(scorecard_charts.ratio_histogram(each, "revenue_ratio") for each in (weighted, copied)))
    assert scorecard_charts.time_histogram([weighted], "latency_us")["count"].sum() == 2 * 900
    assert (weighted.auctions, copied.auctions) == (600, 900)


@pytest.mark.slow
@pytest.mark.parametrize(
    "figure",
    [
        lambda each: slices.break_down(each, MIX, "device", RUN).table.select("label", "welfare", "revenue_ratio"),
        lambda each: paper_figures.heat_map(each, MIX, "greedy-bpb", "greedy-value", RUN),
        lambda each: paper_figures.random_runs(each, Scenario(("randomized-greedy@1",)), RUN),
        lambda each: changed(each).changes.select("baseline", "variant", "relative_change"),
        lambda each: changed(each).formats,
        lambda each: (
            slices.leaderboard(each, Proposal(Scenario(("vcg",)), MIX), NOBODY, RUN)
            .rows.filter(dimension="device")
            .sort("group")
            .select("group", "share", "revenue_change")
        ),
        lambda each: audit.audit(each, Scenario(("greedy-value:gsp",)), RUN).summary.select(
            "^(share|.*surplus|mean).*$"
        ),
        lambda each: equilibrium.find_equilibria(each, Scenario(("max-value:gsp",)), 1, 2, RUN).outcomes.filter(
            outcome="logged"
        ),
    ],
    ids=["breakdown", "heat map", "coins", "what-if", "ledger", "leaderboard", "audit", "equilibrium"],
)
def test_a_weight_equals_copies_in_every_figure(weighted_and_copied, figure):
    same(*map(figure, weighted_and_copied))


def test_a_weight_is_no_evidence(rows):
    plain, heavy = (richads.compare(rows.with_columns(w=100), "greedy-bpb", weight=name) for name in ("", "w"))
    same(plain.select("^.*_(low|high)$"), heavy.select("^.*_(low|high)$"))


@pytest.mark.parametrize(
    ("column", "options", "words"),
    [
        (pl.lit(1), {"weight": "nope"}, "no column 'nope' for the weight.*device"),
        (pl.lit(1), {"weight": "bid"}, "'bid' varies within auctions"),
        (pl.lit(1), {"cluster": "format"}, "'format' varies within auctions"),
        (pl.lit(1), {"weight": "device"}, "column of numbers"),
        (7 - NUMBER, {"weight": "w"}, "w is -1 in auction q00008"),
        (pl.when(NUMBER != 3).then(1), {"weight": "w"}, "w is empty in auction q00003"),
        (pl.lit(0), {"weight": "w"}, "0 in every auction"),
    ],
)
def test_a_column_that_cannot_serve_is_refused_by_name(rows, column, options, words):
    with pytest.raises(richads.RichadsError, match=words):
        richads.compare(rows.filter(NUMBER < 20).with_columns(w=column), "vcg", **options)


def test_a_column_that_looks_like_a_weight_is_noted_until_it_is_used(rows, cli, tmp_path):
    rows.filter(NUMBER < 20).with_columns(lightweight=1).write_parquet(log := tmp_path / "log.parquet")
    said = cli("replay", log)[2]
    assert "The column weight is not used" in said
    assert "lightweight" not in said
    _, out, said = cli("replay", log, "--weight", "weight")
    assert "weighted by weight" in out
    assert "is not used" not in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "28 days in the column day"),
        ({"where": "day <= DATE '2026-03-06'"}, "5 days"),
        ({"where": "day <= DATE '2026-03-05'"}, "independent, because the slice has no dates, or fewer than 5 days"),
        ({"cluster": "none"}, "independent, because clustering is switched off"),
        ({"cluster": "Device"}, "clustered by device (3 values)"),
        ({"cluster": "device", "where": "device = 'mobile'"}, "device has only one value"),
    ],
)
def test_the_kind_of_interval_is_named(log, options, words):
    assert words in describe_intervals(selected(log, **options))


def test_the_interval_is_the_wider_of_the_old_one_and_a_jackknife_over_clusters(rows, monkeypatch):
    by_auction = richads.replay_log(rows, "greedy-value,vcg").pivot("mechanism", index="auction_id", values="revenue")
    totals = (
        by_auction.join(rows["auction_id", "vertical"].unique(), on="auction_id")
        .drop("auction_id")
        .group_by("vertical")
        .sum()
    )
    top, bottom = totals["greedy-value:myerson"].to_numpy(), totals["vcg"].to_numpy()
    ratio = top.sum() / bottom.sum()
    without_each = (top.sum() - top) / (bottom.sum() - bottom)
    effective = round(bottom.sum() ** 2 / (bottom**2).sum())
    reach = intervals.student(effective - 1) * np.sqrt(4 / 5 * np.sum((without_each - ratio) ** 2))

    def ends(cluster):
        return richads.compare(rows, "greedy-value", cluster=cluster)["revenue_ratio_low", "revenue_ratio_high"].row(0)

    low, high = ends("none")
    assert ends("vertical") == pytest.approx((ratio - reach, ratio + reach))
    assert ratio - reach < low < high < ratio + reach
    monkeypatch.setattr(weighting, "MOST_CLUSTERS", 64)  # so 600 clusters are merged
    assert ends("auction_id")[0] <= low
    assert ends("auction_id") == pytest.approx((low, high), abs=(high - low) / 4)


@pytest.mark.parametrize(
    ("sizes", "most"),
    [([100] * 20, 0.97), ([1900] + [100] * 19, 0.995), ([1000, 1000, 3, 2, 1], 0.995)],
    ids=["equal", "one holds half", "two full days and three stray ones"],
)
def test_clusters_of_any_sizes_cover_the_truth(sizes, most):
    """Each cluster has an effect of its own on a variant that gains 10%."""
    rng, trials, covered = np.random.default_rng(0), 500, np.zeros(3)
    cluster, layout = np.repeat(np.arange(len(sizes)), sizes), intervals.Layout(50, 5)

    def totals(amounts):
        return np.append(np.bincount(np.arange(len(cluster)) % 50, amounts), np.bincount(cluster, amounts))

    for _ in range(trials):
        before = rng.uniform(0.5, 1.5, len(cluster))
        after = before * (1.1 + rng.normal(0, 0.1, len(sizes))[cluster])
        count, before, after = map(totals, (np.ones(len(cluster)), before, after))
        found = intervals.ratio(after, before, layout), *intervals.change_of_ratio(before, count, after, count, layout)
        covered += [each.low <= truth <= each.high for each, truth in zip(found, (1.1, 0.1, 0.1), strict=True)]
    assert covered.min() / trials >= 0.925 and covered.max() / trials <= most, covered / trials


def test_students_points_are_the_tables():
    expected = {1: 12.7062, 2: 4.3027, 3: 3.1824, 4: 2.7764, 9: 2.2622, 30: 2.0423, 1000: 1.9623}
    assert {freedom: round(intervals.student(freedom), 4) for freedom in expected} == expected


@pytest.mark.slow
def test_with_day_effects_95_intervals_in_100_cover_the_truth():
    """Two bidders for one place; the second's bid, and so the price, swings by day. A trial is a group of ten days."""
    trials, days, auctions = 400, 10, 30
    rng = np.random.default_rng(0)
    day = np.repeat(np.arange(trials * days), auctions)
    second = 1 + rng.uniform(-0.4, 0.4, trials * days)[day] + rng.uniform(-0.3, 0.3, len(day))
    common = {"auction_id": np.arange(len(day)), "ctr": 0.1, "space": 500, "space_limit": 500}
    common["day"] = np.datetime64(datetime.date(2026, 1, 1)) + day % days
    sides = {"a": np.full(len(day), 2.0), "b": second}
    frame = pl.concat(pl.DataFrame(common | {"advertiser_id": name, "bid": bid}) for name, bid in sides.items())
    sides, covered = (Scenario(("vcg",)), Scenario(("vcg",), reserve=2.0)), {"": 0, "none": 0}
    with open_log(frame) as log:
        for cluster in covered:
            (piece, _), *no_others = (chosen := selected(log, cluster=cluster)).parts
            assert not no_others
            replays = [Replay(piece, side) for side in sides]
            revenues, blocks = [each.expected(VCG, "revenue")[None] for each in replays], blocks_of(replays[0])
            trial_of = replays[0].auctions["auction_id"].cast(int).to_numpy() // (days * auctions)
            for trial in range(trials):
                (count, before), (_, after) = blocks.by_side(revenues, trial_of == trial)
                _, change = intervals.change_of_ratio(before, count, after, count, layout_of(chosen.weighting))
                covered[cluster] += change.low <= 1 <= change.high  # the reserve lifts the mean price from 1 to 2
    assert 0.92 <= covered[""] / trials <= 0.98
    assert covered["none"] / trials < 0.6
