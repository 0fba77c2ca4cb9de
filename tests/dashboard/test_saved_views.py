"""Any view, saved and reopened or copied as a link, gives the same page and the same report."""

import json
import re
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from richads.logs.opening import import_log
from richads.logs.slicing import Slice
from richads.logs.store import stored_logs
from richads.replay import scenario_file
from richads.replay.scenario import Request, Scenario
from richads.ui import exports
from richads.ui.state import PARAMETERS
from richads.util.json_files import to_json
from tests.dashboard.test_pages import visit, warnings

WITH_A_VIEW = Path(__file__).parent.parent / "replay/stored/scenario-version-1-with-a-view.json"
SETTINGS = {
    "space_limit": ["400", "650.5"],
    "max_ads": ["0", "3"],
    "reserve": ["0", "0.4"],
    "increment": ["0", "0.05"],
    "positions": ["1", "1, 0.6"],
    "score": ["bid * sqrt(ctr) - if(format = 'text', 0, 0.01)"],
    "min_score": ["0.05", "-1.0"],
    "reserves": ['[{"device":"mobile","reserve":0.7},{"device":"*","at_least":0.1}]'],
}
EDITS = ['[{"action":"bid","factor":1.1,"filters":[{"column":"device","values":["mobile"]}]}]']
CHOICES = {
    **SETTINGS,
    "today.edits": EDITS,
    "change": [
        '{"mechanism":"greedy-value:first","max_ads":2,"reserve":0.3}',
        '{"mechanism":"by-score:next","score":"bid * ctr - 0.0001 * space","min_score":0.01}',
        '{"space_limit":"none","reserves":[{"device":"mobile","factor":1.2}],"edits":[{"action":"ctr","factor":0.9}]}',
    ],
    "log": ["mine"],
    "mechanisms": ["greedy-value:first,vcg", "max-value"],
    "filters": ['[{"column":"device","values":["mobile","desktop"]}]'],
    "filter.columns": ['["vertical"]'],
    "where": ["bid > 0.5 AND ad_id <> 'a&b=#'"],
    "seed": ["7"],
    "weight": ["n_advertisers"],
    "cluster": ["device"],
    "currency": ["€"],
    "monthly_auctions": ["2000000.0"],
    "reaction": ["return", "spend", "profit", "budget", "none", "automated"],
    "budget": ["space_limit"],
    "bidding": ["profit", "budget", "unsure", "strategy"],
    "strategy": ['["Target CPA=fixed"]'],
    "reacting": ['{"where":"bid > 1"}'],
    "change.title": ["A <b>&</b> B"],
    "change.notes": ["One line.\nAnother + 100%."],
    "report.equilibria": ["yes"],
    "ledger": ["spend"],
    "ledger.of": ["format"],
    "tune": ["yes"],
    "tune.by": ['["device"]'],
    "tune.loss": ["5.0"],
    "tune.from.reserve": ["0.1"],
}
VIEWS = st.fixed_dictionaries({name: st.sampled_from([*each, None]) for name, each in CHOICES.items()}).map(
    lambda view: {name: text for name, text in view.items() if text is not None}
)


@pytest.fixture
def reports(monkeypatch):
    """All that the report is made from, each time that its button is drawn."""
    asked = []
    monkeypatch.setattr(exports, "_offer_report", lambda *subject, **extras: asked.append((*subject, extras)))
    return asked


def shown(app):
    """Every text and table, and the value of every control that is part of the view."""
    texts = [each.value for kind in ("markdown", "caption", "warning", "info") for each in app.get(kind)]
    tables = [each.proto.body for each in app.get("html") if "<script>" not in each.proto.body]
    drawn = {getattr(each, "key", None) for each in (*app.main, *app.sidebar)}
    controls = {key: value for key, value in app.session_state.items() if key.startswith("widget:") and key in drawn}
    return texts, tables, controls


def link(app):
    return {name: text if isinstance(text, str) else text[0] for name, text in app.query_params.items()}


def test_the_property_tries_every_setting_that_a_scenario_holds():
    held = {*vars(Request(Scenario())), *vars(Request(Scenario()).slice), *vars(Scenario())}
    assert held & PARAMETERS <= {name.removeprefix("change.") for name in CHOICES} | {
        "sample",
        "today",
        "log.fingerprint",
    }


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.explicit, Phase.generate])
@example(view={"max_ads": "3"})
@given(view=VIEWS)
def test_a_view_is_the_same_reopened_and_as_a_link(reports, small_log, view):
    if "mine" not in stored_logs.stored_names():
        import_log([small_log], "mine")
    scenario_file.delete("it")
    app = visit("what_if", {"sample": "40", "today": "rank-score@0.5:next"} | view)
    assert "left out" not in warnings(app)
    app.text_input(key="scenario:name").set_value("it")
    app.button(key="scenario:save").click().run()
    page, report = shown(app), reports[-1]

    assert shown(visit("what_if", link(app))) == page and reports[-1] == report

    other = visit("what_if", {"sample": "5", "reserve": "9", "change": '{"max_ads":1}', "mechanisms": "max-value"})
    other.button(key="scenario:open:it").click().run()
    assert shown(other) == page and reports[-1] == report


