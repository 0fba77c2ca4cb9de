"""How far a what-if can be trusted: whether its baseline reproduces production, and what the log may have left out."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.calibration.matching import NEARLY_ALWAYS, calibrate, is_poor, reproduces
from richads.eligibility import below_reserve, left_out, too_large
from richads.errors import RichadsError
from richads.formatting import amount, counted, rough_percent
from richads.logs.slicing import column_of
from richads.mechanisms.batch import Batch, starts_advertiser
from richads.mechanisms.records import Array, Floats
from richads.replay import batches, logged, segments
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece, Selection, subsample
from richads.reserves import describe_segment
from richads.util.files import SystemFailure
from richads.util.threads import Run

HARDLY_ANY = 0.005  # of the auctions
_REMEDY = "The Production page, or the command “richads calibrate --fit”, finds the closest baseline."
_SAMPLE, _MOST_COLUMNS, _NAMED_SEGMENTS = 5000, 24, 4  # to say where a setting is loosened
_MOSTLY = 0.8  # of the traffic in the segments that are named for it
# For the reserve, the cap and the limit: what the variant does to it, and what a full log would then show.
_LOOSENED = (
    ("lowers the reserve", "a bid beneath the baseline's reserve"),
    ("raises the cap", "more advertisers than the baseline's cap"),
    ("raises the space limit", "an advertiser that the baseline's limit keeps out"),
)


class ForecastChecks(NamedTuple):
    match: str  # how well the baseline reproduces production; empty if the log has no outcomes
    notes: list[str]  # the match, if it is good
    warnings: list[str]
    at_stake: float  # roughly, the share of revenue that hangs on bids which the log lacks and the variant would admit
    misses_production: bool = False


class _Counts(NamedTuple):
    """Where there are three entries, they are those of _LOOSENED."""

    empty: Floats  # auctions in which no ad can be shown, on each side
    loosened: Floats  # auctions
    cut_into: Floats  # those of them in which the baseline's setting kept something out
    traffic: Floats  # their weight
    tightened: Floats  # the weight of the auctions where it goes the other way
    stakes: Floats  # [weight or revenue, setting]: theirs, times the share by which a reserve is cut
    totals: Floats  # the weight and the baseline's revenue


def check(selection: Selection, proposal: Proposal, run: Run) -> ForecastChecks:
    counts = selection.total(run, _count, proposal)
    lacking = np.flatnonzero((counts.traffic > 0) & (counts.cut_into <= HARDLY_ANY * counts.loosened)).tolist()
    stakes = (counts.stakes / np.where(counts.totals > 0, counts.totals, np.inf)[:, None]).max(axis=0)
    warnings, at_stake = list(_empty_pages(counts.empty / selection.count)), float(stakes[lacking].sum())
    warnings += [_missing_bids(each, counts, stakes[each], _where(selection, proposal, each, run)) for each in lacking]
    if not logged.has_outcomes(selection.log):
        return ForecastChecks("", [], warnings, at_stake)
    try:
        row = calibrate(selection, proposal.baseline, run).mechanisms.row(0, named=True)
    except SystemFailure:
        raise
    except RichadsError as error:  # faulty outcomes never block a replay
        return ForecastChecks(str(error), [], [str(error), *warnings], at_stake)
    match = reproduces("Set beside production's log, the baseline", row)
    if not is_poor(row):
        return ForecastChecks(match, [match], warnings, at_stake)
    if misses := is_poor(row | {"same_prices": None}):
        match += f" That is a poor match, so this is a weak forecast of a change from what runs today. {_REMEDY}"
    else:
        match += f" It shows the logged ads in {row['same_ads']:.0%}, but often at other prices. {_REMEDY}"
    return ForecastChecks(match, [], [match, *warnings], at_stake, misses)


def _empty_pages(shares: Floats) -> Iterator[str]:
    for side, share in zip(("baseline", "variant"), shares, strict=True):
        if share >= NEARLY_ALWAYS:
            yield (
                f"Under the {side}, no ad can be shown in {share:.0%} of the auctions. Check that its space limit and "
                "reserve are in this log's units."
            )


def _missing_bids(setting: int, counts: _Counts, stake: float, where: str) -> str:
    (change, evidence), loosened = _LOOSENED[setting], counted(int(counts.loosened[setting]))
    share, opposite = (each[setting] / counts.totals[0] for each in (counts.traffic, counts.tightened))
    others = f", and does the opposite in {rough_percent(opposite)}" if opposite else ""
    return (
        f"The variant {change} in {rough_percent(share)} of the traffic{where}{others}. Of the {loosened} in which it "
        f"{change}, {'hardly any' if counts.cut_into[setting] else 'none'} has {evidence}. The log seems to hold only "
        "the bids that passed, so this forecast misses the ads that the change would let in. "
        f"Roughly {rough_percent(stake)} of revenue is at stake."
    )


def _where(selection: Selection, proposal: Proposal, setting: int, run: Run) -> str:
    """The fewest segments that are mostly loosened and hold all that is; else the reserves that are lowered."""
    log, sample = selection.log, subsample(selection, _SAMPLE, run)
    tables = [each.reserves.columns for each in (proposal.variant, proposal.baseline) if each.reserves]
    own = [(name,) for name in segments.offered_columns(log) if column_of(log, name).kind == "text"]
    ways = [each for each in (*tables, *own[:_MOST_COLUMNS]) if each]
    auctions = pl.concat(run(functools.partial(_segments_of, proposal, setting, ways), sample.pieces()))
    loosened = auctions.filter("loosened")
    if loosened.height in (0, auctions.height):
        return ""
    named = []
    for way in auctions.columns[2:]:
        found = loosened[way].value_counts(name="count").sort("count", way, descending=[True, False])[way].to_list()
        if loosened.height >= _MOSTLY * auctions[way].is_in(found).sum() and len(found) <= max(loosened.height / 5, 1):
            named.append(found)
    if named:
        first, rest = (found := min(named, key=len))[:_NAMED_SEGMENTS], len(found) - _NAMED_SEGMENTS
        return f" ({'; '.join([*first, *['and others'] * (rest > 0)])})"
    return f" (where the baseline's is {amount(loosened['reserve'].to_numpy().min())} or more)" * (setting == 0)


def _segments_of(proposal: Proposal, setting: int, ways: list[tuple[str, ...]], piece: Piece) -> pl.DataFrame:
    """For each auction: whether the setting is loosened, its reserve, and its segment in words by each way."""
    old, new = (batches.prepare(piece, side).batch for side in (proposal.baseline, proposal.variant))
    auctions = {"loosened": _loosened(old, new)[setting], "reserve": old.reserve}
    for number, columns in enumerate(ways):
        found, places = segments.segments_in(piece, columns)
        auctions[f"way {number}"] = np.array([describe_segment(columns, found[place]) for place in places])
    return pl.DataFrame(auctions)


def _count(proposal: Proposal, piece: Piece) -> _Counts:
    baseline, new = Replay(piece, proposal.baseline), batches.prepare(piece, proposal.variant).batch
    old = (
        batches.prepare(piece, replace(proposal.baseline, edits=())).batch
        if proposal.baseline.edits
        else baseline.batch
    )
    loosened, weights = _loosened(old, new), baseline.weights
    amounts = np.array([weights, weights * np.nan_to_num(baseline.expected(baseline.mechanism, "revenue"))])
    depth = loosened.astype(float)
    depth[0, loosened[0]] = 1 - new.reserve[loosened[0]] / old.reserve[loosened[0]]
    return _Counts(
        empty=np.array([_count_empty(baseline.batch), _count_empty(new)]),
        loosened=loosened.sum(axis=1),
        cut_into=(loosened & _cut_into(old)).sum(axis=1),
        traffic=loosened @ weights,
        tightened=_loosened(new, old) @ weights,
        stakes=amounts @ depth.T,
        totals=amounts.sum(axis=1),
    )


def _count_empty(batch: Batch) -> int:
    absent = left_out(batch.bid, batch.ctr, batch.space, batch.by_row(batch.space_limit), batch.by_row(batch.reserve))
    return int(np.logical_and.reduceat(absent, batch.start[:-1]).sum())


def _loosened(old: Batch, new: Batch) -> Array:
    """[setting, auction]."""
    return np.array([new.reserve < old.reserve, new.max_ads > old.max_ads, new.space_limit > old.space_limit])


def _cut_into(batch: Batch) -> Array:
    """[setting, auction]: whether it keeps out something that the log has."""
    first, start = starts_advertiser(batch.start, batch.advertiser), batch.start[:-1]
    crowded = np.add.reduceat(first, start, dtype=int) > batch.max_ads
    full = too_large(np.add.reduceat(batch.space * first, start), batch.space_limit)  # everyone's smallest ads
    return np.array([has_bid_beneath_the_reserve(batch), crowded, full])


def has_bid_beneath_the_reserve(batch: Batch) -> Array:
    lowest = np.minimum.reduceat(np.where(batch.bid > 0, batch.bid, np.inf), batch.start[:-1])
    return below_reserve(lowest, batch.reserve)
