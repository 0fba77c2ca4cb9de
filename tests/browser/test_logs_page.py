"""The Logs page, in Chromium."""

import re
from pathlib import Path

from playwright.sync_api import expect

from tests.browser.steps import settle

ODD_FILE = "Lot;Who;Offer;CTR\nx;a;1,5;4,1\nx;b;2;3\ny;a;1;2\nz;<b>c</b>;free;2\n"


def test_map_an_oddly_named_file_and_find_it_after_a_restart(server, page, tmp_path, cli_json):
    (path := tmp_path / "odd *one*.csv").write_text(ODD_FILE)
    page.goto(f"{server.url}/logs")
    page.locator("input[type=file]").set_input_files(path)
    expect(page.get_by_role("button", name="Import")).to_be_disabled()
    settle(page)
    for field, column in {
        "auction_id": "Lot",
        "advertiser_id": "Who",
        "bid": "Offer",
        "space": "A fixed value",
        "space_limit": "Not in this log",
    }.items():
        page.get_by_role("combobox", name=re.compile(rf"{field}( \(.*\))?$")).click()
        page.get_by_role("option", name=column, exact=True).click()
        settle(page)
    page.get_by_role("button", name="Import").click()
    page.get_by_role("button", name=re.compile("^Percent")).click()
    expect(page.get_by_role("row", name="bid is not a number Offer 1 odd-one-.csv 5 z free")).to_be_visible()
    page.get_by_role("button", name="Reject 1 auction and continue").click()
    expect(page.get_by_text("Stored “odd *one*”: 2 auctions. Rejected 1 invalid auction.")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV", exact=True).click()
    assert "z,<b>c</b>,free" in Path(download.value.path()).read_text()
    assert cli_json("replay", "odd *one*", "--max-ads", 1)["auctions"] == 2  # while the dashboard runs

    server.stop()
    server.start()
    page.goto(f"{server.url}/logs")
    page.get_by_role("button", name="Use", exact=True).click()
    expect(page.get_by_text("Profile of odd *one*")).to_be_visible()
    settle(page)
    page.get_by_role("button", name="Rename").click()
    page.get_by_role("textbox", name="New name").fill("even")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("Profile of even")).to_be_visible()
    settle(page)
    page.get_by_role("button", name=re.compile("^Delete")).click()
    page.get_by_role("button", name="Delete this log").click()
    expect(page.get_by_text("Profile of sample")).to_be_visible()
    assert cli_json("logs") == {"logs": []}
