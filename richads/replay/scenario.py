"""What is asked: a scenario's mechanisms, settings and edits; a change to it; and the whole request."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from richads.errors import RichadsError
from richads.formatting import written
from richads.logs.slicing import Conditions, Filter, Slice
from richads.mechanisms import catalog
from richads.reserves import ReserveTable, checked_mark
from richads.settings import AUCTION_SETTINGS, LIMITS, SETTINGS, SIDE_SETTINGS, Setting, check_fields, settings_of
from richads.util import validate

ACTIONS = ("bid", "ctr", "space", "remove")


@dataclass(frozen=True)
class Edit:
    """Multiply bid, ctr or space by `factor` in the rows that match all filters and `where`, or remove those rows.

    An advertiser has one bid, so it changes if any of the advertiser's rows matches. A ctr never rises above 1.
    """

    action: str
    factor: float = 1.0
    filters: tuple[Filter, ...] = ()
    where: str = ""

    def __post_init__(self) -> None:
        validate.one_of("An edit's action", self.action, ACTIONS)
        factor = validate.number("An edit's factor", self.factor, least=1e-6, most=1e6)
        validate.settle(self, factor=factor, filters=tuple(self.filters))
        check_fields(self)

    @property
    def rows(self) -> Conditions:
        return Conditions(self.filters, self.where)

    def __str__(self) -> str:
        action = "remove ads" if self.action == "remove" else f"{self.action} × {written(self.factor)}"
        return f"{action} where {self.rows}" if self.rows.each else f"{action} everywhere"


def describe_setting(setting: Setting, value: Any, money: Callable[[str], str] = str) -> str:
    """`money` adds a currency to a price."""
    return f"{setting.noun} {money(setting.kind.write(value))}" if setting.in_bid_unit else setting.describe(value)


def _check_tuning(holder: "Scenario | Change") -> None:
    """Limits go with the mark."""
    mark, limits = checked_mark(holder.tuned_on), {name: getattr(holder, name) for name in LIMITS}
    for name, limit in limits.items():
        limits[name] = validate.number(name, limit, least=0, most=1) if mark and limit is not None else None
    validate.settle(holder, **limits)


def _of_tuning(holder: "Scenario | Change") -> dict[str, Any]:
    return {name: getattr(holder, name) for name in ("tuned_on", *LIMITS)}


def _given(holder: "Scenario | Change") -> dict[str, Any]:
    values = {each.name: getattr(holder, each.name) for each in AUCTION_SETTINGS}
    return {name: value for name, value in values.items() if value not in (None, (), "")}


def _of_a_side(name: str) -> str:
    """The mechanism's full name, if a what-if can have it."""
    mechanism = catalog.parse(validate.text("A mechanism", name))
    if not mechanism.priced:
        raise RichadsError(f"A what-if needs a mechanism with prices, and {mechanism.name} has none.")
    if mechanism.rule.family == "logged":
        raise RichadsError(
            f"A what-if compares two replays, so that the simulator's own error cancels out. In place of {name}, leave "
            "today's mechanism out, and the fit to production is used."
        )
    return mechanism.plain.name


