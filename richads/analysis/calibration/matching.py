"""Whether a replay shows the logged ads at the logged prices: by auction, and as shares of auctions and of revenue."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.calibration.position_factors import has_clicks
from richads.analysis.stats.totals import blocks_of
from richads.errors import RichadsError
from richads.formatting import counted, percent
from richads.logs.intake.schema import names
from richads.logs.intake.schema.outcomes import FILE_LACKS
from richads.logs.model import Log
from richads.mechanisms import catalog
from richads.mechanisms.batch import Batch
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.records import Array, Floats
from richads.mechanisms.runner import Outcomes
from richads.replay import logged
from richads.replay.engine import LOGGED, TOO_MUCH_WORK, Replay, each_replay
from richads.replay.logged import FAULTS, ROUNDING, UNKNOWN, Record
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection
from richads.setting_kinds import Number
from richads.util.threads import Run, add_up

PRICE_TOLERANCE = 0.01
GOOD_MATCH, REVENUE_WITHIN = 0.8, 0.05
NEARLY_ALWAYS = 0.9
UNCONFIRMED_POSITIONS = (
    "Second prices are the same under any position factors, so a match does not confirm those, nor the amounts of "
    "revenue."
)
_ALL_INVALID = "Every auction that shows an ad has an invalid outcome."
_NONE_SHOWN = f"The log shows no ad in any of these auctions. Is {logged.POSITION} the right column?"
_SHARES = ("same_ads", "same_prices", "revenue_ratio")


class Match(NamedTuple):
    """By auction."""

    ads: Array  # just the logged ads are shown, in any order
    prices: Array  # and each at its logged price


def price_step(log: Log, run: Run) -> float:
    """One unit of the last decimal place that the log's prices use."""
    return min(run(logged.price_step, log.parts)) if log.has(logged.PRICE) else 0.0


def replayed_prices(batch: Batch, record: Record, outcomes: Outcomes, rows: Array) -> Floats:
    """Of rows that the replay shows, in the log's own unit."""
    return outcomes.payment[rows] / outcomes.row_clicks[rows] * batch.ctr[rows] / record.money[rows]


def tolerance(prices: Floats, step: float) -> Floats:
    """How far from each logged price another may be, and still match."""
    return np.maximum(PRICE_TOLERANCE * prices, step) * (1 + ROUNDING)


def checked_fee(fee: Any) -> float | None:
    """From a number, or from a flag's text."""
    if fee is None:
        return None
    share = Number().parse("The fee", fee) if isinstance(fee, str) else Number().check("The fee", fee)
    if not 0 <= share < 1:
        raise RichadsError(f"The fee must be a share from 0 to below 1, such as 0.15 for 15%, not {fee}.")
    return float(share)


def same_ads(batch: Batch, record: Record, outcomes: Outcomes) -> Array:
    """An auction beyond the work budget matches in nothing."""
    rows = np.flatnonzero(~np.isnan(outcomes.row_clicks))
    as_logged = np.bincount(batch.auction_of(rows), record.position[rows] > 0, batch.auction_count)
    return (as_logged == outcomes.ads_shown) & (as_logged == record.ads_shown)


def match(batch: Batch, record: Record, parts: Iterable[Outcomes], step: float, fee: float) -> Match:
    """For the itemised outcomes of each part of a mechanism. A randomized one matches where one of its parts does."""
    return Match(*np.any([_match(batch, record, outcomes, step, fee) for outcomes in parts], axis=0))


def _match(batch: Batch, record: Record, outcomes: Outcomes, step: float, fee: float) -> Match:
    rows, ads = np.flatnonzero(~np.isnan(outcomes.row_clicks)), same_ads(batch, record, outcomes)
    ours, theirs = (1 - fee) * replayed_prices(batch, record, outcomes, rows), record.price[rows]
    close = np.abs(ours - theirs) <= tolerance(theirs, step)
    return Match(ads, ads & (np.bincount(batch.auction_of(rows), ~close, batch.auction_count) == 0) & record.priced)


class Calibration(NamedTuple):
    auctions: int  # those compared
    mechanisms: pl.DataFrame  # mechanism, same_ads, same_prices, revenue_ratio, over_budget
    faulty_outcomes: dict[str, int]  # the auctions left out, by the keys of FAULTS
    notes: list[str]
    fit: dict[str, Any] | None = None  # for `richads.calibrate`
    unknown_outcomes: int = 0  # the auctions left out since their file had none
    position_factors: pl.DataFrame | None = None  # as estimated from logged clicks


