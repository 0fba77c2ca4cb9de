"""Names, numbers, units and dates are read exactly, or asked about."""

import datetime

import polars as pl
import pytest

from richads.errors import RichadsError
from richads.logs.intake.problems import Question
from richads.logs.opening import open_log
from richads.logs.options import ReadOptions
from tests.logs.files import CLEAN, FRAME, LINES, ROWS, fields, read, refusal, with_column

DAY = datetime.date(2026, 3, 18)


@pytest.mark.parametrize(
    ("title", "cells", "field", "expected"),
    [
        (
            "bid",
            ["$1,234.50", "1,234", "$ 2", ".5", "1e-2", "４.５", "-0", "0"],
            "bid",
            [1234.5, 1234, 2, 0.5, 0.01, 4.5, 0, 0],
        ),
        ("bid", ["1.234,50 €", "1.234", "1 234,5", "0,123"], "bid", [1234.5, 1234, 1234.5, 0.123]),
        ("bid", ["CHF 1'234.5", "1,23,456.5", "1.234"], "bid", [1234.5, 123456.5, 1.234]),
        ("bid", ["1.234"], "bid", [1.234]),
        ("ctr", ["4.1%", "0.07 %", "1e1%", "0", "100%"], "ctr", [0.041, 0.0007, 0.1, 0, 1]),
        ("ctr", ["0.30000000000000004", "5e-324"], "ctr", [0.1 + 0.2, 5e-324]),
        ("space", ["120px", "12.0"], "space", [120, 12]),
        ("reserve_micros", ["4100000", " --", "n/a"], "reserve", [4.1, None, None]),
        ("Reserve (cents)", ["7"], "reserve", [0.07]),
    ],
)
def test_numbers(save, title, cells, field, expected):
    assert read(save(with_column(title, cells)))[0][field].to_list() == expected


def test_units_are_exact_for_typed_columns_too():
    frame = FRAME.with_columns(ctr=pl.Series([4.1, 7, 2, 10]), bid=pl.Series([150, 150, 200, 25]))
    assert fields(frame, units={"ctr": "percent", "bid": "cents"}) == ROWS
    assert fields(frame.rename({"ctr": "ctr_pct", "bid": "bidCents"})) == ROWS


@pytest.mark.parametrize(
    ("name", "cells", "flag", "answers"),
    [
        ("ctr", ["4.1"], "--unit ctr=percent", {"percent": [0.041]}),
        (
            "ctr",
            ["0.5", "0.4", "0.9", "0.3", "1.1", "2", "1.2"],
            "--unit ctr=",
            {"percent": [0.005, 0.004, 0.009, 0.003, 0.011, 0.02, 0.012]},
        ),
        ("ctr", ["4.1%", "0.5"], "--unit ctr=fraction", {"percent": [0.041, 0.005], "fraction": [0.041, 0.5]}),
        ("bid", ["1,234", "5"], "--decimal comma", {"point": [1234, 5], "comma": [1.234, 5]}),
        (
            "day",
            ["03/04/2026"],
            "--date-order mdy",
            {"dmy": [datetime.date(2026, 4, 3)], "mdy": [datetime.date(2026, 3, 4)]},
        ),
    ],
)
def test_ambiguity_is_a_question_even_when_skipping(save, name, cells, flag, answers):
    path = save(with_column(name, cells))
    question = refusal(path, skip_invalid=True)
    assert isinstance(question, Question) and flag in str(question)
    for choice, expected in answers.items():
        (answer,) = (each for each in question.answers if each.value == choice)
        assert read(path, **vars(answer.given_to(ReadOptions())))[0][name].to_list() == expected


def test_a_point_beside_decimal_commas_is_a_question(save):
    path = save("auction_id;advertiser_id;bid;ctr;space\nq;a;1,5;0,1;1.200\n")
    assert "--decimal" in str(refusal(path))
    assert read(path, decimal="comma")[0]["space"].to_list() == [1200]


def test_a_late_value_settles_a_column(save, small_parts):
    assert read(save(with_column("bid", ["1,234"] * 300 + ["1,5"])))[0]["bid"].to_list() == [1.234] * 300 + [1.5]
    assert read(save(with_column("size", ["1"] * 300 + ["big"])))[0]["size"].to_list() == ["1"] * 300 + ["big"]


def test_one_file_in_percent_among_fractions_is_noticed(save):
    percent = FRAME.with_columns(pl.col("ctr") * 100, auction_id="x" + pl.col("auction_id"))
    many = with_column("ctr", ["0.01"] * 50)
    assert "b.csv) has 4 values above 1" in str(
        refusal([save(many), save(percent.write_csv(), "b.csv")], skip_invalid=True)
    )


def test_bids_in_micros_raise_the_question_of_the_reserve():
    frame = FRAME.with_columns(reserve=500_000)
    assert "--unit reserve=micros" in str(refusal(frame, units={"bid": "micros"}))


def test_currencies_may_not_be_mixed(save):
    assert "several currencies ($, €)" in str(refusal(save(with_column("bid", ["$1", "€2"]))))


def test_a_units_row_is_obeyed(save):
    path = save("auction_id,advertiser_id,bid,ctr,space\n,,micros,%,px\nq,a,1500000,0.5,10\n")
    assert read(path)[0].select("bid", "ctr").rows() == [(1.5, 0.005)]


@pytest.mark.parametrize(
    "spelling",
    [
        *["2026-03-18", "2026/3/18", "18.03.2026", "3/18/26", "18-Mar-26", "20260318", "46099", "2026年3月18日"],
        *("18 March 2026", "Wed, Mar 18th, 2026", "2026-03-18 00:00:00"),
    ],
)
def test_dates(save, spelling):
    assert read(save(with_column("day", [spelling, ""])))[0]["day"].to_list() == [DAY, None]


