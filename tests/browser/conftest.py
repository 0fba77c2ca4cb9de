"""A real server and a real Chromium. Outside CI, these tests skip if there is no Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.serving import CHROMIUM, Server, launch_chromium
from tests.browser.steps import RUNS, WAIT_SECONDS, Runs

expect.set_options(timeout=WAIT_SECONDS * 1000)

# Chromium takes only the last --disable-features, so Playwright's own list is repeated.
PLAYWRIGHTS = (
    "AimEnabled,AvoidCorsURLLoaderRestartOnRedirect,AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose,"
    "HttpsFirstBalancedModeAutoEnable,HttpsUpgrades,LensOverlay,MediaRouter,NetworkTimeServiceQuerying,"
    "OptimizationHints,PaintHolding,SuppressFullscreenFromUnfocusedView,TcpPortRandomizationWin,"
    "ThirdPartyStoragePartitioning"
)
# Each profile would render its unseen address bar in a process of its own.
LEAN = "--disable-gpu", f"--disable-features={PLAYWRIGHTS},WebUIOmniboxPopup,WebUIOmniboxAimPopup"
# A spinner, drawn in software, takes the processor from the server that it waits for.
STILL = """{
    const sheet = new CSSStyleSheet();
    sheet.replaceSync("*, ::before, ::after { animation-duration: 0s !important; transition: none !important }");
    document.adoptedStyleSheets.push(sheet);
}"""


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared_home(tmp_path_factory):
    return tmp_path_factory.mktemp("served") / "home"


@pytest.fixture(autouse=True)
def home(shared_home, monkeypatch):
    """The shared server's store, emptied for each test."""
    if shared_home.exists():
        shutil.rmtree(shared_home)
    monkeypatch.setenv("RICHADS_HOME", str(shared_home))
    return shared_home


@pytest.fixture(scope="package")
def shared_server(shared_home):
    with Server(shared_home) as started:
        yield started


@pytest.fixture
def server(shared_server):
    """A test may restart it, and even fail in between."""
    if shared_server.process.poll() is not None:
        shared_server.start()
    return shared_server


@pytest.fixture(scope="package")
def browser():
    if not CHROMIUM:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH, nor named by $CHROMIUM.")
    with sync_playwright() as playwright:
        yield launch_chromium(playwright, *LEAN)


@pytest.fixture
def new_page(browser):
    """Opens a page in a browser profile of its own. No page may ask another host for anything."""
    pages, asked = [], []

    def open_page():
        context = browser.new_context(viewport={"width": 1400, "height": 1000})
        context.set_default_timeout(WAIT_SECONDS * 1000)
        context.add_init_script(STILL)
        context.on("request", lambda request: asked.append(request.url))
        pages.append(page := context.new_page())
        RUNS[page] = Runs(page)
        return page

    yield open_page
    for page in pages:
        # Shown if the test failed. It tells a click that missed from one that the server got.
        print(f"The last runs of {page.url}:", *RUNS[page].history[-9:], sep="\n")
        page.context.close()
    assert [url for url in asked if url.startswith("http") and not url.startswith("http://127.0.0.1:")] == []


@pytest.fixture
def page(new_page):
    return new_page()
