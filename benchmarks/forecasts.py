"""The report, positions, forecasts, the fit and tuning, against a plain replay. In this process: no start-up."""

import contextlib
import io
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from benchmarks.timing import Row, median_seconds, what_if_file
from richads.cli import main
from richads.logs.opening import named_log

REPEATS = 5
_FROM_GSP: dict[str, dict[str, object]] = {
    "to Myerson prices": {"mechanisms": ["greedy-bpb"]},
    "to a reserve": {"mechanisms": ["greedy-bpb:gsp"], "reserve": 0.8},  # which has marginal costs measured each round
}
_STRATEGIES = pl.Series(["target ROAS", "manual CPC", "maximize clicks"])
_CROWDED_AUCTIONS, _TO_A_CROWD = 200, 100


def measure(scratch: Path, auctions: int) -> Iterator[Row]:
    file = scratch / "generated.parquet"
    _run("generate", "--preset", "benchmark", "--auctions", auctions // 10, "--out", file)
    rows, bidder = pl.read_parquet(file), pl.struct("auction_id", "advertiser_id")
    number = pl.col("advertiser_id").str.slice(3).cast(pl.Int64)
    among = {count: bidder.rank("dense") % count for count in (100, 400_000)}
    crowded = rows.filter(pl.col("auction_id") < _CROWDED_AUCTIONS * _TO_A_CROWD)
    logs = {"mixed": with_strategies(rows, number)}
    logs |= {f"among-{count}": with_strategies(rows, each) for count, each in among.items()}
    crowded = with_strategies(crowded, bidder.rank("dense") % 5000)
    logs["crowded"] = crowded.with_columns(pl.col("auction_id") // _TO_A_CROWD)
    for name, log in logs.items():
        log.write_parquet(file)
        _run("import", file, "--name", name)

    yield _beside_replay("report", "mixed", "report", "--out", scratch / "review.html")
    yield _beside_replay("replay with four position factors", "mixed", "replay", "--positions", "1,0.5,0.3,0.2")
    for name, variant in _FROM_GSP.items():
        flags = "--scenario", what_if_file(scratch, {"mechanisms": ["greedy-bpb:gsp"]}, variant)
        figure = f"mixed forecast from GSP {name}"
        yield _beside_replay(figure, "mixed", "replay", *flags)
        yield _beside_replay(figure, "sample", "replay", *flags)
        many, few = (("replay", f"among-{count}", *flags) for count in sorted(among, reverse=True))
        yield _in_turns(f"{figure}, with 400,000 advertisers", many, "100 advertisers", few, 3)
        whole = "replay", "crowded", *flags
        yield _in_turns(f"{figure}, on 200 auctions of 4,500 ads", whole, "day one", (*whole, "--reaction", "none"), 3)
    yield _beside_replay("calibrate --fit", "sample", "calibrate", "--fit")


def with_strategies(rows: pl.DataFrame, advertiser: pl.Expr) -> pl.DataFrame:
    """With advertisers of these numbers, who take the strategies in turn."""
    strategy = pl.lit(_STRATEGIES).gather(advertiser % len(_STRATEGIES))
    return rows.with_columns(advertiser_id=pl.format("adv{}", advertiser), strategy=strategy)


def measure_reserves(scratch: Path, auctions: int) -> Iterator[Row]:
    file, table = scratch / "segmented.parquet", scratch / "reserves.csv"
    _run("generate", "--preset", "benchmark", "--auctions", auctions // 10, "--out", file)
    number = pl.col("auction_id").rank("dense")
    segments = {f"one_of_{count}": pl.format("segment {}", number % count) for count in (25, 1000)}
    advertiser = pl.col("advertiser_id").str.slice(3).cast(pl.Int64)
    with_strategies(pl.read_parquet(file), advertiser).with_columns(**segments).write_parquet(file)
    _run("import", file, "--name", file.stem)
    three = "--vary", "reserve", "--vary", "max_ads", "--vary", "space_limit", "--max-click-loss", 0.03
    for mechanism, bidding in ("vcg", "strategy"), ("greedy-bpb:gsp", "strategy"), ("greedy-bpb:gsp", "unsure"):
        figure, asked = f"tune three settings under {mechanism}, bidding {bidding}", ("--today", mechanism, *three)
        yield _beside_replay(figure, file.stem, "tune", *asked, "--bidding", bidding, repeats=1)
    for mechanism in "vcg", "greedy-bpb:gsp":
        for count in 25, 1000:
            flags = "--by", f"one_of_{count}", "--today", mechanism, "--reaction", "profit", "--bidding", "unsure"
            yield _beside_replay(f"tune {count:,} segments under {mechanism}", file.stem, "tune", *flags, repeats=3)
    yield _beside_replay("replay with one reserve", file.stem, "replay", "--reserve", 0.01)
    for count in 25, 1000:
        rows = {f"one_of_{count}": [f"segment {each}" for each in range(count)], "reserve": 0.01}
        pl.DataFrame(rows).write_csv(table)
        yield _beside_replay(f"replay with a table of {count:,} reserves", file.stem, "replay", "--reserves", table)


def _beside_replay(figure: str, log: str, command: str, *flags: object, repeats: int = REPEATS) -> Row:
    figure = f"{figure}, on {named_log(log).auction_count:,} auctions"
    return _in_turns(figure, (command, log, *flags), "replay", ("replay", log), repeats)


def _in_turns(figure: str, command: Sequence[object], peer: str, its_command: Sequence[object], repeats: int) -> Row:
    """After one turn to warm up."""

    def pair() -> tuple[float, float]:
        return median_seconds(lambda: _run(*command), 1), median_seconds(lambda: _run(*its_command), 1)

    pair()
    ours, theirs = map(statistics.median, zip(*(pair() for _ in range(repeats)), strict=True))
    return figure, f"{ours:.2f} s", f"{peer} {theirs:.2f} s", f"{ours / theirs:.1f}× the time"


def _run(*arguments: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        if main(list(map(str, arguments))):
            raise RuntimeError(f"richads {arguments} failed: {said.getvalue()}")