@pytest.mark.parametrize("layout", ["%B %d, %Y", "%d %b %Y"])
def test_month_names(save, layout):
    days = [datetime.date(2026, month, 1) for month in range(1, 13)]
    assert read(save(with_column("day", [day.strftime(layout) for day in days])))[0]["day"].to_list() == days


def test_times_become_utc(save):
    cells = ["2026-03-18T14:30:00Z", "2026-03-18 16:30+02:00", "3/18/2026 2:30 PM", "2026-03-18 14:30:00.000 UTC"]
    rows, notes = read(save(with_column("at", cells)))
    assert rows["at"].unique().to_list() == [datetime.datetime(2026, 3, 18, 14, 30)] and "UTC" in notes
    zoned = pl.datetime(2026, 3, 18, 23, 30, time_zone="Asia/Tokyo")
    assert read(FRAME.with_columns(at=zoned))[0]["at"][0] == datetime.datetime(2026, 3, 18, 14, 30)


def test_dates_in_both_orders_are_refused(save):
    assert "some with the month first" in str(refusal(save(with_column("day", ["18/03/2026", "03/18/2026"]))))


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("x", ["007", "8"], ["007", "8"]),
        ("x", ["12345678901234567890"], ["12345678901234567890"]),
        ("campaign_id", ["12", "8"], ["12", "8"]),
        ("x", ["12", "N/A", "-3"], [12, None, -3]),
        ("x", ["1.5", "2", "NaN", "50%"], [1.5, 2.0, None, 0.5]),
        ("x", ["NA", "US", " --"], ["NA", "US", None]),
        ("x", ["NA", "NA"], ["NA", "NA"]),
        ("x", ["TRUE", "false"], ["true", "false"]),
        ("x", ["1.2.10", "1,234"], ["1.2.10", "1,234"]),
        ("x", ["1,234"], ["1,234"]),
        ("x", ["46099"], [46099]),
        ("day", ["2026-02-30"], ["2026-02-30"]),
    ],
)
def test_extra_columns(save, name, cells, expected):
    assert read(save(with_column(name, cells)))[0][name].to_list() == expected


def test_typed_extra_columns():
    frame = FRAME.with_columns(flag=True, tags=["a", "b"], none=None, half=pl.lit(0.1, pl.Float32), at=pl.time(9, 30))
    row = read(frame)[0].select("flag", "tags", "none", "half", "at").row(0)
    assert row == ("true", '["a", "b"]', None, 0.1, "09:30:00")


def test_typed_values_in_structs_and_dates_as_floats():
    context = pl.struct(device=pl.lit(b"tv"), day=pl.lit(DAY), share=pl.lit(0.1, pl.Float32))
    assert read(FRAME.with_columns(context=context))[0].select("device", "day", "share").row(0) == ("tv", DAY, 0.1)
    assert read(FRAME.with_columns(day=20260318.0))[0]["day"][0] == DAY


def test_column_names_never_collide_or_act(save):
    names = ["Note", "note", "n_advertisers", "_KEY", "*", "^.*$", 'a";--', " row", "cell"]
    text = CLEAN.replace("space\n", "space," + ",".join(names) + "\n")
    for line in LINES:
        text = text.replace(line, line + ",x" * len(names))
    with open_log(save(text)) as log:
        assert [column.name for column in log.columns[6:]] == [
            *("Note", "note (2)", "n_advertisers_original", "_KEY_original", "*", "^.*$", 'a";--', "row", "cell")
        ]


def test_mapping_and_constants(save):
    path = save("Lot,Who,Offer,bid,floor price\nx,a,3,junk,9\n")
    mapping = {"auction_id": "lot", "advertiser_id": "Who", "bid": "Offer", "reserve": ""}
    rows, notes = read(path, mapping=mapping, constants={"ctr": 1, "space": 1})
    assert rows.drop("_advertiser").to_dicts() == [
        {"auction_id": "x", "advertiser_id": "a", "bid": 3, "ctr": 1, "space": 1, "ad_id": "ad1"}
        | {"bid_original": "junk", "floor price": 9}
    ]
    assert "“Offer” as bid" in notes
    assert "no column “Price” for bid" in str(refusal(path, mapping={"bid": "Price"}))


def test_a_fields_own_name_wins_and_a_tie_is_a_question():
    assert fields(FRAME.with_columns(pctr=0.5, bid_micros=1, height=1)) == ROWS
    tied = FRAME.rename({"bid": "Max CPC"}).with_columns(bid_amount=9)
    assert "--map 'bid=Max CPC' or --map bid=bid_amount" in str(refusal(tied))
    assert fields(tied, mapping={"bid": "Max CPC"}) == ROWS


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mapping": {"price": "x"}}, "The field of a mapping must be one of"),
        ({"mapping": "bid=x"}, "as a dictionary by field"),
        ({"constants": {"ctr": float("nan")}}, "ctr must be a finite number"),
        ({"constants": {"ctr": 1}, "mapping": {"ctr": "x"}}, "either a column or a constant"),
        ({"units": {"bid": "percent"}}, "The unit of bid must be one of"),
        ({"decimal": ","}, "The decimal mark must be one of"),
        ({"date_order": "ymd"}, "The date order must be one of"),
        ({"encoding": "zlib"}, "There is no encoding 'zlib'"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(RichadsError, match=cause):
        ReadOptions(**options)
