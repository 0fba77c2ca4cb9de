"""Columns that say that a bid took no part get a question, or in a stored log a warning."""

import re
import shlex

import polars as pl
import pytest

from richads.logs.intake import questions
from richads.logs.opening import import_log, open_log
from richads.logs.options import ReadOptions
from richads.logs.participation import all_warnings, notes, suspects
from tests.dashboard.test_pages import visit
from tests.logs.exchanges import lines

BIDS = pl.DataFrame({"auction_id": "q", "bidder": [*"abcd"], "cpm": [9, 5, 3, 2], "height": 90})


@pytest.fixture(autouse=True)
def stored_before_the_import_asked(request, monkeypatch):
    if "asked" not in request.node.name:
        monkeypatch.setattr(questions, "about_unused_columns", lambda *_: None)


def kept(name, cells):
    with open_log(BIDS.with_columns(pl.Series(name, cells))) as log:
        return [set(each.kept) for each in suspects(log)]


@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("bid_reject_reason", ["brand safety", None, None, "none"], {None, "none"}),
        ("status", ["TIMEOUT", "won", "lost", "lost"], {"won", "lost"}),
        ("bidStatus", ["below_floor", "A", "B", None], {"A", "B", None}),
        ("loss_reason", [0, 102, 102, 205], {0, 102}),
        ("status", [7, 1, 1, 1], {1}),
        ("status", ["odd", "ok", "odd", "odd"], {"ok"}),
        ("is_filtered", [True, True, True, False], {"false"}),
        ("event", ["bidRejected", "bidResponse", "impression", "bidResponse"], {"bidResponse", "impression"}),
        ("in_auction", [False, True, True, True], {"true"}),
        ("loss_reason", ["Blocked", None, "Outbid by higher bid", "NaN"], {None, "Outbid by higher bid", "NaN"}),
        ("timed_out", [1, 0, 0, None], {0, None}),
        ("eligible", [False, False, False, True], {"true"}),
    ],
)
def test_the_rows_that_took_part_are_told_by_name_and_value(name, cells, values):
    assert kept(name, cells) == [values]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("status", ["rejected"] * 4),
        ("status", ["won", "lost", "lost", None]),
        ("status", ["rendered", "targetingSet", None, None]),
        ("auctionStatus", ["completed", "inProgress", "completed", "completed"]),
        ("timeout", [300, 500, 500, 300]),
        ("model_error", [0.1, 0.25, 0.0, 0.3]),
        ("template", [*"abcd"]),
        ("state", ["CA", "NY", "NY", "TX"]),
    ],
)
def test_other_columns_raise_no_doubt(name, cells):
    assert kept(name, cells) == []


@pytest.mark.parametrize(("blocked", "bid", "warned"), [(1, 1, False), (20, 1, True), (1, 50, True)])
def test_a_few_small_bids_get_a_note_and_many_or_large_ones_a_warning(blocked, bid, warned):
    row = pl.int_range(1000)
    is_blocked = (row % 2 == 0) & (row < 2 * blocked)
    columns = {"bid": pl.when(is_blocked).then(bid).otherwise(1), "is_blocked": is_blocked}
    with open_log(pl.select(auction_id=row // 2, bidder=row % 2, ctr=0.1, space=1, **columns)) as log:
        assert (len(all_warnings(log)), len(notes(log))) == (warned, not warned)


@pytest.mark.slow
def test_the_query_in_the_warning_gives_the_price_without_those_bids(save, cli_json):
    command = ["replay", import_log([nested_states(save)], "week").name, "--mechanisms", "vcg", "--max-ads", "1"]
    (warning,) = cli_json(*command)["warnings"]
    after = cli_json(*command, *shlex.split(re.search("--query .*", warning)[0].removesuffix(".")))
    assert after["mechanisms"][0]["revenue"] == pytest.approx(0.003) and not after["warnings"]


def nested_states(save):
    states = ["blocked", "bid received", "ok", "ok"]
    return save(lines(row | {"detail": {"status": each}} for row, each in zip(BIDS.to_dicts(), states, strict=True)))


@pytest.mark.slow
def test_an_import_is_asked_and_either_flag_answers(save, cli, cli_json):
    command = ["replay", nested_states(save), "--mechanisms", "vcg", "--max-ads", "1"]
    code, _, said = cli(*command)
    flags = re.findall(r"(--(?:query|assume) .*?) \((?:keep|every)", said)
    results = [cli_json(*command, *shlex.split(each)) for each in flags]
    assert code == 2 and [each["mechanisms"][0]["revenue"] for each in results] == pytest.approx([0.003, 0.005])
    assert not any(each["warnings"] for each in results)


@pytest.mark.slow
def test_the_logs_page_drops_them_with_one_click():
    import_log(frame := BIDS.with_columns(reject_reason=pl.Series(["blocked", None, None, None])), "week")
    page = visit("logs", {"log": "week"})
    assert any("suggests that 1 bid took no part" in each.value for each in page.warning)
    next(each for each in page.button if "whose reject" in each.label).click().run()
    for source, options in ("week filtered", ReadOptions()), (frame, ReadOptions(recipe="week filtered")):
        with open_log(source, options) as log:
            assert log.row_count == 3 and log.bid_unit == "cpm" and not suspects(log)
