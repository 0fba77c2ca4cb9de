"""A table of reserves is the same as a column of them, wherever it is given."""

import datetime
import json
import warnings

import numpy as np
import polars as pl
import pytest

import richads
from richads.replay import scenario_file
from richads.replay.scenario import Request, Scenario

MOBILE, TRAVEL = pl.col("device") == "mobile", pl.col("vertical") == "travel"
TABLE = [
    {"device": "mobile", "vertical": "travel", "reserve": 1.5},
    {"device": "mobile", "factor": 1.2},
    {"device": "*", "vertical": "*", "at_least": 0.5},
]
CSV = "Device,vertical,reserve,factor,at_least\nmobile,travel,1.5,,\nmobile,*,,1.2,\n*,*,,,0.5\n"


def by_hand(rows, before):
    reserve = pl.when(MOBILE & TRAVEL).then(1.5).when(MOBILE).then((before * 1.2).round(12))
    return rows.with_columns(reserve=reserve.otherwise(pl.max_horizontal(before, 0.5)))


def results(log, **settings):
    rows = richads.replay_log(log, "vcg,randomized-greedy,rank-score:next", **settings)
    return rows.drop("allocation_us", "latency_us").sort("auction_id", "mechanism")


@pytest.fixture(scope="module")
def floored(small_log):
    """With reserves from 0 to 0.9 that differ by auction, and some empty."""
    number = pl.col("auction_id").str.slice(1).cast(pl.Int64)
    return pl.read_parquet(small_log).with_columns(reserve=pl.when(number % 11 > 0).then(number % 10 / 10))


@pytest.mark.parametrize("settings", [{}, {"reserve": 0.3}, {"where": "country = 'US'", "sample": 90}])
def test_a_table_gives_exactly_the_results_of_a_column(floored, settings):
    before = pl.lit(settings["reserve"]) if "reserve" in settings else pl.col("reserve").fill_null(0)
    expected = results(by_hand(floored, before), **settings | {"reserve": None})
    assert results(floored, reserves=TABLE, **settings).equals(expected)
    assert not results(floored, **settings).equals(expected)


def test_it_is_the_same_as_a_flag_a_frame_a_scenario_and_a_side(floored, cli_json, tmp_path, what_if_file):
    floored.write_parquet(log := tmp_path / "log.parquet")
    (file := tmp_path / "floors.csv").write_text(CSV)
    expected = richads.compare(by_hand(floored, pl.col("reserve").fill_null(0)), "vcg")["revenue"].item()
    printed = cli_json("replay", log, "--mechanisms", "vcg", "--reserves", file)
    assert printed["mechanisms"][0]["revenue"] == expected
    saved = what_if_file({"mechanisms": ["vcg"]}, printed["scenario"])
    day_one = cli_json("replay", log, "--scenario", saved, "--reaction", "none")["what_if"]
    assert day_one[1]["variant"] == pytest.approx(expected / 600)
    for table in file, str(file), pl.read_csv(file), TABLE:
        assert richads.compare(log, "vcg", reserves=table)["revenue"].item() == expected
        result = richads.what_if(log, {"mechanism": "vcg", "reserves": []}, "vcg", reserves=table)
        assert result.changes.equals(richads.what_if(log, "vcg", {"mechanism": "vcg", "reserves": table}).changes)
        assert result.forecasts["none"].row("revenue")["variant"] == pytest.approx(expected / 600)


def test_a_scenario_holds_the_rows_and_never_reads_a_file(tmp_path):
    saved = Request(Scenario(("vcg",), reserves=TABLE))
    text = scenario_file.dumps(saved).encode()
    assert scenario_file.loads(text) == saved
    (file := tmp_path / "floors.csv").write_text(CSV)
    with pytest.raises(richads.RichadsError, match="reserves must be a list"):
        scenario_file.loads(json.dumps(json.loads(text) | {"scenario": {"reserves": str(file)}}).encode())


def lone_bidders(cells):
    return pl.DataFrame({"auction_id": range(len(cells)), "segment": cells}).with_columns(
        advertiser_id=1, bid=9.0, ctr=1.0, space=1, max_ads=1
    )


