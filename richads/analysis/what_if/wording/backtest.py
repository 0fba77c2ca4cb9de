"""What can be said of a forecast against a past launch."""

from collections.abc import Iterator

from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.backtest.closest import Backtest
from richads.analysis.what_if.backtest.outcomes import Observed
from richads.analysis.what_if.wording.advice import CONDITIONS
from richads.formatting import amount, counted, listed, percent, rough_percent, shorten, span
from richads.logs.model import BidUnit
from richads.settings import REACTIONS, SETTINGS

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
    if found.change == "none":
        answer = "The auction is the same in both slices, so any difference comes from their traffic and bids."
    elif missed := found.missed(found.closest):
        what = listed(bids.say("{clicks}") if each == "clicks" else each for each in missed)
        answer = f"No forecast matches what happened: even the closest, {closest}, misses the change in {what}."
    elif others:
        answer = f"What happened matches the forecast {closest}, but cannot tell it from {listed(others, ' or ')}."
    else:
        answer = f"What happened matches the forecast {closest} best."
    figures = f"Revenue per auction {_difference(found.happened('revenue'))}."
    if found.change != "none":
        forecasts = {name: each.relative("revenue").value for name, each in found.forecasts.items()}
        said = (f"{percent(each, True)} {CONDITIONS[name]}" for name, each in forecasts.items() if each is not None)
        figures += f" The forecast was {listed(said, ', and ')}." if any(forecasts.values()) else ""
    return answer, figures


def _difference(change: Estimate) -> str:
    if change.value is None:
        return "was 0 before"
    reach = span(*(percent(each, signed=True) for each in change[1:]))
    return f"differs by {percent(change.value, signed=True)}" + (f" (95% confidence interval {reach})" if reach else "")


def of_the_mix(found: Backtest) -> str:
    """A difference between two slices is the launch's effect only if their traffic is alike."""
    other = "Whatever else differs between the slices, such as the season, is in the actual figures too."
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
    if found.change == "none" or found.missed(found.closest):
        return ""
    if found.bidding:
        return f"To forecast with such advertisers from now on, say so (--bidding {found.bidding})."
    if found.closest == "none":
        return "The arms of a traffic split should match day one, since advertisers bid the same in both."
    return ""


def doubts(observed: Observed, change_is_fitted: bool) -> Iterator[str]:
    if not observed.ran_the_variant:
        yield (
            "The auction after the change does not reproduce the outcomes of the slice after, so something else was "
            "launched, or something more. The forecast is then not of what happened."
        )
    if observed.lacks_bids:
        yield (
            "The slice after has hardly any bid beneath its floor, so the log seems to leave such bids out. Bids then "
            "appear to rise, and auctions without any bid are missing, which flatters every figure per auction."
        )
    # A fit takes these from the log, so it cannot see that they changed.
    for name, (before, after) in observed.settings.items() if change_is_fitted else ():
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
