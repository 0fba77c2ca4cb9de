"""Prebid and OpenRTB as loggers write them: where the records lie, and which bids compete, and how."""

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
from richads.logs.opening import import_log, open_log
from richads.logs.options import ReadOptions
from richads.logs.participation import suspects
from tests.logs.exchanges import BIDS, auction_ends, bid_objects, bid_responses, lines
from tests.logs.files import read, refusal, stored
from tests.logs.test_recipes import EXPECTED, bids, events


def imported(path, recipe, *columns, **options):
    """The rows, from the highest bid down; the notes; and the warnings."""
    with open_log(path, ReadOptions(recipe=recipe, **options)) as log:
        rows = stored(log).sort("bid", descending=True).select("advertiser_id", "bid", *columns).rows()
        return rows, " ".join(log.notes), " ".join(log.warnings)


def prebid(bidder, cpm, **more):
    return {"auctionId": "a", "adUnitCode": "top", "bidderCode": bidder, "cpm": cpm, "height": 90} | more


def event(name, args):
    return {"eventType": name, "args": args}


def response(seat, *offers, **more):
    offers = [{"id": str(n), "impid": "1", "h": 90} | offer for n, offer in enumerate(offers)]
    return {"id": "r", "seatbid": [{"seat": seat, "bid": offers}]} | more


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


EARLY, LATE = prebid("a", 2, responseTimestamp=10), prebid("b", 9, responseTimestamp=30)
ENDINGS = {
    "its list": [event("bidResponse", LATE), event("auctionEnd", {"auctionId": "a", "bidsReceived": [EARLY]})],
    "the clock": [event("bidResponse", LATE), event("auctionEnd", {"auctionId": "a", "auctionEnd": 20})],
    "a list taken later": [{"auctionId": "a", "auctionEnd": 20, "bidsReceived": [EARLY, LATE]}],
    "the order": [event("auctionEnd", {"auctionId": "a"}), event("bidResponse", LATE), event("bidWon", LATE)],
    "the order within one record": [{"events": [event("auctionEnd", {"auctionId": "a"}), event("bidResponse", LATE)]}],
    "events under another key": [{"type": "pbjs:auctionEnd", "data": {"auctionId": "a"}}, event("bidResponse", LATE)],
    "a time beside the bid": [LATE | {"auctionEnd": "1970-01-01T00:00:00.020Z"}],
    "a timeout": [event("bidTimeout", [{"auctionId": "a", "adUnitCode": "top", "bidder": "b"}]), LATE],
}


@pytest.mark.parametrize("told_by", ENDINGS)
def test_a_late_bid_is_dropped_and_counted_once(save, told_by):
    start = event("auctionInit", {"auctionId": "a", "auctionStatus": "inProgress", "bidsReceived": []})
    path = save(lines([start, event("bidResponse", EARLY), *ENDINGS[told_by], event("bidWon", EARLY)]))
    rows, notes, _ = imported(path, "prebid")
    assert rows == [("a", 2)] and "Of 2 bids, dropped 1 that arrived after the auction ended." in notes


def test_a_bid_that_came_in_time_stays(save):
    again = event("bidResponse", EARLY | {"responseTimestamp": 30})
    ended = event("auctionEnd", {"auctionId": "a", "auctionEnd": 20, "bidsReceived": [EARLY]})
    sorted_by_event = [event("auctionEnd", {"auctionId": "a"}), event("bidResponse", EARLY)]
    for records in [ended, again], sorted_by_event:
        assert imported(save(lines(records)), "prebid")[0] == [("a", 2)]


def test_what_several_records_say_of_one_bid_is_put_together(save):
    full, request = floored("a", 5, 3), {"id": "r", "imp": [{"id": "1"}], "device": {"geo": {"country": "DE"}}}
    records = [event("bidResponse", full) | {"site": "s"}, {"auctionId": "a", "bidsReceived": [prebid("a", 5)]}]
    assert imported(save(lines(records)), "prebid", "reserve", "site")[0] == [("a", 5, 3, "s")]
    assert imported(save(lines([request, response("a", {"price": 1})])), "openrtb", "country")[0] == [("a", 1, "DE")]


def test_a_winner_that_is_logged_again_does_not_bid_against_itself(save):
    first, second = response("1", {"price": 5}), response("2", {"price": 3})
    records = [{"bidder": "x", "r": first}, {"bidder": "y", "r": second}, {"won": first}, response("x", {"price": 5})]
    assert imported(save(lines(records)), "openrtb")[0] == [("1", 5), ("2", 3)]
    crossed = [
        {"bidder": "2", "r": first},
        {"bidder": "1", "r": second},
        {"bidder": "1", "r": response("1", {"price": 2})},
    ]
    assert imported(save(lines(crossed)), "openrtb")[0] == [("2/1", 5), ("2", 3), ("1", 2)]


