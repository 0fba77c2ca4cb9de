"""What is replayed: the mechanisms, the page's settings, and edits to the log."""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from richads.eligibility import MAX_POSITIONS, NO_CAP
from richads.errors import RichadsError
from richads.formatting import written
from richads.logs.slicing import Filter, Slice, conditions
from richads.mechanisms import catalog
from richads.util import validate

SCALED = ("bid", "ctr", "space")
ACTIONS = (*SCALED, "remove")
# Round numbers to try, not measurements.
EXAMPLE_POSITIONS = {
    "Gentle": (1.0, 0.85, 0.75, 0.65),
    "Moderate": (1.0, 0.6, 0.45, 0.35),
    "Steep": (1.0, 0.5, 0.3, 0.2),
}


def position_factors(given: Any) -> tuple[float, ...]:
    """From numbers, or from text such as 1,0.6,0.4. Factors that are all 1 are the same as none."""
    if given is None:
        return ()
    if isinstance(given, str):
        try:
            given = [float(each) for each in re.split(r"[,;\s]+", given) if each]
        except ValueError:
            raise RichadsError(f"positions must be numbers such as 1,0.6,0.4, not {given!r}.") from None
    listed = validate.items("positions", given.tolist() if isinstance(given, np.ndarray) else given)
    factors = tuple(validate.number("Each of the positions", each, above=0) for each in listed)
    if len(factors) > MAX_POSITIONS:
        raise RichadsError(f"positions takes {MAX_POSITIONS} factors at most; the last holds for all later places.")
    if any(lower > upper for upper, lower in itertools.pairwise((1, *factors))):
        raise RichadsError(f"positions must start at 1 or less and never rise, unlike {positions_text(factors)}.")
    return factors if min(factors, default=1) < 1 else ()


def positions_text(factors: Sequence[float]) -> str:
    return ", ".join(repr(factor).removesuffix(".0") for factor in factors)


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
        if self.action not in ACTIONS:
            raise RichadsError(f"An edit's action must be one of {', '.join(ACTIONS)}, not {self.action!r}.")
        factor = validate.number("An edit's factor", self.factor, least=1e-6)
        if factor > 1e6:
            raise RichadsError(f"An edit's factor must be at most 1,000,000, not {factor:g}.")
        validate.settle(
            self, factor=factor, filters=tuple(self.filters), where=validate.text("where", self.where).strip()
        )

    def __str__(self) -> str:
        rows = " and ".join(map(str, conditions(self.filters, self.where)))
        action = "remove ads" if self.action == "remove" else f"{self.action} × {written(self.factor)}"
        return f"{action} where {rows}" if rows else f"{action} everywhere"


@dataclass(frozen=True)
class Scenario:
    """A setting that is None comes from the log's column; failing that, the limit is 500, with no cap or reserve."""

    mechanisms: tuple[str, ...] = catalog.DEFAULT_MECHANISMS
    space_limit: float | None = None
    max_ads: int | None = None  # NO_CAP lifts the log's cap
    reserve: float | None = None
    edits: tuple[Edit, ...] = ()
    seed: int = 0
    positions: tuple[float, ...] = ()  # the factors of the places, from the top

    def __post_init__(self) -> None:
        names = [validate.text("A mechanism", name) for name in validate.items("mechanisms", self.mechanisms)]
        if not names:
            raise RichadsError("Choose at least one mechanism.")
        limit, cap, reserve = self.space_limit, self.max_ads, self.reserve
        validate.settle(
            self,
            mechanisms=tuple(dict.fromkeys(catalog.parse(name).name for name in names)),
            space_limit=None if limit is None else validate.number("space_limit", limit, above=0),
            max_ads=None if cap is None else min(validate.whole("max_ads", cap, least=1), NO_CAP),
            reserve=None if reserve is None else validate.number("reserve", reserve, least=0),
            edits=tuple(self.edits),
            seed=validate.whole("seed", self.seed, least=0),
            positions=position_factors(self.positions),
        )

    @property
    def parsed(self) -> list[catalog.Mechanism]:
        return [catalog.parse(name) for name in self.mechanisms]

    def with_mechanisms(self, *names: str) -> "Scenario":
        return replace(self, mechanisms=names)

    def __str__(self) -> str:
        return f"{', '.join(self.mechanisms)}; {self.describe_settings()}"

    def describe_settings(self) -> str:
        settings = []
        if self.space_limit is not None:
            settings.append(f"space limit {written(self.space_limit)}")
        if self.max_ads is not None:
            settings.append("no cap" if self.max_ads == NO_CAP else f"cap {self.max_ads}")
        if self.reserve is not None:
            settings.append(f"reserve {written(self.reserve)}")
        if self.positions:
            settings.append(f"positions {positions_text(self.positions)}")
        return "; ".join([*settings, *map(str, self.edits)]) or "settings as logged"


