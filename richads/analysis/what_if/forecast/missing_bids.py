"""Logs often hold only the bids that passed production's rules. Whether this one does, and how much hangs on it."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.what_if.findings import LacksBids, LacksReserve, UnreadFloor
from richads.analysis.what_if.forecast.verdict import NEGLIGIBLE
from richads.eligibility import below_reserve, too_large
from richads.logs.model import Log
from richads.logs.slicing import column_of
from richads.mechanisms.batch import Batch, starts_advertiser
from richads.mechanisms.catalog import RULES
from richads.mechanisms.records import Array, Floats
from richads.replay import batches, segments
from richads.replay.engine import Replay, expected_of
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection, subsample
from richads.reserves import describe_segment
from richads.util.threads import Run

HARDLY_ANY = 0.005  # of the auctions
_BIN, _EDGE_BINS = 0.03, 2  # in ln(bid); and how many of the lowest make the edge
_EDGE_SHARE, _EDGE_BIDS = 0.01, 20  # so many bids at the edge show a cut, where a natural tail would thin out
_SAMPLE, _MOST_COLUMNS = 5000, 24  # to say where a setting is loosened
_MOSTLY = 0.8  # of the auctions in the segments that are named for it
_LOOSENED = "reserve", "min_score", "max_ads", "space_limit"
_RESERVE, _OF_RESERVES = 0, ("reserve", "reserves")  # its place there, and the settings that decide it
_FLOOR = re.compile("(?i)floor|reserve")


class _Counts(NamedTuple):
    """By setting, of the auctions in which the variant loosens it. Of a reserve, only where it hides bids."""

    auctions: Floats
    cut_into: Floats  # those in which the baseline's setting keeps out something that the log has
    weight: Floats
    tightened: Floats  # the weight of the auctions where it goes the other way
    at_stake: Floats  # revenue at truthful prices
    total_weight: float  # of all auctions
    total_revenue: float
    # Of those with a lowered reserve:
    with_few_bidders: Floats  # how many have one bidder, and how many two
    one_more_ad: float  # the total of what one ad would pay at the baseline's reserve


def hiding_reserves(selection: Selection, baseline: Scenario, run: Run) -> Floats:
    """The baseline's reserves, rounded, that have hardly any bid beneath them. Rare ones are judged together."""
    found = selection.total(run, _count_by_level, baseline)
    group = pl.when(pl.col("auctions") * HARDLY_ANY >= 1).then("level")
    return found.filter((pl.sum("beneath") <= HARDLY_ANY * pl.sum("auctions")).over(group))["level"].to_numpy()


def hides_bids(piece: Piece, baseline: Scenario, hiding: Floats) -> Array:
    """By row."""
    return _hides(_as_logged(piece, baseline), hiding)


def let_in(selection: Selection, proposal: Proposal, run: Run) -> Iterator[LacksBids]:
    """Where the variant loosens a setting, and the log lacks what that would let in."""
    hiding = hiding_reserves(selection, proposal.baseline, run) if _differ(proposal, *_OF_RESERVES) else np.empty(0)
    of_scores = ("mechanisms", "score", "min_score") if proposal.baseline.ranks_by_score else ()
    if not len(hiding) and not _differ(proposal, "max_ads", "space_limit", *of_scores):
        return
    counts = selection.total(run, _count_loosened, proposal, hiding)
    # Auctions in which no bid passed are missing whole. Chao's estimate counts them from those that barely made it.
    (one, two), stakes = counts.with_few_bidders, counts.at_stake.copy()
    stakes[_RESERVE] += one * (one - 1) / (2 * (two + 1)) * counts.one_more_ad / max(counts.auctions[_RESERVE], 1)
    stakes = stakes / counts.total_revenue if counts.total_revenue else np.full(len(stakes), np.inf)
    for setting, name in enumerate(_LOOSENED):
        lacking = setting == _RESERVE or counts.cut_into[setting] <= HARDLY_ANY * counts.auctions[setting]
        if not lacking or not counts.weight[setting]:
            continue
        named, from_reserve = _where(selection, proposal, hiding, setting, run)
        yield LacksBids(
            at_stake=float(stakes[setting]),
            share=counts.weight[setting] / counts.total_weight,
            setting=name,
            tightened=counts.tightened[setting] / counts.total_weight,
            auctions=int(counts.auctions[setting]),
            cut_into=int(counts.cut_into[setting]),
            segments=named,
            from_reserve=from_reserve,
        )


