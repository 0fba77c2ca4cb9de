"""What can be said of a forecast against a past launch."""

from collections.abc import Iterable, Iterator

import polars as pl

from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.backtest.closest import Backtest
from richads.analysis.what_if.backtest.outcomes import Observed
from richads.analysis.what_if.wording.advice import CONDITIONS
from richads.formatting import amount, counted, listed, percent, rough_percent, shorten, span
from richads.logs.model import BidUnit
from richads.settings import REACTIONS, SETTINGS, STRATEGIES

_SHIFT = 0.05  # of a setting's mean


def how_it_is_measured(bids: BidUnit) -> str:
    clicks = (
        "Impressions are the ads shown" if bids.per_impression else "Clicks are the shown ads' ctr × position factor"
    )
    return (
        f"Actual figures are per auction, from the logged outcomes. {clicks}, and revenue is those × the logged prices."
    )


def finding(found: Backtest, bids: BidUnit) -> tuple[str, str]:
    """The answer, and the figures behind it."""
    closest, *others = (f"“{REACTIONS[name]}”" for name in found.close)
    figures = f"Revenue per auction {_difference(found.happened('revenue'))}."
    if not found.ran_the_change:
        return "The slice after does not seem to have run this auction, so it cannot check the forecast.", figures
    if found.change == "none":
        return "No change to the auction was found, so there is no forecast to check.", figures
    if missed := found.missed(found.closest):
        what = listed(_subject(each, bids) for each in missed)
        answer = f"No forecast's range reaches what happened: even the closest, {closest}, misses {what}."
    else:
        rivals = f", though {listed(others)} {'are' if others[1:] else 'is'} about as close" if others else ""
        answer = f"The forecast closest to what happened is {closest}{rivals}."
    forecasts = {name: each.relative("revenue").value for name, each in found.forecasts.items()}
    said = (f"{percent(each, True)} {CONDITIONS[name]}" for name, each in forecasts.items() if each is not None)
    figures += f" The forecast was {listed(said, ', and ')}." if any(forecasts.values()) else ""
    errors = [
        f"{100 * abs(error):.1f} points too {'high' if error > 0 else 'low'} in {_subject(what, bids)}"
        for what, error in found.errors(found.closest).items()
    ]
    return answer, figures + (f" The closest is {listed(errors)}." if errors else "")


def _subject(what: str, bids: BidUnit) -> str:
    if what in STRATEGIES:
        return f"the bids of “{STRATEGIES[what]}”"
    return {"revenue": "revenue", "clicks": bids.say("{clicks}")}.get(what, "bids")


def _difference(change: Estimate) -> str:
    if change.value is None:
        return "was 0 before"
    reach = span(*(percent(each, signed=True) for each in change[1:]))
    return f"differs by {percent(change.value, signed=True)}" + (f" (95% confidence interval {reach})" if reach else "")


def of_the_mix(found: Backtest) -> str:
    """A difference between two slices is the launch's effect only if their traffic is alike."""
    other = "Whatever else differs between the slices, such as the season, is in the actual figures too."
    if apart := sorted(set(found.mix.filter(pl.col("effect").is_null())["column"])):
        return f"The slices have no {listed(apart, ' or ')} in common, so they are different traffic. {other}"
    if found.mix.is_empty():
        return f"The log has no segments by which to compare the traffic of the slices. {other}"
    if not found.mix["moved"].any():
        return f"The mix of traffic by {listed(sorted(set(found.mix['column'])))} did not move significantly. {other}"
    row = found.mix.filter("moved").row(0, named=True)
    return (
        f"The mix of traffic moved: auctions where {row['column']} is {shorten(row['segment'])} went from "
        f"{rough_percent(row['before'])} to {rough_percent(row['after'])}. The new mix by {row['column']} would alone "
        f"change revenue per auction by {percent(row['effect'], signed=True)}, which the forecast does not include. "
        f"{other}"
    )


def next_step(found: Backtest) -> str:
    if found.change == "none" or not found.ran_the_change or found.missed(found.closest):
        return ""
    if found.bidding:
        return f"To forecast with such advertisers from now on, say so (--bidding {found.bidding})."
    if found.closest == "none":
        return "The arms of a traffic split should match day one, since advertisers bid the same in both."
    return ""


def doubts(observed: Observed, unforeseen: Iterable[str]) -> Iterator[str]:
    """`unforeseen` are the settings that a fitted change leaves to the log's columns."""
    if not observed.ran_the_variant:
        yield (
            "The auction after the change does not reproduce the later outcomes, or the one before does so better. "
            "Perhaps something else was launched, or the slice mixes two auctions, or some outcomes are missing."
        )
    if observed.lacks_bids:
        yield (
            "The slice after has hardly any bid beneath its floor, so the log seems to leave such bids out. Bids then "
            "appear to rise, and auctions without any bid are missing, which flatters every figure per auction."
        )
    for name in filter(observed.settings.__contains__, unforeseen):
        before, after = observed.settings[name]
        if abs(after - before) > _SHIFT * max(before, after):
            yield (
                f"The log's own {SETTINGS[name].noun} averages {amount(before)} before and {amount(after)} after, and "
                "the forecast does not include that. If it was part of the launch, give the change (--scenario)."
            )


def sides(found: Backtest) -> list[str]:
    before, after = (
        f"{counted(count)} where {where}" for count, where in zip(found.auctions, found.slices, strict=True)
    )
    return [f"Before: {before}. {found.today}.", f"After: {after}. The change: {found.change}."]
