"""The report, positions, reactions and the fit, against a plain replay. In this process, so without start-up."""

import contextlib
import io
import statistics
from collections.abc import Iterator
from pathlib import Path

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


def _beside_replay(figure: str, log: str, command: str, *flags: object) -> Row:
    """In turns, after one to warm up."""

    def pair() -> tuple[float, float]:
        return median_seconds(lambda: _run(command, log, *flags), 1), median_seconds(lambda: _run("replay", log), 1)

    pair()
    ours, replay = map(statistics.median, zip(*(pair() for _ in range(REPEATS)), strict=True))
    figure = f"{figure}, on {named_log(log).auction_count:,} auctions"
    return figure, f"{ours:.2f} s", f"replay {replay:.2f} s", f"{ours / replay:.1f}× the time"


def _run(*arguments: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        if main(list(map(str, arguments))):
            raise RuntimeError(f"richads {arguments} failed: {said.getvalue()}")
