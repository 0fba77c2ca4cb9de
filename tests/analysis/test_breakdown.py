import re
from dataclasses import replace

import polars as pl
import pytest

from richads.analysis import slices
from richads.analysis.scorecard import paper_figures
from richads.analysis.scorecard.scoring import findings, summarise
from richads.analysis.stats.intervals import Estimate
from richads.present import scorecard_charts
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal, Scenario
from tests.selections import RUN, forecast, selected, studied

GREEDY = Scenario(("greedy-value",))


@pytest.mark.parametrize("column", ["device", "day", "n_advertisers", "auction_id"])
def test_slices_add_up_to_the_whole(log, column):
    whole = summarise(selected(log), GREEDY, RUN).scorecard.row(0, named=True)
    groups = slices.break_down(selected(log), GREEDY, column, RUN).table
    assert 1 < groups.height <= 28
    for name in "auctions", "welfare", "revenue":
        assert groups[name].sum() == pytest.approx(whole[name])
    assert (groups["welfare_ratio"] * groups["auctions"]).sum() / 600 == pytest.approx(whole["welfare_ratio"])


@pytest.mark.slow
@pytest.mark.parametrize("column", ["country", "format", "bid", "n_advertisers"])
def test_each_groups_filter_gives_that_groups_figures(log, column):
    table, filters = slices.break_down(selected(log), GREEDY, column, RUN)
    for row in table.iter_rows(named=True):
        sliced = summarise(selected(log, filters[row["number"]]), GREEDY, RUN).scorecard.row(0, named=True)
        for name in "auctions", "welfare_ratio", "revenue_ratio_low":
            assert row[name] == pytest.approx(sliced[name])
        assert row["small"] == (row["auctions"] < 100)


def test_the_worst_auctions_are_the_worst(log):
    rows = pl.concat(Replay(piece, Scenario(("greedy-value", "int-opt"))).results() for piece in selected(log).pieces())
    ratios = (rows["welfare"][::2] / rows["welfare"][1::2]).sort()
    worst = slices.worst_auctions(selected(log), GREEDY, "welfare", RUN)
    assert worst["ratio"].to_list() == pytest.approx(ratios[:10].to_list())


def test_every_auction_with_a_ratio_is_in_one_bar_and_one_cell(log):
    summary = summarise(selected(log), Scenario(("greedy-value",), reserve=1.5), RUN)
    without_ratio = summary.scorecard["zero_vcg_revenue"][0]
    assert without_ratio > 0
    assert scorecard_charts.ratio_histogram(summary, "revenue_ratio")["count"].sum() == 600 - without_ratio
    assert scorecard_charts.time_histogram([summary], "latency_us")["count"].sum() == 600
    assert paper_figures.heat_map(selected(log), GREEDY, "greedy-bpb", "greedy-value", RUN)["auctions"].sum() == 600


def test_random_runs_scatter_around_the_expectation(log):
    mix = Scenario(("randomized-greedy",))
    spread = paper_figures.spread_of_runs(paper_figures.random_runs(selected(log), mix, RUN)).row(0, named=True)
    expected = summarise(selected(log), mix, RUN).scorecard["welfare_ratio"][0]
    assert 0 < abs(spread["welfare_ratio"] - expected) < 4 * spread["welfare_ratio_sd"] / 10


def test_a_mix_is_optimal_and_binned_as_its_parts_are(log):
    summary = summarise(selected(log), Scenario(("greedy-bpb", "greedy-value", "randomized-greedy")), RUN)
    first, second, mix = summary.scorecard.to_dicts()
    assert mix["share_optimal"] == pytest.approx((2 * first["share_optimal"] + second["share_optimal"]) / 3)
    assert mix["worst_toss_ratio"] == second["worst_welfare_ratio"] < mix["worst_welfare_ratio"]
    bars = scorecard_charts.ratio_histogram(summary, "welfare_ratio").filter(mechanism=mix["mechanism"])
    assert bars["count"].sum() == pytest.approx(600)
    assert bars.filter(start=1, end=1)["share"][0] == pytest.approx(mix["share_optimal"])


