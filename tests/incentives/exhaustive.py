"""Best responses by exhaustive search over the exact reference."""

from itertools import combinations, pairwise

from tests import reference


def utility(mechanism, case, advertiser, value):
    return sum(
        chance * (value * ad.ctr - reference.payment(part.rule.name, part.payment, case, ad))
        for part, chance in mechanism.parts
        for ad in reference.RULES[part.rule.name](case)
        if ad.advertiser == advertiser
    )


def best_utility(mechanism, case, advertiser, value, overbidding):
    """`case` has the rivals' reports, and all of the advertiser's ads."""
    marks = {case.reserve, value, *reference.crossings(case, advertiser)}
    marks = sorted(mark for mark in {*marks, 2 * max(marks)} if overbidding or mark <= value)
    bids = [*marks, *((low + high) / 2 for low, high in pairwise(marks))]
    ads = [ad.ad_id for ad in case.ads if ad.advertiser == advertiser]
    subsets = [hidden for size in range(len(ads)) for hidden in combinations(ads, size)]
    return max(
        utility(mechanism, case.reported(advertiser, bid, hidden), advertiser, value)
        for bid in bids
        for hidden in subsets
    )
