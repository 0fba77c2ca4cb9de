"""Best-response dynamics without overbidding: players take turns until none wants to move."""

import numpy as np

from richads.incentives.best_response import best_response
from richads.incentives.game import ALL_ADS, Arena, Game, lowest_bid, report, subset_count
from richads.util.compiling import kernel

MAX_ROUNDS = 60
STATUSES = ("equilibrium", "unverified", "cycle", "time-out")
EQUILIBRIUM, UNVERIFIED, CYCLE, TIME_OUT = range(4)


@kernel
def start_truthfully(game: Game) -> None:
    for player in range(game.player_count):
        report(game, player, game.value[player], ALL_ADS)


@kernel
def start_at_random(arena: Arena) -> None:
    game = arena.game
    for player in range(game.player_count):
        lowest = lowest_bid(arena, player)
        bid = lowest + np.random.random() * (game.value[player] - lowest)
        report(game, player, bid, int(np.random.random() * subset_count(game, player)))


@kernel
def settle(arena: Arena) -> tuple[int, int]:
    """Returns how it ended, and after how many rounds.

    A round in which nobody moves is the proof of a pure Nash equilibrium, provided that every subset was tried.
    """
    game = arena.game
    _save(game)
    for rounds in range(1, MAX_ROUNDS + 1):
        moved = False
        for player in range(game.player_count):
            present, best = best_response(arena, player, False)
            moved |= best.utility > present
            report(game, player, best.bid, best.subset)
        if game.failed:
            break
        if not moved:
            return (EQUILIBRIUM if _tries_all_subsets(game) else UNVERIFIED), rounds
        if _is_as_saved(game):
            return CYCLE, rounds
        if rounds & (rounds - 1) == 0:  # Brent's cycle test: save at each power of two
            _save(game)
    return TIME_OUT, MAX_ROUNDS


@kernel
def _tries_all_subsets(game: Game) -> bool:
    most = 0
    for player in range(game.player_count):
        most = max(most, game.first_ad[player + 1] - game.first_ad[player])
    return most <= game.all_subsets_up_to


@kernel
def _save(game: Game) -> None:
    for player in range(game.player_count):
        game.saved_bid[player], game.saved_subset[player] = game.bid[player], game.subset[player]


@kernel
def _is_as_saved(game: Game) -> bool:
    same = True
    for player in range(game.player_count):
        same &= abs(game.saved_bid[player] - game.bid[player]) <= 1e-9 * game.bid[player]
        same &= game.saved_subset[player] == game.subset[player]
    return same
