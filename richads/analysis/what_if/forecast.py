"""A variant beside a baseline on the same auctions, under each reaction: the changes, and who gains and loses."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import LEDGER, METRICS, for_unit
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import Estimate, Floats
from richads.analysis.stats.totals import blocks_of, layout_of, whole
from richads.analysis.what_if import advertiser_totals, reaction
from richads.analysis.what_if.advertiser_totals import Multipliers, Numbers, Played
from richads.analysis.what_if.reaction import Settled
from richads.formatting import counted
from richads.logs import slicing
from richads.logs.model import BidUnit, Log
from richads.replay.batches import places_in
from richads.replay.engine import AMOUNTS, Replay
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece, Selection
from richads.util import cache
from richads.util.threads import Run

SCALED_BIDS = (
    "A scaled bid counts as a scaled value: {clicks} are then worth more or less, not merely bid for otherwise."
)
_UNTRUTHFUL = (
    "The baseline is {}, so bids made under it may differ from the true values that they are read as.",
    "The variant is {}: what it would earn if nobody changed their bid may not last, and advertisers can game it in "
    "ways that no reaction models.",
)
_KEPT_MEGABYTES = 96  # so that a small log is read once, and not in every round


class WhatIf(NamedTuple):
    """Under one reaction."""

    changes: pl.DataFrame  # a row for each of METRICS, as means per auction (the price: in the bids' unit)
    advertisers: pl.DataFrame  # totals of LEDGER, and each one's multiplier
    formats: pl.DataFrame
    auctions: int
    weight: float  # of those auctions
    reaction: str
    how: Settled
    notes: tuple[str, ...]

    @property
    def rounds(self) -> int:
        return self.how.rounds

    @property
    def miss(self) -> float:
        return self.how.miss

    @property
    def settled(self) -> bool:
        return self.how.settled

    def row(self, metric: str) -> dict[str, Any]:
        return self.changes.filter(metric=metric).row(0, named=True)

    def change(self, metric: str) -> Estimate:
        return Estimate.from_row(self.row(metric), "change")

    def relative(self, metric: str) -> Estimate:
        return Estimate.from_row(self.row(metric), "relative_change")


class _Found(NamedTuple):
    """In one piece."""

    totals: Floats  # [the baseline and then each reaction, the weight and then each of AMOUNTS, block]
    auctions: int
    ledgers: list[pl.DataFrame]  # for each reaction, by advertiser and by format
    in_force: list[frozenset[str]]  # on each side
    matched: list[int]  # the rows that each edit matched


def format_column(log: Log) -> str:
    """The column that names an ad's format; failing one, its id."""
    usual = {"format", "adformat", "adtype", "creativetype", "creativeformat"}
    names = slicing.columns_of(log)
    return next((name for name in names if "".join(filter(str.isalpha, name.lower())) in usual), "ad_id")


@cache.meanwhile(_KEPT_MEGABYTES)
def compare(selection: Selection, proposal: Proposal, reactions: Sequence[str], run: Run) -> dict[str, WhatIf]:
    settled = reaction.settle(selection, proposal, reactions, run)
    multipliers = [each.multipliers for each in settled.values()]
    found = selection.total(run, _compare_piece, proposal, multipliers, format_column(selection.log))
    notes, weight = tuple(dict.fromkeys(_notes(selection, proposal, found))), float(whole(found.totals[0, 0]))
    results = {}
    for number, (name, how) in enumerate(settled.items()):
        advertisers, formats = (each.sort("surplus_change", "name") for each in found.ledgers[2 * number :][:2])
        factors = how.multipliers.of(advertisers["name"]) if how.multipliers else np.ones(advertisers.height)
        advertisers.insert_column(1, pl.Series("multiplier", factors))
        changes = _changes(found.totals[0], found.totals[1 + number], selection)
        results[name] = WhatIf(changes, advertisers, formats, found.auctions, weight, name, how, notes)
    return results


def _compare_piece(proposal: Proposal, multipliers: list[Multipliers | None], column: str, piece: Piece) -> _Found:
    replays = baseline, variant = Replay(piece, proposal.baseline), Replay(piece, proposal.variant)
    sides = [advertiser_totals.play(baseline), *(advertiser_totals.play(variant, each) for each in multipliers)]
    amounts, blocks = [side.amounts for side in sides], blocks_of(baseline)
    solved = advertiser_totals.solved_by_all(amounts)
    names, places = variant.advertisers
    labels = slicing.read_rows(piece.part, [column]).to_series().cast(pl.String).fill_null("(empty)")
    ledgers, weights, bids = [], blocks.weights * solved, piece.part.bids
    for pair in ((sides[0], after) for after in sides[1:]):
        ledgers.append(_ledger(names, pair, [places[side.wins.row] for side in pair], weights, bids))
        shown = [labels[replay.prepared.rows].gather(side.wins.row) for replay, side in zip(replays, pair, strict=True)]
        formats = pl.concat(shown).unique().sort()
        ledgers.append(_ledger(formats, pair, [places_in(formats, each) for each in shown], weights, bids))
    in_force = [replay.batch.in_force for replay in replays]
    matched = [rows for replay in replays for rows in replay.prepared.matched]
    return _Found(blocks.by_side(amounts, solved), int(solved.sum()), ledgers, in_force, matched)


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


def _changes(baseline: Floats, variant: Floats, selection: Selection) -> pl.DataFrame:
    before, after = (dict(zip(("auctions", *AMOUNTS), side, strict=True)) for side in (baseline, variant))
    layout, bids, rows = layout_of(selection.weighting), selection.log.bids, []
    for side in before, after:
        side["clicks"] = side["ads_shown" if bids.per_impression else "clicks"]
        side["units_bid_for"] = side["clicks"] * bids.scale
    for name, metric in METRICS.items():
        top, bottom = metric.of or (name, "auctions")
        old, new = (intervals.ratio(side[top], side[bottom], layout).value for side in (before, after))
        change, relative = intervals.change_of_ratio(before[top], before[bottom], after[top], after[bottom], layout)
        row = {"metric": name, "baseline": old, "variant": new}
        rows.append(row | change.named("change") | relative.named("relative_change"))
    return pl.DataFrame(rows).cast({name: pl.Float64 for name in rows[0] if name != "metric"})


def _notes(selection: Selection, proposal: Proposal, found: _Found) -> Iterator[str]:
    sides = proposal.baseline, proposal.variant
    for side, in_force, caveat in zip(sides, found.in_force, _UNTRUTHFUL, strict=True):
        if not side.parsed[0].truthful(in_force):
            yield caveat.format(side.parsed[0].truthfulness(in_force))
    for edit, rows in zip((edit for side in sides for edit in side.edits), found.matched, strict=True):
        if not rows:
            yield f"The edit “{edit}” matches no row."
        if edit.action == "bid":
            yield selection.log.bids.say(SCALED_BIDS)
    if any(side.positions for side in sides):
        yield "The amounts rest on position factors that are assumed. No match to production confirms them."
    if found.auctions < selection.count:
        yield f"Left out, as beyond the work budget on either side: {counted(selection.count - found.auctions)}."


def extremes(ledger: pl.DataFrame, amount: str, each_way: int = 8) -> pl.DataFrame:
    """Those who gain most and those who lose most."""
    change, baseline = pl.col(f"{amount}_change"), pl.col(f"{amount}_baseline")
    moved = ledger.sort(change, "name", descending=True).filter(change.abs() > 1e-9 * baseline.abs())
    return pl.concat([moved.filter(change > 0).head(each_way), moved.filter(change < 0).tail(each_way)])
