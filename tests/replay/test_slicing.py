import datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import richads
from richads.logs import sql
from richads.logs.opening import open_log
from richads.logs.slicing import Filter
from richads.replay.engine import Replay
from richads.replay.scenario import Scenario
from tests.selections import selected


def results(selection, piece_size=1000):
    frames = [Replay(piece, Scenario()).results() for piece in selection.pieces(piece_size)]
    return pl.concat(frames).select(pl.exclude("^.*_us$"))


@pytest.mark.parametrize(
    ("chosen", "rows"),
    [
        (Filter("format", ("carousel",)), pl.col("format") == "carousel"),
        (Filter("device", ("tablet", "desktop")), pl.col("device") != "mobile"),
        (Filter("bid", low=5, high=6), pl.col("bid").is_between(5, 6)),
        (Filter("day", high="2026-03-04"), pl.col("day") <= datetime.date(2026, 3, 4)),
        (Filter("n_advertisers", low=12), pl.col("advertiser_id").n_unique().over("auction_id") >= 12),
    ],
    ids=str,
)
def test_a_filter_keeps_whole_auctions_with_a_matching_row(log, small_log, chosen, rows):
    wanted = pl.read_parquet(small_log).filter(rows)["auction_id"].unique().to_list()
    assert 0 < len(wanted) < 600
    assert_frame_equal(
        results(selected(log, chosen)), results(selected(log)).filter(pl.col("auction_id").is_in(wanted))
    )


def test_where_is_one_more_filter(log):
    by_text = selected(log, where="lower(DEVICE) LIKE 'tab%' AND dayofweek(day) IN (0, 1, 2, 3, 4, 5, 6) -- any day")
    assert_frame_equal(results(by_text), results(selected(log, Filter("device", ("tablet",)))))


@pytest.mark.slow
def test_the_size_of_pieces_changes_nothing(log):
    assert_frame_equal(results(selected(log), 7), results(selected(log)), check_exact=True)


def test_samples_are_seeded_and_nested(log):
    def ids(size, seed):
        return set(results(selected(log, sample=size, seed=seed))["auction_id"])

    assert len(ids(50, 1)) == 50
    assert ids(20, 1) < ids(50, 1) == ids(50, 1) != ids(50, 2)


def test_odd_names_and_values_stay_text():
    name, value = 'a"b; DROP', "x') OR ('1'='1"
    rows = pl.DataFrame(
        {"auction_id": ["1", "2"], "advertiser_id": "a", "bid": 1, "ctr": 0.5, "space": 1, name: [value, None]}
    )
    with open_log(rows) as log:
        assert set(results(selected(log, Filter(name, (value,))))["auction_id"]) == {"1"}
        assert set(results(selected(log, Filter(name, (None,))))["auction_id"]) == {"2"}


@pytest.mark.parametrize(
    "where",
    [
        "EXISTS (SELECT 1 FROM read_text('{secret}'))",
        "EXISTS (WITH x AS (COPY (SELECT 1) TO '{target}') SELECT 1)",
        "true); COPY (SELECT 1) TO '{target}'; SELECT (1",
        "true) UNION SELECT (1",
        "true) OR (true",
        "current_setting('home_directory') = ''",
        "random() < 0.5",
        "day < current_date",
        "length(repeat('x', 2000000000)) > 0",
        "sum(bid) > 1",
        "row_number() OVER () = 1",
        "no_such_column > 1",
        "device > 1",
        "bid >",
        "bid > ?",
    ],
)
def test_where_can_read_the_log_and_nothing_else(small_log, tmp_path, where):
    secret, target = tmp_path / "secret.txt", tmp_path / "written.csv"
    secret.write_text("secret")
    with pytest.raises(richads.RichadsError, match="where filter"):
        richads.compare(small_log, where=where.format(secret=secret, target=target))
    assert not target.exists()


def test_the_connection_itself_reaches_no_file(tmp_path):
    (tmp_path / "secret.txt").write_text("secret")
    with pytest.raises(richads.RichadsError, match="file system operations are disabled"):
        sql.matching_rows(pl.DataFrame({"a": [1]}), f"EXISTS (SELECT 1 FROM read_text('{tmp_path}/secret.txt'))")


def test_a_slow_condition_is_stopped(monkeypatch):
    monkeypatch.setattr(sql, "TIME_LIMIT_SECONDS", 0.05)
    with pytest.raises(richads.RichadsError, match="was stopped"):
        sql.matching_rows(pl.DataFrame({"a": [1]}), "a = (SELECT sum(hash(range)) FROM range(100000000000))")
