"""The mechanisms again, slowly and in exact fractions, for the kernels to be compared with."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import groupby, pairwise, product
from typing import NamedTuple


class Ad(NamedTuple):  # tuple order is the tie order
    advertiser: str
    space: Fraction
    ad_id: str
    bid: Fraction
    ctr: Fraction

    @property
    def value(self):
        return self.bid * self.ctr

    @property
    def bpb(self):
        return self.value / self.space


@dataclass(frozen=True)
class Case:
    ads: tuple[Ad, ...]
    limit: Fraction
    cap: int | None = None
    reserve: Fraction = Fraction(0)

    def __hash__(self):
        return self._hash

    @cached_property
    def _hash(self):
        return hash((self.ads, self.limit, self.cap, self.reserve))

    @cached_property
    def eligible(self):
        return sorted(ad for ad in self.ads if ad.space <= self.limit and ad.value > 0 and ad.bid >= self.reserve)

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
    shown = []
    for ad in sorted(case.eligible, key=lambda ad: -ad.value):
        fits = ad.space + sum(other.space for other in shown) <= case.limit
        if fits and len(shown) != case.cap and all(other.advertiser != ad.advertiser for other in shown):
            shown.append(ad)
    return shown


RULES = {
    "bpb-stop": lambda case: by_bpb(case, stop=True),
    "greedy-bpb": lambda case: by_bpb(case, replacing=True),
    "greedy-bpb-keep": by_bpb,
    "greedy-value": by_value,
    "max-value": lambda case: by_value(case)[:1],
}


@lru_cache(maxsize=1000)
def clicks(rule, case, advertiser, bid):
    return sum(ad.ctr for ad in RULES[rule](case.reported(advertiser, bid)) if ad.advertiser == advertiser)


def crossings(case, advertiser):
    """Every bid at which one of the advertiser's scores equals one of a rival's."""
    pairs = product((ad for ad in case.ads if ad.advertiser == advertiser and ad.ctr), case.eligible)
    pairs = [(own, rival) for own, rival in pairs if rival.advertiser != advertiser]
    return {bid for own, rival in pairs for bid in (rival.value / own.ctr, rival.bpb * own.space / own.ctr)}


def payment(rule, payment_rule, case, ad):
    bids = {bid for bid in crossings(case, ad.advertiser) if case.reserve < bid < ad.bid} | {ad.bid, case.reserve}
    area, threshold, unchanged, without_bid = 0, ad.bid, True, case.reported(ad.advertiser, 0)
    for high, low in pairwise(sorted(bids, reverse=True)):
        x = clicks(rule, without_bid, ad.advertiser, (high + low) / 2)
        if x == 0:
            break
        area += x * (high - low)
        unchanged &= x == ad.ctr
        threshold = low if unchanged else threshold
    return ad.ctr * threshold if payment_rule == "gsp" else max(ad.value - area, case.reserve * ad.ctr)


def pages(case):
    choices = [[None, *ads] for _, ads in groupby(case.eligible, key=lambda ad: ad.advertiser)]
    for choice in product(*choices):
        page = [ad for ad in choice if ad]
        if sum(ad.space for ad in page) <= case.limit and len(page) <= (case.cap or len(page)):
            yield page


def vcg(case):
    def weight(page):
        return sum((ad.bid - case.reserve) * ad.ctr for ad in page)

    everything = list(pages(case))
    best = max(everything, key=lambda page: (weight(page), sum(ad.ctr for ad in page)))
    revenue = 0
    for ad in best:
        without = max(weight(page) for page in everything if all(o.advertiser != ad.advertiser for o in page))
        revenue += without - weight(best) + weight([ad]) + case.reserve * ad.ctr
    return sum(ad.value for ad in best), revenue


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
    case = replace(case, reserve=Fraction(0))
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
    return all(part.rule.family != "monotone" or part.rule.name in RULES for part, _ in mechanism.parts)


def outcome(mechanism, case):
    """Welfare and revenue."""
    welfare = revenue = 0
    for part, chance in mechanism.parts:
        name = part.rule.name
        if part.rule.family == "benchmark":
            return benchmark(name, case), 0
        if part.rule.family == "optimal":
            return vcg(case)
        for ad in RULES[name](case):
            welfare += chance * ad.value
            revenue += chance * payment(name, part.payment, case, ad)
    return welfare, revenue
