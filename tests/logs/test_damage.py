"""Damage a stored log at seeded places, and fail each write in turn: only the right answer or a clean error will do."""

import errno
import gc
import itertools
import json
import os
import random
import shutil
import sys
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest

import richads
from richads import synthetic
from richads.analysis.what_if.forecast import checks
from richads.errors import RichadsError
from richads.logs.opening import import_log, named_log
from richads.logs.options import ReadOptions
from richads.logs.slicing import Slice
from richads.logs.store import checksums, stored_logs, version_1
from richads.logs.store.stored_logs import LOGS
from richads.replay.scenario import Request, Scenario
from richads.replay.selection import select
from richads.util.files import SystemFailure, system_cause
from tests.logs.files import CLEAN, FRAME, ROWS, fields, stored
from tests.selections import RUN

ADS = next(synthetic.generate("sample", 4, seed=2))
INVALID = ADS.with_columns(bid=pl.when(pl.int_range(pl.len()) == 0).then(-1).otherwise("bid"))


def answer():
    """Reads the kernels' columns, a filter's column and the rejected rows."""
    rows = richads.replay_log("log", ["greedy-bpb"], where="ad_id <> ''").select("auction_id", "welfare", "revenue")
    return rows.rows(), stored_logs.set_aside_rows(named_log("log")).rows()


def remark():
    return stored_logs.listing()["remark"].item()


def as_version_1(folder):
    keys = json.loads((folder / "manifest.json").read_text())
    wanted = json.loads((Path(__file__).parent / "store-version-1/logs/kept/manifest.json").read_text())
    keys = {key: keys[key] for key in wanted} | {"version": 1}
    keys["parts"] = [{key: part[key] for key in wanted["parts"][0]} for part in keys["parts"]]
    (folder / "manifest.json").write_text(json.dumps(keys))


@pytest.fixture
def folder(home, small_parts):
    assert len(import_log(INVALID, "log", ReadOptions(skip_invalid=True)).parts) > 1
    return home / "logs/log"


def flipped_bits(folder, count):
    chance = random.Random(0)
    for pattern in itertools.islice(
        itertools.cycle(["*-ads.*", "*-auctions.*", "*-ads.*", "*.json", "*-set-*"]), count
    ):
        path = chance.choice(sorted(folder.glob(pattern)))
        sound = path.read_bytes()
        damaged = bytearray(sound)
        damaged[chance.randrange(len(sound))] ^= 1 << chance.randrange(8)
        path.write_bytes(damaged)
        yield path
        path.write_bytes(sound)


def outcome():
    try:
        return answer()
    except RichadsError as error:
        assert "damaged" in str(error) or "newer richads" in str(error)


pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_checking_a_file_leaves_no_footer_for_the_garbage_collector(tmp_path, request):
    """Commands seldom collect, so thousands of reads would each leave a footer in memory."""
    FRAME.write_parquet(path := tmp_path / "ads.parquet")
    seal = checksums.of_file(path)

    def footers():  # other garbage may come from earlier tests and their threads
        return sum(type(each) is pq.FileMetaData for each in gc.get_objects())

    gc.disable()
    request.addfinalizer(gc.enable)
    before = footers()
    checksums.verify(path, seal)
    assert footers() <= before


@pytest.mark.slow
def test_a_flipped_bit_is_marked_and_never_changes_a_result(folder, filters_remembered):
    right = answer()
    for path in flipped_bits(folder, 100):
        assert outcome() in (right, None), path
        assert "damaged" in remark() or path.suffix == ".json", path  # there it may hit white space
    assert answer() == right and remark() == "synthetic"


@pytest.mark.slow
def test_in_version_1_a_flipped_bit_never_changes_a_result(folder, filters_remembered):
    right = answer()
    as_version_1(folder)
    old = (manifest := folder / "manifest.json").read_bytes()
    for path in flipped_bits(folder, 100):
        assert (outcome() or right)[0] == right[0], path
        manifest.write_bytes(old)