def unstated_reserves(selection: Selection, proposal: Proposal, run: Run) -> Iterator[LacksReserve]:
    """Where the variant raises the reserve, and the bids stop short above the baseline's as if at a higher one."""
    if not _differ(proposal, *_OF_RESERVES):
        return
    bins = selection.total(run, _bin_bids, proposal).unnest("at")
    at_the_edge = pl.col("bids").filter(pl.col("bin") < pl.min("bin") + _EDGE_BINS).sum()
    # Bids that are rounded to price buckets stop short too, but the next bucket is then twice the lowest.
    gap = (pl.col("bin").sort().slice(1, 1).first() - pl.min("bin")) * _BIN
    bins = bins.filter(gap.over("level") < np.log(1.6))
    edges = bins.group_by("level").agg(edge=(pl.min("bin") * _BIN).exp(), at_the_edge=at_the_edge, bids=pl.sum("bids"))
    edges = edges.filter(pl.col("at_the_edge") >= (_EDGE_SHARE * pl.col("bids")).clip(_EDGE_BIDS))
    if edges.is_empty():
        return
    before, after, share, weight = selection.total(run, _at_the_edges, proposal, dict(edges["level", "edge"].rows()))
    if after > before * (1 + NEGLIGIBLE):
        at_stake = after / before - 1 if before else np.inf
        yield LacksReserve(at_stake, share / weight, float(edges["edge"].to_numpy().min()), edges.height)


def unread_floors(log: Log, proposal: Proposal) -> list[UnreadFloor]:
    """Where reserves change."""
    return floors_in_a_column(log, proposal.baseline) if _differ(proposal, *_OF_RESERVES) else []


def floors_in_a_column(log: Log, baseline: Scenario) -> list[UnreadFloor]:
    """Today's reserves may lie in one that is only sliced by."""
    if baseline.reserve is not None or baseline.reserves or log.has("reserve"):
        return []
    return [UnreadFloor(each.name) for each in log.columns if each.kind == "number" and _FLOOR.search(each.name)][:1]


def _differ(proposal: Proposal, *settings: str) -> bool:
    return any(getattr(proposal.baseline, name) != getattr(proposal.variant, name) for name in settings)


def _as_logged(piece: Piece, scenario: Scenario) -> Batch:
    return _under(batches.prepare(piece, replace(scenario, edits=())).batch, scenario)


def _under(batch: Batch, scenario: Scenario) -> Batch:
    """Without a minimum score, unless the scenario ranks by one."""
    return batch if scenario.ranks_by_score else batch.changed(min_score=-np.inf)


def _floors(batch: Batch) -> Floats:
    """With those of the minimum score."""
    return batch.floors(RULES["by-score"])


def _levels(batch: Batch) -> Floats:
    """By row. Reserves that are nearly the same count as one."""
    starts = _runs(batch)
    levels = pl.Series(batch.reserve[starts]).round_sig_figs(3).to_numpy()
    return np.repeat(levels, np.diff(starts, append=len(batch.reserve)))


def _runs(batch: Batch) -> Array:
    """The first rows of the auctions; and where floors differ within one, of each run of ads that share theirs."""
    first = np.diff(batch.reserve, prepend=-1) != 0
    first[batch.start[:-1]] = True
    return np.flatnonzero(first)


def _hides(batch: Batch, hiding: Floats) -> Array:
    return np.isin(_levels(batch), hiding)


