"""The paper's worked examples, with the numbers that its formulas give."""

import pytest

from richads.analysis.auction import explain
from richads.analysis.auction.lessons import LESSONS, example
from richads.mechanisms.catalog import parse


def shown(auction, name):
    return dict(auction.winners(parse(name)).select("advertiser_id", "ad_id").rows())


def figures(title):
    lesson = next(lesson for lesson in LESSONS if title in lesson.title)
    return lesson.figures(example(lesson.example))


def test_the_optimum_gives_a_larger_ad_to_whoever_hides_the_small_one():
    assert figures("optimum rewards")["Its value"].to_list() == pytest.approx([1, 1.01])


def test_the_incremental_order_rewards_hiding():
    assert figures("incremental order")["Its value"].to_list() == pytest.approx([2, 3.5])


def test_the_two_approximation_rewards_hiding():
    auction = example("incremental-rounding")
    assert auction.welfare(parse("fractional-opt")) == pytest.approx(2 + 2.5)
    assert shown(auction, "two-approx") == {"B": "large"}
    assert shown(auction.reported("A", hidden=["small"]), "two-approx") == {"A": "large"}


def test_no_monotone_rule_beats_the_lower_bounds():
    assert figures("more than half")["Worst"].max() == pytest.approx(1.01 / 2.01)
    assert figures("11/12")["Worst"].max() < 11 / 12


def test_the_space_pass_can_waste_the_page():
    auction, m = example("wasted-room"), 50
    assert auction.welfare(parse("fractional-opt")) == pytest.approx(1 + (m - 2) / m)
    assert auction.welfare(parse("bpb-fractional")) == pytest.approx(1.01)


def test_the_space_pass_alone_is_not_monotone():
    auction = example("larger-but-worse")
    assert auction.welfare(parse("bpb-fractional")) == pytest.approx(1)
    assert auction.reported("A", hidden=["large"]).welfare(parse("bpb-fractional")) == pytest.approx(2 + 0.5 / 3)
    assert shown(auction, "bpb-stop") == {"A": "small"}


def test_bpb_stop_alone_can_be_arbitrarily_bad():
    auction = example("stopping-too-soon")
    assert [auction.welfare(parse(name)) for name in ("bpb-stop", "int-opt")] == pytest.approx([0.1, 50])


def test_three_is_tight():
    auction, m, epsilon = example("three-is-tight"), 50, 0.02
    assert auction.welfare(parse("fractional-opt")) == pytest.approx(3 * m - 1)
    assert auction.welfare(parse("three-approx")) == pytest.approx(m + 2 / 3 + 2 * epsilon)


def test_gsp_rewards_shading():
    # The paper's example with M = 8 and ε = 0.1, its click probabilities scaled by 0.8 to stay below 1.
    m, epsilon, scale = 8, 0.1, 0.8
    truthful, shaded, myerson, myerson_shaded = figures("GSP")["B's utility"]
    assert truthful == pytest.approx(scale * (1 + 2 * epsilon**2 - 1 / m) / 2)
    assert shaded == pytest.approx(scale * (epsilon / m + 1 + epsilon**2 - 1 / m) / 2)
    assert shaded > truthful
    assert myerson_shaded <= myerson


def test_replacement_under_a_cap_is_not_monotone():
    assert figures("Under a cap")["B's clicks"].to_list() == [0.5, 0, 0.5, 0.7]
    steps = explain.steps(example("cap-not-monotone").reported("B", bid=4), parse("greedy-bpb"))
    assert "worth more than B" in steps.filter(outcome="replaces", advertiser_id="A")["reason"][0]


def test_sorting_by_value_would_cost_a_higher_bid_its_place():
    assert figures("in which they were selected").rows() == [(9.8, "A, C, B", "A, C, B"), (10, "C, A", "A, C")]


def test_hiding_the_plain_ad_pays_under_rank_score_only():
    ranked, ranked_hiding, greedy, greedy_hiding = figures("smallest ad")["utility"]
    assert (ranked, ranked_hiding) == pytest.approx((1, 2))
    assert greedy_hiding <= greedy
