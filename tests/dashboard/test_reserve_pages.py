"""Reserves by segment: in links, and as they are typed."""

import json
import shutil
from urllib.parse import urlencode

import pytest

import richads
from richads.errors import RichadsError
from richads.logs.intake.reserve_files import typed_amount
from tests.dashboard.test_market_pages import text_of
from tests.dashboard.test_pages import PAGES, visit, warnings
from tests.dashboard.test_saved_views import link

VCG = {"sample": "60", "today": "vcg"}
TODAYS = '[{"device":"mobile","reserve":0.5},{"device":"desktop","reserve":0.3}]'


@pytest.mark.parametrize("page", sorted(set(PAGES) - {"logs", "mechanisms"}))
def test_todays_table_holds_on_every_page(page):
    rows = [{"device": "mobile", "reserve": 0.77}, {"n_advertisers": "*", "reserve": 0.77}]
    app = visit(page, {"sample": "60", "reserves": json.dumps(rows)})
    expected = richads.compare("sample", sample=60, reserve=0.77)["revenue"]
    assert app.session_state["study"].scorecard().value.scorecard["revenue"].equals(expected)
    assert "left out" not in warnings(app)


def test_a_large_table_stays_out_of_the_address_and_comes_back(home):
    rows = [{"auction_id": f"q{number:05}", "reserve": number / 1000} for number in range(5000)]
    scenario = {
        "format": "richads-scenario",
        "version": 2,
        "baseline": {"mechanisms": ["vcg"]},
        "slice": {"sample": 60},
    }
    file = json.dumps(scenario | {"change": {"reserves": rows}}).encode()
    address = link(visit("what_if", VCG).file_uploader[0].set_value(("it.json", file, "application/json")).run())
    assert len(urlencode(address)) < 200
    assert visit("what_if", address).button(key="reserves of:change").label.endswith("(5,000 rows)")
    shutil.rmtree(home / "links")
    assert "the link was not opened" in warnings(visit("logs", address))


def test_a_table_whose_column_the_log_lacks_is_left_out_with_a_word():
    app = visit("what_if", VCG | {"change": '{"max_ads":2,"reserves":[{"category":"toys","reserve":1}]}'})
    assert "no column 'category'" in warnings(app) and link(app)["change"] == '{"max_ads":2}'


@pytest.mark.parametrize(
    ("text", "action", "meaning"),
    [
        ("1.2", "factor", ("factor", 1.2)),
        (" 1,2", "factor", ("factor", 1.2)),
        ("+20%", "factor", ("factor", 1.2)),
        ("-5 %", "reserve", ("factor", 0.95)),
        ("0,450", "at_least", ("at_least", 0.45)),
        ("$1.250", "reserve", ("reserve", 1.25)),
        ("20%", "factor", "ambiguous"),
        ("1,200", "reserve", "ambiguous"),
        ("a fifth", "factor", "not a number"),
        ("-1", "reserve", "from 0|at least 0"),
    ],
)
def test_an_amount_is_read_as_typed_or_refused(text, action, meaning):
    if isinstance(meaning, tuple):
        assert typed_amount("It", text, action) == meaning
    else:
        with pytest.raises(RichadsError, match=meaning):
            typed_amount("It", text, action)


def typed(app, amounts, action=None, whose="change"):
    """Into the table, by device."""
    app.button(key=f"reserves of:{whose}").click().run()
    app.multiselect(key="reserves:by:None").set_value(["device"]).run()
    for device, text in amounts.items():
        if action:
            next(each for each in app.selectbox if each.label == f"Change for {device}").set_value(action).run()
        next(each for each in app.text_input if each.label == f"Amount for {device}").set_value(text).run()
    becomes = text_of(app)
    app.button(key="reserves:apply").click().run()
    return becomes, json.loads(link(app).get("change", "{}"))


def test_a_fifth_more_starts_from_todays_floor_or_from_the_changes_own():
    raised = {"reserves": [{"device": "mobile", "factor": 1.2}]}
    becomes, change = typed(visit("what_if", VCG | {"reserve": "0.2", "reserves": TODAYS}), {"mobile": "1,2"}, "factor")
    assert "**0.6**" in becomes and change == raised
    becomes, change = typed(visit("what_if", VCG | {"reserves": TODAYS, "change": '{"reserve":1}'}), {"mobile": "+20%"})
    assert "**1.2**" in becomes and change == raised | {"reserve": 1}


def test_a_plain_number_is_the_floor_itself_and_is_not_called_fitted():
    typed(app := visit("what_if", {"sample": "60"}), {"mobile": "0.50", "desktop": "0,3"}, whose="today")
    assert json.loads(link(app)["reserves"]) == json.loads(TODAYS)
    assert "Production, partly fitted to the log as" in app.main.expander[0].label.replace("\\", "")


def test_an_amount_that_cannot_be_read_is_named_and_applies_nothing():
    app = visit("what_if", VCG | {"reserve": "0.2"})
    assert typed(app, {"desktop": "2", "mobile": "20%"})[1] == {}
    assert "The amount for mobile is “20%”" in app.error[0].value.replace("\\", "")


@pytest.mark.parametrize(
    ("amounts", "held_out"), [({"mobile": "0.9"}, True), ({"mobile": "0.9", "desktop": ""}, False)]
)
def test_a_table_needs_the_held_out_half_only_while_it_has_a_tuned_row(amounts, held_out):
    tuned = {"reserves": json.loads(TODAYS), "tuned_on": "0123:0", "max_click_loss": 0.1}
    _, change = typed(visit("what_if", VCG | {"change": json.dumps(tuned)}), amounts)
    assert ("tuned_on" in change) == held_out and "max_click_loss" not in change