@dataclass(frozen=True)
class Scenario:
    """A setting that is not given comes from the log's column, or else is its default. The order is the file's."""

    mechanisms: tuple[str, ...] = catalog.DEFAULT_MECHANISMS
    space_limit: float | None = None
    max_ads: int | None = None
    reserve: float | None = None
    edits: tuple[Edit, ...] = ()
    seed: int = 0
    positions: tuple[float, ...] = ()
    reserves: ReserveTable | None = None
    tuned_on: str = ""  # as FINGERPRINT:SEED, the log whose choosing half picked these settings
    increment: float | None = None
    max_click_loss: float | None = None  # the limits that they were tuned under
    score: str | None = None
    min_score: float | None = None
    max_welfare_loss: float | None = None

    def __post_init__(self) -> None:
        names = [validate.text("A mechanism", name) for name in validate.items("mechanisms", self.mechanisms)]
        if not names:
            raise RichadsError("Choose at least one mechanism.")
        mechanisms = tuple(dict.fromkeys(catalog.parse(name).name for name in names))
        validate.settle(self, mechanisms=mechanisms, edits=tuple(self.edits))
        check_fields(self)
        _check_tuning(self)

    @property
    def parsed(self) -> list[catalog.Mechanism]:
        return [catalog.parse(name) for name in self.mechanisms]

    @property
    def given(self) -> dict[str, Any]:
        """Those of AUCTION_SETTINGS that override the log or the default."""
        return _given(self)

    @property
    def ranks_by_score(self) -> bool:
        return any(each.rule.takes_score for each in self.parsed)

    @property
    def in_use(self) -> dict[str, Any]:
        """What is `given`, less a score that none of the mechanisms ranks by."""
        return {
            name: each for name, each in self.given.items() if self.ranks_by_score or SETTINGS[name].group != "ranking"
        }

    def seed_that_tuned_it(self, fingerprint: str) -> int | None:
        """That of the halves, if it or a table of its reserves was tuned on this log."""
        marks = self.tuned_on, *(each.tuned_on for each in (self.reserves.layers[::-1] if self.reserves else ()))
        return next((int(mark.partition(":")[2]) for mark in marks if mark.startswith(f"{fingerprint}:")), None)

    def with_mechanisms(self, *names: str) -> "Scenario":
        return replace(self, mechanisms=names)

    def __str__(self) -> str:
        return f"{', '.join(self.mechanisms)}; {self.describe_settings()}"

    def describe_settings(self, money: Callable[[str], str] = str) -> str:
        settings = [describe_setting(SETTINGS[name], value, money) for name, value in self.in_use.items()]
        return "; ".join([*settings, *map(str, filter(None, [self.reserves, *self.edits]))]) or "settings as logged"


@dataclass(frozen=True)
class Change:
    """To today's auction. All that it does not name stays as it is today.

    A `reserve` takes the place of all today's reserves. `reserves` then apply to each auction's, whatever its source.
    """

    mechanism: str = ""
    space_limit: float | None = None
    max_ads: int | None = None
    reserve: float | None = None
    increment: float | None = None
    positions: tuple[float, ...] = ()  # as under a new layout
    reserves: ReserveTable | None = None
    edits: tuple[Edit, ...] = ()  # after today's
    without: tuple[str, ...] = ()  # today's settings, table or edits that go, which leaves the log's own
    tuned_on: str = ""
    max_click_loss: float | None = None
    score: str | None = None
    min_score: float | None = None
    max_welfare_loss: float | None = None

    def __post_init__(self) -> None:
        names = [*(each.name for each in SIDE_SETTINGS), "edits"]
        without = [validate.one_of("Each of without", each, names) for each in validate.items("without", self.without)]
        mechanism = self.mechanism if self.mechanism == "" else _of_a_side(self.mechanism)
        validate.settle(self, mechanism=mechanism, edits=tuple(self.edits), without=tuple(without))
        check_fields(self)
        _check_tuning(self)

    def applied_to(self, today: Scenario) -> Scenario:
        dropped = [*self.without, "reserves"] if self.reserve is not None else self.without
        start = replace(today, **{name: getattr(Scenario(), name) for name in dropped})
        own: dict[str, Any] = _given(self) | {"edits": (*start.edits, *self.edits)}
        if self.mechanism:
            own["mechanisms"] = (self.mechanism,)
        if self.reserves:
            own["reserves"] = self.reserves.over(start.reserves)
        if self.reserves or self.tuned_on:
            own |= _of_tuning(self)
        return replace(start, **own)

    @classmethod
    def between(cls, today: Scenario, variant: Scenario) -> "Change":
        """The least that makes the one of the other."""
        if len(today.mechanisms + variant.mechanisms) != 2:
            raise RichadsError("In a what-if, the baseline and the scenario have one mechanism each.")
        own = {name: value for name, value in variant.given.items() if value != today.given.get(name)}
        without = [name for name in today.given if name not in variant.given]
        table, edits = variant.reserves, variant.edits
        if today.reserves and "reserve" not in own:
            table = table and table.above(today.reserves)
            if table == variant.reserves and variant.reserve is not None:
                own["reserve"] = variant.reserve  # so that it means the same on another day
            elif table == variant.reserves:
                without.append("reserves")
        if edits[: len(today.edits)] == today.edits:
            edits = edits[len(today.edits) :]
        else:
            without.append("edits")
        if table or _of_tuning(variant) != _of_tuning(today):
            own |= _of_tuning(variant)
        return cls(
            mechanism="" if variant.mechanisms == today.mechanisms else variant.mechanisms[0],
            reserves=table,
            edits=edits,
            without=tuple(without),
            **own,
        )


