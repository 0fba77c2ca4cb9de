"""What a bidder would spend and win if its bid alone were a little higher, less the same for a little lower."""

import functools
import math
from typing import Any

import numpy as np
from numba import types

from richads.mechanisms.batch import BATCH, Batch, load_auction, starts_of
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.payments import charge
from richads.mechanisms.records import NONE, Array, Auction, Floats, Kernel, clicks_won, over_budget
from richads.mechanisms.runner import ALLOCATE, PRICE, RECORD_ARRAYS, code_of, compiled, kernels_to_try, records_for
from richads.util.compiling import kernel, machine_code

SPEND, CLICKS = range(2)


def margins(batch: Batch, mechanism: Mechanism, rows: Array, steps: Floats) -> Floats:
    """[SPEND or CLICKS, bidder], from bid × e^-step to bid × e^step; 0 in an auction beyond the work budget.

    `rows` has each bidder's number of rows. No step may cross a bidder's lowest floor.
    """
    first_row, bids = starts_of(rows), batch.bid.copy()
    batch, first_bidder = batch.changed(bid=bids).for_kernels(mechanism.rule), np.searchsorted(first_row, batch.start)
    expected = np.zeros((2, len(rows)))
    for part, chance in mechanism.parts:
        change, solved = np.zeros_like(expected), np.zeros(batch.auction_count, bool)
        for kernels in kernels_to_try(part, with_positions=len(batch.positions) > 1):
            if len(unsolved := np.flatnonzero(~solved)):
                rule = *compiled(kernels), code_of(part), *records_for(batch, part)
                loop()(batch, unsolved, first_bidder, first_row, bids, np.array(steps, float), change, solved, *rule)
        change[:, np.repeat(~solved, np.diff(first_bidder))] = np.nan
        expected += chance * change
    return np.nan_to_num(expected)


@functools.cache
def loop() -> Any:
    arrays = *[types.intp[::1]] * 3, *[types.float64[::1]] * 2, types.float64[:, ::1], types.boolean[::1]
    return machine_code(_nudge_each, BATCH, *arrays, ALLOCATE, PRICE, types.int64, *RECORD_ARRAYS)


@kernel
def _nudge_each(
    batch: Batch, indexes: Array, first_bidder: Array, first_row: Array, bids: Floats, steps: Floats,
    change: Floats, solved: Array, allocate: Kernel, price: Kernel, payment_rule: int, auctions: Array, works: Array,
) -> None:  # fmt: skip
    """`bids` is the batch's own array. The auction is loaded for each bid, since another may let other ads in."""
    auction: Auction = auctions[0]
    for index in indexes:
        solved[index] = True
        for bidder in range(first_bidder[index], first_bidder[index + 1]):
            rows, bid = range(first_row[bidder], first_row[bidder + 1]), bids[first_row[bidder]]
            change[SPEND, bidder] = change[CLICKS, bidder] = 0.0
            for direction in 1, -1:
                if steps[bidder] == 0 or not solved[index]:
                    break
                for row in rows:
                    bids[row] = bid * math.exp(direction * steps[bidder])
                load_auction(auction, batch, index, True)
                allocate(auction, works[0])
                winner = _winner_among(auction, rows.start - batch.start[index], rows.stop - batch.start[index])
                if winner != NONE and not over_budget(auction):
                    charge(auction, works[0], winner, price, payment_rule)
                    change[SPEND, bidder] += direction * auction.payment[winner]
                    change[CLICKS, bidder] += direction * clicks_won(auction, winner)
                solved[index] = not over_budget(auction)
                if winner == NONE:
                    break  # what loses at the higher bid loses at the lower one
            for row in rows:
                bids[row] = bid


@kernel
def _winner_among(auction: Auction, start: int, stop: int) -> int:
    """The advertiser that shows one of these rows, or NONE."""
    for advertiser in range(auction.advertiser_count):
        if auction.shown[advertiser] != NONE and start <= auction.row[auction.shown[advertiser]] < stop:
            return advertiser
    return NONE
