"""A real Dask scheduler with two worker processes, all on loopback."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import time
from unittest.mock import Mock

import polars as pl
import psutil
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

from richads import synthetic
from richads.analysis.what_if.bidders import values
from richads.errors import RichadsError
from richads.replay import dask, selection
from richads.synthetic import with_outcomes
from richads.version import PACKAGE
from tests.marketplace import FORMULA, marketplace

FLAGS = "--mechanisms", "greedy-bpb,randomized-greedy,vcg", "--where", "device <> 'tablet'"
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local, Client(local) as client:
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
    monkeypatch.setattr(selection, "PIECE_AUCTIONS", 150)


def on_workers(cli_json, cluster, *arguments):
    before = cluster.scheduler.n_tasks
    printed = cli_json(*arguments, "--scheduler", cluster.scheduler_address)
    assert cluster.scheduler.n_tasks > before, "it all ran here"
    return printed


@pytest.fixture(scope="module")
def replayed_here():
    return {}


@pytest.fixture
def assert_same_as_local(cli_json, tmp_path, replayed_here):
    def check(log, remote, out):
        if log not in replayed_here:
            printed = cli_json("replay", log, *FLAGS, "--out", tmp_path / "local.parquet")
            replayed_here[log] = printed, pl.read_parquet(tmp_path / "local.parquet")
        assert_same(*replayed_here[log], remote, pl.read_parquet(out))

    return check


def assert_same(local, local_rows, remote, rows):
    assert remote["auctions"] == local["auctions"]
    for ours, theirs in zip(local["mechanisms"], remote["mechanisms"], strict=True):
        assert theirs["mechanism"] == ours["mechanism"]
        for name in ours.keys() - {"mechanism", "truthful", "latency_p50_us", "latency_p99_us"}:
            assert theirs[name] == (None if ours[name] is None else pytest.approx(ours[name], rel=1e-12)), name
    timeless = (each.select(pl.exclude("^.*_us$")) for each in (rows, local_rows))
    assert_frame_equal(*timeless, check_row_order=False, check_exact=True)
    exact = rows.filter(mechanism="vcg")["latency_us"].quantile(0.5)
    assert remote["mechanisms"][2]["latency_p50_us"] == pytest.approx(exact, rel=0.01)


def test_a_cluster_in_this_process_gives_the_same_totals(cli_json, small_log, tmp_path, assert_same_as_local):
    out = tmp_path / "results.parquet"
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as cluster:
        remote = on_workers(cli_json, cluster, "replay", small_log, *FLAGS, "--out", out)
    assert_same_as_local(small_log, remote, out)


def test_a_task_that_raises_a_timeout_is_not_waited_for():
    polls = iter(range(3))  # so that waiting ends in an error too
    client = Mock(status="running", nthreads=lambda: {"worker": next(polls)})
    error = TimeoutError("of the task")
    future = Mock(exception=Mock(return_value=error), result=Mock(side_effect=error))
    with pytest.raises(TimeoutError, match="of the task"):
        dask._Cluster(client, "").wait_for(future)


@pytest.mark.slow
def test_workers_write_partitions_and_the_totals_match(cli_json, client, shards, tmp_path, assert_same_as_local):
    out = tmp_path / "results.parquet"
    remote = on_workers(cli_json, client.cluster, "replay", shards, *FLAGS, "--out", out)
    assert len(list(out.iterdir())) > 1
    assert_same_as_local(shards, remote, out)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [("--reaction", "profit"), ("--bidding", "fixed", "--vary", "max_ads=1..3")])
def test_tuning_runs_on_the_workers_as_it_does_here(cli_json, client, small_log, flags):
    command = "tune", small_log, "--by", "device", "--mechanisms", "greedy-value:gsp", "--max-ads", 2, *flags
    remote, local = on_workers(cli_json, client.cluster, *command), cli_json(*command)
    assert remote["reserves"] == local["reserves"] and any(row["reserve"] for row in local["reserves"])
    assert remote["what_if"][1] == pytest.approx(local["what_if"][1])


@pytest.mark.slow
def test_a_backtest_runs_on_the_workers_as_it_does_here(cli_json, client, tmp_path):
    with_outcomes(next(synthetic.generate("sample", 600, seed=2)), 2).write_parquet(log := tmp_path / "log.parquet")
    command = "backtest", log, "--before", "day < '2026-03-16'", "--after", "day >= '2026-03-16'"
    remote, local = on_workers(cli_json, client.cluster, *command), cli_json(*command)
    assert remote["actual"][1] == pytest.approx(local["actual"][1]) and remote["text"] == local["text"]


@pytest.mark.slow
def test_positions_and_the_fit_run_on_the_workers_as_they_do_here(cli_json, client, tmp_path):
    with_outcomes(next(synthetic.generate("sample", 600, seed=2)), 2).write_parquet(log := tmp_path / "log.parquet")
    flags = "calibrate", log, "--fit", "--positions", "1,0.6", "--mechanisms", "core,rank-score:next"
    local, remote = cli_json(*flags), on_workers(cli_json, client.cluster, *flags)
    assert remote["fit"]["mechanism"] == local["fit"]["mechanism"] == "rank-score@0.7:next"
    for ours, theirs in zip(local["mechanisms"], remote["mechanisms"], strict=True):
        assert theirs == pytest.approx(ours)


@pytest.mark.slow
def test_a_formula_with_floors_by_ad_and_clicks_is_fitted_on_the_workers_as_it_is_here(cli, cli_json, client, tmp_path):
    marketplace(auctions=1500).write_parquet(log := tmp_path / "log.parquet")
    local, remote = cli_json("calibrate", log, "--fit"), on_workers(cli_json, client.cluster, "calibrate", log, "--fit")
    assert remote["fit"]["score"] == local["fit"]["score"] == FORMULA
    assert remote["fit"]["same_prices"] == local["fit"]["same_prices"] > 0.99
    assert remote["fit"]["positions"] == local["fit"]["positions"]
    bad = "--mechanisms", "by-score", "--score", "bid * bid", "--space-limit", 400
    code, _, said = cli("replay", log, *bad, "--scheduler", client.cluster.scheduler_address)
    assert code == 2 and "not linear" in said


@pytest.mark.slow
def test_advertisers_react_on_the_workers_as_they_do_here(cli_json, client, shards, what_if_file, monkeypatch):
    monkeypatch.setattr(selection, "PIECE_AUCTIONS", 1500)
    sides = {"baseline": {"mechanisms": ["vcg"]}, "scenario": {"mechanisms": ["greedy-bpb"]}}
    file = what_if_file(**sides)
    flags = "--scenario", file, "--reaction", "return", "--weight", "n_advertisers", "--cluster", "country"
    local = cli_json("replay", shards, *flags)
    remote = on_workers(cli_json, client.cluster, "replay", shards, *flags)
    assert local["reaction"]["rounds"] > 2
    assert remote["reaction"]["multipliers"] == pytest.approx(local["reaction"]["multipliers"])
    assert remote["what_if"] == [pytest.approx(row) for row in local["what_if"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "distinct"),
    [((), 3), (("--bidding", "unsure", "--budget", "budget", "--query", "SELECT *, 0.2 AS budget FROM log"), 4)],
    ids=["mixed", "budgets"],
)
def test_values_budgets_and_the_advice_are_the_same_on_the_workers(
    cli_json, client, shards, what_if_file, monkeypatch, flags, distinct
):
    monkeypatch.setattr(selection, "PIECE_AUCTIONS", 3000)
    monkeypatch.setattr(values, "MOST_AUCTIONS", 1500)  # so that the last steps stream over the whole log
    sides = {"baseline": {"mechanisms": ["greedy-value:gsp"]}, "scenario": {"mechanisms": ["greedy-value"]}}
    file = what_if_file(**sides)
    flags = "--scenario", file, "--max-ads", 2, *flags
    local, remote = cli_json("replay", shards, *flags), on_workers(cli_json, client.cluster, "replay", shards, *flags)
    assert len({rows[1]["relative_change"] for rows in local["forecasts"].values()} - {None}) >= distinct
    assert remote["advice"] == local["advice"]
    for name, rows in local["forecasts"].items():
        assert remote["forecasts"][name] == [pytest.approx(row) for row in rows], name


@pytest.mark.slow
def test_a_worker_killed_in_mid_run_loses_and_repeats_nothing(cli_json, client, shards, tmp_path, assert_same_as_local):
    out, killed, over = tmp_path / "results.parquet", [], threading.Event()
    process_of = client.run(lambda: psutil.Process().pid)

    def kill_a_busy_worker():
        while not over.is_set() and not killed:
            busy = [address for address, tasks in client.processing().items() if tasks]
            if busy and any(tmp_path.glob(".richads-*/files/new/part-*")):
                with contextlib.suppress(psutil.NoSuchProcess):
                    psutil.Process(process_of[busy[0]]).kill()
                    killed.append(busy[0])
            time.sleep(0.005)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        remote = on_workers(cli_json, client.cluster, "replay", shards, *FLAGS, "--out", out)
    finally:
        over.set()
        killer.join()
    assert killed
    assert_same_as_local(shards, remote, out)


@pytest.fixture
def start(tmp_path):
    """Starts `dask scheduler` or `dask worker` on loopback, with this richads, another or none."""
    other, none = tmp_path / "other/richads", tmp_path / "none/richads"
    shutil.copytree(PACKAGE, other)
    with (other / "limits.py").open("a") as file:
        file.write("MAX_ADS_PER_AUCTION = 5\n")
    none.mkdir(parents=True)
    (none / "__init__.py").write_text("raise ModuleNotFoundError('richads')")
    started = []

    def start(role, richads="this"):
        folder = {"this": PACKAGE, "other": other, "none": none}[richads].parent
        flags = f"--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file {tmp_path}/at.json"
        flags += " --port 0" if role == "scheduler" else " --no-nanny --nthreads 1"
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *flags.split()]
        environment = os.environ | {"PYTHONPATH": str(folder)}
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL))
        return started[-1]

    def address():
        with Client(scheduler_file=str(tmp_path / "at.json"), timeout=60, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            return client.scheduler.address

    start.address = address
    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.parametrize(
    ("scheduler", "worker", "cause"),
    [("this", "other", "The worker tcp://127.0.0.1:"), ("none", "this", "The scheduler has no richads")],
)
@pytest.mark.slow
def test_a_cluster_with_other_code_is_refused(cli, start, small_log, scheduler, worker, cause):
    start("scheduler", scheduler), start("worker", worker)
    code, out, err = cli("replay", small_log, "--scheduler", start.address())
    assert (code, out) == (2, "") and cause in err and "Install the same richads" in err


@pytest.mark.slow
def test_losing_the_workers_or_the_scheduler_is_a_clear_error(start, monkeypatch, caplog):
    monkeypatch.setattr(dask, "WORKERLESS_SECONDS", 1, raising=False)
    scheduler, worker = start("scheduler"), start("worker")
    with dask.on_cluster(start.address(), None) as run:
        assert list(run(abs, [-1])) == [1]
        worker.kill()
        with pytest.raises(RichadsError, match="no workers left"):
            list(run(time.sleep, [1]))
        assert "Waiting 1 seconds for one" in caplog.text
        start("worker", "other"), start.address()
        with pytest.raises(RichadsError, match="A worker that joined has richads"):
            list(run(abs, [-1]))
        monkeypatch.setattr(dask, "WORKERLESS_SECONDS", 60)
        scheduler.kill()
        with pytest.raises(RichadsError, match="Lost the scheduler"):
            list(run(abs, [-1]))
