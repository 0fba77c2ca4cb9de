"""In Chromium, on the sample: the wait for Compare's three charts."""

import contextlib
import time

import psutil
from playwright.sync_api import Page

from benchmarks.serving import Server

_CHARTS = (
    "[...document.querySelectorAll('[data-testid=stVegaLiteChart] svg.marks')].slice(0, 3).map(svg => svg.innerHTML)"
)


def seconds_to_first_chart(server: Server, page: Page) -> float:
    """From starting the server."""
    began = time.perf_counter()
    with server:
        page.goto(server.url)
        page.wait_for_function(f"{_CHARTS}.length > 0", polling=100, timeout=600_000)
        seconds = time.perf_counter() - began
        page.goto("about:blank")
    return seconds


def open_when_idle(server: Server, page: Page) -> None:
    """On a cold cache, a second process goes on compiling after the first page."""
    page.goto(server.url)
    page.wait_for_function(f"{_CHARTS}.length == 3", timeout=600_000)
    for child in psutil.Process(server.process.pid).children():
        with contextlib.suppress(psutil.NoSuchProcess):
            while child.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)


def seconds_to_redraw(page: Page, control: str, value: int) -> float:
    """Give a value that is new to the server, or it will remember the result. Returns once the page is idle again."""
    page.evaluate(f"window.before = {_CHARTS}")
    field = page.get_by_role("spinbutton", name=control, exact=True)
    field.fill(str(value))
    began = time.perf_counter()
    field.press("Enter")
    page.wait_for_function(
        f"{_CHARTS}.filter((now, i) => now != before[i] && now.includes('mark-rect')).length == 3", polling=20
    )
    seconds = time.perf_counter() - began
    page.wait_for_selector("[data-test-script-state=notRunning]")
    page.wait_for_timeout(1000)
    return seconds
