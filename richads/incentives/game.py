"""An auction as a game. A player's logged bid is its value; it reports a bid and a subset of its ads."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from richads.eligibility import MAX_POSITIONS
from richads.mechanisms import records
from richads.mechanisms.batch import Batch, load_auction
from richads.mechanisms.payments import charge
from richads.mechanisms.records import (
    NONE,
    Auction,
    Floats,
    Kernel,
    Work,
    clear_outcome,
    clicks_won,
    load,
    load_scores,
    over_budget,
    value,
)
from richads.util.compiling import kernel

Game: TypeAlias = Any  # a GAME record

MAX_GAME_ADS = 200  # larger auctions are skipped, and counted
ALL_ADS = 0  # the subset that hides nothing
NOISE = 1e-9  # a gain below this share of the auction's most valuable ad is rounding
BID_LEVELS = 10
VALUE_FACTORS = (0.5, 1.0, 1.5)

_SLOTS = (MAX_GAME_ADS + 1,)
_ACTIONS = (len(VALUE_FACTORS), 4 * MAX_GAME_ADS * BID_LEVELS)
GAME = records.record(
    ("player_count", "i8"),
    ("ad_count", "i8"),
    ("limit", "f8"),
    ("cap", "i8"),
    ("scored", "i8"),  # whether the ads have a slope and a cost
    ("noise", "f8"),
    ("all_subsets_up_to", "i8"),
    ("failed", "i8"),  # some run went beyond its work budget
    # by player
    ("first_ad", "i4", _SLOTS),
    ("logged_bid", "f8", _SLOTS),
    ("value", "f8", _SLOTS),
    ("bid", "f8", _SLOTS),
    ("subset", "i8", _SLOTS),
    ("saved_bid", "f8", _SLOTS),
    ("saved_subset", "i8", _SLOTS),
    ("first_action", "i8", _SLOTS),
    ("value_type", "i8", _SLOTS),
    ("action", "i8", _SLOTS),
    # by ad
    ("owner", "i2", _SLOTS),
    ("row", "i8", _SLOTS),
    ("ctr", "f8", _SLOTS),
    ("space", "f8", _SLOTS),
    ("slope", "f8", _SLOTS),
    ("cost", "f8", _SLOTS),
    ("reported_reserve", "f8", _SLOTS),
    ("reported_bid", "f8", _SLOTS),
    ("reported_ctr", "f8", _SLOTS),  # 0 for a hidden ad
    # what one player can buy under VCG: an ad in some place
    ("offer_count", "i8"),
    ("offers", records.record(("ad", "i8"), ("clicks", "f8"), ("price", "f8")), (MAX_GAME_ADS * MAX_POSITIONS,)),
    # one player's clicks under each part of a mix: with the subset being tried, then with all its ads
    ("curves", records.CURVE, (4,)),
    # by value type and action
    ("utility", "f8", _ACTIONS[1:]),
    ("urge", "f8", _ACTIONS),
    ("regret", "f8", _ACTIONS),
)


class Arena(NamedTuple):
    """Everything that a game is played with."""

    game: Game
    auction: Auction
    work: Work
    reserves: Floats  # by row of the batch, as the mechanism has them
    payment_rule: int
    part_count: int  # 2 for a mix, else 1
    # by part
    allocate: tuple[Kernel, Kernel]
    price: tuple[Kernel, Kernel]
    chance: tuple[float, float]


@kernel
def begin(arena: Arena, batch: Batch, index: int, all_subsets_up_to: int) -> bool:
    """Set up an auction with everyone truthful. Returns False if it is too large."""
    game, auction = arena.game, arena.auction
    load_auction(auction, batch, index, False)
    if auction.ad_count > MAX_GAME_ADS:
        return False
    game.player_count, game.ad_count = auction.advertiser_count, auction.ad_count
    game.limit, game.cap, game.scored = auction.limit, auction.cap, len(batch.slope) > 0
    game.all_subsets_up_to = all_subsets_up_to
    game.failed = False
    game.noise = 0.0
    for ad in range(game.ad_count):
        game.owner[ad] = auction.owner[ad]
        game.row[ad] = batch.start[index] + auction.row[ad]
        game.ctr[ad], game.space[ad] = auction.ctr[ad], auction.space[ad]
        if game.scored:
            game.slope[ad], game.cost[ad] = batch.slope[game.row[ad]], batch.cost[game.row[ad]]
        game.noise = max(game.noise, NOISE * value(auction, ad))
    for player in range(game.player_count + 1):
        game.first_ad[player] = auction.first_ad[player]
    for player in range(game.player_count):
        game.logged_bid[player] = game.value[player] = auction.bid[player]
        report(game, player, game.value[player], ALL_ADS)
    return True


@kernel
def own_ads(game: Game, player: int) -> range:
    return range(game.first_ad[player], game.first_ad[player + 1])


@kernel
def reserve_of(arena: Arena, ad: int) -> float:
    return arena.reserves[arena.game.row[ad]] if len(arena.reserves) else 0.0


@kernel
def lowest_bid(arena: Arena, player: int) -> float:
    """At which one of its ads takes part; or its value, if that is lower."""
    lowest = arena.game.value[player]
    for ad in own_ads(arena.game, player):
        lowest = min(lowest, reserve_of(arena, ad))
    return lowest


@kernel
def subset_count(game: Game, player: int) -> int:
    ads = len(own_ads(game, player))
    return (1 << ads) - 1 if ads <= game.all_subsets_up_to else 4 * ads


@kernel
def hides(game: Game, player: int, subset: int, ad: int) -> bool:
    """With few ads, a subset's bits are the hidden ones. With many, four families of subsets stand in for all."""
    ads, position = len(own_ads(game, player)), ad - game.first_ad[player]
    if ads <= game.all_subsets_up_to:
        return (subset >> position) & 1 == 1
    family, pivot = divmod(subset, ads)
    smaller, larger = position < pivot, position > pivot
    return (smaller, larger, position == pivot, position != pivot)[family]


