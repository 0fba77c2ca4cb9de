"""A winner's clicks as a step function of its bid, and the prices that are read off it."""

from collections.abc import Callable

from richads.eligibility import TOLERANCE
from richads.mechanisms.records import NONE, Auction, Curve, Floats, Work, clicks_won, exceeds, factor_at, give_up
from richads.util.compiling import kernel

# The payment rules. Under OWN_PRICES a rule's `price` kernel charges a winner itself, as VCG's does.
UNPRICED, MYERSON, GSP, NEXT, FIRST, OWN_PRICES = range(6)
PAYMENT_CODES = {"myerson": MYERSON, "gsp": GSP, "next": NEXT, "first": FIRST}
# How far down a curve is followed.
TO_FIRST_CHANGE, TO_FIRST_ZERO, TO_THE_END = range(3)
JUST_BELOW = 1 - 4 * TOLERANCE  # only makes the advertiser lose its ties; prices use the breakpoints themselves


@kernel
def begin_curve(curve: Curve, payment_rule: int, reach: int) -> None:
    curve.count, curve.reach, curve.by_place = 0, reach, payment_rule == NEXT


@kernel
def add_stretch(auction: Auction, curve: Curve, ad: int, place: int, floor: float) -> bool:
    """Record that this ad and place hold from the last floor down to this one. Returns whether to go on below it."""
    clicks, reserve = (0.0, 0.0) if ad == NONE else (auction.ctr[ad] * factor_at(auction, place), auction.reserve[ad])
    return add_clicks(auction, curve, clicks, reserve, place, floor)


@kernel
def add_clicks(auction: Auction, curve: Curve, clicks: float, reserve: float, place: int, floor: float) -> bool:
    last = curve.count - 1
    if last >= 0 and not exceeds(curve.floor[last], floor):  # a single point
        return True
    changed = last < 0 or exceeds(clicks, curve.clicks[last]) or exceeds(curve.clicks[last], clicks)
    if changed or (curve.by_place and place != curve.last_place):
        if curve.reach == TO_FIRST_CHANGE and last >= 0:
            return False
        if curve.count == len(curve.clicks):
            give_up(auction)
            return False
        last += 1
        curve.count += 1
        curve.clicks[last], curve.reserve[last], curve.last_place = clicks, reserve, place
    curve.floor[last] = floor
    return floor > 0 and (clicks > 0 or curve.reach == TO_THE_END)


@kernel
def places_matter(auction: Auction, curve: Curve) -> bool:
    return auction.factor_count > 1 or curve.by_place != 0


@kernel
def add_descent(auction: Auction, curve: Curve, ad: int, place: int, passed_at: Floats, floor: float) -> bool:
    """As `add_stretch`, while the ad stays but slides down the page.

    Every greedy page is in the order of the scores that won the seats, and a score falls with its bid. So the
    rivals below this place pass the advertiser one by one, at the falling bids `passed_at`.
    """
    for bid in passed_at:
        if not exceeds(bid, floor):
            break
        if not add_stretch(auction, curve, ad, place, bid):
            return False
        place += 1
    return add_stretch(auction, curve, ad, place, floor)


@kernel
def payment_at(auction: Auction, curve: Curve, stretch: int, bid: float, payment_rule: int) -> float:
    """For a bid in this stretch. GSP and NEXT differ only in where their stretches end."""
    clicks, reserve = curve.clicks[stretch], curve.reserve[stretch]
    if payment_rule in (GSP, NEXT):
        price = curve.floor[stretch]
        return clicks * (min(price + auction.increment, bid) if exceeds(price, reserve) else reserve)
    return clicks * bid if payment_rule == FIRST else max(_myerson_payment(curve, stretch), clicks * reserve)


@kernel
def bid_caps_price(auction: Auction, payment_rule: int) -> bool:
    """Whether a lower bid can pay less for the same clicks and place."""
    return payment_rule == FIRST or (auction.increment > 0 and payment_rule in (GSP, NEXT))


@kernel
def _myerson_payment(curve: Curve, stretch: int) -> float:
    """For a bid b in this stretch: b·x(b) − ∫x, as each step's height times its bid, so nothing large cancels."""
    payment = 0.0
    while stretch < curve.count and curve.clicks[stretch] > 0:
        below = curve.clicks[stretch + 1] if stretch + 1 < curve.count else 0.0
        payment += (curve.clicks[stretch] - below) * curve.floor[stretch]
        stretch += 1
    return payment


@kernel
def charge(auction: Auction, work: Work, winner: int, price: Callable[..., None], payment_rule: int) -> None:
    """Set auction.payment[winner], after an `allocate`."""
    if payment_rule == FIRST:
        auction.payment[winner] = auction.bid[winner] * clicks_won(auction, winner)
        return
    begin_curve(work.curve, payment_rule, TO_FIRST_ZERO if payment_rule == MYERSON else TO_FIRST_CHANGE)
    price(auction, work, winner)
    if payment_rule != OWN_PRICES:
        auction.payment[winner] = payment_at(auction, work.curve, 0, auction.bid[winner], payment_rule)
