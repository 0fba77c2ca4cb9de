"""No-regret learning by regret matching+, on a grid of bids up to the value and on subsets of ads.

Where values are redrawn, each player's is its logged bid times one of VALUE_FACTORS, and it learns apart for each.
"""

import numpy as np

from richads.incentives.curves import TRIED, trace_curves, utility_at
from richads.incentives.dynamics import start_truthfully
from richads.incentives.game import (
    BID_LEVELS,
    VALUE_FACTORS,
    Arena,
    Game,
    load_reports,
    lowest_bid,
    play,
    report,
    subset_count,
)
from richads.mechanisms.records import NONE, clicks_won, over_budget
from richads.util.compiling import kernel

LEARNING_SUBSETS_UP_TO = 4
AS_LOGGED = VALUE_FACTORS.index(1.0)


@kernel
def learn(arena: Arena, vcg: Arena, rounds: int, redraw: bool) -> tuple[float, float, float, float, float]:
    """Means over the second half of the rounds: welfare, revenue, the optimum, VCG's revenue, and the total regret."""
    game = arena.game
    _forget(game)
    welfare = revenue = optimum = vcg_revenue = 0.0
    counted = rounds - rounds // 2
    for turn in range(rounds):
        counts = turn >= rounds // 2
        for player in range(game.player_count):
            game.value_type[player] = int(np.random.random() * len(VALUE_FACTORS)) if redraw else AS_LOGGED
            game.value[player] = game.logged_bid[player] * VALUE_FACTORS[game.value_type[player]]
        if counts:
            start_truthfully(game)
            vcg_revenue += play(vcg, NONE)[1]
            optimum += _optimum(vcg)
        for player in range(game.player_count):
            game.action[player] = _choose(game, player)
            _act(arena, player, game.action[player])
        if counts:
            shown, paid = play(arena, NONE)
            welfare, revenue = welfare + shown, revenue + paid
        for player in range(game.player_count):
            _look_back(arena, player, counts)
        if game.failed:
            break
    return welfare / counted, revenue / counted, optimum / counted, vcg_revenue / counted, _regret(game) / counted


@kernel
def _actions(game: Game, player: int) -> range:
    return range(game.first_action[player], game.first_action[player + 1])


@kernel
def _bid_at(arena: Arena, player: int, level: int) -> float:
    value = arena.game.value[player]
    return value - (value - lowest_bid(arena, player)) * level / BID_LEVELS


@kernel
def _act(arena: Arena, player: int, action: int) -> None:
    subset, level = divmod(action - arena.game.first_action[player], BID_LEVELS)
    report(arena.game, player, _bid_at(arena, player, level), subset)


@kernel
def _forget(game: Game) -> None:
    game.first_action[0] = 0
    for player in range(game.player_count):
        game.first_action[player + 1] = game.first_action[player] + subset_count(game, player) * BID_LEVELS
    for value_type in range(len(VALUE_FACTORS)):
        for action in range(game.first_action[game.player_count]):
            game.urge[value_type, action] = game.regret[value_type, action] = 0.0


@kernel
def _choose(game: Game, player: int) -> int:
    """In proportion to the urges. A player that has regretted nothing tells the truth."""
    value_type, total, chosen = game.value_type[player], 0.0, game.first_action[player]
    for action in _actions(game, player):
        total += game.urge[value_type, action]
    left = np.random.random() * total
    for action in _actions(game, player):
        if game.urge[value_type, action] > 0 and left >= 0:
            chosen, left = action, left - game.urge[value_type, action]
    return chosen


@kernel
def _look_back(arena: Arena, player: int, counts: bool) -> None:
    """Compare what the player got with what each of its actions would have got."""
    game = arena.game
    first = game.first_action[player]
    value_type = game.value_type[player]
    for subset in range(subset_count(game, player)):
        trace_curves(arena, player, subset, game.value[player], TRIED)
        for level in range(BID_LEVELS):
            bid = _bid_at(arena, player, level)
            game.utility[first + subset * BID_LEVELS + level] = utility_at(arena, player, subset, bid)
    _act(arena, player, game.action[player])
    for action in _actions(game, player):
        missed = game.utility[action] - game.utility[game.action[player]]
        missed = missed if abs(missed) > game.noise else 0.0
        game.urge[value_type, action] = max(game.urge[value_type, action] + missed, 0.0)
        game.regret[value_type, action] += missed * counts


@kernel
def _regret(game: Game) -> float:
    """What the players would have gained in all, each by its best fixed action for each of its values."""
    total = 0.0
    for player in range(game.player_count):
        for value_type in range(len(VALUE_FACTORS)):
            most = 0.0
            for action in _actions(game, player):
                most = max(most, game.regret[value_type, action])
            total += most
    return total


@kernel
def _optimum(vcg: Arena) -> float:
    auction, welfare = vcg.auction, 0.0
    load_reports(vcg, False)
    vcg.allocate[0](auction, vcg.work)
    vcg.game.failed |= over_budget(auction)
    for seat in range(auction.advertiser_count):
        if auction.shown[seat] != NONE:
            welfare += auction.bid[seat] * clicks_won(auction, seat)
    return welfare
