"""What a what-if's figures say, in sentences that claim no more than the figures do."""

import math
from typing import NamedTuple

import polars as pl

from richads.analysis.metrics import METRICS, paid_for
from richads.analysis.result import Units
from richads.analysis.what_if.forecast import ledgers
from richads.analysis.what_if.forecast.figures import Results, WhatIf
from richads.analysis.what_if.forecast.verdict import Advice
from richads.analysis.what_if.wording.advice import CONDITIONS, effect
from richads.formatting import capitalised, counted, listed, percent, rough_percent, shorten
from richads.logs.model import BidUnit
from richads.settings import REACTIONS, STAGES

LARGE_CHANGE = 0.1
_NAMED = 3  # advertisers


class Amount(NamedTuple):
    """The one that a reader takes away."""

    title: str
    figure: str
    detail: str

    def __str__(self) -> str:
        return f"{self.title}: {self.figure}. {self.detail}".rstrip()


def finding(result: WhatIf) -> str:
    """Under one reaction."""
    revenue, welfare = (effect(result.range(metric)) for metric in ("revenue", "welfare"))
    return f"On {counted(result.auctions)}, revenue {revenue} and welfare {welfare} {CONDITIONS[result.reaction]}."


def long_run(results: Results, given: Advice) -> WhatIf:
    return results[given.decision.evidence.least_favourable]


def amount(results: Results, given: Advice, units: Units) -> Amount:
    """Where strategies are unknown, it is the least favourable forecast's, and its range covers them all."""
    result, evidence = long_run(results, given), given.decision.evidence
    title, baseline = f"Long-run change in revenue {units.period}", results["none"].row("revenue")["baseline"]
    if not all(results[name].how.has_figures for name in evidence.long_run):
        return Amount(title, "not known", "")

    def write(per_auction: float | None) -> str:
        return units.write(METRICS["revenue"], per_auction, signed=True)

    figure, (value, low, high), details = write(result.change("revenue").value), evidence.range, []
    figure += f" ({percent(value, signed=True)})" if baseline else ""
    if baseline and low is not None and high is not None and low < high:
        details.append(f"Range: {write(low * baseline)} to {write(high * baseline)}.")
        if len(evidence.long_run) > 1:
            details.append(f"The amount is the least favourable forecast's: {CONDITIONS[result.reaction]}.")
    day_one = results["none"].change("revenue").value
    at_first = f", and day one changes that by {write(day_one)}" if day_one else ""
    details.append(f"Today's auction earns {units.write(METRICS['revenue'], baseline)}{at_first}.")
    return Amount(title, figure, " ".join(details))


def side_effects(result: WhatIf, bids: BidUnit) -> str:
    """Revenue is not all that a launch is judged by."""
    if not result.how.has_figures:
        return ""
    subjects = {
        "clicks": bids.say("the number of {clicks}"),
        "welfare": "welfare",
        "price_per_click": f"the {bids.price}",
    }
    if abs(result.relative("ads_shown").value or 0) >= LARGE_CHANGE and not bids.per_impression:
        subjects["ads_shown"] = "the number of ads shown"
    effects = (f"{subject} {effect(result.range(metric))}" for metric, subject in subjects.items())
    return f"{capitalised(CONDITIONS[result.reaction])}, {listed(effects, ', and ')}."


def who_is_hurt(result: WhatIf, bids: BidUnit) -> str:
    """It counts those whose clicks, or whose price for them, change by over LARGE_CHANGE.

    It names those who lose the largest amounts, as the tables rank them: a share may rest on a win or two.
    """
    if not result.how.has_figures:
        return ""
    clicks, spend = paid_for(bids), pl.col("spend_baseline")
    ledger, before = ledgers.with_prices(result.advertisers, clicks), pl.col(f"{clicks}_baseline")
    winning = ledger.with_columns(share=spend / spend.sum()).filter(before > 0)
    winning = winning.with_columns(account_name(ledger), clicks_rise=pl.col(f"{clicks}_change") / before)

    def named(among: pl.DataFrame, amount: str, size: str) -> list[str]:
        most = ledgers.extremes(among, amount, _NAMED, 0)["name", size].rows()
        decimals = int(abs(most[0][1] or 0) < LARGE_CHANGE) if most else 0
        return [f"“{shorten(name)}” ({percent(rise, True, decimals)})" for name, rise in most if rise]

    def count(size: str, side: int, does: str, what: str, named_by: str = "") -> str:
        if (found := winning.filter(side * pl.col(size) > LARGE_CHANGE + 1e-9)).is_empty():
            return ""
        part, many = float(found["share"].sum()), found.height > 1
        who = counted(found.height, "advertiser")
        who += "" if math.isnan(part) else f", with {rough_percent(part)} of spend,"
        names = named(found, named_by, size) if named_by else []
        among = f"{', led by' if found.height > len(names) else ':'} {listed(names)}" if names else ""
        return f"{who} {does}{'' if many else 's'} {what.format('their' if many else 'its')}{among}."

    much = f"over {LARGE_CHANGE:.0%}"
    hurt = count("clicks_rise", -1, "lose", f"{much} of {{}} {clicks}", named_by=clicks)
    if not hurt and (losers := named(winning, clicks, "clicks_rise")):
        hurt = f"no advertiser loses {much} of its {clicks}. The most are lost by {listed(losers)}."
    pay = count("price_rise", 1, "pay", much + bids.say(" more for {a_click}"), named_by="price")
    if not pay and (payers := named(winning, "price", "price_rise")):
        pay = f"Higher prices cost the most to {listed(payers)}."
    gain = count("clicks_rise", 1, "gain", f"{much} more {clicks}")
    lead = f"{capitalised(CONDITIONS[result.reaction])}, {hurt or f'no advertiser loses {clicks}.'}"
    return " ".join(filter(None, [lead, pay, gain]))


def account_name(advertisers: pl.DataFrame) -> pl.Expr:
    """An advertiser with several strategies has a row for each."""
    if "strategy" not in advertisers.columns:
        return pl.col("name")
    both = pl.format("{} ({})", "name", "strategy")
    return pl.when(pl.col("name").is_duplicated()).then(both).otherwise("name").alias("name")


def value_curve(results: Results) -> pl.DataFrame | None:
    """Of the last forecast that infers values."""
    curves = [each.how.value_curve for each in results.values() if each.how.value_curve is not None]
    return curves[-1] if curves else None


def stages(results: Results, given: Advice) -> dict[str, WhatIf]:
    """Those to chart, by their titles: day one, and on to the long run."""
    names = STAGES if "adapted" in results else ("none", *given.decision.evidence.long_run)
    return {REACTIONS[name]: results[name] for name in names}


def all_changes(results: Results) -> pl.DataFrame:
    return pl.concat(each.changes.select(pl.lit(name).alias("reaction"), pl.all()) for name, each in results.items())
