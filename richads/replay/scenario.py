"""What is asked: a scenario's mechanisms, settings and edits; a what-if's two sides; and the whole request."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from richads.errors import RichadsError
from richads.formatting import written
from richads.logs.slicing import Conditions, Filter, Slice
from richads.mechanisms import catalog
from richads.reserves import ReserveTable
from richads.settings import AUCTION_SETTINGS, SETTINGS, Setting, check_fields, settings_of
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


def checked_mark(tuned_on: str) -> str:
    if not re.fullmatch(r"(\w+:[0-9]{1,16})?", validate.text("tuned_on", tuned_on)):
        raise RichadsError(f"tuned_on must be a log's fingerprint, a colon and a seed, not {tuned_on!r}.")
    return tuned_on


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
    tuned_on: str = ""  # as FINGERPRINT:SEED, the log whose choosing half picked the reserves
    increment: float | None = None

    def __post_init__(self) -> None:
        names = [validate.text("A mechanism", name) for name in validate.items("mechanisms", self.mechanisms)]
        if not names:
            raise RichadsError("Choose at least one mechanism.")
        mechanisms = tuple(dict.fromkeys(catalog.parse(name).name for name in names))
        validate.settle(self, mechanisms=mechanisms, edits=tuple(self.edits))
        check_fields(self)
        validate.settle(self, tuned_on=checked_mark(self.tuned_on) if self.reserves else "")

    @property
    def parsed(self) -> list[catalog.Mechanism]:
        return [catalog.parse(name) for name in self.mechanisms]

    @property
    def given(self) -> dict[str, Any]:
        """Those of AUCTION_SETTINGS that override the log or the default."""
        values = {each.name: getattr(self, each.name) for each in AUCTION_SETTINGS}
        return {name: value for name, value in values.items() if value not in (None, ())}

    def with_mechanisms(self, *names: str) -> "Scenario":
        return replace(self, mechanisms=names)

    def __str__(self) -> str:
        return f"{', '.join(self.mechanisms)}; {self.describe_settings()}"

    def describe_settings(self, money: Callable[[str], str] = str) -> str:
        settings = [describe_setting(SETTINGS[name], value, money) for name, value in self.given.items()]
        return "; ".join([*settings, *map(str, filter(None, [self.reserves, *self.edits]))]) or "settings as logged"


@dataclass(frozen=True)
class Advertisers(Conditions):
    """Those with a row in the slice that matches all filters and `where`. With neither, all."""

    def __bool__(self) -> bool:
        """Whether it leaves anyone out."""
        return bool(self.each)


@dataclass(frozen=True)
class Proposal:
    """Each side has one mechanism."""

    baseline: Scenario
    variant: Scenario
    reacting: Advertisers = Advertisers()
    budget: str = ""  # a column's name

    def __post_init__(self) -> None:
        for side in self.baseline, self.variant:
            if not side.parsed[0].priced:
                raise RichadsError(f"A what-if needs a mechanism with prices, and {side.mechanisms[0]} has none.")
        if "logged" in (*self.baseline.mechanisms, *self.variant.mechanisms):
            raise RichadsError(
                "A what-if compares two replays, so that the simulator's own error cancels out. In place of logged, "
                "use the mechanism that reproduces it (see the Production page, or “richads calibrate --fit”)."
            )


@dataclass(frozen=True)
class Request:
    """All that a user can ask of a log, as a scenario file holds it. With a baseline, `scenario` is the variant."""

    scenario: Scenario
    slice: Slice = dataclasses.field(default_factory=Slice)
    baseline: Scenario | None = None
    name: str = ""
    reaction: str = ""  # empty is all
    reacting: Advertisers | None = None
    currency: str = ""
    monthly_auctions: float | None = None
    title: str = ""
    notes: str = ""
    log: str = ""  # that it was saved on; a scenario runs on any
    view: str = ""  # the dashboard's, which only the dashboard reads
    budget: str = ""
    bidding: str = ""
    strategy: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_fields(self)
        for name in "name", "log", "view":
            validate.text(name, getattr(self, name))
        reacting = self.reacting if isinstance(self.reacting, Advertisers | None) else Advertisers(where=self.reacting)
        validate.settle(self, reacting=reacting or None)
        if self.baseline and len(self.baseline.mechanisms + self.scenario.mechanisms) != 2:
            raise RichadsError("In a what-if, the baseline and the scenario have one mechanism each.")
        for setting in settings_of("what_if"):
            if getattr(self, setting.name) and not self.baseline:
                raise RichadsError(f"{setting.flag} needs a what-if: a scenario (--scenario) that has a baseline.")

    @property
    def proposal(self) -> Proposal:
        if not self.baseline:
            raise RichadsError("A what-if needs a baseline.")
        return Proposal(self.baseline, self.scenario, self.reacting or Advertisers(), self.budget)

    def against_itself(self) -> "Request":
        """As a what-if. One that has no baseline gets its own scenario for one."""
        if not self.baseline and len(self.scenario.mechanisms) > 1:
            raise RichadsError(
                f"Give just one mechanism, the one that runs today, and not {len(self.scenario.mechanisms)}."
            )
        return replace(self, baseline=self.baseline or self.scenario)

    def setting(self, name: str) -> Any:
        return getattr(next(each for each in (self.scenario, self.slice, self) if hasattr(each, name)), name)

    def with_settings(self, values: Mapping[str, Any]) -> "Request":
        """By their names in SETTINGS, and on both sides of a what-if. None changes nothing."""
        given = {name: value for name, value in values.items() if value is not None}
        of_scenario = {name: given.pop(name) for name in vars(self.scenario) if name in given}
        of_scenario |= {"tuned_on": ""} if "reserves" in of_scenario else {}
        of_slice = {name: given.pop(name) for name in vars(self.slice) if name in given}
        scenario = replace(self.scenario, **of_scenario)
        baseline = self.baseline and replace(replace(self.baseline, seed=scenario.seed), **of_scenario)
        return replace(self, scenario=scenario, baseline=baseline, slice=replace(self.slice, **of_slice), **given)
