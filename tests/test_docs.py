"""The examples in the manual run."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import richads

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in ("sh", "pycon") for kind, _, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    """A block whose fence names a file is saved as that file."""
    monkeypatch.chdir(tmp_path)
    for kind, file_name, text in blocks(page):
        if file_name:
            Path(file_name).write_text(text, encoding="utf-8")
        elif kind == "sh":
            lines = text.replace("\\\n", "").splitlines()
            for program, *arguments in filter(None, (shlex.split(line, comments=True) for line in lines)):
                assert program == "richads"
                code, _, err = cli(*arguments)
                assert code == 0, (arguments, err)
        elif kind == "pycon":
            example = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
            assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", [name for name in richads.__all__ if name.islower()])
def test_each_public_function_has_an_example_that_runs(name):
    (example,) = doctest.DocTestFinder().find(getattr(richads, name), name, globs={"richads": richads})
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed
