"""What every result carries: the auctions that it is about, its units, and its warnings and notes."""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, cast

from richads.analysis.metrics import Metric
from richads.formatting import MISSING, amount, counted, in_words, span
from richads.formatting import significant as positional
from richads.logs.model import PER_CLICK, SETTING_COLUMNS, BidUnit, Log
from richads.mechanisms.catalog import PAYMENTS
from richads.replay.data_checks import Checked
from richads.replay.scenario import Scenario, describe_setting
from richads.replay.selection import Selection
from richads.replay.weighting import FEWEST_DAYS, MOST_CLUSTERS
from richads.settings import AUCTION_SETTINGS, NO_CLUSTERS, SETTINGS, Setting

Value = TypeVar("Value")
Other = TypeVar("Other")

_USUAL_AUCTIONS = 1000


@dataclass(frozen=True)
class Units:
    """How amounts are read: in a currency, for a month or a thousand auctions, and by the click or impression."""

    currency: str = ""  # a label: nothing is converted
    monthly_auctions: float | None = None  # in the traffic that the whole log stands for
    share: float = 1.0  # of that traffic, in the slice
    bids: BidUnit = PER_CLICK

    @property
    def auctions(self) -> float:
        return self.monthly_auctions * self.share if self.monthly_auctions else _USUAL_AUCTIONS

    @property
    def period(self) -> str:
        return "per month" if self.monthly_auctions else f"per {_USUAL_AUCTIONS:,} auctions"

    @property
    def period_of_all(self) -> str:
        """For a slice's part of an amount."""
        return self.period.replace("auctions", "auctions overall")

    def with_currency(self, number: str) -> str:
        """A symbol goes before the number, and a code or a name after it."""
        return f"{number} {self.currency}" if self.currency[-1:].isalpha() else self.currency + number

    def reserves(self, low: float, high: float) -> str:
        """One reserve, or the range of several."""
        return span(*(self.with_currency(amount(each)) for each in (low, high)))

    def named(self, value: float, signed: bool = False) -> str:
        return ("-" if value < 0 else "+" * (signed and value > 0)) + self.with_currency(in_words(abs(value)))

    def total(self, per_auction: float, signed: bool = False) -> str:
        """For the period."""
        return self.named(per_auction * self.auctions, signed)

    def write(self, metric: Metric, per_auction: float | None, signed: bool = False) -> str:
        write = {"money": self.total, "count": replace(self, currency="").total, "price": self.named}[metric.unit]
        return MISSING if per_auction is None else write(per_auction, signed)

    def describe(self) -> str:
        unit = self.currency or "the bids' currency"
        if not self.monthly_auctions:
            return f"Amounts are in {unit}, {self.period}."
        part = f", of which this slice is {positional(100 * self.share, 3)}%" if self.share < 1 - 1e-9 else ""
        return f"Amounts are in {unit}, for a month of {in_words(self.monthly_auctions, 6, trim=True)} auctions{part}."