def _count_by_level(baseline: Scenario, piece: Piece) -> pl.DataFrame:
    batch = _as_logged(piece, baseline)
    starts = _runs(batch)
    runs = {"level": _levels(batch)[starts], "beneath": np.logical_or.reduceat(_beneath(batch, batch.reserve), starts)}
    auctions = pl.DataFrame(runs).filter(pl.col("level") > 0)
    return auctions.group_by("level").agg(pl.sum("beneath").cast(pl.Int64), auctions=pl.len().cast(pl.Int64))


def _beneath(batch: Batch, floors: Floats) -> Array:
    return (batch.own_bids > 0) & below_reserve(batch.own_bids, floors)


def _lowered(old: Batch, new: Batch, among: Array | bool) -> tuple[Array, Array]:
    """The rows whose reserve falls, `among` these; and those whose floor falls from that of the minimum score."""
    floors = _floors(old)
    return (new.reserve < old.reserve) & among, (_floors(new) < floors) & (floors > old.reserve)


def _loosened(old: Batch, new: Batch, among: Array | bool = True) -> Array:
    """[setting, auction]."""
    lowered = map(old.any_row, _lowered(old, new, among))
    return np.array([*lowered, new.max_ads > old.max_ads, new.space_limit > old.space_limit])


def _count_loosened(proposal: Proposal, hiding: Floats, piece: Piece) -> _Counts:
    baseline = Replay(piece, replace(proposal.baseline, edits=()))
    old, new = _under(baseline.batch, proposal.baseline), _as_logged(piece, proposal.variant)
    weights, mechanism, hides = baseline.weights, baseline.mechanism.with_truthful_prices, _hides(old, hiding)
    loosened, first = _loosened(old, new, hides), starts_advertiser(old.start, old.advertiser)
    bidders = np.add.reduceat(first, old.start[:-1], dtype=int)
    full = too_large(np.add.reduceat(old.space * first, old.start[:-1]), old.space_limit)  # everyone's smallest ads
    has_losers = full | (bidders > old.max_ads)  # whichever limit keeps them out, the log holds more than the page
    revenue, clicks, shown = (
        np.nan_to_num(baseline.expected(mechanism, each)) for each in ("revenue", "clicks", "ads_shown")
    )
    at_stake, has_room = loosened * revenue, (shown >= bidders) & (shown < old.max_ads)
    floors, cut_into, one_more_ad = _floors(old), [], np.zeros_like(at_stake)
    for setting, rows in enumerate(_lowered(old, new, hides)):
        cut_into.append(old.any_row(_beneath(old, old.reserve if setting == _RESERVE else floors) & rows))
        if rows.any():
            # A missing bid lies beneath the old floor. It could hold a price up to that, or fill a free place.
            lower = old.changed(reserve=np.where(rows, np.minimum(floors, _floors(new)), floors), min_score=-np.inf)
            fall = np.nan_to_num(revenue - expected_of(lower, mechanism, "revenue")[0]).clip(0)
            highest = np.maximum.reduceat(np.where(rows & np.isfinite(floors), floors, 0), old.start[:-1])
            one_more_ad[setting] = highest * clicks / shown.clip(1)
            at_stake[setting] = loosened[setting] * fall + one_more_ad[setting] * has_room
    return _Counts(
        auctions=loosened.sum(axis=1),
        cut_into=(loosened & [*cut_into, has_losers, has_losers]).sum(axis=1),
        weight=loosened @ weights,
        tightened=_loosened(new, old) @ weights,
        at_stake=at_stake @ weights,
        total_weight=weights.sum(),
        total_revenue=float(revenue @ weights),
        with_few_bidders=np.array([(bidders[loosened[_RESERVE]] == count).sum() for count in (1, 2)], float),
        one_more_ad=float(one_more_ad[_RESERVE] @ weights),
    )


