"""Whole runs of the command, start-up included, against DuckDB reading the same rows."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.timing import Row, what_if_file

REPEATS, TURNS = 3, 5
_FORMULA = "bid * pow(ctr, 0.8) * quality - 0.0001 * space"
_READ = """import duckdb, pyarrow, sys, time
rows = duckdb.read_parquet(sys.argv[1]).select("auction_id, advertiser_id, ad_id, bid, ctr, space")
began = time.perf_counter()
for batch in rows.to_arrow_reader(1_000_000): pass
print(time.perf_counter() - began)"""
_SHUFFLE = "import duckdb, sys; duckdb.read_parquet(sys.argv[1]).order('random()').write_parquet(sys.argv[2])"


def measure(scratch: Path, auctions: int) -> Iterator[Row]:
    large, small, shuffled = (scratch / f"{name}.parquet" for name in ("large", "small", "shuffled"))
    for path, count in (large, auctions), (small, auctions // 10):
        _richads("generate", "--preset", "benchmark", "--auctions", count, "--out", path)
        _richads("import", path, "--name", path.stem)
    # In a process of its own, since a child's peak memory starts from its parent's.
    subprocess.run(
        [sys.executable, "-c", _SHUFFLE, large, shuffled], check=True, cwd=scratch, stdout=subprocess.DEVNULL
    )
    _richads("replay", "small")

    sources = {"a stored log": "large", "a Parquet file": large, "a shuffled Parquet file": shuffled}
    times = {}
    for label, source in sources.items():
        times[label], megabytes, reading = _replay(source, large)
        measured, ratio = f"{times[label]:.1f} s, peak {megabytes:,.0f} MB", times[label] / reading
        yield f"{auctions:,} auctions from {label}", measured, f"DuckDB read {reading:.2f} s", f"{ratio:.1f}× the time"
    for label, source in ("a stored log", "small"), ("a Parquet file", small):
        seconds, megabytes, _ = _replay(source, small)
        peer, ratio = f"a tenth: {seconds:.1f} s, peak {megabytes:,.0f} MB", times[label] / seconds
        yield f"ten times the auctions, from {label}", f"{times[label]:.1f} s", peer, f"{ratio:.1f}× the time"
    served = scratch / "large-served.parquet", scratch / "small-served.parquet"
    for path, count in zip(served, (auctions, auctions // 10), strict=True):
        _richads("generate", "--auctions", count, "--out", path)
        _richads("import", path)
    what_if = "--scenario", what_if_file(scratch, {"mechanisms": ["greedy-bpb:gsp"]}, {"mechanisms": ["greedy-value"]})
    yield _memory("in a mixed forecast", "replay", [path.stem for path in served], *what_if)
    yield _memory("in calibrate --fit", "calibrate", [path.stem for path in served], "--fit")
    three = "--vary", "reserve,max_ads,space_limit", "--max-click-loss", 0.03
    yield _memory("in tuning three settings", "tune", [path.stem for path in served], *three)


def measure_own_auction(scratch: Path, auctions: int) -> Iterator[Row]:
    """A formula and floors by ad, each in turns with its plain counterpart, on stored logs."""
    source, table = scratch / "own.parquet", scratch / "floors.csv"
    _richads("generate", "--preset", "benchmark", "--auctions", auctions, "--out", source)
    quality = "0.5 + hash(auction_id, advertiser_id) % 70 / 100 AS quality"
    for name, floor in ("one-floor", "0.5"), ("by-ad", "0.3 + 0.05 * ad_id::INT"):
        _richads("import", source, "--name", name, "--query", f"SELECT *, {quality}, {floor} AS reserve FROM log")
    table.write_text("ad_id,reserve\n" + "".join(f"{ad},{0.3 + 0.05 * ad:.2f}\n" for ad in range(8)))
    by_value = "one-floor", "--mechanisms", "greedy-value:next"
    pairs = {
        "`by-score` with a formula ÷ `greedy-value`": (
            ("one-floor", "--mechanisms", "by-score:next", "--score", _FORMULA, "--min-score", 0.01), by_value
        ),
        "floors by ad, from the log ÷ one floor": (("by-ad",), ("one-floor",)),
        "floors by ad, from a table ÷ one floor": (("one-floor", "--reserves", table), ("one-floor",)),
    }  # fmt: skip
    for title, sides in pairs.items():
        turns = [[_richads("replay", *side)[0] for side in sides] for _ in range(TURNS + 1)][1:]  # the first compiles
        ours, plain = map(statistics.median, zip(*turns, strict=True))
        ratio = statistics.median(one / other for one, other in turns)
        yield f"{title}, {auctions:,} stored auctions", f"{ours:.1f} s", f"{plain:.1f} s", f"{ratio:.2f}× the time"


def _memory(label: str, command: str, logs: Sequence[str], *flags: object) -> Row:
    (seconds, peak), (fewer, lower) = (_richads(command, log, *flags) for log in logs)
    measured, peer = f"{seconds:.1f} s, peak {peak:,.0f} MB", f"a tenth: {fewer:.1f} s, peak {lower:,.0f} MB"
    return f"ten times the auctions, {label}", measured, peer, f"{peak / lower:.2f}× the memory"


def _replay(source: object, parquet: Path) -> tuple[float, float, float]:
    """Seconds, peak MB, and DuckDB's seconds. The two take turns, so that a slow spell of the machine hits both."""
    read = [sys.executable, "-c", _READ, str(parquet)]
    runs = [
        (*_richads("replay", source, "--space-limit", 500), float(subprocess.check_output(read).split()[-1]))
        for _ in range(REPEATS)
    ]
    seconds, megabytes, reading = zip(*runs, strict=True)
    return statistics.median(seconds), max(megabytes), statistics.median(reading)


def _richads(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak resident memory in MB."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "richads", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.read() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"richads {arguments} exited with {process.returncode}: {said}")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
