"""A variant beside a baseline on the same auctions, under each reaction: the changes, and who gains and loses."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import LEDGER, METRICS, for_unit
from richads.analysis.scorecard.scoring import FEW_AUCTIONS, FEW_CAVEAT
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import Estimate, Floats
from richads.analysis.stats.totals import blocks_of, layout_of, whole
from richads.analysis.what_if.bidders import multipliers, profit
from richads.analysis.what_if.bidders.advertiser_totals import Numbers, Played, solved_by_all, terms_of
from richads.analysis.what_if.bidders.reaction import NOBODY, Reaction
from richads.analysis.what_if.wording.advice import Advice
from richads.formatting import counted
from richads.logs import slicing
from richads.logs.model import BidUnit, Log
from richads.replay.batches import places_in
from richads.replay.engine import AMOUNTS, TOO_MUCH_WORK, Replay
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece, Selection
from richads.util import cache
from richads.util.threads import Run

SCALED_BIDS = (
    "An edit that scales bids scales values too: it assumes that {clicks} become worth more or less to advertisers."
)
_UNTRUTHFUL = (
    "The baseline is {}: bidding one's true value is not always the best strategy, so the logged bids may differ from "
    "advertisers' values.",
    "The variant is {}: advertisers can gain by misreporting, also in ways that these forecasts leave out, so its "
    "revenue with bids unchanged may not last.",
)
ON_THE_OTHER_HALF = (
    "The reserves were tuned on half of this log's auctions, where their gain would be overstated. This forecast "
    "therefore uses only the held-out half: {}."
)
_KEPT_MEGABYTES = 96  # so that a small log is read once, and not in every round


class WhatIf(NamedTuple):
    """Under one reaction."""

    changes: pl.DataFrame  # a row for each of METRICS, as means per auction (the price: in the bids' unit)
    advertisers: pl.DataFrame  # totals of LEDGER, and each one's multiplier or value_ratio
    formats: pl.DataFrame
    auctions: int
    weight: float  # of those auctions
    reaction: str
    how: Reaction
    notes: tuple[str, ...]
    several_ads: bool  # on some page
    variances: tuple[float, float]  # on each side, of what one auction is really paid
    # Where all reactions are asked for:
    forecasts: Mapping[str, "WhatIf"] | None = None
    advice: Advice | None = None

    @property
    def rounds(self) -> int:
        return self.how.rounds

    @property
    def miss(self) -> float:
        """The residual, under its public name."""
        return self.how.residual

    @property
    def settled(self) -> bool:
        """Whether the reaction converged, under its public name."""
        return self.how.converged

    def row(self, metric: str) -> dict[str, Any]:
        return self.changes.filter(metric=metric).row(0, named=True)

    def change(self, metric: str) -> Estimate:
        return Estimate.from_row(self.row(metric), "change")

    def relative(self, metric: str) -> Estimate:
        return Estimate.from_row(self.row(metric), "relative_change")

    def sign(self, metric: str) -> int:
        """0 unless the change is significant: beyond both its confidence interval and the model's own error."""
        relative = self.relative(metric)
        if relative.value is None:
            return self.change(metric).sign
        return relative.sign if abs(relative.value) > self.how.least_change * (1 + 1e-9) else 0


Results = Mapping[str, WhatIf]  # by reaction


class _Found(NamedTuple):
    """In one piece."""

    totals: Floats  # [reaction, side, the weight and then each of AMOUNTS, block]
    squares: Floats  # [reaction, side]: the total of the expected squares of revenue
    auctions: int
    full_pages: int  # with several ads, on any side
    ledgers: list[pl.DataFrame]  # for each reaction, by advertiser and by format
    in_force: list[frozenset[str]]  # on each side
    matched: list[int]  # the rows that each edit matched


def format_column(log: Log) -> str:
    """The column that names an ad's format; failing one, its id."""
    usual = {"format", "adformat", "adtype", "creativetype", "creativeformat"}
    names = slicing.columns_of(log)
    return next((name for name in names if "".join(filter(str.isalpha, name.lower())) in usual), "ad_id")


@cache.meanwhile(_KEPT_MEGABYTES)
def settle(selection: Selection, proposal: Proposal, reactions: Sequence[str], run: Run) -> dict[str, Reaction]:
    """Each is worked out once, whichever others are asked for with it."""
    keys = {name: (settle, selection, proposal, name) for name in reactions}
    found = {name: NOBODY if name == "none" else cache.peek(key) for name, key in keys.items()}
    if "profit" in found and not found["profit"]:
        found["profit"] = profit.on_values(selection, proposal, run)
    if wanted := [name for name, how in found.items() if not how]:
        found |= zip(wanted, multipliers.search(selection, proposal, wanted, run), strict=True)
    return {name: cache.keep(keys[name], how) for name, how in found.items() if how}


@cache.meanwhile(_KEPT_MEGABYTES)
def compare(selection: Selection, proposal: Proposal, reactions: Sequence[str], run: Run) -> dict[str, WhatIf]:
    settled = settle(selection, proposal, reactions, run)
    found = selection.total(run, _compare_piece, proposal, list(settled.values()), format_column(selection.log))
    notes, weight = tuple(dict.fromkeys(_notes(selection, proposal, found))), float(whole(found.totals[0, 0, 0]))
    results = {}
    for number, (name, how) in enumerate(settled.items()):
        advertisers, formats = (each.sort("surplus_change", "name") for each in found.ledgers[2 * number :][:2])
        advertisers.insert_column(1, how.by_advertiser(advertisers["name"]))
        changes = _changes(found.totals[number], how, selection)
        if not how.has_figures:
            changes = changes.with_columns(pl.when(False).then(pl.exclude("metric")).name.keep())
            advertisers, formats = advertisers.clear(), formats.clear()
        revenues = whole(found.totals[number, :, 1 + AMOUNTS.index("revenue")])
        variances = tuple(found.squares[number] / (weight or 1) - (revenues / (weight or 1)) ** 2)
        facts = found.auctions, weight, name, how, notes, found.full_pages > 0, variances
        results[name] = WhatIf(changes, advertisers, formats, *facts)
    return results