def test_a_reserves_cost_is_not_blamed_on_the_rule(log):
    vcg = Scenario(("vcg",), reserve=1.0)
    assert summarise(selected(log), vcg, RUN).scorecard["welfare_ratio"][0] < 0.9
    assert slices.worst_auctions(selected(log), vcg, "welfare", RUN).is_empty()


@pytest.mark.parametrize(
    ("scenario", "sample", "words"),
    [
        (
            Scenario(("greedy-bpb:gsp", "greedy-bpb", "max-value", "vcg")),
            None,
            r"greedy-bpb:myerson is the best truthful mechanism among those chosen, excluding VCG"
            r".*gsp \(not truthful\)",
        ),
        (
            Scenario(("greedy-bpb", "max-value"), max_ads=3),
            None,
            "^On 600 auctions, max-value:myerson is the only truthful.*greedy-bpb:myerson .* not truthful under a cap",
        ),
        (Scenario(("greedy-bpb", "bpb-stop")), 12, "lead over bpb-stop:myerson .* is too close to call"),
        (Scenario(("greedy-bpb", "greedy-bpb-keep", "vcg")), None, "ties with greedy-bpb-keep"),
        (Scenario(("fractional-opt", "vcg")), None, "vcg is the only truthful .* reaches 100.0%"),
        (Scenario(("greedy-value:gsp",)), None, "no mechanism chosen is truthful"),
    ],
)
def test_the_headline_claims_no_more_than_the_figures(log, scenario, sample, words):
    sentences = findings(summarise(selected(log, sample=sample), scenario, RUN))
    assert re.search(words, " ".join(sentences))
    assert not any("average auction" in each and "total" in each for each in sentences)


def test_more_than_the_optimum_is_not_optimal(log):
    scenario = Scenario(("fractional-opt", "int-opt"))
    welfare = pl.concat(Replay(piece, scenario).results() for piece in selected(log).pieces())["welfare"]
    share = ((welfare[::2] / welfare[1::2] - 1).abs() <= 1e-9).mean()
    assert summarise(selected(log), scenario, RUN).scorecard["share_optimal"].to_list() == pytest.approx([share, 1])
    assert share < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("reaction", ["none", "return"])
def test_each_dimension_of_the_leaderboard_adds_up_to_the_what_if(log, reaction):
    proposal = Proposal(Scenario(("vcg",)), replace(GREEDY, reserve=0.5))
    whole = forecast(selected(log), proposal.baseline, proposal.variant, reaction)
    board = studied(log, proposal.variant, proposal.baseline, reaction=reaction).what_if_slices().value
    sums = board.rows.group_by("dimension").agg(pl.sum("auctions", "share", "welfare_change", "revenue_change"))
    assert set(sums["dimension"]) == {"device", "country", "vertical", "day", "n_advertisers"}
    for _, *totals in sums.rows():
        assert totals == pytest.approx([600, 1, whole.change("welfare").value, whole.change("revenue").value])


@pytest.mark.slow
def test_a_leaders_filter_gives_its_figures_and_the_reports_board_is_the_pages(log):
    board = studied(log, GREEDY).against_vcg().value
    for row in board.ranked("welfare").group_by("dimension").head(1).to_dicts():
        sliced = forecast(selected(log, board.filters[row["number"]]), Scenario(("vcg",)), GREEDY)
        assert sliced.auctions == row["auctions"]
        assert sliced.relative("welfare") == pytest.approx(Estimate.from_row(row, "welfare_relative_change"))
    summary, boards = slices.summarise_with_boards(selected(log), Scenario(("greedy-bpb", "greedy-value")), RUN)
    assert boards["greedy-value:myerson"].rows.equals(board.rows)
    assert summary.scorecard["revenue"][1] == summarise(selected(log), GREEDY, RUN).scorecard["revenue"][0]
