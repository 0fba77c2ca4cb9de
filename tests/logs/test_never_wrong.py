"""Logs that could give a wrong number without a word: each gives the right one, a refusal or a warning."""

import datetime
import io
import subprocess
import sys
import warnings
import zipfile
from dataclasses import replace

import polars as pl
import pyarrow.parquet as pq
import pytest

import richads
from richads.logs.opening import open_log
from richads.replay.data_checks import check
from richads.replay.scenario import Scenario
from tests.logs.files import CLEAN, FIELDS, FRAME, HEADER, LINES, ROWS, answered, fields, read, refusal, with_column
from tests.logs.test_formats import workbook
from tests.selections import selected

TWO = pl.DataFrame({"auction_id": [1, 1, 2, 2], "bidder": [*"abab"], "bid": [1, 2, 3, 4], "ctr": 0.5, "space": 10})


def replayed(source, read=None, **settings):
    settings = {"read": richads.ReadOptions(**read or {}), "space_limit": 500} | settings
    return richads.replay_log(source, "vcg", **settings)["welfare"].to_list()


def refused(cause, source, read=None, **settings):
    with pytest.raises(richads.RichadsError, match=cause):
        replayed(source, read, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["currency", "Currency code", "cur", "bidCurrency", "account_currency"])
def test_currencies_may_differ_in_a_log_but_not_among_the_auctions_replayed(name):
    log = TWO.with_columns(pl.Series(name, ["usd", "usd", "JPY", "JPY"]))
    refused("several currencies .JPY, USD", log)
    assert replayed(log, where=f"\"{name}\" = 'JPY'") == [3.5]
    assert replayed(log.rename({"bid": "bid_usd"})) == replayed(log, {"mapping": {"currency": ""}}) == [1.5, 3.5]


@pytest.mark.slow
@pytest.mark.parametrize("titles", [("Max CPC (USD)", "Max CPC (JPY)"), ("bid_usd", "bid_mxn"), ("Bid $", "Bid €")])
def test_currencies_in_headers(save, titles):
    paths = [save(TWO.slice(2 * n, 2).rename({"bid": title}).write_csv(), f"{n}.csv") for n, title in enumerate(titles)]
    refused("several currencies", paths)
    assert replayed(paths, where="bid_currency IN ('USD', '$')") == [1.5]


@pytest.mark.parametrize(
    "log",
    [
        TWO.rename({"bid": "bid_usd"}).with_columns(reserve_mxn=0.5),
        TWO.with_columns(cur=pl.lit("USD"), bidfloor=0.5, bidfloorcur=pl.lit("EUR")),
        TWO.with_columns(bid="$" + pl.col("bid").cast(pl.String), reserve=pl.lit("0.5 €")),
    ],
)
def test_a_reserve_in_another_currency(log):
    refused("reserves' currency", log)
    assert replayed(log, reserve=0) == [1.5, 3.5]


def test_a_sign_and_its_code_are_one_currency():
    assert replayed(TWO.rename({"bid": "Bid ($)"}).with_columns(reserve_cad=0.5)) == [1.5, 3.5]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bid_type", "Pricing model", "costType"])
def test_cpm_and_cpc_are_not_mixed(name):
    log = TWO.with_columns(pl.Series(name, ["CPC", "cpc", "CPM", "CPC"]))
    refused("some of these bids are CPM and some CPC", log)
    refused("some of these bids are CPM and some CPC", log, {"units": {"bid": "cpm"}})
    refused("--unit bid=cpm", TWO.with_columns(pl.lit("vCPM").alias(name)))
    assert replayed(log, where="auction_id = '1'") == [1.5]
    assert replayed(log.with_columns(ctr=pl.Series([0.5, 0.5, 0.001, 0.5]))) == [1.5, 2.003]


def test_columns_that_only_sound_like_currencies_or_bid_types_change_nothing():
    strategies = pl.Series(["Maximize clicks", "Target impression share"] * 2)
    log = TWO.with_columns(curr_page=pl.col("bidder"), currency_rate=pl.col("bid"), bid_strategy=strategies)
    assert replayed(log) == [1.5, 3.5]


def test_an_old_log_of_several_currencies_is_warned_of():
    with open_log(TWO.with_columns(currency=pl.Series(["USD", "USD", "JPY", "JPY"]))) as log:
        (warning,) = check(selected(replace(log, sources=(), markers=())), Scenario(max_ads=1), map).warnings
    assert "several currencies (JPY, USD)" in warning


def test_ids_that_a_workbook_has_rounded(save):
    def book(*ids):
        return save(workbook(data=[FIELDS, *([each, *ROWS[0][1:]] for each in ids)]))

    assert "rounded" in str(refusal(book(123456789012345678))) and "rounded" in str(refusal(book(1234567890123450)))
    assert fields(book("123456789012345678"))[0][0] == "123456789012345678"
    assert fields(book(1234567890123456))[0][0] == "1234567890123456"


