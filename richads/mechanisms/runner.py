"""Run one rule over a batch of auctions, timing each inside the compiled loop.

The rule's kernels arrive as function pointers, so this loop is compiled once and a rule only when it is first used.
"""

import functools
import importlib
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from richads.mechanisms import records
from richads.mechanisms.batch import BATCH, Batch, load_auction
from richads.mechanisms.catalog import Kernels, Mechanism
from richads.mechanisms.clock import nanoseconds
from richads.mechanisms.payments import OWN_PRICES, PAYMENT_CODES, UNPRICED, charge
from richads.mechanisms.records import NONE, Array, Auction, Floats, Kernel, Work, clicks_won, over_budget
from richads.util.compiling import kernel, machine_code, typed

WARM_UP_AUCTIONS, WARM_UP_NANOSECONDS = 32, 200_000


class Outcomes(NamedTuple):
    """By auction, NaN where the work budget ran out; and the last three, if asked for, by row: NaN where not shown."""

    welfare: Floats
    revenue: Floats
    clicks: Floats
    ads_shown: Floats
    space_used: Floats
    allocation_ns: Floats
    latency_ns: Floats
    payment: Floats
    row_clicks: Floats
    row_place: Floats  # 1 is the top


RECORDS = numba.from_dtype(records.AUCTION), numba.from_dtype(records.WORK)
ALLOCATE = types.FunctionType(types.void(*RECORDS))
PRICE = types.FunctionType(types.void(*RECORDS, types.int64))
RECORD_ARRAYS = tuple(record[::1] for record in RECORDS)
_OUTCOMES = types.NamedUniTuple(types.float64[::1], len(Outcomes._fields), Outcomes)


def run(batch: Batch, mechanism: Mechanism, *, payments: bool = False) -> Outcomes:
    """For a mechanism that is not randomized."""
    batch, count = batch.for_kernels(mechanism.rule), batch.auction_count
    by_auction = [np.full(count, np.nan) for _ in Outcomes._fields[:-3]]
    outcomes = Outcomes._make([*by_auction, *np.full((3, len(batch.bid) if payments else 0), np.nan)])
    for kernels in kernels_to_try(mechanism, with_positions=len(batch.positions) > 1):
        if len(unsolved := np.flatnonzero(np.isnan(outcomes.welfare))):
            _loop()(batch, unsolved, outcomes, *compiled(kernels), code_of(mechanism), *records_for(batch, mechanism))
    if mechanism.rule.undefined_with:
        for column in by_auction:
            column[batch.applies_any(mechanism.rule.undefined_with)] = np.nan
    return outcomes


def kernels_to_try(mechanism: Mechanism, with_positions: bool = False) -> list[Kernels]:
    """Each gets the auctions that the one before has given up on."""
    rule = mechanism.rule
    return [each for each in (None if with_positions else rule.first_try, rule.kernels) if each]


def records_for(batch: Batch, mechanism: Mechanism) -> tuple[Array, Array]:
    """This thread's workspace, with what holds for the whole batch filled in."""
    auctions, works = records.workspace()
    auctions["power"] = mechanism.power
    auctions["factor_count"] = 1 + np.count_nonzero(batch.positions > batch.positions[-1])
    auctions["factor"][0, : len(batch.positions)] = batch.positions
    return auctions, works


@functools.cache
def compiled(kernels: Kernels) -> tuple[Any, Any]:
    """The ALLOCATE and PRICE arguments of a compiled loop."""
    module = importlib.import_module(f"richads.mechanisms.rules.{kernels.module}")
    price = getattr(module, kernels.price) if kernels.price else _no_price
    return typed(getattr(module, kernels.allocate), *RECORDS), typed(price, *RECORDS, types.int64)


def code_of(mechanism: Mechanism) -> int:
    """Of its payment rule."""
    return PAYMENT_CODES[mechanism.payment] if mechanism.payment else OWN_PRICES if mechanism.priced else UNPRICED


@functools.cache
def _loop() -> Any:
    return machine_code(_run_batch, BATCH, types.intp[::1], _OUTCOMES, ALLOCATE, PRICE, types.int64, *RECORD_ARRAYS)


@kernel
def _no_price(auction: Auction, work: Work, winner: int) -> None:
    pass


@kernel
def _run_batch(
    batch: Batch, indexes: Array, outcomes: Outcomes,
    allocate: Kernel, price: Kernel, payment_rule: int, auctions: Array, works: Array,
) -> None:  # fmt: skip
    auction, work, count = auctions[0], works[0], len(indexes)
    # The first turns run the batch's last auctions for a moment, only to warm the processor's caches.
    turn, warm_at = -min(WARM_UP_AUCTIONS, count), nanoseconds() + WARM_UP_NANOSECONDS
    while turn < count:
        index = indexes[turn % count]
        began = nanoseconds()
        load_auction(auction, batch, index, payment_rule != UNPRICED)
        allocate(auction, work)
        allocated = priced = nanoseconds()
        if payment_rule != UNPRICED:
            for advertiser in range(auction.advertiser_count):
                if auction.shown[advertiser] != NONE and not over_budget(auction):
                    charge(auction, work, advertiser, price, payment_rule)
            priced = nanoseconds()
        if turn >= 0 and not over_budget(auction):
            outcomes.allocation_ns[index], outcomes.latency_ns[index] = allocated - began, priced - began
            _record(auction, outcomes, index, batch.start[index])
        turn = 0 if turn < 0 and priced > warm_at else turn + 1


@kernel
def _record(auction: Auction, outcomes: Outcomes, index: int, first_row: int) -> None:
    welfare, revenue, clicks, shown, space = auction.unshown_welfare, 0.0, 0.0, 0, 0.0
    for advertiser in range(auction.advertiser_count):
        ad = auction.shown[advertiser]
        if ad != NONE:
            won = clicks_won(auction, advertiser)
            welfare += auction.bid[advertiser] * won
            revenue += auction.payment[advertiser]
            clicks += won
            space += auction.space[ad]
            shown += 1
            if len(outcomes.payment):
                row = first_row + auction.row[ad]
                outcomes.payment[row], outcomes.row_clicks[row] = auction.payment[advertiser], won
                outcomes.row_place[row] = auction.place[advertiser] + 1
    outcomes.welfare[index], outcomes.revenue[index], outcomes.clicks[index] = welfare, revenue, clicks
    outcomes.ads_shown[index], outcomes.space_used[index] = shown, space
