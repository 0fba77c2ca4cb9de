"""Nothing that a visitor has made is lost or changed without a word."""

import json
import re
from pathlib import Path
from textwrap import dedent
from urllib.parse import parse_qsl, urlencode, urlsplit

import polars as pl
from playwright.sync_api import expect

from benchmarks.serving import Server
from richads.logs.opening import import_log
from richads.logs.store import stored_logs
from richads.replay import scenario_file
from tests.browser.steps import changed, choose, enter, pick, press, settle, unfold
from tests.logs.files import CLEAN, FRAME


def button(scope, name):
    return scope.get_by_role("button", name=re.compile(f"{name}( expand_more)?$"))


class HeldServer(Server):
    """Its imports and reports wait until the test lets them go."""

    holding = """
        from richads.logs import opening
        from richads.present import report
        opening.import_log, report.render = held(opening.import_log), held(report.render)
    """

    def command(self):
        script = """
            import pathlib, time
            from richads.cli import run

            def held(function):
                def wait(*arguments, **options):
                    pathlib.Path("started").touch()
                    while not pathlib.Path("go").exists():
                        time.sleep(0.05)
                    return function(*arguments, **options)
                return wait
        """
        return [self.python, "-c", f"{dedent(script)}{dedent(self.holding)}run()", "app", "--port", str(self.port)]

    def start(self):
        for name in "started", "go":
            (self.home.parent / name).unlink(missing_ok=True)
        super().start()

    def wait_until_held(self, page):
        for _ in range(3600):
            if (self.home.parent / "started").exists():
                return
            page.wait_for_timeout(50)
        raise AssertionError("The work never started.")

    def let_go(self):
        (self.home.parent / "go").touch()


def test_a_second_click_deletes_nothing_and_a_log_can_be_restored(server, page):
    for name in "first", "second":
        import_log(FRAME, name)
    page.goto(f"{server.url}/logs")
    expect(button(page, "Delete")).to_have_count(2)
    settle(page)
    button(page, "Delete").first.click()
    answer = page.locator("[data-testid=stPopoverBody]").get_by_role("button")
    answer.hover()
    place = answer.bounding_box()
    answer.click()
    expect(button(page, "Delete")).to_have_count(1)
    settle(page)
    page.mouse.click(place["x"] + place["width"] / 2, place["y"] + place["height"] / 2)
    settle(page)
    assert stored_logs.stored_names() == ["second"]
    page.reload()
    settle(page)
    page.get_by_text("Deleted in the last 7 days").click()
    settle(page)
    button(page, "Restore").click()
    expect(button(page, "Delete")).to_have_count(2)
    assert stored_logs.stored_names() == ["first", "second"]


def test_an_import_shows_its_success_whatever_is_touched_meanwhile(home, page, tmp_path):
    (path := tmp_path / "slow.csv").write_text(CLEAN.replace("q1", "Жук"), encoding="utf-8")
    with HeldServer(home) as server:
        page.goto(f"{server.url}/logs")
        page.locator("input[type=file]").set_input_files(path)
        press(page, "One winner per auction")
        button(page, "Import").click()
        server.wait_until_held(page)
        enter(page, "Cap", 3)
        expect(page).to_have_url(re.compile("max_ads=3"))
        page.wait_for_timeout(500)
        server.let_go()
        expect(page.get_by_text("Stored “slow”: 2 auctions.")).to_be_visible()

        button(page, "Compare mechanisms on it").click()
        expect(page.get_by_text("Results for each auction")).to_be_visible()
        settle(page)
        with page.expect_download() as download:
            page.locator(".st-key-download-results-csv").get_by_role("button").click()
        content = Path(download.value.path()).read_bytes()
        assert content.startswith(b"\xef\xbb\xbfauction_id,") and "Жук".encode() in content


