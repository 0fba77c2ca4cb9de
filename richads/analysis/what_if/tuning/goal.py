"""What tuning is asked for: what may vary, under which limits and forecast, and which other auctions to try."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from richads.errors import RichadsError
from richads.mechanisms import catalog
from richads.mechanisms.catalog import Mechanism
from richads.replay.scenario import Change, Request
from richads.setting_kinds import Number
from richads.settings import EVERY_REACTION, LIMITS, TUNABLE, TUNED_FOR
from richads.util import validate

ENDS = {
    "reserve": Number(least=0),
    "max_ads": Number(least=1, most=1000, whole=True),
    "space_limit": Number(above=0),
    "power": Number(least=0, most=1),
    "min_score": Number(),
}


class Varied(NamedTuple):
    setting: str
    ends: tuple[float, float] | None = None  # None for the usual range


class Candidate(NamedTuple):
    """An auction to start from, as a change to today's."""

    name: str
    change: Change
    title: str = ""  # and notes, for its report
    notes: str = ""


TODAY = Candidate("Today's mechanism", Change())


@dataclass(frozen=True)
class Goal:
    by: tuple[str, ...] = ()
    reaction: str = EVERY_REACTION
    max_click_loss: float | None = None  # and of welfare, as shares of today's
    max_welfare_loss: float | None = None
    vary: tuple[Varied, ...] = (Varied("reserve"),)
    others: tuple[Candidate, ...] = ()  # to tune as well

    def __post_init__(self) -> None:
        by = tuple(validate.text("A column in by", name).strip() for name in _names("by", self.by))
        items = self.vary.items() if isinstance(self.vary, Mapping) else _names("vary", self.vary)
        vary = {each.setting: each for each in map(_varied, items)}
        if by:
            vary.setdefault("reserve", Varied("reserve"))
        validate.settle(self, by=by, vary=tuple(vary[name] for name in TUNABLE if name in vary))
        validate.one_of("The reaction to tune for", self.reaction, TUNED_FOR)
        for name in (name for name in LIMITS if getattr(self, name) is not None):
            validate.settle(self, **{name: validate.number(name, getattr(self, name), least=0, most=1)})
        if not self.vary and not self.others:
            raise RichadsError("There is nothing to tune. Choose a setting to vary, or another auction to try.")

    @property
    def limits(self) -> dict[str, float]:
        """By metric."""
        return {metric: limit for name, metric in LIMITS.items() if (limit := getattr(self, name)) is not None}

    @property
    def floors_alone(self) -> bool:
        return [each.setting for each in self.vary] == ["reserve"] and not self.others


def _names(name: str, given: Any) -> Iterable[Any]:
    return filter(str.strip, given.split(",")) if isinstance(given, str) else validate.items(name, given)


def _varied(given: Any) -> Varied:
    """From SETTING or SETTING=LOW..HIGH, or from a setting and its two ends."""
    if isinstance(given, str):
        name, equals, text = given.partition("=")
        given = name.strip().replace("-", "_"), text.split("..") if equals else None
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise RichadsError(f"Each of vary is a setting's name, or SETTING=LOW..HIGH; not {given!r}.")
    setting = validate.one_of("A setting to vary", given[0], TUNABLE)
    if given[1] is None:
        return Varied(setting)
    name, kind = f"The range of {setting}", ENDS[setting]
    ends = [end for end in validate.items(name, given[1]) if end not in (None, "")]
    ends = [kind.parse(name, end) if isinstance(end, str) else kind.check(name, end) for end in ends]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise RichadsError(f"{name} needs a low end and then a high end (--vary {setting}=LOW..HIGH).")
    return Varied(setting, (ends[0], ends[1]))


def of_mechanisms(names: Iterable[str]) -> tuple[Candidate, ...]:
    return tuple(Candidate(each.label, Change(each.name)) for each in map(catalog.parse, names))


def of_saved(saved: Iterable[Request]) -> tuple[Candidate, ...]:
    """Each one's change alone, without the auction and the assumptions that it was saved with."""
    found = []
    for each in saved:
        if each.change:
            found.append(Candidate(each.name, each.change, each.title, each.notes))
            continue
        # One that compares mechanisms has no today, so its settings are the change.
        own = {name: value for name, value in vars(each.scenario).items() if name in vars(Change())}
        change = replace(Change(**own), positions=())
        for mechanism in filter(_can_be_a_side, each.scenario.parsed):
            found.append(Candidate(f"{each.name}: {mechanism.label}", replace(change, mechanism=mechanism.name)))
    return tuple(found)


def _can_be_a_side(mechanism: Mechanism) -> bool:
    return mechanism.rule.family in ("monotone", "optimal") and not mechanism.rule.slow
