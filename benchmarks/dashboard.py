"""In Chromium, on the sample: the time from a changed control until the three charts show the new figures."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.serving import Server, launch_chromium
from benchmarks.timing import Row

_CHARTS = (
    "[...document.querySelectorAll('[data-testid=stVegaLiteChart] svg.marks')].slice(0, 3).map(svg => svg.innerHTML)"
)


def measure(scratch: Path, _auctions: int) -> Iterator[Row]:
    with Server(scratch / "home") as server, sync_playwright() as playwright:
        page = launch_chromium(playwright).new_page(viewport={"width": 1920, "height": 1080})
        page.goto(server.url)
        for control, values in ("Space limit", range(410, 500, 10)), ("Cap", range(2, 8)):
            times = []
            for value in values:  # each is new, so no result is remembered
                page.wait_for_function(f"{_CHARTS}.length == 3", timeout=180_000)
                page.wait_for_timeout(1500)
                page.evaluate(f"window.before = {_CHARTS}")
                field = page.get_by_role("spinbutton", name=control, exact=True)
                field.fill(str(value))
                began = time.perf_counter()
                field.press("Enter")
                page.wait_for_function(
                    f"{_CHARTS}.filter((now, i) => now != before[i] && now.includes('mark-rect')).length == 3",
                    polling=20,
                )
                times.append(time.perf_counter() - began)
            measured = f"median {statistics.median(times):.2f} s, slowest {max(times):.2f} s"
            yield f"dashboard, from a changed {control.lower()} to drawn charts", measured, "–", "–"