def test_a_version_1_log_gets_its_checksums_once_or_is_read_where_it_cannot(folder, monkeypatch):
    right, log = answer(), named_log("log")
    as_version_1(folder)
    old = (manifest := folder / "manifest.json").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "touch", failing(OSError(errno.EROFS, "Read-only file system")))
        assert named_log("log").parts == log.parts and manifest.read_bytes() == old
    assert answer() == right and json.loads(manifest.read_text())["version"] == 2
    monkeypatch.setattr(version_1, "verify", failing(AssertionError))
    assert named_log("log").parts == log.parts


def test_a_sound_version_1_log_of_every_kind_of_column_is_not_marked(home):
    extras = {
        "text": ["é", None, "", "x"],
        "whole": [2**60 + 1, None, 0, -1],
        "real": [0.5, None, float("inf"), -0.0],
        "day": ["2026-01-02", None, "2026-01-02", "1960-01-01"],
        "time": ["2026-01-02 03:04:05", None, "2026-01-02 03:04:06", "2026-01-02 00:00:00"],
        "flag": [True, False, None, True],
        "empty": [None] * 4,
        "max_ads": [2, 2, 2, None],
        "reserve": [None, None, None, 0.1],
    }
    import_log(FRAME.hstack(pl.DataFrame(extras)), "log")
    as_version_1(home / "logs/log")
    shutil.copytree(Path(__file__).parent / "store-version-1", home, dirs_exist_ok=True)
    assert stored_logs.listing()["remark"].to_list() == ["", ""]


def rewrite(pattern, change):
    def damage(folder):
        path = min(folder.glob(pattern))
        change(pl.read_parquet(path)).write_parquet(path)

    return damage


def in_manifest(change):
    def damage(folder):
        keys = json.loads((folder / "manifest.json").read_text())
        change(keys["parts"])
        (folder / "manifest.json").write_text(json.dumps(keys))

    return damage


DAMAGE = {
    "a shorter part": rewrite("*-ads.*", lambda rows: rows[:-1]),
    "a shorter index": rewrite("*-auctions.*", lambda rows: rows[:-1]),
    "an index beyond the rows": rewrite("*-auctions.*", lambda rows: rows.with_columns(pl.col("_ads") + 5000)),
    "a negative count": rewrite("*-auctions.*", lambda rows: rows.with_columns(-pl.col("_ads"))),
    "rows out of order": rewrite("*-ads.*", lambda rows: rows.reverse()),
    "a ctr of NaN": rewrite("*-ads.*", lambda rows: rows.with_columns(ctr=float("nan"))),
    "another plausible bid": rewrite("*-ads.*", lambda rows: rows.with_columns(pl.col("bid") * 2)),
    "a lost column": rewrite("*-ads.*", lambda rows: rows.drop("bid")),
    "no auctions in a part": in_manifest(lambda parts: parts[0].update(auction_count=0)),
    "a wrong count of rows": in_manifest(lambda parts: parts[0].update(row_count=parts[0]["row_count"] + 1)),
    "a part left out": in_manifest(list.pop),
    "a part twice": in_manifest(lambda parts: parts.append(parts[0])),
    "an empty file": lambda folder: min(folder.glob("*-ads.*")).write_bytes(b""),
    "a lost file": lambda folder: min(folder.glob("*-auctions.*")).unlink(),
    "a lost manifest": lambda folder: (folder / "manifest.json").unlink(),
}


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_damaged_counts_and_bounds_are_refused(folder, cli, tmp_path, version):
    if version == 1:
        as_version_1(folder)
    shutil.copytree(folder, tmp_path / "sound")
    for name, damage in DAMAGE.items():
        damage(folder)
        code, out, err = cli("replay", "log", "--mechanisms", "greedy-bpb")
        assert (code, out) == (2, "") and "The log is damaged" in err, name
        assert "The log is damaged" in cli("logs")[1], name
        shutil.copytree(tmp_path / "sound", folder, dirs_exist_ok=True)
    assert "damaged" not in cli("logs")[1]


def test_a_version_1_manifest_that_lacks_a_column_is_damaged(folder):
    as_version_1(folder)
    keys = json.loads((path := folder / "manifest.json").read_text())
    path.write_text(json.dumps(keys | {"columns": [each for each in keys["columns"] if each["name"] != "space"]}))
    assert "damaged" in remark()


def test_unknown_keys_in_a_manifest_are_passed_over(home):
    shutil.copytree(Path(__file__).parent / "store-version-1", home)
    path = home / "logs/kept/manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"later": [1]}))
    assert fields("kept") == ROWS


