"""Every rule by name. Pages, the command line and the tests of properties all work from this list."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from richads.errors import RichadsError
from richads.mechanisms.rules import bpb_rules, fractional, greedy_value, max_value, vcg, vcg_brute_force

# monotone: priced by Myerson or GSP; `price` follows an advertiser's clicks down from its bid.
# optimal: VCG; `price` charges one winner. benchmark: welfare only, blind to the reserve.
Family = Literal["monotone", "optimal", "benchmark"]
PAYMENTS = {"myerson": "Myerson", "gsp": "GSP"}


@dataclass(frozen=True)
class Rule:
    name: str
    label: str
    colour: str
    family: Family
    summary: str
    guarantee: str
    in_paper: str = ""
    allocate: Callable[..., None] | None = None
    price: Callable[..., None] | None = None
    mix: tuple[str, str, float] | None = None  # the first rule, the second, and the chance of the first
    monotone_under_cap: bool = True
    defined_under_cap: bool = True
    stepwise: bool = False  # leaves a verdict on each ad in work.main
    slow: bool = False  # the dashboard runs it on a sample


_NO_GUARANTEE = "None: its welfare can be any fraction of the optimum."
_RULES = (
    Rule(
        "greedy-bpb", "Greedy by bang-per-buck", "#2f7ed8", "monotone",
        "Goes through the ads from the most value per space to the least, giving each advertiser more room whenever "
        "that fits. At the cap, a more valuable newcomer replaces the weakest advertiser.",
        _NO_GUARANTEE, "GreedyByBangPerBuck", bpb_rules.allocate_replace, bpb_rules.follow_clicks_replace,
        monotone_under_cap=False, stepwise=True,
    ),
    Rule(
        "greedy-bpb-keep", "Greedy by bang-per-buck, no replacing", "#17a2b8", "monotone",
        "The same as greedy-bpb, except that nobody is replaced at the cap.",
        _NO_GUARANTEE, "", bpb_rules.allocate_keep, bpb_rules.follow_clicks_keep, stepwise=True,
    ),
    Rule(
        "greedy-value", "Greedy by value", "#e8830c", "monotone",
        "Goes through the ads from the most valuable to the least, and shows each advertiser's first one that fits.",
        _NO_GUARANTEE, "GreedyByValue", greedy_value.allocate, greedy_value.follow_clicks, stepwise=True,
    ),
    Rule(
        "randomized-greedy", "Randomized greedy", "#2ca25f", "monotone",
        "Tosses a coin for each auction: greedy-bpb two times in three, else greedy-value.",
        "None is proved. It is the practical cousin of three-approx.", "RandomizedGreedy",
        mix=("greedy-bpb", "greedy-value", 2 / 3),
    ),
    Rule(
        "bpb-stop", "Bang-per-buck, stopping", "#9467bd", "monotone",
        "Hands out room like greedy-bpb, but stops at the first ad that does not fit.",
        _NO_GUARANTEE, "ALG_I", bpb_rules.allocate_stop, bpb_rules.follow_clicks_stop, stepwise=True,
    ),
    Rule(
        "max-value", "Most valuable ad", "#b5835a", "monotone",
        "Shows one ad only: the most valuable.",
        _NO_GUARANTEE, "ALG_max", max_value.allocate, max_value.follow_clicks,
    ),
    Rule(
        "three-approx", "3-approximation", "#d6559b", "monotone",
        "Tosses a coin for each auction: bpb-stop two times in three, else max-value.",
        "At least 1/3 of the optimum on average, without cap or reserve; no larger share holds.", "the main theorem",
        mix=("bpb-stop", "max-value", 2 / 3),
    ),
    Rule(
        "half-half", "Half and half", "#d64545", "monotone",
        "Tosses a fair coin for each auction: bpb-stop or max-value.",
        "With GSP prices and no cap, reserve or overbidding, an equilibrium keeps at least 1/6 of the optimum "
        "(1/9.49 when values are uncertain).", "the price-of-anarchy mechanism",
        mix=("bpb-stop", "max-value", 1 / 2),
    ),
    Rule(
        "vcg", "VCG", "#858d98", "optimal",
        "Shows the best possible page, and charges each winner what its presence costs the others.",
        "The optimum, without a reserve.", "VCG", vcg.allocate, vcg.charge,
    ),
    Rule(
        "vcg-brute-force", "VCG by brute force", "#b3a369", "optimal",
        "The same pages and prices as vcg, found by trying every page. It is here for its running time.",
        "The optimum, without a reserve.", "VCG, as timed", vcg_brute_force.allocate, vcg_brute_force.charge, slow=True,
    ),
    Rule(
        "int-opt", "Optimum", "#5f7186", "benchmark",
        "The most welfare that any page within the limit and the cap can have.",
        "The optimum.", "IntOPT", vcg.int_opt,
    ),
    Rule(
        "fractional-opt", "Fractional optimum", "#7aa6a1", "benchmark",
        "The most welfare if an ad could be shown in part.",
        "Never below the optimum.", "IncrementalBPB", fractional.fractional_opt, defined_under_cap=False,
    ),
    Rule(
        "two-approx", "2-approximation", "#8fae2f", "benchmark",
        "Rounds the fractional optimum: the advertiser shown in part either leaves or gets the page to itself.",
        "At least 1/2 of the optimum.", "section 2.3", fractional.two_approx, defined_under_cap=False,
    ),
    Rule(
        "bpb-fractional", "Bang-per-buck, fractional", "#c49bd9", "benchmark",
        "The rooms of bpb-stop, with the last ad counted in part.",
        "None.", "ALG_B", fractional.bpb_fractional, defined_under_cap=False,
    ),
)  # fmt: skip
RULES = {rule.name: rule for rule in _RULES}

DEFAULT_MECHANISMS = ("greedy-bpb:myerson", "greedy-value:myerson", "randomized-greedy:myerson", "vcg")


@dataclass(frozen=True)
class Mechanism:
    """A rule with its payments, written RULE[@CHANCE][:PAYMENT]. CHANCE replaces a mix's own probability."""

    rule: Rule
    payment: str | None = None
    chance: float | None = None

    @property
    def name(self) -> str:
        chance = "" if self.chance is None else f"@{self.chance!r}"
        return self.rule.name + chance + (f":{self.payment}" if self.payment else "")

    @property
    def colour(self) -> str:
        """The rule's colour, paler under GSP and darker with another probability."""
        channels = [int(self.rule.colour[start : start + 2], 16) for start in (1, 3, 5)]
        if self.payment == "gsp":
            channels = [round(channel + 0.35 * (255 - channel)) for channel in channels]
        return "#" + "".join(f"{channel if self.chance is None else round(0.8 * channel):02x}" for channel in channels)

    @property
    def priced(self) -> bool:
        return self.rule.family != "benchmark"

    @property
    def parts(self) -> tuple[tuple["Mechanism", float], ...]:
        """The mechanisms that really run, each with its probability."""
        if self.rule.mix is None:
            return ((self, 1.0),)
        first, second, usual = self.rule.mix
        chance = usual if self.chance is None else self.chance
        parts = (Mechanism(RULES[first], self.payment), chance), (Mechanism(RULES[second], self.payment), 1 - chance)
        return tuple(part for part in parts if part[1] > 0)

    def truthful(self, capped: bool) -> bool:
        monotone = not capped or all(part.rule.monotone_under_cap for part, _ in self.parts)
        return self.priced and self.payment != "gsp" and monotone

    def truthfulness(self, capped: bool) -> str:
        if not self.priced:
            return "benchmark"
        if self.truthful(capped):
            return "truthful"
        return "not truthful" if self.payment == "gsp" else "not truthful under a cap"


