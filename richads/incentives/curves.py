"""A player's clicks at every bid, from which its utility at any bid is read without running the auction again."""

from richads.compiled import kernel
from richads.incentives.game import (
    ALL_ADS,
    Game,
    Table,
    chance_of,
    hides,
    load_reports,
    own_ads,
    part_count,
    play,
    played_utility,
    report,
    seat_of,
)
from richads.mechanisms.machinery.auction import clear_outcome, exceeds, over_budget
from richads.mechanisms.machinery.payments import TO_RESERVE, add_stretch, gsp_payment, myerson_payment
from richads.mechanisms.machinery.records import NONE, Curve
from richads.mechanisms.machinery.runner import EXTERNALITY, GSP

TRIED, COMPLETE = 0, 2  # where in game.curves the parts' curves lie


@kernel
def beyond_all_breakpoints(game: Game, player: int) -> float:
    """A bid at which each of the player's ads outranks every rival's, and outweighs them all together."""
    total, densest, top = 0.0, 0.0, max(game.value[player], game.reserve)
    for ad in range(game.ad_count):
        if game.owner[ad] != player:
            total += game.reported_bid[ad] * game.reported_ctr[ad]
            densest = max(densest, game.reported_bid[ad] * game.reported_ctr[ad] / game.space[ad])
    for ad in own_ads(game, player):
        top = max(top, game.reserve + max(total, densest * game.space[ad]) / game.ctr[ad])
    return 2 * top


@kernel
def find_vcg_prices(table: Table, player: int) -> None:
    """Under VCG each ad has a price that the player's bid does not move. Offering the ad alone reveals it."""
    game = table.game
    if table.payment_rule != EXTERNALITY:
        return
    report(game, player, beyond_all_breakpoints(game, player), ALL_ADS)
    for offered in own_ads(game, player):
        for ad in own_ads(game, player):
            game.reported_ctr[ad] = game.ctr[ad] if ad == offered else 0.0
        game.vcg_price[offered] = play(table, player)[1]


@kernel
def trace_curves(table: Table, player: int, subset: int, top: float, slot: int) -> None:
    """Follow the clicks from the bid `top`, which is at least the reserve. Call `find_vcg_prices` first."""
    game, auction, traced = table.game, table.auction, table.work.curve
    report(game, player, top, subset)
    load_reports(table, game.reserve)
    for part in range(part_count(table)):
        traced.count, traced.reach = 0, TO_RESERVE
        clear_outcome(auction)
        if table.payment_rule == EXTERNALITY:
            _follow_best_buy(table, player, subset)
        else:
            table.allocate[part](auction, table.work)
            table.price[part](auction, table.work, seat_of(table, player))
        game.failed |= over_budget(auction)
        curve = game.curves[slot + part]
        curve.count = traced.count
        for stretch in range(traced.count):
            curve.clicks[stretch], curve.floor[stretch] = traced.clicks[stretch], traced.floor[stretch]


@kernel
def _follow_best_buy(table: Table, player: int, subset: int) -> None:
    """VCG shows the ad with the most bid × ctr − price, so the stretches are those of the lines' upper envelope."""
    game, clicks, price = table.game, 0.0, 0.0
    for ad in own_ads(game, player):
        cheaper_equal = game.ctr[ad] == clicks and game.vcg_price[ad] < price
        if not hides(game, player, subset, ad) and (game.ctr[ad] > clicks or cheaper_equal):
            clicks, price = game.ctr[ad], game.vcg_price[ad]
    while clicks > 0:
        floor, next_clicks, next_price = price / clicks, 0.0, 0.0
        for ad in own_ads(game, player):
            if not hides(game, player, subset, ad) and exceeds(clicks, game.ctr[ad]):
                crossing = (price - game.vcg_price[ad]) / (clicks - game.ctr[ad])
                if crossing > floor:
                    floor, next_clicks, next_price = crossing, game.ctr[ad], game.vcg_price[ad]
        if not add_stretch(table.auction, table.work.curve, clicks, floor):
            return
        clicks, price = next_clicks, next_price
    add_stretch(table.auction, table.work.curve, 0.0, 0.0)


@kernel
def _stretch_at(curve: Curve, bid: float) -> int:
    stretch = 0
    while stretch + 1 < curve.count and exceeds(curve.floor[stretch], bid):
        stretch += 1
    return stretch


@kernel
def clicks_at(table: Table, slot: int, bid: float) -> float:
    clicks = 0.0
    for part in range(part_count(table)):
        curve = table.game.curves[slot + part]
        clicks += chance_of(table, part) * curve.clicks[_stretch_at(curve, bid)]
    return clicks


@kernel
def utility_at(table: Table, player: int, subset: int, bid: float) -> float:
    """For the subset whose curves lie at TRIED."""
    game, utility = table.game, 0.0
    if exceeds(game.reserve, bid):
        return 0.0
    for part in range(part_count(table)):
        curve = game.curves[TRIED + part]
        stretch = _stretch_at(curve, bid)
        if not exceeds(bid, curve.floor[stretch]):  # at a breakpoint itself, ids decide
            return played_utility(table, player, bid, subset)
        if table.payment_rule == GSP:
            payment = gsp_payment(curve, stretch)
        else:
            payment = myerson_payment(curve, stretch, game.reserve)
        utility += chance_of(table, part) * (game.value[player] * curve.clicks[stretch] - payment)
    return utility


@kernel
def breakpoint_below(table: Table, bid: float, last_slot: int) -> float:
    """The highest one in the curves from TRIED to `last_slot`, or NONE at the bottom."""
    highest = float(NONE)
    for slot in range(TRIED, last_slot + 1, 2):
        for part in range(part_count(table)):
            curve = table.game.curves[slot + part]
            for stretch in range(curve.count):
                if exceeds(bid, curve.floor[stretch]):
                    highest = max(highest, curve.floor[stretch])
                    break
    return highest
