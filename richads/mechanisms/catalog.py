"""Every rule by name. Pages, the command line and the tests of properties all work from this list."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from richads.errors import RichadsError
from richads.setting_kinds import Number
from richads.settings import BEYOND_THE_PAPER, FLOORS_BY_AD, Setting

# monotone: a simple rule, which takes any of the PAYMENTS; `price` follows an advertiser's clicks down from its bid.
# optimal: shows the best page; `price` charges one winner. benchmark: welfare only, blind to the reserve.
# logged: no rule, but the log's own record of what happened, or a stand-in for the fit to that.
Family = Literal["monotone", "optimal", "benchmark", "logged"]
PAYMENTS = {"myerson": "Myerson prices", "gsp": "the paper's GSP", "next": "second price", "first": "first price"}
Namer = Callable[[str], str]  # what to call the mechanism of this name; `str` leaves it the name
_SHADES = {"gsp": 0.35, "next": -0.2, "first": -0.5}  # towards white, or if negative towards black


class Kernels(NamedTuple):
    """A module in rules/ and its functions. By name, so that reading a flag does not wait for Numba to load."""

    module: str
    allocate: str
    price: str = ""


@dataclass(frozen=True)
class Rule:
    name: str
    label: str
    colour: str
    family: Family
    summary: str
    guarantee: str
    in_paper: str = ""  # what the paper calls it; empty if it is not the paper's
    kernels: Kernels | None = None
    mix: tuple[str, str, float] | None = None  # the first rule, the second, and the chance of the first
    takes_power: bool = False
    takes_score: bool = False  # the settings `score` and `min_score`
    can_be_truthful: bool = True
    # Names of settings that are beyond the paper's model.
    not_monotone_with: tuple[str, ...] = ()
    undefined_with: tuple[str, ...] = ()
    guarantee_survives: tuple[str, ...] | None = None  # any other voids it; None if there is nothing to void
    stepwise: bool = False  # leaves a verdict on each ad in work.main
    first_try: Kernels | None = None  # compiles sooner, and gives up on the rare auctions that need `kernels`
    slow: bool = False  # the dashboard runs it on a sample


_NO_GUARANTEE = "None: its welfare can be an arbitrarily small share of the optimum."
_PLACES = ("max_ads", "positions")
_RULES = (
    Rule(
        "greedy-bpb", "Greedy by bang-per-buck", "#2f7ed8", "monotone",
        "Goes through the ads from the highest value per unit of space to the lowest, giving each advertiser more "
        "space whenever that fits. At the cap, a more valuable newcomer replaces the weakest advertiser.",
        _NO_GUARANTEE, "GreedyByBangPerBuck", Kernels("bpb", "allocate_replace", "follow_clicks"),
        not_monotone_with=("max_ads",), stepwise=True,
    ),
    Rule(
        "greedy-bpb-keep", "Greedy by bang-per-buck, no replacing", "#17a2b8", "monotone",
        "The same as “Greedy by bang-per-buck”, except that nobody is replaced at the cap.",
        _NO_GUARANTEE, "", Kernels("bpb", "allocate_keep", "follow_clicks"), stepwise=True,
    ),
    Rule(
        "greedy-value", "Greedy by value", "#e8830c", "monotone",
        "Goes through the ads from the most valuable to the least, and shows each advertiser's first one that fits.",
        _NO_GUARANTEE, "GreedyByValue", Kernels("by_score", "allocate_by_value", "follow_clicks"), stepwise=True,
    ),
    Rule(
        "randomized-greedy", "Randomized greedy", "#2ca25f", "monotone",
        "Draws a rule for each auction: “Greedy by bang-per-buck” two times in three, otherwise “Greedy by value”.",
        "None is proved. It is a heuristic version of the 3-approximation, and does not improve its worst case.",
        "RandomizedGreedy", mix=("greedy-bpb", "greedy-value", 2 / 3),
    ),
    Rule(
        "rank-score", "Rank by score", "#c9a100", "monotone",
        "A classic ranked auction. Ranks each advertiser's smallest ad by bid × ctr, with the ctr raised to a chosen "
        "power, and then hands out the spare space from the top down.",
        _NO_GUARANTEE, "", Kernels("rank_score", "allocate", "follow_clicks"),
        takes_power=True, can_be_truthful=False, stepwise=True,
    ),
    Rule(
        "by-score", "Rank by formula", "#a23b72", "monotone",
        "Goes through the ads from the highest score to the lowest, and shows each advertiser's first one that fits. "
        "The score is a formula, such as bid * ctr * quality, and may have a minimum.",
        _NO_GUARANTEE, "", Kernels("by_score", "allocate", "follow_clicks"),
        takes_score=True, can_be_truthful=False, stepwise=True,
    ),
    Rule(
        "bpb-stop", "Bang-per-buck, stopping", "#9467bd", "monotone",
        "Hands out space like “Greedy by bang-per-buck”, but stops at the first ad that does not fit.",
        _NO_GUARANTEE, "ALG_I", Kernels("bpb", "allocate_stop", "follow_clicks"), stepwise=True,
    ),
    Rule(
        "max-value", "Most valuable ad", "#b5835a", "monotone",
        "Shows one ad only: the most valuable.",
        _NO_GUARANTEE, "ALG_max", Kernels("max_value", "allocate", "follow_clicks"),
    ),
    Rule(
        "three-approx", "3-approximation", "#d6559b", "monotone",
        "Draws a rule for each auction: “Bang-per-buck, stopping” two times in three, otherwise “Most valuable ad”.",
        "At least 1/3 of the optimum in expectation, without a cap, reserve or positions. This bound is tight.",
        "the main theorem", mix=("bpb-stop", "max-value", 2 / 3), guarantee_survives=(),
    ),
    Rule(
        "half-half", "Half and half", "#d64545", "monotone",
        "Draws a rule for each auction, with equal probability: “Bang-per-buck, stopping” or “Most valuable ad”.",
        "With the paper's GSP and no cap, reserve, positions or overbidding, an equilibrium keeps at least 1/6 of the "
        "optimum (1/9.49 when values are uncertain).", "the price-of-anarchy mechanism",
        mix=("bpb-stop", "max-value", 1 / 2), guarantee_survives=(),
    ),
    Rule(
        "vcg", "VCG", "#858d98", "optimal",
        "Shows the best possible page, and charges each winner what its presence costs the others.",
        "The optimum, without a reserve.", "VCG", Kernels("vcg", "allocate", "charge"), guarantee_survives=_PLACES,
        first_try=Kernels("vcg", "allocate_if_ordinary", "charge_if_ordinary"),
    ),
    Rule(
        "core", "Core prices", "#4b4fb0", "optimal",
        "Shows VCG's page, at prices that no group of advertisers could outbid. They lie between VCG's prices and the "
        "bids. The paper cites them from Hartline et al.",
        "The optimum on the bids made, without a reserve.", "", Kernels("core", "allocate", "charge"),
        can_be_truthful=False, guarantee_survives=_PLACES,
    ),
    Rule(
        "vcg-brute-force", "VCG by brute force", "#b3a369", "optimal",
        "The same pages and prices as VCG, found by trying every page. It is here for its running time.",
        "The optimum, without a reserve.", "VCG, as timed", Kernels("vcg_brute_force", "allocate", "charge"),
        slow=True, guarantee_survives=_PLACES,
    ),
    Rule(
        "int-opt", "Optimum", "#5f7186", "benchmark",
        "The most welfare that any page within the space limit and the cap can have.",
        "The optimum.", "IntOPT", Kernels("vcg", "int_opt"), first_try=Kernels("vcg", "allocate_if_ordinary"),
    ),
    Rule(
        "fractional-opt", "Fractional optimum", "#7aa6a1", "benchmark",
        "The most welfare if an ad could be shown in part.",
        "Never below the optimum.", "IncrementalBPB", Kernels("fractional", "fractional_opt"),
        undefined_with=_PLACES,
    ),
    Rule(
        "two-approx", "2-approximation", "#8fae2f", "benchmark",
        "Rounds the fractional optimum: the advertiser shown in part is either dropped or gets the page to itself.",
        "At least 1/2 of the optimum.", "section 2.3", Kernels("fractional", "two_approx"), undefined_with=_PLACES,
    ),
    Rule(
        "bpb-fractional", "Bang-per-buck, fractional", "#c49bd9", "benchmark",
        "Hands out space like “Bang-per-buck, stopping”, and counts the last ad in part.",
        "None.", "ALG_B", Kernels("fractional", "bpb_fractional"), undefined_with=_PLACES,
    ),
    Rule(
        "production", "Production", "#7c3aed", "logged",
        "The rule that best reproduces the log's outcomes. Its fitted settings then apply to every mechanism.",
        "None.", can_be_truthful=False,
    ),
    Rule(
        "logged", "Production, as logged", "#0f766e", "logged",
        "What the log says was shown and paid. The space limit, cap, reserve and edits do not change it.",
        "None.", can_be_truthful=False,
    ),
)  # fmt: skip
RULES = {rule.name: rule for rule in _RULES}

PRODUCTION = RULES["production"]
DEFAULT_MECHANISMS = ("greedy-bpb:myerson", "greedy-value:myerson", "randomized-greedy:myerson", "vcg")


@dataclass(frozen=True)
class Mechanism:
    """A rule with its payments, written RULE[@NUMBER][:PAYMENT]. The number is a draw's probability, or a power.

    The one that was fitted to production has `production=` in front, and goes by that name.
    """

    rule: Rule
    payment: str | None = None
    chance: float | None = None  # None for the mix's own
    power: float = 1.0
    is_production: bool = False

    @property
    def as_production(self) -> "Mechanism":
        return replace(self, is_production=True)

    @property
    def plain(self) -> "Mechanism":
        return replace(self, is_production=False)

    @property
    def number(self) -> str:
        return repr(self.chance) if self.chance is not None else "" if self.power == 1 else f"{self.power:.12g}"

    @property
    def name(self) -> str:
        name = self.rule.name + (self.number and f"@{self.number}") + (f":{self.payment}" if self.payment else "")
        return f"{PRODUCTION.name}={name}" if self.is_production else name

    @property
    def label(self) -> str:
        """In plain words. Myerson prices go without saying."""
        if self.is_production:
            return PRODUCTION.label
        number = self.number and f"{'power' if self.rule.takes_power else 'probability'} {self.number}"
        payment = "" if self.payment in (None, "myerson") else PAYMENTS[self.payment or ""]
        return ", ".join(filter(None, [self.rule.label, number, payment]))

    @property
    def in_a_sentence(self) -> str:
        """The label, in quotation marks unless it reads as a name."""
        return self.label if self.label.isupper() or self.is_production else f"“{self.label}”"

    @property
    def is_the_papers(self) -> bool:
        """Whether the paper has both the rule, with this probability, and the prices."""
        return (
            bool(self.rule.in_paper)
            and not self.is_production
            and self.chance is None
            and self.payment in (None, "myerson", "gsp")
        )

    @property
    def colour(self) -> str:
        """The rule's colour, in another shade for each payment, and darker with another number."""
        if self.is_production:
            return PRODUCTION.colour
        channels = [float(int(self.rule.colour[start : start + 2], 16)) for start in (1, 3, 5)]
        for shade in _SHADES.get(self.payment or "", 0), -0.2 if self.chance is not None else 0.45 * (self.power - 1):
            channels = [round(each + shade * (255 - each if shade > 0 else each)) for each in channels]
        return "#" + "".join(f"{round(channel):02x}" for channel in channels)

    @property
    def priced(self) -> bool:
        return self.rule.family != "benchmark"

    @property
    def truthful_prices(self) -> bool:
        """Whether they are Myerson's or VCG's. The mechanism is truthful only if its rule allows it, too."""
        return self.payment == "myerson" or (self.rule.family == "optimal" and self.rule.can_be_truthful)

    @property
    def with_truthful_prices(self) -> "Mechanism":
        """The same pages."""
        if self.truthful_prices:
            return self
        return replace(self.plain, payment="myerson") if self.payment else Mechanism(RULES["vcg"])

    @property
    def parts(self) -> tuple[tuple["Mechanism", float], ...]:
        """The mechanisms that really run, each with its probability."""
        if self.rule.mix is None:
            return ((self, 1.0),)
        first, second, usual = self.rule.mix
        chance = usual if self.chance is None else self.chance
        parts = (Mechanism(RULES[first], self.payment), chance), (Mechanism(RULES[second], self.payment), 1 - chance)
        return tuple(part for part in parts if part[1] > 0)

    def truthful(self, in_force: Collection[str] = ()) -> bool:
        """`in_force` names the settings that depart from the paper's model."""
        by_design = self.priced and self.rule.can_be_truthful and self.payment in (None, "myerson")
        return by_design and not self._spoilt_by(in_force)

    def truthfulness(self, in_force: Collection[str] = ()) -> str:
        if self.rule.family in ("benchmark", "logged"):
            return "unknown" if self.priced else "benchmark"
        if not self.truthful():
            return "not truthful"
        return next((f"not truthful {each.phrase}" for each in self._spoilt_by(in_force)), "truthful")

    def _spoilt_by(self, in_force: Collection[str]) -> list[Setting]:
        own = {name for part, _ in self.parts for name in part.rule.not_monotone_with}
        if self.payment:  # a floor can then lift the price of one ad, so that it pays to hide it
            own.add(FLOORS_BY_AD.name)
        settings = (each for each in BEYOND_THE_PAPER if each.name in in_force)
        return [each for each in settings if each.truthfulness == "lost" or each.name in own]


