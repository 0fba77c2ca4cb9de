"""Stored logs last, and an import is all or nothing."""

import errno
import json
import os
import re
import shutil
import stat
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PureWindowsPath

import polars as pl
import pytest

from richads.errors import RichadsError
from richads.logs import recipes
from richads.logs.opening import import_log, log_names, named_log, open_log
from richads.logs.options import ReadOptions
from richads.logs.profile import profile
from richads.logs.store import stored_logs
from richads.logs.store.stored_logs import LOGS
from tests.logs.files import CLEAN, FIELDS, FRAME, ROWS, fields, read, refusal, stored

BUILT_IN = ["sample", "paper-examples"]


def test_import_list_rename_and_delete(cli, cli_json, save):
    path = save(CLEAN + "q3,=1+1,a,free,0.1,10\n", "March 2026.csv")
    code, _, err = cli("import", path)
    assert code == 2 and "bid is not a number" in err
    code, out, err = cli("import", path, "--skip-invalid")
    assert (code, out) == (0, "Stored “March 2026”: 2 auctions, 4 ads.\n") and "Rejected 1 of 3" in err
    path.unlink()
    assert cli("logs", "rename", "March 2026", "spring")[0] == 0
    assert cli_json("logs")["logs"] == [
        {"name": "spring", "auctions": 2, "ads": 4, "skipped_auctions": 1, "remark": ""}
    ]
    assert cli("logs")[1].splitlines()[1].split() == ["spring", "2", "4", "1"]
    assert cli_json("replay", "spring", "--max-ads", 1)["skipped_auctions"] == 1
    assert "1 (25.0%)" in cli("logs", "profile", "spring", "--space-limit", 150)[1]
    assert cli("logs", "set-aside", "spring", "--out", path)[0] == 0
    assert path.read_text().splitlines()[1] == "March 2026.csv,6,bid is not a number,q3,'=1+1,free,0.1,10,a"
    assert "exists already" in cli("logs", "set-aside", "spring", "--out", path)[2]
    assert cli("logs", "delete", "spring")[0] == 0
    assert log_names() == BUILT_IN
    assert "no stored log" in cli("logs", "delete", "spring")[2]


def test_a_former_name_leads_to_the_log_that_had_it_last(cli, cli_json):
    def led_to():
        return [stored_logs.present_name(name) for name in ("a", "b/..")]

    import_log(FRAME, "a")
    stored_logs.rename(stored_logs.rename("a", "b/.."), "c")
    assert led_to() == ["c", "c"] and cli_json("replay", "a", "--max-ads", 1)["auctions"] == 2
    assert recipes.load("a") == recipes.load("c")
    assert "It is now called “c”." in cli("logs", "delete", "a")[2] and log_names() == [*BUILT_IN, "c"]

    stored_logs.delete("c")
    import_log(FRAME[:1], "c")
    assert led_to() == ["a", "b/.."]
    assert LOGS.restore(LOGS.trash()[0]) == "c-2" and led_to() == ["c-2", "c-2"]

    import_log(FRAME[:2], "a")
    assert fields("a") == ROWS[:2]
    stored_logs.rename("c", "b/..")
    stored_logs.rename("b/..", "d")
    stored_logs.delete("a")
    assert led_to() == ["a", "d"]


def test_a_file_wins_over_a_former_name(save, monkeypatch):
    stored_logs.rename(import_log(FRAME[:1], "log.csv").name, "new")
    assert fields("log.csv") == ROWS[:1]
    monkeypatch.chdir(save(CLEAN).parent)
    assert fields("log.csv") == ROWS


def test_flags_reach_the_reader(cli, save):
    path = save("lot;advertiser;bid;ctr;day\nx;é;1,234;4;03/04/2026\n".encode("cp850"))
    flags = (
        "--map auction_id=lot --constant space=2 --unit ctr=percent --decimal comma --date-order mdy --encoding cp850"
    )
    assert cli("import", path, "--name", "x", *flags.split())[0] == 0
    assert stored(named_log("x")).drop("ad_id", "_advertiser").cast(pl.String).rows() == [
        ("x", "é", "1.234", "0.04", "2.0", "2026-03-04")
    ]
    for flag, cause in {
        "--map=bid": "--map needs a field, an equals sign and a value",
        "--constant=ctr=much": "--constant needs a number for ctr",
        "--unit=ctr=miles": "The unit of ctr must be one of",
    }.items():
        code, _, err = cli("import", path, flag)
        assert code == 2 and cause in err


