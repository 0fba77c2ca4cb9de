"""Which forecast comes closest to what happened, in revenue, clicks and bids together."""

import math
from typing import NamedTuple

import polars as pl

from richads.analysis.stats.intervals import Estimate, Z
from richads.analysis.what_if.forecast.figures import Results, WhatIf
from richads.analysis.what_if.forecast.verdict import Advice, model_error
from richads.replay.scenario import Request

JUDGED = "revenue", "clicks"
_LEAST_ERROR = 0.01  # since no forecast is expected to be exact
_LARGE_ERROR = 0.02
_AS_CLOSE = 4  # in −2 ln(likelihood): as two standard errors


class Backtest(NamedTuple):
    forecast: WhatIf  # from the slice before
    actual: pl.DataFrame  # as the forecast's changes
    bids: pl.DataFrame
    mix: pl.DataFrame
    auctions: tuple[int, int]  # with valid outcomes, before and after
    slices: tuple[str, str]
    request: Request  # of the forecast
    today: str  # in words: the auction before, and the change
    change: str
    by_time: bool  # the slices are two periods
    ran_the_change: bool  # as far as the outcomes after it tell

    @property
    def changes(self) -> pl.DataFrame:
        return self.forecast.changes

    @property
    def forecasts(self) -> Results:
        assert self.forecast.forecasts
        return self.forecast.forecasts

    @property
    def advice(self) -> Advice | None:
        return self.forecast.advice

    def happened(self, metric: str) -> Estimate:
        return Estimate.from_row(self.actual.filter(metric=metric).row(0, named=True), "relative_change")

    @property
    def closest(self) -> str:
        return self.close[0]

    @property
    def close(self) -> list[str]:
        """The closest, and those that chance could have made so."""
        names = [name for name, each in self.forecasts.items() if each.how.has_figures and not self._repeats(name)]
        distances = dict.fromkeys(names, 0.0)
        for what, (value, low, high) in self._measured.items():
            forecasts = {name: self._forecast_of(what, name) for name in names}
            if value is None or low is None or high is None or any(each is None for each, _ in forecasts.values()):
                continue
            for name, (forecast, reach) in forecasts.items():
                # −2 ln(likelihood): a forecast with a larger error may miss by more, but pays for its vagueness.
                error = math.hypot((high - low) / 2 / Z, reach / Z, _LEAST_ERROR)
                distances[name] += (((forecast or 0) - value) / error) ** 2 + 2 * math.log(error)
        ranked = sorted(names, key=distances.__getitem__)
        return [name for name in ranked if distances[name] - distances[ranked[0]] < _AS_CLOSE]

    @property
    def _measured(self) -> dict[str, Estimate]:
        """The relative changes in each of JUDGED, and in each strategy's bids."""
        bids = {row["strategy"]: Estimate.from_row(row, "actual") for row in self.bids.to_dicts()}
        return {metric: self.happened(metric) for metric in JUDGED} | bids

    def _forecast_of(self, what: str, name: str) -> tuple[float | None, float]:
        """One of those changes, and the model's error in it."""
        forecast = self.forecasts[name]
        if what in JUDGED:
            return forecast.relative(what).value, forecast.row(what)["model_error"]
        move = self.bids.filter(strategy=what)[name].item()
        return move, model_error(move or 0, forecast.how)

    def _repeats(self, name: str) -> bool:
        """A stage at which nobody else has adapted, or pacing where no budget binds."""
        others = (each for other, each in self.forecasts.items() if other != name)
        return name in ("automated", "budget") and any(
            each.changes.equals(self.forecasts[name].changes) for each in others
        )

    def errors(self, name: str) -> dict[str, float]:
        """Its large and significant ones."""
        return {
            what: forecast - value
            for what, (value, low, high) in self._measured.items()
            if (forecast := self._forecast_of(what, name)[0]) is not None
            if value is not None and low is not None and high is not None
            if not low <= forecast <= high and abs(forecast - value) > _LARGE_ERROR
        }

    def missed(self, name: str) -> list[str]:
        """Those of JUDGED whose forecast range lies wholly outside the confidence interval of what happened."""
        pairs = {metric: (self.forecasts[name].range(metric), self.happened(metric)) for metric in JUDGED}
        return [metric for metric, pair in pairs.items() if _are_apart(*pair) or _are_apart(*pair[::-1])]

    @property
    def bidding(self) -> str:
        """The strategy for all that this launch points to, if it does and the log has none."""
        if "adapted" in self.forecasts or len(self.close) > 1 or self.missed(self.closest) or not self.ran_the_change:
            return ""
        # Bids that stay say nothing if the slices may be the arms of a traffic split.
        return self.closest if self.closest != "none" else "fixed" if self.by_time else ""


def _are_apart(lower: Estimate, higher: Estimate) -> bool:
    return lower.high is not None and higher.low is not None and lower.high < higher.low
