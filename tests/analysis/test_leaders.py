"""A mark in the short scorecard claims no more than the figures show."""

import polars as pl
import pytest

from richads.analysis.scorecard.leaders import leaders
from richads.analysis.scorecard.scoring import findings, summarise
from richads.logs.opening import named_log
from richads.replay.scenario import Scenario
from tests.selections import RUN, selected

BPB, VALUE, CLOSE = "greedy-bpb:myerson", "greedy-value:myerson", "too close to call"


def summary(names, sample=1000, **settings):
    return summarise(selected(named_log("sample"), sample=sample), Scenario(tuple(names.split()), **settings), RUN)


@pytest.mark.parametrize(
    ("names", "sample", "welfare"),
    [
        ("greedy-bpb greedy-value vcg int-opt", 1000, {BPB: "best"}),
        ("greedy-bpb greedy-bpb-keep max-value", 1000, {BPB: "tie", "greedy-bpb-keep:myerson": "tie"}),
        ("greedy-bpb greedy-value", 5, {BPB: CLOSE, VALUE: CLOSE}),
        ("greedy-bpb bpb-stop max-value", 14, {BPB: CLOSE, "bpb-stop:myerson": CLOSE}),
        ("greedy-bpb vcg logged", 1000, {}),
    ],
)
def test_welfare(names, sample, welfare):
    assert leaders(summary(names, sample))["welfare_ratio"] == welfare


def test_neither_production_nor_prices_that_change_the_bids_win_on_revenue():
    found = summary("greedy-bpb max-value greedy-value:first logged")
    assert found.scorecard["revenue_ratio"].arg_sort().to_list()[:2] == [1, 0]
    assert leaders(found)["revenue_ratio"] == {BPB: "best"}


@pytest.mark.parametrize(
    ("times", "sample", "fastest"),
    [
        ([2.0, 1.0, 4.0, 0.1], 100, {VALUE: "best"}),
        ([2.0, 3.0, 1.0, 0.1], 100, {"vcg": "best"}),
        ([1.1, 1.0, 4.0, 0.1], 100, {BPB: CLOSE, VALUE: CLOSE}),
        ([2.0, 1.0, 4.0, 0.1], 99, {}),
    ],
)
def test_latency(times, sample, fastest):
    found = summary("greedy-bpb greedy-value vcg int-opt", sample)
    timed = found._replace(scorecard=found.scorecard.with_columns(latency_p50_us=pl.Series(times)))
    assert leaders(timed)["latency_p50_us"] == fastest


def test_the_headline_calls_a_tie_only_if_welfare_and_revenue_both_tie():
    same, other_prices = (summary(f"greedy-value {name} vcg", max_ads=1) for name in ("max-value", "max-value:first"))
    assert "the mechanisms tie: each reaches 100.0%" in findings(same)[0]
    assert " tie:" not in findings(other_prices)[0]
    assert "max-value:myerson and vcg tie:" in findings(summary("max-value vcg logged", max_ads=1))[0]