@pytest.mark.parametrize("spelling", ["1.2E+17", "1.2345e17", "120000000000000000.0", "1.10"])
def test_ids_that_json_has_rounded(save, monkeypatch, spelling):
    assert "rounded" in str(refusal(save(FRAME.write_ndjson().replace('"q1"', "1").replace('"q2"', spelling))))


@pytest.mark.slow
def test_whole_ids_that_one_file_writes_as_floats(save):
    paths = [save(TWO[::2].write_csv(), "a.csv"), save(TWO[1::2].cast({"auction_id": float}).write_csv(), "b.csv")]
    for options in {}, {"query": "FROM log"}:
        assert answered(paths, 0, **options)[0]["auction_id"].to_list() == ["1", "1", "2", "2"]
    assert answered(save(with_column("auction_id", ["1", "1.0"])), 1)[0]["auction_id"].to_list() == ["1", "1.0"]


def test_a_zip_with_one_name_twice(save):
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for line in LINES[:2]:
            archive.writestr("part.csv", f"{HEADER}\n{line}\n")
    assert "two files named part.csv" in str(refusal(save(buffer.getvalue())))


@pytest.mark.parametrize("nested", [False, True])
def test_a_page_that_fails_its_checksum(save, nested):
    table = (FRAME.with_columns(more=pl.struct("space")) if nested else FRAME).to_arrow()
    pq.write_table(table, buffer := io.BytesIO(), compression="none", write_page_checksum=True)
    assert "damaged" in str(refusal(save(buffer.getvalue().replace(b"007", b"008", 1))))


def test_dates_past_2262(save):
    end = datetime.datetime(9999, 12, 31, 23, 59, 59)
    frame = FRAME.with_columns(until=end)
    pq.write_table(frame.to_arrow(), buffer := io.BytesIO(), use_deprecated_int96_timestamps=True, store_schema=False)
    for content in buffer.getvalue(), frame.write_csv(), frame.write_ndjson():
        assert read(save(content))[0]["until"].to_list() == [end] * 4


TIMES = TWO.with_columns(
    ts=pl.Series(["2026-03-18T11:00:00Z"] * 2 + ["2026-03-18T13:00:00Z"] * 2),
    millis=1773831600000 + 7200000 * (pl.col("auction_id") - 1),
)


@pytest.mark.slow
def test_where_on_epoch_times_and_offsets():
    for where in (
        "epoch_ms(millis) >= '2026-03-18 12:00'",
        "to_timestamp(millis / 1000) >= '2026-03-18 12:00:00+00'",
        "ts >= TIMESTAMPTZ '2026-03-18 07:00:00-05:00'",
    ):
        assert replayed(TIMES, where=where) == [3.5]
    for literal in "'2026-03-18 07:00:00-05:00'", "TIMESTAMP '2026-03-18T17:30:00+0530'":
        refused("would lose the time zone offset", TIMES, where=f"ts >= {literal}")


@pytest.mark.slow
def test_where_and_the_query_do_not_depend_on_the_machines_zone(save, monkeypatch):
    monkeypatch.setenv("TZ", "America/New_York")
    later = "ts >= TIMESTAMPTZ '2026-03-18 12:00:00+00'"
    assert replayed(TIMES, {"query": f"FROM log WHERE {later}"}) == [3.5]
    code = f"""import datetime, polars; from richads.logs import sql
print(sql.matching_rows(polars.DataFrame({{"ts": [datetime.datetime(2026, 3, 18, 11)]}}), {later!r})[0])"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    "total", ["tv,Total: all,,,,,,440", ",,,,,Sum,0.2,440", "tv,on,q1 total,,,5,,380", "tv,on,q1,Subtotal,,,,380"]
)
def test_total_rows_labelled_in_any_column(save, total):
    assert fields(save("\n".join([f"device,state,{HEADER}", *(f"tv,on,{line}" for line in LINES), total]))) == ROWS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "settings", "warning"),
    [
        (TWO.with_columns(space=pl.Series([10, 10, 10, 600])), {}, "1 of 4 ads is too large"),
        (TWO.with_columns(auction_id=1234567890123400000 + 10**6 * pl.int_range(4)), {}, "rounded to floating point"),
        (TWO, {"space_limit": 5}, "4 of 4 ads are too large"),
        (pl.concat([TWO] * 2).with_columns(auction_id=pl.int_range(8)), {}, "8 of 8 auctions have only one bidder"),
        (TWO, {"where": "bidder_state = 'ok'"}, "tests bidder_state, which varies within auctions"),
    ],
)
def test_warnings(save, cli_json, log, settings, warning):
    log = log.with_columns(bidder_state=pl.when(pl.col("bidder") == "a").then(pl.lit("ok")))
    with pytest.warns(UserWarning, match=warning):
        replayed(log, **settings)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    assert warning in "".join(cli_json("replay", save(log.write_csv()), "--space-limit=500", *flags)["warnings"])


def test_an_ordinary_log_has_no_warning(save, cli_json):
    assert cli_json("replay", save(CLEAN), "--max-ads", 1, "--where", "auction_id = 'q1'")["warnings"] == []
