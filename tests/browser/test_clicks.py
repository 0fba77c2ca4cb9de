"""A click acts on what the screen shows, and lands where it should."""

import json
from urllib.parse import urlencode

import polars as pl
from playwright.sync_api import expect

from tests.browser.steps import press, settle
from tests.logs.files import CLEAN

CUT_FIELDS = """[...document.querySelectorAll('[data-testid=stSidebar] :is(input, [data-testid=stDateInput] *)')]
    .filter(each => each.clientWidth > 1 && each.scrollWidth > each.clientWidth + 1).map(each => each.outerHTML)"""


def test_a_cap_that_is_typed_without_enter_is_in_the_file(server, page):
    page.goto(f"{server.url}/?sample=200")
    csv = page.locator(".st-key-download-results-csv").get_by_role("button")
    for cap in 2, 1:
        csv.wait_for()
        settle(page)
        page.get_by_role("spinbutton", name="Cap", exact=True).fill(str(cap))
        with page.expect_download() as download:
            csv.click(delay=50)
        rows = pl.read_csv(download.value.path())
        assert rows["ads_shown"].max() == cap and f"cap {cap}" in rows["settings"][0]


def test_open_opens_its_row_though_a_cap_was_typed(server, page):
    page.goto(f"{server.url}/slices")
    rows = page.locator(".st-key-ra-rows-auction")
    expect(rows.get_by_role("button")).to_have_count(10)
    settle(page)
    auction = rows.locator("td").first.inner_text()
    page.get_by_role("spinbutton", name="Cap", exact=True).fill("2")
    rows.get_by_role("button").first.click(delay=50)
    expect(page.get_by_text(f"· {auction} ·")).to_be_visible()


def test_a_worked_example_opens_at_the_top_of_its_page(server, page):
    page.goto(f"{server.url}/mechanisms?sample=50")
    expect(page.get_by_text("What the terms mean")).to_be_visible()
    settle(page)
    page.get_by_role("button", name="Open this auction").last.click()
    expect(heading := page.get_by_role("heading", name="One auction")).to_be_attached()
    settle(page)
    expect(heading).to_be_in_viewport()


def test_range_filters_show_their_whole_values_on_a_laptop(server, page):
    page.set_viewport_size({"width": 1280, "height": 800})
    filters = [{"column": "day", "low": "2026-03-09", "high": "2026-03-22"}, {"column": "bid", "low": 0.123456}]
    page.goto(f"{server.url}/?{urlencode({'sample': 50, 'filters': json.dumps(filters)})}")
    expect(page.get_by_role("spinbutton", name="bid from")).to_have_value("0.123456")
    settle(page)
    assert page.evaluate(CUT_FIELDS) == []


def test_an_upload_leaves_the_servers_memory(server, page, tmp_path):
    def held():
        lines = page.request.get(f"{server.url}/_stcore/metrics?families=cache_memory_bytes").text().splitlines()
        return sum(int(line.split()[-1]) for line in lines if "UploadedFileManager" in line)

    (path := tmp_path / "ads.csv").write_text(CLEAN)
    page.goto(f"{server.url}/what-if?sample=50&today=vcg")
    (other := tmp_path / "it.json").write_text("{}")
    page.locator("input[type=file]").set_input_files(other)
    expect(page.get_by_text("This is not a scenario file")).to_be_visible()
    assert (before := held()) > 0  # so the count does see a file that is held
    page.get_by_role("link", name="Upload a log").click()
    expect(page.get_by_text("Stored logs")).to_be_visible()
    settle(page)
    page.locator("input[type=file]").set_input_files(path)
    press(page, "Discard the upload")
    assert held() <= before
