"""A player's clicks at every bid, from which its utility at any bid is read without running the auction again."""

from richads.incentives.game import Arena, load_reports, played_utility, report, seat_of
from richads.incentives.vcg_offers import follow_best_buy
from richads.mechanisms.payments import OWN_PRICES, TO_THE_END, add_stretch, begin_curve, payment_at
from richads.mechanisms.records import NONE, Curve, clear_outcome, exceeds, over_budget
from richads.util.compiling import kernel

TRIED, COMPLETE = 0, 2  # where in game.curves the parts' curves lie


@kernel
def trace_curves(arena: Arena, player: int, subset: int, top: float, slot: int) -> None:
    """Follow the clicks from the bid `top` down to 0. Call `find_vcg_offers` first."""
    game, auction, traced = arena.game, arena.auction, arena.work.curve
    report(game, player, top, subset)
    load_reports(arena, True)
    seat = seat_of(arena, player)
    for part in range(arena.part_count):
        begin_curve(traced, arena.payment_rule, TO_THE_END)
        clear_outcome(auction)
        if arena.payment_rule == OWN_PRICES:
            follow_best_buy(arena, player, subset)
        elif seat == NONE:
            add_stretch(auction, traced, NONE, 0, 0.0)
        else:
            arena.allocate[part](auction, arena.work)
            arena.price[part](auction, arena.work, seat)
        game.failed |= over_budget(auction)
        curve = game.curves[slot + part]
        curve.count = traced.count
        for stretch in range(traced.count):
            curve.clicks[stretch], curve.floor[stretch] = traced.clicks[stretch], traced.floor[stretch]
            curve.reserve[stretch] = traced.reserve[stretch]


@kernel
def _stretch_at(curve: Curve, bid: float) -> int:
    stretch = 0
    while stretch + 1 < curve.count and exceeds(curve.floor[stretch], bid):
        stretch += 1
    return stretch


@kernel
def clicks_at(arena: Arena, slot: int, bid: float) -> float:
    clicks = 0.0
    for part in range(arena.part_count):
        curve = arena.game.curves[slot + part]
        clicks += arena.chance[part] * curve.clicks[_stretch_at(curve, bid)]
    return clicks


@kernel
def utility_at(arena: Arena, player: int, subset: int, bid: float) -> float:
    """For the subset whose curves lie at TRIED."""
    game, utility = arena.game, 0.0
    for part in range(arena.part_count):
        curve = game.curves[TRIED + part]
        stretch = _stretch_at(curve, bid)
        if not exceeds(bid, curve.floor[stretch]):  # at a breakpoint itself, ids decide
            return played_utility(arena, player, bid, subset)
        payment = payment_at(arena.auction, curve, stretch, bid, arena.payment_rule)
        utility += arena.chance[part] * (game.value[player] * curve.clicks[stretch] - payment)
    return utility


@kernel
def breakpoint_below(arena: Arena, bid: float, last_slot: int) -> float:
    """The highest one in the curves from TRIED to `last_slot`, or NONE at the bottom."""
    highest = float(NONE)
    for slot in range(TRIED, last_slot + 1, 2):
        for part in range(arena.part_count):
            curve = arena.game.curves[slot + part]
            for stretch in range(curve.count):
                if exceeds(bid, curve.floor[stretch]):
                    highest = max(highest, curve.floor[stretch])
                    break
    return highest