def parse(text: str) -> Mechanism:
    alias, is_production, rest = text.strip().lower().partition("=")
    if is_production and alias == PRODUCTION.name and "=" not in rest and parse(rest).rule.family != "logged":
        return parse(rest).as_production
    head, _, payment = text.strip().lower().partition(":")
    name, at, number = head.partition("@")
    if name not in RULES:
        raise RichadsError(f"Unknown mechanism {text!r}. Choose from: {', '.join(RULES)}.")
    rule = RULES[name]
    if rule.family != "monotone":
        if payment or at:
            raise RichadsError(f"The mechanism {name} takes no payment rule or probability: write {name!r}.")
        return Mechanism(rule)
    if payment and payment not in PAYMENTS:
        raise RichadsError(
            f"Unknown payment rule {payment!r} in mechanism {text!r}. Choose from: {', '.join(PAYMENTS)}."
        )
    mechanism = Mechanism(rule, payment or "myerson")
    if not at:
        return mechanism
    if not (rule.mix or rule.takes_power):
        raise RichadsError(f"The mechanism {name} is not randomized, so it takes no probability.")
    what = f"The {'probability' if rule.mix else 'power'} of the mechanism {name}"
    share = abs(Number(least=0, most=1).parse(what, number))  # not -0.0, which would be written so
    if rule.mix is None:
        return replace(mechanism, power=round(share, 12))
    return replace(mechanism, chance=None if share == rule.mix[2] else share)


def all_mechanisms() -> list[Mechanism]:
    """All that can be replayed on any log."""
    return [
        Mechanism(rule, payment)
        for rule in RULES.values()
        if rule.family != "logged"
        for payment in (PAYMENTS if rule.family == "monotone" else [None])
    ]