@dataclass(frozen=True)
class Result(Generic[Value]):
    """Warnings say why the figures may be wrong, and notes what a reader should know about them."""

    value: Value
    selection: Selection
    settings: str  # all that was run, in words, for a file that holds the figures
    units: Units
    checked: Checked
    notes: tuple[str, ...]
    doubts: tuple[str, ...]  # the warnings that are the analysis's own, and not the data's
    background: tuple[str, ...] = ()  # how the figures were made, for an appendix

    def of(self, value: Other, *notes: str) -> "Result[Other]":
        """Of something that is built on this value."""
        return replace(cast("Result[Other]", self), value=value, notes=(*self.notes, *notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        return *self.checked.warnings, *self.doubts

    @property
    def intervals(self) -> str:
        return describe_intervals(self.selection)


def describe(selection: Selection, scenario: Scenario | None = None) -> str:
    log = selection.log
    facts = [log.label]
    if selection.sampled:
        facts.append(f"{selection.count:,} sampled from {counted(selection.matching)}")
    else:
        facts.append(counted(selection.count))
    if log.bids.per_impression:
        facts.append("bids in CPM" if log.bid_unit == "cpm" else f"bids {log.bids.per}")
    facts += map(str, selection.slice.each)
    if selection.weighting.weight:
        facts.append(f"weighted by {selection.weighting.weight}")
    if log.skipped_auctions:
        facts.append(f"{counted(log.skipped_auctions, 'invalid auction')} left out")
    return " · ".join([*facts, describe_settings(log, scenario)] if scenario else facts)


def describe_intervals(selection: Selection) -> str:
    """Which kind they are."""
    weighting, asked = selection.weighting, selection.slice.cluster
    count = f"{len(weighting.keys):,}" if weighting.keys else f"over {MOST_CLUSTERS:,}"
    if weighting.by_day:
        return (
            f"The 95% confidence intervals allow for day-to-day variation ({count} days in the column "
            f"{weighting.cluster})."
        )
    if weighting.cluster:
        return f"The 95% confidence intervals are clustered by {weighting.cluster} ({count} values)."
    if not asked:
        reason = f"the slice has no dates, or fewer than {FEWEST_DAYS} days"
    else:
        reason = "clustering is switched off" if asked.lower() == NO_CLUSTERS else f"{asked} has only one value here"
    return (
        f"The 95% confidence intervals treat auctions as independent, because {reason}. They are too narrow if results "
        "vary from day to day."
    )


def describe_settings(log: Log, scenario: Scenario, money: Callable[[str], str] = str) -> str:
    """What the scenario gives, and then what holds in place of a limit, cap or reserve that it does not."""
    unset = [SETTINGS[name] for name in SETTING_COLUMNS if name not in scenario.given]
    if scenario.reserves and not log.has("reserve"):  # "no reserve" would contradict the table
        unset = [each for each in unset if each.name != "reserve"]
    given = [scenario.describe_settings(money)] if scenario.in_use or scenario.reserves or scenario.edits else []
    return "; ".join([*given, *(describe_unset(log, each) for each in unset)])


def describe_unset(log: Log, setting: Setting) -> str:
    """What holds for one of AUCTION_SETTINGS that is not given."""
    if setting.name in SETTING_COLUMNS and log.has(setting.name):
        return f"the log's {setting.noun}"
    if setting.name == "score":
        return f"score {'bid' if log.bids.per_impression else setting.unset}"
    return f"no {setting.noun}"


def describe_side(log: Log, side: Scenario, money: Callable[[str], str] = str) -> str:
    """`money` adds a currency to a price."""
    return f"{side.parsed[0].label}; {describe_settings(log, side, money)}"


def describe_change(log: Log, baseline: Scenario, variant: Scenario, money: Callable[[str], str] = str) -> str:
    return "; ".join(differences(log, baseline, variant, money)) or "none"


def differences(log: Log, baseline: Scenario, variant: Scenario, money: Callable[[str], str] = str) -> Iterator[str]:
    after, before = variant.parsed[0].plain, baseline.parsed[0].plain
    if after != before and after == replace(before, payment=after.payment):
        yield " in place of ".join(PAYMENTS[each.payment or ""] for each in (after, before))
    elif variant.mechanisms != baseline.mechanisms:
        yield " in place of ".join(side.parsed[0].in_a_sentence for side in (variant, baseline))
    for setting in AUCTION_SETTINGS:
        old, new = (describe_in_force(log, side, setting, money) for side in (baseline, variant))
        if setting.name == "reserve":
            yield from _of_reserves(old, new, baseline, variant)
        elif new != old and (setting.group != "ranking" or variant.ranks_by_score):
            yield new if setting.group == "ranking" and not baseline.ranks_by_score else f"{new} in place of {old}"
    yield from (str(edit) for edit in variant.edits if edit not in baseline.edits)
    yield from (f"without the edit “{edit}”" for edit in baseline.edits if edit not in variant.edits)
    if variant.edits != baseline.edits and set(variant.edits) == set(baseline.edits):
        yield f"the same edits, reordered or repeated: {', then '.join(map(str, variant.edits))}"


def _of_reserves(old: str, new: str, baseline: Scenario, variant: Scenario) -> Iterator[str]:
    """`old` and `new` are the reserves before any table."""
    table = variant.reserves
    if baseline.reserves:
        table = table and table.above(baseline.reserves)
        old = "today's reserves by segment" if table == variant.reserves else old
    if steps := [*[f"{new} in place of {old}"] * (new != old), *map(str, filter(None, [table]))]:
        yield ", then ".join(steps)


def describe_in_force(log: Log, side: Scenario, setting: Setting, money: Callable[[str], str] = str) -> str:
    value = side.given.get(setting.name)
    if value is None or (value == setting.default and not log.has(setting.name)):
        return describe_unset(log, setting)
    return describe_setting(setting, value, money)


def flags_for(scenario: Scenario, mechanism_flag: str) -> str:
    """Those that give its one mechanism and its settings."""
    flags = [mechanism_flag, scenario.mechanisms[0]]
    for setting, value in ((SETTINGS[name], value) for name, value in scenario.in_use.items()):
        flags += [setting.flag, setting.kind.write(value)]
    return shlex.join(flags)
