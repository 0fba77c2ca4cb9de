"""Under VCG each ad has a price in each place that the player's bid does not move. The player gets its best buy."""

from richads.incentives.game import ALL_ADS, Arena, beyond_all_breakpoints, hides, own_ads, play, report, reserve_of
from richads.mechanisms.payments import OWN_PRICES, add_clicks
from richads.mechanisms.records import exceeds
from richads.util.compiling import kernel


@kernel
def find_vcg_offers(arena: Arena, player: int) -> None:
    """Entering one ad alone reveals its offers: the top place's with a high bid, and the others on the way down."""
    game = arena.game
    if arena.payment_rule != OWN_PRICES:
        return
    top, game.offer_count = beyond_all_breakpoints(arena, player), 0
    for ad in own_ads(game, player):
        clicks, price = _bought(arena, player, ad, top)
        for places_left in range(arena.auction.factor_count - 1, -1, -1):
            offer = game.offers[game.offer_count]
            offer.ad, offer.clicks, offer.price = ad, clicks, price
            game.offer_count += 1
            if places_left == 0 or clicks == 0:
                break
            clicks, price = _next_offer(arena, player, ad, clicks, price)


@kernel
def _next_offer(arena: Arena, player: int, ad: int, clicks: float, price: float) -> tuple[float, float]:
    """Bid where this offer and a smaller one are equally good. Anything better there lies between the two."""
    next_clicks = next_price = 0.0
    while True:
        bid = (price - next_price) / (clicks - next_clicks)
        if not exceeds(bid, reserve_of(arena, ad)):
            return next_clicks, next_price
        found_clicks, found_price = _bought(arena, player, ad, bid)
        if not (exceeds(clicks, found_clicks) and exceeds(found_clicks, next_clicks)):
            return next_clicks, next_price
        next_clicks, next_price = found_clicks, found_price


@kernel
def _bought(arena: Arena, player: int, offered: int, bid: float) -> tuple[float, float]:
    game = arena.game
    report(game, player, bid, ALL_ADS)
    for ad in own_ads(game, player):
        game.reported_ctr[ad] = game.ctr[ad] if ad == offered else 0.0
    worth, price = play(arena, player)
    return worth / game.value[player], price


@kernel
def follow_best_buy(arena: Arena, player: int, subset: int) -> None:
    """The best buy has the most bid × clicks − price, so the stretches are those of the lines' upper envelope."""
    game, clicks, price = arena.game, 0.0, 0.0
    for index in range(game.offer_count):
        offer = game.offers[index]
        cheaper_equal = not exceeds(clicks, offer.clicks) and offer.price < price
        if not hides(game, player, subset, offer.ad) and (exceeds(offer.clicks, clicks) or cheaper_equal):
            clicks, price = offer.clicks, offer.price
    while clicks > 0:
        floor, next_clicks, next_price = price / clicks, 0.0, 0.0
        for index in range(game.offer_count):
            offer = game.offers[index]
            if not hides(game, player, subset, offer.ad) and exceeds(clicks, offer.clicks):
                crossing = (price - offer.price) / (clicks - offer.clicks)
                if crossing > floor:
                    floor, next_clicks, next_price = crossing, offer.clicks, offer.price
        if not add_clicks(arena.auction, arena.work.curve, clicks, 0.0, 0, floor):
            return
        clicks, price = next_clicks, next_price
    add_clicks(arena.auction, arena.work.curve, 0.0, 0.0, 0, 0.0)
