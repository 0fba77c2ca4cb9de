"""How the Makefile finds a Python, with shell scripts in the interpreters' place."""

import shutil
import subprocess

import pytest

from richads.version import BUNDLE

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")

# It passes a test of its version only if it is new, and as `-m venv` it copies itself.
PYTHON = """#!/bin/sh
case "$1 $2" in
  "-c "*version_info*) exit {too_old};;
  "-m venv") mkdir -p .venv/bin && cp "$0" .venv/bin/python && cp "$0" .venv/bin/richads;;
  "-m pip") exit {too_old};;
  "app ") echo started;;
esac
"""


def test_an_old_python_is_passed_over_and_leaves_no_venv_that_sticks(tmp_path):
    def install(path, *, too_old):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(PYTHON.format(too_old=int(too_old)))
        path.chmod(0o755)

    def make_run():
        environment = {"PATH": str(tmp_path / "bin")}
        return subprocess.run(["make", "run"], cwd=tmp_path, env=environment, capture_output=True, text=True)

    for name in "Makefile", "pyproject.toml", "requirements.txt":
        shutil.copy(BUNDLE / name, tmp_path)
    install(tmp_path / "bin/python3", too_old=True)
    for tool in "make", "mkdir", "cp", "touch":
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    done = make_run()
    assert done.returncode and "needs Python 3.11 or later" in done.stderr and not (tmp_path / ".venv").exists()

    install(tmp_path / ".venv/bin/python", too_old=True)
    install(tmp_path / "bin/python3.12", too_old=False)
    assert make_run().stdout.endswith("started\n")
