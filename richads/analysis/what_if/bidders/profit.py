"""Profit-maximizing advertisers: the variant's rule on their values, at truthful prices.

By revenue equivalence, the pages shown decide what a market in equilibrium pays, so no search for its bids is needed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from richads.analysis.metrics import METRICS
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders import values
from richads.analysis.what_if.bidders.advertiser_totals import Played, Wins, play, solved_by_all, terms_of
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.bidders.values import NotRevealed, Ratios, Values
from richads.formatting import counted, listed, percent
from richads.replay.engine import AMOUNTS, Replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection, subsample
from richads.settings import REACTIONS
from richads.util import cache
from richads.util.threads import Run

MODEL_ERROR = 0.03  # not in the confidence intervals; where values are inferred, a smaller change is not significant
_AT_THE_RESERVE = 1.01
_UNDER = f"Under “{REACTIONS['profit']}”"
_BUNCHED = (
    "Advertisers with {0:.0%} of the spend bid at the reserve that the variant raises, so their bids do not show how "
    "much more they would pay. If they maximize profit, a change under {1:.0%} is therefore not significant, and only "
    "a live test can measure it."
)
_JACKKNIFE_AUCTIONS = 5000  # that are replayed with each refit; their own noise can only widen the interval


@dataclass(frozen=True, eq=False, kw_only=True)
class OnValues(Reaction):
    ratios: Ratios | None = None  # None where the bids are the values
    # With a factor for each of AMOUNTS, the baseline is modelled like the variant, so that the model's error cancels,
    # and both are scaled to the replayed totals. Without, it is replayed on the logged bids.
    scale: Floats | None = None
    ratio_by_advertiser: pl.DataFrame | None = None

    def sides(self, baseline: Replay, variant: Replay) -> tuple[Played, Played]:
        ratios = self.ratios.by_row(baseline.piece) if self.ratios else None
        if self.scale is None:
            return play(baseline, values=ratios), _truthfully(variant, ratios)
        return _truthfully(baseline, ratios).scaled(self.scale), _truthfully(variant, ratios).scaled(self.scale)

    def by_advertiser(self, names: pl.Series) -> pl.Series:
        if self.ratio_by_advertiser is None:
            return pl.Series("value_ratio", np.ones(len(names)))
        known = self.ratio_by_advertiser
        return names.replace_strict(known["name"], known["value_ratio"], return_dtype=pl.Float64).alias("value_ratio")


def on_values(selection: Selection, proposal: Proposal, run: Run) -> Reaction:
    before, after = proposal.baseline.parsed[0], proposal.variant.parsed[0]
    notes = [f"{_UNDER}, all advertisers react, whichever you have selected."] if proposal.reacting else []
    if not after.truthful_prices:
        notes.append(
            f"{_UNDER}, the variant is replayed as “{after.with_truthful_prices.label}” at truthful prices. Once "
            "advertisers have adapted their bid shading, the same ads earn about the same under any payment rule "
            "(revenue equivalence)."
        )
    if before.truthful_prices:
        return OnValues(notes=tuple(notes))
    try:
        table = proposal.variant.reserves
        columns = table.columns if table and table != proposal.baseline.reserves else ()
        inferred = inferred_values(selection, proposal.baseline, columns, run)
    except NotRevealed as why:
        warning = (
            "Values cannot be inferred from these bids, so there is no forecast for profit-maximizing advertisers. "
            f"{why}"
        )
        return OnValues(has_figures=False, warnings=(warning,))

    (replayed, modelled), books, bunched = selection.total(run, _open_books, proposal, inferred.ratios)
    scale = np.divide(replayed, modelled, out=np.ones(len(AMOUNTS)), where=modelled > 0)
    revenue = AMOUNTS.index("revenue")
    notes += _assumptions(selection, proposal, inferred)
    if after.truthful_prices and replayed[revenue] > 0:
        notes.append(
            f"{_UNDER}, merely switching the baseline's own rule to truthful prices would change revenue by "
            f"{percent(modelled[revenue] / replayed[revenue] - 1, signed=True)}. That is the least certain part of the "
            "forecast."
        )
    unknown = bunched / replayed[revenue] if bunched > MODEL_ERROR * replayed[revenue] else 0.0
    model = OnValues(
        ratios=inferred.ratios,
        value_curve=inferred.curve,
        scale=None if after.truthful_prices else scale,
        ratio_by_advertiser=books.select("name", value_ratio=(pl.col("value") / pl.col("bid")).fill_nan(None)),
        least_change=MODEL_ERROR + unknown,
        warnings=(_BUNCHED.format(unknown, MODEL_ERROR + unknown),) if unknown else (),
        notes=tuple(notes),
    )
    return replace(model, errors=_jackknife(model, inferred, proposal, run))


def inferred_values(selection: Selection, baseline: Scenario, columns: tuple[str, ...], run: Run) -> Values:
    key = values.infer, selection, baseline, columns
    return cache.recall(key, lambda: values.infer(selection, baseline, run, columns))


def _truthfully(replay: Replay, ratios: Floats | None) -> Played:
    return play(replay, replay.mechanism.with_truthful_prices, bids=ratios, values=ratios)


def _sums(sides: tuple[Played, Played], replay: Replay) -> Floats:
    """[side, the weight and then each of AMOUNTS]."""
    solved = solved_by_all([side.amounts for side in sides])
    weights = replay.weights[solved]
    return np.array([[weights.sum(), *side.amounts[:, solved] @ weights] for side in sides])


def _open_books(proposal: Proposal, ratios: Ratios, piece: Piece) -> tuple[Floats, pl.DataFrame, float]:
    """The baseline's AMOUNTS as replayed and as modelled; each advertiser's bids and values; and `_bunched`."""
    baseline, bidders = Replay(piece, proposal.baseline), values.bidders_in(piece, ratios.baseline)
    names, by_bidder = baseline.advertisers[0], ratios.by_bidder(piece)
    by_row, bids = np.repeat(by_bidder, bidders.rows), bidders.bid * baseline.weights[bidders.auction]
    books = {name: np.bincount(bidders.advertiser, each) for name, each in (("bid", bids), ("value", bids * by_bidder))}
    replayed = play(baseline, values=by_row)
    sums = _sums((replayed, _truthfully(baseline, by_row)), baseline)
    bunched = _bunched(baseline, Replay(piece, proposal.variant), replayed.wins)
    return sums[:, 1:], pl.DataFrame({"name": names, **books}), bunched


def _bunched(baseline: Replay, variant: Replay, wins: Wins) -> float:
    """The spend of winners who bid just the reserve that the variant raises."""
    if baseline.mechanism.payment == "first":  # there, bids near the reserve follow a known curve
        return 0.0
    reserve = baseline.batch.reserve[wins.auction]
    raised = variant.batch.reserve[wins.auction] > reserve
    bunched = raised & (baseline.batch.bid[wins.row] <= _AT_THE_RESERVE * reserve)
    return float((baseline.weights[wins.auction] * wins.spend)[bunched].sum())


def _jackknife(model: OnValues, inferred: Values, proposal: Proposal, run: Run) -> dict[str, float]:
    """How far each relative change may be off, since the ratios come from a sample."""
    models = [OnValues(ratios=each, scale=model.scale) for each in inferred.jackknife]
    sample = subsample(inferred.sample, _JACKKNIFE_AUCTIONS, run)
    sums, parts, errors = sample.total(run, _sums_of_each, proposal, models), len(models), {}
    for metric in METRICS:
        top, bottom = terms_of(metric, sums.transpose(2, 1, 0), sample.log.bids)
        with np.errstate(divide="ignore", invalid="ignore"):
            before, after = top / bottom
            error = float(np.std(after / before)) * math.sqrt(parts - 1)
        errors[metric] = intervals.student(max(parts - 1, 1)) * error if math.isfinite(error) else 0.0
    return errors


def _sums_of_each(proposal: Proposal, models: list[OnValues], piece: Piece) -> Floats:
    baseline, variant = Replay(piece, proposal.baseline), Replay(piece, proposal.variant)
    return np.array([_sums(each.sides(baseline, variant), baseline) for each in models])


def _assumptions(selection: Selection, proposal: Proposal, inferred: Values) -> Iterator[str]:
    sampled = f", in a sample of {counted(inferred.sample.count)}" if inferred.sample.count < selection.count else ""
    yield selection.log.bids.say(
        f"{_UNDER}, each advertiser's value (the most it would pay) is inferred from what one more {{click}} would "
        f"cost it under the baseline{sampled}. The median winner's value is {inferred.median_ratio:.2f} times its bid. "
        "This assumes that the logged bids are in equilibrium, and that the log has the real bids of both winners and "
        "losers. The confidence intervals leave out the model's own error, which can be several percentage points, so "
        f"a change under {MODEL_ERROR:.0%} never counts as significant."
    )
    if (bands := inferred.ratios.bands).columns:
        yield (
            f"{_UNDER}, {counted(len(bands.segments), 'segment')} by {listed(bands.columns)} had enough closely "
            "contested auctions for separate estimates of value. Any other segments share one estimate, which is "
            "biased if their bid levels differ."
        )
    if proposal.baseline.parsed[0].payment == "next":
        given = " that you set" if proposal.baseline.positions else ", and none are set"
        yield f"Under a second price, inferred values depend on the position factors{given}."
