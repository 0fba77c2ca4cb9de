"""The pages that a launch decision is read from, on a narrow screen and on paper."""

import re

import polars as pl
from playwright.sync_api import expect

from benchmarks.backtest import GSP
from benchmarks.markets import log_of, make_market
from benchmarks.markets import settle as settle_bids
from richads.analysis.result import Units
from richads.version import DATA
from tests.browser.steps import changed, choose, enter, pick, press, settle

LONG = "a_very_long_name_of_a_holding_company_and_its_brand_that_differs_only_at_the_end_"
VERDICT = re.compile("^(It depends|Keep today's auction|Launch the change|No clear gain)")
CUT_OFF = """[...document.querySelectorAll('.ra-scroll, .ra-table td, figure, pre')]
    .filter(each => each.scrollWidth > each.clientWidth + 1 || each.getBoundingClientRect().right > innerWidth)
    .map(each => each.innerText)"""


def test_a_fresh_visit_leads_from_production_to_the_money_on_a_small_screen(server, page, new_page):
    def on_the_first_screen(page, verdict):
        settle(page)
        shown = page.get_by_text(verdict), *page.locator(".st-key-ra-money [data-testid=stMetricValue]").all()
        for each in shown:
            expect(each).to_be_in_viewport(ratio=1)
        assert len(shown) == 2 and page.locator("[data-testid=stMain]").evaluate("main => main.scrollTop") == 0

    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(f"{server.url}/what-if?sample=3000")
    expect(page.get_by_text(re.compile("Today: Production, .* power 0.7.*cap 4; reserve 0.2"))).to_be_visible()
    on_the_first_screen(page, "Nothing is changed yet.")
    enter(page.locator(".st-key-change"), "Reserve", 0.8)
    expect(page.get_by_text("Change: reserve 0.8 in place of reserve 0.2")).to_be_visible()
    settle(page)
    page.get_by_role("textbox", name="Currency").fill("EUR")
    page.get_by_role("textbox", name="Auctions a month").fill("1 billion")
    page.keyboard.press("Enter")
    expect(page.locator(".st-key-ra-money")).to_contain_text(re.compile("revenue per month.*million EUR to "))
    on_the_first_screen(page, VERDICT)

    (linked := new_page()).set_viewport_size({"width": 1280, "height": 720})
    linked.goto(page.url)
    expect(linked.get_by_text(VERDICT)).to_be_visible()
    on_the_first_screen(linked, VERDICT)
    expect(linked.locator(".st-key-change").get_by_role("spinbutton", name="Reserve")).to_be_hidden()


def test_a_what_if_prints_on_two_pages(page, cli, tmp_path, what_if_file):
    """Even with a long verdict, warnings, and more segments than it lists."""
    today = {"mechanisms": ["greedy-value:gsp"], "max_ads": 4, "reserve": 0.2, "positions": [1, 0.6]}
    floors = [{"country": "US", "device": "mobile", "factor": 3}, {"country": "XX", "factor": 2}, {"at_least": 0.4}]
    flags = "--scenario", what_if_file(today, today | {"reserves": floors}), "--monthly-auctions", "3e9"
    assert cli("report", "sample", *flags, "--currency", "EUR", "--out", tmp_path / "review.html")[0] == 0
    page.goto((tmp_path / "review.html").as_uri())
    expect(page.get_by_text("more segments change")).to_be_visible()
    for paper in "A4", "Letter":
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 2, paper


def test_from_the_reactions_to_money_and_to_slices(server, page, cli_json, tmp_path):
    page.set_viewport_size({"width": 1440, "height": 900})
    page.goto(f"{server.url}/what-if?sample=3000&today=vcg&{changed('greedy-bpb')}")
    expect(page.get_by_text("No verdict: today's auction does not reproduce production.")).to_be_in_viewport()
    settle(page)
    page.get_by_role("textbox", name="Currency").fill("€")
    page.get_by_role("textbox", name="Auctions a month").fill("1 billion")
    page.keyboard.press("Enter")
    expect(page.get_by_text("in €, for a month of 1 billion auctions")).to_be_visible()
    settle(page)
    page.get_by_role("radio", name="Once automated bids adapt").click()
    expect(page.get_by_text(re.compile("^Once automated bids adapt, "))).to_be_visible()
    page.get_by_role("button", name="Everyone may react").click()
    choose(page, "Advertisers whose", "vertical")
    settle(page)
    if not page.get_by_role("combobox", name="is one of").is_visible():  # Escape closed the popover too
        page.get_by_role("button", name="Everyone may react").click()
    choose(page, "is one of", "finance")
    settle(page)
    page.keyboard.press("Escape")
    page.get_by_text("Appendix: every forecast").click()
    expect(page.get_by_text("only 40 may react: those with a row where vertical is finance")).to_be_visible()
    settle(page)

    with page.expect_download() as download:
        page.get_by_role("button", name="Download scenario").click()
    download.value.save_as(tmp_path / "scenario.json")
    revenue = cli_json("replay", "sample", "--scenario", tmp_path / "scenario.json")["forecasts"]["automated"][1]
    cell = page.locator(".ra-table", has_text="Change in").locator("tbody tr").nth(1).locator("td").nth(2)
    expect(cell).to_contain_text(f"{revenue['relative_change']:+.1%}")
    expect(cell).to_contain_text(Units("€").named(revenue["monthly_change"], signed=True))

    page.get_by_role("button", name="See which slices gain and lose").click()
    expect(page.get_by_text(re.compile("Once automated bids adapt, the change loses the most.*€"))).to_be_visible()


