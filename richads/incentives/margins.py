"""What a bidder would spend and win if its bid alone were a little higher, less the same for a little lower."""

import functools
import math
from typing import Any

import numpy as np
from numba import types

from richads.mechanisms.batch import BATCH, Batch, load_auction
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.payments import charge
from richads.mechanisms.records import NONE, Array, Auction, Floats, Kernel, clear_outcome, clicks_won, over_budget
from richads.mechanisms.runner import ALLOCATE, PRICE, RECORD_ARRAYS, code_of, compiled, kernels_to_try, records_for
from richads.util.compiling import kernel, machine_code

SPEND, CLICKS = range(2)


def margins(batch: Batch, mechanism: Mechanism, rows: Array, steps: Floats) -> Floats:
    """[SPEND or CLICKS, bidder], from bid × e^-step to bid × e^step; 0 in an auction beyond the work budget.

    `rows` has each bidder's number of rows. No step may cross the reserve.
    """
    bidder_of_row = np.repeat(np.arange(len(rows)), rows)
    expected = np.zeros((2, len(rows)))
    for part, chance in mechanism.parts:
        change, solved = np.zeros_like(expected), np.zeros(batch.auction_count, bool)
        for kernels in kernels_to_try(part, with_positions=len(batch.positions) > 1):
            if len(unsolved := np.flatnonzero(~solved)):
                rule = *compiled(kernels), code_of(part), *records_for(batch, part)
                loop()(batch, unsolved, bidder_of_row, np.array(steps, float), change, solved, *rule)
        change[:, bidder_of_row[batch.by_row(~solved)]] = np.nan
        expected += chance * change
    return np.nan_to_num(expected)


@functools.cache
def loop() -> Any:
    arrays = types.intp[::1], types.intp[::1], types.float64[::1], types.float64[:, ::1], types.boolean[::1]
    return machine_code(_nudge_each, BATCH, *arrays, ALLOCATE, PRICE, types.int64, *RECORD_ARRAYS)


@kernel
def _nudge_each(
    batch: Batch, indexes: Array, bidder_of_row: Array, steps: Floats, change: Floats, solved: Array,
    allocate: Kernel, price: Kernel, payment_rule: int, auctions: Array, works: Array,
) -> None:  # fmt: skip
    auction: Auction = auctions[0]
    for index in indexes:
        load_auction(auction, batch, index, batch.reserve[index])
        for advertiser in range(auction.advertiser_count):
            bidder = bidder_of_row[batch.start[index] + auction.row[auction.first_ad[advertiser]]]
            bid, step = auction.bid[advertiser], steps[bidder]
            change[SPEND, bidder] = change[CLICKS, bidder] = 0.0
            for direction in 1, -1:
                if step == 0 or over_budget(auction):
                    break
                auction.bid[advertiser] = max(bid * math.exp(direction * step), auction.reserve)
                clear_outcome(auction)
                allocate(auction, works[0])
                if auction.shown[advertiser] == NONE or over_budget(auction):
                    break  # what loses at the higher bid loses at the lower one
                charge(auction, works[0], advertiser, price, payment_rule)
                change[SPEND, bidder] += direction * auction.payment[advertiser]
                change[CLICKS, bidder] += direction * clicks_won(auction, advertiser)
            auction.bid[advertiser] = bid
        solved[index] = not over_budget(auction)
