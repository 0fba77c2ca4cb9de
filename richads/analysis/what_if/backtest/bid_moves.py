"""How each strategy's bids moved between two slices, and how they were forecast to.

Each advertiser is compared with itself, in the mean of ln(bid). Those with many bids in both slices count most.
Weights by spend would favour the ones whose earlier bids were high by luck.
"""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import Estimate, Floats
from richads.analysis.stats.totals import blocks_of, layout_of
from richads.analysis.what_if.bidders.accounts import Accounts, Auctions, Market, accounts_of
from richads.analysis.what_if.bidders.advertiser_totals import Numbers
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.mechanisms.records import Array
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection
from richads.settings import STRATEGIES
from richads.util.threads import Run

EVERYBODY = "all"


class _Counted(NamedTuple):
    """By account, in one slice."""

    market: Market
    group: Array
    weight: Floats  # of each of its bids
    centre: Floats  # its mean ln(bid) before


def compare(
    earlier: Selection,
    later: Selection,
    strategies: tuple[Strategies, Strategies],
    proposal: Proposal,
    reactions: tuple[tuple[str, Reaction], ...],
    run: Run,
) -> pl.DataFrame:
    """For each `strategy`: its `advertisers` in both slices, and the relative change, `actual` and by forecast."""
    unedited = Scenario(("vcg",), seed=proposal.baseline.seed)
    slices, as_logged = (earlier, later), Proposal(unedited, unedited)
    accounts = [accounts_of(each, as_logged, own, run) for each, own in zip(slices, strategies, strict=True)]
    (bids, logs), (later_bids, _) = map(functools.partial(_books, run=run), slices, accounts)
    _, places, later_places = np.intersect1d(accounts[0].market.keys, accounts[1].market.keys, return_indices=True)
    bids_in_both = (bids[places] > 0) & (later_bids[later_places] > 0)
    places, later_places = places[bids_in_both], later_places[bids_in_both]
    weight, centre = 1 / (1 / bids[places] + 1 / later_bids[later_places]), logs[places] / bids[places]

    counted = []
    for each, own, count in (accounts[0], places, bids), (accounts[1], later_places, later_bids):
        counted.append(_Counted(each.market, each.labels, *np.zeros((2, len(count)))))
        counted[-1].weight[own], counted[-1].centre[own] = weight / count[own], centre
    before, after = (selection.total(run, _by_block, each) for selection, each in zip(slices, counted, strict=True))
    forecast = {name: _forecast(earlier, counted[0], proposal, how, run) for name, how in reactions}

    rows, groups = [], accounts[0].labels[places]
    for group in np.unique(groups):
        (top, bottom), (later_top, later_bottom) = before[:, group], after[:, group]
        change = intervals.change_of_ratio(top, bottom, later_top, later_bottom, layout_of(earlier.weighting))[0]
        row = {"strategy": list(STRATEGIES)[group] if strategies[0].known else EVERYBODY}
        actual = Estimate(*(each if each is None else float(np.expm1(each)) for each in change)).named("actual")
        moves = {name: None if each is None else float(np.expm1(each[group])) for name, each in forecast.items()}
        rows.append(row | {"advertisers": int((groups == group).sum())} | actual | moves)
    figures = dict.fromkeys([*Estimate().named("actual"), *forecast], pl.Float64)
    return pl.DataFrame(rows, {"strategy": pl.String, "advertisers": pl.Int64} | figures)


def _bids(auctions: Auctions) -> tuple[Floats, Floats]:
    """Each bidder's weight, which is 0 without a bid, and its ln(bid)."""
    bids = auctions.bids_and_reserves(auctions.baseline)[0]
    return auctions.weights[auctions.auction] * (bids > 0), np.log(np.where(bids > 0, bids, 1))


def _books(selection: Selection, accounts: Accounts, run: Run) -> Floats:
    """By account: the weight of its bids, and the total of ln(bid)."""
    return accounts.add_up(run(functools.partial(_books_of, accounts.market), selection.pieces()))


def _books_of(market: Market, piece: Piece) -> tuple[Numbers, Floats]:
    weights, logs = _bids(auctions := market.auctions_in(piece))
    return auctions.accounts, np.array([np.bincount(auctions.local, each) for each in (weights, weights * logs)])


def _by_block(counted: _Counted, piece: Piece) -> Floats:
    """[top or bottom, group, block] of a ratio that is 1 more than the mean move."""
    auctions = counted.market.auctions_in(piece)
    (weights, logs), account = _bids(auctions), auctions.account
    blocks = blocks_of(Replay(piece, counted.market.proposal.baseline))
    blocks = blocks.split(auctions.auction, counted.group[account], len(STRATEGIES))
    blocks = blocks._replace(weights=weights * counted.weight[account])
    totals = [blocks.totals(each) for each in (1 + logs - counted.centre[account], np.ones(len(logs)))]
    return np.reshape(totals, (2, len(STRATEGIES), -1))


def _forecast(before: Selection, counted: _Counted, proposal: Proposal, how: Reaction, run: Run) -> Floats | None:
    """By group. Nothing, if the forecast does not work by way of bids."""
    if not how.has_figures or not how.knows_bids:
        return None
    market = Market(proposal, counted.market.strategies, counted.market.keys)
    moves, weights = before.total(run, _forecast_piece, market, counted, how)
    return moves / weights.clip(1e-300)


def _forecast_piece(market: Market, counted: _Counted, how: Reaction, piece: Piece) -> Floats:
    auctions = market.auctions_in(piece)
    (weights, logs), account, bids = _bids(auctions), auctions.account, how.bids_after(auctions)
    weights = weights * counted.weight[account] * (bids > 0)
    moves = np.log(np.where(bids > 0, bids, 1)) - logs
    return np.array([np.bincount(counted.group[account], each, len(STRATEGIES)) for each in (weights * moves, weights)])
