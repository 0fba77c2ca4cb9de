"""What-if is today's auction, a change to it, and one set of assumptions."""

import dataclasses
import itertools
import json
from dataclasses import replace

import polars as pl
import pytest

from richads import synthetic
from richads.analysis.result import describe_change
from richads.logs.opening import import_log, named_log
from richads.replay import scenario_file
from richads.replay.scenario import Edit, Request, Scenario
from richads.reserves import ReserveTable
from richads.ui import exports
from tests.analysis.test_today import bids, ran, with_floors
from tests.dashboard.test_market_pages import text_of
from tests.dashboard.test_pages import button, visit, warnings
from tests.dashboard.test_saved_views import link

pytestmark = pytest.mark.slow

PRODUCTION = Scenario((synthetic.MECHANISM,), max_ads=synthetic.CAP, reserve=synthetic.RESERVE)
SOME = {"sample": "600"}


@pytest.fixture
def shown(monkeypatch):
    """The study of the last page drawn, as its report would have it."""
    asked = []
    monkeypatch.setattr(exports, "_offer_report", lambda study, *_, **__: asked.append(study))
    return lambda: asked[-1]


@pytest.fixture
def sides(shown):
    return lambda: (shown().proposal.baseline, shown().proposal.variant)


def test_a_fresh_visit_starts_from_production_and_the_change_follows_today(sides):
    app = visit("what_if", SOME | {"reaction": "return"})
    assert sides() == (PRODUCTION, PRODUCTION) and not app.warning
    assert app.session_state["study"].scenario == Scenario()  # the other pages are as they were
    app.number_input(key="widget:change.reserve").set_value(0.9).run()
    app.selectbox(key="widget:today.rule").set_value("vcg").run()
    app.number_input(key="widget:max_ads").set_value(2).run()
    today = replace(PRODUCTION, mechanisms=("vcg",), max_ads=2)
    assert sides() == (today, replace(today, reserve=0.9))
    app.button(key="fit").click().run()
    assert sides() == (PRODUCTION, replace(PRODUCTION, reserve=0.9))


def test_fitting_again_keeps_todays_table(sides):
    table = [{"device": "mobile", "reserve": 0.5}]
    app = visit("what_if", SOME | {"today": "vcg", "reserve": "0.2", "reserves": json.dumps(table)})
    app.button(key="fit").click().run()
    assert (sides()[0].mechanisms, sides()[0].reserves) == (PRODUCTION.mechanisms, ReserveTable.of_json(table))


def test_without_outcomes_it_asks_and_a_new_floor_changes_nothing_else(sides, small_log):
    import_log(pl.read_parquet(small_log).drop("^logged_.*$", "space_limit"), "bids")
    app = visit("what_if", {"log": "bids", "change": '{"reserve":0.5}'}, refusal="Which auction runs today")
    assert "--" not in warnings(app) and not app.metric
    button(app, "Rank by score, first price").click().run()
    assert "How much space" in warnings(app) and not app.metric
    button(app, "There is no space limit").click().run()
    today = Scenario(("rank-score:first",), "none")
    assert sides() == (today, replace(today, reserve=0.5))


def test_a_click_says_which_of_two_equal_fits_is_true(sides):
    import_log(ran(bids((150, 200, 250))), "either")
    app = visit("what_if", {"log": "either", "change": '{"max_ads":4}', "bidding": "fixed"})
    assert "No verdict: the result depends on which of two auctions" in text_of(app)
    button(app, "Today: space limit 750 in place of no space limit").click().run()
    assert sides()[0].space_limit == 750 and "No verdict" not in text_of(app)


def test_production_and_what_if_say_when_production_changed(shown):
    import_log(with_floors((0, 0.3), (14, 0.6)), "month")
    for page in "production", "what_if":
        app = visit(page, {"log": "month"})
        assert "Production changed on 2026-03-16: reserve 0.6 in place of reserve 0.3." in text_of(app)
    app.selectbox(key="widget:today.payment").set_value("myerson").run()
    assert (shown().selection.count, shown().scenario.reserve) == (2100, 0.6)


