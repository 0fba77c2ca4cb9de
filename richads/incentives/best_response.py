"""A player's best report, all else fixed: every stretch of bids, with each subset of its ads."""

from typing import NamedTuple

import numpy as np

from richads.incentives.curves import COMPLETE, TRIED, breakpoint_below, clicks_at, trace_curves, utility_at
from richads.incentives.game import ALL_ADS, NOISE, Arena, beyond_all_breakpoints, played_utility, report, subset_count
from richads.incentives.vcg_offers import find_vcg_offers
from richads.mechanisms.payments import FIRST, bid_caps_price
from richads.mechanisms.records import NONE, exceeds
from richads.util.compiling import kernel

# Under first prices, or to dodge an increment, it is best to bid just above a breakpoint. The audit goes above it by a
# hair. In a game, players would outbid each other by a hair for ever, so there they bid in whole steps of their value.
HAIR = 1e-11
FIRST_PRICE_STEPS = 50


class Response(NamedTuple):
    utility: float
    bid: float
    subset: int


@kernel
def best_response(arena: Arena, player: int, overbidding: bool) -> tuple[float, Response]:
    """Returns the present utility and the best response, which is the present report unless another gains."""
    game = arena.game
    bid, subset = game.bid[player], game.subset[player]
    present = played_utility(arena, player, bid, subset)
    best = on_tie = Response(present, bid, subset)
    top = beyond_all_breakpoints(arena, player) if overbidding else game.value[player]
    find_vcg_offers(arena, player)
    for tried in range(subset_count(game, player)):
        trace_curves(arena, player, tried, top, TRIED)
        best = _improve(arena, player, tried, game.value[player], best)
        high = _ceiling(arena, player, TRIED) if overbidding else top
        low = breakpoint_below(arena, high, TRIED)
        while low != NONE:
            if arena.payment_rule != FIRST:
                best = _improve(arena, player, tried, (high + low) / 2, best)
                if arena.part_count > 1 and low > 0:  # the two parts may settle a tie in different ways
                    on_tie = _improve(arena, player, tried, low, on_tie)
            if bid_caps_price(arena.auction, arena.payment_rule):
                if overbidding:
                    best = _improve(arena, player, tried, max(low, HAIR * game.value[player]) * (1 + HAIR), best)
                else:
                    best = _improve_on_grid(arena, player, tried, low, best)
            high, low = low, breakpoint_below(arena, low, TRIED)
    report(game, player, bid, subset)
    return present, on_tie if on_tie.utility > best.utility + game.noise else best


@kernel
def _improve(arena: Arena, player: int, subset: int, bid: float, best: Response) -> Response:
    """A report counts only by what a plain run of the auction gives it."""
    enough = best.utility + arena.game.noise
    if utility_at(arena, player, subset, bid) > enough:
        utility = played_utility(arena, player, bid, subset)
        if utility > enough:
            return Response(utility, bid, subset)
    return best


@kernel
def _improve_on_grid(arena: Arena, player: int, subset: int, low: float, best: Response) -> Response:
    """Try the first two steps from `low` up, since a tie may be lost."""
    step = arena.game.value[player] / FIRST_PRICE_STEPS
    first = int(np.ceil(low / step - HAIR))
    for steps in range(max(first, 1), min(first + 1, FIRST_PRICE_STEPS) + 1):
        best = _improve(arena, player, subset, steps * step, best)
    return best


@kernel
def _ceiling(arena: Arena, player: int, last_slot: int) -> float:
    """A bid of a natural size in the stretch that has no top."""
    return 2 * max(breakpoint_below(arena, np.inf, last_slot), arena.game.value[player])


@kernel
def find_breach(arena: Arena, player: int) -> tuple[bool, bool, float, int]:
    """Whether a lower bid ever gets more clicks, whether fewer ads do, and the first such bid and subset."""
    game = arena.game
    bid, subset, top = game.bid[player], game.subset[player], beyond_all_breakpoints(arena, player)
    by_bid, by_ads, example_bid, example_subset = False, False, 0.0, ALL_ADS
    find_vcg_offers(arena, player)
    trace_curves(arena, player, ALL_ADS, top, COMPLETE)
    for tried in range(subset_count(game, player)):
        trace_curves(arena, player, tried, top, TRIED)
        high, clicks_above = _ceiling(arena, player, COMPLETE), np.inf
        low = breakpoint_below(arena, high, COMPLETE)
        while low != NONE:
            middle, wide = (high + low) / 2, high > low * (1 + NOISE)
            high, low = low, breakpoint_below(arena, low, COMPLETE)
            if not wide:
                continue
            clicks = clicks_at(arena, TRIED, middle)
            rises = exceeds(clicks, clicks_above)
            beats_complete = exceeds(clicks, clicks_at(arena, COMPLETE, middle))
            if (rises or beats_complete) and not (by_bid or by_ads):
                example_bid, example_subset = middle, tried
            by_bid = by_bid or rises
            by_ads = by_ads or beats_complete
            clicks_above = clicks
    report(game, player, bid, subset)
    return by_bid, by_ads, example_bid, example_subset
