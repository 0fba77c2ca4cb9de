import re

import polars as pl
import pytest

from richads.analysis import breakdown, distributions, figures
from richads.analysis.scorecard import finding, summarise
from richads.replay.engine import results_of
from richads.replay.scenario import Scenario
from tests.selections import RUN, selected

GREEDY = Scenario(("greedy-value",))


@pytest.mark.parametrize("column", ["device", "day", "n_advertisers", "auction_id"])
def test_slices_add_up_to_the_whole(log, column):
    whole = summarise(selected(log), GREEDY, RUN).scorecard.row(0, named=True)
    groups = breakdown.break_down(selected(log), GREEDY, column, RUN).table
    assert 1 < groups.height <= 28
    for name in "auctions", "welfare", "revenue":
        assert groups[name].sum() == pytest.approx(whole[name])
    assert (groups["welfare_ratio"] * groups["auctions"]).sum() / 600 == pytest.approx(whole["welfare_ratio"])


@pytest.mark.parametrize("column", ["country", "format", "bid", "n_advertisers"])
def test_each_groups_filter_gives_that_groups_figures(log, column):
    table, filters = breakdown.break_down(selected(log), GREEDY, column, RUN)
    for row in table.iter_rows(named=True):
        sliced = summarise(selected(log, filters[row["number"]]), GREEDY, RUN).scorecard.row(0, named=True)
        for name in "auctions", "welfare_ratio", "revenue_ratio_low":
            assert row[name] == pytest.approx(sliced[name])
        assert row["small"] == (row["auctions"] < 100)


def test_the_worst_auctions_and_slices_are_the_worst(log):
    rows = pl.concat(results_of(Scenario(("greedy-value", "int-opt")), piece) for piece in selected(log).pieces())
    ratios = (rows["welfare"][::2] / rows["welfare"][1::2]).sort()
    worst = breakdown.worst_auctions(selected(log), GREEDY, "welfare_ratio", RUN)
    assert worst["ratio"].to_list() == pytest.approx(ratios[:10].to_list())
    slices, _ = breakdown.worst_slices(selected(log), GREEDY, "welfare_ratio", RUN)
    assert slices["ratio"].is_sorted()
    assert slices["auctions"].min() >= 100
    assert (slices["ratio"] - slices["gap"]).to_list() == pytest.approx([ratios.mean()] * slices.height)


def test_every_auction_with_a_ratio_is_in_one_bar_and_one_cell(log):
    summary = summarise(selected(log), Scenario(("greedy-value",), reserve=1.5), RUN)
    without_ratio = summary.scorecard["zero_vcg_revenue"][0]
    assert without_ratio > 0
    assert distributions.ratio_histogram(summary, "revenue_ratio")["count"].sum() == 600 - without_ratio
    assert distributions.time_histogram([summary], "latency_us")["count"].sum() == 600
    assert figures.heat_map(selected(log), GREEDY, "greedy-bpb", "greedy-value", RUN)["auctions"].sum() == 600


def test_coin_runs_scatter_around_the_expectation(log):
    mix = Scenario(("randomized-greedy",))
    spread = figures.coin_spread(figures.coin_runs(selected(log), mix, RUN)).row(0, named=True)
    expected = summarise(selected(log), mix, RUN).scorecard["welfare_ratio"][0]
    assert 0 < abs(spread["welfare_ratio"] - expected) < 4 * spread["welfare_ratio_sd"] / 10


def test_a_mix_is_optimal_and_binned_as_its_parts_are(log):
    summary = summarise(selected(log), Scenario(("greedy-bpb", "greedy-value", "randomized-greedy")), RUN)
    first, second, mix = summary.scorecard.to_dicts()
    assert mix["share_optimal"] == pytest.approx((2 * first["share_optimal"] + second["share_optimal"]) / 3)
    assert mix["worst_toss_ratio"] == second["worst_welfare_ratio"] < mix["worst_welfare_ratio"]
    bars = distributions.ratio_histogram(summary, "welfare_ratio").filter(mechanism=mix["mechanism"])
    assert bars["count"].sum() == pytest.approx(600)
    assert bars.filter(start=1, end=1)["share"][0] == pytest.approx(mix["share_optimal"])


def test_a_reserves_cost_is_not_blamed_on_the_rule(log):
    vcg = Scenario(("vcg",), reserve=1.0)
    assert summarise(selected(log), vcg, RUN).scorecard["welfare_ratio"][0] < 0.9
    assert breakdown.worst_slices(selected(log), vcg, "welfare_ratio", RUN)[0].is_empty()
    assert breakdown.worst_auctions(selected(log), vcg, "welfare_ratio", RUN).is_empty()


@pytest.mark.parametrize(
    ("mechanisms", "sample", "words"),
    [
        (
            ("greedy-bpb:gsp", "greedy-bpb", "max-value"),
            None,
            "greedy-bpb:myerson reaches .*the most of.*gsp earns .* if nobody",
        ),
        (("greedy-bpb", "randomized-greedy"), 12, "too close to another rule to call"),
        (("fractional-opt", "vcg"), None, "vcg reaches 100.0%"),
    ],
)
def test_the_finding_claims_no_more_than_the_figures(log, mechanisms, sample, words):
    assert re.search(words, finding(summarise(selected(log, sample=sample), Scenario(mechanisms), RUN)))