def test_an_upload_outlasts_a_visit_to_another_page_until_it_is_discarded(server, page, tmp_path):
    for name, text in {"first": CLEAN, "second": CLEAN.replace("q", "r")}.items():
        (tmp_path / f"{name}.csv").write_text(text.replace("advertiser_id", "who"))
    page.goto(f"{server.url}/logs?sample=50")
    page.locator("input[type=file]").set_input_files(tmp_path / "second.csv")
    press(page, "Discard the upload")
    page.locator("input[type=file]").set_input_files(tmp_path / "first.csv")
    pick(advertiser := page.get_by_role("combobox", name="advertiser_id", exact=True), "who")
    press(page, "One winner per auction")
    page.get_by_role("textbox", name="Name", exact=True).fill("my week")
    page.keyboard.press("Tab")
    settle(page)
    page.get_by_role("link", name="Mechanisms").click()
    expect(page.get_by_role("heading", name="Mechanisms").first).to_be_visible()
    settle(page)
    page.get_by_role("link", name="Upload a log").click()
    expect(advertiser).to_have_value("who")
    press(page, "Add files")
    page.locator("[data-testid=stPopoverBody] input[type=file]").set_input_files(tmp_path / "second.csv")
    expect(page.get_by_text("The first rows of first.csv, one of 2 files.")).to_be_visible()
    press(page, "Import")
    expect(page.get_by_text("Stored “my week”: 4 auctions.")).to_be_visible()
    assert stored_logs.load("my week").has("max_ads")


def test_a_report_may_take_longer_than_streamlit_waits(home, page):
    with HeldServer(home) as server:
        page.clock.install()
        page.goto(f"{server.url}/?sample=50")
        press(page, "Review report")
        expect(button(page, "Download the report")).to_be_in_viewport(ratio=0.99)
        page.get_by_role("textbox", name="Title").fill("Slow")
        button(page, "Download the report").click()
        server.wait_until_held(page)
        page.clock.fast_forward("04:00")  # the limit is the browser's
        with page.expect_download() as download:
            server.let_go()
        assert "<h1>Slow</h1>" in Path(download.value.path()).read_text(encoding="utf-8")


def test_a_report_has_the_notes_that_its_own_click_left(server, page):
    page.goto(f"{server.url}/?sample=50")
    press(page, "Review report")
    for notes in "First thoughts", "Second thoughts":
        settle(page)
        page.get_by_role("textbox", name="Notes").fill(notes)
        with page.expect_download() as download:
            button(page, "Download the report").click(delay=50)
        assert notes in Path(download.value.path()).read_text(encoding="utf-8")
    assert page.request.get(download.value.url).headers["content-type"].startswith("text/html")


def test_back_forward_and_a_new_address_each_bring_their_view(server, page):
    def shows(title, cap):
        expect(page.get_by_role("heading", name=title).first).to_be_visible()
        settle(page)
        assert page.get_by_role("spinbutton", name="Cap", exact=True).input_value() == cap
        assert parameters(page.url) == {"sample": "50", "max_ads": cap}

    page.goto(f"{server.url}/?sample=50&max_ads=2")
    shows("Compare", "2")
    enter(page, "Cap", 3)
    expect(page).to_have_url(re.compile("max_ads=3"))
    shows("Compare", "3")
    page.go_back()
    shows("Compare", "2")
    page.go_forward()
    shows("Compare", "3")
    entries = page.evaluate("history.length")
    page.get_by_role("link", name="Slices").click()
    shows("Slices", "3")
    page.evaluate(f"history.go({entries} - history.length - 1)")
    shows("Compare", "2")
    page.goto(f"{server.url}/?sample=50&max_ads=4")
    shows("Compare", "4")


