"""Prebid and OpenRTB as loggers write them: the records are found wherever they lie."""

import csv
import io
import json
import tempfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from richads.logs import recipes
from richads.logs.intake import bounds
from richads.logs.intake.preview import preview
from richads.logs.opening import import_log
from tests.logs.exchanges import BIDS, auction_ends, bid_objects, bid_responses, event, lines, prebid, response
from tests.logs.files import imported, read, refusal
from tests.logs.test_recipes import EXPECTED, bids, events

WRAPPERS = [
    lambda record, n: {"id": n, "cur": "JPY", "body": record},
    lambda record, n: {f"/1234/site.example/unit-{n}": {"bids": [record]}, "empty": {"bids": []}},
    lambda record, n: {("Response", "AuctionResponse")[n % 2]: record, "Status": 200},
    lambda record, n: {"log": f"INFO got {json.dumps(record)}\n"},
    lambda record, n: {"pages": [{"url": "u"}, {"seen": record}], "labels": [{"key": "k"}]},
]
WRITERS = [
    lines,
    json.dumps,
    lambda records: json.dumps({f"key {n}": record for n, record in enumerate(records)}, indent=1),
    lambda records: "Starting: 1\n" + "".join(f"[10:00:00,5] INFO {json.dumps(each)} in 3 ms\n" for each in records),
    lambda records: "".join(f"10:00:00 DEBUG {json.dumps(each, indent=2)}\n" for each in records),
    lambda records: pl.DataFrame({"n": range(len(records)), "payload": map(json.dumps, records)}).write_csv(),
]
FLOORS = [{"id": view, "imp": [{"id": "top", "bidfloor": 2}, {"id": "side"}]} for view in ("v1", "v2")]
CAPTURES = {
    "prebid": [*events(), event("bidResponse", prebid("late", 9, auctionId="v1"))],
    "openrtb": [*bid_responses(), *FLOORS],
}


@pytest.mark.slow
@settings(max_examples=40)
@given(st.sampled_from(sorted(CAPTURES)), st.data())
def test_wrapping_records_or_splitting_them_over_files_changes_no_result(recipe, data):
    files = {}
    for n, record in enumerate(data.draw(st.permutations(CAPTURES[recipe]))):
        for wrap in data.draw(st.lists(st.sampled_from(WRAPPERS), max_size=2)):
            record = wrap(record, n)
        files.setdefault(data.draw(st.integers(0, 2)), []).append(record)
    with tempfile.TemporaryDirectory() as folder:
        for number, records in files.items():
            Path(folder, f"{number}.log").write_text(data.draw(st.sampled_from(WRITERS))(records))
        rows = read(folder, recipe=recipe)[0]
    assert sorted(rows.select("auction_id", "advertiser_id", "bid", "space").rows()) == EXPECTED
    assert set(rows["currency"]) == {"USD"}
    if recipe == "openrtb":
        assert set(rows.select("slot", "reserve").rows()) == {("top", 2), ("side", 0)}


@pytest.mark.parametrize(("recipe", "records"), [("prebid", auction_ends()), ("openrtb", bid_responses()[1:-2])])
def test_typed_formats_and_frames_are_searched_too(tmp_path, recipe, records):
    frame = pl.DataFrame([{"country": "DE", "payload": record} for record in records])
    frame.write_parquet(parquet := tmp_path / "log.parquet")
    assert bids(parquet, recipe=recipe) == bids(frame, recipe=recipe) == EXPECTED


@pytest.mark.parametrize("write", WRITERS)
def test_the_recipe_is_suggested_however_the_records_are_written(save, write):
    assert "--recipe openrtb" in str(refusal(save(write(bid_responses()))))


def test_a_flat_export_is_read_by_its_paths(save):
    titles = ["id", "seatbid.seat", *(f"seatbid.bid.{key}" for key in ("impid", "price", "h"))]
    rows = [(view, bidder, slot, str(cpm).replace(".", ","), height) for view, slot, bidder, cpm, _, height in BIDS]
    csv.writer(text := io.StringIO(), delimiter=";").writerows([titles, *rows])
    assert bids(save(text.getvalue()), recipe="openrtb") == EXPECTED
    assert "more or fewer cells" in str(refusal(save(text.getvalue() + "v;a;top;1;90;more\n"), recipe="openrtb"))


def test_id_and_currency_are_those_of_the_response(save, cli):
    yen, dollars = response("a", {"price": 150}, cur="JPY"), response("b", {"price": 3})
    path = save(lines({"id": n, "currency": "USD", "body": each} for n, each in enumerate([yen, dollars])))
    rows = imported(path, "openrtb", "auction_id", "currency")[0]
    assert rows == [("a", 150, "r|1", "JPY"), ("b", 3, "r|1", "USD")]
    assert "several currencies (JPY, USD" in cli("replay", path, "--recipe", "openrtb")[2]
    beside = [{"currency": "JPY", "bid_currency": "JPY", "body": response("a", {"price": 150})}, dollars]
    assert "several currencies (JPY, USD" in cli("replay", save(lines(beside)), "--recipe", "openrtb")[2]


