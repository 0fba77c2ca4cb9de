"""Random auctions full of ties, and a way to run them through the kernels."""

import random
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate

import numpy as np
import polars as pl
from hypothesis import strategies as st

from richads.eligibility import NO_CAP
from richads.mechanisms import runner
from richads.mechanisms.batch import make_batch
from tests.reference import Ad, Case

NAMES = ["007", "7", "B", "NA", "a10", "a2", "é"]
CURVES = {
    text: tuple(map(Fraction, text.split(",")))
    for text in ("1", "1,0.5,0.3,0.2", "0.8,0.8,0.4", "0.5", "1,0.9,0.8,0.7,0.6,0.01")
}


def random_case(rng, advertisers=5, ads=3, capped=None, reserved=None):
    space_unit = rng.choice([1, 1, Fraction(1, 10)])
    coarse = rng.choice([4, 10, 10, 97])
    made = []
    for name in rng.sample(NAMES, rng.randint(1, advertisers)):
        bid = Fraction(rng.randint(rng.random() > 0.1, coarse), 10)
        for number in range(rng.randint(1, ads)):
            ctr = Fraction(rng.randint(rng.random() > 0.1, coarse), 100)
            made.append(Ad(name, Fraction(rng.randint(1, 9)) * space_unit, f"f{number}", bid, ctr))
    capped = rng.random() < 0.5 if capped is None else capped
    reserved = rng.random() < 0.3 if reserved is None else reserved
    return Case(
        tuple(made),
        limit=Fraction(rng.randint(4, 18)) * space_unit,
        cap=rng.randint(1, 3) if capped else None,
        reserve=Fraction(rng.randint(1, coarse // 2), 10) if reserved else Fraction(0),
    )


def random_cases(count, seed, **shape):
    rng = random.Random(seed)
    return [random_case(rng, **shape) for _ in range(count)]


def contested_cases(count, seed, advertisers=3, ads=3):
    """Larger ads get more clicks and bids are close, so that there is often something to gain by a misreport."""
    rng, made = random.Random(seed), []
    for _ in range(count):
        offers = []
        for name in rng.sample(NAMES, advertisers):
            bid, spaces = Fraction(rng.randint(5, 9), 10), sorted(rng.sample(range(1, 7), ads))
            ctrs = accumulate(Fraction(rng.randint(1, 3) + 3 * (index == 0), 100) for index in range(ads))
            offers += [
                Ad(name, Fraction(space), f"f{space}", bid, ctr) for space, ctr in zip(spaces, ctrs, strict=True)
            ]
        reserve = Fraction(rng.choice([0, 0, 2]), 10)
        made.append(Case(tuple(offers), Fraction(rng.randint(6, 10)), rng.choice([None, None, 2]), reserve))
    return made


def with_floors(case, rng):
    """Each ad gets its own, around its bid and often just that."""
    shares = [0, Fraction(1, 4), Fraction(1, 2), Fraction(1, 2), Fraction(3, 4), 1, Fraction(5, 4)]
    return replace(case, ads=tuple(ad._replace(floor=ad.bid * rng.choice(shares)) for ad in case.ads))


def with_scores(case, rng):
    """Some ads' scores do not depend on the bid, and some have a bonus."""
    top = max(ad.value for ad in case.ads)

    def scored(ad):
        cost = top * rng.choice([0, ad.space / case.limit / 4, Fraction(rng.randint(-2, 4), 10)])
        return ad._replace(quality=Fraction(rng.choice([0, 1, 2, 2, 2, 3, 4]), 2), cost=cost)

    return replace(case, ads=tuple(map(scored, case.ads)), min_score=top * Fraction(rng.choice([-9, 0, 0, 1, 2]), 10))


def with_one_cpm_floor(case):
    """As the kernels see bids per impression: an ad's ctr is its own bid ÷ its advertiser's."""
    floor = sorted(ad.value for ad in case.ads)[len(case.ads) // 3]
    ads = tuple(ad._replace(floor=floor / ad.ctr) if ad.ctr else ad for ad in case.ads)
    return replace(case, ads=ads, reserve=Fraction(0))


def placed(cases, curve):
    return [replace(case, factors=CURVES[curve]) for case in cases]


def cases(curves=tuple(CURVES), by_ad=False, **shape):
    """If `by_ad`, half of them have floors by ad, and half a score formula."""

    def case(rng, curve):
        made = replace(random_case(rng, **shape), factors=CURVES[curve])
        made = with_floors(made, rng) if by_ad and rng.random() < 0.5 else made
        return with_scores(made, rng) if by_ad and rng.random() < 0.5 else made

    return st.builds(case, st.randoms(use_true_random=False), st.sampled_from(curves))


def to_batch(cases):
    rows = [ad for case in cases for ad in sorted(case.ads)]
    names = sorted({ad.advertiser for ad in rows})
    rank = {name: index for index, name in enumerate(names)}
    return make_batch(
        start=[0, *accumulate(len(case.ads) for case in cases)],
        space_limit=[case.limit for case in cases],
        max_ads=[case.cap or NO_CAP for case in cases],
        min_score=[case.min_score for case in cases],
        reserve=[case.floor(ad) for case in cases for ad in sorted(case.ads)],
        advertiser=[rank[ad.advertiser] for ad in rows],
        positions=cases[0].factors,
        **{field: [getattr(ad, field) for ad in rows] for field in ("bid", "ctr", "space", "slope", "cost")},
    )


def to_frame(cases):
    rows = [
        (f"q{index:05}", ad.advertiser, ad.ad_id, float(ad.bid), float(ad.ctr), float(ad.space), float(case.limit),
         case.cap, float(case.floor(ad)))
        for index, case in enumerate(cases) for ad in case.ads
    ]  # fmt: skip
    columns = ["auction_id", "advertiser_id", "ad_id", "bid", "ctr", "space", "space_limit", "max_ads", "reserve"]
    return pl.DataFrame(rows, schema=columns, orient="row", schema_overrides={"max_ads": pl.Int64})


def welfare_and_revenue(mechanism, cases):
    batch = to_batch(cases)
    parts = [(runner.run(batch, part), chance) for part, chance in mechanism.parts]
    return sum(chance * np.column_stack([outcome.welfare, outcome.revenue]) for outcome, chance in parts)


def winners(mechanism, case):
    """Each shown ad with its clicks and its payment, for a mechanism that is not a mix."""
    outcomes = runner.run(to_batch([case]), mechanism, payments=True)
    rows = zip(sorted(case.ads), outcomes.row_clicks, outcomes.payment, strict=True)
    return {ad: (clicks, paid) for ad, clicks, paid in rows if not np.isnan(paid)}


def utility(mechanism, case, advertiser, value):
    return sum(
        chance * (float(value) * clicks - paid)
        for part, chance in mechanism.parts
        for ad, (clicks, paid) in winners(part, case).items()
        if ad.advertiser == advertiser
    )