@pytest.mark.parametrize("name", ["../out", "..", ".hidden", "a/b\\c", "50% <b>*", "日本語"])
def test_any_name_stays_in_the_store(home, name):
    import_log(FRAME, name)
    assert log_names() == [*BUILT_IN, name] and fields(name) == ROWS
    assert [path.parent for path in home.parent.rglob("manifest.json")] == list((home / "logs").iterdir())


@pytest.mark.parametrize("name", ["con", "NUL", "Com1", "lpt¹", "aux.csv", "a:b?", "end.", "Ж" * 30, "Ж" * 80])
def test_a_name_makes_a_short_path_that_windows_allows(home, name):
    import_log(FRAME, name)
    (folder,) = (home / "logs").iterdir()
    assert not PureWindowsPath(folder.name).is_reserved() and not re.search(r'[<>:"|?*]|[. ]$', folder.name)
    assert len(folder.name) <= len(name) + 4 and stored_logs.stored_names() == [name]


def test_a_recipe_has_such_a_path_too_and_the_dashboard_does_not_replace_one_unasked():
    recipe = recipes.parse(import_log(FRAME, "log").recipe, "log")
    assert not PureWindowsPath(recipes.save("con", recipe).name).is_reserved() and recipes.load("con") == recipe
    with pytest.raises(RichadsError, match="already a recipe"):
        recipes.save("Con", recipe, replace=False)


def test_folders_named_by_version_1_are_found(home):
    shutil.copytree(Path(__file__).parent / "store-version-1/logs/kept", home / "logs/%D0%96%20%28a%29%2E")
    assert fields("Ж (a).") == ROWS
    assert stored_logs.rename("Ж (a).", "Ж") == "Ж" and fields("Ж") == ROWS


def test_a_deleted_log_can_be_restored_for_a_week(cli, home, monkeypatch):
    import_log(FRAME, "gone")
    assert cli("logs", "delete", "gone")[0] == 0 and "can still be restored: gone" in cli("logs")[2]
    import_log(FRAME[:1], "gone")
    assert cli("logs", "restore", "gone")[1] == "Restored “gone-2”.\n"
    assert fields("gone-2") == ROWS and fields("gone") == ROWS[:1]
    assert cli("logs", "delete", "gone-2", "--for-good")[0] == cli("logs", "delete", "gone")[0] == 0
    assert "These can: gone." in cli("logs", "restore", "gone-2")[2]
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + 6.9 * 24 * 3600)
    assert len(LOGS.deleted()) == len(list(home.rglob("manifest.json"))) == 1
    monkeypatch.setattr(time, "time", lambda: now + 7.1 * 24 * 3600)
    assert cli("logs")[2] == "" and not list(home.rglob("*.parquet"))


def test_the_logs_may_lie_on_another_disk_than_the_trash(home, monkeypatch):
    def rename(path, target, rename=Path.rename):
        if path.relative_to(home).parts[0] != target.relative_to(home).parts[0]:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(path, target)

    import_log(FRAME, "far")
    monkeypatch.setattr(Path, "rename", rename)
    stored_logs.delete("far")
    assert list((home / "logs").iterdir()) == []
    assert LOGS.restore(LOGS.deleted()[0][1]) == "far" and LOGS.deleted() == [] and fields("far") == ROWS


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "needs 1 to 80 characters") for name in ("", " ", "x" * 81)),
        *((name, f"already a log named “{name}”") for name in ("sample", "TAKEN")),
        ("a\0", "name must be text"),
    ],
)
def test_names_that_are_refused(name, cause):
    import_log(FRAME, "taken")
    import_log(FRAME[:1], "other")
    for change in lambda: import_log(FRAME[:1], name), lambda: stored_logs.rename("other", name):
        with pytest.raises(RichadsError, match=cause):
            change()
    assert fields("taken") == ROWS and stored_logs.stored_names() == ["other", "taken"]