def test_a_candidate_has_this_pages_assumptions_and_brings_its_own_title(shown):
    then = replace(PRODUCTION, positions=(1, 0.5, 0.3))
    saved = Request(name="To VCG", log="sample").between(then, then.with_mechanisms("vcg"))
    scenario_file.save(replace(saved, bidding="return"))
    words = {"change.title": "Raise the mobile floor", "change.notes": "As agreed", "change": '{"reserve":0.3}'}
    app = visit("tune", SOME | words | {"tune": "yes", "tune.vary": "[]", "tune.others": '["saved:To VCG"]'})
    rows = [each.proto.body for each in app.get("html") if 'class="ra-row' in each.proto.body]
    number, row = next(each for each in enumerate(rows) if "To VCG" in each[1])
    button(app, "Open", f"candidate:{number}").click().run()
    assert replace(shown().proposal.variant, tuned_on="") == PRODUCTION.with_mechanisms("vcg")
    assert (shown().request.title, shown().request.notes, shown().request.bidding) == ("", "", "")
    assert f"{shown().what_if().value.relative('revenue').value:+.1%}" in row


def test_a_typed_title_goes_with_its_change(shown):
    app = visit("what_if", SOME | {"change.title": "Floor 0.3", "change": '{"reserve":0.3}', "title": "Compare's"})
    assert shown().request.title == "Floor 0.3"
    app.number_input(key="widget:change.reserve").set_value(0.4).run()
    assert shown().request.title == "" and link(app)["title"] == "Compare's" and "titled after" in app.toast[0].value


def test_the_changes_line_names_each_difference_and_no_other():
    one, other = Edit("bid", 2), Edit("remove", where="bid > 1")
    changes = {
        "mechanisms": (("vcg",), "VCG in place of “Rank by score"),
        "space_limit": (300, "space limit 300 in place of the log's space limit"),
        "max_ads": (None, "no cap in place of cap 4"),
        "reserve": (0.5, "reserve 0.5 in place of reserve 0.2"),
        "positions": ((1, 0.5), "positions 1, 0.5 in place of no positions"),
        "increment": (0.01, "increment 0.01 in place of no increment"),
        "reserves": (ReserveTable.of_json([{"device": "mobile", "factor": 2}]), "reserve × 2 where device is mobile"),
        "edits": ((other,), "remove ads where bid > 1; without the edit “bid × 2 everywhere”"),
    }
    others = {"seed", "tuned_on", "max_click_loss", "max_welfare_loss", "score", "min_score"}
    assert {each.name for each in dataclasses.fields(Scenario)} - others == set(changes)
    log, baseline = named_log("sample"), replace(PRODUCTION, edits=(one,))
    for names in itertools.chain.from_iterable(itertools.combinations(changes, count) for count in range(3)):
        said = describe_change(log, baseline, replace(baseline, **{name: changes[name][0] for name in names}))
        assert tuple(name for name, (_, words) in changes.items() if words in said) == names
        assert (said == "none") == (not names)


def test_the_changes_line_names_a_score_only_where_it_ranks():
    log, scored = named_log("sample"), Scenario(("by-score",), score="bid", min_score=0.1)
    assert describe_change(log, scored, replace(scored, score=None, min_score=0.2)) == (
        "score bid * ctr in place of score bid; minimum score 0.2 in place of minimum score 0.1"
    )
    assert describe_change(log, scored, Scenario(("vcg",))) == "VCG in place of “Rank by formula”"


def test_compare_leads_to_its_first_mechanism_under_productions_settings(sides):
    app = visit("compare", SOME | {"mechanisms": "int-opt,greedy-value", "today": "core", "change": '{"reserve":3}'})
    app.button(key="from production").click().run()
    assert sides() == (PRODUCTION, PRODUCTION.with_mechanisms("greedy-value"))


def test_on_slices_a_forecast_without_figures_can_be_left_for_day_one():
    sides = {"today": "greedy-value:first", "change": json.dumps({"mechanism": "vcg"})}
    app = visit(
        "slices", {"sample": "8", "against": "what_if", "bidding": "profit"} | sides, "Values cannot be inferred"
    )
    app.segmented_control(key="widget:reaction").set_value("none").run()
    assert any("On day one" in each.value for each in app.markdown)