@pytest.mark.parametrize("cell", [json.dumps, repr])
def test_a_floor_is_read_from_a_cell_and_marks_for_nothing_are_nothing(save, cell):
    bid = prebid("a", 5, floorData=cell({"floorValue": 4}), dealId="\\N", rejectionReason="NaN")
    assert imported(save(pl.DataFrame([bid]).write_csv()), "prebid", "reserve")[0] == [("a", 5, 4)]


@pytest.mark.parametrize(
    ("recipe", "records"),
    [
        ("prebid", [prebid("a", 9, status="blocked"), prebid("b", 5, status="ok")]),
        ("openrtb", [response("a", {"price": 9, "status": "blocked"}), response("b", {"price": 5, "status": "ok"})]),
    ],
)
def test_a_loggers_own_status_is_kept_and_doubted(save, recipe, records):
    with open_log(save(lines(records)), ReadOptions(recipe=recipe)) as log:
        assert [each.kept for each in suspects(log)] == [["ok"]]


def test_a_bids_key_has_one_name_though_only_some_wrappers_have_it_too(save):
    paths = [save(lines([{"source": "web", "bid": prebid("a", 2, source="s2s")}]))]
    paths.append(save(lines([{"bid": prebid("b", 1, source="client")}]), "2.jsonl"))
    assert imported(paths, "prebid", "source", "bid.source")[0] == [("a", 2, "web", "s2s"), ("b", 1, None, "client")]


def test_rejected_bids_and_those_of_other_events_take_no_part(save):
    others = [prebid("r", 9, rejectionReason="floor"), prebid("s", 8, status="bidRejected"), prebid("z", 0)]
    others += [prebid("y", None), prebid("x", "NaN")]
    others += [event("bidAdjustment", prebid("t", 7)), event("bidSuppressed", prebid("u", 6))]
    rows, notes, _ = imported(save(lines([EARLY, *others])), "prebid")
    assert rows == [("a", 2)] and "2 that only other events report, and 5 that Prebid rejected" in notes
    assert imported(save(lines([{"event": "page", "bids": [EARLY]}])), "prebid")[0] == [("a", 2)]
    assert "no bid took part" in str(refusal(save(lines(others[:3])), recipe="prebid"))


def floored(bidder, cpm, floor, **rules):
    return prebid(bidder, cpm, floorData={"floorValue": floor, "floorCurrency": "USD", "enforcements": rules})


@pytest.mark.parametrize(
    ("records", "reserve", "warned"),
    [
        ([floored("a", 5, 3), floored("b", 4, 3)], 3, False),
        ([floored("a", 5, 4.5), floored("b", 4, 3)], 3, True),
        ([floored("a", 5, 3), prebid("b", 4)], 3, False),
        ([floored("a", 5, 3), floored("b", 2, 3) | {"dealId": "d"}], 0, True),
        ([floored("a", 5, 3), floored("b", 2, 3, floorDeals=True) | {"dealId": "d"}], 3, False),
        ([floored("a", 5, 3), floored("b", 2, 3, enforceJS=False)], 0, True),
    ],
)
def test_prebids_floors_become_one_reserve(save, records, reserve, warned):
    rows, _, warnings = imported(save(lines(records)), "prebid", "reserve")
    assert [row[2] for row in rows] == [reserve] * 2 and ("Floors differ within 1 auction" in warnings) == warned


def test_a_requests_floor_sets_the_price_and_a_deal_has_its_own(save, cli_json):
    request = {"id": "r", "imp": [{"id": "1", "bidfloor": 4, "pmp": {"deals": [{"id": "d", "bidfloor": 1}]}}]}
    path = save(lines([{"request": request, "response": response("a", {"price": 5})}]))
    result = cli_json("replay", path, "--recipe", "openrtb", "--mechanisms", "vcg")
    assert result["mechanisms"][0]["revenue"] == pytest.approx(0.004)
    path = save(lines([request, response("a", {"price": 2, "dealid": "d"}), response("b", {"price": 3})]))
    rows, notes, warnings = imported(path, "openrtb", "reserve")
    assert rows == [("a", 2, 1)] and "Floors differ" in warnings
    assert "dropped 1 bid that met the reserve but not the bid's own floor" in notes


def test_floors_that_cannot_be_used_are_never_passed_over_in_silence(save, cli):
    request = {"id": "r", "imp": [{"id": "1", "bidfloor": 1, "video": {"mincpmpersec": 0.5}}]}
    path = save(lines([request, response("a", {"price": 300}, cur="JPY")]))
    assert "The reserves' currency (USD) is not that of the bids" in cli("replay", path, "--recipe", "openrtb")[2]
    assert "mincpmpersec" in imported(path, "openrtb")[2]


def test_one_adapters_own_floor_is_not_the_auctions(save):
    path = save(lines([prebid("a", 3, ext={"bidfloor": 2}), prebid("b", 2), prebid("c", 1)]))
    assert "reserve" not in read(path, recipe="prebid")[0].columns


