"""The kernels on one core against general solvers, and two threads against one."""

import functools
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.timing import Row, median_seconds
from richads import synthetic
from richads.logs.opening import open_log
from richads.logs.slicing import Slice
from richads.mechanisms import catalog, runner
from richads.mechanisms.batch import Batch
from richads.replay.batches import prepare
from richads.replay.scenario import Scenario
from richads.replay.selection import select
from richads.util.threads import on_threads

AUCTIONS, PEER_AUCTIONS = 20_000, 100
TURNS, THREAD_TURNS = 9, 21
SOLVERS = {"CP-SAT": peers.cp_sat_optimum, "HiGHS": peers.highs_optimum}
POSITIONS = (1, 0.5, 0.3, 0.2)
SETTINGS = {"": Scenario(), ", cap 4": Scenario(max_ads=4), ", four position factors": Scenario(positions=POSITIONS)}
PLAIN, CAPPED, PLACED = SETTINGS

Peer = Callable[..., tuple[float, float]]  # from an auction's owners, values, spaces and limit: welfare and revenue


def measure(_scratch: Path, _auctions: int) -> Iterator[Row]:
    with open_log(next(synthetic.generate("benchmark", AUCTIONS, seed=0))) as log:
        pieces = select(log, Slice(), 0, on_threads()).pieces(2500)
        batches = {label: [prepare(piece, each).batch for piece in pieces] for label, each in SETTINGS.items()}
    _run_all([each[0] for each in batches.values()], ["vcg", "core", "greedy-bpb", "greedy-value"], 1)  # compiles

    def beside(label: str, names: list[str], solvers: dict[str, Peer]) -> Iterator[Row]:
        """The peers compute the first mechanism."""
        peer = {solver: _peer_seconds(each, names[0], batches[label][0]) for solver, each in solvers.items()}
        for name in names:
            ours = median_seconds(functools.partial(_run_all, batches[label], [name], 1), 7) / AUCTIONS
            yield (
                f"`{name}` with prices{label}, one core",
                f"{ours * 1e6:.2f} µs",
                ", ".join(f"{solver} {seconds * 1e3:.1f} ms" for solver, seconds in peer.items()),
                ", ".join(f"{seconds / ours:,.0f}×" for seconds in peer.values()) + " faster",
            )

    def in_turns(*sides: tuple[str, str]) -> Row:
        runs = [functools.partial(_run_all, batches[label], [name], 1) for name, label in sides]
        first, second = np.transpose([[median_seconds(run, 1) / AUCTIONS for run in runs] for _ in range(TURNS)])
        title, ratio = " ÷ ".join(f"`{name}`{label}" for name, label in sides), f"{np.median(first / second):.2f}×"
        return title, f"{np.median(first) * 1e6:.2f} µs", f"{np.median(second) * 1e6:.2f} µs", ratio

    for label, cap in (PLAIN, None), (CAPPED, 4):
        solvers: dict[str, Peer] = {
            name: functools.partial(peers.vcg_by, each, cap=cap) for name, each in SOLVERS.items()
        }
        yield from beside(label, ["vcg", "greedy-bpb", "greedy-value"], solvers)
    yield from beside(
        PLACED, ["vcg"], {"CP-SAT": functools.partial(peers.placed_vcg_by_cp_sat, factors=np.array(POSITIONS))}
    )
    yield from beside(PLAIN, ["core"], {"CP-SAT": functools.partial(peers.core_by_cp_sat, factors=np.ones(1))})
    yield in_turns(("core", PLAIN), ("vcg", PLAIN))
    yield in_turns(("greedy-bpb", CAPPED), ("greedy-bpb", PLAIN))
    yield _two_threads(functools.partial(_run_all, batches[PLAIN] * 5, ["vcg", "greedy-bpb", "greedy-value"]))


def _two_threads(work: Callable[[int], None]) -> Row:
    """One thread and two take turns, so that a slow spell of the machine hits both."""
    turns = [[median_seconds(functools.partial(work, threads), 1) for threads in (1, 2)] for _ in range(THREAD_TURNS)]
    one, two = np.transpose(turns)
    low, middle, high = np.quantile(one / two, [0.25, 0.5, 0.75])
    ratio = f"{middle:.2f}× faster (quartiles {low:.2f}, {high:.2f})"
    return "two threads, in the kernels", f"{np.median(two):.2f} s", f"one thread {np.median(one):.2f} s", ratio


def _run_all(batches: list[Batch], names: list[str], threads: int) -> None:
    list(on_threads(threads)(lambda batch: [runner.run(batch, catalog.parse(name)) for name in names], batches))


def _peer_seconds(peer: Peer, name: str, batch: Batch) -> float:
    """The mean for an auction, after one to warm up. The peer must agree with the kernel."""
    ours, times = runner.run(batch, catalog.parse(name)), []
    for index in range(PEER_AUCTIONS + 1):
        rows = slice(*batch.start[index : index + 2])
        began = time.perf_counter()
        theirs = peer(
            batch.advertiser[rows], batch.bid[rows] * batch.ctr[rows], batch.space[rows], batch.space_limit[index]
        )
        times.append(time.perf_counter() - began)
        np.testing.assert_allclose(theirs, (ours.welfare[index], ours.revenue[index]), atol=1e-5)
    return float(np.mean(times[1:]))
