"""What a click is worth to advertisers who seek profit, inferred from what one more would cost them.

Each raises its bid until the extra clicks cost just what they are worth (Guerre, Perrigne and Vuong; Athey and
Nekipelov). So over a group of bids, each nudged alone, Δspend ÷ Σ(Δclicks × bid) is value ÷ bid.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import BUCKETS, Floats
from richads.analysis.stats.totals import blocks_of
from richads.analysis.what_if.bidders import bands
from richads.analysis.what_if.bidders.accounts import CROWD, Auctions, Market, Side
from richads.analysis.what_if.bidders.advertiser_totals import play
from richads.analysis.what_if.bidders.bands import FEWEST_CHANGES, HIGHEST_MEDIAN, HIGHEST_RATIO, Bands, quantile
from richads.analysis.what_if.findings import BidsAtTheReserve, Finding, NotRevealed, ValuesInferred
from richads.eligibility import below_reserve
from richads.incentives.margins import margins
from richads.logs.model import Log
from richads.mechanisms.records import Array
from richads.replay import segments
from richads.replay.engine import Replay
from richads.replay.selection import Piece, Selection, subsample
from richads.replay.weighting import FEWEST_DAYS
from richads.reserves import Cells
from richads.util.threads import Run

STEP = 0.1  # of a nudge, in ln(bid)
MOST_AUCTIONS, MOST_ADS, FEWEST_AUCTIONS = 20_000, 450_000, 200  # of a sample
JACKKNIFE_PARTS = 10
MOST_TIED = 1 / 3  # of the changes. Beyond that a nudge measures its own size, and not how close rivals are.
_AT_THE_RESERVE, _ON_THE_RESERVE, _OFF_THE_CURVE, _MUCH_SPEND = 1.01, 1.001, 1.2, 0.03
_CHARTED_BIDS = 20


class Sample(NamedTuple):
    """Auctions that stay in memory, to be replayed many times."""

    selection: Selection
    held: list[Auctions]
    is_whole: bool  # it has every bid of the slice


@dataclass(frozen=True, eq=False)
class Values:
    seeks: Array  # by account: whether it seeks profit. Any other's values are its bids.
    costs: Floats  # by account: what one more click costs it in the baseline ÷ its bid
    bands: Bands | None = None  # under first prices, where each bid is shaded on its own
    luck: Floats | float = 0.0  # by bidder of the sample, as `luck_in_costs`

    def ratios(self, auctions: Auctions) -> Floats:
        """Each bidder's value ÷ bid."""
        (bids, reserves), account = auctions.bids_and_reserves(auctions.baseline), auctions.account
        ratios = self.bands.ratios(auctions) if self.bands else self.costs[account]
        return np.where(self.seeks[account] & ~below_reserve(bids, reserves), ratios, 1)


class Inference(NamedTuple):
    values: Values
    findings: tuple[Finding, ...] = ()
    changes: int = 0
    bunched: float = 0.0  # the share of spend whose bids sit on the reserve, which hides their values
    jackknife: tuple[Values, ...] = ()  # each fitted without one part of the sample
    curve: pl.DataFrame | None = None  # winners in groups by bid: the median `bid` and `value`, and `low` and `high`


