"""What Compare shows before any scrolling."""

import re

import polars as pl
import pytest
from playwright.sync_api import expect

from tests.browser.steps import press, settle

CHARTS = "[data-testid=stVegaLiteChart] svg.marks"
MOST_NUMBERS = 40
# All text that is at least partly in the window, but for the ticks of the charts' axes.
TEXT_ON_SCREEN = """() => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = new Range();
    const texts = [...document.querySelectorAll("input")].map(each => each.value || each.placeholder);
    while (walker.nextNode()) {
        const node = walker.currentNode;
        range.selectNode(node);
        const box = range.getBoundingClientRect(), inside = box.width && box.bottom > 0 && box.top < innerHeight;
        if (inside && node.parentElement.checkVisibility() && !node.parentElement.closest(".role-axis-label"))
            texts.push(node.data);
    }
    return texts.join(" ");
}"""


def open_compare(server, page, link="", size=(1440, 900)):
    page.set_viewport_size({"width": size[0], "height": size[1]})
    page.goto(f"{server.url}/?{link}")
    expect(page.locator(CHARTS).nth(2)).to_contain_text("Time per auction")
    settle(page)


def expect_whole_charts(page):
    for number, axis in enumerate(["Welfare ÷ the optimum", "Revenue ÷ VCG's", "Time per auction"]):
        expect(page.locator(CHARTS).nth(number)).to_contain_text(axis)
        expect_whole(page, page.locator(CHARTS).nth(number))


def expect_whole(page, element):
    box, window = element.bounding_box(), page.viewport_size
    assert 0 <= box["x"] <= window["width"] - box["width"] and 0 <= box["y"] <= window["height"] - box["height"]


@pytest.mark.parametrize("size", [(1440, 900), (1280, 720)])
def test_the_three_charts_are_whole_with_few_numbers_around_them(server, page, size):
    open_compare(server, page, size=size)
    expect_whole_charts(page)
    text = page.evaluate(TEXT_ON_SCREEN)
    assert "is the best truthful mechanism" in text and "Space limit" in text and "equal the optimum" in text
    numbers = re.findall(r"\d+(?:[.,]\d+)*", text)
    assert len(numbers) <= MOST_NUMBERS, numbers
    expect(page.locator(CHARTS).first).to_contain_text("Greedy by bang-per-buck")


def test_the_charts_stay_with_a_warning_and_two_more_mechanisms(server, page):
    names = "greedy-bpb,greedy-value,randomized-greedy,vcg,max-value,rank-score:next"
    open_compare(server, page, f"space_limit=100&max_ads=3&mechanisms={names}")
    expect(page.get_by_test_id("stAlert")).to_contain_text("too large")
    expect_whole_charts(page)


def test_the_intervals_are_one_click_away(server, page):
    open_compare(server, page)
    short, interval = page.locator(".ra-table").first, page.get_by_text(re.compile(r"^[\d.]+% to [\d.]+%$")).first
    expect(short.locator("th")).to_have_count(4)
    expect(short.locator("tbody tr").first).to_contain_text(re.compile(r"from the paper.*best, excluding VCG 95\.3%"))
    expect(interval).to_be_hidden()
    page.get_by_text("All figures, with confidence intervals").click()
    expect(interval).to_be_visible()


def test_with_one_winner_the_mechanisms_tie(server, page, cli, tmp_path):
    row = pl.int_range(1000, eager=True)
    bids = pl.DataFrame({"auction_id": row // 5, "advertiser_id": row % 5, "bid_cpm": 1.0 + row * 37 % 101})
    bids.with_columns(space=1, max_ads=1).write_parquet(tmp_path / "banner.parquet")
    assert cli("import", tmp_path / "banner.parquet")[0] == 0
    open_compare(server, page, "log=banner")
    expect(page.get_by_text("the mechanisms tie")).to_be_in_viewport()
    expect(page.locator(".ra-table").first.locator("td:is(:nth-child(2), :nth-child(3)) .ra-tag")).to_have_text(
        ["tie"] * 6
    )


def test_the_popover_for_other_prices_is_whole(server, page):
    open_compare(server, page)
    press(page, "Add a rule with other prices")
    expect(page.get_by_role("combobox", name=re.compile("Prices$"))).to_have_value("Second price")
    expect_whole(page, page.get_by_test_id("stPopoverBody"))
    expect(page.get_by_role("button", name="Add", exact=True)).to_be_in_viewport(ratio=0.99)


def test_a_legend_has_labels(server, page):
    open_compare(server, page, "sample=100&figure=allocation&mechanisms=greedy-value:gsp")
    labels = page.locator(CHARTS).last.locator(".role-legend-label")
    expect(labels).to_have_text(["Greedy by value, the paper's GSP", "VCG", "VCG by brute force"])
