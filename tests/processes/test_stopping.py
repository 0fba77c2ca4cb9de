"""A command that is stopped, killed or out of disk space ends cleanly, and leaves nothing behind."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import polars as pl
import psutil
import pytest

from richads.util import files

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# Each stands in for work that never ends, so a command that waited for it would hang: no test has to time anything.
ON_WORKERS = "from richads.replay import batches; batches.prepare = stuck"
IN_NATIVE_CODE = """
import hashlib
from richads.replay import output
output.write_piece = lambda *_: (print(flush=True), hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1))
"""
WHILE_IMPORTING = "sys.addaudithook(lambda event, about: event == 'import' and about[0] == 'polars' and stuck())"


@contextlib.contextmanager
def started(setup, *arguments, temporary):
    script = f"""
import runpy, signal, sys, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
stuck = lambda *_: (print(flush=True), threading.Event().wait())
{setup}
runpy.run_module("richads", run_name="__main__")
"""
    temporary.mkdir(exist_ok=True)
    with subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        env=os.environ | {"TMPDIR": str(temporary)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.mark.parametrize(
    ("setup", "command", "number"),
    [
        pytest.param(ON_WORKERS, "replay LOG --out OUT", signal.SIGTERM, marks=pytest.mark.slow),
        pytest.param(ON_WORKERS, "audit LOG", signal.SIGINT, marks=pytest.mark.slow),
        pytest.param(IN_NATIVE_CODE, "generate --auctions 5 --out OUT", signal.SIGINT, marks=pytest.mark.slow),
        (WHILE_IMPORTING, "replay LOG", signal.SIGINT),
    ],
    ids=["terminated", "on workers", "in native code", "at start-up"],
)
def test_a_signal_ends_a_command_at_once_and_leaves_nothing(small_log, tmp_path, setup, command, number):
    arguments = [{"LOG": small_log, "OUT": tmp_path / "out.csv"}.get(word, word) for word in command.split()]
    with started(setup, *arguments, temporary=tmp_path / "tmp") as child:
        assert child.stdout.readline()
        assert setup == WHILE_IMPORTING or any(tmp_path.rglob("*richads-*")), "there is nothing to leave"
        time.sleep(0.1)
        child.send_signal(number)
        assert child.wait(30) == 128 + number
        assert "Traceback" not in child.stderr.read()
    assert list(tmp_path.rglob("*")) == [tmp_path / "tmp"]


@pytest.mark.slow
def test_the_next_run_removes_what_a_killed_one_left_but_not_what_a_live_one_uses(
    cli, small_log, tmp_path, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    command = "replay", small_log, "--mechanisms", "int-opt", "--out", tmp_path / "out.csv"
    with started(ON_WORKERS, *command, temporary=tmp_path / "tmp") as child:
        assert child.stdout.readline()
        in_use = set(tmp_path.rglob("*"))
        assert any(path.suffix == ".parquet" for path in in_use) and list(tmp_path.glob(".richads-*"))
        assert cli(*command)[0] == 0
        assert set(tmp_path.rglob("*")) == in_use | {tmp_path / "out.csv"}
    assert cli(*command)[0] == 0
    assert set(tmp_path.rglob("*")) == {tmp_path / "tmp", tmp_path / "out.csv"}


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL] if os.name == "posix" else [])
def test_a_querys_process_ends_with_the_command(small_log, tmp_path, number):
    setup = "import pyarrow; pyarrow.ipc.open_stream = stuck"
    query = "SELECT sum(hash(range)) FROM range(1000000000000000)"
    with started(setup, "replay", small_log, "--query", query, temporary=tmp_path / "tmp") as child:
        child.stdout.readline()
        (worker,) = psutil.Process(child.pid).children()
        child.send_signal(number)
        with contextlib.suppress(psutil.NoSuchProcess):
            for _ in range(600):  # the query would run for days
                if worker.status() == psutil.STATUS_ZOMBIE:
                    return
                time.sleep(0.05)
            worker.kill()
            pytest.fail("The query is still running.")


def test_another_machine_keeps_its_folder_for_a_day_and_a_user_keeps_theirs(tmp_path):
    theirs, users = tmp_path / f"richads-{'0' * 16}", tmp_path / "richads-main"
    for folder in theirs, users:
        folder.mkdir()
        (folder / ".host").write_text("another machine")
    files.TemporaryFolder(tmp_path).cleanup()
    assert set(tmp_path.iterdir()) == {theirs, users}
    for path in tmp_path.rglob("*"):
        os.utime(path, (0, 0))
    files.TemporaryFolder(tmp_path).cleanup()
    assert list(tmp_path.iterdir()) == [users]


@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_and_keeps_the_old_file(cli, small_log, tmp_path):
    """With a limit on the size of files, first a piece fails, and then the file that joins the pieces."""
    assert cli("import", small_log, "--name", "stored")[0] == 0
    script = """if True:
        import resource, sys
        from pathlib import Path
        from richads import synthetic
        from richads.cli import main
        synthetic.CHUNK = 50
        for command in "replay stored --mechanisms int-opt", "generate --auctions 150":
            for out in Path(sys.argv[1], "out.parquet"), Path(sys.argv[1], "out.csv"):
                arguments = [*command.split(), "--out", str(out)]
                resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
                assert main(arguments) == 0
                old = out.read_bytes()
                for size in 0, len(old) // 10, len(old) * 9 // 10:
                    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
                    assert main(arguments) == 2 and out.read_bytes() == old
    """
    (out := tmp_path / "out").mkdir()
    done = subprocess.run([sys.executable, "-c", script, out], capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert done.stderr.count("richads: Cannot write") == done.stderr.count("too large") == 12, done.stderr
    assert sorted(path.name for path in out.iterdir()) == ["out.csv", "out.parquet"]
    assert pl.read_parquet(out / "out.parquet")["auction_id"].n_unique() == 150


def test_a_folder_that_denies_writes_is_tried_once(cli, small_log, tmp_path, monkeypatch):
    """On Windows `tempfile` takes a refusal for a name that is taken, and tries TMP_MAX other names."""
    tries = []

    def denied(path, *_, **__):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr("tempfile._os", type("Windows", (), {**vars(os), "name": "nt", "mkdir": denied}))
    monkeypatch.setattr("tempfile.TMP_MAX", 100)
    monkeypatch.setattr(os, "mkdir", denied)
    for command in ("replay", small_log, "--scratch", tmp_path), ("generate", "--out", tmp_path / "new.csv"):
        code, _, err = cli(*command)
        assert code == 2 and "Access is denied" in err
    assert len(tries) == 2
