"""From the match with production to a disagreeing auction, and on to a what-if."""

import re

from playwright.sync_api import expect

from richads.formatting import percent
from tests.browser.steps import changed, enter, pick, press, settle


def test_from_production_to_an_auction_and_on_to_a_what_if(server, page, cli_json):
    fit = cli_json("calibrate", "sample", "--fit")["fit"]
    page.goto(f"{server.url}/production")
    share = percent(fit["same_ads"], decimals=0)
    finding = f"reproduces the ads shown in {share} of held-out.*second price”, with a cap of 4 and a reserve"
    expect(page.get_by_text(re.compile(finding))).to_be_visible()
    expect(page.get_by_text("vertical is finance")).to_be_visible()
    settle(page)
    auction_id = page.get_by_role("cell", name=re.compile(r"^q\d+$")).first.inner_text()
    page.locator(".st-key-ra-rows-auction").get_by_role("button").first.click()

    expect(page.get_by_text(re.compile(rf"{auction_id} .* cap 4; reserve 0.2 \(as on the"))).to_be_visible()
    expect(page.locator(".ra-pages h4")).to_have_text(["Production, as logged", "Production"])
    expect(page.get_by_text("Only the replay shows")).to_be_visible()

    page.get_by_role("link", name="Production").click()
    page.get_by_role("button", name="Try a change to this auction").click()
    expect(page.get_by_text("Nothing is changed yet.")).to_be_visible()
    expect(
        page.get_by_text(re.compile(r"Today's auction reproduces the ads shown in 9\d% of auctions"))
    ).to_be_visible()
    expect(
        page.get_by_text(re.compile("Today: Production, fitted to the log as Rank by score, power 0.7"))
    ).to_be_visible()
    settle(page)
    enter(page.locator(".st-key-change"), "Reserve", 0.8)
    expect(page).to_have_url(re.compile(re.escape(changed(reserve=0.8))))
    expect(page.get_by_text("Nothing is changed yet.")).to_have_count(0)


def test_a_rule_a_payment_and_positions_are_picked_by_their_labels(server, page):
    page.goto(f"{server.url}/auction?mechanisms=vcg")
    expect(page.locator(".ra-pages h4")).to_have_count(2)
    enter(page, "Cap", 3)  # a run while the picker is shut must not cost it its values
    settle(page)
    page.get_by_role("button", name="Add a rule with other prices").click()
    pick(page.get_by_role("combobox", name=re.compile("Prices$")), "First price")
    settle(page)
    page.get_by_role("button", name="Add", exact=True).click()
    expect(page.locator(".ra-pages h4").last).to_have_text("Rank by score, first price")
    page.keyboard.press("Escape")
    page.get_by_text("Assumptions", exact=True).click()
    field = page.get_by_role("combobox", name=re.compile("Position factors$"))
    pick(field, "Steep: 1, 0.5, 0.3, 0.2")
    expect(page.locator(".ra-ad").nth(1)).to_contain_text("2 (× 0.5).")
    settle(page)
    field.fill("1 0.25")
    field.press("Enter")
    expect(page.locator(".ra-ad").nth(1)).to_contain_text("2 (× 0.25).")


def test_from_the_day_that_production_changed_to_how_the_market_bids(server, page, cli, cli_json, tmp_path):
    assert (
        cli("generate", "--preset", "launch", "--auctions", 3000, "--out", file := tmp_path / "launch.parquet")[0] == 0
    )
    assert cli("import", file, "--query", "SELECT * EXCLUDE (strategy) FROM log")[0] == 0
    printed = cli_json("backtest", "launch")
    page.goto(f"{server.url}/production?log=launch")
    press(page, re.compile("Check a forecast against the launch on 2026-03-16"))
    expect(page.get_by_text("closest to what happened is “If all have a target ROAS”")).to_be_in_viewport()
    expect(page.get_by_role("cell", name=percent(printed["actual"][1]["relative_change"], True)).first).to_be_visible()
    press(page, re.compile("^Adopt it"))
    expect(page).to_have_url(re.compile("bidding=return"))
    page.get_by_text("The last week and the one before").click()
    expect(page.get_by_text("No change to the auction was found")).to_be_visible()
