"""Run the incentive kernels over a batch of auctions. Results are record arrays; skipped auctions keep `done` false."""

import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from richads.incentives.best_response import best_response, find_breach
from richads.incentives.curves import TRIED, trace_curves
from richads.incentives.dynamics import settle, start_at_random, start_truthfully
from richads.incentives.game import ALL_ADS, GAME, Arena, begin, beyond_all_breakpoints, hides, own_ads, play
from richads.incentives.learning import LEARNING_SUBSETS_UP_TO, learn
from richads.incentives.vcg_offers import find_vcg_offers
from richads.mechanisms import catalog
from richads.mechanisms.machinery.batch import BATCH, Batch
from richads.mechanisms.machinery.payments import OWN_PRICES
from richads.mechanisms.machinery.records import NONE, Array, record
from richads.mechanisms.machinery.runner import ALLOCATE, PRICE, RECORD_ARRAYS, kernels_of, records_for, typed
from richads.util.compiling import kernel

ALL_SUBSETS_UP_TO = 8

# By row of the batch. A player's findings stand at the row of its first ad.
FINDING = record(
    ("done", "?"), ("truthful_utility", "f8"), ("gain", "f8"), ("bid", "f8"), ("hidden", "?"), ("all_subsets", "?"),
    ("breach_by_bid", "?"), ("breach_by_ads", "?"), ("breach_bid", "f8"), ("hidden_in_breach", "?"),
)  # fmt: skip
# By auction and start; and by start and row, the reports there.
END_POINT = record(("done", "?"), ("status", "i8"), ("rounds", "i8"), ("welfare", "f8"), ("revenue", "f8"))
REPORT = record(("bid", "f8"), ("hidden", "?"))
# By auction.
LEARNED = record(
    ("done", "?"), ("welfare", "f8"), ("revenue", "f8"), ("optimum", "f8"), ("vcg_revenue", "f8"), ("regret", "f8")
)

Kernel = Callable[..., None]
_local = threading.local()


def audit(batch: Batch, mechanism: catalog.Mechanism) -> tuple[Array, Array]:
    """FINDINGs, and whether each auction was audited."""
    findings, audited = np.zeros(len(batch.bid), FINDING), np.zeros(batch.auction_count, bool)
    _call(_audit, mechanism, batch, findings, audited)
    return findings, audited


def best_response_dynamics(
    batch: Batch, mechanism: catalog.Mechanism, seeds: Array, starts: int
) -> tuple[Array, Array]:
    """END_POINTs and REPORTs. Start 0 is truthful; `seeds` has a uint32 for each auction."""
    ends, reports = np.zeros((len(seeds), starts), END_POINT), np.zeros((starts, len(batch.bid)), REPORT)
    _call(_dynamics, mechanism, batch, seeds, ends, reports)
    return ends, reports


def no_regret_learning(batch: Batch, mechanism: catalog.Mechanism, seeds: Array, rounds: int, redraw: bool) -> Array:
    learned = np.zeros(len(seeds), LEARNED)
    _call(_learning, mechanism, batch, seeds, learned, rounds, redraw)
    return learned


def click_curves(batch: Batch, mechanism: catalog.Mechanism, row: int) -> list[tuple[Array, Array]]:
    """For the first auction and the advertiser of this row: each part's clicks and floors, from the highest bids down.

    Empty if the auction is skipped, or if none of the advertiser's ads can be shown.
    """
    traced = np.zeros(1, bool)
    _call(_curves, mechanism, batch, row, traced)
    curves = _local.game[0]["curves"][: len(mechanism.parts)] if traced[0] else []
    return [(curve["clicks"][: curve["count"]].copy(), curve["floor"][: curve["count"]].copy()) for curve in curves]


def _call(loop: Kernel, mechanism: catalog.Mechanism, batch: Batch, *arguments: Any) -> None:
    if not hasattr(_local, "game"):
        _local.game = np.zeros(1, GAME)
    (first, chance), (second, _) = mechanism.parts[0], mechanism.parts[-1]
    (allocate, price, payment_rule), vcg = kernels_of(first), kernels_of(catalog.parse("vcg"))
    compiled = typed(
        loop, BATCH, numba.typeof(arguments), numba.typeof(_local.game), *RECORD_ARRAYS,
        *(ALLOCATE, PRICE) * 3, types.float64, types.int64,
    )  # fmt: skip
    pointers = allocate, price, *kernels_of(second)[:2], *vcg[:2]
    compiled(batch, arguments, _local.game, *records_for(batch, mechanism), *pointers, chance, payment_rule)


