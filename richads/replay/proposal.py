"""What a what-if asks: a variant in place of a baseline, and who may react to it."""

from dataclasses import dataclass

from richads import values
from richads.errors import RichadsError
from richads.logs.slicing import Filter, conditions
from richads.replay.scenario import Scenario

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
        values.settle(self, filters=tuple(self.filters), where=values.text("where", self.where).strip())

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
