"""Nested records without a recipe: which lists are rows, and what their keys are called."""

import json
import tempfile
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.logs.exchanges import lines
from tests.logs.files import FIELDS, FRAME, ROWS, fields, read

LABELS = [[], [("k", "v"), ("l", "w")], None, [("k", "v")]]
BESIDE = {
    "map": pa.array(LABELS * 60, pa.map_(pa.string(), pa.string())),
    "list": pa.array([each and [{"name": key} for key, _ in each] for each in LABELS * 60]),
}
WITHOUT_A_SPACE = {
    "constant": {"constants": {"space": 1}},
    "query": {"query": "SELECT * EXCLUDE (offer), offer AS cpm, 1 AS space FROM log"},
}


@pytest.mark.parametrize("way", ["constant", pytest.param("query", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", BESIDE)
def test_a_list_beside_the_bid_neither_adds_nor_removes_rows(kind, way):
    bids = {"auction_id": [n // 4 for n in range(240)], "bidder": [*"abcd"] * 60}
    table = pa.table({**bids, "cpm" if way == "constant" else "offer": [9, 2, 1, 3] * 60, "labels": BESIDE[kind]})
    assert read(table, **WITHOUT_A_SPACE[way])[0]["bid"].to_list() == [9, 2, 1, 3] * 60


@pytest.mark.parametrize("key", ["height", "ctr", "bid"])
def test_a_list_beside_a_whole_ad_is_no_list_of_ads(save, key):
    sizes = [[], [{key: 90}, {key: 250}], [{key: 1}], []]
    assert fields(save(lines(row | {"sizes": each} for row, each in zip(FRAME.to_dicts(), sizes, strict=True)))) == ROWS


@pytest.mark.slow
def test_a_query_may_reach_into_a_list_whose_keys_say_nothing(save):
    path = save(lines([{"lot": 1, "rivals": [{"who": "a", "offer": 2}, {"who": "b", "offer": 1}]}]))
    query = 'SELECT lot AS auction_id, "rivals.who" AS bidder, "rivals.offer" AS cpm, 1 AS space FROM log'
    assert read(path, query=query)[0]["bid"].to_list() == [2, 1]


def test_json_after_a_loggers_prefix_needs_no_recipe(save):
    text = "".join(f"2026-03-18 10:00:00,5 INFO {json.dumps(row)}\n" for row in FRAME.to_dicts())
    assert fields(path := save(f"{text}2026-03-18 10:00:01,0 INFO done\n")) == ROWS
    assert "skipped 1 line without JSON" in read(path)[1]


def test_a_key_keeps_its_short_name_where_files_differ_only_by_a_wrapper(save):
    first, second = FRAME.to_dicts()[::3]
    paths = [save(lines([first | {"geo": {"country": "DE"}}]), "1.jsonl"), save(lines([second | {"country": "FR"}]))]
    assert read(paths[0])[0]["country"].to_list() == ["DE"] and read(paths)[0]["country"].to_list() == ["DE", "FR"]


DETAILS = st.fixed_dictionaries(
    {"format": st.just("banner")}, optional={"meta": st.just({"format": "html"}), "page": st.just({"kind": "news"})}
)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 2), DETAILS), min_size=4, max_size=4), st.booleans())
def test_splitting_records_over_files_changes_no_column(draws, wrapped):
    records = [row | {"detail": detail} for row, (_, detail) in zip(FRAME.to_dicts(), draws, strict=True)]
    records = [{"body": each} for each in records] if wrapped else records
    with tempfile.TemporaryDirectory() as folder:
        (whole := Path(folder, "whole.jsonl")).write_text(lines(records))
        (parts := Path(folder, "parts")).mkdir()
        for record, (number, _) in zip(records, draws, strict=True):
            with (parts / f"{number}.jsonl").open("a") as file:
                file.write(lines([record]))
        one, several = read(whole)[0], read(parts)[0]
    assert one.select(FIELDS).rows() == ROWS and one.to_dicts() == several.to_dicts()
