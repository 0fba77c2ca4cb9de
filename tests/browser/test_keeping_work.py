"""Nothing that a visitor has made is lost or changed without a word."""

import re
from pathlib import Path

from playwright.sync_api import expect

from benchmarks.serving import Server
from richads.logs import store
from tests.browser.test_walks import enter, settle
from tests.logs.files import CLEAN, FRAME


def button(scope, name):
    return scope.get_by_role("button", name=re.compile(f"{name}( expand_more)?$"))


class HeldServer(Server):
    """Its imports and reports wait until the test lets them go, and Streamlit gives a download no time at all."""

    def command(self):
        script = """if True:
            import pathlib, time
            from richads import report
            from richads.cli import run
            from richads.logs import store

            def held(function):
                def wait(*arguments, **options):
                    pathlib.Path("started").touch()
                    while not pathlib.Path("go").exists():
                        time.sleep(0.05)
                    return function(*arguments, **options)
                return wait

            store.import_log, report.render = held(store.import_log), held(report.render)
            run()
        """
        return [self.python, "-c", script, "app", "--port", str(self.port)]

    def wait_until_held(self, page):
        while not (self.home.parent / "started").exists():
            page.wait_for_timeout(50)

    def let_go(self):
        (self.home.parent / "go").touch()


def test_a_second_click_deletes_nothing_and_a_log_can_be_restored(server, page):
    for name in "first", "second":
        store.import_log(FRAME, name)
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
    assert store.stored_names() == ["second"]
    page.reload()
    page.get_by_text("Deleted in the last 7 days").click()
    button(page, "Restore").click()
    expect(button(page, "Delete")).to_have_count(2)
    assert store.stored_names() == ["first", "second"]


def test_an_import_shows_its_success_whatever_is_touched_meanwhile(home, page, tmp_path):
    (path := tmp_path / "slow.csv").write_text(CLEAN.replace("q1", "Жук"), encoding="utf-8")
    with HeldServer(home) as server:
        page.goto(f"{server.url}/logs")
        page.locator("input[type=file]").set_input_files(path)
        button(page, "Import").click()
        server.wait_until_held(page)
        enter(page, "Cap", 3)
        expect(page).to_have_url(re.compile("max_ads=3"))
        page.wait_for_timeout(500)
        server.let_go()
        expect(page.get_by_text("Stored “slow”: 2 auctions.")).to_be_visible()

        button(page, "Compare mechanisms on it").click()
        expect(page.get_by_text("Results for each auction and mechanism")).to_be_visible()
        settle(page)
        with page.expect_download() as download:
            page.locator(".st-key-download-results-csv").get_by_role("button").click()
        content = Path(download.value.path()).read_bytes()
        assert content.startswith(b"\xef\xbb\xbfauction_id,") and "Жук".encode() in content
