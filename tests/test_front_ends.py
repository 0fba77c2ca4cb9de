"""Python, the commands, the pages and the report give the same figures and warnings for the same request."""

import html
import logging
import re
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pytest

import richads
from richads.formatting import percent
from richads.ui.messages import for_a_page
from richads.version import build
from tests.dashboard.test_pages import visit

TOO_LARGE = "too large for the space limit"
WHERE = "device <> 'tablet'"


class Said(NamedTuple):
    text: str
    warnings: set[str]
    is_a_page: bool = False

    def lacks(self, *sentences):
        """A page names controls in place of flags."""
        as_said = {each: for_a_page(each).replace("\\", "") if self.is_a_page else each for each in sentences}
        return [each for each in sentences if as_said[each] not in self.text]


@pytest.fixture
def doubtful(cli, tmp_path):
    """A stored log with many ads that do not fit, with outcomes that VCG misses and an unused weight."""
    assert cli("generate", "--out", tmp_path / "made.parquet", "--auctions", 400)[0] == 0
    rows = pl.read_parquet(tmp_path / "made.parquet").with_columns(space_limit=200, row_weight=2)
    rows.write_parquet(tmp_path / "doubtful.parquet")
    assert cli("import", tmp_path / "doubtful.parquet")[0] == 0
    return "doubtful"


def from_python(caplog, function, *arguments, **settings):
    with pytest.warns(UserWarning) as caught, caplog.at_level(logging.INFO, "richads"):
        result = function(*arguments, **settings)
    return result, {str(each.message) for each in caught}, [each.getMessage() for each in caplog.records]


def from_command(cli, cli_json, *arguments):
    code, out, err = cli(*arguments)
    printed = cli_json(*arguments)
    assert code == 0 and all(err.count(warning) == 1 for warning in printed["warnings"])
    return printed, Said(out + err, set(printed["warnings"]))


def from_page(page, parameters):
    app = visit(page, parameters)
    texts = [each.value.replace("\\", "") for each in (*app.markdown, *app.caption)]
    tables = [html.unescape(each.proto.body) for each in app.get("html")]
    return Said(" ".join(texts + tables), {each.value.replace("\\", "") for each in app.warning}, is_a_page=True)


def from_report(cli, path, *arguments):
    assert cli("report", *arguments, "--out", path)[0] == 0
    text = html.unescape(Path(path).read_text(encoding="utf-8"))
    boxed = re.findall(r"(?:<b>Warning\.</b> |production</dt><dd>)(.*?)</(?:dd|p)>", text)
    assert build() in text
    return Said(text, set(boxed))


def test_a_what_if(doubtful, cli, cli_json, caplog, tmp_path, what_if_file):
    sides = {"baseline": {"mechanisms": ["vcg"], "reserve": 0.5}, "scenario": {"mechanisms": ["vcg"], "reserve": 0.6}}
    file = what_if_file(**sides)
    flags = doubtful, "--scenario", file, "--where", WHERE, "--positions", "1,0.8"
    link = {"log": doubtful, "where": WHERE, "positions": "1,0.8", "today": "vcg"}

    result, warnings, notes = from_python(
        caplog, richads.what_if, doubtful, *sides.values(), where=WHERE, positions="1,0.8"
    )
    printed, command = from_command(cli, cli_json, "replay", *flags)
    page = from_page("what_if", link | {"reserve": "0.5", "change": '{"reserve":0.6}'})
    report = from_report(cli, tmp_path / "review.html", *flags)

    (poor_match,) = (each for each in warnings if TOO_LARGE not in each)
    assert len(warnings) == 2 and "That is a poor match" in poor_match
    assert poor_match in printed["warnings"] and poor_match not in printed["notes"]
    assert printed["what_if"] == result.changes.to_dicts()
    figures = [percent(result.relative("revenue").value, signed=True), result.advice.headline, result.advice.next_step]
    caveats = [each for each in result.notes if "row_weight" in each or "column “strategy”" in each]
    assert len(caveats) == 2 and set(caveats) < set(notes)
    for said in command, page, report:
        assert said.warnings == warnings
        assert said.lacks(*figures, *caveats) == []
    for said in page, report:  # the terminal leaves out how the forecast is made
        assert set(said.lacks(*result.notes)) <= said.warnings


