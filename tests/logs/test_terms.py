"""Which of a capture's bids met in one auction, and on what terms: floors, deals and pods."""

import pytest

from richads.logs.intake import bounds
from tests.logs.exchanges import event, lines, prebid, response
from tests.logs.files import answered, imported, read, refusal


def request(*, id="r", source=None, floors=None, **imp):
    more = {"source": {"tid": source}, "ext": {"prebid": {"floors": floors}}}
    return {"id": id, "imp": [{"id": "1"} | imp], **more}


def seats(*bids, id="r"):
    """One response, with a seat for each bid."""
    return {"id": id, "seatbid": [response(seat, bid)["seatbid"][0] for seat, bid in zip("abcd", bids, strict=False)]}


def stamped(price, floor=3, **more):
    return {"price": price, "ext": {"prebid": {"floors": {"floorValue": floor, "floorCurrency": "USD"}}}} | more


def floored(bidder, cpm, floor=3, adjusted=None, **rules):
    data = {"floorValue": floor, "floorCurrency": "USD", "cpmAfterAdjustments": adjusted, "enforcements": rules}
    return prebid(bidder, cpm, floorData=data)


def deals(*each, private=0):
    return {"private_auction": private, "deals": list(each)}


ENFORCED, ON_DEALS = {"enforcement": {"enforcepbs": True}}, {"enforcement": {"floordeals": True}}
OPEN, DEAL = {"price": 5}, {"price": 2, "dealid": "d"}
FLOORS = {
    "by bidder": ([floored("a", 5, 4.5), floored("b", 4)], [4.5, 3]),
    "no rule for one": ([floored("a", 5), prebid("b", 4)], [3, 0]),
    "a deal is exempt": ([floored("a", 5), floored("b", 2) | {"dealId": "d"}], [3, 0]),
    "unless deals are floored": ([floored("a", 5), floored("b", 2, floorDeals=True) | {"dealId": "d"}], [3, 3]),
    "only signalled": ([floored("a", 5), floored("b", 2, enforceJS=False)], [3, 0]),
    "for some bidders": ([floored(each, 5, enforceBidders=["a", "c"]) for each in "ab"], [3, 0]),
    "in a flat export": ([prebid("a", 5, floorData_floorValue=7, floorData_enforcements_enforceJS="False")], [0]),
    "for all": ([floored("a", 5, enforceBidders=["*"])], [3]),
    "on the adjusted bid": ([floored("a", 5, adjusted=4), floored("b", 4, adjusted=4)], [3.75, 3]),
    "a deal's own": ([request(bidfloor=4, pmp=deals({"id": "d", "bidfloor": 1})), seats(OPEN, DEAL)], [4, 1]),
    "a deal without one": ([request(bidfloor=4, pmp=deals({"id": "d"})), seats(OPEN, DEAL)], [4, 4]),
    "by the second": ([request(bidfloor=1, video={"mincpmpersec": 0.1}), seats(OPEN | {"dur": 30})], [3]),
    "stamped": ([request(bidfloor=1), seats(stamped(5), stamped(4, 2))], [3, 2]),
    "within a cent": ([seats(stamped(5), stamped(2.995))], [3, 2.995]),
    "kept far below": ([seats(stamped(5), stamped(2))], [0, 0]),
    "said to be enforced": ([request(floors=ENFORCED), seats(stamped(5), stamped(2))], [3, 3]),
    "said not to be": ([request(bidfloor=3, floors={"enforcement": {"enforcepbs": False}}), seats(OPEN)], [0]),
    "said with a 0": ([request(bidfloor=3, floors={"enforcement": {"enforcepbs": 0}}), seats(OPEN)], [0]),
    "to each exchange": (
        [request(id=name, bidfloor=floor, ext={"tid": "t"}) for name, floor in (("x", 4), ("y", 2))]
        + [response("a", OPEN, id="x"), response("b", OPEN, id="y")],
        [4, 2],
    ),
    "to each bidder": (
        [{"bidder": name, "in": request(bidfloor=floor)} for name, floor in (("a", 4), ("b", 2))]
        + [{"bidder": name, "out": response(name, OPEN)} for name in "ab"],
        [4, 2],
    ),
    "to each in one record": (
        [{"calls": [{"in": request(bidfloor=n), "out": response(name, OPEN)} for name, n in (("a", 4), ("b", 2))]}],
        [4, 2],
    ),
    "skipped": ([request(bidfloor=3, floors={"skipped": True}), seats(OPEN)], [0]),
    "stamped on a deal": ([seats(stamped(5), stamped(2, dealid="d"))], [3, 0]),
    "and enforced on it": ([request(floors=ON_DEALS), seats(stamped(5), stamped(4, dealid="d"))], [3, 3]),
}


