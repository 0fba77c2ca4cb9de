"""From a log to reserves by segment: tuned, typed, set side by side, and reported."""

import json
import re
from urllib.parse import urlencode

import polars as pl
from playwright.sync_api import expect

from tests.analysis.test_tuning import THREE, market
from tests.browser.steps import choose, enter, pick, press, settle
from tests.browser.test_decision import CUT_OFF

SAME = "today=vcg"


def report_of(page):
    press(page, "Review report")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the report").click()
    return download.value.path().read_text(encoding="utf-8")


def test_from_a_log_to_tuned_floors_and_the_report(server, page, cli_json, tmp_path):
    market(THREE, 4000).drop("reserve").write_csv(log := tmp_path / "floors.csv")
    page.goto(f"{server.url}/logs")
    page.locator("input[type=file]").first.set_input_files(log)
    press(page, re.compile("^Import"))
    expect(page).to_have_url(re.compile("log=floors"))
    press(page, "Try a what-if on it")
    press(page, re.compile("^VCG$"))
    expect(page.get_by_text("Nothing is changed yet")).to_be_visible()
    settle(page)
    page.get_by_role("link", name="Search for a better auction").click()
    expect(page.get_by_text("What may change")).to_be_visible()
    settle(page)
    choose(page, "How advertisers bid", "All: Maximize profit")
    settle(page)
    choose(page, "Floors by", "segment")
    settle(page)
    enter(page, "Limit on lost clicks (%)", 10)
    press(page, "Find the best auction")

    flags = "--today", "vcg", "--by", "segment", "--max-click-loss", 0.1, "--bidding", "profit"
    printed = cli_json("tune", "floors", *flags)
    gain = f"{printed['what_if'][1]['relative_change']:.1%}"
    expect(page.get_by_text(re.compile(f"Proposal: reserves by segment.*revenue rises by {gain}"))).to_be_in_viewport()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the floors").click()
    assert pl.read_csv(download.value.path()).to_dicts() == printed["reserves"]
    report = report_of(page)
    assert all(
        each in report for each in (gain, "a limit of 10.0% on lost clicks", "Who is hurt", "What else was tried")
    )

    page.keyboard.press("Escape")
    press(page, "Make this the change")
    expect(page.get_by_text(f"Revenue rises by {gain} in the long run").first).to_be_in_viewport()
    expect(page.get_by_text("This forecast therefore uses only the held-out half")).to_be_visible()
    expect(page.get_by_text("a limit of 10.0% on lost clicks")).to_be_visible()
    assert all(f">{row['reserve']:g}<" in report for row in printed["reserves"] if row["reserve"])
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 687, "height": 1000})
    (saved := tmp_path / "review.html").write_text(report, encoding="utf-8")
    page.goto(saved.as_uri())
    assert page.evaluate(CUT_OFF) == []


def test_a_file_of_reserves_is_refused_with_its_row_or_holds_for_the_scorecard(server, page, tmp_path):
    page.goto(f"{server.url}/?sample=500")
    press(page, "Reserves by segment")
    dialog, file = page.get_by_role("dialog"), tmp_path / "floors.csv"
    file.write_text("device;floor\nmobile;0,8\ntablet;high\n")
    dialog.locator("input[type=file]").set_input_files(file)
    expect(dialog.get_by_text("In row 3 of floors.csv")).to_be_visible()
    (file := tmp_path / "mended.csv").write_text("device;floor\nmobile;0,8\n")
    dialog.locator("input[type=file]").set_input_files(file)
    press(page, "Apply")
    expect(page.get_by_text("reserve 0.8 where device is mobile")).to_be_visible()


def test_a_fifth_more_on_floors_that_differ_by_segment_and_its_candidate(server, page, cli_json, what_if_file):
    floors = [{"device": "mobile", "reserve": 0.5}, {"device": "desktop", "reserve": 0.3}]
    address = f"{server.url}/what-if?sample=1500&reserve=0.2&{SAME}&{urlencode({'reserves': json.dumps(floors)})}"
    today = {"mechanisms": ["vcg"], "reserve": 0.2}
    file = what_if_file(
        today | {"reserves": floors}, today | {"reserves": [{"device": "mobile", "reserve": 0.6}, *floors]}
    )
    gain = f"{cli_json('replay', 'sample', '--sample', 1500, '--scenario', file)['what_if'][1]['relative_change']:+.1%}"

    page.goto(address)
    expect(page.get_by_text("What the terms mean")).to_be_visible()
    settle(page)
    page.locator(".st-key-change").get_by_role("button", name="Reserves by segment").click()
    dialog = page.get_by_role("dialog")
    pick(dialog.get_by_role("combobox", name="Segment by"), "device")
    page.get_by_text("Change the reserves by segment").click()  # which closes the list
    (amount := dialog.get_by_role("textbox", name="Amount for mobile")).wait_for()
    settle(page)
    pick(dialog.get_by_role("combobox", name="Change for mobile"), "Multiply by")
    settle(page)
    amount.press_sequentially("1.2")  # quickly, and without Enter
    dialog.get_by_role("button", name="Apply").click()
    expect(page.get_by_text("Change: reserve × 1.2 where device is mobile")).to_be_visible()

    expect(page.locator(".st-key-ra-money")).to_contain_text(gain)
    page.get_by_role("textbox", name="Name").fill("Mobile up")  # while the cards above it are still being drawn
    press(page, re.compile("^save Save$|^Save$"))
    report = report_of(page)
    assert "<h1>Reserve × 1.2 where device is mobile</h1>" in report and "runs from 2026-03-02 to 2026-03-29" in report
    assert re.search(r">mobile<.{,80}>0\.5<.{,40}>0\.6<.*>desktop<.{,80}>0\.3<.{,40}>0\.3<", report)

    tuning = {"tune": "yes", "tune.vary": "[]", "tune.others": '["saved:Mobile up"]'}
    page.goto(f"{address.replace('what-if', 'tune')}&{urlencode(tuning)}")
    row = page.locator(".st-key-ra-rows-candidate > div").filter(has_text="Mobile up")
    expect(row).to_be_visible()
    settle(page)
    gain = re.search(r"[+-][\d.]+%", row.inner_text())[0]  # on the held-out half
    row.get_by_role("button", name="Open").click()
    expect(page.locator(".st-key-ra-money")).to_contain_text(gain)
    expect(page.locator(".st-key-change").get_by_text("reserve × 1.2 where device is mobile")).to_be_in_viewport()
