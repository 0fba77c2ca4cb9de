"""What two slices of a log really earned per auction, and how their traffic differs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.stats.totals import blocks_of, whole
from richads.analysis.what_if.bidders.advertiser_totals import REVENUE, solved_by_all
from richads.analysis.what_if.bidders.reaction import NOBODY
from richads.analysis.what_if.forecast import checks, figures, missing_bids
from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import slicing, sql
from richads.logs.model import ADVERTISER_COUNT, SETTING_COLUMNS
from richads.replay import logged, segments
from richads.replay.engine import AMOUNTS, LOGGED, Replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection, auctions_in
from richads.replay.weighting import day_column
from richads.setting_kinds import EMPTY_CELL
from richads.util.threads import Run

FEWEST_AUCTIONS = 200  # in each slice
_AUCTIONS_IN_A_DAY = 10  # so many do not all stay empty by chance
_MOST_COLUMNS, _MOST_SEGMENTS = 24, 50
_STANDARD_ERRORS = 4  # by which a segment's share must move, since many are looked at


class Observed(NamedTuple):
    changes: pl.DataFrame  # as a what-if's
    # A row for each `column` and `segment`: its share `before` and `after`, whether that `moved` by more than chance,
    # and the relative change in revenue per auction that the column's mix alone would bring, as its `effect`.
    mix: pl.DataFrame
    settings: dict[str, tuple[float, float]]  # the means of those that the log has a column for
    ran_the_variant: bool  # afterwards
    lacks_bids: bool  # afterwards, beneath a floor that had some


def count_valid(before: Selection, after: Selection, run: Run) -> tuple[int, int]:
    """The auctions with valid outcomes. It refuses slices that cannot be compared."""
    logged.require_outcomes(log := before.log)
    if not log.has(logged.PRICE):
        raise RichadsError(f"The log {log.name} has no {logged.PRICE}, so it does not say what was really earned.")
    pairs = [(one, other) for (one, _), (other, _) in zip(before.parts, after.parts, strict=True)]
    if shared := sum(run(_count_shared, pairs)):
        raise RichadsError(
            f"The two slices overlap in {counted(shared)}. Choose them so that no auction is both before and after."
        )
    return _count_of("before", before, run), _count_of("after", after, run)


def _count_of(name: str, selection: Selection, run: Run) -> int:
    subject = f"The slice {name} ({selection.slice})"
    if not selection.count:
        raise RichadsError(f"{subject} matches no auction.")
    days = selection.total(run, _count_by_day, day_column(selection.log))
    # A day on which nothing is logged as shown would count as one without revenue.
    blank = days.filter(pl.col("with_ads") == 0, pl.col("valid") >= _AUCTIONS_IN_A_DAY)["day"].drop_nulls().sort()
    if not days["with_ads"].sum() or len(blank):
        when = f" on {counted(len(blank), 'day')}, from {blank[0]} to {blank[-1]}" if days["with_ads"].sum() else ""
        raise RichadsError(f"{subject} lacks outcomes: no ad is logged as shown{when}.")
    if (valid := int(days["valid"].sum())) < FEWEST_AUCTIONS:
        others = f" The other {selection.count - valid:,} have none, or invalid ones, such as an ad without a price."
        raise RichadsError(
            f"{subject} has {counted(valid)} with outcomes, which is too few to measure a change. It takes at least "
            f"{FEWEST_AUCTIONS}, and usually many thousands.{others if valid < selection.count else ''}"
        )
    return valid


def _count_shared(pair: tuple[Piece, Piece]) -> int:
    return int(np.logical_and(*(slicing.matching_auctions(each.part, each.columns, each.slice) for each in pair)).sum())


def _count_by_day(column: str, piece: Piece) -> pl.DataFrame:
    record, picked = logged.record_of(piece), auctions_in(piece)
    days = slicing.by_auction(piece.part, column).gather(picked) if column else pl.repeat(None, len(picked), eager=True)
    counts = pl.DataFrame({"valid": record.fault == 0, "with_ads": record.ads_shown > 0}).cast(pl.Int64)
    return counts.group_by(days.cast(pl.Date).alias("day")).sum()


def observe(before: Selection, after: Selection, proposal: Proposal, run: Run) -> Observed:
    """The slices share their clusters, so days that both have count as pairs."""
    log, found = before.log, []
    columns, settings = _columns_of_traffic(before, after), tuple(filter(log.has, SETTING_COLUMNS))
    for selection, side in (before, proposal.baseline), (after, proposal.variant):
        as_logged = Scenario((LOGGED.name,), positions=side.positions, seed=side.seed)
        found.append(selection.total(run, _observe_piece, as_logged, columns, settings))
    totals, by_segment, sums = zip(*found, strict=True)
    changes = figures.changes_of(np.array(totals), NOBODY, before, None)
    # Bids have moved, so they no longer measure the same values on both sides.
    changes = changes.with_columns(pl.when(pl.col("metric") != "welfare").then(pl.exclude("metric")).name.keep())
    means = np.array(sums).T / [whole(each[0]) or 1 for each in totals]
    mix = _mix(by_segment[0], by_segment[1], (before.count, after.count))

    # The log's own floors and rows may have the change in them already.
    as_run = replace(proposal.variant, edits=(), reserves=None if log.has("reserve") else proposal.variant.reserves)
    had_bids = not len(missing_bids.hiding_reserves(before, proposal.variant, run))
    return Observed(
        changes=changes,
        mix=mix,
        settings=dict(zip(settings, map(tuple, means), strict=True)),
        ran_the_variant=_ran_one_of({as_run, proposal.variant}, after, replace(proposal.baseline, edits=()), run),
        lacks_bids=had_bids and len(missing_bids.hiding_reserves(after, as_run, run)) > 0,
    )


def _ran_one_of(variants: set[Scenario], after: Selection, baseline: Scenario, run: Run) -> bool:
    """A small change is a good match even if it was never made, so the baseline must not be a better one."""
    before, *others = (
        checks.share_matched(checks.match_to_production(after, each, run)) for each in (baseline, *variants)
    )
    return max(others) > max(before - checks.CLEARLY_WORSE, 0)


def _columns_of_traffic(before: Selection, after: Selection) -> tuple[str, ...]:
    """Without one that alone picks the slices, as an experiment's arm does."""
    one, other = (set(sql.conjuncts(each.slice.where)) for each in (before, after))
    log, picking = before.log, {name for each in one ^ other for name in sql.names_in(each)}
    texts = [name for name in segments.offered_columns(log, True) if slicing.column_of(log, name).kind == "text"]
    texts = [name for name in texts if picking != {name.lower()}]
    few = (name for name in texts if len(slicing.commonest_values(log, name, _MOST_SEGMENTS + 1)) <= _MOST_SEGMENTS)
    return (*few, ADVERTISER_COUNT)[-_MOST_COLUMNS:]


