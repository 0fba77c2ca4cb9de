"""The report, positions, reactions and the fit, against a plain replay. In this process, so without start-up."""

import contextlib
import io
import statistics
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Row, median_seconds
from richads.analysis.what_if import forecast
from richads.cli import main
from richads.logs.opening import named_log
from richads.logs.slicing import Slice
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import select
from richads.settings import REACTIONS
from richads.util.threads import on_threads

REPEATS = 5
_VARIANTS = {"greedy-bpb": Scenario(("greedy-bpb",)), "a reserve of 0.8": Scenario(("vcg",), reserve=0.8)}


def measure(scratch: Path, auctions: int) -> Iterator[Row]:
    count, file = auctions // 10, scratch / "reviewed.parquet"
    _run("generate", "--preset", "benchmark", "--auctions", count, "--out", file)
    _run("import", file, "--name", file.stem)

    yield _beside_replay("report", file.stem, "report", "--out", scratch / "review.html")
    yield _beside_replay("replay with four position factors", file.stem, "replay", "--positions", "1,0.5,0.3,0.2")
    yield from (_reactions(name, Proposal(Scenario(("vcg",)), variant)) for name, variant in _VARIANTS.items())
    yield _beside_replay("calibrate --fit", "sample", "calibrate", "--fit")


def _beside_replay(figure: str, log: str, command: str, *flags: object) -> Row:
    """In turns, after one to warm up."""

    def pair() -> tuple[float, float]:
        return median_seconds(lambda: _run(command, log, *flags), 1), median_seconds(lambda: _run("replay", log), 1)

    pair()
    ours, replay = map(statistics.median, zip(*(pair() for _ in range(REPEATS)), strict=True))
    figure = f"{figure}, on {named_log(log).auction_count:,} auctions"
    return figure, f"{ours:.2f} s", f"replay {replay:.2f} s", f"{ours / replay:.1f}× the time"


def _reactions(name: str, proposal: Proposal) -> Row:
    run = on_threads()
    selection = select(named_log("sample"), Slice(), 0, run)
    rounds = max(each.rounds for each in forecast.compare(selection, proposal, tuple(REACTIONS), run).values())
    three = median_seconds(lambda: forecast.compare(selection, proposal, tuple(REACTIONS), run), REPEATS)
    none = median_seconds(lambda: forecast.compare(selection, proposal, ["none"], run), REPEATS)
    figure = f"what-if with three reactions on the sample: {name}"
    return figure, f"{three:.2f} s, {rounds} rounds", f"nobody reacts {none:.2f} s", f"{three / none:.1f}× the time"


def _run(*arguments: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        if main(list(map(str, arguments))):
            raise RuntimeError(f"richads {arguments} failed: {said.getvalue()}")