def test_a_scenario_is_replaced_only_when_asked_and_reopens_as_it_was(server, page, new_page):
    def save_as(name):
        page.get_by_role("textbox", name="Name").fill(name)
        button(page, "Save").click()

    def losers(page):
        return page.get_by_role("table").filter(has_text="Share of spend").first.locator("td:first-child")

    page.goto(f"{server.url}/what-if?sample=200&max_ads=3&today=vcg&{changed('greedy-bpb:myerson', reserve=0.5)}")
    expect(losers(page).first).to_be_visible()
    settle(page)
    first_link, first_order = page.url, losers(page).all_text_contents()
    save_as("plan")
    expect(page.get_by_text(re.compile(r"plan · on sample · saved \d+ \w+ 20\d\d"))).to_be_visible()
    settle(page)

    enter(unfold(page, "change"), "Reserve", 2)
    expect(page).to_have_url(re.compile("reserve%22%3A2"))
    fresh = new_page()
    fresh.goto(page.url)
    expect(losers(fresh).first).to_be_visible()
    assert losers(fresh).all_text_contents() != first_order
    expect(losers(page)).to_have_text(losers(fresh).all_text_contents())
    settle(page)

    save_as("plan")
    expect(page.get_by_text("“plan” exists already")).to_be_visible()
    assert scenario_file.find("plan").saved.change.reserve == 0.5
    settle(page)
    button(page, "Replace it").click()
    settle(page)  # what lies below moves up when the run ends
    page.get_by_text("Deleted or replaced in the last 7 days").click()
    assert scenario_file.find("plan").saved.change.reserve == 2
    settle(page)
    button(page, "Restore").click()
    expect(page.get_by_text("plan-2 · on sample")).to_be_visible()
    settle(page)
    page.locator(".st-key-scenario-open-plan-2").get_by_role("button").click()
    expect(losers(page)).to_have_text(first_order)
    expect(page.get_by_text("Change:")).to_be_in_viewport()
    expect(page.get_by_role("textbox", name="Name")).to_have_value("plan-2")
    assert parameters(page.url) == parameters(first_link) | {"log": "sample"}


def test_a_save_is_not_lost_to_the_click_that_follows_it(server, page):
    page.goto(f"{server.url}/what-if?sample=200&today=vcg&{changed(reserve=0.5)}")
    page.get_by_role("textbox", name="Name").fill("plan")
    page.keyboard.press("Tab")
    settle(page)
    # The second click comes while the run that the first one started is still on its way down the page.
    page.evaluate("""async () => {
        document.querySelector(".st-key-scenario-save button").click();
        await new Promise(done => setTimeout(done, 60));
        document.querySelector(".st-key-scenario-download button").click();
    }""")
    settle(page)
    assert scenario_file.find("plan").saved.change.reserve == 0.5


def parameters(link):
    return dict(parse_qsl(urlsplit(link).query))


def test_edits_and_filters_last_and_what_is_left_out_is_named(server, page, new_page):
    import_log(FRAME.with_columns(device=pl.lit("mobile")), "other")
    filters = [{"column": "device", "values": ["mobile"]}, {"column": "vertical", "values": ["retail"]}]
    page.goto(f"{server.url}/auction?{urlencode({'filters': json.dumps(filters), 'reserv': 1})}")
    expect(page.get_by_text("“reserv” was left out: there is no such setting. Did you mean “reserve”?")).to_be_visible()
    page.get_by_text("Edit the bids and ads").click()
    grid = page.locator("[data-testid=stDataFrame]").first
    grid.scroll_into_view_if_needed()
    settle(page)
    grid.click(position={"x": grid.bounding_box()["width"] - 40, "y": 52})
    page.wait_for_timeout(300)
    page.keyboard.press("Enter")
    page.locator(".gdg-input").fill("77")
    page.wait_for_timeout(300)
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("auction.edits=.*77"))
    settle(page)
    drawn = page.locator(".ra-pages").inner_text()
    page.get_by_role("link", name="Logs").click()
    expect(page.get_by_text("Stored logs")).to_be_visible()
    settle(page)
    page.get_by_role("link", name="Auction").click()
    expect(page).to_have_url(re.compile("/auction.*auction.edits"))
    (fresh := new_page()).goto(page.url)
    for each in page, fresh:
        expect(each.get_by_text(re.compile("Edited: .* not as logged"))).to_be_visible()
        expect(each.locator(".ra-pages")).to_have_text(drawn, use_inner_text=True)

    choose(page, "Log", "other")
    expect(page.get_by_text("“vertical is retail” was left out: The log other has no column")).to_be_visible()
    expect(page).not_to_have_url(re.compile("vertical"))
    assert json.loads(parameters(page.url)["filters"]) == filters[:1]
    choose(page, "Log", "sample (synthetic)")
    expect(page.get_by_text(re.compile("Edited: .* not as logged"))).to_be_visible()
    settle(page)
    assert json.loads(parameters(page.url)["filters"]) == filters
