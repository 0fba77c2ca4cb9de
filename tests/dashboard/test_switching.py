"""Each log has its own view in the dashboard, whatever it is called."""

import polars as pl
import pytest

from richads.logs.opening import import_log
from richads.logs.store import stored_logs
from tests.dashboard.test_pages import QUICK, visit, warnings
from tests.dashboard.test_saved_views import link
from tests.logs.files import CLEAN, FRAME

pytestmark = pytest.mark.slow

SHARED = {"mechanisms": "max-value", "seed": "3"}
OWN = {
    **{"space_limit": "300", "max_ads": "2", "reserve": "0.1", "positions": "1, 0.5", "monthly_auctions": "1e9"},
    **{"baseline.mechanism": "vcg", "variant.mechanism": "core", "variant.reserve": "0.3"},
    **{"reaction": "return", "title": "Floors"},
    **{"filters": '[{"column":"device","values":["mobile"]}]', "where": "vertical <> ''"},
}


def switch(app, log):
    return link(app.selectbox(key="widget:log").set_value(log).run())


def test_a_log_inherits_no_settings_and_gets_its_own_back():
    import_log(FRAME, "other")
    app = visit("mechanisms", SHARED | OWN)
    assert switch(app, "other") == QUICK | SHARED | {"log": "other"}
    app.number_input(key="widget:max_ads").set_value(1).run()
    assert switch(app, "sample") == QUICK | SHARED | OWN | {"log": "sample"} and "left out" not in warnings(app)
    stored_logs.rename("other", "renamed")
    assert switch(app.run(), "renamed")["max_ads"] == "1"
    switch(app, "sample")
    stored_logs.delete("renamed")
    import_log(FRAME, "renamed")
    assert "max_ads" not in switch(app.run(), "renamed")


def test_a_link_follows_a_renamed_log():
    stored_logs.rename(import_log(FRAME, "old").name, "new")
    assert link(visit("mechanisms", {"log": "old", "max_ads": "1"})) == QUICK | {"log": "new", "max_ads": "1"}


def test_the_sidebar_says_what_holds_where_it_is_left_empty():
    import_log(FRAME, "bare")
    import_log(FRAME.with_columns(space_limit=300, max_ads=2, reserve=pl.lit(0.1)), "full")
    logged = ["the log's space limit", "the log's cap", "the log's reserve"]
    for log, words in ("bare", ["space limit 500 by default", "no cap", "no reserve"]), ("full", logged):
        app = visit("logs", {"log": log})
        controls = (app.number_input(key=f"widget:{name}") for name in ("space_limit", "max_ads", "reserve"))
        assert [each.placeholder for each in controls] == words


def test_an_import_waits_for_a_space_limit():
    def button(label):
        return next(each for each in app.button if each.label == label)

    app = visit("logs", {})
    app.file_uploader[0].set_value([("mine.csv", CLEAN.encode(), "text/csv")]).run()
    assert button("Import").disabled
    app.selectbox(key="widget:intake:space_limit").select(" none").run()
    assert not button("Import").disabled
    button("Import").click().run()
    assert not stored_logs.load("mine").has("space_limit") and "space_limit" not in stored_logs.load("mine").recipe


def test_a_link_to_a_log_that_is_not_here_keeps_its_view_on_the_one_chosen():
    app = visit("what_if", OWN | {"log": "theirs"}, refusal="no log named")
    assert switch(app, "sample") == QUICK | OWN | {"log": "sample"}
