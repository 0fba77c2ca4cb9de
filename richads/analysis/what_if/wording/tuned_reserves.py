"""Tuned reserves with their forecast on the held-out half, and what can be said of them."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.forecast.figures import Results, WhatIf
from richads.analysis.what_if.forecast.verdict import Advice
from richads.analysis.what_if.tuning.reserves import SMALLEST_SEGMENT, Goal
from richads.analysis.what_if.wording.advice import CONDITIONS, effect
from richads.formatting import counted, percent
from richads.logs.model import BidUnit
from richads.logs.slicing import Slice
from richads.replay.scenario import Scenario

METHOD = (
    "The reserves are chosen on half of the auctions, and measured on the other, held-out half. A segment keeps "
    f"today's reserve if it has fewer than {SMALLEST_SEGMENT} auctions, or if no other reserve raises its revenue by "
    "more than two standard errors."
)


class Tuning(NamedTuple):
    """Every figure is from the held-out half."""

    reserves: pl.DataFrame  # the table, as --reserves takes it
    segments: pl.DataFrame  # today's and the proposed reserve of each, and what that changes
    frontier: pl.DataFrame
    forecasts: Results
    advice: Advice
    over_one_reserve: Estimate
    goal: Goal
    variant: Scenario
    chosen_on: int

    @property
    def assumed(self) -> WhatIf:
        """The forecast under the reaction that was tuned for."""
        return self.forecasts[self.goal.reaction]

    @property
    def changes(self) -> pl.DataFrame:
        return self.assumed.changes

    @property
    def changed(self) -> int:
        """The number of segments with a new reserve."""
        return self.segments["proposed"].count()


def finding(tuned: Tuning, bids: BidUnit) -> str:
    result, count, condition = tuned.assumed, tuned.segments.height, CONDITIONS[tuned.goal.reaction]
    if not tuned.changed:
        within = bids.say(" within the limit on lost {clicks}") * (tuned.goal.max_click_loss is not None)
        return f"Keep today's reserves: no others{within} raise revenue significantly, {condition}."
    revenue, clicks = (effect(result.range(metric)) for metric in ("revenue", "clicks"))
    what = "a new reserve" if count == 1 else f"new reserves in {tuned.changed:,} of {count:,} segments"
    return (
        f"With {what}, revenue {revenue} and the number of {bids.say('{clicks}')} {clicks}, {condition}. This is "
        f"measured on {counted(result.auctions, 'held-out auction')}."
    )


def against_one_reserve(tuned: Tuning) -> str:
    """Whether the segments are worth having."""
    if (gain := tuned.over_one_reserve).value is None:
        return ""
    within_the_error = abs(gain.value) <= tuned.assumed.row("revenue")["model_error"]
    said = effect(Estimate(gain.value) if within_the_error else gain)
    return f"Compared with the best single reserve for all auctions, revenue {said}."


def warnings(tuned: Tuning, chosen: Slice, bids: BidUnit) -> Iterator[str]:
    if chosen.each and tuned.changed:
        yield (
            f"These reserves were tuned for a slice ({' and '.join(map(str, chosen.each))}), which their table does "
            "not record. Use the table only on that slice, or add the slice's columns to the segments."
        )
    limit, lost = tuned.goal.max_click_loss, -(tuned.frontier.filter("proposed")["clicks_change"].item() or 0)
    value, _, high = tuned.assumed.relative("clicks")
    if limit is not None and value is not None and high is not None and lost - (high - value) > limit:
        yield bids.say(
            f"On the held-out auctions these reserves lose {percent(lost)} of the {{clicks}}, which is significantly "
            f"above the limit of {percent(limit)}. Use fewer segments, more auctions or a lower limit."
        )