def test_seats_of_different_bidders_never_merge(save):
    first, second = response("1", {"price": 5}), response("1", {"price": 4})
    rows, _, warnings = imported(save(lines([{"dsp": "x", "r": first}, {"dsp": "y", "r": second}])), "openrtb")
    assert rows == [("x/1", 5), ("y/1", 4)] and not warnings
    rows, _, warnings = imported(path := save(lines([first, second, first])), "openrtb")
    assert sorted(name for name, _ in rows) == ["1", "1/#2"] and "--map advertiser_id=seat" in warnings
    assert imported(path, "openrtb", mapping={"advertiser_id": "seat"})[0] == [("1", 5)]
    aliases = [prebid("desk", 5, adapterCode="x"), prebid("desk", 4, adapterCode="y")]
    assert imported(save(lines(aliases)), "prebid")[0] == [("x/desk", 5), ("y/desk", 4)]


def test_a_seats_brands_share_a_pod_but_do_not_bid_against_each_other_for_a_banner(save):
    offers = [{"price": 5, "adomain": ["A.example"]}, {"price": 4, "adomain": ["b.example"]}]
    assert imported(save(lines([response("s", *offers)])), "openrtb")[0] == [("s", 5)]
    spots = response("s", *(offer | {"dur": 15} for offer in offers))
    assert imported(save(lines([spots])), "openrtb")[0] == [("s/a.example", 5), ("s/b.example", 4)]
    video = {"context": "adpod", "durationSeconds": 15}
    spots = [prebid("s", each["price"], video=video, meta={"advertiserDomains": each["adomain"]}) for each in offers]
    assert imported(save(lines(spots)), "prebid")[0] == [("s/a.example", 5), ("s/b.example", 4)]


VAST = "<VAST><Linear><Duration>00:01:05</Duration></Linear></VAST>"


@pytest.mark.parametrize(
    ("recipe", "record", "space", "warning"),
    [
        ("openrtb", response("a", {"price": 1, "dur": 30}), 30, ""),
        ("openrtb", response("a", {"price": 1, "dur": 0, "ext": {"prebid": {"video": {"duration": 20}}}}), 20, ""),
        ("openrtb", response("a", {"price": 1, "adm": VAST}), 65, ""),
        ("openrtb", response("a", {"price": 1, "ext": {"prebid": {"video": {"duration": 0}}}}), 90, ""),
        ("openrtb", response("a", {"price": 1, "mtype": 2}), 90, "Used the height in pixels"),
        ("openrtb", response("a", {"price": 1}, imp=[{"id": "1", "video": {"w": 1}}]), 90, "Used the height in pixels"),
        ("openrtb", response("a", {"price": 1, "h": None}), 1, "Used a space of 1 for"),
        ("prebid", prebid("a", 1, video={"durationSeconds": 14, "durationBucket": 15}), 14, ""),
        ("prebid", prebid("a", 1, video={"durationBucket": 15}), 15, ""),
        ("prebid", prebid("a", 1, mediaType="video", vastXml=VAST), 65, ""),
        ("prebid", prebid("a", 1, mediaType="video"), 90, "Used the height in pixels"),
        ("prebid", prebid("a", 1, mediaType="native", height=0), 1, "Used a space of 1 for"),
    ],
)
def test_a_spots_length_is_found_and_nothing_stands_in_without_a_warning(save, recipe, record, space, warning):
    rows, _, warnings = imported(save(lines([record])), recipe, "space")
    assert rows == [("a", 1, space)] and warning in warnings and bool(warnings) == bool(warning)


def test_a_video_beside_banners_takes_pixels_and_mixed_units_are_named(save):
    page = [prebid("a", 3, mediaType="video", vastXml=VAST), prebid("b", 2, mediaType="banner")]
    path = save(lines([*page, prebid("c", 1, adUnitCode="break", dur=15)]))
    rows, _, warnings = imported(path, "prebid", "space", "space_unit")
    assert [row[2:] for row in rows] == [(90, "pixels"), (90, "pixels"), (15, "seconds")] and "space_unit" in warnings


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
    assert remembered.options == options and "seatbid" in remembered.match and '"richads_recipe": 2' in text
    assert '"richads_recipe": 1' in recipes.dumps(recipes.Recipe(ReadOptions(separator=";")))


@pytest.mark.parametrize(("sizeless", "warned"), [(1, False), (2, True)])
def test_a_doubt_about_very_few_auctions_is_a_note(save, sizeless, warned):
    bids = [{"id": "b", "impid": "1", "price": 1} | ({"h": 250} if n >= sizeless else {}) for n in range(200)]
    path = save(lines({"id": f"r{n}", "seatbid": [{"seat": "a", "bid": [bid]}]} for n, bid in enumerate(bids)))
    with open_log(path, ReadOptions(recipe="openrtb")) as log:
        assert ["Used a space of 1" in " ".join(said) for said in (log.warnings, log.notes)] == [warned, not warned]
