"""Real exports, from the upload to Compare, in Chromium."""

import re
from pathlib import Path

from playwright.sync_api import expect

from richads.logs.opening import named_log
from tests.browser.steps import press, settle
from tests.logs.exchanges import auction_ends, lines
from tests.logs.test_suggestions import RETAIL

# No header, a bidder who raises its bid, and a row without one.
RAISED = "lot1,ann,5,yes\nlot1,bo,4,\nlot1,ann,2,\nlot2,bo,7,yes\nlot2,cy,,\nlot2,ann,6,\n"


def choose(page, title, option):
    page.get_by_role("combobox", name=title, exact=True).click()
    page.get_by_role("option", name=option, exact=True).click()
    settle(page)


def test_prebid_events_take_the_suggested_recipe_and_give_cpm_figures(server, page, tmp_path):
    (path := tmp_path / "events.jsonl").write_text(lines(auction_ends()))
    page.goto(f"{server.url}/logs")
    page.locator("input[type=file]").set_input_files(path)
    press(page, "Use “prebid”")
    expect(page.get_by_text("The first bids found in events.jsonl")).to_be_visible()
    press(page, "Import")
    expect(page.get_by_text("Stored “events”: 3 auctions.")).to_be_visible()
    press(page, "Compare mechanisms on it")
    expect(page.get_by_text("events · 3 auctions · bids in CPM")).to_be_visible()
    page.get_by_text("All figures, with confidence intervals").click()
    expect(page.get_by_role("columnheader", name="Average CPM")).to_be_visible()
    # The second prices are 2.50, 1.00 and 5.00.
    expect(page.locator(".ra-table").nth(1).locator("tbody tr", has_text="VCG").first).to_contain_text(
        "2.833 impressions"
    )
    expect(page.get_by_text("Reserve (CPM)")).to_be_visible()
    press(page, "Review report")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the report").click()
    report = Path(download.value.path()).read_text(encoding="utf-8")
    assert "Average CPM" in report and "2.83" in report and "per click" not in report


def test_a_file_without_a_header_is_fixed_by_clicks_and_the_next_one_by_its_recipe(server, page, tmp_path, cli_json):
    (path := tmp_path / "lots.csv").write_text(RAISED)
    page.goto(f"{server.url}/logs")
    page.locator("input[type=file]").set_input_files(path)
    page.get_by_role("textbox", name="Column names, separated by commas").fill("auction,bidder,bid,winner")
    press(page, "Use these names")
    choose(page, "A bid pays for", "One impression")
    choose(page, "space", "A fixed value")
    expect(page.get_by_text("The column names suggest reading “winner” as logged_position.")).to_be_visible()
    choose(page, "space_limit (page size)", "Not in this log")
    press(page, "Import")
    press(page, "Drop the rows with no bid")
    press(page, "Keep each ad's highest bid")
    expect(page.get_by_text("Stored “lots”: 2 auctions.")).to_be_visible()
    assert cli_json("replay", "lots", "--max-ads", 1, "--mechanisms", "vcg")["mechanisms"][0]["revenue"] == 4 + 6

    press(page, "Change columns or units")
    choose(page, "A bid pays for", "1,000 impressions (CPM)")
    press(page, "Import")
    expect(page.get_by_text("Stored “lots-2”: 2 auctions.")).to_be_visible()
    assert cli_json("replay", "lots-2", "--max-ads", 1)["bid_unit"] == "cpm"

    page.locator("input[type=file]").set_input_files(path)
    press(page, "Use “lots”")
    page.get_by_text("Query and recipe").click()
    editor = page.get_by_role("textbox", name="SQL query: one DuckDB SELECT")
    editor.fill("SELECT nothing FROM log")
    editor.press("Control+Enter")
    expect(page.get_by_text("Its columns are: auction, bidder, bid, winner")).to_be_visible()
    editor.fill("FROM log WHERE auction = 'lot1'")
    editor.press("Control+Enter")
    settle(page)
    press(page, "Import")
    expect(page.get_by_text("Stored “lots-3”: 1 auction.")).to_be_visible()


def test_one_import_maps_an_analysts_own_export_from_the_first_screen(server, page, tmp_path):
    (path := tmp_path / "shop.csv").write_text(RETAIL)
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(f"{server.url}/logs?max_ads=1")
    page.locator("input[type=file]").set_input_files(path)
    press(page, "Use these columns")
    for control in page.get_by_role("button", name="Import"), page.get_by_role("combobox", name="space_limit"):
        expect(control).to_be_in_viewport(ratio=0.99)
    press(page, "Import")
    expect(page.get_by_text("Stored “shop”: 2 auctions.")).to_be_visible()
    read = {"space_limit": "page_tiles", "reserve": "floor", "logged_position": "rank", "logged_price": "paid"}
    assert read.items() <= dict(named_log("shop").sources).items()
    press(page, "Try a what-if on it")
    expect(page).to_have_url(re.compile(r"/what-if\?log=shop"))
    expect(page.locator(".st-key-today").get_by_placeholder("no cap")).to_have_value("")


def test_a_recipe_that_rejects_auctions_says_so_before_the_import(server, page, tmp_path):
    recipe = '{"richads_recipe": 1, "skip_invalid": true}'
    (path := tmp_path / "ads.csv").write_text("auction_id,advertiser_id,bid,ctr,space\n1,ann,5,0.1,1\n")
    page.goto(f"{server.url}/logs")
    page.locator("input[type=file]").set_input_files(path)
    page.get_by_text("Query and recipe").click()
    (saved := tmp_path / "lenient.json").write_text(recipe)
    page.locator(".st-key-intake-file input[type=file]").set_input_files(saved)
    expect(page.get_by_text("“lenient.json”, which rejects invalid auctions.")).to_be_visible()


def test_ids_that_restart_each_day_and_a_single_winner_are_a_click_each(server, page, tmp_path, cli_json):
    rows = "1,2026-03-02,ann,5\n1,2026-03-02,bo,4\n1,2026-03-03,ann,2\n1,2026-03-03,bo,3\n"
    (path := tmp_path / "daily.csv").write_text(f"auction,log_date,bidder,cpm\n{rows}")
    page.goto(f"{server.url}/logs")
    page.locator("input[type=file]").set_input_files(path)
    press(page, "One winner per auction")
    press(page, "Import")
    press(page, "Add “log_date” to auction_id")
    expect(page.get_by_text("Stored “daily”: 2 auctions.")).to_be_visible()
    assert cli_json("replay", "daily", "--mechanisms", "vcg")["mechanisms"][0]["revenue"] == 0.004 + 0.002
