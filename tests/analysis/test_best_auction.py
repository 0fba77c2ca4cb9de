"""The search over several settings and mechanisms, and its proposals run live among simulated bidders."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import richads
from benchmarks import live_tuning
from benchmarks.markets import log_of, make_market, settle
from richads.analysis.what_if.tuning import axes, lattice
from richads.analysis.what_if.tuning.goal import Goal, Varied, of_saved
from richads.logs.opening import open_log
from richads.logs.slicing import Slice
from richads.replay.scenario import Change, Edit, Request, Scenario
from richads.tuning_study import tune
from richads.util.threads import with_progress
from tests.analysis.test_tuning import SECOND, THREE, market, myersons
from tests.selections import RUN, studied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SOME = {"sample": 1500, "bidding": "fixed"}


@pytest.mark.parametrize("seed", range(5))
def test_the_search_follows_a_limit_that_ties_two_axes_together(seed):
    """The first axis earns and costs clicks, which only the second, at a small loss, wins back."""
    earns, costs, wins = np.random.default_rng(seed).uniform(0.8, 1.2, 3)

    def measure(point):
        floor, space, idle = np.array(point) / 20
        gain = earns * floor * (1.2 - floor) / 3 - 0.02 * space - 0.05 * (idle - 0.5) ** 2
        return np.array([gain, 0.03 - 0.3 * costs * floor + 0.15 * wins * space])

    def best_of(points):
        return max(gain for gain, room in map(measure, points) if room >= 0)

    tried = lattice.explore([21] * 3, (0, 0, 10), [], measure)
    assert len(tried) <= lattice.most_trials(3)
    assert best_of(tried) > 0.9 * best_of(itertools.product(range(21), range(21), [10]))


def test_only_one_of_the_exclusive_axes_moves():
    tried = lattice.explore([9] * 3, (0, 0, 0), [0, 1], lambda point: np.array([sum(point) / 100]))
    assert not any(first and second for first, second, _ in tried) and max(map(sum, tried)) == 16


@pytest.mark.slow
def test_a_proposal_in_a_mixed_market_earns_what_was_reported_and_more_than_floors_alone():
    case = live_tuning.CASES["mixed, ranked: floors, cap, space, power"]
    live, tuned = live_tuning.Live(case, 6000), live_tuning.tuned(case, 0, 6000)
    truth = live.changes(tuned.change)
    assert tuned.advice.verdict == "launch" and not live_tuning.breaks_a_limit(tuned, truth)
    assert tuned.assumed.relative("revenue").value == pytest.approx(truth[0], abs=0.025)
    assert truth[0] > 0.8 * live.changes({"reserve": 0.5, "space_limit": 500, "mechanism": "rank-score@0.4:next"})[0]
    assert tuned.options["within_limits"][0] and tuned.runners_up


@pytest.mark.parametrize("seed", range(3))
def test_a_market_at_its_best_is_told_to_change_nothing(seed):
    floors = {name: round(myersons(*each), 2) for name, each in THREE.items()}
    rows = market(THREE, 6000, seed=seed).with_columns(reserve=pl.col("segment").replace_strict(floors))
    tuned = richads.tune(rows, SECOND, by="segment", bidding="profit")
    assert (tuned.change, tuned.advice.headline, tuned.changed) == ({}, "Change nothing.", 0)
    assert dict(tuned.reserves["segment", "reserve"].rows()) == floors and tuned.frontier.height > 5


@pytest.mark.slow
def test_with_strategies_unknown_the_worst_forecast_decides():
    simulated = make_market(("return",), (today := live_tuning.GSP), 4000)
    log = log_of(simulated, today, settle(simulated, today))
    hopeful, careful = (richads.tune(log, **today, bidding=each) for each in ("profit", "unsure"))
    assert hopeful.assumed.relative("revenue").value > 0.05 and careful.change == {}


@pytest.mark.parametrize(("limit", "metric"), [("max_click_loss", "clicks"), ("max_welfare_loss", "welfare")])
def test_a_limit_holds_in_the_forecast_that_a_what_if_then_repeats(limit, metric):
    rows, given = market(THREE, 6000), {"by": "segment", "bidding": "profit"}
    free, tuned = richads.tune(rows, SECOND, **given), richads.tune(rows, SECOND, **given, **{limit: 0.04})
    assert free.assumed.relative(metric).value < -0.06 < -0.04 <= tuned.assumed.relative(metric).value < -0.02
    again = richads.what_if(rows, SECOND, change=tuned.change, bidding="profit")
    assert again.changes.equals(tuned.changes) and f"a limit of 4.0% on lost {metric}. It holds" in " ".join(
        again.notes
    )
    assert tuned.over_one_reserve.sign == 1


def test_floors_by_format_beat_one_floor_where_formats_draw_different_bids():
    formats = {"text": market({"text": (-1, 0.5)}, 4000), "video": market({"video": (1, 0.5)}, 4000, seed=1)}
    rows = pl.concat(each.with_columns(pl.format("{} {}", "advertiser_id", "segment")) for each in formats.values())
    tuned = richads.tune(rows.with_columns(max_ads=3), SECOND, by="segment", bidding="profit")
    floors = dict(tuned.reserves["segment", "reserve"].rows())
    assert 0.2 < floors["text"] < 0.5 and 1.6 < floors["video"] < 2.8 and tuned.over_one_reserve.sign == 1
    assert tuned.segments["contribution"].sum() == pytest.approx(tuned.assumed.relative("revenue").value)


def test_floors_that_follow_the_auctions_are_scaled_and_not_replaced():
    worth = (pl.col("auction_id") % 50 / 10).exp()
    rows = market({"all": (0, 0.6)}, 4000).with_columns(pl.col("bid") * worth, reserve=0.4 * worth)
    assert 1.5 <= richads.tune(rows, SECOND, bidding="profit").reserves["factor"].item() <= 2.5


def test_a_range_bounds_every_trial(cli_json):
    flags = "--sample", 1500, "--bidding", "fixed", "--vary", "max_ads=2..3", "--vary", "reserve=0.3..0.5"
    changes = " ".join(row["change"] for row in cli_json("tune", "sample", *flags)["frontier"]).split()
    tried = {
        name: {changes[place + 1] for place, word in enumerate(changes) if word == name and changes[place - 1] != "of"}
        for name in ("cap", "reserve")
    }
    assert tried["cap"] == {"2", "3"} and all(0.3 <= float(each) <= 0.5 for each in tried["reserve"])


def test_several_mechanisms_are_each_tuned_and_set_side_by_side(cli_json):
    printed = cli_json("tune", "sample", "--sample", 1500, "--bidding", "fixed", "--mechanisms", "vcg,rank-score:first")
    assert printed["baseline"]["mechanisms"] == ["rank-score@0.7:next"]
    assert printed["change"]["mechanism"] == "rank-score:first"  # since bids are fixed
    assert {"Today's mechanism", "VCG", "Rank by score, first price"} == {
        row["candidate"] for row in printed["options"]
    }
    assert richads.tune("sample", mechanisms="vcg,rank-score:first", **SOME).options.to_dicts() == printed["options"]


def test_a_log_of_winners_alone_is_not_offered_a_fuller_page():
    winners = market({"all": (0, 0.6)}, 2000).sort("bid").unique("auction_id", keep="last")
    tuned = richads.tune(winners, "rank-score:first", vary="max_ads=1..3", bidding="fixed")
    assert tuned.frontier["change"].to_list() == ["none"]


@pytest.mark.parametrize(
    ("score", "expected"),
    [
        (None, "bid * pow(ctr, 0.5)"),
        ("bid * POWER( ctr, .8) * pctr - 0.1 * space", "bid * pow(ctr, 0.5) * pctr - 0.1 * space"),
        ("bid * ctr ^ 0.8", "bid * pow(ctr, 0.5)"),
        ("bid * ctr - ctr", None),
        ("bid * quality", None),
    ],
)
def test_the_power_is_found_in_a_formula(log, score, expected):
    scenario = Scenario(("by-score:next",), score=score)
    assert (None if axes.why_fixed(log, scenario, "power") else axes.applied(scenario, "power", 0.5).score) == expected


def test_what_cannot_vary_is_refused():
    with pytest.raises(richads.RichadsError, match="power of ctr cannot be varied: VCG"):
        richads.tune("sample", "vcg", vary="power", **SOME)
    with pytest.raises(richads.RichadsError, match="minimum score cannot be varied"):
        richads.tune("sample", vary="min_score", **SOME)
    with pytest.raises(richads.RichadsError, match="cannot be tuned by logged_position"):
        richads.tune("sample", by="logged_position", **SOME)
    assert Goal(vary={"max_ads": (2, 4)}, by="a").vary == (Varied("reserve"), Varied("max_ads", (2, 4)))


def test_a_saved_candidate_is_its_change_alone_and_one_that_fails_is_left_out(log):
    then = Scenario(("core",), max_ads=1, positions=(1, 0.3))
    saved = Request(slice=Slice(where="bid > 1"), name="higher").between(then, replace(then, reserve=0.5))
    compared = Request(Scenario(("greedy-value", "int-opt"), reserve=0.5, positions=(1, 0.3)), name="others")
    unfit = Request(name="unfit", change=Change(reserves=[{"planet": "Mars", "reserve": 1}]))
    others = of_saved([replace(saved, bidding="return"), compared, unfit])
    assert [each.change for each in others[:2]] == [Change(reserve=0.5), Change("greedy-value", reserve=0.5)]

    study = studied(log, *[Scenario(("vcg",), max_ads=3)] * 2)
    result = tune(study, Goal(vary=(), others=others))
    assert "“unfit” was left out" in " ".join(result.warnings)
    for option in (result.value.proposal, *result.value.runners_up)[-2:]:
        assert option.result.changes.equals(study.with_change(option.candidate.change).what_if().value.changes)


def test_the_progress_only_rises(log):
    shares, study = [], studied(log, *[Scenario(("vcg",), max_ads=3)] * 2, bidding="return")
    tune(study.using(with_progress(RUN, shares.append)), Goal(vary="reserve,max_ads"))
    assert shares == sorted(shares) and len(set(shares)) > 20 and 0.75 < shares[-1] <= 1


def test_where_a_change_loses_to_today_the_table_has_todays_floors():
    with open_log(market({"all": (0, 0.6)}, 3000)) as log:
        today = Scenario((SECOND,), reserve=0.8)
        study = studied(log, replace(today, reserve=0.1, edits=(Edit("bid", 0.5),)), today, bidding="fixed")
        tuned = tune(study, Goal()).value
    assert (tuned.change, tuned.reserves["reserve"].item(), tuned.segments["today_low"].item()) == ({}, 0.8, 0.8)
    assert tuned.options["candidate"][0] == "Today's mechanism"
