"""Prebid.js: bid objects, alone or in events, and the events that end an auction.

After src/auction.ts, src/bidfactory.ts and the modules priceFloors and adpod of Prebid.js.
"""

import re

from richads.logs.intake.formats.captures.shape import (
    Finding,
    Inside,
    Kind,
    Record,
    Shape,
    inherit,
    plain,
    plain_key,
    seconds,
    text,
    vast_seconds,
)

# The name of an event, or of the key that bids lie under.
_KINDS = {
    "bidresponse": Kind.RESPONSE,
    "bidsreceived": Kind.RECEIVED,
    "auctionend": Kind.BID,
    **dict.fromkeys(["bidwon", "winningbids"], Kind.WON),
    **dict.fromkeys(["bidrejected", "bidsrejected", "nobid", "nobids"], Kind.REJECTED),
    **dict.fromkeys(["bidtimeout", "bidadjustment", "auctioninit", "auctiontimeout"], Kind.MENTIONED),
}
_NO_BID = re.compile(r"(?i)reject|empty|error|timed? ?out")
_LENGTHS = "video.durationseconds", "video.durationbucket", "video.duration", "ext.prebid.video.duration", "dur"
_CONSUMED = """auctionid adunitcode bidder biddercode cpm currency width height size mediatype status statusmessage
    rejectionreason eventtype ad vastxml adservertargeting metrics renderer native"""


def _read(record: Record, inside: Inside) -> list[Finding]:
    auction, slot, seat = text(record, "auctionid"), text(record, "adunitcode"), text(record, "biddercode", "bidder")
    priced, findings = isinstance(record.get("cpm"), str), []
    # A logger may repeat a bid's keys beside it, and an adapter may keep a copy of it inside.
    if not (priced and auction and slot) or isinstance(record.get("bid"), dict):
        # An auction's other keys hold its requests, which are most of its bytes.
        for key, found in inside(_KINDS if "bidsreceived" in record else None):
            inherit(found, event=key if key in _KINDS else None)
            findings += found
    if priced and (seat or slot) and not any("cpm" in finding for finding in findings):
        findings = [_bid(record)]
    elif auction:
        findings.append(_mention(record))
    event, status = text(record, "eventtype", "eventname", "event"), text(record, "status")
    inherit(findings, auction=auction, slot=slot, seat=seat, event=event and plain_key(event))
    inherit(findings, currency=text(record, "currency"), status=status if len(findings) == 1 else None)
    return findings


def _bid(record: Record) -> Finding:
    width, _, height = (text(record, "size") or "").partition("x")
    media, length = text(record, "mediatype"), seconds(record, *_LENGTHS)
    in_a_pod = length and text(record, "video.context") in (None, "adpod")
    status = " ".join(filter(None, [text(record, "status"), text(record, "statusmessage")]))
    return {
        "cpm": record["cpm"],
        "status": "rejected" if "rejectionreason" in record else status,
        "bidder": text(record, "adaptercode"),
        "width": text(record, "width") or (width if height else None),
        "height": text(record, "height") or height or None,
        "media": media,
        "seconds": length or vast_seconds(text(record, "vastxml")),
        "brand": text(record, "meta.advertiserdomains") if in_a_pod else None,
        "time": text(record, "responsetimestamp"),
        "columns": {"media_type": media},
        **_floor(record),
    }


def _floor(bid: Record) -> Finding:
    """A floor may be signalled without being enforced, and by default does not hold for deals."""
    rules = plain(plain(bid.get("floordata")).get("enforcements"))
    said = {name: str(rules.get(name)).casefold() for name in ("enforcejs", "floordeals")}
    if said["enforcejs"] == "false" or ("dealid" in bid and said["floordeals"] != "true"):
        return {}
    return {"floor": text(bid, "floordata.floorvalue"), "floor_currency": text(bid, "floordata.floorcurrency")}


def _mention(record: Record) -> Finding:
    """Of an auction. It is kept if it turns out to be its end, or a request that timed out."""
    running = plain_key(text(record, "auctionstatus") or "") in ("started", "inprogress")
    received, time = record.get("bidsreceived"), text(record, "auctionend")
    ended = not running and (received is not None or time is not None)
    return {"kind": Kind.EMPTY_END if received == [] else Kind.END, "time": time, "ended": ended}


def _finish(finding: Finding) -> bool:
    event = finding.get("event")
    if "cpm" in finding:
        kind = _KINDS.get(event, Kind.MENTIONED) if event else Kind.BID
        refused = _NO_BID.search(finding["status"]) or "reject" in (event or "") or not finding["cpm"].strip("0.,")
        finding["kind"] = Kind.REJECTED if refused else kind
        return True
    if event == "bidtimeout":
        finding["kind"] = Kind.TIMEOUT
        return True
    return event == "auctionend" if event else finding["ended"]


PREBID = Shape(
    sought="Prebid.js bids: records with the keys auctionId, adUnitCode and cpm",
    match=("auctionId", "adUnitCode", "cpm"),
    read=_read,
    finish=_finish,
    consumed=frozenset(_CONSUMED.split()),
    in_text=re.compile(r'(?i)"(?:cpm|auction_?id)\\*"\s*:'),
    own_keys=re.compile(r"(?i)ad_?unit_?code|auctionid|bidsreceived"),
    lists=("bidsReceived",),
)