def recipe_of(records):
    return "openrtb" if "seatbid" in lines(records) else "prebid"


@pytest.mark.parametrize("case", FLOORS)
def test_each_bid_has_the_floor_that_was_enforced_on_it(save, case):
    records, floors = FLOORS[case]
    assert read(save(lines(records)), recipe=recipe_of(records))[0]["reserve"].to_list() == floors


def test_a_floor_sets_the_price_and_one_in_another_currency_is_refused(save, cli, cli_json):
    replay = "--recipe", "openrtb", "--mechanisms", "vcg"
    path = save(lines([{"request": request(bidfloor=4), "response": seats(OPEN)}]))
    assert cli_json("replay", path, *replay)["mechanisms"][0]["revenue"] == pytest.approx(0.004)
    path = save(lines([request(bidfloor=1), response("a", {"price": 300}, cur="JPY")]))
    assert "The reserves' currency (USD) is not that of the bids" in cli("replay", path, *replay)[2]


def test_a_bid_under_its_floor_does_not_displace_the_same_bidders_deal(save):
    records = [request(bidfloor=6, pmp=deals({"id": "d", "bidfloor": 1})), response("a", OPEN, DEAL)]
    assert imported(save(lines(records)), "openrtb", "reserve")[0] == [("a", 2, 1)]


def test_a_private_auction_admits_only_its_deals(save):
    records = [request(pmp=deals({"id": "d"}, private=1)), seats(OPEN, DEAL, {"price": 9, "dealid": "other"})]
    rows, notes, _ = imported(save(lines(records)), "openrtb")
    assert rows == [("b", 2)] and "Dropped 2 bids made in a private auction" in notes


def test_a_pod_has_the_length_the_cap_and_the_placement_of_its_request(save):
    pod = request(tagid="mid", video={"poddur": 45, "maxseq": 2}), seats(OPEN | {"dur": 30})
    banner = request(id="s", tagid="top"), seats({"price": 4}, id="s")
    uncapped = request(id="t", tagid="end", video={"ext": {"poddur": 60}}), seats({"price": 3, "dur": 15}, id="t")
    pairs = [pod, banner, uncapped]
    for records in [{"in": asked, "out": given} for asked, given in pairs], [each for pair in pairs for each in pair]:
        rows = imported(save(lines(records)), "openrtb", "space_limit", "max_ads", "tagid")[0]
        assert [row[2:] for row in rows] == [(45, 2, "mid"), (None, 1, "top"), (60, None, "end")]
    unit = {"code": "top", "mediaTypes": {"video": {"poddur": 90, "maxseq": 3}}}
    end = {"auctionId": "a", "adUnits": [unit], "bidsReceived": [prebid("a", 5, duration=15)]}
    assert imported(save(lines([end])), "prebid", "space", "space_limit", "max_ads")[0] == [("a", 5, 15, 90, 3)]


def auctions(rows):
    return sorted(rows.group_by("auction_id").agg("bid")["bid"].list.sort().to_list())


def test_transactions_tell_auctions_of_one_id_apart_and_join_the_ids_of_one_slot(save):
    stored = [{"in": request(source=f"t{n}"), "out": seats({"price": n}, {"price": n + 5})} for n in (1, 2)]
    assert auctions(read(save(lines(stored)), recipe="openrtb")[0]) == [[1, 6], [2, 7]]
    for tid in {"source": "page"}, {"ext": {"tid": "slot"}}:
        asked = [request(id=name, **tid) for name in "xy"]
        given = [response("1", {"price": price}, id=name) for name, price in (("x", 1), ("y", 2))]
        assert auctions(read(save(lines(asked + given)), recipe="openrtb")[0]) == [[1, 2]]
    constant = [{"in": request(id=f"r{n}", source="same"), "out": seats(OPEN, id=f"r{n}")} for n in range(40)]
    assert auctions(read(save(lines(constant)), recipe="openrtb")[0]) == [[5]] * 40


def test_one_id_for_many_auctions_without_a_transaction_is_a_question(save):
    path = save(lines(seats({"price": n}, {"price": n + 5}) for n in (1, 2)))
    assert "2 responses seem to be of different auctions" in str(refusal(path, recipe="openrtb"))
    assert [auctions(answered(path, n, recipe="openrtb")[0]) for n in (0, 1)] == [[[1, 6], [2, 7]], [[1, 2, 6, 7]]]


