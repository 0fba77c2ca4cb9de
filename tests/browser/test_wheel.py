import json
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from benchmarks.serving import Server
from richads.version import BUNDLE
from tests.browser.steps import settle

PAGES = {"": "Compare mechanisms", "slices": "Slices", "what-if": "What-if", "auction": "One auction"}
PAGES |= {'tune?tune=yes&sample=1000&tune.vary=[]&tune.others=["vcg"]': "Tune"}
PAGES |= {"incentives": "Incentives", "mechanisms": "Mechanisms", "logs": "Logs", "production": "Production"}


@pytest.mark.wheel
def test_a_wheel_works_in_a_new_environment_and_another_folder(tmp_path, home, page, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))  # no later run has kernels at this path

    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    programs = tmp_path / "environment" / "bin"
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", BUNDLE)
    run(sys.executable, "-m", "venv", programs.parent)
    run(programs / "pip", "install", "--quiet", "--no-compile", *tmp_path.glob("*.whl"))
    assert json.loads(run(programs / "richads", "replay", "sample", "--json"))["auctions"] == 11_000
    run(programs / "richads", "report", "sample", "--sample", "100", "--out", "review.html")

    with Server(home, programs / "python") as server:
        for path, heading in PAGES.items():
            page.goto(f"{server.url}/{path}")
            expect(page.get_by_role("heading", name=heading, exact=True)).to_be_visible()
            figures = page.locator(".ra-table, .st-key-ra-money [data-testid=stMetric]")
            expect(figures.first).to_be_attached()  # a refusal has the heading too
            settle(page)
            expect(page.locator("[data-testid=stException]")).to_have_count(0)
        expect(page.locator("[data-testid=stApp]")).to_have_css("color", "rgb(28, 36, 48)")  # the theme's
