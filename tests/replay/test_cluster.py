"""A real Dask scheduler with two worker processes, all on loopback."""

import contextlib
import threading
import time

import polars as pl
import psutil
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

from richads.logs import synthetic
from richads.replay import pieces

FLAGS = "--mechanisms", "greedy-bpb,randomized-greedy,vcg", "--where", "device <> 'tablet'"


@pytest.fixture(scope="module")
def client():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def shards(tmp_path_factory):
    """Each auction's rows are scattered over three files."""
    folder = tmp_path_factory.mktemp("shards")
    rows = next(synthetic.generate("sample", 6000, seed=2)).sample(fraction=1, shuffle=True, seed=0)
    for number in range(3):
        rows[number::3].write_parquet(folder / f"shard-{number}.parquet")
    return folder


@pytest.fixture(autouse=True)
def many_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_AUCTIONS", 150)


def assert_same_as_local(cli_json, shards, tmp_path, remote, out):
    local = cli_json("replay", shards, *FLAGS, "--out", tmp_path / "local.parquet")
    assert remote["auctions"] == local["auctions"]
    for ours, theirs in zip(local["mechanisms"], remote["mechanisms"], strict=True):
        assert theirs.pop("mechanism") == ours.pop("mechanism")
        for name in ours.keys() - {"truthful", "latency_p50_us", "latency_p99_us"}:
            assert theirs[name] == (None if ours[name] is None else pytest.approx(ours[name], rel=1e-12)), name
    rows = pl.read_parquet(out)
    timeless = (each.select(pl.exclude("^.*_us$")) for each in (rows, pl.read_parquet(tmp_path / "local.parquet")))
    assert_frame_equal(*timeless, check_row_order=False, check_exact=True)
    exact = rows.filter(mechanism="vcg")["latency_us"].quantile(0.5)
    assert remote["mechanisms"][2]["latency_p50_us"] == pytest.approx(exact, rel=0.01)


def test_workers_write_partitions_and_the_totals_match(cli_json, client, shards, tmp_path):
    out = tmp_path / "results.parquet"
    remote = cli_json("replay", shards, *FLAGS, "--scheduler", client.scheduler.address, "--out", out)
    assert len(list(out.iterdir())) > 1
    assert_same_as_local(cli_json, shards, tmp_path, remote, out)


def test_a_worker_killed_in_mid_run_loses_and_repeats_nothing(cli_json, client, shards, tmp_path):
    out, killed, over = tmp_path / "results.parquet", [], threading.Event()
    process_of = client.run(lambda: psutil.Process().pid)

    def kill_a_busy_worker():
        while not over.is_set() and not killed:
            busy = [address for address, tasks in client.processing().items() if tasks]
            if busy and any(tmp_path.glob(".richads-*/new/part-*")):
                with contextlib.suppress(psutil.NoSuchProcess):
                    psutil.Process(process_of[busy[0]]).kill()
                    killed.append(busy[0])
            time.sleep(0.005)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        remote = cli_json("replay", shards, *FLAGS, "--scheduler", client.scheduler.address, "--out", out)
    finally:
        over.set()
        killer.join()
    assert killed
    assert_same_as_local(cli_json, shards, tmp_path, remote, out)