class _Counts(NamedTuple):
    by_fault: Array
    winners: Array  # all, and those that pay their bid
    weight: float
    blank: int  # auctions with no cell filled in, that no mechanism leaves empty
    by_mechanism: Floats  # the `totals`, and the auctions over budget


def calibrate(selection: Selection, scenario: Scenario, fee: float, run: Run, half: int | None = None) -> Calibration:
    """The scenario's edits play no part: production saw the log as it is."""
    logged.require_outcomes(selection.log)
    for mechanism in scenario.parsed:
        if not mechanism.priced:
            raise RichadsError(f"{mechanism.name} is a benchmark: it has no ads or prices to compare with the log's.")
    scenario, priced = replace(scenario, edits=()), selection.log.has(logged.PRICE)
    counts = add_up(each_replay(selection, scenario, run, _count, price_step(selection.log, run), fee, half))
    faults, unknown = _by_cause(counts.by_fault)
    notes = list(_left_out(faults, unknown))
    if not counts.weight:
        why = " ".join(notes) or "There are too few auctions, or they have no weight."
        raise RichadsError(f"No auction is left to compare with production. {why}")
    rows = [
        (name, *shares(sums, counts.weight, priced).values(), lost)
        for name, (*sums, lost) in zip(scenario.mechanisms, counts.by_mechanism, strict=True)
    ]
    schema = {"mechanism": pl.String} | dict.fromkeys([*_SHARES, "over_budget"], pl.Float64)
    table = pl.DataFrame(rows, schema, orient="row").cast({"over_budget": pl.Int64})
    notes += _notes(counts, table, priced)
    notes += unconfirmed_positions(selection.log, scenario) if priced else ()
    return Calibration(int(counts.by_fault[0]), table, faults, notes, unknown_outcomes=unknown)


def unconfirmed_positions(log: Log, scenario: Scenario) -> Iterator[str]:
    if has_clicks(log) or not any(each.payment == "next" for each in scenario.parsed):
        return
    yield UNCONFIRMED_POSITIONS
    likely = names.suggest([each.name for each in log.columns], [logged.CLICKS])
    if likely and not log.bids.per_impression:
        yield (
            f"If “{likely[logged.CLICKS]}” holds each ad's clicks, read it as {logged.CLICKS} to estimate the position "
            f"factors ({names.as_flags(likely)})."
        )


def match_of(replay: Replay, mechanism: Mechanism, step: float, fee: float) -> Match:
    parts = (replay.itemised(part) for part, _ in mechanism.parts)
    fee = 0.0 if mechanism == LOGGED else fee  # the record is after the fee already
    return match(replay.batch, logged.record_of(replay.piece), parts, step, fee)


def totals(replay: Replay, mechanism: Mechanism, same: Match, fee: float, weights: Floats) -> Floats:
    """The weights of the two matches, and the replayed and the logged revenue."""
    ours, theirs = replay.expected(mechanism, "revenue"), replay.outcomes(LOGGED).revenue
    ours = ours if mechanism == LOGGED else (1 - fee) * ours
    both = ~np.isnan(ours + theirs)
    revenues = weights[both] @ ours[both], weights[both] @ theirs[both]
    return np.array([weights @ same.ads, weights @ same.prices, *revenues])


def shares(sums: Iterable[float], weight: float, priced: bool) -> dict[str, Any]:
    """From the `totals` of auctions with that weight."""
    ads, prices, ours, theirs = sums
    values = ads / weight, prices / weight if priced else None, ours / theirs if theirs else None
    return dict(zip(_SHARES, values, strict=True))


