"""A replay of a stored log by this checkout and by another, such as the last release, in turns."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Row
from richads.version import PACKAGE

TURNS = 5


def measure(other: Path, scratch: Path, auctions: int) -> Iterator[Row]:
    """Each imports the log in its own format. Start-up is the time that the same command takes on one auction."""
    if not (other / "richads" / "__main__.py").is_file():
        raise SystemExit(f"{other} is not a checkout of richads.")
    checkouts = PACKAGE.parent, other.resolve()

    def richads(side: int, *arguments: object) -> float:
        environment = os.environ | {"PYTHONPATH": str(checkouts[side]), "RICHADS_HOME": str(scratch / f"side-{side}")}
        command = [sys.executable, "-m", "richads", *map(str, arguments)]
        began = time.perf_counter()
        subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True)
        return time.perf_counter() - began

    def replay(side: int, name: str) -> float:
        return richads(side, "replay", name, "--space-limit", 500)

    for name, count in ("one", 1), ("many", auctions):
        richads(0, "generate", "--preset", "benchmark", "--auctions", count, "--out", f"{name}.parquet")
        for side in 0, 1:
            richads(side, "import", f"{name}.parquet")
            replay(side, "one")  # compiles
    times: tuple[list[float], list[float]] = [], []
    for turn in range(TURNS):
        for side in (0, 1) if turn % 2 else (1, 0):
            times[side].append(replay(side, "many") - replay(side, "one"))
    least, *_, most = ratios = sorted(ours / theirs for ours, theirs in zip(*times, strict=True))
    yield (
        f"{auctions:,} stored auctions, without start-up",
        f"{statistics.median(times[0]):.2f} s",
        f"{other.name} {statistics.median(times[1]):.2f} s",
        f"{statistics.median(ratios):.2f}× the time ({least:.2f} to {most:.2f} in {TURNS} turns)",
    )