@pytest.mark.slow
def test_the_advice(small_log, cli, cli_json, tmp_path, what_if_file):
    assert cli("import", small_log, "--name", "mine")[0] == 0
    today = {"mechanisms": ["greedy-value:gsp"]}
    sides = {"baseline": today, "scenario": today | {"reserve": 0.9}}
    file = what_if_file(**sides)
    flags = "mine", "--scenario", file, "--reaction", "all"
    link = {"log": "mine", "today": "greedy-value:gsp", "change": '{"reserve":0.9}'}

    result = richads.what_if("mine", *sides.values(), reaction="all")
    printed, command = from_command(cli, cli_json, "replay", *flags)
    page = from_page("what_if", link)
    report = from_report(cli, tmp_path / "review.html", *flags, "--appendix")

    assert printed["advice"] == {"verdict": result.advice.verdict, "text": result.advice.text}
    assert printed["forecasts"] == {name: each.changes.to_dicts() for name, each in result.forecasts.items()}
    figures = [percent(end, signed=True) for each in result.forecasts.values() for end in each.range("revenue")]
    words = result.advice.headline, result.advice.reasons, result.advice.next_step, printed["hurt"]["text"]
    stages = [percent(each.relative("revenue").value, signed=True) for each in result.forecasts.values()]
    assert [each for each in (*stages, *words) if each not in command.text] == []
    for said in page, report:
        assert said.lacks(*figures, *words) == []
    assert "Inferred value" in report.text


@pytest.mark.slow
def test_a_comparison(doubtful, cli, cli_json, caplog, tmp_path):
    names = "greedy-value:first,max-value,vcg,logged"
    flags = doubtful, "--mechanisms", names, "--reserve", 0.5, "--sample", 300, "--seed", 3

    card, warnings, notes = from_python(caplog, richads.compare, doubtful, names, reserve=0.5, sample=300, seed=3)
    printed, command = from_command(cli, cli_json, "replay", *flags)
    page = from_page("compare", {"log": doubtful, "mechanisms": names, "reserve": "0.5", "sample": "300", "seed": "3"})
    report = from_report(cli, tmp_path / "review.html", *flags)

    assert [TOO_LARGE in each for each in warnings] == [True]
    timeless = pl.exclude("^latency.*$")
    assert pl.DataFrame(printed["mechanisms"]).select(timeless).rows() == card.select(timeless).rows()
    figures = [percent(each) for row in card.select("^(welfare|revenue)_ratio(_low|_high)?$").rows() for each in row]
    figures += [f"{percent(each)} †" for each in card["revenue_ratio"].gather([0, 3])]
    assert report.text.count("% †<") == 4  # two ratios each, for first prices and the log
    assert page.text.count("% †<") == 6  # and one each in the short scorecard
    assert len(printed["notes"]) >= 5 and set(printed["notes"]) <= set(notes)
    for said in command, page, report:
        assert said.warnings == warnings
        assert said.lacks(*figures, *printed["notes"]) == []


@pytest.mark.parametrize(("command", "flags"), [("audit", []), ("equilibrium", ["--rounds", 2]), ("calibrate", [])])
def test_every_analysis_has_the_warnings_about_the_data(doubtful, cli_json, command, flags):
    assert TOO_LARGE in cli_json(command, doubtful, "--sample", 3, *flags)["warnings"][0]
    with pytest.warns(UserWarning, match=TOO_LARGE):
        getattr(richads, command)(doubtful, sample=3, **{"rounds": 2} if flags else {})


def test_winners_are_in_the_unit_of_the_bids(cli, tmp_path):
    """A's highest bid is for an ad that does not fit, and the kernels count in shares of that."""
    rows = [("q", "A", "small", 10.0, 1), ("q", "A", "large", 20.0, 9), ("q", "B", "small", 4.0, 1)]
    ads = pl.DataFrame(rows, ["auction_id", "advertiser_id", "ad_id", "bid_cpm", "space"], orient="row")
    won = richads.run_auction(ads, "vcg", space_limit=1)
    assert won["bid", "price", "price_per_click", "ctr", "clicks"].rows() == [(10, 4, 4, None, None)]
    assert won["payment"].item() == pytest.approx(0.004)

    ads.write_parquet(tmp_path / "cpm.parquet")
    assert cli("import", tmp_path / "cpm.parquet")[0] == 0
    link = {"log": "cpm", "space_limit": "1", "mechanisms": "vcg"}
    page = from_page("auction", link).text
    assert "pays 4 (CPM), bid 10" in page and "the shaded area is its payment, 4 (CPM)." in page
    download = visit("compare", link).session_state["study"].winners().value
    assert download["bid", "price"].rows() == [(10, 4)] and "ctr" not in download.columns


def test_a_payment_is_tied_to_its_price_per_click(cli, tmp_path):
    (path := tmp_path / "two.csv").write_text("auction_id,advertiser_id,bid,ctr,space\n1,a,3,0.2,1\n1,b,4,0.1,1\n")
    assert cli("import", path)[0] == 0
    page = from_page("auction", {"log": "two", "space_limit": "1", "mechanisms": "vcg"}).text
    assert "its payment, 0.4 (0.2 clicks at 2 per click)." in page
