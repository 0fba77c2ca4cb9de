"""Prebid.js: bid objects, alone or in events, and the events that end an auction.

After src/auction.ts, src/bidfactory.ts, src/targeting.ts, and the modules priceFloors, multibid and adpod of Prebid.js.
"""

import contextlib
import re

from richads.logs.intake.formats.captures.shape import (
    Finding,
    Inside,
    Kind,
    Record,
    Shape,
    at,
    flag,
    inherit,
    items,
    plain,
    seconds,
    text,
    vast_seconds,
)
from richads.util.naming import plain_key

# The name of an event, or of the key that bids lie under.
_KINDS = {
    "bidresponse": Kind.RESPONSE,
    "bidsreceived": Kind.RECEIVED,
    "auctionend": Kind.BID,
    **dict.fromkeys(["bidwon", "winningbids"], Kind.WON),
    **dict.fromkeys(["bidrejected", "bidsrejected", "nobid", "nobids"], Kind.REJECTED),
    **dict.fromkeys(["bidtimeout", "bidadjustment", "auctioninit", "auctiontimeout"], Kind.MENTIONED),
}
_EVENT_KEYS = "eventtype", "eventname", "event"
# The others count only if they name an event above.
_ALL_EVENT_KEYS = *_EVENT_KEYS, "type", "name", "evt", "kind", "action", "msg", "message", "prefix"
_EVENT = re.compile(r"(?i)(?<![a-z])(?:on_?)?((?:bids?|auction|no)[_ .-]?[a-z]+)\b")
_NO_BID = re.compile(r"(?i)reject|empty|error|timed? ?out")
_CONSUMED = """auctionid adunitcode bidder biddercode cpm currency cur width height size mediatype statusmessage prefix
    rejectionreason eventtype ad vastxml adservertargeting metrics renderer native"""


def _read(written: Record, inside: Inside) -> list[Finding]:
    record, findings = plain(written), list[Finding]()
    auction, slot = text(record, "auctionid"), text(record, "adunitcode")
    seat = text(record, "originalbidder", "biddercode", "bidder")  # multibid gives a bidder's further bids other codes
    priced = isinstance(record.get("cpm"), str)
    # An auction's other keys hold its requests, which are most of its bytes.
    wanted = _KINDS if "bidsreceived" in record else ("bid", "bids") if priced and auction and slot else None
    for key, found in inside(wanted):
        # A logger may repeat a bid's keys beside it. A part of a bid within a bid is an adapter's copy.
        if priced and isinstance(record.get(key), dict) and not (found[0].get("auction") and found[0].get("slot")):
            continue
        # Bids that are gathered under this key are in no order with the auction's end.
        inherit(found, event=key if key in _KINDS and (key != "bidresponse" or len(found) == 1) else None)
        findings += found
    if is_a_bid := priced and (seat or slot) and not any("cpm" in finding for finding in findings):
        findings = [_bid(record)]
    inherit(findings, status=text(record, "status") if len(findings) == 1 else None)
    if auction and (not is_a_bid or "auctionend" in record):
        unpriced = slot and seat and not findings and "cpm" in map(plain_key, written)
        findings.append(_mention(record) | {"unpriced": unpriced})
    for unit in map(plain, items(record["adunits"]) if auction and "adunits" in record else ()):
        video = at(unit.get("mediatypes"), "video")
        if limit := seconds(video.get("poddur"), video.get("adpoddurationsec")):
            findings.append(
                {"kind": Kind.TERMS, "slot": text(unit, "code"), "limit": limit, "cap": seconds(video.get("maxseq"))}
            )
    if findings:
        currency = text(record, "currency", "cur")
        inherit(findings, auction=auction, slot=slot, seat=seat, currency=currency, event=_event(record))
    return findings


def _event(record: Record) -> str | None:
    if record.keys().isdisjoint(_ALL_EVENT_KEYS):
        return None
    for said in filter(None, (text(record, key) for key in _ALL_EVENT_KEYS)):
        if known := next((name for name in map(plain_key, _EVENT.findall(said)) if name in _KINDS), None):
            return known
    return plain_key(text(record, *_EVENT_KEYS) or "") or None