def test_from_a_marked_ratio_to_a_verdict_on_strategies_and_budgets(server, page, cli, tmp_path):
    market = make_market(("profit", "return", "pacer"), GSP, auctions=2000)
    log_of(market, GSP, settle_bids(market, GSP, rounds=4)).with_columns(
        pl.col("strategy").replace("fixed", "PACED")
    ).write_parquet(tmp_path / "paced.parquet")
    assert cli("import", tmp_path / "paced.parquet")[0] == 0
    page.goto(f"{server.url}/?log=paced&space_limit=300&mechanisms=greedy-bpb:gsp")
    expect(page.locator(".ra-table").first).to_contain_text("% †")
    press(page, re.compile("If “Greedy.* runs today, forecast a move to VCG"))
    expect(page.get_by_text("Which strategy is meant by “PACED”")).to_be_visible()
    expect(page.get_by_text("daily_budget looks like a budget")).to_be_visible()
    expect(page.get_by_role("radio", name="If all maximize profit")).to_be_visible()
    pick(page.get_by_role("combobox", name="“PACED” means"), "Fixed bids")
    expect(page.get_by_role("radio", name="Long run")).to_be_checked()
    choose(page, "Budget column", "daily_budget")
    expect(page.get_by_role("cell", name="Budget pacing", exact=True)).to_be_visible()
    expect(page).to_have_url(re.compile("strategy=.*PACED.*budget=daily_budget"))


def test_day_one_comes_at_once_and_a_mistyped_bid_can_be_left_out(server, page, cli, tmp_path):
    rows = pl.read_parquet(DATA / "sample.parquet").drop("^logged_.*$")
    typo = (pl.col("auction_id") == "q00007") & (pl.col("bid") == pl.col("bid").max().over("auction_id"))
    rows.with_columns(bid=pl.when(typo).then(9e5).otherwise("bid")).write_parquet(tmp_path / "typo.parquet")
    assert cli("import", tmp_path / "typo.parquet")[0] == 0
    sides = f"today=greedy-value:first&{changed(reserve=3)}"
    sent = []  # the page may draw the verdict before a test could look
    page.on("websocket", lambda socket: socket.on("framereceived", lambda frame: sent.append(frame)))
    page.goto(f"{server.url}/what-if?log=typo&max_ads=2&{sides}")
    expect(page.get_by_text("No verdict: it would rest on single auctions.")).to_be_visible()
    expect(page.get_by_text("That is no verdict yet")).to_have_count(0)
    stream = b"".join(sent)
    assert stream.index(b"That is no verdict yet") < stream.index(b"it would rest on single auctions")
    press(page, "Leave these auctions out")
    expect(page.get_by_text("Keep today's auction.")).to_be_visible()


def test_nothing_is_cut_off_at_900_pixels_or_on_paper(server, page, cli, small_log, tmp_path, what_if_file):
    rows = pl.read_parquet(small_log)
    rows.with_columns((LONG + rows[name]).alias(name) for name in ("advertiser_id", "device")).write_parquet(
        tmp_path / "log.parquet"
    )
    assert cli("import", tmp_path / "log.parquet", "--name", "long")[0] == 0
    page.set_viewport_size({"width": 900, "height": 900})
    sides = f"today=vcg&{changed('greedy-bpb')}"
    for path in "", "slices", "what-if":
        page.goto(f"{server.url}/{path}?log=long&reaction=return&currency=EUR&monthly_auctions=3e10&{sides}")
        expect(page.get_by_text("What the terms mean")).to_be_visible()
        expect(page.locator(".ra-table").first).to_be_visible()
        if path == "what-if":
            page.get_by_text("Appendix: every forecast").click()
        settle(page)
        assert page.evaluate(CUT_OFF) == [], path

    sides = {"baseline": {"mechanisms": ["vcg"]}, "scenario": {"mechanisms": ["greedy-bpb-keep:gsp"]}}
    file = what_if_file(**sides)
    flags = "--scenario", file, "--reaction", "return", "--currency", "EUR", "--monthly-auctions", "3e10"
    assert cli("report", "long", *flags, "--appendix", "--out", tmp_path / "review.html")[0] == 0
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 687, "height": 1000})  # A4 within the margins; Letter is wider
    page.goto((tmp_path / "review.html").as_uri())
    expect(page.locator("figure").first).to_be_visible()
    assert page.evaluate(CUT_OFF) == []
