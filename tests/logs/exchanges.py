"""The same synthetic bids, as Prebid.js and OpenRTB spell them."""

import json

# page view, slot, bidder, CPM, width, height
BIDS = [
    ("v1", "top", "ash", 4.0, 728, 90),
    ("v1", "top", "elm", 2.5, 970, 250),
    ("v1", "top", "elm", 1.25, 728, 90),
    ("v1", "side", "ash", 1.0, 300, 250),
    ("v1", "side", "fir", 3.0, 300, 600),
    ("v2", "top", "fir", 6.0, 728, 90),
    ("v2", "top", "ash", 5.0, 728, 90),
]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def prebid(bidder, cpm, **more):
    return {"auctionId": "a", "adUnitCode": "top", "bidderCode": bidder, "cpm": cpm, "height": 90} | more


def event(name, args):
    return {"eventType": name, "args": args}


def response(seat, *offers, **more):
    offers = [{"id": str(n), "impid": "1", "h": 90} | offer for n, offer in enumerate(offers)]
    return {"id": "r", "seatbid": [{"seat": seat, "bid": offers}]} | more


def bid_objects():
    return [
        {
            **{"bidderCode": bidder, "bidder": bidder, "auctionId": view, "adUnitCode": slot, "requestId": f"r{n}"},
            **{"cpm": cpm, "currency": "USD", "originalCpm": cpm, "originalCurrency": ("USD", "EUR")[n % 2]},
            **{"width": width, "height": height, "size": f"{width}x{height}", "mediaType": "banner", "ad": "<p>"},
            **{"statusMessage": "Bid available", "timeToRespond": 80 + n, "meta": {"advertiserDomains": ["a.example"]}},
        }
        for n, (view, slot, bidder, cpm, width, height) in enumerate(BIDS)
    ]


def auction_ends():
    """The last has no bids."""
    ends = []
    for view in "v1", "v2", "v3":
        received = [bid for bid in bid_objects() if bid["auctionId"] == view]
        empty = [bid | {"bidderCode": "oak", "cpm": 0.0, "height": 0} for bid in received[:1]]
        asked = [{"bidder": "oak", "adUnitCode": "top", "auctionId": view, "sizes": [[728, 90]]}]
        ends.append(
            {
                **{"auctionId": view, "timestamp": 1773820800000, "auctionStatus": "completed", "timeout": 1000},
                **{"adUnits": [{"code": "top", "bids": [{"bidder": "oak"}]}], "adUnitCodes": ["top", "side"]},
                **{"bidderRequests": [{"bidderCode": "oak", "bids": asked}], "noBids": asked},
                **{"bidsReceived": received + empty, "winningBids": received[:1]},
                "bidsRejected": [bid | {"bidderCode": "blocked", "cpm": 99.0} for bid in received[:1]],
            }
        )
    return ends


def bid_responses():
    """One from each bidder for each view, and three kinds of no-bid."""
    more, offered = {"adomain": ["a.example"], "ext": {"trackers": [{"url": "a"}, {"url": "b"}]}}, {}
    for view, slot, bidder, cpm, width, height in BIDS:
        bid = {"id": "1", "impid": slot, "price": cpm, "w": width, "h": height}
        offered.setdefault((view, bidder), []).append(bid | more)
    responses = [
        {"id": view, "cur": "USD", "seatbid": [{"seat": bidder, "bid": bids}]}
        for (view, bidder), bids in offered.items()
    ]
    return [{"id": "v1", "nbr": 2}, *responses, {"id": "v2", "seatbid": []}, {}]