@kernel
def report(game: Game, player: int, bid: float, subset: int) -> None:
    game.bid[player], game.subset[player] = bid, subset
    for ad in own_ads(game, player):
        game.reported_bid[ad] = bid
        game.reported_ctr[ad] = 0.0 if hides(game, player, subset, ad) else game.ctr[ad]


@kernel
def beyond_all_breakpoints(arena: Arena, player: int) -> float:
    """A bid at which each of the player's ads outranks every rival's, and outweighs them all together."""
    game = arena.game
    total, densest, best_score, top = 0.0, 0.0, -np.inf, game.value[player]
    for ad in range(game.ad_count):
        if game.owner[ad] != player:
            total += game.reported_bid[ad] * game.reported_ctr[ad]
            densest = max(densest, game.reported_bid[ad] * game.reported_ctr[ad] / game.space[ad])
            best_score = max(best_score, game.reported_bid[ad] * game.slope[ad] - game.cost[ad])
            top = max(top, game.reported_bid[ad])
    for ad in own_ads(game, player):
        if reserve_of(arena, ad) < np.inf:  # or else no bid reaches the minimum score
            top = max(top, reserve_of(arena, ad) + max(total, densest * game.space[ad]) / game.ctr[ad])
        if game.scored and game.slope[ad] > 0:
            top = max(top, (best_score + game.cost[ad]) / game.slope[ad])
    return 2 * top


@kernel
def load_reports(arena: Arena, with_reserves: bool) -> None:
    game, ads = arena.game, arena.game.ad_count
    for ad in range(ads):
        game.reported_reserve[ad] = reserve_of(arena, ad) if with_reserves else 0.0
    bid, ctr, reserves = game.reported_bid[:ads], game.reported_ctr[:ads], game.reported_reserve[:ads]
    load(arena.auction, game.owner[:ads], bid, ctr, game.space[:ads], reserves, game.limit, game.cap)
    if game.scored:
        load_scores(arena.auction, game.slope[:ads], game.cost[:ads])


@kernel
def player_at(arena: Arena, seat: int) -> int:
    """The loaded auction numbers only the players that are left in it."""
    return arena.game.owner[arena.auction.row[arena.auction.first_ad[seat]]]


@kernel
def seat_of(arena: Arena, player: int) -> int:
    for seat in range(arena.auction.advertiser_count):
        if player_at(arena, seat) == player:
            return seat
    return NONE


@kernel
def play(arena: Arena, only: int) -> tuple[float, float]:
    """Run the auction on the reports. Returns the expected true value shown and the payments: `only` one's, or all."""
    game, auction = arena.game, arena.auction
    load_reports(arena, True)
    welfare = revenue = 0.0
    for part in range(arena.part_count):
        clear_outcome(auction)
        arena.allocate[part](auction, arena.work)
        for seat in range(auction.advertiser_count):
            player = player_at(arena, seat)
            if auction.shown[seat] != NONE and (only == NONE or only == player) and not over_budget(auction):  # noqa: SIM109
                charge(auction, arena.work, seat, arena.price[part], arena.payment_rule)
                welfare += arena.chance[part] * game.value[player] * clicks_won(auction, seat)
                revenue += arena.chance[part] * auction.payment[seat]
        game.failed |= over_budget(auction)
    return welfare, revenue


@kernel
def played_utility(arena: Arena, player: int, bid: float, subset: int) -> float:
    """Leaves the player with this report."""
    report(arena.game, player, bid, subset)
    worth, payment = play(arena, player)
    return worth - payment
