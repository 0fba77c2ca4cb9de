"""The benchmarks that may take an ad in part: IncrementalBPB (the LP optimum), its 2-approximation, and ALG_B."""

from richads.eligibility import TOLERANCE
from richads.mechanisms.ordering import sort_falling
from richads.mechanisms.records import NONE, Auction, Work, ads_of, exceeds, value
from richads.mechanisms.rules import verdicts
from richads.mechanisms.rules.bpb import allocate_stop
from richads.util.compiling import kernel


@kernel
def fractional_opt(auction: Auction, work: Work) -> None:
    split, share = _take_whole_steps(auction, work)
    if split != NONE:
        auction.unshown_welfare = share * _increment(auction, work, split)[0]


@kernel
def two_approx(auction: Auction, work: Work) -> None:
    split, _ = _take_whole_steps(auction, work)
    if split == NONE:
        return
    advertiser = auction.owner[split]
    auction.shown[advertiser] = NONE
    others, best = 0.0, split
    for other in range(auction.advertiser_count):
        if auction.shown[other] != NONE:
            others += value(auction, auction.shown[other])
    for ad in ads_of(auction, advertiser):
        best = ad if exceeds(auction.ctr[ad], auction.ctr[best]) else best
    if exceeds(value(auction, best), others):
        for other in range(auction.advertiser_count):
            auction.shown[other] = best if other == advertiser else NONE


@kernel
def bpb_fractional(auction: Auction, work: Work) -> None:
    allocate_stop(auction, work)
    trace = work.main
    for advertiser in range(auction.advertiser_count):
        auction.shown[advertiser] = NONE
    for step in range(trace.step_count):
        ad, verdict = trace.order[step], trace.verdict[step]
        owner = auction.owner[ad]
        if verdict <= verdicts.GROWS:
            auction.shown[owner] = ad
        elif verdict == verdicts.ENDS_PASS and _truly_free(auction, trace.free[step]) > 0:
            room = trace.room[owner] - (auction.capacity - auction.limit)
            auction.shown[owner] = NONE
            auction.unshown_welfare = value(auction, ad) * room / auction.space[ad]


@kernel
def _truly_free(auction: Auction, free: float) -> float:
    """Free space without the tolerance that the capacity adds."""
    tolerance = auction.capacity - auction.limit
    return free - tolerance if free > 2 * tolerance else 0.0


@kernel
def _take_whole_steps(auction: Auction, work: Work) -> tuple[int, float]:
    """Climb the hulls by falling incremental bang-per-buck. Returns the ad of the step taken in part, and the part."""
    count = _list_hull_steps(auction, work)
    steps, order = work.picked, work.main.order
    for index in range(count):
        extra_value, extra_space = _increment(auction, work, steps[index])
        work.score[index] = extra_value / extra_space
    sort_falling(work, count, order)
    for place in range(1, count):  # the subtractions can blur a slope by more than the sort forgives
        while place > 0 and _goes_first(auction, work, steps[order[place]], steps[order[place - 1]]):
            order[place], order[place - 1] = order[place - 1], order[place]
            place -= 1
    free = auction.capacity
    for place in range(count):
        ad = steps[order[place]]
        extra_space = _increment(auction, work, ad)[1]
        if extra_space > free:
            left = _truly_free(auction, free)
            return (ad if left > 0 else NONE), left / extra_space
        auction.shown[auction.owner[ad]] = ad
        free -= extra_space
    return NONE, 0.0


@kernel
def _list_hull_steps(auction: Auction, work: Work) -> int:
    """Put in work.picked the corners of each advertiser's upper hull, and in work.best_within the one before each."""
    steps, below, count = work.picked, work.best_within, 0
    for advertiser in range(auction.advertiser_count):
        top = NONE
        for ad in ads_of(auction, advertiser):
            if top != NONE and not exceeds(auction.ctr[ad], auction.ctr[top]):
                continue
            below[ad] = top
            while top != NONE and not _steeper(auction, work, top, ad):
                top = below[ad] = below[top]
                count -= 1
            steps[count] = top = ad
            count += 1
    return count


@kernel
def _increment(auction: Auction, work: Work, ad: int) -> tuple[float, float]:
    below = work.best_within[ad]
    if below == NONE:
        return value(auction, ad), auction.space[ad]
    return value(auction, ad) - value(auction, below), auction.space[ad] - auction.space[below]


@kernel
def _steeper(auction: Auction, work: Work, ad: int, other: int) -> bool:
    """Cross-multiplied, with a tolerance relative to the numbers before subtraction."""
    rise, run = _increment(auction, work, ad)
    other_rise, other_run = _increment(auction, work, other)
    scale = max(value(auction, ad) * auction.space[other], value(auction, other) * auction.space[ad])
    return rise * other_run - other_rise * run > TOLERANCE * scale


@kernel
def _goes_first(auction: Auction, work: Work, ad: int, other: int) -> bool:
    return _steeper(auction, work, ad, other) or (ad < other and not _steeper(auction, work, other, ad))
