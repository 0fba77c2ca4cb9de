"""The kernels on one core against general solvers, and two threads against one."""

import functools
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.timing import Row, median_seconds
from richads.logs import synthetic
from richads.logs.opening import open_log
from richads.logs.slicing import Slice
from richads.mechanisms import catalog
from richads.mechanisms.machinery import runner
from richads.mechanisms.machinery.runner import NO_CAP, Batch
from richads.replay.batches import prepare
from richads.replay.pieces import select
from richads.replay.scenario import Scenario
from richads.replay.workers import on_threads

AUCTIONS, PEER_AUCTIONS = 20_000, 200
THREAD_TURNS = 21
SOLVERS = {"CP-SAT": peers.cp_sat_optimum, "HiGHS": peers.highs_optimum}


def measure(_scratch: Path, _auctions: int) -> Iterator[Row]:
    with open_log(next(synthetic.generate("benchmark", AUCTIONS, seed=0))) as log:
        pieces = select(log, Slice(), 0, on_threads()).pieces(2500)
        batches = {cap: [prepare(piece, Scenario(max_ads=cap)).batch for piece in pieces] for cap in (None, 4)}
    runner.warm_up()
    for cap, each in batches.items():
        peer = {name: _peer_seconds(solve, each[0]) for name, solve in SOLVERS.items()}
        for name in "vcg", "greedy-bpb", "greedy-value":
            ours = median_seconds(functools.partial(_run_all, each, [name], 1), 7) / AUCTIONS
            yield (
                f"`{name}` with prices{f', cap {cap}' if cap else ''}, one core",
                f"{ours * 1e6:.2f} µs",
                ", ".join(f"{solver} {seconds * 1e3:.1f} ms" for solver, seconds in peer.items()),
                ", ".join(f"{seconds / ours:,.0f}×" for seconds in peer.values()) + " faster",
            )
    work = functools.partial(_run_all, batches[None] * 5, ["vcg", "greedy-bpb", "greedy-value"])
    yield _two_threads(work)


def _two_threads(work: Callable[[int], None]) -> Row:
    """One thread and two take turns, so that a slow spell of the machine hits both."""
    turns = [[median_seconds(functools.partial(work, threads), 1) for threads in (1, 2)] for _ in range(THREAD_TURNS)]
    one, two = np.transpose(turns)
    low, middle, high = np.quantile(one / two, [0.25, 0.5, 0.75])
    ratio = f"{middle:.2f}× faster (quartiles {low:.2f}, {high:.2f})"
    return "two threads, in the kernels", f"{np.median(two):.2f} s", f"one thread {np.median(one):.2f} s", ratio


def _run_all(batches: list[Batch], names: list[str], threads: int) -> None:
    list(on_threads(threads)(lambda batch: [runner.run(batch, catalog.parse(name)) for name in names], batches))


def _peer_seconds(solve: peers.Solver, batch: Batch) -> float:
    """The mean for an auction, after one to warm up. The peer must agree with the kernel."""
    ours, times = runner.run(batch, catalog.parse("vcg")), []
    for index in range(PEER_AUCTIONS + 1):
        rows, cap = slice(*batch.start[index : index + 2]), int(batch.cap[index])
        ads = batch.advertiser[rows], batch.bid[rows] * batch.ctr[rows], batch.space[rows]
        began = time.perf_counter()
        theirs = peers.vcg_by(solve, *ads, batch.limit[index], None if cap == NO_CAP else cap)
        times.append(time.perf_counter() - began)
        np.testing.assert_allclose(theirs, (ours.welfare[index], ours.revenue[index]), atol=1e-5)
    return float(np.mean(times[1:]))
