"""The examples in the manual run, and its links lead somewhere."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import richads

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\(([^):]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in ("sh", "pycon") for kind, _, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    """A block whose fence names a file is saved as that file."""
    monkeypatch.chdir(tmp_path)
    printed = {}
    for kind, file_name, text in blocks(page):
        if file_name:
            Path(file_name).write_text(text, encoding="utf-8")
        elif kind == "sh":
            lines = text.replace("\\\n", "").splitlines()
            for program, *arguments in filter(None, (shlex.split(line, comments=True) for line in lines)):
                assert program == "richads"
                code, printed[arguments[0]], err = cli(*arguments)
                assert code == 0, (arguments, err)
        elif kind == "pycon":
            example = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
            assert doctest.DocTestRunner().run(example).failed == 0
    if page.name == "walkthrough.md":
        check_the_walkthrough(page.read_text(encoding="utf-8"), printed)


def check_the_walkthrough(text, printed):
    """Each of a step's percentages is in what its command prints."""
    steps = dict(zip(("calibrate", "backtest", "tune"), text.split("\n## ")[2:], strict=False))
    for command, step in steps.items():
        figures = set(re.findall(r"[+-]?[\d.]+%", step.rpartition("```")[2]))
        assert figures and figures <= set(re.findall(r"(?=([+-]?[\d.]+%))", printed[command])), command
    assert "--mechanisms rank-score@0.7:myerson --max-ads 4 --reserve 0.2" in printed["calibrate"]
    assert printed["backtest"].startswith("The forecast closest to what happened is “Once automated bids adapt”.")
    assert printed["tune"].startswith(
        "Proposal: space limit 600 in place of the log's space limit; cap 5 in place of cap 4."
    )
    report = Path("review.html").read_text(encoding="utf-8")
    assert "(+8.5%)" in report and "a limit of 3.0% on lost clicks. It holds" in report


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_a_link_to_a_missing_page_or_heading_is_noticed(tmp_path):
    (tmp_path / "other.md").write_text("## 2. The paper's `--fit`\n```sh\n# comment\n```\n", encoding="utf-8")
    good = ["other.md", "other.md#2-the-papers---fit", "#top"]
    bad = ["gone.md", "other.md#top", "other.md#comment", "#gone"]
    (page := tmp_path / "page.md").write_text("# Top\n" + " ".join(f"[a]({link})" for link in good + bad))
    assert broken_links(page) == bad


@pytest.mark.parametrize("name", [name for name in richads.__all__ if name.islower()])
def test_each_public_function_has_an_example_that_runs(name):
    (example,) = doctest.DocTestFinder().find(getattr(richads, name), name, globs={"richads": richads})
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed
