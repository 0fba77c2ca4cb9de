import gc
import itertools
import json
import sys

import pytest
from hypothesis import HealthCheck, settings

from richads import synthetic

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries' objects never die, and each full collection would go through them all."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_sessionfinish():
    gc.freeze()


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Every test has a store of its own."""
    monkeypatch.setenv("RICHADS_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(scope="session")
def small_log(tmp_path_factory):
    """A synthetic log of 600 auctions, as a file."""
    path = tmp_path_factory.mktemp("log") / "small.parquet"
    next(synthetic.generate("sample", 600, seed=1)).write_parquet(path)
    return path


@pytest.fixture(scope="session")
def log(small_log):
    from richads.logs.opening import open_log

    with open_log(small_log) as opened:
        yield opened


@pytest.fixture
def cli(capsys):
    """Runs the command in this process. Returns its exit code, standard output and standard error."""
    from richads.cli import main

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def cli_json(cli):
    def run(*arguments):
        code, out, err = cli(*arguments, "--json")
        assert code == 0, err
        return json.loads(out)

    return run


@pytest.fixture
def what_if_file(tmp_path):
    """Writes a new scenario file with these sides and any further keys, and returns its path."""
    numbers = itertools.count()

    def write(baseline, scenario, **keys):
        document = {"format": "richads-scenario", "version": 1, "baseline": baseline, "scenario": scenario, **keys}
        (path := tmp_path / f"what-if-{next(numbers)}.json").write_text(json.dumps(document))
        return path

    return write


@pytest.fixture(autouse=True)
def main_module(monkeypatch):
    """AppTest leaves its script as __main__, which processes spawned by later tests would then run."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
