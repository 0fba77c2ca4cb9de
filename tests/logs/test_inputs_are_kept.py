"""No output replaces a file that was read, however that file was named."""

import gzip
import shutil
from pathlib import Path

import deltalake
import pytest

from richads.logs import recipes
from richads.logs.opening import files_read, import_log
from richads.logs.options import ReadOptions
from richads.logs.store import stored_logs
from richads.replay import scenario_file
from richads.replay.scenario import Request, Scenario
from tests.logs.files import CLEAN, FRAME
from tests.logs.test_formats import zipped

RECIPE = recipes.Recipe(ReadOptions(separator=","))
SCENARIO = Request(Scenario(("greedy-value",)), name="plan")


@pytest.fixture(autouse=True)
def files(save, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    save(CLEAN, "logs/a.csv")
    save(CLEAN.replace("q", "r"), "logs/day=2/b.csv")
    save(zipped({"inner.csv": CLEAN}), "packed/zip.csv")
    save(gzip.compress(CLEAN.encode()), "gzipped/a.csv")
    save(recipes.dumps(RECIPE), "recipe.csv")
    save(scenario_file.dumps(SCENARIO), "scenario.csv")
    Path("linked").symlink_to("logs")
    Path("links").mkdir()
    Path("links/to-a.csv").symlink_to("../logs/a.csv")
    Path("hard.csv").hardlink_to("logs/a.csv")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(cli):
    def check(out, *arguments, commands=("replay", "report")):
        before = contents()
        for command in commands:
            code, _, err = cli(command, *arguments, "--out", out)
            assert code == 2 and "--out would overwrite the input" in err, (command, err)
        assert contents() == before

    return check


@pytest.mark.parametrize(
    ("arguments", "out"),
    [
        ("logs/a.csv", "logs/a.csv"),
        ("logs", "logs/a.csv"),
        ("logs", "logs/day=2/b.csv"),
        ("logs", "links/../logs/a.csv"),
        ("~/logs", "logs/a.csv"),
        ("logs/*.csv", "logs/a.csv"),
        ("log?/**/b.*", "logs/day=2/b.csv"),
        ("gzipped logs", "logs/a.csv"),
        ("linked", "logs/a.csv"),
        ("logs", "linked/a.csv"),
        ("links", "logs/a.csv"),
        ("logs", "links/to-a.csv"),
        ("logs", "hard.csv"),
        ("packed", "packed/zip.csv"),
        ("gzipped/*", "gzipped/a.csv"),
        ("logs --recipe recipe.csv", "recipe.csv"),
        ("logs --scenario scenario.csv", "scenario.csv"),
    ],
)
def test_a_file_that_is_read_is_not_replaced(refused, arguments, out):
    refused(out, *arguments.split())


def test_nor_are_a_delta_tables_files(refused):
    deltalake.write_deltalake("lake/table", FRAME.to_arrow())
    for source in "lake", "lake/table":
        refused(next(Path("lake/table").glob("*.parquet")), source)
        refused(next(Path("lake/table/_delta_log").glob("*.json")), source, commands=["report"])


def test_nor_is_anything_stored(refused, home):
    log = import_log(FRAME, "hard.csv")
    scenario_file.save(SCENARIO)
    refused(log.parts[0].ads, log.name)
    refused(log.parts[0].auctions, log.name, "--map", "space=ctr")
    refused("hard.csv", log.name)  # the file that it may have come from
    for out, *arguments in (
        (home / "logs/hard%2Ecsv/manifest.json", log.name),
        (home / "logs/hard%2Ecsv/manifest.json", "logs", "--recipe", log.name),
        (recipes.save("weekly", RECIPE), "logs", "--recipe", "weekly"),
        (scenario_file.stored_path("plan"), "logs", "--scenario", "plan"),
    ):
        refused(out, *arguments, commands=["report"])  # a replay writes no JSON


def test_nor_is_a_built_in_logs_file(refused, monkeypatch):
    copy = Path(shutil.copy(stored_logs.BUILT_IN["paper-examples"], "examples.csv"))
    monkeypatch.setitem(stored_logs.BUILT_IN, "paper-examples", copy)
    refused(copy, "paper-examples")


@pytest.mark.parametrize("source", ["out.parquet", "out.parquet/part-*", "elsewhere", "out.parquet/part-1.parquet"])
def test_a_clusters_folder_of_results_does_not_replace_one_that_holds_inputs(refused, save, source):
    save(CLEAN, "out.parquet/part-0.parquet")
    Path("out.parquet/part-1.parquet").symlink_to("../logs/a.csv")
    Path("elsewhere").mkdir()
    Path("elsewhere/link").symlink_to("../out.parquet/part-0.parquet")
    # It is refused before anything is connected to, which an address within this process could not be.
    refused("out.parquet", source, "--scheduler", "inproc://none", commands=["replay"])


def test_other_files_are_replaced_also_beside_the_inputs(cli, save):
    for source, out in ("logs/a*", "logs/old.csv"), ("logs/a.csv", "logs/day=2/b.csv"), ("packed", "inner.csv"):
        save("old", out)
        assert cli("replay", source, "--mechanisms", "greedy-value", "--max-ads", 1, "--out", out)[0] == 0
        assert Path(out).read_text().startswith("auction_id,mechanism")


def test_what_is_passed_over_is_not_read(save):
    save("", "logs/README.md")
    assert files_read("logs", ReadOptions(recipe="recipe.csv")) == [
        Path(name) for name in ("recipe.csv", "logs/a.csv", "logs/day=2/b.csv")
    ]
    assert files_read(FRAME) == []
