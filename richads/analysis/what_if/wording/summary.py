"""What a what-if's figures say: the evidence for its advice, and sentences that claim no more than the figures do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from richads.analysis.metrics import METRICS, paid_for
from richads.analysis.result import Units
from richads.analysis.what_if.forecast.checks import ForecastChecks
from richads.analysis.what_if.forecast.figures import Results, WhatIf
from richads.analysis.what_if.wording import advice
from richads.analysis.what_if.wording.advice import CONDITIONS, Advice, Change, Changes, Evidence
from richads.formatting import capitalised, counted, listed, rough_percent, shorten, span
from richads.logs.model import BidUnit
from richads.replay.scenario import Proposal, Request
from richads.settings import LONG_RUN, REACTIONS

ASSUMPTIONS = (
    "A replay takes each logged bid as the advertiser's value, except where it infers values for profit-maximizing "
    "advertisers. An ad's ctr does not depend on the other ads shown, nor on its position unless position factors are "
    "set."
)
LARGE_CHANGE = 0.1
_UNCHANGED = "The variant is the same as the baseline."
_NO_EFFECT = "The variant makes no difference in these auctions."
_WHAT_TO_CHANGE = "Change the variant's rule, one of its settings, or its reserves (floors) by segment."
_NAMED = 3  # advertisers


def advice_on(
    results: Results,
    request: Request,
    checks: ForecastChecks,
    units: Units,
    compare: Callable[[Proposal, tuple[str, ...]], Results],
) -> Advice:
    """`compare` forecasts another proposal on the same auctions."""
    # Where no budget binds, pacing would only repeat the forecast with bids unchanged.
    long_run = tuple(name for name in LONG_RUN if name in results and results[name].how.limited_share != 0)
    weighed = (request.bidding,) if request.bidding else long_run
    others = [name for name in long_run if name not in weighed and results[name].how.has_figures]
    same_bids, proposal = results["none"], request.proposal
    changes = changes_in(results, weighed, "revenue")
    smallest = min(abs(change.relative or 0) for change in changes.values())
    obstacles = {
        advice.TOO_FEW: same_bids.change("revenue").low is None,
        advice.NO_VALUES: not all(results[name].how.has_figures for name in weighed),
        advice.NOT_PRODUCTION: checks.misses_production,
    }
    for obstacle in dict.fromkeys(gap.obstacle for gap in checks.gaps):
        at_stake = sum(gap.at_stake for gap in checks.gaps if gap.obstacle == obstacle)
        obstacles[obstacle] = at_stake > max(smallest / 2, advice.NEGLIGIBLE)  # it is rough, so it must be well under
    evidence = Evidence(
        changes,
        tuple(obstacle for obstacle, stands in obstacles.items() if stands),
        others=changes_in(results, others, "revenue") if request.bidding else None,
        converged=all(results[name].how.converged for name in weighed),
    )
    if units.monthly_auctions:
        change = (same_bids.change("revenue").value or 0) * abs(same_bids.sign("revenue"))
        evidence = evidence._replace(test=advice.describe_test(change, same_bids.variances, units.auctions))
    sides = proposal.baseline, proposal.variant
    unchanged = proposal.baseline == proposal.variant
    if unchanged or (not evidence.obstacles and all(map(_changes_nothing, results.values()))):
        headline = _UNCHANGED if unchanged else _NO_EFFECT
        return advice.advise(evidence)._replace(headline=headline, reasons="", next_step=_WHAT_TO_CHANGE)
    places_unknown = same_bids.several_ads and not any(side.positions for side in sides)
    if places_unknown and advice.advise(evidence).verdict in ("launch", "keep"):
        baseline, variant = (replace(side, positions=advice.EXAMPLE_CURVE) for side in sides)
        with_curve = compare(replace(proposal, baseline=baseline, variant=variant), weighed)
        evidence = evidence._replace(with_curve=changes_in(with_curve, weighed, "revenue"))
    return advice.advise(evidence)


def _changes_nothing(result: WhatIf) -> bool:
    return bool((result.changes["change"].fill_null(0) == 0).all())


def changes_in(results: Results, reactions: Sequence[str], metric: str) -> Changes:
    return {name: change_in(results[name], metric) for name in reactions}


def change_in(result: WhatIf, metric: str) -> Change:
    relative, from_nothing = result.relative(metric).value, result.change(metric).value and math.inf
    return Change(from_nothing if relative is None else relative, result.sign(metric))


def finding(result: WhatIf) -> str:
    """Under one reaction."""
    revenue, welfare = (advice.effect(change_in(result, metric)) for metric in ("revenue", "welfare"))
    return f"On {counted(result.auctions)}, revenue {revenue} and welfare {welfare}, {CONDITIONS[result.reaction]}."


def money(results: Results, given: Advice, units: Units) -> dict[str, str]:
    """By title, for the period: the change in revenue in the long run and at first, and the baseline's revenue."""
    long_run, same_bids = [results[name].change("revenue").value for name in given.weighed], results["none"]
    known = [units.total(change, signed=True) for change in sorted(each for each in long_run if each is not None)]

    def written(value: float | None, signed: bool = False) -> str:
        return units.write(METRICS["revenue"], value, signed)

    return {
        "Change once advertisers adapt": "not known" if None in long_run else span(known[0], known[-1]),
        "Change before they adapt": written(same_bids.change("revenue").value, signed=True),
        "Baseline": written(same_bids.row("revenue")["baseline"]),
    }


