"""What each account wins and pays in the baseline, on some auctions that can then be replayed again."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.accounts import Accounts, Auctions, Market
from richads.analysis.what_if.bidders.advertiser_totals import Numbers, play, solved_by_all
from richads.replay.engine import expected_of
from richads.replay.selection import Piece
from richads.util.threads import Run

# Auctions in memory or on disk; and those of them that are left out, as a side has no result for them.
Task = tuple[Auctions | Piece, Numbers]


class Books(NamedTuple):
    tasks: list[Task]
    weight: float  # of the auctions
    # By account.
    wins: Floats  # whatever their weights
    spend: Floats
    value: Floats
    # By account: the means of ln(bid), and of ln(its best ad's value ÷ its auction's mean); NaN without a bid.
    level: Floats
    strength: Floats


def open_books(accounts: Accounts, sources: Sequence[Auctions | Piece], run: Run) -> Books:
    tasks, weight, totals = list[Task](), 0.0, np.zeros((6, len(accounts.labels)))
    results = run(functools.partial(_books_of, accounts.market), sources)
    for source, (unsolved, own_weight, places, found) in zip(sources, results, strict=True):
        tasks.append((source, unsolved))
        weight += own_weight
        totals[:, places] += found
    wins, spend, value, bids, *sums = totals
    means = np.divide(sums, bids, out=np.full_like(sums, np.nan), where=bids > 0)
    return Books(tasks, weight, wins, spend, value, *means)


def auctions_of(market: Market, task: Task) -> Auctions:
    source, unsolved = task
    auctions = market.auctions_in(source) if isinstance(source, Piece) else source
    weights = auctions.weights.copy()
    weights[unsolved] = 0
    return auctions._replace(weights=weights)


def _heights(auctions: Auctions) -> Floats:
    """By account: the number of its bids, and the totals whose means are its level and its strength."""
    batch, auction = auctions.baseline.batch, auctions.auction
    bids, best = batch.bid[auctions.first_row], np.maximum.reduceat(batch.bid * batch.ctr, auctions.first_row)
    counts, (level, worth) = best > 0, np.log(np.where(best > 0, [bids, best], 1))
    strength = worth - (np.bincount(auction, worth) / np.bincount(auction, counts).clip(1))[auction]
    return np.array(
        [np.bincount(auctions.local, each * counts, len(auctions.accounts)) for each in (1, level, strength)]
    )


def _books_of(market: Market, source: Auctions | Piece) -> tuple[Numbers, float, Numbers, Floats]:
    auctions = auctions_of(market, (source, np.empty(0, np.intp)))
    baseline = play(*auctions.baseline)
    solved = solved_by_all([baseline.amounts, expected_of(*auctions.variant, "revenue")])
    weights = auctions.weights * solved
    wins = auctions.totals(baseline, ["impressions"], np.sign(weights))
    totals = np.concatenate([wins, auctions.totals(baseline, ["spend", "value"], weights), _heights(auctions)])
    return np.flatnonzero(~solved), float(weights.sum()), auctions.accounts, totals
