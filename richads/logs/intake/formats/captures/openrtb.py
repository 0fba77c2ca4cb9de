"""OpenRTB: the bids in a response, and the terms in a request.

After sections 3.2 and 4.2 of OpenRTB 2.6 and 7.11 of its implementation notes, and floors/enforce.go and
openrtb_ext/bid.go of Prebid Server.
"""

import re
from collections.abc import Iterator
from typing import Any

import xxhash

from richads.logs.intake.formats.captures.shape import (
    LISTED,
    OF_SEVERAL_SEATS,
    OWN,
    ROW_OF_AN_EXPORT,
    Enforced,
    Finding,
    Inside,
    Kind,
    Record,
    Shape,
    Special,
    at,
    columns,
    flag,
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
    f"{who}{how}"
    for who in ("bidder", "dsp", "adapter", "partner", "demandpartner", "buyer")
    for how in ("", "code", "name", "id")
]
_OF_A_SLOT = {"id", "bidfloor", "bidfloorcur", "pmp", "native"}
_OF_A_BID = {"id", "impid", "price", "w", "h", "dur", "adomain", "dealid", "adm", "nurl", "burl", "lurl", "iurl"}


def _read(written: Record, inside: Inside) -> list[Finding]:
    record = plain(written)
    is_response = "seatbid" in record
    # A response's extension may quote other responses, for debugging.
    wanted = record.keys() - ({"seatbid", "ext"} if is_response else {"httpcalls"})
    findings = [finding for _, found in inside(wanted) for finding in found]
    if is_response:
        findings += [*_bids(record), *_terms(at(record.get("ext"), "debug").get("resolvedrequest"))]
    if "imp" in record:
        findings += _terms(written)
    if not findings:
        return []
    asked = [finding for finding in findings if finding["kind"] == Kind.TERMS]
    requests = {finding["auction"] for finding in asked}
    inherit(findings, auction=text(record, "id") if is_response else None)
    inherit(findings, auction=requests.pop() if len(requests) == 1 else None)
    currency = next((record[key] for key in ("cur", "currency") if isinstance(record.get(key), str)), None)
    auction = text(record, "requestid", "auctionid", "id")
    inherit(findings, auction=auction, currency=currency, bidder=text(record, *_BIDDER))
    if asked:
        _pair(asked, [finding for finding in findings if finding["kind"] == Kind.BID])
    return findings


def _pair(asked: list[Finding], bids: list[Finding]) -> None:
    """A bid in one record with its request has that transaction, and the request is among its logger's columns."""
    if not bids:
        return
    inherit([*asked, *bids], exchange=str(id(bids[0])))  # which need differ only within the record
    by_slot: dict[tuple[Any, Any], list[Finding]] = {}
    for bid in bids:
        by_slot.setdefault((bid.get("auction"), bid["slot"]), []).append(bid)
    transactions: dict[tuple[Any, Any], set[str | None]] = {}
    for each in asked:
        if not each["deal"] and (slot := (each["auction"], each["slot"])) in by_slot:
            each["columns"] = {path: cell for path, cell in each["columns"].items() if path.startswith("imp.")}
            transactions.setdefault(slot, set()).add(each["transaction"])
    for slot, own in transactions.items():
        inherit(by_slot[slot], transaction=own.pop() if len(own) == 1 else None)


def _bids(response: Record) -> Iterator[Finding]:
    seats = [plain(seat) for seat in items(response["seatbid"])]
    bids = [(text(seat, "seat"), written, plain(written)) for seat in seats for written in items(seat.get("bid"))]
    # A response that is logged twice is one response.
    told = [(seat, *(text(bid, key) for key in ("id", "price", "adid", "crid", "adomain"))) for seat, _, bid in bids]
    fingerprint = xxhash.xxh3_64_hexdigest(ascii([text(response, "bidid"), told]).encode())
    fingerprint += OF_SEVERAL_SEATS if len({seat for seat, _, _ in bids}) > 1 else ""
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


def _terms(written: Any) -> Iterator[Finding]:
    """Of each impression in a request, and of each deal on it. A deal's floor does not take over the currency."""
    if not (request := plain(written)):
        return
    beside = columns(written, ("id", "imp", "seatbid"), "request.") if isinstance(written, dict) else {}
    source, enforced = text(plain(request.get("source")), "tid"), _enforced(at(request.get("ext"), "prebid", "floors"))
    for as_written in items(request.get("imp")):
        imp = plain(as_written)
        formats = [name for name in _MEDIA.values() if name in imp]
        spots, market, slot = plain(imp.get("video") or imp.get("audio")), plain(imp.get("pmp")), text(imp, "id")
        spots = plain(spots.get("ext")) | spots  # a sender may have a pod's terms there
        own_transaction, tag = text(plain(imp.get("ext")), "tid"), text(imp, "tagid")
        transaction = own_transaction or (source and f"{source}/{slot}")
        offer = {"kind": Kind.TERMS, "auction": text(request, "id"), "slot": slot, "transaction": transaction}
        yield {
            **offer,
            **_floor(imp | spots),
            "deal": None,
            "columns": beside | columns(as_written, _OF_A_SLOT, "imp."),
            "media": formats[0] if len(formats) == 1 else None,
            "enforced": enforced,
            "private": "1" if flag(market, "privateauction") else None,
            "limit": seconds(spots.get("poddur")),
            "cap": seconds(spots.get("maxseq")),
            "longest": seconds(spots.get("maxduration")),
            "placement": f"{source}/{tag}" if source and tag and not own_transaction else None,
            "seats": _listed(request, "wseat"),
            "barred_seats": _listed(request, "bseat"),
            "barred_brands": _listed(request, "badv"),
        }
        for deal in map(plain, items(market.get("deals"))):
            yield {**offer, **_floor(deal), "deal": text(deal, "id") or "?", "seats": _listed(deal, "wseat")}


def _listed(record: Record, key: str) -> str | None:
    return LISTED.join(map(str, record[key])) if isinstance(record.get(key), list) and record[key] else None


def _floor(terms: Record) -> Finding:
    is_fixed = str(terms.get("at")).lower() in ("3", "3.0", "fixed_price") or flag(terms, "guar")
    return {
        "floor": text(terms, "bidfloor"),
        "floor_currency": text(terms, "bidfloorcur") or "USD",
        "per_second": seconds(terms.get("mincpmpersec")),
        "special": Special.FIXED_PRICE if is_fixed else Special.BY_LENGTH if terms.get("durfloors") else None,
    }


def _enforced(floors: Record) -> Enforced | None:
    rules = plain(floors.get("enforcement"))
    if False in (flag(rules, "enforcepbs"), flag(floors, "enabled")) or flag(floors, "skipped"):
        return Enforced.NO
    if flag(rules, "floordeals"):
        return Enforced.ON_DEALS_TOO
    return Enforced.YES if "enforcepbs" in rules else None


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
