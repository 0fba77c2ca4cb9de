"""The mechanisms again, slowly and in exact fractions, for the kernels to be compared with."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import combinations, groupby, pairwise, product
from math import isqrt
from typing import NamedTuple


class AdFields(NamedTuple):  # tuple order is the tie order
    advertiser: str
    space: Fraction
    ad_id: str
    bid: Fraction
    ctr: Fraction
    floor: Fraction = Fraction(0)  # its own, beside the case's reserve
    quality: Fraction = Fraction(1)
    cost: Fraction = Fraction(0)


class Ad(AdFields):  # a NamedTuple itself can cache nothing
    @cached_property
    def value(self):
        return self.bid * self.ctr

    @cached_property
    def slope(self):
        return self.ctr * self.quality

    @cached_property
    def score(self):
        return self.bid * self.slope - self.cost

    @cached_property
    def bpb(self):
        return self.value / self.space


@dataclass(frozen=True)
class Case:
    ads: tuple[Ad, ...]
    limit: Fraction
    cap: int | None = None
    reserve: Fraction = Fraction(0)
    factors: tuple[Fraction, ...] = (Fraction(1),)
    increment: Fraction = Fraction(0)
    min_score: Fraction = Fraction(0)

    def floor(self, ad, rule=""):
        if rule == "by-score" and ad.slope:
            return max(self.floor(ad), (self.min_score + ad.cost) / ad.slope)
        return max(self.reserve, ad.floor)

    def clicks(self, page):
        """For a page that lists its ads from the top."""
        return [ad.ctr * self.factors[min(place, len(self.factors) - 1)] for place, ad in enumerate(page)]

    def __hash__(self):
        return self._hash

    @cached_property
    def _hash(self):
        return hash((self.ads, self.limit, self.cap, self.reserve, self.factors, self.increment, self.min_score))

    @cached_property
    def eligible(self):
        return sorted(ad for ad in self.ads if ad.space <= self.limit and ad.value > 0 and ad.bid >= self.floor(ad))

    def reported(self, advertiser, bid, hidden=()):
        own = [ad._replace(bid=bid) for ad in self.ads if ad.advertiser == advertiser and ad.ad_id not in hidden]
        return replace(self, ads=(*(ad for ad in self.ads if ad.advertiser != advertiser), *own))


def best_fit(ads, advertiser, room):
    fits = [ad for ad in ads if ad.advertiser == advertiser and ad.space <= room]
    return max(fits, key=lambda ad: ad.value, default=None)


def bpb_pass(case, stop=False, replacing=False):
    """Each holder's room, and the last ad that grew it."""
    ads, rooms, last = case.eligible, {}, {}
    for ad in sorted(ads, key=lambda ad: -ad.bpb):
        who, free = ad.advertiser, case.limit - sum(rooms.values())
        room = rooms.get(who, 0)
        if who not in rooms and len(rooms) == case.cap:
            worth = {holder: best_fit(ads, holder, rooms[holder]).value for holder in sorted(rooms, reverse=True)}
            weakest = min(worth, key=worth.get)
            if replacing and ad.value > worth[weakest] and ad.space <= free + rooms[weakest]:
                del rooms[weakest]
                rooms[who] = ad.space
        elif room < ad.space <= room + free:
            rooms[who], last[who] = ad.space, ad
        elif ad.space > room and stop:
            if free > 0:
                rooms[who], last[who] = room + free, ad
            break
    return rooms, last


def by_bpb(case, **variant):
    fits = (best_fit(case.eligible, who, room) for who, room in bpb_pass(case, **variant)[0].items())
    return [ad for ad in fits if ad]


def by_value(case):
    return in_order(case, sorted(case.eligible, key=lambda ad: -ad.value))


def by_score(case):
    return in_order(case, sorted((ad for ad in case.eligible if ad.score >= case.min_score), key=lambda ad: -ad.score))


def in_order(case, ads):
    shown = []
    for ad in ads:
        fits = ad.space + sum(other.space for other in shown) <= case.limit
        if fits and len(shown) != case.cap and all(other.advertiser != ad.advertiser for other in shown):
            shown.append(ad)
    return shown