def test_multibid_is_one_bidder_and_an_alias_is_another(save):
    further = prebid("a2", 4, originalBidder="a") | {"bidder": "a"}
    assert imported(save(lines([prebid("a", 5, originalBidder="a"), further])), "prebid")[0] == [("a", 5)]
    by_a = OPEN | {"ext": {"prebid": {"meta": {"adaptercode": "a"}}}}
    assert sorted(imported(save(lines([seats(by_a, by_a)])), "openrtb")[0]) == [("a", 5), ("b", 5)]


PLAIN = {"openrtb": [request(id="s"), seats({"price": 1}, id="s")], "prebid": [prebid("z", 1, auctionId="s")]}
CACHED = event("bidWon", prebid("z", 1, auctionId="s", latestTargetedAuctionId="a"))
SPECIAL = {
    "fixed price": [request(pmp=deals({"id": "d", "at": 3, "bidfloor": 2})), seats(OPEN, DEAL)],
    "durfloors": [request(video={"durfloors": [{"maxdur": 15, "bidfloor": 3}]}), seats(OPEN, {"price": 2})],
    "in pixels": [request(video={"poddur": 60}), seats(OPEN | {"dur": 15}, {"price": 2})],
    "different floors": [request(bidfloor=1), request(bidfloor=2), seats(OPEN, {"price": 2})],
    "maxduration": [request(video={"maxduration": 30}), seats(OPEN | {"dur": 60}, {"price": 2, "dur": 30})],
    "wseat": [request(pmp=deals({"id": "d", "wseat": ["b"]})), seats(OPEN | {"dealid": "d"}, DEAL)],
    "bseat": [request() | {"bseat": ["a"]}, seats(OPEN, {"price": 2})],
    "badv": [request() | {"badv": ["x.example"]}, seats(OPEN | {"adomain": ["x.example"]}, {"price": 2})],
    "desirability": [prebid("a", 5, desirability=5), prebid("b", 2, desirability=6)],
    "cached": [prebid("a", 5), prebid("b", 2), CACHED],
}


@pytest.mark.parametrize("cause", SPECIAL)
def test_what_a_replay_cannot_model_is_counted_and_asked_about(save, cause):
    path = save(lines(SPECIAL[cause] + PLAIN[recipe := recipe_of(SPECIAL[cause])]))
    assert "cannot model 1 of the capture's 2 auctions" in (said := str(refusal(path, recipe=recipe))) and cause in said
    assert [auctions(answered(path, n, recipe=recipe)[0]) for n in (0, 1)] == [[[1]], [[1], [2, 5]]]
    assert "were left out" in imported(path, recipe, assume="skip-special")[2]


def test_a_placement_under_several_impression_ids_is_asked_about_unless_one_request_has_both(save):
    def asked(name, *slots):
        return {"id": name, "source": {"tid": "t"}, "imp": [{"id": each, "tagid": "top"} for each in slots]}

    given = [response("a", OPEN, id="x"), response("b", OPEN | {"impid": "2"}, id="y")]
    path = save(lines([asked("x", "1"), asked("y", "2"), *given]))
    assert "2 with a placement that has another impression id" in str(refusal(path, recipe="openrtb"))
    path = save(lines([asked("x", "1", "2"), asked("y", "1", "2"), *given]))
    assert auctions(read(path, recipe="openrtb")[0]) == [[5], [5]]


def test_bids_within_their_requests_limits_or_under_other_seat_names_are_ordinary(save):
    limits = {"wseat": ["512"], "bseat": ["z"], "badv": ["x.example"]}
    records = [request(video={"maxduration": 30}) | limits, seats(OPEN | {"dur": 30, "adomain": ["y.example"]})]
    assert imported(save(lines(records)), "openrtb")[0] == [("a", 5)]


def test_a_fixed_price_without_a_bid_and_a_desirability_in_the_bids_order_are_ordinary(save):
    unused = [request(pmp=deals({"id": "d", "at": 3})), seats(OPEN)]
    in_order = [prebid("a", 5, desirability=9, latestTargetedAuctionId="a"), prebid("b", 2, desirability=2)]
    for records in unused, in_order:
        assert not imported(save(lines(records)), recipe_of(records))[2]


def test_a_capture_past_the_limit_is_refused_before_it_is_parsed(save, monkeypatch):
    monkeypatch.setattr(bounds, "CAPTURE_BIDS", 2)
    assert "more than 2 bids" in str(refusal(save(lines([seats(OPEN, OPEN, OPEN)]) + "{broken"), recipe="openrtb"))