def _count(replay: Replay, step: float, fee: float, half: int | None) -> _Counts:
    record = logged.record_of(replay.piece)
    chosen = np.full(len(replay.keys), True) if half is None else blocks_of(replay).half(half)
    sound = chosen & (record.fault == 0)
    weights, rows = replay.weights * sound, []
    blank = sound & record.blank
    for mechanism in replay.scenario.parsed:
        same = match_of(replay, mechanism, step, fee)
        blank &= ~same.ads
        lost = sound & np.isnan(replay.expected(mechanism, "welfare"))
        rows.append([*totals(replay, mechanism, same, fee, weights), lost.sum()])
    won = record.shown & replay.batch.by_row(sound)
    net_bids = (1 - fee) * replay.batch.own_bids[won]
    at_bid = record.price[won] >= net_bids * (1 - ROUNDING) - step / 2  # the log may have rounded them
    by_fault, winners = np.bincount(record.fault[chosen], minlength=UNKNOWN + 1), np.array([won.sum(), at_bid.sum()])
    return _Counts(by_fault, winners, float(weights.sum()), int(blank.sum()), np.array(rows))


def why_no_ad_is_shown(selection: Selection, run: Run) -> str:
    """In the auctions with valid outcomes."""
    faults, unknown = _by_cause(selection.total(run, _count_faults))
    if any(run(logged.counts_from_zero, selection.pieces()[:1])):
        return logged.FROM_ZERO
    return " ".join([_ALL_INVALID if any(faults.values()) else _NONE_SHOWN, *_left_out(faults, unknown)])


def _count_faults(piece: Piece) -> Array:
    return np.bincount(logged.record_of(piece).fault, minlength=UNKNOWN + 1)


def _by_cause(by_fault: Array) -> tuple[dict[str, int], int]:
    """The auctions with each of FAULTS, and those whose outcomes are unknown."""
    return dict(zip(FAULTS, by_fault[1:UNKNOWN].tolist(), strict=True)), int(by_fault[UNKNOWN])


def _left_out(faults: dict[str, int], unknown: int) -> Iterator[str]:
    yield from (f"Left out: {counted(count)} with {FAULTS[fault]}." for fault, count in faults.items() if count)
    if unknown:
        yield f"Left out: {counted(unknown)} from files that do not say which ads were shown."


def _notes(counts: _Counts, table: pl.DataFrame, priced: bool) -> Iterator[str]:
    winners, at_bid = counts.winners
    if not winners:
        yield _ALL_INVALID if counts.by_fault[1:UNKNOWN].any() else _NONE_SHOWN
    elif not priced:
        yield f"The log has no {logged.PRICE}, so only the ads shown can be compared, and not the payment rule."
    elif at_bid >= NEARLY_ALWAYS * winners:
        yield (
            f"{at_bid / winners:.0%} of winners pay exactly what they bid. Either this is a first-price auction, or "
            "the log records the winners' prices in place of their real bids. In the second case, replays understate "
            "welfare, and a match to first prices proves nothing."
        )
    if winners and counts.blank > (1 - GOOD_MATCH) * counts.by_fault[0]:
        yield (
            f"In {counted(counts.blank)} the replay shows ads, but no {logged.POSITION} is filled in, which counts as "
            f"an empty page. If they come from files without outcomes, filter by “{logged.POSITION} IS NOT NULL”, "
            "which also leaves out the pages that were really empty. Or re-import the original files: if the files "
            f"without outcomes lack the column altogether, and any query keeps “{FILE_LACKS}”, only their auctions are "
            "left out."
        )
    for name, lost in table.filter(pl.col("over_budget") > 0).select("mechanism", "over_budget").rows():
        label = catalog.parse(name).label
        yield f"“{label}” was {TOO_MUCH_WORK} in {counted(lost)}, which count as not reproduced."


def reproduces(subject: str, row: dict[str, Any], auctions: str = "auctions") -> str:
    """For a row of Calibration.mechanisms."""
    ads, revenue = percent(row["same_ads"], decimals=0), row["revenue_ratio"]
    earnings = "" if revenue is None else f", and earns {revenue:.0%} of the logged revenue"
    return f"{subject} reproduces the ads shown in {ads} of {auctions}{earnings}."


def prices_match(row: dict[str, Any]) -> list[str]:
    """A detail to follow `reproduces`, if the log has prices."""
    if (share := row["same_prices"]) is None:
        return []
    return [f"Both the ads and all their prices match in {percent(share, decimals=0)} of the auctions."]


def is_poor(row: dict[str, Any]) -> bool:
    """By the ads and the revenue. Single prices can all be a little off without harm to a forecast."""
    revenue = row["revenue_ratio"]
    return row["same_ads"] < GOOD_MATCH or (revenue is not None and abs(revenue - 1) > REVENUE_WITHIN)
