import html
import re

import polars as pl
import pytest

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
    assert page.count("<svg") == 3
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|<img|<link|href=|url\((?!#)", page)
    for words in (
        "synthetic",
        "Target ROAS",
        "lower bound on the price of anarchy",
        "if nobody changed their bid",
    ):
        assert words in page

    (tmp_path / "again.json").write_text(html.unescape(re.findall("<pre>(.*?)</pre>", page)[0]))
    again = cli_json("replay", log, "--scenario", tmp_path / "again.json")
    assert again["log_fingerprint"] in page
    assert f"{again['mechanisms'][1]['revenue_ratio']:.1%}" in page
