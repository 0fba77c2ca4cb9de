"""Above 100,000 auctions a page first shows a sample. Nothing that is kept or handed over may be of that sample."""

from urllib.parse import urlencode

import numpy as np
import polars as pl
from playwright.sync_api import expect

from richads.logs.opening import import_log
from richads.replay import scenario_file
from richads.replay.scenario import Change
from richads.ui.computing import LARGE_SLICE, PREVIEW_AUCTIONS
from tests.browser.test_keeping_work import HeldServer, button

AUCTIONS = LARGE_SLICE + 1


class SlowOnTheWhole(HeldServer):
    holding = f"""
        from richads.analysis.what_if.forecast import deciding
        from richads.ui.computing import _refuse
        decide = deciding.forecast_and_decide

        def on_the_whole_when_let_go(selection, *rest):
            is_work = selection.count > {LARGE_SLICE} and rest[-1] is not _refuse  # which only asks the cache
            return (held(decide) if is_work else decide)(selection, *rest)

        deciding.forecast_and_decide = on_the_whole_when_let_go
    """


def test_saving_and_the_report_while_the_sample_shows(home, page):
    rows = np.arange(2 * AUCTIONS)
    ads = {"auction_id": rows // 2, "advertiser_id": rows % 2, "bid": np.random.default_rng(0).random(len(rows))}
    import_log(pl.DataFrame(ads).with_columns(ctr=0.1, space=1, max_ads=1), "large")
    badges = page.get_by_text(f"Sampled: {PREVIEW_AUCTIONS:,} of {AUCTIONS:,} auctions")
    view = {"log": "large", "today": "vcg", "bidding": "fixed", "change": '{"reserve":0.5}'}
    with SlowOnTheWhole(home) as server:
        page.goto(f"{server.url}/what-if?{urlencode(view)}")
        server.wait_until_held(page)
        expect(page.get_by_text("Launch the change.")).to_be_visible()
        expect(badges).to_have_count(1)

        page.get_by_role("textbox", name="Name").fill("Half")
        button(page, "Save").click()
        expect(page.get_by_text("Saved “Half”.")).to_be_visible()
        saved = scenario_file.find("Half").saved
        assert (saved.change, saved.slice.sample) == (Change(reserve=0.5), None)
        page.get_by_text("Appendix: every forecast").click()
        with page.expect_download() as download:
            page.locator(".st-key-download-what-if-csv").get_by_role("button").click()
        assert f"{PREVIEW_AUCTIONS:,} sampled from {AUCTIONS:,}" in pl.read_csv(download.value.path())["settings"][0]

        button(page, "Review report").click()
        button(page, "Download the report").click()
        expect(page.get_by_text("Creating the report")).to_be_visible()
        expect(badges).to_have_count(1)
        with page.expect_download() as download:
            server.let_go()
        report = download.value.path().read_text(encoding="utf-8")
        assert f"large · {AUCTIONS:,} auctions" in report and "sampled from" not in report
        expect(badges).to_have_count(0)
        assert page.locator(".st-key-ra-money [data-testid=stMetricValue]").inner_text() in report