def _observe_piece(
    as_logged: Scenario, columns: tuple[str, ...], settings: tuple[str, ...], piece: Piece
) -> tuple[Floats, pl.DataFrame, Floats]:
    replay = Replay(piece, as_logged)
    amounts, batch = np.array([replay.expected(LOGGED, name) for name in AMOUNTS]), replay.batch
    valid = solved_by_all([amounts])
    weights, frames = replay.weights * valid, []
    for name in columns:
        cells = slicing.by_auction(piece.part, name).gather(auctions_in(piece)).cast(pl.String).fill_null(EMPTY_CELL)
        rows = pl.DataFrame({"segment": cells, "weight": weights, "revenue": np.nan_to_num(amounts[REVENUE]) * weights})
        frames.append(
            rows.group_by(at=pl.struct(pl.lit(name).alias("column"), "segment")).agg(pl.sum("weight", "revenue"))
        )
    in_force = batch._replace(reserve=np.minimum.reduceat(batch.reserve, batch.start[:-1]))
    sums = np.array([np.nan_to_num(getattr(in_force, name), posinf=0) @ weights for name in settings])
    return blocks_of(replay).by_side([amounts], valid)[0], pl.concat(frames), sums


def _mix(before: pl.DataFrame, after: pl.DataFrame, auctions: tuple[int, int]) -> pl.DataFrame:
    """The column with the largest effect first. One with no segment that both slices have has none."""
    both = before.join(after, "at", "full", suffix="_after", coalesce=True).unnest("at").fill_null(0)
    is_shared = ((pl.col("weight") > 0) & (pl.col("weight_after") > 0)).any().over("column")
    both = both.filter(pl.len().over("column") > 1)
    shares = {
        name: pl.col(each) / pl.sum(each).over("column")
        for name, each in (("before", "weight"), ("after", "weight_after"))
    }
    earns = (
        (pl.col("revenue") / pl.col("weight")).fill_nan(pl.col("revenue_after") / pl.col("weight_after")).fill_nan(0)
    )
    moved, share = pl.col("after") - pl.col("before"), (pl.col("before") + pl.col("after")) / 2
    error = (share * (1 - share) * sum(1 / each for each in auctions)).sqrt()
    both = both.with_columns(**shares).with_columns(
        moved=moved.abs() > _STANDARD_ERRORS * error + 1e-9,
        effect=pl.when(is_shared).then(
            ((moved * earns).sum() / (pl.col("before") * earns).sum()).over("column").fill_nan(0)
        ),
    )
    order = (
        ~pl.col("moved").any().over("column"),
        -pl.col("effect").abs().round(9),
        "column",
        -moved.abs().round(9),
        "segment",
    )
    return both.sort(order).select("column", "segment", "before", "after", "moved", "effect")