@dataclass(frozen=True)
class Advertisers(Conditions):
    """Those with a row in the slice that matches all filters and `where`. With neither, all."""

    def __bool__(self) -> bool:
        """Whether it leaves anyone out."""
        return bool(self.each)


@dataclass(frozen=True)
class Proposal:
    """A what-if as it is replayed: today's auction, and the same with the change. Each has one mechanism."""

    baseline: Scenario
    variant: Scenario
    reacting: Advertisers = Advertisers()
    budget: str = ""  # a column's name


@dataclass(frozen=True)
class Request:
    """All that a user can ask of a log. With a change it is a what-if, and `scenario` has today's settings."""

    scenario: Scenario = dataclasses.field(default_factory=Scenario)
    slice: Slice = dataclasses.field(default_factory=Slice)
    change: Change | None = None
    today: str = ""  # the mechanism; if it is empty, it is yet to be found
    name: str = ""
    reaction: str = ""  # empty is all
    reacting: Advertisers | None = None
    currency: str = ""
    monthly_auctions: float | None = None
    title: str = ""
    notes: str = ""
    log: str = ""  # the name of the one that it was saved on, at the time
    log_fingerprint: str = ""
    view: str = ""  # the dashboard's, which only the dashboard reads
    budget: str = ""
    bidding: str = ""
    strategy: tuple[str, ...] = ()
    default_space_limit: float | None = None  # for a log that needs one and has none

    def __post_init__(self) -> None:
        check_fields(self)
        for name in "name", "log", "log_fingerprint", "view":
            validate.text(name, getattr(self, name))
        reacting = self.reacting if isinstance(self.reacting, Advertisers | None) else Advertisers(where=self.reacting)
        validate.settle(self, reacting=reacting or None, today=self.today and _of_a_side(self.today))
        if self.default_space_limit is not None:
            validate.settle(self, default_space_limit=SETTINGS["space_limit"].check(self.default_space_limit))
        for setting in settings_of("what_if"):
            if getattr(self, setting.name) and not self.change:
                raise RichadsError(f"{setting.flag} needs a what-if: a scenario (--scenario) that has a change.")

    @property
    def proposal(self) -> Proposal:
        assert self.change and self.today
        baseline = self.scenario.with_mechanisms(self.today)
        return Proposal(baseline, self.change.applied_to(baseline), self.reacting or Advertisers(), self.budget)

    def between(self, baseline: Scenario, variant: Scenario) -> "Request":
        """As the what-if that has these two sides."""
        change = Change.between(baseline, variant)
        return replace(self, scenario=replace(baseline, seed=variant.seed), change=change, today=baseline.mechanisms[0])

    def setting(self, name: str) -> Any:
        return getattr(next(each for each in (self.scenario, self.slice, self) if hasattr(each, name)), name)

    def with_settings(self, values: Mapping[str, Any]) -> "Request":
        """By their names in SETTINGS. In a what-if they describe today, and the change stays. None changes nothing."""
        given = {name: value for name, value in values.items() if value is not None}
        of_scenario = {name: given.pop(name) for name in vars(self.scenario) if name in given}
        of_scenario |= {"tuned_on": ""} if "reserves" in of_scenario else {}
        of_slice = {name: given.pop(name) for name in vars(self.slice) if name in given}
        return replace(
            self, scenario=replace(self.scenario, **of_scenario), slice=replace(self.slice, **of_slice), **given
        )
