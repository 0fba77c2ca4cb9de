import html
import re

import polars as pl
import pytest

from richads.analysis.result import Units
from richads.analysis.slices import Leaderboard
from richads.present.slice_views import describe_losses
from tests.replay.test_scenario_file import VERSION_1


@pytest.mark.slow
def test_the_report_stands_alone_and_can_be_repeated(cli, cli_json, small_log, tmp_path):
    hostile = pl.read_parquet(small_log).with_columns(
        advertiser_id="<script>" + pl.col("advertiser_id"), country="<img src=x>" + pl.col("country")
    )
    hostile.write_parquet(log := tmp_path / "log.parquet")
    flags = (
        "--scenario",
        VERSION_1,
        "--appendix",
        "--equilibrium",
        "half-half:gsp",
        "--sample",
        40,
        "--title",
        "<b>Go?",
        "--notes",
        "<img a>",
    )
    assert cli("report", log, "--out", tmp_path / "review.html", *flags)[0] == 0
    page = (tmp_path / "review.html").read_text()
    assert page.count("<svg") == 4
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|<img|<link|href=|url\((?!#)", page)
    for words in (
        "synthetic",
        "Target ROAS",
        "lower bound on the price of anarchy",
        "The revenue shown assumes that bids stay unchanged",
    ):
        assert words in page

    (tmp_path / "again.json").write_text(html.unescape(re.findall("<pre>(.*?)</pre>", page)[0]))
    again = cli_json("replay", log, "--scenario", tmp_path / "again.json")
    assert again["log_fingerprint"] in page
    assert f"{again['mechanisms'][1]['revenue_ratio']:.1%}" in page


def rows_of(page, title):
    """Of the first table after this text, without the lines of detail."""
    table = re.sub("<small>.*?</small>", "", page[page.index(title) :].partition("</table>")[0], flags=re.DOTALL)
    rows = re.findall("<tr>(.*?)</tr>", table.partition("<tbody>")[2], re.DOTALL)
    return [[re.sub("<.*?>", "", cell) for cell in re.findall("<td.*?>(.*?)</td>", row, re.DOTALL)] for row in rows]


@pytest.mark.slow
def test_a_what_if_has_todays_floors_and_no_slice_twice_and_the_scorecard_only_on_request(
    cli, small_log, tmp_path, what_if_file
):
    mobile = pl.col("device") == "mobile"
    floors = {"reserve": pl.when(mobile).then(3.0).otherwise(0.25), "platform": pl.when(mobile).then(pl.lit("app"))}
    pl.read_parquet(small_log).with_columns(**floors).write_parquet(log := tmp_path / "log.parquet")
    today = {"mechanisms": ["vcg"]}
    file = what_if_file(today, today | {"reserves": [{"device": "mobile", "factor": 1.2}]})

    def report(*flags):
        assert cli("report", log, "--scenario", file, "--out", tmp_path / "review.html", *flags)[0] == 0
        return html.unescape((tmp_path / "review.html").read_text(encoding="utf-8"))

    page = report()
    titles = [
        "What changes",
        "Clicks and welfare",
        "Who is hurt",
        "By strategy, in the long run",
        "How reliable this is",
        "Next step",
    ]
    assert re.findall("<h2.*?>(.*?)</h2>", page) == titles
    assert "<h1>Reserve × 1.2 where device is mobile</h1>" in page and "ranges from 0.25 to 3." in page
    reserves = [(name, *figures) for name, _, *figures in rows_of(page, "What changes")]
    assert reserves == [("mobile", "3", "3.6", "+20%"), ("desktop", "0.25", "0.25", ""), ("tablet", "0.25", "0.25", "")]
    (slices,) = re.findall("significant losses of revenue are (.*?)</p>", page)
    assert slices.startswith("where device is mobile (") and not re.search("platform|reserve", slices)
    assert (
        page.count("<svg") == 1
        and "Every forecast" not in page
        and "The mechanisms side by side" in report("--appendix")
    )
    in_euros = report("--currency", "EUR")
    assert "ranges from 0.25 EUR to 3 EUR." in in_euros
    assert rows_of(in_euros, "What changes")[0][2:4] == ["3 EUR", "3.6 EUR"]


@pytest.mark.slow
def test_the_report_has_reserves_in_the_currency_and_the_number_of_advertisers_in_words(
    cli, small_log, tmp_path, what_if_file
):
    file = what_if_file({"mechanisms": ["vcg"], "reserve": 0.2}, {"mechanisms": ["greedy-value"], "reserve": 0.4})
    flags = "--scenario", file, "--currency", "$", "--appendix", "--out", tmp_path / "review.html"
    without_slices = pl.read_parquet(small_log).drop("device", "country", "vertical", "day")
    without_slices.write_parquet(log := tmp_path / "log.parquet")
    assert cli("report", log, *flags)[0] == 0
    page = html.unescape((tmp_path / "review.html").read_text(encoding="utf-8"))
    assert "reserve $0.4 in place of reserve $0.2." in page and "VCG; reserve $0.2;" in page
    assert "the number of advertisers is" in page and "n_advertisers" not in page


def test_of_slices_with_the_same_loss_the_narrowest_by_a_column_of_the_users_stays():
    rows = [("os", 90, -5.0), ("reserve", 50, -5.0), ("device", 60, -5.0), ("day", 9, -1.0), ("day", 9, -1.0)]
    frame = pl.DataFrame([*rows, ("device", 40, 2.0)], ["dimension", "auctions", "revenue_change"], orient="row")
    board = Leaderboard(frame.with_row_index("number"), (), ())
    assert board.distinct_losses("revenue")["number"].to_list() == [2, 3, 4]


def test_the_sentence_on_slices_has_no_loss_that_may_be_chance_and_no_day(log):
    day = next(each.name for each in log.columns if each.kind == "date")
    rows = [
        (day, 500, -9.0, -0.1),
        ("country", 500, -8.0, 0.1),
        ("vertical", 99, -7.0, -0.1),
        ("hour", 500, -6.0, None),
    ]
    columns = "dimension", "auctions", "revenue_change", "revenue_relative_change_high"
    frame = pl.DataFrame([*rows, ("device", 100, -1.0, -0.1)], columns, orient="row").with_row_index("number")
    board = Leaderboard(frame.with_columns(slice="dimension", revenue_relative_change=-0.2), (), ())
    assert re.findall(r"where (\w+)", describe_losses(board, log, "revenue", Units(), 3)) == ["device"]