@pytest.mark.slow
@pytest.mark.parametrize(
    "file", sorted(WITH_A_VIEW.parent.glob("scenario-version-1*.json")), ids=lambda file: file.stem
)
def test_a_file_of_an_earlier_release_opens_with_its_two_sides(reports, file):
    app = visit("what_if", {"sample": "5", "reserve": "9", "today": "core"})
    app.file_uploader[0].set_value(("it.json", file.read_bytes(), "application/json")).run()
    request, stored = reports[-1][0].request, json.loads(file.read_text(encoding="utf-8"))
    assert "left out" not in warnings(app)
    assert (to_json(request.proposal.baseline), to_json(request.proposal.variant)) == (
        stored["baseline"],
        stored["scenario"],
    )
    for name in "slice", "reacting", "currency", "monthly_auctions", "title", "notes":
        assert (to_json(getattr(request, name)) or None) == stored.get(name)
    assert link(app).get("reaction") == stored.get("reaction") and not request.reaction  # the report is of the long run
    assert ("view" in stored) == (link(app).get("ledger") == "spend")


@pytest.mark.slow
def test_a_scenario_without_a_baseline_or_a_view_becomes_the_sidebars(cli_json):
    scenario = Scenario(("int-opt", "greedy-value:gsp"), 400, 3, 0.5, seed=2, positions=(1, 0.5))
    scenario_file.save(Request(scenario, Slice(where="bid > 1", sample=40), name="it", currency="€"))
    app = visit("what_if", {"sample": "5", "reserve": "9"})
    app.button(key="scenario:open:it").click().run()
    assert "left out" not in warnings(app)
    study = visit("compare", link(app)).session_state["study"]
    assert study.request == replace(scenario_file.find("it").saved, name="")
    printed = cli_json("replay", "sample", "--scenario", "it")["mechanisms"]
    assert study.scorecard().value.scorecard["welfare"].to_list() == [row["welfare"] for row in printed]


def saved_as_it(view):
    app = visit("what_if", view)
    app.text_input(key="scenario:name").set_value("it")
    return app.button(key="scenario:save").click().run()


def opened_on(app, log):
    app.selectbox(key="widget:log").set_value(log).run()
    return app.button(key="scenario:open here:it").click().run()


@pytest.mark.slow
def test_a_scenario_follows_its_renamed_log(small_log):
    import_log([small_log], "old")
    saved_as_it({"log": "old", "sample": "20", "today": "vcg", "reserve": "0.5"})
    stored_logs.rename("old", "new")
    app = visit("what_if", {"sample": "5"}).button(key="scenario:open:it").click().run()
    assert (link(app)["log"], link(app)["reserve"]) == ("new", "0.5") and "not here" not in warnings(app)


@pytest.mark.slow
def test_on_another_log_what_applies_is_kept_and_the_rest_is_named(small_log):
    import_log(pl.read_parquet(small_log).drop("vertical"), "plain")
    edits = [{"action": "bid", "factor": 2.0, "where": where} for where in ("vertical = 'retail'", "bid > 1")]
    app = saved_as_it({"sample": "20", "where": "vertical <> ''", "change": json.dumps({"edits": edits})})
    opened_on(app, "plain")
    assert len(re.findall("“[^”]*vertical[^”]*” was left out", warnings(app))) == 2
    assert json.loads(link(app)["change"])["edits"] == edits[1:] and "where" not in link(app)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameter", "text", "told"),
    [("reserve", "3.0", True), ("change", '{"reserve":3.0}', True), ("max_ads", "3", False)],
)
def test_a_reserve_that_changes_its_unit_with_the_log_is_pointed_out(small_log, parameter, text, told):
    ads = pl.read_parquet(small_log).select("auction_id", "advertiser_id", "ad_id", "space", "bid", "ctr")
    import_log(ads, "clicks")
    import_log(ads.drop("ctr").rename({"bid": "bid_cpm"}), "cpm")
    app = saved_as_it({"sample": "20", "today": "vcg", "space_limit": "500", parameter: text})
    assert "Check the" not in warnings(opened_on(app, "clicks"))
    assert ("it is now read as a CPM" in warnings(opened_on(app, "cpm"))) == told
    assert link(app)[parameter] == text


@pytest.mark.slow
@pytest.mark.parametrize("view", [{}, {"max_ads": "2"}], ids=str)
def test_a_cap_that_only_the_scenarios_own_log_has_is_asked_for(small_log, view):
    import_log(pl.read_parquet(small_log).with_columns(max_ads=3), "capped")
    import_log([small_log], "plain")
    app = opened_on(saved_as_it({"log": "capped", "sample": "20", "today": "vcg"} | view), "plain")
    assert ("Set today's cap: “capped” has its own, but “plain” has none." in warnings(app)) == (not view)
    assert ("Which auction runs today" in warnings(app)) == (not app.metric) == (not view)