def plain_ads(case):
    by_advertiser = groupby(case.eligible, key=lambda ad: ad.advertiser)
    return [min(ads, key=lambda ad: (ad.space, -ad.ctr)) for _, ads in by_advertiser]


def by_rank(case, power):
    """For a power that is a fraction p/q, scores compare as their q-th powers do."""
    seated = []
    for ad in sorted(plain_ads(case), key=lambda ad: -(ad.bid**power.denominator) * ad.ctr**power.numerator):
        if len(seated) != case.cap and ad.space + sum(other.space for other in seated) <= case.limit:
            seated.append(ad)
    for place, ad in enumerate(seated):
        room = ad.space + case.limit - sum(other.space for other in seated)
        seated[place] = best_fit(case.eligible, ad.advertiser, room)
    return seated


RULES = {  # each gives a page, from the top
    "bpb-stop": lambda case: by_bpb(case, stop=True),
    "greedy-bpb": lambda case: by_bpb(case, replacing=True),
    "greedy-bpb-keep": by_bpb,
    "greedy-value": by_value,
    "by-score": by_score,
    "max-value": lambda case: by_value(case)[:1],
    "rank-score": lambda case: by_rank(case, Fraction(1)),
    "rank-score@0.5": lambda case: by_rank(case, Fraction(1, 2)),
    "rank-score@0": lambda case: by_rank(case, Fraction(0)),
}


def rule_of(part):
    return part.name.partition(":")[0]


def clicks_and_place(rule, case, advertiser, bid):
    page = RULES[rule](case.reported(advertiser, bid))
    places = [place for place, ad in enumerate(page) if ad.advertiser == advertiser]
    return (case.clicks(page)[places[0]], places[0]) if places else (0, None)


def square_root(number):
    return Fraction(isqrt(number.numerator * number.denominator * 10**60), number.denominator * 10**30)


def crossings(rule, case, advertiser):
    """Every bid at which one of the advertiser's scores equals one of a rival's, or another of its own."""
    ads = [ad for ad in case.ads if ad.advertiser == advertiser and ad.ctr]
    pairs = [(own, rival) for own, rival in product(ads, case.eligible) if rival.advertiser != advertiser]
    if rule == "by-score":
        among_own = {(a.cost - b.cost) / (a.slope - b.slope) for a, b in product(ads, ads) if a.slope != b.slope}
        return among_own | {(rival.score + own.cost) / own.slope for own, rival in pairs if own.slope}
    if rule == "rank-score@0.5":  # to 30 digits; the rounding merges what is equal on paper
        return {round(rival.bid * square_root(rival.ctr / own.ctr), 25) for own, rival in pairs}
    if rule == "rank-score@0":
        return {rival.bid for _, rival in pairs}
    return {bid for own, rival in pairs for bid in (rival.value / own.ctr, rival.bpb * own.space / own.ctr)}


@lru_cache(maxsize=5000)  # all payments of a rule, and the mixes, share them
def stretches(rule, case, advertiser):
    """The bids at which stretches start, and what the advertiser gets in the one of a given number."""
    floors = (case.floor(ad, rule) for ad in case.ads if ad.advertiser == advertiser)
    starts = sorted({Fraction(0), *floors, *(bid for bid in crossings(rule, case, advertiser) if bid > 0)})
    middles = [(low + high) / 2 for low, high in pairwise([*starts, starts[-1] + 1])]
    return starts, cache(lambda number: clicks_and_place(rule, case, advertiser, middles[number]))


def payment(rule, payment_rule, case, ad, clicks, place):
    starts, outcome_in = stretches(rule, case.reported(ad.advertiser, 0), ad.advertiser)
    area, high = 0, ad.bid
    for number in reversed(range(bisect_left(starts, ad.bid))):
        x, where = outcome_in(number)
        if {"myerson": x == 0, "gsp": x != clicks, "next": (x, where) != (clicks, place), "first": True}[payment_rule]:
            break
        area, high = area + x * (high - starts[number]), starts[number]
    floor = case.floor(ad, rule)
    if payment_rule == "myerson":
        return max(ad.bid * clicks - area, floor * clicks)
    return clicks * (min(high + case.increment, ad.bid) if high > floor else floor)


