"""Best responses by exhaustive search over the exact reference."""

from fractions import Fraction
from itertools import combinations, pairwise

from tests import reference


def utility(mechanism, case, advertiser, value):
    return sum(
        chance * (value * clicks - paid)
        for part, chance in mechanism.parts
        for _, clicks, paid in reference.winners(part, case, only=advertiser)
    )


def best_utility(mechanism, case, advertiser, value, overbidding):
    """`case` has the rivals' reports, and all of the advertiser's ads."""
    marks = {case.reserve, value, *reference.crossings(reference.rule_of(mechanism), case, advertiser)}
    marks = sorted(mark for mark in {*marks, 2 * max(marks)} if overbidding or mark <= value)
    bids = [*marks, *((low + high) / 2 for low, high in pairwise(marks))]
    if mechanism.payment == "first":  # the best bid is just above a mark, or on a grid where nobody overbids
        above = [mark + Fraction(1, 10**15) for mark in marks]
        bids = [*marks, *above] if overbidding else [value * step / 50 for step in range(1, 51)]
    ads = [ad.ad_id for ad in case.ads if ad.advertiser == advertiser]
    subsets = [hidden for size in range(len(ads)) for hidden in combinations(ads, size)]
    return max(
        utility(mechanism, case.reported(advertiser, bid, hidden), advertiser, value)
        for bid in bids
        for hidden in subsets
    )