DAYS = [datetime.datetime(2026, 3, day, 9) for day in (1, 14)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("cells", "spelled"),
    [
        (["7", "007", "x"], "007"),
        (["x", None], None),
        (["x", "*"], "\\*"),
        (["x", "=A1"], "'=A1"),
        ([False, True], "TRUE"),
        ([False, True], True),
        ([1, 2], "2.0"),
        ([1.0, 2.5], "2,5"),
        ([1.5, 2.0], 2),
        ([2**53, 2**53 + 1], 2**53 + 1),
        (DAYS, "14/03/2026"),
        (DAYS, DAYS[1].date()),
    ],
)
def test_a_cell_matches_the_value_that_it_spells(cells, spelled):
    rows = richads.replay_log(lone_bidders(cells), "vcg", reserves=[{"segment": spelled, "reserve": 2}])
    assert rows.sort("auction_id")["revenue"].to_list() == [2 * (place == 1) for place in range(len(cells))]


def test_one_date_of_a_table_shows_the_order_of_the_others():
    days = [datetime.date(2026, 3, 10), datetime.date(2026, 3, 18), datetime.date(2026, 10, 3)]
    table = [{"segment": "3/10/2026", "reserve": 1}, {"segment": "3/18/2026", "reserve": 2}]
    rows = richads.replay_log(lone_bidders(days), "vcg", reserves=table)
    assert rows.sort("auction_id")["revenue"].to_list() == [1, 2, 0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ([{"reserve": 1}, {"reserve": 1, "factor": 2}], "row 2 .* reserve and factor are filled"),
        ([{"device": "mobile"}], "row 1 .* none is filled"),
        ([{"factor": -1}], "row 1 .* at least 0"),
        ([{"at_least": "1"}], "row 1 .* finite number"),
        ([3], "row 1"),
        ([{"devcie": "mobile", "reserve": 1}], "no column 'devcie'.*device"),
        ([{"device": "a", "DEVICE": "b", "reserve": 1}], "twice"),
        ([{"day": "03/04/2026", "reserve": 1}], "two dates"),
        (3, "int"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(small_log, table, cause):
    with pytest.raises(richads.RichadsError, match=cause):
        richads.compare(small_log, reserves=table)


def test_rows_that_do_nothing_are_named_and_a_slice_is_no_reason(small_log):
    table = [{"device": "Mobile", "reserve": 1}, {"device": "mobile", "factor": 2}, {"device": "desktop", "reserve": 1}]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        richads.compare(small_log, reserves=table, where="device = 'mobile'")
    unmatched, from_zero = (str(each.message) for each in caught)
    assert "1 row matches no auction: “where device is Mobile”" in unmatched
    assert "1 row multiplies a reserve of 0: “where device is mobile”" in from_zero


def test_rows_that_do_nothing_are_only_noted_where_they_cannot_be_mistakes():
    log = lone_bidders(["a", "b"]).with_columns(reserve=pl.Series([0.0, 0.5]))
    table = [{"segment": name, "factor": 1.2} for name in "abc"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        notes = " ".join(richads.what_if(log, "max-value", {"mechanisms": ["max-value"], "reserves": table}).notes)
    assert "1 row matches no auction" in notes and "1 row multiplies a reserve of 0" in notes
    with pytest.warns(UserWarning, match="matches no auction"):
        richads.compare(log, reserves=[*table[1:], {"segment": "*", "factor": 1}])


def test_many_rows_with_stars_apply_as_a_loop_over_them_would():
    rng = np.random.default_rng(0)
    log = lone_bidders(rng.choice(list("abcde"), 300)).with_columns(other=rng.choice(list("vwxyz"), 300))
    table = [
        {"segment": str(rng.choice(list("abcd*"))), "other": str(rng.choice(list("vwxy*"))), "reserve": number / 10}
        for number in range(1, 13)
    ]
    expected = [
        next((row["reserve"] for row in table if row["segment"] in (one, "*") and row["other"] in (two, "*")), 0)
        for one, two in log["segment", "other"].rows()
    ]
    with pytest.warns(UserWarning, match="only one bidder"):
        rows = richads.replay_log(log, "vcg", reserves=table)
    assert rows.sort(pl.col("auction_id").cast(int))["revenue"].to_list() == pytest.approx(expected)


def test_one_auction_takes_a_table_too():
    ads = [{"advertiser_id": "A", "bid": 3, "ctr": 0.1, "space": 1, "max_ads": 1, "device": "mobile"}]
    assert richads.run_auction(ads, reserve=1, reserves=TABLE[1:2])["price_per_click"].item() == pytest.approx(1.2)


def test_out_never_replaces_the_table(cli, small_log, tmp_path):
    (file := tmp_path / "floors.csv").write_text(CSV)
    for command in "replay", "tune":
        assert cli(command, small_log, "--reserves", file, "--out", file)[0] == 2
    assert file.read_text() == CSV