def parse(text: str) -> Mechanism:
    head, _, payment = text.strip().lower().partition(":")
    name, at, chance = head.partition("@")
    if name not in RULES:
        raise RichadsError(f"Unknown mechanism {text!r}. Choose from: {', '.join(RULES)}.")
    rule = RULES[name]
    if rule.family != "monotone":
        if payment or at:
            raise RichadsError(f"The mechanism {name} takes no payment rule or probability: write {name!r}.")
        return Mechanism(rule)
    if payment and payment not in PAYMENTS:
        raise RichadsError(f"Unknown payment rule {payment!r} in mechanism {text!r}. Choose myerson or gsp.")
    return Mechanism(rule, payment or "myerson", _chance(rule, chance) if at else None)


def _chance(rule: Rule, text: str) -> float | None:
    if rule.mix is None:
        raise RichadsError(f"The mechanism {rule.name} is not a mix, so it takes no probability.")
    try:
        chance = float(text)
    except ValueError:
        chance = -1
    if not 0 <= chance <= 1:
        raise RichadsError(f"The probability of the mechanism {rule.name} must be from 0 to 1, not {text!r}.")
    return None if chance == rule.mix[2] else abs(chance)


def all_mechanisms() -> list[Mechanism]:
    return [
        Mechanism(rule, payment)
        for rule in RULES.values()
        for payment in (PAYMENTS if rule.family == "monotone" else [None])
    ]
