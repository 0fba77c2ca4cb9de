"""What a what-if starts from: production on a fresh visit, and on any older link or scenario what it always was."""

import dataclasses
import itertools
import json
from dataclasses import replace

import polars as pl
import pytest

from richads import synthetic
from richads.logs.opening import import_log, named_log
from richads.present.what_if_sides import describe_change
from richads.replay import scenario_file
from richads.replay.scenario import Edit, Request, Scenario
from richads.reserves import ReserveTable
from richads.ui import exports, saved_scenarios
from tests.dashboard.test_pages import visit
from tests.dashboard.test_saved_views import link

pytestmark = pytest.mark.slow

PRODUCTION = Scenario((synthetic.MECHANISM,), max_ads=synthetic.CAP, reserve=synthetic.RESERVE)
VCG, GREEDY = Scenario(("vcg",)), Scenario(("greedy-bpb",))
SOME = {"sample": "600"}


@pytest.fixture
def sides(monkeypatch):
    """Those of the last page drawn, as its report would have them."""
    asked = []
    monkeypatch.setattr(exports, "_offer_report", lambda study, *_, **__: asked.append(study.request))
    return lambda: (asked[-1].baseline, asked[-1].scenario)


def test_a_fresh_visit_starts_from_production_and_its_link_says_so(sides):
    app = visit("what_if", SOME | {"currency": "€"})
    assert sides() == (PRODUCTION, PRODUCTION) and not app.warning
    assert link(app)["baseline.mechanism"] == synthetic.MECHANISM
    assert app.session_state["study"].scenario == Scenario()  # the other pages are as they were
    app.number_input(key="widget:max_ads").set_value(2).run()
    assert any("Both sides override the sidebar's cap" in each.value.replace("\\", "") for each in app.caption)


@pytest.mark.parametrize(
    "parameter",
    [
        {"reaction": "return"},
        {"bidding": "return"},
        {"reacting": json.dumps({"where": "bid > 1"})},
        {"ledger": "spend"},
        {"ledger.of": "format"},
        {"sweep": "max_ads"},
        {"sweep.low.reserve": "0.1"},
        {"tune.by": '["device"]'},
        {"candidates": "saved"},
        {"against": "what_if"},
        {"baseline.mechanism": "vcg"},
    ],
    ids=str,
)
def test_a_link_that_names_any_what_if_parameter_keeps_its_meaning(sides, parameter):
    visit("what_if", {"sample": "40"} | parameter)
    assert sides() == (VCG, GREEDY)


def test_so_does_a_scenario_whose_view_names_none(sides):
    saved = Request(GREEDY, baseline=VCG)
    saved = replace(saved, slice=replace(saved.slice, sample=40))
    scenario_file.save(replace(saved, name="old", view=f"sample=40#{saved_scenarios._digest(saved)}"))
    app = visit("what_if", SOME)
    app.text_input(key="scenario:name").set_value("another")
    app.button(key="scenario:open:old").click().run()
    assert sides() == (VCG, GREEDY) and app.text_input(key="scenario:name").value == "old"


def test_without_outcomes_or_with_too_few_there_is_still_a_what_if(sides, small_log):
    import_log(pl.read_parquet(small_log).drop("^logged_.*$"), "bids")
    for parameters in {"log": "bids"}, {"sample": "1"}:
        visit("what_if", parameters)
        assert sides() == (VCG, GREEDY)


def test_starting_from_production_later_keeps_what_the_variant_changes(sides):
    app = visit("what_if", SOME | {"variant.mechanism": "vcg", "variant.reserve": "0.9"})
    app.button(key="fit").click().run()
    assert sides() == (PRODUCTION, replace(PRODUCTION, reserve=0.9))


def test_the_variants_line_names_each_difference_and_no_other():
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
    assert {each.name for each in dataclasses.fields(Scenario)} - {"seed", "tuned_on"} == set(changes)
    log, baseline = named_log("sample"), replace(PRODUCTION, edits=(one,))
    for names in itertools.chain.from_iterable(itertools.combinations(changes, count) for count in range(3)):
        said = describe_change(log, baseline, replace(baseline, **{name: changes[name][0] for name in names}))
        assert tuple(name for name, (_, words) in changes.items() if words in said) == names
        assert (said == "the same as the baseline") == (not names)


def test_compare_leads_to_its_first_mechanism_under_productions_settings(sides):
    app = visit("compare", SOME | {"mechanisms": "int-opt,greedy-value", "baseline.reserve": "3"})
    app.button(key="from production").click().run()
    assert sides() == (PRODUCTION, PRODUCTION.with_mechanisms("greedy-value"))


def test_on_slices_a_forecast_without_figures_can_be_left_for_day_one():
    sides = {"baseline.mechanism": "greedy-value:first", "variant.mechanism": "vcg"}
    app = visit(
        "slices", {"sample": "8", "against": "what_if", "bidding": "profit"} | sides, "Values cannot be inferred"
    )
    app.segmented_control(key="widget:reaction").set_value("none").run()
    assert any("On day one" in each.value for each in app.markdown)
