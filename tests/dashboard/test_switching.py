"""Each log has its own view in the dashboard, whatever it is called."""

import os
from dataclasses import replace

import polars as pl
import pytest

from richads.logs.opening import import_log
from richads.logs.store import stored_logs
from richads.replay import scenario_file
from tests.dashboard.test_market_pages import text_of
from tests.dashboard.test_pages import QUICK, visit, warnings
from tests.dashboard.test_saved_views import link, saved_as_it
from tests.logs.files import CLEAN, FRAME

pytestmark = pytest.mark.slow

SHARED = {"mechanisms": "max-value", "seed": "3"}
OWN = {
    **{"space_limit": "300", "max_ads": "2", "reserve": "0.1", "positions": "1, 0.5", "monthly_auctions": "1e9"},
    **{"today": "vcg", "change": '{"mechanism":"core","reserve":0.3}', "change.title": "Core"},
    **{"reaction": "return", "title": "Floors"},
    **{"filters": '[{"column":"device","values":["mobile"]}]', "where": "vertical <> ''"},
}


def switch(app, log):
    return without_fingerprint(link(app.selectbox(key="widget:log").set_value(log).run()))


def without_fingerprint(address):
    return {name: text for name, text in address.items() if name != "log.fingerprint"}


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
    address = link(visit("mechanisms", {"log": "old", "max_ads": "1"}))
    assert without_fingerprint(address) == QUICK | {"log": "new", "max_ads": "1"}


def test_a_link_and_a_scenario_mean_their_log_though_another_takes_its_name(small_log, home):
    march = pl.read_parquet(small_log)
    import_log(march, "export")
    days = {"filters": '[{"column":"day","high":"2026-03-20"}]', "change": '{"reserve":0.5}'}
    address = link(saved_as_it({"log": "export", "today": "vcg", "sample": "30"} | days))
    # As earlier releases saved it, with the name alone.
    scenario_file.save(replace(scenario_file.find("it").saved, name="older", log_fingerprint=""))
    os.utime(scenario_file.stored_path("older"), (1e9, 1e9))
    stored_logs.rename("export", "March")
    import_log(march.with_columns(pl.col("day").dt.offset_by("1mo")), "export")

    assert link(visit("what_if", address))["log"] == "March"
    april = {"log": "export", "today": "vcg", "sample": "30"}
    for name in "it", "older":
        assert "(saved)" not in " ".join(visit("tune", april).multiselect(key="widget:tune.others").options)
        app = visit("what_if", april)
        assert link(app.button(key=f"scenario:open:{name}").click().run())["log"] == "March"

    stored_logs.delete("March")
    app = visit("what_if", address, refusal="“export”, which is not here.*holds other auctions")
    assert not app.metric and switch(app, "export")["change"] == days["change"]
    listed = visit("what_if", april)
    assert "on export, which is gone" in text_of(listed) and "scenario:open:it" not in [
        each.key for each in listed.button
    ]
    for chosen in app, listed.button(key="scenario:open here:it").click().run():
        assert "“day ≤ 2026-03-20” was left out" in warnings(chosen) and "filters" not in link(chosen) and chosen.metric


def test_the_sidebar_says_what_holds_where_it_is_left_empty():
    import_log(FRAME, "bare")
    import_log(FRAME.with_columns(space_limit=300, max_ads=2, reserve=pl.lit(0.1)), "full")
    logged = ["the log's space limit", "the log's cap", "the log's reserve"]
    for log, words in ("bare", ["not given", "no cap", "no reserve"]), ("full", logged):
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
    app = visit("what_if", OWN | {"log": "theirs"}, refusal="which is not here")
    assert switch(app, "sample") == QUICK | OWN | {"log": "sample"}