def _compare_piece(proposal: Proposal, reactions: list[Reaction], column: str, piece: Piece) -> _Found:
    replays = baseline, variant = Replay(piece, proposal.baseline), Replay(piece, proposal.variant)
    pairs, blocks = [how.sides(*replays) for how in reactions], blocks_of(baseline)
    solved = solved_by_all([side.amounts for pair in pairs for side in pair])
    names, places = variant.advertisers
    labels = slicing.read_rows(piece.part, [column]).to_series().cast(pl.String).fill_null("(empty)")
    ledgers, weights, bids = [], blocks.weights * solved, piece.part.bids
    for pair in pairs:
        ledgers.append(_ledger(names, pair, [places[side.wins.row] for side in pair], weights, bids))
        shown = [labels[replay.prepared.rows].gather(side.wins.row) for replay, side in zip(replays, pair, strict=True)]
        formats = pl.concat(shown).unique().sort()
        ledgers.append(_ledger(formats, pair, [places_in(formats, each) for each in shown], weights, bids))
    return _Found(
        totals=np.array([blocks.by_side([side.amounts for side in pair], solved) for pair in pairs]),
        squares=np.array([[_squared_revenue(side, bids)[solved] @ weights[solved] for side in pair] for pair in pairs]),
        auctions=int(solved.sum()),
        full_pages=sum(int((side.amounts[AMOUNTS.index("ads_shown")] > 1 + 1e-9).sum()) for side in pairs[0]),
        ledgers=ledgers,
        in_force=[replay.batch.in_force for replay in replays],
        matched=[rows for replay in replays for rows in replay.prepared.matched],
    )


def _squared_revenue(side: Played, bids: BidUnit) -> Floats:
    """Its expectation in each auction. An ad that pays by the click pays its price or nothing, which adds noise."""
    revenue, wins = side.amounts[AMOUNTS.index("revenue")], side.wins
    if bids.per_impression:
        return revenue**2
    noise = np.divide(wins.spend**2 * (1 - wins.clicks), wins.clicks, out=0 * wins.spend, where=wins.clicks > 0)
    return revenue**2 + np.bincount(wins.auction, noise, len(revenue))


def _ledger(
    names: pl.Series, pair: Sequence[Played], places: list[Numbers], weights: Floats, bids: BidUnit
) -> pl.DataFrame:
    """`places` says, for each side, whose each win is."""
    ledger: dict[str, Any] = {"name": names}
    for name in for_unit(LEDGER, bids):
        before, after = (
            side.wins.totals(name, weights, place, len(names)) for side, place in zip(pair, places, strict=True)
        )
        ledger |= {f"{name}_baseline": before, f"{name}_variant": after, f"{name}_change": after - before}
    return pl.DataFrame(ledger)


def _changes(sides: Floats, how: Reaction, selection: Selection) -> pl.DataFrame:
    layout, rows = layout_of(selection.weighting), []
    for name in METRICS:
        before, after = (terms_of(name, side, selection.log.bids) for side in sides)
        old, new = (intervals.ratio(*side, layout).value for side in (before, after))
        (change, relative), error = intervals.change_of_ratio(*before, *after, layout), how.errors.get(name, 0)
        row = {"metric": name, "baseline": old, "variant": new} | change.widened(error * (old or 0)).named("change")
        rows.append(row | relative.widened(error, least=-1.0).named("relative_change"))
    return pl.DataFrame(rows).cast({name: pl.Float64 for name in rows[0] if name != "metric"})


def _notes(selection: Selection, proposal: Proposal, found: _Found) -> Iterator[str]:
    sides = proposal.baseline, proposal.variant
    if found.auctions < FEW_AUCTIONS:
        yield FEW_CAVEAT
    for side, in_force, caveat in zip(sides, found.in_force, _UNTRUTHFUL, strict=True):
        if not side.parsed[0].truthful(in_force):
            yield caveat.format(side.parsed[0].truthfulness(in_force))
    for edit, rows in zip((edit for side in sides for edit in side.edits), found.matched, strict=True):
        if not rows:
            yield f"The edit “{edit}” matches no row."
        if edit.action == "bid":
            yield selection.log.bids.say(SCALED_BIDS)
    if any(side.positions for side in sides):
        yield (
            "The amounts depend on the position factors, which are assumptions. A match to production does not confirm "
            "them."
        )
    if left_out := selection.count - found.auctions:
        yield f"The forecast leaves out {counted(left_out)} {TOO_MUCH_WORK} in the baseline or the variant."


def extremes(ledger: pl.DataFrame, amount: str, losers: int = 6, winners: int = 3) -> pl.DataFrame:
    """Those who lose most, and then those who gain most, the largest of each first."""
    change, baseline = pl.col(f"{amount}_change"), pl.col(f"{amount}_baseline")
    moved = ledger.sort(-change.abs(), "name").filter(change.abs() > 1e-9 * baseline.abs())
    return pl.concat([moved.filter(change < 0).head(losers), moved.filter(change > 0).head(winners)])