def test_a_name_and_a_file_can_both_be_reached(save, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    import_log(FRAME[:1], "twin")
    save(CLEAN, "twin")
    assert fields("twin") == ROWS[:1] and "./twin" in read("twin")[1]
    assert fields("./twin") == ROWS
    assert "already imported" in str(refusal("twin", decimal="comma"))


def test_a_version_1_store_opens(home):
    shutil.copytree(Path(__file__).parent / "store-version-1", home)
    log = named_log("kept")
    assert stored(log).select(FIELDS).rows() == ROWS
    assert stored_logs.set_aside_rows(log)["bid"].to_list() == ["free"]
    with open_log(FRAME) as fresh:  # samples, coins and fingerprints must not change
        assert fresh.fingerprint == log.fingerprint
        assert pl.read_parquet(fresh.parts[0].auctions).equals(pl.read_parquet(log.parts[0].auctions))


def test_a_version_2_store_opens(home, cli_json):
    shutil.copytree(Path(__file__).parent / "store-version-2", home)
    printed = cli_json("replay", "kept", "--mechanisms", "vcg,logged")
    assert (printed["bid_unit"], printed["skipped_auctions"]) == ("cpm", 1)
    assert [(row["welfare"], row["revenue"]) for row in printed["mechanisms"]] == [(0.012, 0.008)] * 2
    assert stored_logs.set_aside_rows(named_log("kept"))["bid"].to_list() == ["free"]


def test_a_version_3_store_opens(home, cli_json):
    shutil.copytree(Path(__file__).parent / "store-version-3", home)
    (card,) = cli_json("replay", "kept", "--mechanisms", "vcg")["mechanisms"]
    assert (card["welfare"], card["revenue"]) == pytest.approx((0.2, 0.05))  # the larger ad's floor is above the bid


@pytest.mark.parametrize(("manifest", "cause"), [(json.dumps({"version": 4}), "newer richads"), ("{", "damaged")])
def test_a_log_that_cannot_be_opened_can_be_listed_and_deleted(home, manifest, cause):
    import_log(FRAME, "odd")
    (home / "logs/odd/manifest.json").write_text(manifest)
    assert cause in str(refusal("odd")) and cause in stored_logs.summaries()["odd"]
    stored_logs.delete("odd")
    assert list((home / "logs").iterdir()) == []


@pytest.mark.slow
def test_a_killed_import_leaves_no_log(home, save):
    import_log(FRAME, "before")
    script = (
        "import sys; from richads.logs import opening; from richads.logs.store import stored_logs\n"
        "stored_logs.LOGS.put = lambda *_: (print(flush=True), sys.stdin.read())\n"
        "opening.import_log([sys.argv[1]], 'killed')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, save(CLEAN)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        assert child.stdout.readline()
        child.kill()
    assert stored_logs.stored_names() == ["before"] and fields("before") == ROWS
    assert list(home.glob("logs/.draft-*"))
    import_log(FRAME, "killed")
    assert sorted(path.name for path in (home / "logs").iterdir()) == ["before", "killed"]


@pytest.mark.slow
def test_a_full_disk_leaves_no_log(home, save):
    """A limit on the size of files makes writes fail as a full disk does, at a later step each time."""
    pytest.importorskip("resource")
    import_log(FRAME, "before")
    script = """if True:
        import resource, sys
        from richads.errors import RichadsError
        from richads.logs.opening import import_log, named_log
        from richads.logs.store import stored_logs
        named_log("paper-examples")
        for size in range(0, 9000, 400):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
            try:
                import_log([sys.argv[1]], "after")
                break
            except RichadsError as error:
                print(str(error).replace("\\n", " "), stored_logs.stored_names())
    """
    done = subprocess.run([sys.executable, "-c", script, save(CLEAN)], capture_output=True, text=True)
    failures = done.stdout.splitlines()
    assert done.returncode == 0 and len(failures) > 3, done.stderr
    assert all("too large" in line and line.endswith("['before']") for line in failures)
    assert fields("before") == fields("after") == ROWS
    assert sorted(path.name for path in (home / "logs").iterdir()) == ["after", "before"]


@pytest.mark.parametrize("rival", ["same", "SAME"])
def test_imports_at_once(home, rival):
    barrier = threading.Barrier(3, timeout=60)

    def in_step(function, tasks):
        barrier.wait()
        return map(function, tasks)

    with ThreadPoolExecutor(3) as pool:
        jobs = [("same", 1), (rival, 2), ("other", 3)]
        *rivals, other = [pool.submit(import_log, FRAME[:rows], name, run=in_step) for name, rows in jobs]
    winner, loser = sorted(rivals, key=lambda future: future.exception() is not None)
    assert "already a log named “same”" in str(loser.exception()).lower()
    assert fields(winner.result().name) == ROWS[: rivals.index(winner) + 1] and other.result().row_count == 3
    assert len(list((home / "logs").iterdir())) == 2


def fail_syncs(monkeypatch, call, number, of=stat.S_ISDIR):
    real = getattr(os, call)

    def failing(target, *arguments, **options):
        # shutil removes a tree through its folders' descriptors, and names `dir_fd` as it does.
        if "dir_fd" not in options and os.path.exists(target) and of(os.stat(target).st_mode):  # noqa: PTH110, PTH116
            raise OSError(number, os.strerror(number))
        return real(target, *arguments, **options)

    monkeypatch.setattr(os, call, failing)


@pytest.mark.parametrize(
    ("call", "number", "of"),
    [
        *(("fsync", each, stat.S_ISDIR) for each in (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EPERM)),
        ("open", errno.EACCES, stat.S_ISDIR),
        ("fsync", errno.ENOSYS, bool),
    ],
)
def test_a_file_system_that_cannot_sync_holds_the_stores(monkeypatch, call, number, of):
    fail_syncs(monkeypatch, call, number, of)
    import_log(FRAME, "log")
    stored_logs.delete("log")
    assert fields(LOGS.restore(LOGS.trash()[0])) == ROWS
    recipes.save("mine", recipes.load("log"))
    assert "mine" in recipes.available()


@pytest.mark.parametrize("of", [stat.S_ISDIR, stat.S_ISREG])
@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EIO])
def test_a_sync_that_fails_leaves_no_log(home, monkeypatch, number, of):
    fail_syncs(monkeypatch, "fsync", number, of)
    with pytest.raises(RichadsError, match=os.strerror(number)):
        import_log(FRAME, "log")
    assert not list((home / "logs").iterdir())


def test_a_home_that_cannot_be_written(save, monkeypatch):
    monkeypatch.setenv("RICHADS_HOME", str(save("", "a-file") / "home"))
    assert log_names() == BUILT_IN and named_log("paper-examples").auction_count
    with pytest.raises(RichadsError, match="RICHADS_HOME"):
        import_log(FRAME, "x", ReadOptions())


def test_profile():
    with open_log(FRAME.with_columns(space_limit=pl.Series([280, 280, 280, None]))) as log:
        logged, tight = profile(log), profile(log, 150)
    assert (logged.auctions, logged.advertisers, logged.ads) == (2, 3, 4)
    assert (logged.ads_over_limit, logged.binding_auctions, tight.ads_over_limit, tight.binding_auctions) == (
        0,
        0,
        1,
        1,
    )
    assert logged.limit == "as logged, but missing in 1 auction" and "never binds" in logged.remarks()[1]
    spreads = {row[0]: row[1:] for row in logged.spreads.select("measure", "min", "median", "max", "mean").rows()}
    assert spreads["bid"] == (0.25, 1.5, 2, 1.25)  # each advertiser's bid counts once in an auction
    assert spreads["ads per auction"] == (1, 2, 3, 2)
