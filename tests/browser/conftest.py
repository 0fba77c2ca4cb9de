"""A real server and a real Chromium. Outside CI, these tests skip if there is no Chromium."""

import os

import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.serving import CHROMIUM, Server, launch_chromium

WAIT_SECONDS = 180  # the first visit may compile the kernels
expect.set_options(timeout=WAIT_SECONDS * 1000)


@pytest.fixture
def server(home):
    with Server(home) as started:
        yield started


@pytest.fixture(scope="package")
def browser():
    if not CHROMIUM:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH, nor named by $CHROMIUM.")
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture
def new_page(browser):
    """Opens a page in a browser profile of its own. No page may ask another host for anything."""
    contexts, asked = [], []

    def open_page():
        contexts.append(browser.new_context(viewport={"width": 1400, "height": 1000}))
        contexts[-1].set_default_timeout(WAIT_SECONDS * 1000)
        contexts[-1].on("request", lambda request: asked.append(request.url))
        return contexts[-1].new_page()

    yield open_page
    for context in contexts:
        context.close()
    assert [url for url in asked if url.startswith("http") and not url.startswith("http://127.0.0.1:")] == []


@pytest.fixture
def page(new_page):
    return new_page()