def earnings(results: Results, given: Advice, units: Units) -> str:
    """`money` as running text."""
    long_run, at_first, baseline = money(results, given, units).values()
    return (
        f"The baseline's revenue is {baseline} {units.period}. The change is {at_first} before advertisers adapt, and "
        f"{long_run} once they have."
    )


def side_effects(results: Results) -> str:
    """Revenue is not all that a launch is judged by. Empty unless the page itself changes much."""
    shown = results["none"].relative("ads_shown").value or 0
    if abs(shown) < LARGE_CHANGE:
        return ""
    return f"The variant also shows {abs(shown):.0%} {'more' if shown > 0 else 'fewer'} ads, {CONDITIONS['none']}."


def with_prices(ledger: pl.DataFrame, clicks: str) -> pl.DataFrame:
    """With the relative `price_rise`; and as `price_change`, what the new price saves on the variant's clicks."""
    before, after = (pl.col(f"spend_{side}") / pl.col(f"{clicks}_{side}") for side in ("baseline", "variant"))
    rise, saved = (after / before - 1).round(9), (before - after) * pl.col(f"{clicks}_variant")
    return ledger.with_columns(
        price_rise=pl.when(rise.is_finite()).then(rise),
        price_change=saved.fill_nan(0),
        price_baseline="spend_baseline",
    )


def who_is_hurt(result: WhatIf, bids: BidUnit) -> str:
    """The advertisers whose clicks, or whose price for them, change by over LARGE_CHANGE.

    It names those who lose the largest amounts, as the tables rank them: a share may rest on a win or two.
    """
    if not result.how.has_figures:
        return ""
    clicks, spend = paid_for(bids), pl.col("spend_baseline")
    ledger, before = with_prices(result.advertisers, clicks), pl.col(f"{clicks}_baseline")
    winning = ledger.with_columns(share=spend / spend.sum()).filter(before > 0)
    kept = pl.col(f"{clicks}_variant") / before

    def count(change: pl.Expr, side: int, does: str, what: str, named_by: str = "") -> str:
        found = winning.with_columns(change=change).filter(side * pl.col("change") > LARGE_CHANGE + 1e-9)
        if found.is_empty():
            return ""
        part, many = float(found["share"].sum()), found.height > 1
        who = counted(found.height, "advertiser") + f", with {rough_percent(part)} of spend," * (not math.isnan(part))
        most = found.sort(f"{named_by}_change", "name").head(_NAMED) if named_by else found.clear()
        names = [f"{shorten(name)} ({size:+.0%})" for name, size in most["name", "change"].rows()]
        among = f"{', led by' if found.height > len(names) else ':'} {listed(names)}" if names else ""
        return f"{who} {does}{'' if many else 's'} {what.format('their' if many else 'its')}{among}."

    much = f"over {LARGE_CHANGE:.0%}"
    lost = f"{much} of {{}} {clicks}"
    hurt = count(kept - 1, -1, "lose", lost, named_by=clicks) or f"no advertiser loses {lost.format('its')}."
    pay = count(pl.col("price_rise"), 1, "pay", much + bids.say(" more for {a_click}"), named_by="price")
    gain = count(kept - 1, 1, "gain", f"{much} more {clicks}")
    return " ".join(filter(None, [f"{capitalised(CONDITIONS[result.reaction])}, {hurt}", pay, gain]))


def all_changes(results: Results) -> pl.DataFrame:
    return pl.concat(each.changes.select(pl.lit(name).alias("reaction"), pl.all()) for name, each in results.items())


def model_notes(results: Results) -> list[str]:
    return [note for each in results.values() for note in each.how.notes]


def describe_rounds(results: Results) -> str:
    searches = [
        f"{result.how.residual:.1%} under “{REACTIONS[name]}” ({counted(result.rounds, 'round')})"
        for name, result in results.items()
        if result.rounds
    ]
    if not searches:
        return ""
    return f"The residual (advertisers' average distance from their targets) is {listed(searches, ', and ')}."