REACTIONS = {"none": "Nobody reacts", "return": "They keep their return", "spend": "They spend no more"}


def check_reaction(name: object) -> str:
    if not isinstance(name, str) or name not in REACTIONS:
        raise RichadsError(f"The reaction must be one of {', '.join(REACTIONS)}, not {name!r}.")
    return name


@dataclass(frozen=True)
class Advertisers:
    """Those with a row in the slice that matches all filters and `where`. With neither, all."""

    filters: tuple[Filter, ...] = ()
    where: str = ""

    def __post_init__(self) -> None:
        validate.settle(self, filters=tuple(self.filters), where=validate.text("where", self.where).strip())

    def __bool__(self) -> bool:
        """Whether it leaves anyone out."""
        return bool(self.filters or self.where)

    def __str__(self) -> str:
        return " and ".join(map(str, conditions(self.filters, self.where)))


@dataclass(frozen=True)
class Proposal:
    """Each side has one mechanism."""

    baseline: Scenario
    variant: Scenario
    reacting: Advertisers = Advertisers()

    def __post_init__(self) -> None:
        if "logged" in (*self.baseline.mechanisms, *self.variant.mechanisms):
            raise RichadsError(
                "A what-if sets two replays side by side, so that the simulator's own error cancels. In place of "
                "logged, use the mechanism that reproduces it (see the Production page, or `richads calibrate --fit`)."
            )


MOST_CURRENCY_LETTERS = 12


@dataclass(frozen=True)
class Request:
    """With a baseline it is a what-if, and `scenario` is the variant."""

    scenario: Scenario
    slice: Slice = dataclasses.field(default_factory=Slice)
    baseline: Scenario | None = None
    name: str = ""
    reaction: str = ""  # empty is none
    reacting: Advertisers | None = None
    currency: str = ""
    monthly_auctions: float | None = None
    title: str = ""  # of the report, as are the notes
    notes: str = ""
    log: str = ""  # that it was saved on; a scenario runs on any
    view: str = ""  # the dashboard's, which only the dashboard reads

    def __post_init__(self) -> None:
        for name in "name", "title", "notes", "log", "view":
            validate.text(name, getattr(self, name))
        monthly = self.monthly_auctions
        validate.settle(
            self,
            reaction="" if self.reaction in ("", "none") else check_reaction(self.reaction),
            reacting=self.reacting or None,
            currency=check_currency(self.currency),
            monthly_auctions=None if monthly is None else validate.number("monthly_auctions", monthly, least=1),
        )
        if self.baseline and len(self.baseline.mechanisms + self.scenario.mechanisms) != 2:
            raise RichadsError("In a what-if, the baseline and the scenario have one mechanism each.")
        if (self.reaction or self.reacting) and not self.baseline:
            raise RichadsError("A reaction needs a what-if: a scenario (--scenario) that has a baseline.")

    @property
    def proposal(self) -> Proposal | None:
        return Proposal(self.baseline, self.scenario, self.reacting or Advertisers()) if self.baseline else None


def check_currency(name: Any) -> str:
    if len(validate.text("currency", name)) > MOST_CURRENCY_LETTERS:
        raise RichadsError(f"The currency is a symbol or a name of up to {MOST_CURRENCY_LETTERS} letters, as € or USD.")
    return str(name).strip()