def _where(
    selection: Selection, proposal: Proposal, hiding: Floats, setting: int, run: Run
) -> tuple[tuple[str, ...], float | None]:
    """The fewest segments that are mostly loosened and hold all that is; else the least reserve that is lowered."""
    log, sample = selection.log, subsample(selection, _SAMPLE, run)
    tables = [each.reserves.all_columns for each in (proposal.variant, proposal.baseline) if each.reserves]
    own = [(name,) for name in segments.offered_columns(log, per_auction=True) if column_of(log, name).kind == "text"]
    ways = {f"way {number}": each for number, each in enumerate([*tables, *own[:_MOST_COLUMNS]]) if each}
    auctions = pl.concat(run(functools.partial(_in_words, proposal, hiding, setting, ways), sample.pieces()))
    loosened, named = auctions.filter("loosened"), list[tuple[str, ...]]()
    if loosened.height in (0, auctions.height):
        return (), None
    for way, columns in ways.items():
        found = loosened[way].value_counts(name="count").sort("count", way, descending=[True, False])[way].to_list()
        if loosened.height >= _MOSTLY * auctions[way].is_in(found).sum() and len(found) <= max(loosened.height / 5, 1):
            said = f"where {columns[0]} is " if len(columns) == 1 else "where "
            named.append((found[0], *(each.removeprefix(said) for each in found[1:])))
    if named or setting != _RESERVE:
        return min(named, key=len, default=()), None
    return (), float(loosened["reserve"].to_numpy().min())


def _in_words(
    proposal: Proposal, hiding: Floats, setting: int, ways: dict[str, tuple[str, ...]], piece: Piece
) -> pl.DataFrame:
    """For each auction or run of floors: whether the setting is loosened, its reserve, and its segment in each way."""
    old, new = (_as_logged(piece, side) for side in (proposal.baseline, proposal.variant))
    lowered, rows = (new.reserve < old.reserve) & _hides(old, hiding), np.union1d(_runs(old), _runs(new))
    loosened = lowered if setting == _RESERVE else old.by_row(_loosened(old, new)[setting])
    auctions = {"loosened": loosened[rows], "reserve": old.reserve[rows]}
    for way, columns in ways.items():
        found, places = segments.segments_in(piece, columns)
        auctions[way] = np.array([describe_segment(columns, found[place]) for place in places[rows]])
    return pl.DataFrame(auctions)


def _bin_bids(proposal: Proposal, piece: Piece) -> pl.DataFrame:
    """Of the ads whose reserve is raised, by the variant's level: segments with one reserve go together."""
    old, new = (_as_logged(piece, side) for side in (proposal.baseline, proposal.variant))
    own, distinct = old.own_bids, starts_advertiser(old.start, old.advertiser)
    distinct[1:] |= (np.diff(own) != 0) | (np.diff(new.reserve) != 0)
    rows = np.flatnonzero(distinct & (new.reserve > old.reserve) & (own > 0))
    bids = pl.DataFrame({"level": _levels(new)[rows], "bin": np.floor(np.log(own[rows]) / _BIN)})
    return bids.group_by(at=pl.struct("level", "bin")).agg(bids=pl.len().cast(pl.Int64))


def _at_the_edges(proposal: Proposal, edges: dict[float, float], piece: Piece) -> Floats:
    """The baseline's revenue at truthful prices, without and with reserves at the edges; their weight, and all."""
    baseline, new = Replay(piece, replace(proposal.baseline, edits=())), _as_logged(piece, proposal.variant)
    old, mechanism, weights = baseline.batch, baseline.mechanism.with_truthful_prices, baseline.weights
    edge = pl.Series(_levels(new)).replace_strict(edges, default=0.0).to_numpy()
    reserve = np.maximum(old.reserve, np.minimum(edge, new.reserve))
    before, after = (expected_of(each, mechanism, "revenue")[0] for each in (old, old.changed(reserve=reserve)))
    return np.nan_to_num([before, after, old.any_row(reserve > old.reserve), np.ones(len(weights))]) @ weights
