"""The walks that an analyst takes, in Chromium."""

import re
from urllib.parse import urlencode

from playwright.sync_api import expect

from richads.analysis.result import Units
from richads.formatting import percent
from richads.present.scorecard_tables import label_of
from tests.browser.steps import changed, choose, enter, press, settle

CHARTS = "[data-testid=stVegaLiteChart] svg.marks"


def expect_scorecard(page, printed):
    expect(page.get_by_text(f"On {printed['auctions']:,} auctions")).to_be_visible()
    for number, row in enumerate(printed["mechanisms"]):
        short, cells = (page.locator(".ra-table").nth(n).locator("tbody tr").nth(number).locator("td") for n in (0, 1))
        expect(short.nth(0)).to_contain_text(label_of(row["mechanism"]) + row["truthful"])
        expect(short.nth(1)).to_contain_text(percent(row["welfare_ratio"]))
        expect(short.nth(2)).to_contain_text(percent(row["revenue_ratio"]))
        expect(cells.nth(1)).to_contain_text(percent(row["welfare_ratio"]) + percent(row["welfare_ratio_low"]))
        expect(cells.nth(5)).to_contain_text(percent(row["revenue_ratio"]) + percent(row["revenue_ratio_low"]))


def test_upload_filter_cap_and_copy_the_link(server, page, new_page, small_log, cli_json):
    page.goto(server.url)
    expect(page.get_by_text("sample (synthetic) · 11,000 auctions")).to_be_visible()
    page.get_by_role("link", name="Upload a log").click()
    upload(page, small_log)
    expect(page.get_by_text("On 600 auctions")).to_be_visible()
    choose(page, "Filter by", "device")
    choose(page, "device", "mobile")
    settle(page)
    enter(page, "Cap", 3)
    printed = cli_json("replay", small_log, "--where", "device = 'mobile'", "--max-ads", 3)
    expect_scorecard(page, printed)
    for number, axis in enumerate(["Welfare ÷ the optimum", "Revenue ÷ VCG's", "Time per auction"]):
        expect(page.locator(CHARTS).nth(number)).to_contain_text(axis)
        assert page.locator(CHARTS).nth(number).locator(".mark-rect path").count() > 10

    page.get_by_role("link", name="Slices").click()
    expect(page).to_have_url(re.compile(r"/slices\?.*max_ads=3"))
    link = page.url
    server.stop()
    server.start()
    other = new_page()
    other.goto(link)
    expect(other.get_by_role("heading", name="Slices")).to_be_visible()
    expect(other.get_by_text(f"{printed['auctions']} auctions · device is mobile · cap 3")).to_be_visible()
    other.get_by_role("link", name="Compare").click()
    expect_scorecard(other, printed)


def upload(page, path):
    page.locator("input[type=file]").set_input_files(path)
    page.get_by_role("button", name="Import").click()
    page.get_by_role("button", name="Compare mechanisms on it").click()


def test_from_a_slice_to_its_worst_auction(server, page):
    page.goto(f"{server.url}/slices?slices.by=vertical")
    expect(page.locator("[class*=st-key-ra-rows]").get_by_role("button", name="Open")).to_have_count(10)
    page.locator(CHARTS).first.locator(".mark-symbol path[aria-label*='finance']").first.click()
    expect(page.get_by_text(re.compile(r"auctions · vertical is finance"))).to_be_visible()
    settle(page)
    leader = page.locator(".st-key-ra-rows-slice-0")
    dimension, group = (leader.locator(cell).first.inner_text().split("\n")[0] for cell in ("th", "td"))
    leader.get_by_role("button", name="Filter").first.click()
    expect(page.get_by_text(f"vertical is finance · {dimension} is {group}")).to_be_visible()
    settle(page)
    auction, _, _, welfare, optimum = (
        page.locator(".st-key-ra-rows-auction tbody tr").first.locator("td").all_inner_texts()
    )
    page.locator("[class*=st-key-ra-rows]").get_by_role("button", name="Open").first.click()
    expect(page.get_by_text(f"· {auction} ·")).to_be_visible()
    expect(page.locator(".ra-pages")).to_contain_text(f"Greedy by bang-per-buckwelfare {welfare} ")
    expect(page.locator(".ra-pages > div").last).to_contain_text(f"VCGwelfare {optimum} ")
    expect(page.locator(".ra-ad").first).to_contain_text("finance-")
    expect(page.locator(CHARTS)).to_contain_text("Bid per click")


