"""Each kind of fault is reported with its count, column and rows, and rejects its whole auction."""

import json

import polars as pl
import pytest

from richads.eligibility import MAX_ADS_PER_AUCTION
from richads.logs.opening import open_log
from richads.logs.options import ReadOptions
from richads.logs.store import stored_logs
from tests.logs.files import CLEAN, FIELDS, FRAME, HEADER, ROWS, fields, read, refusal, stored
from tests.logs.test_formats import workbook

KINDS = [
    ("q1,,c,3,0.1,10", "advertiser_id", "is missing", [6]),
    ("q1,z,,3,0.1,10", "ad_id", "is missing", [6]),
    ("q1,z,c, --,0.1,10", "bid", "is missing", [6]),
    ("q1,z,c,cheap,0.1,10", "bid", "is not a number", [6]),
    ("q1,z,c,3%,0.1,10", "bid", "is not a number", [6]),
    ('q1,z,c,"3,5",0.1,10', "bid", "is not a number", [6]),
    ("q1,z,c,1e999,0.1,10", "bid", "is not finite", [6]),
    ("q1,z,c,1e200,0.1,10", "bid", "is above 1e+100", [6]),
    ("q1,007,c,-3,0.1,10", "bid", "is negative", [6]),
    ("q1,z,c,3,1.5,10", "ctr", "is above 1", [6]),
    ("q1,z,c,3,-0.1,10", "ctr", "is negative", [6]),
    ("q1,z,c,3,0.1,0", "space", "is not above 0", [6]),
    ("q1,007,c,3,0.1,10", "bid", "differs between one advertiser's ads in one auction", [2, 3, 6]),
    ("q1,007,a,1.5,0.1,300", "ad_id", "is repeated for one advertiser in one auction", [2, 6]),
    ("q1,z,c,3,5,0.1,10", "A row", "has more or fewer cells than the header", [6]),
    ("q1,z", "A row", "has more or fewer cells than the header", [6]),
    ("q1", "A row", "has more or fewer cells than the header", [6]),
]


@pytest.mark.parametrize(("line", "field", "problem", "rows"), KINDS)
def test_kind_of_fault(save, line, field, problem, rows):
    path = save(CLEAN + line)
    (fault,) = refusal(path).faults
    assert (fault.field, fault.problem, fault.rows) == (field, problem, len(rows))
    assert [example.row for example in fault.examples] == rows
    with open_log(path, ReadOptions(skip_invalid=True)) as log:
        assert stored(log).select(FIELDS).rows() == ROWS[3:]
        assert log.skipped_auctions == 1
        aside = stored_logs.set_aside_rows(log)
    assert aside["source_row"].to_list() == [2, 3, 4, 6]
    assert aside.filter(pl.col("fault") == f"{field} {problem}")["source_row"].to_list() == rows


@pytest.mark.parametrize(
    ("name", "cells", "problem"),
    [
        ("bid", [1, 1, float("nan"), 1], "is not finite"),
        ("space", [1, 1, float("inf"), 1], "is not finite"),
        ("space_limit", [500, 500, 400, 300], "varies within an auction"),
        ("max_ads", [1, None, 1, None], "varies within an auction"),
        ("reserve", [0, 0, 0, -1], "is negative"),
        ("space_limit", [1, 1, 1, 0], "is not above 0"),
        ("max_ads", [1, 1, 1, 2.5], "is not a whole number"),
        ("max_ads", [1, 1, 1, 0], "is not a whole number"),
    ],
)
def test_faults_in_typed_columns(name, cells, problem):
    assert f"{name} {problem}" in str(refusal(FRAME.with_columns(pl.Series(name, cells, pl.Float64))))


def test_rows_without_an_auction_are_told_of(save):
    path = save(CLEAN + ",Total,a,1,0.1,10\n")
    assert "auction_id is missing: 1 row, at log.csv row 6" in str(refusal(path))
    assert "The auctions that they belong to are replayed without them" in read(path, skip_invalid=True)[1]


def test_merged_auction_cells_cannot_be_rejected():
    merged = FRAME.with_columns(auction_id=pl.Series(["q1", None, None, None]))
    assert "too many to reject" in str(refusal(merged, skip_invalid=True))


def test_the_limit_on_ads():
    ads = pl.DataFrame({"advertiser_id": range(MAX_ADS_PER_AUCTION + 1)})
    ads = ads.with_columns(auction_id=1, bid=1, ctr=1, space=1)
    assert "more than 10,000 ads" in str(refusal(ads))
    assert read(ads[1:])[0]["_advertiser"].to_list() == list(range(MAX_ADS_PER_AUCTION))


def test_nothing_left_is_an_error():
    assert "No auction is valid" in str(refusal(FRAME.with_columns(bid=-1), skip_invalid=True))


def test_the_message_has_the_users_column_and_value(save):
    text = CLEAN.replace("bid", "Max. CPC").replace("0.25", "free")
    assert "bid (column “Max. CPC”) is not a number: 1 row, at log.csv row 5 ('free')" in str(refusal(save(text)))


BAD = ("q3", "z", "a", -1, 0.1, 10)


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (f"Title\n{CLEAN}q3,z,a,-1,0.1,10\n", 7),
        (f"{CLEAN}\n\nq3,z,a,-1,0.1,10\n", 8),
        (f'{HEADER}\nq1,"two\nlines",a,1,0.1,10\nq3,z,a,-1,0.1,10\n', 4),
        (FRAME.write_ndjson() + "\n" + json.dumps(dict(zip(FIELDS, BAD, strict=True))), 6),
        (workbook(data=[[], [], FIELDS, ROWS[0], [], BAD]), 6),
    ],
    ids=["title", "blank lines", "line break in a cell", "json lines", "workbook"],
)
def test_rows_are_numbered_as_in_the_file(save, content, row):
    assert [example.row for example in refusal(save(content)).faults[0].examples] == [row]


def test_a_last_row_cut_short_is_no_footer(save):
    text = CLEAN.replace("q", "query ")
    assert "fewer cells" in str(refusal(save(text + "query 2")))
    assert "fewer cells" in str(refusal(save(text + "query 2,8,")))


def test_rows_may_leave_out_empty_cells_at_their_end(save):
    text = CLEAN.replace("space\n", "space,remark\n").replace("0.07,200", "0.07,200,large")
    assert fields(save(text)) == ROWS
    assert "3 rows of log.csv have too few cells" in read(save(text))[1]
    assert "fewer cells" in str(refusal(save(text[:-2])))  # the space of 60 has become 6
