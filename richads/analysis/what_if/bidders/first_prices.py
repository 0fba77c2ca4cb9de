"""Where the baseline has first prices and all seek profit: the variant's rule on their values, at truthful prices.

Such bidders shade each bid on its own, so no one multiplier describes them. But by revenue equivalence, the pages shown
decide what a market in equilibrium pays, and no search for its bids is needed.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from richads.analysis.metrics import METRICS
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.accounts import Accounts, Auctions, Market, Side
from richads.analysis.what_if.bidders.advertiser_totals import Numbers, Played, play, solved_by_all, terms_of
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.bidders.values import Inference, Sample, Values
from richads.analysis.what_if.findings import TruthfulEquivalent
from richads.mechanisms.records import Array
from richads.replay.engine import AMOUNTS
from richads.replay.selection import Piece, Selection
from richads.util.threads import Run, add_up


@dataclass(frozen=True, eq=False, kw_only=True)
class OnValues(Reaction):
    values: Values
    knows_bids: bool = False
    # With a factor for each of AMOUNTS, the baseline is modelled like the variant, so that the model's error cancels,
    # and both are scaled to the replayed totals. Without, it is replayed on the logged bids.
    scale: Floats | None = None

    def sides(self, auctions: Auctions, baseline: Played) -> tuple[Played, Played]:
        ratios = auctions.by_row(self.values.ratios(auctions))
        variant = _truthfully(auctions.variant, ratios)
        if self.scale is None:
            return baseline.valued(ratios), variant
        return _truthfully(auctions.baseline, ratios).scaled(self.scale), variant.scaled(self.scale)


def on_values(selection: Selection, accounts: Accounts, sample: Sample, inferred: Inference, run: Run) -> OnValues:
    market, after = accounts.market, accounts.market.proposal.variant.parsed[0]
    sums, (bids, worth) = np.zeros((2, 1 + len(AMOUNTS))), np.zeros((2, len(market.keys)))
    for found, places, own in run(functools.partial(_open_books, market, inferred.values), selection.pieces()):
        sums += found
        bids[places] += own[0]
        worth[places] += own[1]
    replayed, modelled = sums[:, 1:]
    scale = np.divide(replayed, modelled, out=np.ones(len(AMOUNTS)), where=modelled > 0)
    model = OnValues(
        market=market,
        values=inferred.values,
        scale=None if after.truthful_prices else scale,
        numbers={"value_ratio": np.divide(worth, bids, out=np.full(len(bids), np.nan), where=bids > 0)},
        findings=() if after.truthful_prices else (TruthfulEquivalent(after.with_truthful_prices),),
    )
    return replace(model, errors=_jackknife(model, inferred, sample, run))


def _truthfully(side: Side, ratios: Floats) -> Played:
    return play(side.batch, side.mechanism.with_truthful_prices, ratios).valued(ratios)


def _sums(sides: tuple[Played, Played], weights: Floats) -> Floats:
    """[side, the weight and then each of AMOUNTS]."""
    solved = solved_by_all([side.amounts for side in sides])
    return np.array([[weights[solved].sum(), *side.amounts[:, solved] @ weights[solved]] for side in sides])


def _open_books(market: Market, values: Values, piece: Piece) -> tuple[Floats, Numbers, list[Array]]:
    """The baseline's `_sums` as replayed and as modelled; and the piece's accounts, with their bids and values."""
    auctions = market.auctions_in(piece)
    ratios = values.ratios(auctions)
    by_row, bids = auctions.by_row(ratios), auctions.bids_and_reserves(auctions.baseline)[0]
    sides = play(*auctions.baseline).valued(by_row), _truthfully(auctions.baseline, by_row)
    own = [np.bincount(auctions.local, each * auctions.weights[auctions.auction]) for each in (bids, bids * ratios)]
    return _sums(sides, auctions.weights), auctions.accounts, own


def _jackknife(model: OnValues, inferred: Inference, sample: Sample, run: Run) -> dict[str, float]:
    """How far each relative change may be off, since the ratios come from a sample."""
    models = [OnValues(values=each, scale=model.scale) for each in inferred.jackknife]
    sums, errors = add_up(run(functools.partial(_sums_of_each, models), sample.held)), {}
    for metric in METRICS:
        top, bottom = terms_of(metric, sums.transpose(2, 1, 0), sample.selection.log.bids)
        with np.errstate(divide="ignore", invalid="ignore"):
            before, after = top / bottom
            error = float(np.std(after / before)) * math.sqrt(len(models) - 1)
        errors[metric] = intervals.student(max(len(models) - 1, 1)) * error if math.isfinite(error) else 0.0
    return errors


def _sums_of_each(models: list[OnValues], auctions: Auctions) -> Floats:
    baseline = play(*auctions.baseline)
    return np.array([_sums(each.sides(auctions, baseline), auctions.weights) for each in models])