def test_from_a_what_if_to_its_report_and_its_file(server, page, new_page, tmp_path, cli_json):
    page.goto(f"{server.url}/what-if?sample=500")
    expect(page.get_by_text("Save or open a scenario")).to_be_visible()
    settle(page)
    enter(page.locator(".st-key-change"), "Reserve", 0.8)
    expect(page).to_have_url(re.compile(re.escape(changed(reserve=0.8))))
    settle(page)
    page.locator(".st-key-change").get_by_text("Edit the log's rows").click()
    page.get_by_role("button", name="Add this edit").click()
    expect(page.get_by_role("button", name="bid × 1.1 everywhere")).to_be_visible()
    settle(page)

    with page.expect_download() as download:
        page.get_by_role("button", name="Download scenario").click()
    download.value.save_as(tmp_path / "scenario.json")
    revenue = cli_json("replay", "sample", "--scenario", tmp_path / "scenario.json")["what_if"][1]
    money = page.locator(".st-key-ra-money [data-testid=stMetricValue]").all_inner_texts()
    assert money == [f"{Units().total(revenue['change'], signed=True)} ({revenue['relative_change']:+.1%})"]

    press(page, "Review report")
    page.get_by_text("Add an appendix").click()
    settle(page)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the report").click()
    download.value.save_as(tmp_path / "review.html")
    offline = new_page()
    offline.context.set_offline(True)
    offline.goto((tmp_path / "review.html").as_uri())
    expect(offline.locator(".money b")).to_have_text(money)
    expect(offline.locator("figure svg")).to_have_count(4)

    fresh = new_page()
    fresh.goto(f"{server.url}/what-if?reserve=3")
    fresh.locator("input[type=file]").set_input_files(tmp_path / "scenario.json")
    expect(fresh.locator(".st-key-ra-money [data-testid=stMetricValue]")).to_have_text(money)
    expect(fresh.locator(".st-key-ra-money")).to_be_in_viewport()


def test_from_a_finding_to_its_example(server, page):
    page.goto(f"{server.url}/incentives?audit.sample=50&mechanisms=vcg,half-half:gsp")
    cells = page.locator(".st-key-ra-rows-finding tbody tr").first.locator("td")
    expect(cells).to_have_count(4)
    advertiser, gain = cells.nth(1).inner_text().split()[0], float(cells.nth(3).inner_text())
    page.locator("[class*=st-key-ra-rows]").get_by_role("button", name="Open").first.click()
    expect(page.get_by_text(f"If {advertiser} misreports under “Half and half, the paper's GSP”")).to_be_visible()
    expect(page.locator(CHARTS).first).to_contain_text("Utility")
    truth, lie = map(float, page.locator(".ra-table").first.locator("td:last-child").all_inner_texts())
    assert abs(lie - truth - gain) < 2e-3 * lie


def test_eight_visitors_at_once_each_get_their_own_numbers(server, new_page, small_log, cli, cli_json):
    server.stop()
    server.start()  # so that they also race to load the kernels and the sample
    cli("import", small_log, "--name", "small")
    views = [{"log": ("sample", "small")[n % 2], "max_ads": 2 + n // 2, "reserve": n / 10} for n in range(8)]
    pages = [new_page() for _ in views]
    for page, view in zip(pages, views, strict=True):
        page.goto(f"{server.url}/?{urlencode(view)}", wait_until="commit")
    for page, view in zip(pages, views, strict=True):
        expect_scorecard(
            page, cli_json("replay", view["log"], "--max-ads", view["max_ads"], "--reserve", view["reserve"])
        )
