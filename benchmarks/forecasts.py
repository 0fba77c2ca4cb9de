"""The report, positions, reactions, the fit and tuning, against a plain replay. In this process: no start-up."""

import contextlib
import io
import statistics
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.timing import Row, median_seconds, what_if_file
from richads.cli import main
from richads.logs.opening import named_log

REPEATS = 5
# Values are inferred in both. The second models both sides, and so replays most.
_FROM_GSP: dict[str, dict[str, object]] = {
    "to Myerson prices": {"mechanisms": ["greedy-bpb"]},
    "to a reserve": {"mechanisms": ["greedy-bpb:gsp"], "reserve": 0.8},
}


def measure(scratch: Path, auctions: int) -> Iterator[Row]:
    count, file = auctions // 10, scratch / "reviewed.parquet"
    _run("generate", "--preset", "benchmark", "--auctions", count, "--out", file)
    _run("import", file, "--name", file.stem)

    yield _beside_replay("report", file.stem, "report", "--out", scratch / "review.html")
    yield _beside_replay("replay with four position factors", file.stem, "replay", "--positions", "1,0.5,0.3,0.2")
    for name, variant in _FROM_GSP.items():
        flags = "--scenario", what_if_file(scratch, {"mechanisms": ["greedy-bpb:gsp"]}, variant), "--reaction"
        yield _beside_replay(f"what-if under profit, from GSP {name}", file.stem, "replay", *flags, "profit")
        yield _beside_replay(f"what-if under all reactions, from GSP {name}", "sample", "replay", *flags, "all")
    yield _beside_replay("calibrate --fit", "sample", "calibrate", "--fit")


def measure_reserves(scratch: Path, auctions: int) -> Iterator[Row]:
    file, table = scratch / "segmented.parquet", scratch / "reserves.csv"
    _run("generate", "--preset", "benchmark", "--auctions", auctions // 10, "--out", file)
    number = pl.col("auction_id").rank("dense")
    segments = {f"one_of_{count}": pl.format("segment {}", number % count) for count in (25, 1000)}
    pl.read_parquet(file).with_columns(**segments).write_parquet(file)
    _run("import", file, "--name", file.stem)
    for mechanism in "vcg", "greedy-bpb:gsp":
        for count in 25, 1000:
            flags = "--by", f"one_of_{count}", "--mechanisms", mechanism, "--out", table
            yield _beside_replay(f"tune {count:,} segments under {mechanism}", file.stem, "tune", *flags, repeats=3)
    yield _beside_replay("replay with one reserve", file.stem, "replay", "--reserve", 0.01)
    for count in 25, 1000:
        rows = {f"one_of_{count}": [f"segment {each}" for each in range(count)], "reserve": 0.01}
        pl.DataFrame(rows).write_csv(table)
        yield _beside_replay(f"replay with a table of {count:,} reserves", file.stem, "replay", "--reserves", table)


def _beside_replay(figure: str, log: str, command: str, *flags: object, repeats: int = REPEATS) -> Row:
    """In turns, after one to warm up."""

    def pair() -> tuple[float, float]:
        return median_seconds(lambda: _run(command, log, *flags), 1), median_seconds(lambda: _run("replay", log), 1)

    pair()
    ours, replay = map(statistics.median, zip(*(pair() for _ in range(repeats)), strict=True))
    figure = f"{figure}, on {named_log(log).auction_count:,} auctions"
    return figure, f"{ours:.2f} s", f"replay {replay:.2f} s", f"{ours / replay:.1f}× the time"


def _run(*arguments: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        if main(list(map(str, arguments))):
            raise RuntimeError(f"richads {arguments} failed: {said.getvalue()}")
