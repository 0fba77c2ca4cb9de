"""OpenRTB: the bids in a response, and the floors in a request.

After sections 3.2 and 4.2 of OpenRTB 2.6, and openrtb_ext/bid.go of Prebid Server.
"""

import re
from collections.abc import Iterator

import xxhash

from richads.logs.intake.formats.captures.shape import (
    Finding,
    Inside,
    Kind,
    Record,
    Shape,
    inherit,
    items,
    plain,
    seconds,
    text,
    vast_seconds,
)

_DEFAULT_CURRENCY = "USD"
_MEDIA = {"1": "banner", "2": "video", "3": "audio", "4": "native"}
_LENGTHS = "dur", "ext.prebid.video.duration", "ext.video.duration", "ext.duration", "ext.dur"
_BIDDER = "bidder", "biddercode", "biddername", "bidderid", "dsp", "dspname", "dspid", "adapter"  # a logger's keys
_BY_LENGTH = {"mincpmpersec", "durfloors"}


def _read(record: Record, inside: Inside) -> list[Finding]:
    # A response may quote others for debugging.
    findings = [*_bids(record)] if "seatbid" in record else [each for _, found in inside(None) for each in found]
    findings += _floors(record)
    inherit(findings, auction=text(record, "id") if "seatbid" in record or "imp" in record else None)
    inherit(findings, auction=text(record, "requestid", "auctionid", "id"), bidder=text(record, *_BIDDER))
    return findings


def _bids(response: Record) -> Iterator[Finding]:
    bids = [(text(seat, "seat"), bid) for seat in items(response["seatbid"]) for bid in items(seat.get("bid"))]
    # A response that is logged twice is one response. A row of a flat export is only a part of one.
    told = [(seat, text(bid, "id"), text(bid, "price"), text(bid, "crid"), text(bid, "adomain")) for seat, bid in bids]
    fingerprint = xxhash.xxh3_64_hexdigest(ascii(told).encode()) if isinstance(response["seatbid"], list) else None
    for seat, bid in bids:
        markup, domain, deal = text(bid, "adm") or "", text(bid, "adomain"), text(bid, "dealid")
        extension = plain(plain(bid.get("ext")).get("prebid"))
        media = _MEDIA.get(text(bid, "mtype") or "") or text(extension, "type")
        yield {
            "kind": Kind.BID,
            "slot": text(bid, "impid"),
            "cpm": text(bid, "price"),
            "currency": text(response, "cur") or _DEFAULT_CURRENCY,
            "seat": seat,
            "id": text(bid, "id"),
            "bidder": text(extension, "meta.adaptercode"),
            "response": fingerprint,
            "brand": domain,
            "width": text(bid, "w"),
            "height": text(bid, "h"),
            "media": media or ("video" if "<VAST" in markup[:500] else None),
            "seconds": seconds(bid, *_LENGTHS) or vast_seconds(markup),
            "deal": deal,
            "floor": text(extension, "floors.floorvalue"),
            "floor_currency": text(extension, "floors.floorcurrency"),
            "columns": {"seat": seat, "bid_id": text(bid, "id"), "deal": deal, "domain": domain},
        }


def _floors(request: Record) -> Iterator[Finding]:
    """Of each impression, and of each deal on it, which takes over neither its floor nor its currency."""
    for impression in items(request.get("imp")):
        formats = [name for name in _MEDIA.values() if name in impression]
        offer = {"slot": text(impression, "id"), "media": formats[0] if len(formats) == 1 else None}
        deals = items(plain(impression.get("pmp")).get("deals"))
        for deal, terms in [(None, impression), *((text(each, "id") or "", each) for each in deals)]:
            floor = {
                "floor": text(terms, "bidfloor"),
                "floor_currency": text(terms, "bidfloorcur") or _DEFAULT_CURRENCY,
            }
            yield {"kind": Kind.FLOOR, "deal": deal, **offer, **floor}
        if any(_BY_LENGTH & plain(each).keys() for each in (impression.get("video"), impression.get("audio"), *deals)):
            yield {"kind": Kind.FLOOR_BY_LENGTH, **offer}


def _finish(finding: Finding) -> bool:
    if finding["kind"] == Kind.BID and not (finding["seat"] or finding["bidder"]):
        finding["seat"] = " ".join(filter(None, ["bid", finding["id"], "at", finding["cpm"]]))
    return True


OPENRTB = Shape(
    sought="OpenRTB bid responses: records with the key seatbid, whose bids have impid and price",
    match=("seatbid", "impid", "price"),
    read=_read,
    finish=_finish,
    consumed=frozenset(["id", "cur", "nbr", "seatbid", "imp", "bidder"]),
    in_text=re.compile(r'(?i)"(?:seat_?bid|imp)\\*"\s*:'),
    own_keys=re.compile(r"(?i)seatbid|impid"),
    lists=("seatbid", "bid"),
)
