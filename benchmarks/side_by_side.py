"""This checkout against a release: the waits that a user meets, from the first start to a large replay.

The two take turns, so that a slow spell of the machine hits both. Only commands and pages are used, which stay the
same from one release to the next.
"""

import contextlib
import io
import itertools
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks import dashboard, intake
from benchmarks.serving import Server, launch_chromium
from benchmarks.timing import Row
from richads.version import PACKAGE

LAST_RELEASE = "4e1413c"


@dataclass(frozen=True)
class Side:
    """A checkout with a store and a kernel cache of its own."""

    checkout: Path
    home: Path
    cache: Path

    @property
    def environment(self) -> dict[str, str]:
        paths = {"PYTHONPATH": self.checkout, "RICHADS_HOME": self.home, "NUMBA_CACHE_DIR": self.cache}
        return {name: str(path) for name, path in paths.items()}

    def cold(self) -> "Side":
        return replace(self, cache=Path(tempfile.mkdtemp(dir=self.home.parent)))

    def run(self, command: str, status: int = 0) -> str:
        arguments = [sys.executable, "-m", "richads", *command.split()]
        environment = os.environ | self.environment
        done = subprocess.run(arguments, cwd=self.home.parent, env=environment, capture_output=True, text=True)
        if done.returncode != status:
            raise RuntimeError(f"richads {command} exited with {done.returncode}: {done.stderr}")
        return done.stdout

    def seconds(self, command: str, status: int = 0) -> float:
        began = time.perf_counter()
        self.run(command, status)
        return time.perf_counter() - began

    def server(self) -> Server:
        return Server(self.home, environment=self.environment)


def measure(commit: str, scratch: Path, auctions: int) -> Iterator[Row]:
    (scratch := scratch / "side-by-side").mkdir()
    checkouts = {"ours": PACKAGE.parent, "theirs": _checked_out(commit, scratch / "release")}
    sides = [Side(path, scratch / f"{name}-home", scratch / f"{name}-cache") for name, path in checkouts.items()]

    def in_turns(figure: str, turns: int, timed: Callable[[Side], float], unit: str = "s") -> Row:
        times: dict[Side, list[float]] = {side: [] for side in sides}
        for turn in range(turns):
            for side in sides[:: -1 if turn % 2 else 1]:
                times[side].append(timed(side))
        ours, theirs = times.values()
        ratios = [one / other for one, other in zip(ours, theirs, strict=True)]
        ratio = f"{statistics.median(ratios):.2f}× the time ({min(ratios):.2f} to {max(ratios):.2f} in {turns} turns)"
        return (
            figure,
            f"{statistics.median(ours):.3g} {unit}",
            f"{commit} {statistics.median(theirs):.3g} {unit}",
            ratio,
        )

    for name, count in ("ten", 10), ("some", 20_000), ("many", auctions):
        sides[0].run(f"generate --preset benchmark --auctions {count} --out {name}.parquet")
    for side in sides:  # each stores the logs in its own way; this also compiles
        for command in "import some.parquet", "import many.parquet", "replay ten.parquet":
            side.run(command)

    yield in_turns("a cold `richads replay sample`", 3, lambda side: side.cold().seconds("replay sample"))
    yield in_turns("`richads --help`", 11, lambda side: side.seconds("--help"))
    yield in_turns("an error in a flag", 11, lambda side: side.seconds("replay sample --reserve cheap", status=2))
    yield in_turns("a warm replay of a file of ten auctions", 11, lambda side: side.seconds("replay ten.parquet"))
    yield in_turns(f"{auctions:,} stored auctions", 11, lambda side: side.seconds("replay many --space-limit 500"))
    yield in_turns("the `vcg` kernel, in the median auction", 41, _vcg_microseconds, "µs")

    def importing(flags: str) -> Callable[[Side], float]:
        return lambda side: side.seconds(f"import {flags} --name {next(new_names)}")

    new_names = itertools.count()
    for title, (write, _, recipe) in intake.FILES.items():
        write(scratch / "export", min(auctions, intake.AUCTIONS))
        yield in_turns(f"importing {title}", 5, importing(f"export --recipe {recipe}" if recipe else "export"))
    intake.write_small_files(scratch / "exports")
    yield in_turns(f"importing {intake.SMALL_FILES} small CSV files", 5, importing("exports"))
    yield in_turns("importing a Parquet file", 5, importing("many.parquet"))

    with sync_playwright() as playwright, contextlib.ExitStack() as stack:
        browser = launch_chromium(playwright)

        def first_chart(side: Side) -> float:
            return dashboard.seconds_to_first_chart(side.cold().server(), _new_page(browser))

        yield in_turns("from a cold `richads app` to the first chart", 3, first_chart)
        pages = {side: _new_page(browser) for side in sides}
        for side, page in pages.items():
            dashboard.open_when_idle(stack.enter_context(side.server()), page)

        limits = {side: itertools.count(305, 10) for side in sides}
        caps = {side: itertools.cycle([2, 3, 4]) for side in sides}

        def after_a_new_limit(side: Side) -> float:
            return dashboard.seconds_to_redraw(pages[side], "Space limit", next(limits[side]))

        def after_a_new_cap(side: Side) -> float:
            after_a_new_limit(side)  # or the server would remember this cap's result
            return dashboard.seconds_to_redraw(pages[side], "Cap", next(caps[side]))

        yield in_turns("from a changed space limit to the charts", 31, after_a_new_limit)
        yield in_turns("from a changed cap to the charts", 21, after_a_new_cap)


def _checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=PACKAGE.parent, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"Cannot get {commit} from this clone's history: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _vcg_microseconds(side: Side) -> float:
    result = json.loads(side.run("replay some --mechanisms vcg --threads 1 --json"))
    return float(result["mechanisms"][0]["latency_p50_us"])


def _new_page(browser: Browser) -> Page:
    return browser.new_page(viewport={"width": 1920, "height": 1080})
