"""OpenRTB: the bids in a response, and the floors in a request.

After sections 3.2 and 4.2 of OpenRTB 2.6, and openrtb_ext/bid.go of Prebid Server.
"""

import re
from collections.abc import Iterator
from typing import Any

import xxhash

from richads.logs.intake.formats.captures.shape import (
    OWN,
    ROW_OF_AN_EXPORT,
    Finding,
    Inside,
    Kind,
    Record,
    Shape,
    columns,
    inherit,
    items,
    plain,
    seconds,
    text,
    vast_seconds,
)

_MEDIA = {"1": "banner", "2": "video", "3": "audio", "4": "native"}
# A logger's keys for who sent a response.
_BIDDER = [
    f"{who}{how}" for who in ("bidder", "dsp", "adapter", "partner", "buyer") for how in ("", "code", "name", "id")
]
_BY_LENGTH = {"mincpmpersec", "durfloors"}
_OF_A_BID = {"id", "impid", "price", "w", "h", "dur", "adomain", "dealid", "adm", "nurl", "burl", "lurl", "iurl"}


def _read(written: Record, inside: Inside) -> list[Finding]:
    record = plain(written)
    is_response = "seatbid" in record
    # A response's extension may quote other responses, for debugging.
    wanted = record.keys() - ({"seatbid", "ext"} if is_response else {"httpcalls"})
    findings = [finding for _, found in inside(wanted) for finding in found]
    if is_response:
        findings += [*_bids(record), *_floors(plain(plain(record.get("ext")).get("debug")).get("resolvedrequest"))]
    if "imp" in record:
        findings += _floors(written)
    if not findings:
        return []
    requests = {finding["auction"] for finding in findings if finding["kind"] == Kind.FLOOR}
    inherit(findings, auction=text(record, "id") if is_response else None)
    inherit(findings, auction=requests.pop() if len(requests) == 1 else None)
    currency = next((record[key] for key in ("cur", "currency") if isinstance(record.get(key), str)), None)
    auction = text(record, "requestid", "auctionid", "id")
    inherit(findings, auction=auction, currency=currency, bidder=text(record, *_BIDDER))
    return findings


def _bids(response: Record) -> Iterator[Finding]:
    seats = [plain(seat) for seat in items(response["seatbid"])]
    bids = [(text(seat, "seat"), written, plain(written)) for seat in seats for written in items(seat.get("bid"))]
    # A response that is logged twice is one response.
    told = [(seat, *(text(bid, key) for key in ("id", "price", "adid", "crid", "adomain"))) for seat, _, bid in bids]
    fingerprint = xxhash.xxh3_64_hexdigest(ascii([text(response, "bidid"), told]).encode())
    for seat, written, bid in bids:
        markup, extension = text(bid, "adm") or "", plain(bid.get("ext"))
        server = plain(extension.get("prebid"))
        media, floors = _MEDIA.get(text(bid, "mtype") or "") or text(server, "type"), plain(server.get("floors"))
        videos = (plain(each.get("video")).get("duration") for each in (server, extension))
        length = seconds(bid.get("dur"), *videos, extension.get("duration"), extension.get("dur"))
        yield {
            "kind": Kind.BID,
            "slot": text(bid, "impid"),
            "cpm": text(bid, "price"),
            "seat": seat,
            "bid_id": text(bid, "id"),
            "bidder": text(plain(server.get("meta")), "adaptercode"),
            "response": ROW_OF_AN_EXPORT if isinstance(response["seatbid"], dict) else fingerprint,
            "brand": text(bid, "adomain"),
            "width": text(bid, "w"),
            "height": text(bid, "h"),
            "media": media or ("video" if "<VAST" in markup[:500] else None),
            "seconds": length or vast_seconds(markup),
            "deal": text(bid, "dealid"),
            "floor": text(floors, "floorvalue"),
            "floor_currency": text(floors, "floorcurrency"),
            "columns": columns(written, _OF_A_BID, OWN, depth=1),
        }


def _floors(written: Any) -> Iterator[Finding]:
    """Of each impression in a request, and of each deal on it, which takes over neither its floor nor its currency."""
    request = plain(written)
    beside = columns(written, ("id", "imp", "seatbid"), "request.") if isinstance(written, dict) else {}
    for impression in map(plain, items(request.get("imp"))):
        formats = [name for name in _MEDIA.values() if name in impression]
        offer = {"auction": text(request, "id"), "slot": text(impression, "id"), "columns": beside}
        offer["media"] = formats[0] if len(formats) == 1 else None
        deals = [plain(deal) for deal in items(plain(impression.get("pmp")).get("deals"))]
        for deal, terms in [(None, impression), *((text(each, "id") or "", each) for each in deals)]:
            floor, currency = text(terms, "bidfloor"), text(terms, "bidfloorcur") or "USD"
            yield offer | {"kind": Kind.FLOOR, "deal": deal, "floor": floor, "floor_currency": currency}
        if any(_BY_LENGTH & plain(each).keys() for each in (impression.get("video"), impression.get("audio"), *deals)):
            yield offer | {"kind": Kind.FLOOR_BY_LENGTH}


OPENRTB = Shape(
    sought="OpenRTB bid responses: records with the key seatbid, whose bids have impid and price",
    match=("seatbid", "impid", "price"),
    read=_read,
    finish=lambda _: True,
    own={"seat": "seat", "bid_id": "bid_id", "deal": "deal", "domain": "brand"},
    consumed=frozenset(["id", "cur", "nbr", "seatbid", "imp", "bidder", "prefix"]),
    in_text=re.compile(r'(?i)[\'"](?:seat_?bid|imp)\\*[\'"]\s*:'),
    own_keys=re.compile(r"(?i)seatbid|impid"),
    lists=("seatbid", "bid"),
)
