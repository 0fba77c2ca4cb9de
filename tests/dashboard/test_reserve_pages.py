"""Reserves by segment in links, and the links to a sweep."""

import json

import pytest

import richads
from tests.dashboard.test_pages import PAGES, visit, warnings
from tests.dashboard.test_saved_views import link

SAME = {"sample": "60", "variant.mechanism": "vcg"}


@pytest.mark.parametrize("page", sorted(set(PAGES) - {"logs", "mechanisms"}))
def test_the_sidebars_table_holds_on_every_page(page):
    rows = [{"device": "mobile", "reserve": 0.77}, {"n_advertisers": "*", "reserve": 0.77}]
    app = visit(page, {"sample": "60", "reserves": json.dumps(rows)})
    expected = richads.compare("sample", sample=60, reserve=0.77)["revenue"]
    assert app.session_state["study"].scorecard().value.scorecard["revenue"].equals(expected)
    assert "left out" not in warnings(app)


def test_a_long_table_is_packed_into_the_link_and_comes_back():
    rows = [{"auction_id": f"q{number:05}", "reserve": number / 1000} for number in range(1000)]
    scenario = {
        "format": "richads-scenario",
        "version": 1,
        "baseline": {"mechanisms": ["vcg"]},
        "slice": {"sample": 60},
    }
    file = json.dumps(scenario | {"scenario": {"mechanisms": ["vcg"], "reserves": rows}}).encode()
    app = visit("what_if", SAME)
    packed = link(app.file_uploader[0].set_value(("it.json", file, "application/json")).run())
    assert len(packed["variant.reserves"]) < 10_000
    assert visit("what_if", packed).button(key="widget:variant.reserves").label.endswith("(1,000 rows)")
    cut = packed | {"variant.reserves": packed["variant.reserves"][:400]}
    assert "“variant.reserves” was left out" in warnings(visit("what_if", cut))


def test_a_table_whose_column_the_log_lacks_is_left_out_with_a_word():
    app = visit("what_if", SAME | {"variant.reserves": '[{"category":"toys","reserve":1}]'})
    assert "no column 'category'" in warnings(app)


@pytest.mark.parametrize("old", [{"sweep": "reserve"}, {"sweep.low.reserve": "0.1"}])
def test_a_link_to_the_sweep_still_draws_it(old):
    assert len(visit("what_if", SAME | old).get("vega_lite_chart")) == 3 + len(
        visit("what_if", SAME).get("vega_lite_chart")
    )