class FailingWrites:
    """Counts what Python is asked to change in one folder, and fails one such step as a full disk would."""

    folder, left = None, 0

    @classmethod
    def audit(cls, event, arguments):
        writes = event in ("os.mkdir", "os.rename") or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if writes and cls.folder and str(arguments[0]).startswith(cls.folder):
            cls.left -= 1
            if cls.left == 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


sys.addaudithook(FailingWrites.audit)


def contents():
    return {name: stored(named_log(name)).height for name in stored_logs.stored_names()}


@pytest.mark.slow
def test_each_write_fails_in_turn(home, save, tmp_path):
    import_log(FRAME[:1], "before")
    path = save(CLEAN)
    steps = [
        (lambda: import_log([path], "new"), {"before": 1, "new": 4}),
        (lambda: stored_logs.rename("new", "renamed"), {"before": 1, "renamed": 4}),
        (lambda: stored_logs.delete("renamed"), {"before": 1}),
        (lambda: LOGS.restore(LOGS.deleted()[0][1]), {"before": 1, "renamed": 4}),
    ]
    for change, after in steps:
        before, refusals = contents(), 0
        shutil.copytree(home, tmp_path / "before")
        for failing in itertools.count(1):
            shutil.rmtree(home)
            shutil.copytree(tmp_path / "before", home)
            FailingWrites.folder, FailingWrites.left = str(home), failing
            try:
                change()
                expected = after
            except RichadsError as error:
                assert "No space left" in str(error)
                expected, refusals = before, refusals + 1
            finally:
                FailingWrites.folder = None
            assert (
                contents() == expected and not list(home.glob("logs/.*")) and not any(stored_logs.listing()["remark"])
            )
            if FailingWrites.left > 0:
                break
        assert refusals and contents() == after
        shutil.rmtree(tmp_path / "before")


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("number", [errno.EMFILE, errno.ENFILE, errno.EIO, errno.ESTALE, errno.ENOMEM])
def test_an_error_of_the_system_is_named_and_is_no_verdict(folder, monkeypatch, version, number):
    if version == 1:
        as_version_1(folder)
    cause, opened = os.strerror(number), Path.open
    fail = failing(MemoryError() if number == errno.ENOMEM else OSError(number, cause))
    for pattern in "manifest.json", "*-ads.*", "*-auctions.*", "*-set-*":
        with monkeypatch.context() as patch:
            patch.setattr(
                Path, "open", lambda path, *a, p=pattern, **k: (fail if path.match(p) else opened)(path, *a, **k)
            )
            with pytest.raises(RichadsError) as caught:
                answer()
            for said in str(caught.value), remark():
                assert cause in said and "damaged" not in said and "Delete" not in said, pattern
    assert answer() and remark() == "synthetic"


def test_a_file_that_matches_its_checksum_is_not_damaged(folder, monkeypatch):
    monkeypatch.setattr(pl, "read_parquet", failing(pl.exceptions.ComputeError("no thread")))
    with pytest.raises(RichadsError, match=r"^Cannot read .*: no thread\.$"):
        answer()


def test_nor_does_a_forecast_keep_such_an_error_as_a_doubt(monkeypatch):
    log = import_log(synthetic.with_outcomes(ADS, 2), "log")
    monkeypatch.setattr(checks, "calibrate", failing(SystemFailure("Too many open files")))
    side = Scenario(("greedy-bpb",))
    with pytest.raises(SystemFailure):
        checks.check(select(log, Slice(), 0, RUN), Request().between(side, side).proposal, RUN)


def test_with_no_file_left_to_open_the_cause_is_found(folder):
    resource = pytest.importorskip("resource")
    path, limits = min(folder.glob("*-ads.*")), resource.getrlimit(resource.RLIMIT_NOFILE)
    errors = []
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, limits[1]))
    try:
        for read in pl.read_parquet, pq.read_metadata, lambda _: named_log("log"):
            try:
                read(path)
            except (OSError, RichadsError) as error:
                errors.append(error)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    cause = os.strerror(errno.EMFILE)
    assert [system_cause(error) for error in errors[:2]] == [cause, cause] and cause in str(errors[2])
