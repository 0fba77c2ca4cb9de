"""Which bids of a Prebid or OpenRTB capture compete, and with what floor, advertiser and space."""

import pytest

from richads.logs.opening import open_log
from richads.logs.options import ReadOptions
from tests.logs.exchanges import event, lines, prebid, response
from tests.logs.files import answered, imported, read, refusal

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


@pytest.mark.parametrize(
    ("recipe", "records"),
    [
        ("prebid", [prebid("a", 9, status="blocked"), prebid("b", 5, status="ok")]),
        ("openrtb", [response("a", {"price": 9, "status": "blocked"}), response("b", {"price": 5, "status": "ok"})]),
    ],
)
def test_a_loggers_own_status_is_kept_and_doubted(save, recipe, records):
    assert answered(save(lines(records)), 0, recipe=recipe)[0]["advertiser_id"].to_list() == ["b"]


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


def test_a_video_beside_banners_takes_pixels_and_mixed_units_share_no_limit(save, cli):
    page = [prebid("a", 3, mediaType="video", vastXml=VAST), prebid("b", 2, mediaType="banner")]
    path = save(lines([*page, prebid("c", 1, adUnitCode="break", dur=15)]))
    rows, _, warnings = imported(path, "prebid", "space", "space_unit")
    assert [row[2:] for row in rows] == [(90, "pixels"), (90, "pixels"), (15, "seconds")] and not warnings
    replay = "replay", path, "--recipe", "prebid", "--space-limit", 60, "--max-ads", 2
    assert "in seconds for some bids and in pixels for others" in cli(*replay)[2]
    assert cli(*replay, "--where", "space_unit = 'seconds'")[0] == 0
    assert answered(path, 0, recipe="prebid", constants={"space_limit": 60})[0]["space"].to_list() == [15]


@pytest.mark.parametrize(("sizeless", "warned"), [(1, False), (2, True)])
def test_a_doubt_about_very_few_auctions_is_a_note(save, sizeless, warned):
    bids = [{"id": "b", "impid": "1", "price": 1} | ({"h": 250} if n >= sizeless else {}) for n in range(200)]
    path = save(lines({"id": f"r{n}", "seatbid": [{"seat": "a", "bid": [bid]}]} for n, bid in enumerate(bids)))
    with open_log(path, ReadOptions(recipe="openrtb")) as log:
        assert ["Used a space of 1" in " ".join(said) for said in (log.warnings, log.notes)] == [warned, not warned]
