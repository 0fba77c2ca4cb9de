"""A winner's clicks as a step function of its bid, and the two prices that are read off it."""

from richads.compiled import kernel
from richads.mechanisms.machinery.auction import exceeds, give_up
from richads.mechanisms.machinery.records import NONE, Auction, Curve

# How far down a curve is followed.
TO_FIRST_CHANGE, TO_FIRST_ZERO, TO_RESERVE = range(3)


@kernel
def clicks_of(auction: Auction, ad: int) -> float:
    return 0.0 if ad == NONE else auction.ctr[ad]


@kernel
def add_stretch(auction: Auction, curve: Curve, clicks: float, floor: float) -> bool:
    """Record that these clicks hold from the last floor down to this one. Returns whether to go on below it."""
    last = curve.count - 1
    changed = last < 0 or exceeds(clicks, curve.clicks[last]) or exceeds(curve.clicks[last], clicks)
    if changed:
        if curve.reach == TO_FIRST_CHANGE and last >= 0:
            return False
        if curve.count == len(curve.clicks):
            give_up(auction)
            return False
        last += 1
        curve.count += 1
        curve.clicks[last] = clicks
    curve.floor[last] = max(floor, auction.reserve)
    return exceeds(floor, auction.reserve) and (clicks > 0 or curve.reach == TO_RESERVE)


@kernel
def myerson_payment(curve: Curve, stretch: int, reserve: float) -> float:
    """For a bid b in this stretch: b·x(b) − ∫x, as each step's height times its bid, so nothing large cancels."""
    payment, least = 0.0, reserve * curve.clicks[stretch]
    while stretch < curve.count and curve.clicks[stretch] > 0:
        below = curve.clicks[stretch + 1] if stretch + 1 < curve.count else 0.0
        payment += (curve.clicks[stretch] - below) * curve.floor[stretch]
        stretch += 1
    return max(payment, least)


@kernel
def gsp_payment(curve: Curve, stretch: int) -> float:
    return curve.clicks[stretch] * curve.floor[stretch]