def test_a_wrapper_that_repeats_a_bid_and_a_copy_inside_it_add_none(save):
    bid = prebid("a", 2, originalBid=prebid("a", 7), dealId="d1")
    path = save(lines([{"site": "news", "cpm": 2, "bidder": "a", "auctionId": "a", "adUnitCode": "top", "bid": bid}]))
    assert imported(path, "prebid", "space", "site", "dealId")[0] == [("a", 2, 90, "news", "d1")]
    slim = {"adUnitCode": "top", "bidder": "a", "cpm": 2, "original": {"bidder": "a", "cpm": 7}}
    assert imported(save(lines([{"auctionId": "a", "bids": [slim]}])), "prebid")[0] == [("a", 2)]


def test_a_loggers_column_has_one_name_under_any_wrapper(save):
    records = [{"geo": {"country": "DE"}, **prebid("a", 2)}, {"body": {"geo": {"country": "FR"}, "x": prebid("b", 1)}}]
    assert imported(save(lines(records)), "prebid", "country")[0] == [("a", 2, "DE"), ("b", 1, "FR")]


@pytest.mark.parametrize("cell", [json.dumps, repr])
def test_a_floor_is_read_from_a_cell_and_marks_for_nothing_are_nothing(save, cell):
    bid = prebid("a", 5, floorData=cell({"floorValue": 4}), dealId="\\N", rejectionReason="NaN")
    assert imported(save(pl.DataFrame([bid]).write_csv()), "prebid", "reserve")[0] == [("a", 5, 4)]


def test_a_bids_key_has_one_name_though_only_some_wrappers_have_it_too(save):
    paths = [save(lines([{"source": "web", "bid": prebid("a", 2, source="s2s")}]))]
    paths.append(save(lines([{"bid": prebid("b", 1, source="client")}]), "2.jsonl"))
    assert imported(paths, "prebid", "source", "bid.source")[0] == [("a", 2, "web", "s2s"), ("b", 1, None, "client")]


def test_keys_without_end_never_reach_the_limit_on_columns(save, monkeypatch):
    monkeypatch.setattr(bounds, "CAPTURE_COLUMNS", 5)
    junk = {f"unit-{n}": {"hb_pb": "1"} for n in range(bounds.COLUMNS + 1)}
    records = [event("setTargeting", junk), *(event("bidResponse", prebid(each, 2, site="s")) for each in "ab")]
    assert "--recipe prebid" in str(refusal(save(lines(records))))
    assert "most common" not in imported(save(lines(records)), "prebid")[1]
    rows, notes, _ = imported(save(lines([*records, prebid("c", 3, ext=junk)])), "prebid", "site")
    assert len(rows) == 3 and "Kept the 5 most common of the 1,002 other keys" in notes


def test_a_recipe_that_does_not_fit_says_what_it_looked_for_and_found(save):
    said = str(refusal(save(lines(bid_responses())), recipe="prebid"))
    assert "auctionId, adUnitCode and cpm" in said and "seatbid.bid.price" in said and "--recipe openrtb" in said
    said = str(refusal(save("who,offer\na,1\n"), recipe="openrtb"))
    assert "seatbid" in said and "the keys who, offer" in said
    assert "none that names both" in str(refusal(save(lines([{"bidder": "a", "cpm": 1}])), recipe="prebid"))
    paths = [save(lines(bid_objects())), save('{"other": 1}', "other.json")]
    assert "found nothing to read in other.json" in imported(paths, "prebid")[2]


@pytest.mark.parametrize("form", [lambda text: f"INFO {text}", lambda text: json.dumps({"log": text})])
def test_a_record_that_was_cut_short_is_refused(save, form):
    whole = json.dumps(response("a", {"price": 1}))
    said = str(refusal(save(f"{form(whole)}\n{form(whole[:-3])}\n"), recipe="openrtb"))
    assert "not valid JSON" in said and ("line 2" in said or "Record 2" in said)


@pytest.mark.slow
def test_a_query_sees_the_bids_unless_it_names_the_captures_own_keys(save):
    path = save(lines(auction_ends()))
    assert bids(path, recipe="prebid", query="FROM log WHERE cpm > 5") == [("v2|top", "fir", 6, 90)]
    query = """SELECT auctionId AS auction, "bidsReceived.adUnitCode" AS slot, "bidsReceived.bidderCode" AS bidder,
        "bidsReceived.cpm" AS cpm, "bidsReceived.height" AS space FROM log WHERE cpm > 0"""
    assert bids(path, recipe="prebid", query=query) == EXPECTED


@pytest.mark.slow
@pytest.mark.parametrize(("name", "records"), [("prebid", auction_ends()), ("openrtb", bid_responses())])
def test_a_shipped_recipe_that_was_saved_in_format_1_still_reads(save, name, records):
    assert bids(save(lines(records)), recipe=Path(__file__).with_name("recipes-version-1") / f"{name}.json") == EXPECTED


def test_a_capture_is_previewed_and_remembers_its_recipe(save):
    paths = [save(lines(FLOORS), "1.jsonl"), save(lines(bid_responses()), "2.jsonl")]
    seen = preview(paths, options := recipes.load("openrtb").options)
    assert seen.label == "2.jsonl" and seen.rows.height == len(BIDS) and not seen.lacking(options)
    remembered = recipes.parse(text := import_log(paths, "week", options).recipe, "week")
    assert remembered.options == options and "seatbid" in remembered.match and '"richads_recipe": 3' in text
