"""Run the incentive kernels over a batch of auctions. Results are record arrays; skipped auctions keep `done` false."""

import threading
from dataclasses import replace
from typing import Any

import numba
import numpy as np
from numba import types

from richads.incentives.best_response import best_response, find_breach
from richads.incentives.curves import TRIED, trace_curves
from richads.incentives.dynamics import settle, start_at_random
from richads.incentives.game import ALL_ADS, GAME, Arena, begin, beyond_all_breakpoints, hides, own_ads, play
from richads.incentives.learning import LEARNING_SUBSETS_UP_TO, learn
from richads.incentives.vcg_offers import find_vcg_offers
from richads.mechanisms.batch import Batch
from richads.mechanisms.catalog import Mechanism, parse
from richads.mechanisms.records import NONE, Array, record
from richads.mechanisms.runner import ALLOCATE, PRICE, RECORDS, code_of, compiled, kernels_to_try, records_for
from richads.util.compiling import kernel, machine_code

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

_BY_PART = [types.UniTuple(each, 2) for each in (ALLOCATE, PRICE, types.float64)]
_RESERVES = types.Array(types.float64, 1, "C", readonly=True)
_ARENA = types.NamedTuple([numba.from_dtype(GAME), *RECORDS, _RESERVES, types.int64, types.int64, *_BY_PART], Arena)
_local = threading.local()


def audit(batch: Batch, mechanism: Mechanism) -> tuple[Array, Array]:
    """FINDINGs, and whether each auction was audited."""
    findings, audited = np.zeros(len(batch.bid), FINDING), np.zeros(batch.auction_count, bool)
    _call(_audit, *_arena(batch, mechanism), findings, audited)
    return findings, audited


def best_response_dynamics(batch: Batch, mechanism: Mechanism, seeds: Array, starts: int) -> tuple[Array, Array]:
    """END_POINTs and REPORTs. Start 0 is truthful; `seeds` has a uint32 for each auction."""
    ends, reports = np.zeros((len(seeds), starts), END_POINT), np.zeros((starts, len(batch.bid)), REPORT)
    _call(_dynamics, *_arena(batch, mechanism), seeds, ends, reports)
    return ends, reports


def no_regret_learning(batch: Batch, mechanism: Mechanism, seeds: Array, rounds: int, redraw: bool) -> Array:
    learned = np.zeros(len(seeds), LEARNED)
    vcg, _ = _arena(batch, replace(parse("vcg"), power=mechanism.power))  # the two share this thread's records
    _call(_learning, *_arena(batch, mechanism), vcg, seeds, learned, rounds, redraw)
    return learned


def click_curves(batch: Batch, mechanism: Mechanism, row: int) -> list[tuple[Array, Array]]:
    """For the first auction and the advertiser of this row: each part's clicks and floors, from the highest bids down.

    Empty if the auction is skipped, or if none of the advertiser's ads can be shown.
    """
    arena, batch = _arena(batch, mechanism)
    curves = arena.game["curves"][: arena.part_count] if _call(_curves, arena, batch, row) else []
    return [(curve["clicks"][: curve["count"]].copy(), curve["floor"][: curve["count"]].copy()) for curve in curves]


def _arena(batch: Batch, mechanism: Mechanism) -> tuple[Arena, Batch]:
    """On this thread's records; and the batch as its kernels take it."""
    if not hasattr(_local, "game"):
        _local.game = np.zeros(1, GAME)[0]
    auctions, works = records_for(batch, mechanism)
    parts = mechanism.parts
    (first, chance), (second, _) = parts[0], parts[-1]
    allocate, price = zip(*(compiled(kernels_to_try(each)[-1]) for each in (first, second)), strict=True)
    batch, by_part = batch.for_kernels(mechanism.rule), (allocate, price, (chance, 1 - chance))
    return Arena(_local.game, auctions[0], works[0], batch.reserve, code_of(first), len(parts), *by_part), batch


def _call(loop: Any, *arguments: Any) -> Any:
    signature = (_ARENA if isinstance(each, Arena) else numba.typeof(each) for each in arguments)
    return machine_code(loop, *signature)(*arguments)


@kernel
def _audit(arena: Arena, batch: Batch, findings: Array, audited: Array) -> None:
    for index in range(len(audited)):
        if begin(arena, batch, index, ALL_SUBSETS_UP_TO):
            for player in range(arena.game.player_count):
                if not arena.game.failed:
                    _audit_player(arena, player, findings)
            audited[index] = not arena.game.failed


@kernel
def _dynamics(arena: Arena, batch: Batch, seeds: Array, ends: Array, reports: Array) -> None:
    for index in range(len(seeds)):
        if begin(arena, batch, index, ALL_SUBSETS_UP_TO):
            np.random.seed(seeds[index])
            for start in range(len(reports)):
                if start > 0:
                    start_at_random(arena)
                _run_to_the_end(arena, ends[index, start], reports[start])


@kernel
def _learning(arena: Arena, batch: Batch, vcg: Arena, seeds: Array, learned: Array, rounds: int, redraw: bool) -> None:
    for index in range(len(seeds)):
        if begin(arena, batch, index, LEARNING_SUBSETS_UP_TO):
            np.random.seed(seeds[index])
            mean = learned[index]
            mean.welfare, mean.revenue, mean.optimum, mean.vcg_revenue, mean.regret = learn(arena, vcg, rounds, redraw)
            mean.done = not arena.game.failed


@kernel
def _curves(arena: Arena, batch: Batch, row: int) -> bool:
    game = arena.game
    if begin(arena, batch, 0, ALL_SUBSETS_UP_TO):
        for player in range(game.player_count):
            if batch.advertiser[game.row[game.first_ad[player]]] == batch.advertiser[row]:
                top = beyond_all_breakpoints(arena, player)
                find_vcg_offers(arena, player)
                trace_curves(arena, player, ALL_ADS, top, TRIED)
                return not game.failed
    return False


@kernel
def _audit_player(arena: Arena, player: int, findings: Array) -> None:
    game = arena.game
    finding = findings[game.row[game.first_ad[player]]]
    finding.truthful_utility, best = best_response(arena, player, True)
    finding.done = True
    finding.gain = best.utility - finding.truthful_utility
    finding.bid = best.bid
    finding.all_subsets = len(own_ads(game, player)) <= ALL_SUBSETS_UP_TO
    finding.breach_by_bid, finding.breach_by_ads, finding.breach_bid, breach_subset = find_breach(arena, player)
    for ad in own_ads(game, player):
        findings[game.row[ad]].hidden = hides(game, player, best.subset, ad)
        findings[game.row[ad]].hidden_in_breach = hides(game, player, breach_subset, ad)


@kernel
def _run_to_the_end(arena: Arena, end: Any, reports: Array) -> None:
    game = arena.game
    end.status, end.rounds = settle(arena)
    end.welfare, end.revenue = play(arena, NONE)
    end.done = not game.failed
    for ad in range(game.ad_count):
        reports[game.row[ad]].bid = game.reported_bid[ad]
        reports[game.row[ad]].hidden = game.reported_ctr[ad] == 0