def sample_size(log: Log) -> int:
    return min(max(MOST_ADS * log.auction_count // log.row_count, FEWEST_AUCTIONS), MOST_AUCTIONS)


def sample_of(selection: Selection, market: Market, run: Run) -> Sample:
    chosen = subsample(selection, sample_size(selection.log), run)
    held, thinned = zip(*run(functools.partial(_hold, market), chosen.pieces()), strict=True)
    return Sample(chosen, list(held), chosen.count == selection.count and not any(thinned))


def infer(sample: Sample, market: Market, seeks: Array, columns: tuple[str, ...], run: Run) -> Inference | NotRevealed:
    """Under first prices, the segments of `columns` may get estimates of their own."""
    mechanism, count = market.proposal.baseline.parsed[0], sample.selection.count
    if mechanism.truthful_prices:
        return Inference(Values(seeks, np.ones(len(seeks))))
    by_ad = sample.held[0].piece.by_ad  # a bidder has one bid for all its ads
    columns = tuple(name for name in columns if mechanism.payment == "first" and name not in by_ad)
    met = segments.met_in(sample.selection, columns, run, count) if columns else []
    everyone = pl.concat(run(functools.partial(_baseline_margins, market, seeks, columns, met), sample.held))
    found = everyone.filter("seeks")
    if (changes := int(found["changes"].sum())) < FEWEST_CHANGES or not found["wins"].sum():
        return NotRevealed("few changes", changes, count)
    if (tied := int(found["tied"].sum()) / changes) > MOST_TIED:
        return NotRevealed("ties", tied, count)

    values, jackknife = Values(seeks, marginal_costs(found, seeks), luck=luck_in_costs(everyone)), []
    if mechanism.payment == "first":
        fit, parts = bands.fitter(found, columns, met, len(seeks)), found["part"].to_numpy()
        values = replace(values, bands=fit(np.ones(len(parts))))
        jackknife = [replace(values, bands=fit(parts != part)) for part in np.unique(parts)]
    ratios = np.concatenate(list(run(values.ratios, sample.held)))
    winners = everyone.with_columns(ratio=ratios).filter("seeks", pl.col("wins") > 0)
    bids, ratios, wins = (each.to_numpy() for each in winners["bid", "ratio", "wins"])
    if (median := float(quantile(ratios, wins, 0.5))) > HIGHEST_MEDIAN:
        return NotRevealed("implausible", median, count)

    apart = values.bands.segments_apart if values.bands else 0
    findings: list[Finding] = [ValuesInferred(median, 0 if sample.is_whole else count, apart, columns)]
    # Under first prices, bids near the reserve follow a known curve, unless so many sit on it that they make a band.
    hidden = (pl.col("ratio") > _OFF_THE_CURVE) if values.bands else pl.col("raised")
    bunched = float(winners.filter("at_the_reserve", hidden)["paid"].sum()) / float(everyone["paid"].sum() or 1)
    findings += [BidsAtTheReserve(bunched)] if bunched > _MUCH_SPEND else []
    bunched = bunched if bunched > _MUCH_SPEND else 0.0
    return Inference(values, tuple(findings), changes, bunched, tuple(jackknife), _curve(bids, bids * ratios, wins))


def nudged(auctions: Auctions, side: Side, seeks: Array) -> pl.DataFrame:
    """Each bidder's `account` and `step`; and from a lower bid to a higher, its `spend`, `worth` and `changes`."""
    (bids, reserves), account, auction = auctions.bids_and_reserves(side), auctions.account, auctions.auction
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.nan_to_num(np.log(bids / reserves))
    # First-price bids pile up just above the reserve, and a step down to it would take them for close rivals.
    steps = (0.75 * room if side.mechanism.payment == "first" else room).clip(0, STEP) * seeks[account]
    # Each nudge replays its whole auction, so in a crowd only every so many bidders stand for all.
    every = -(-np.bincount(auction)[auction] // CROWD)
    steps[(np.arange(len(steps)) - np.searchsorted(auction, auction)) % every > 0] = 0
    spend, clicks = margins(*side, auctions.rows, steps)
    weights = auctions.weights[auction] * every
    changes = (weights > 0) & (np.abs(clicks) > 1e-15)
    columns = {"spend": weights * spend, "worth": weights * clicks * bids, "changes": changes}
    return pl.DataFrame({"account": account, "step": steps * every, **columns})


def marginal_costs(found: pl.DataFrame, seeks: Array) -> Floats:
    """By account, from `nudged`: what one more click costs ÷ its bid. With few changes, it is near everyone's."""
    account = found["account"].to_numpy()
    spend, worth, changes = (np.bincount(account, each, len(seeks)) for each in found["spend", "worth", "changes"])
    with np.errstate(divide="ignore", invalid="ignore"):
        shared = np.nan_to_num(spend.sum() / worth.sum(), nan=1).clip(0, HIGHEST_RATIO)
        own = np.where(worth > 0, spend / worth, shared).clip(0, HIGHEST_RATIO)
    costs = (changes * own + FEWEST_CHANGES * shared) / (changes + FEWEST_CHANGES)
    return np.where(seeks, costs.clip(1, HIGHEST_RATIO), 1)


def luck_in_costs(found: pl.DataFrame) -> Floats:
    """From `nudged`: each bidder's part in the relative error of everyone's marginal cost."""
    spend, worth = (found[name].to_numpy() for name in ("spend", "worth"))
    return spend / spend.sum() - worth / worth.sum() if spend.sum() > 0 < worth.sum() else 0 * spend


def _hold(market: Market, piece: Piece) -> tuple[Auctions, bool]:
    auctions = market.auctions_in(piece)
    return (held := auctions.without_hopeless()), held is not auctions


def _baseline_margins(
    market: Market, seeks: Array, columns: tuple[str, ...], met: Sequence[Cells], auctions: Auctions
) -> pl.DataFrame:
    """As `nudged`, with what else is known of each bidder."""
    (batch, mechanism), piece, auction = auctions.baseline, auctions.piece, auctions.auction
    (bids, reserves), played = auctions.bids_and_reserves(auctions.baseline), play(batch, mechanism)
    wins, paid = (
        played.wins.totals(name, auctions.weights, auctions.winners(played), len(bids))
        for name in ("impressions", "spend")
    )
    # Days swing together, so the jackknife leaves them out together if there are enough. A half of the auctions
    # has every other bucket.
    blocks, by_cluster = blocks_of(Replay(piece, market.proposal.baseline)).numbers, piece.weighting.clusters
    parts = blocks[1] - BUCKETS if by_cluster >= FEWEST_DAYS else blocks[0] // 2
    scores = batch.scores if mechanism.rule.takes_score else batch.bid * batch.ctr**mechanism.power
    scores = np.maximum.reduceat(scores, auctions.first_row)
    return nudged(auctions, auctions.baseline, seeks).with_columns(
        seeks=seeks[auctions.account],
        part=parts[auction] % JACKKNIFE_PARTS,
        segment=segments.numbered(piece, columns, met)[auction],
        bid=bids,
        reserve=reserves,
        wins=wins,
        paid=paid,
        tied=pl.col("changes") & pl.DataFrame({"auction": auction, "score": scores}).is_duplicated(),
        at_the_reserve=bids <= (_ON_THE_RESERVE if mechanism.payment == "first" else _AT_THE_RESERVE) * reserves,
        raised=auctions.bids_and_reserves(auctions.variant)[1] > reserves,
    )


def _curve(bids: Floats, values: Floats, wins: Floats) -> pl.DataFrame:
    groups = np.searchsorted(quantile(bids, wins, np.arange(1, _CHARTED_BIDS) / _CHARTED_BIDS), bids, "right")
    rows = [
        [quantile(bids[own], wins[own], 0.5), *quantile(values[own], wins[own], np.array([0.5, 0.1, 0.9]))]
        for own in (groups == group for group in np.unique(groups))
    ]
    return pl.DataFrame(np.array(rows), ["bid", "value", "low", "high"], orient="row")
