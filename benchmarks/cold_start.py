"""With no compiled kernel: the wait for the dashboard's first charts, against `richads replay sample`."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from playwright.sync_api import sync_playwright

from benchmarks.serving import Server, launch_chromium
from benchmarks.timing import Row, median_seconds


def measure(scratch: Path, _auctions: int) -> Iterator[Row]:
    command = [sys.executable, "-m", "richads", "replay", "sample"]
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch / "cold-replay")):
        replay = median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 1)
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch / "cold-app")), sync_playwright() as playwright:
        page = launch_chromium(playwright).new_page(viewport={"width": 1920, "height": 1080})
        began = time.perf_counter()
        with Server(scratch / "home") as server:
            page.goto(server.url)
            page.wait_for_selector("[data-testid=stVegaLiteChart] svg.marks", timeout=600_000)
            seconds = time.perf_counter() - began
    peer, ratio = f"a cold `richads replay sample` {replay:.1f} s", f"{seconds / replay:.2f}× the time"
    yield "from `richads app` to the first chart, on a cold kernel cache", f"{seconds:.1f} s", peer, ratio