def _bid(record: Record) -> Finding:
    width, _, height = (text(record, "size") or "").partition("x")
    media, sender, video = text(record, "mediatype"), text(record, "bidder"), plain(record.get("video"))
    seat = text(record, "originalbidder", "biddercode", "bidder")
    by_the_server = at(record.get("ext"), "prebid", "video").get("duration")
    lengths = map(video.get, ("durationseconds", "durationbucket", "duration"))
    length = seconds(*lengths, by_the_server, record.get("duration"), record.get("dur"))
    in_a_pod = length and video.get("context", "adpod") == "adpod"
    status = f"{text(record, 'status') or ''} {text(record, 'statusmessage') or ''}".strip()
    return {
        "cpm": record["cpm"],
        "status": "rejected" if "rejectionreason" in record else status,
        "bidder": text(record, "adaptercode") or (sender if sender not in (seat, text(record, "biddercode")) else None),
        "width": text(record, "width") or (width if height else None),
        "height": text(record, "height") or height or None,
        "media": media,
        "seconds": length or vast_seconds(text(record, "vastxml")),
        "brand": text(plain(record.get("meta")), "advertiserdomains") if in_a_pod else None,
        "time": text(record, "responsetimestamp"),
        "desirability": text(record, "desirability"),
        "later_auction": text(record, "latesttargetedauctionid"),
        "columns": {},
        **_floor(record),
    }


def _floor(bid: Record) -> Finding:
    """A floor may be signalled without being enforced, hold only for some bidders, and by default not for deals."""
    data = plain(bid["floordata"]) if "floordata" in bid else _flat(bid, "floordata")
    if not (floor := text(data, "floorvalue")):
        return {}
    rules = plain(data["enforcements"]) if "enforcements" in data else _flat(data, "enforcements")
    bidders = re.findall(r"[\w*.-]+", str(rules["enforcebidders"])) if rules.get("enforcebidders") else ["*"]
    is_held = "*" in bidders or text(bid, "adaptercode", "originalbidder", "biddercode", "bidder") in bidders
    is_exempt = bid.get("dealid", "0") != "0" and not flag(rules, "floordeals")
    if flag(rules, "enforcejs") is False or flag(data, "skipped") or is_exempt or not is_held:
        return {"floor": "0"}
    if (adjusted := data.get("cpmafteradjustments", bid["cpm"])) != bid["cpm"]:
        with contextlib.suppress(ValueError, ZeroDivisionError):  # the floor was compared with that, in its currency
            least, cpm, adjusted = (float(str(each).replace(",", ".")) for each in (floor, bid["cpm"], adjusted))
            return {"floor": f"{least * cpm / adjusted:.12g}"}
    return {"floor": floor, "floor_currency": text(data, "floorcurrency")}


def _flat(record: Record, key: str) -> Record:
    """A flat export has a key's values among the record's own, with or without the key before their names."""
    return {name.removeprefix(key): value for name, value in record.items()} if key in "".join(record) else record


def _mention(record: Record) -> Finding:
    """Of an auction. It is kept if it turns out to be its end, a request that timed out, or a bid without a price."""
    running = plain_key(text(record, "auctionstatus") or "") in ("started", "inprogress")
    received, time = record.get("bidsreceived"), text(record, "auctionend")
    ended = not running and (received is not None or time is not None)
    return {"kind": Kind.EMPTY_END if received == [] else Kind.END, "time": time, "ended": ended}


def _finish(finding: Finding) -> bool:
    event = finding.get("event")
    if finding.get("kind") == Kind.TERMS:
        return True
    if "cpm" in finding:
        kind = Kind.BID if event in (None, "bid", "bids") else _KINDS.get(event or "", Kind.MENTIONED)
        refused = _NO_BID.search(finding["status"]) or "reject" in (event or "") or not finding["cpm"].strip("0.,")
        finding["kind"] = Kind.REJECTED if refused else kind
        return True
    if event == "bidtimeout":
        finding["kind"] = Kind.TIMEOUT
        return True
    if finding["unpriced"] and event in (None, "bidresponse", "bidsreceived"):
        finding["kind"] = Kind.REJECTED
        return True
    return event == "auctionend" if event else finding["ended"]


PREBID = Shape(
    sought="Prebid.js bids: records with the keys auctionId, adUnitCode and cpm",
    match=("auctionId", "adUnitCode", "cpm"),
    read=_read,
    finish=_finish,
    own={"media_type": "media"},
    consumed=frozenset(_CONSUMED.split()),
    in_text=re.compile(r'(?i)[\'"](?:cpm|auction_?id)\\*[\'"]\s*:'),
    own_keys=re.compile(r"(?i)ad_?unit_?code|auctionid|bidsreceived"),
    lists=("bidsReceived",),
)
