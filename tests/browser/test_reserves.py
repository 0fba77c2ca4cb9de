"""From a log to reserves by segment: tuned, typed, set side by side, and reported."""

import re

import polars as pl
from playwright.sync_api import expect

from tests.analysis.test_tuning import THREE, market
from tests.browser.steps import choose, enter, pick, press, settle
from tests.browser.test_decision import CUT_OFF

SAME = "baseline.mechanism=vcg&variant.mechanism=vcg"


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
    page.goto(f"{server.url}/what-if?log=floors&{SAME}")
    expect(page.get_by_text("The variant is the same as the baseline")).to_be_visible()
    settle(page)
    page.get_by_text("Segment by").evaluate("each => each.scrollIntoView({block: 'center'})")  # or the list shuts
    choose(page, "Segment by", "segment")
    settle(page)
    enter(page, "Limit on total lost clicks (%)", 10)
    press(page, "Find the best reserves")

    printed = cli_json("tune", "floors", "--by", "segment", "--max-click-loss", 0.1)
    gain = f"{printed['what_if'][1]['relative_change']:.1%}"
    expect(
        page.get_by_text(re.compile(f"With new reserves in . of 3 segments, revenue rises by {gain}"))
    ).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the reserves").click()
    assert pl.read_csv(download.value.path()).to_dicts() == printed["reserves"]

    press(page, "Make this the variant")
    expect(page.get_by_text(f"Revenue rises by {gain} if advertisers maximize profit").first).to_be_in_viewport()
    expect(page.get_by_text("This forecast therefore uses only the held-out half")).to_be_visible()
    page.get_by_role("radio", name="The sidebar's mechanisms").click()
    expect(page.locator(".st-key-ra-rows-candidate button")).to_have_count(3)
    report = report_of(page)
    assert all(
        each in report
        for each in ("gains hold only if advertisers maximize profit", gain, "Who is hurt", "Candidates side by side")
    )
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


def test_a_typed_table_becomes_a_candidate_that_opens(server, page, cli_json, what_if_file):
    page.goto(f"{server.url}/what-if?sample=1500&reserve=0.5&{SAME}")
    expect(page.get_by_text("What the terms mean")).to_be_visible()
    settle(page)
    page.locator(".st-key-variant").get_by_role("button", name="Reserves by segment").click()
    dialog = page.get_by_role("dialog")
    pick(dialog.get_by_role("combobox"), "device")
    page.get_by_text("Reserves by segment, for the variant").click()  # which closes the list
    expect(dialog.locator("[data-testid=glide-cell-1-0]")).to_have_text("mobile")
    settle(page)
    grid = dialog.locator(".dvn-scroller")
    amount = {"x": grid.bounding_box()["width"] - 60, "y": 52}
    grid.hover(position=amount)
    for _ in "select", "edit":
        settle(page)
        grid.click(position=amount, delay=80)
    page.locator("input.gdg-input").fill("1.8")
    settle(page)
    page.keyboard.press("Enter")
    expect(dialog.locator("[data-testid=glide-cell-4-0]")).to_have_text("1.8")
    settle(page)
    press(page, "Apply")

    shared = {"mechanisms": ["vcg"], "reserve": 0.5}
    file = what_if_file(shared, shared | {"reserves": [{"device": "mobile", "reserve": 0.9}]})
    gain = f"{cli_json('replay', 'sample', '--sample', 1500, '--scenario', file)['what_if'][1]['relative_change']:+.1%}"
    expect(page.locator(".st-key-ra-money")).to_contain_text(gain)
    page.get_by_role("textbox", name="Name").fill("Mobile up")
    press(page, re.compile("^save Save$|^Save$"))

    page.goto(f"{server.url}/what-if?sample=1500&reserve=0.5&{SAME}&candidates=saved")
    row = page.locator(".st-key-ra-rows-candidate")
    expect(row).to_contain_text(re.compile(f"Mobile up.*{re.escape(gain)}", re.DOTALL))
    settle(page)
    row.get_by_role("button", name="Open").click()
    expect(page.locator(".st-key-ra-money")).to_contain_text(gain)
    expect(page.locator(".st-key-variant").get_by_text("reserve × 1.8 where device is mobile")).to_be_in_viewport()