def winners(part, case, only=None):
    """Each shown ad with its clicks and its payment, for a simple rule."""
    page = RULES[rule_of(part)](case)
    return [
        (ad, clicks, payment(rule_of(part), part.payment, case, ad, clicks, place))
        for place, (ad, clicks) in enumerate(zip(page, case.clicks(page), strict=True))
        if only in (None, ad.advertiser)
    ]


def pages(case):
    choices = [[None, *ads] for _, ads in groupby(case.eligible, key=lambda ad: ad.advertiser)]
    for choice in product(*choices):
        page = [ad for ad in choice if ad]
        if sum(ad.space for ad in page) <= case.limit and len(page) <= (case.cap or len(page)):
            yield sorted(page, key=lambda ad: (-(ad.bid - case.floor(ad)) * ad.ctr, -ad.ctr))


def core_surpluses(winners, best_without):
    """They rise together, and a group's stop once they add up to what the page would lose without it."""
    surplus, rising = dict.fromkeys(winners, 0), set(winners)
    groups = [frozenset(group) for size in range(len(winners)) for group in combinations(winners, size + 1)]
    most = {group: best_without(frozenset()) - best_without(group) for group in groups}
    while rising:
        room = {g: (most[g] - sum(surplus[who] for who in g)) / len(g & rising) for g in groups if g & rising}
        tightest = min(room, key=room.get)
        surplus |= {who: surplus[who] + room[tightest] for who in rising}
        rising -= tightest
    return surplus


@lru_cache(maxsize=1000)
def vcg(case, core=False):
    def weight(page):
        return sum((ad.bid - case.floor(ad)) * clicks for ad, clicks in zip(page, case.clicks(page), strict=True))

    def best_without(group):
        return max(total for total, page in everything if all(ad.advertiser not in group for ad in page))

    everything = [(weight(page), page) for page in pages(case)]
    total, best = max(everything, key=lambda each: (each[0], sum(case.clicks(each[1]))))
    names = [ad.advertiser for ad in best]
    surplus = core_surpluses(names, best_without) if core else {who: total - best_without({who}) for who in names}
    welfare = sum(ad.bid * clicks for ad, clicks in zip(best, case.clicks(best), strict=True))
    return welfare, welfare - sum(surplus.values())


def climb_hulls(case):
    """The LP optimum, each advertiser's last whole step, and the advertiser whose step is taken in part."""
    held, free = {}, case.limit

    def step(ad):
        below = held.get(ad.advertiser)
        return (ad.value - below.value, ad.space - below.space) if below else (ad.value, ad.space)

    while options := [ad for ad in case.eligible if min(step(ad)) > 0]:
        ad = min(options, key=lambda ad: (-step(ad)[0] / step(ad)[1], ad.advertiser, -ad.space))
        rise, run = step(ad)
        if run > free:
            return sum(ad.value for ad in held.values()) + rise * free / run, held, ad.advertiser if free else None
        held[ad.advertiser], free = ad, free - run
    return sum(ad.value for ad in held.values()), held, None


def benchmark(name, case):
    case = replace(case, ads=tuple(ad._replace(floor=Fraction(0)) for ad in case.ads), reserve=Fraction(0))
    if name == "int-opt":
        return vcg(case)[0]
    if name == "bpb-fractional":
        rooms, last = bpb_pass(case, stop=True)
        return sum(ad.value * rooms[who] / ad.space for who, ad in last.items())
    optimum, held, split = climb_hulls(case)
    if name == "fractional-opt" or split is None:
        return optimum
    others = sum(ad.value for who, ad in held.items() if who != split)
    return max(others, best_fit(case.eligible, split, case.limit).value)


def knows(mechanism):
    return all(part.rule.family != "monotone" or rule_of(part) in RULES for part, _ in mechanism.parts)


def outcome(mechanism, case):
    """Welfare and revenue."""
    welfare = revenue = 0
    for part, chance in mechanism.parts:
        name = part.rule.name
        if part.rule.family == "benchmark":
            return benchmark(name, case), 0
        if part.rule.family == "optimal":
            return vcg(case, core=name == "core")
        for ad, clicks, paid in winners(part, case):
            welfare += chance * ad.bid * clicks
            revenue += chance * paid
    return welfare, revenue