# Function pointers cannot arrive from Python inside a tuple, hence the long lists of arguments.
# fmt: off
@kernel
def _audit(
    batch: Batch, arguments: Any, games: Array, auctions: Array, works: Array, allocate: Kernel, price: Kernel,
    allocate_2: Kernel, price_2: Kernel, _allocate_vcg: Kernel, _price_vcg: Kernel, chance: float, payment_rule: int,
) -> None:
    arena = Arena(games[0], auctions[0], works[0], (allocate, allocate_2), (price, price_2), chance, payment_rule)
    findings, audited = arguments
    for index in range(len(audited)):
        if begin(arena, batch, index, ALL_SUBSETS_UP_TO):
            for player in range(arena.game.player_count):
                if not arena.game.failed:
                    _audit_player(arena, player, findings)
            audited[index] = not arena.game.failed


@kernel
def _dynamics(
    batch: Batch, arguments: Any, games: Array, auctions: Array, works: Array, allocate: Kernel, price: Kernel,
    allocate_2: Kernel, price_2: Kernel, _allocate_vcg: Kernel, _price_vcg: Kernel, chance: float, payment_rule: int,
) -> None:
    arena = Arena(games[0], auctions[0], works[0], (allocate, allocate_2), (price, price_2), chance, payment_rule)
    seeds, ends, reports = arguments
    for index in range(len(seeds)):
        if begin(arena, batch, index, ALL_SUBSETS_UP_TO):
            np.random.seed(seeds[index])
            for start in range(len(reports)):
                _run_from_start(arena, start, ends[index, start], reports[start])


@kernel
def _learning(
    batch: Batch, arguments: Any, games: Array, auctions: Array, works: Array, allocate: Kernel, price: Kernel,
    allocate_2: Kernel, price_2: Kernel, allocate_vcg: Kernel, price_vcg: Kernel, chance: float, payment_rule: int,
) -> None:
    arena = Arena(games[0], auctions[0], works[0], (allocate, allocate_2), (price, price_2), chance, payment_rule)
    vcg = Arena(games[0], auctions[0], works[0], (allocate_vcg, allocate_vcg), (price_vcg, price_vcg), 1.0, OWN_PRICES)
    seeds, learned, rounds, redraw = arguments
    for index in range(len(seeds)):
        if begin(arena, batch, index, LEARNING_SUBSETS_UP_TO):
            np.random.seed(seeds[index])
            mean = learned[index]
            mean.welfare, mean.revenue, mean.optimum, mean.vcg_revenue, mean.regret = learn(arena, vcg, rounds, redraw)
            mean.done = not arena.game.failed


@kernel
def _curves(
    batch: Batch, arguments: Any, games: Array, auctions: Array, works: Array, allocate: Kernel, price: Kernel,
    allocate_2: Kernel, price_2: Kernel, _allocate_vcg: Kernel, _price_vcg: Kernel, chance: float, payment_rule: int,
) -> None:
    arena = Arena(games[0], auctions[0], works[0], (allocate, allocate_2), (price, price_2), chance, payment_rule)
    (row, traced), game = arguments, games[0]
    if begin(arena, batch, 0, ALL_SUBSETS_UP_TO):
        for player in range(game.player_count):
            if batch.advertiser[game.row[game.first_ad[player]]] == batch.advertiser[row]:
                top = beyond_all_breakpoints(game, player)
                find_vcg_offers(arena, player)
                trace_curves(arena, player, ALL_ADS, top, TRIED)
                traced[0] = not game.failed
# fmt: on


@kernel
def _audit_player(arena: Arena, player: int, findings: Array) -> None:
    game = arena.game
    finding = findings[game.row[game.first_ad[player]]]
    finding.truthful_utility, best = best_response(arena, player, True)
    finding.done, finding.gain, finding.bid = True, best.utility - finding.truthful_utility, best.bid
    finding.all_subsets = len(own_ads(game, player)) <= ALL_SUBSETS_UP_TO
    finding.breach_by_bid, finding.breach_by_ads, finding.breach_bid, breach_subset = find_breach(arena, player)
    for ad in own_ads(game, player):
        findings[game.row[ad]].hidden = hides(game, player, best.subset, ad)
        findings[game.row[ad]].hidden_in_breach = hides(game, player, breach_subset, ad)


@kernel
def _run_from_start(arena: Arena, start: int, end: Any, reports: Array) -> None:
    game = arena.game
    if start == 0:
        start_truthfully(game)
    else:
        start_at_random(game)
    end.status, end.rounds = settle(arena)
    end.welfare, end.revenue = play(arena, NONE)
    end.done = not game.failed
    for ad in range(game.ad_count):
        reports[game.row[ad]].bid, reports[game.row[ad]].hidden = game.reported_bid[ad], game.reported_ctr[ad] == 0
