"""A command loads only the libraries that it needs."""

import subprocess
import sys

import pytest

from richads import synthetic
from richads.cli import parser

pytestmark = pytest.mark.slow
LIBRARIES = {"numpy", "polars", "pyarrow", "duckdb", "numba", "pandas", "altair", "streamlit"}


def loaded_by(*arguments):
    """The exit code, what it said, and the libraries."""
    command = [sys.executable, "-X", "importtime", "-m", "richads", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    lines = done.stderr.splitlines()
    modules = {line.rpartition("|")[2].strip() for line in lines if line.startswith("import time:")}
    said = done.stdout + "".join(line for line in lines if not line.startswith("import time:"))
    return done.returncode, said, modules & LIBRARIES


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("--help", 0, "start the dashboard"),
        ("tune --help", 0, "--max-click-loss"),
        ("replay sample --reserv 1", 2, "unrecognized"),
        ("replay sample --reserve cheap", 2, "reserve must be a number"),
        ("replay sample --mechanisms vgc", 2, "Unknown mechanism"),
        ("import log.csv --unit bid=yen", 2, "The unit of bid"),
    ],
)
def test_help_and_wrong_flags_load_no_library(arguments, code, words):
    found, said, libraries = loaded_by(*arguments.split())
    assert (found, libraries) == (code, set()) and words in said


def test_a_replay_loads_nothing_of_the_dashboard(cli, small_log):
    """pyarrow loads pandas by itself when it reads a user's file, but a stored log does not need it."""
    assert cli("import", small_log, "--name", "stored")[0] == 0
    for log, spared in (small_log, {"altair", "streamlit"}), ("stored", {"altair", "streamlit", "pandas", "duckdb"}):
        code, _, libraries = loaded_by("replay", log)
        assert code == 0 and "numba" in libraries and not libraries & spared


def test_the_parser_offers_every_preset():
    assert set(parser.PRESETS) == synthetic.PRESETS.keys()
