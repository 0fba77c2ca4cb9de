"""Every setting, once. Its flag, keyword, link parameter, widget, check and description all come from its row here.

A row's value lives in the field of the same name in Scenario, Slice or Request.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from richads.eligibility import MAX_POSITIONS, NO_CAP, NO_LIMIT
from richads.setting_kinds import Choice, ColumnName, Factors, Kind, Limit, Namings, Number, Reserves, Text, Volume
from richads.util import validate

NO_CLUSTERS = "none"
STRATEGIES = {
    "manual": "Manual",
    "profit": "Maximize profit",
    "return": "Target ROAS",
    "budget": "Budget pacing",
    "fixed": "Fixed bids",
}
UNSURE = "unsure"
STAGES = {"none": "Day one", "automated": "Once automated bids adapt", "adapted": "Long run"}  # with known strategies
REACTIONS = STAGES | {
    "profit": "If all maximize profit",
    "return": "If all have a target ROAS",
    "budget": "If all pace to budgets",
    "spend": "If none spends more",
}
EVERY_REACTION = "all"
TUNED_FOR = EVERY_REACTION, "profit", "none"
TUNABLE = {
    "reserve": "Floors",
    "max_ads": "Cap",
    "space_limit": "Space limit",
    "power": "Power of ctr",
    "min_score": "Minimum score",
}
LIMITS = {"max_click_loss": "clicks", "max_welfare_loss": "welfare"}  # of tuning, each with what it protects
PAPERS_MECHANISM = "half-half:gsp"  # whose price of anarchy the paper bounds
# Round numbers to try, not measurements.
EXAMPLE_POSITIONS = {"Gentle": (1, 0.85, 0.75, 0.65), "Moderate": (1, 0.6, 0.45, 0.35), "Steep": (1, 0.5, 0.3, 0.2)}


class EquilibriumSearch(NamedTuple):
    mechanism: str = PAPERS_MECHANISM
    sample: int = 200
    starts: int = 5
    rounds: int = 300


# auction: every rule takes it. ranking: only by-score does. segment: it changes a setting in some auctions. A what-if's
# change may name any of these three; the others hold for the whole request.
Group = Literal["auction", "ranking", "segment", "slice", "weighting", "what_if", "money", "report"]


@dataclass(frozen=True, eq=False)
class Setting:
    name: str
    group: Group
    kind: Kind
    label: str
    metavar: str
    help: str
    unset: str = ""  # in words, what holds if it is not given
    # The rest is for the groups "auction" and "ranking".
    default: Any = None  # what the kernels get if neither the user nor the log gives it
    in_bid_unit: bool = False
    noun: str = ""  # as in "cap 4"
    phrase: str = ""  # as in "not truthful under a cap"; empty if the paper's results hold whatever its value
    truthfulness: Literal["kept", "unproved", "lost"] = "lost"  # of truthful rules, once it departs from its default

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def check(self, value: Any) -> Any:
        return self.kind.check(self.name, value)

    def parse(self, text: str) -> Any:
        return self.kind.parse(self.name, text)

    def describe(self, value: Any) -> str:
        lifted = isinstance(self.kind, Limit) and value == self.kind.lifted
        return f"no {self.noun}" if lifted else f"{self.noun} {self.kind.write(value)}"


_TABLE = (
    Setting(
        "space_limit", "auction", Limit(above=0, step=50), "Space limit", "W|none",
        "The total space that the ads in one auction may take up.", "the log's column",
        default=NO_LIMIT, noun="space limit",
    ),
    Setting(
        "max_ads", "auction", Limit(least=1, whole=True, lifted=NO_CAP), "Cap", "K|none",
        "The largest number of advertisers shown in one auction.", "the log's column, else no cap",
        default=NO_CAP, noun="cap", phrase="under a cap", truthfulness="unproved",
    ),
    Setting(
        "reserve", "auction", Number(least=0, step=0.1), "Reserve", "R",
        "The reserve price, or floor, in the bids' unit (such as per click or CPM). An ad takes part only if its bid "
        "reaches it, and never pays less.", "the log's column, else 0",
        default=0.0, in_bid_unit=True, noun="reserve", phrase="with a reserve", truthfulness="kept",
    ),
    Setting(
        "positions", "auction", Factors(), "Position factors", "F,F",
        "The share of its clicks (or, with bids per impression, of its value) that an ad keeps in each position, from "
        f"the top. Give up to {MAX_POSITIONS} factors that never rise, such as 1,0.6,0.4. The last applies to all "
        "later positions.", "estimated from logged clicks, else all equal",
        default=(1.0,), noun="positions", phrase="with positions", truthfulness="unproved",
    ),
    Setting(
        "increment", "auction", Number(least=0, step=0.01), "Bid increment", "X",
        "The amount that a second price, or the paper's GSP, adds to any price above the reserve, up to the bid. It is "
        "in the bids' unit, and other payment rules ignore it.", "none",
        default=0.0, in_bid_unit=True, noun="increment", truthfulness="kept",
    ),
    Setting(
        "score", "ranking", Text(trimmed=True), "Score formula", "SQL",
        "The ranking formula: a DuckDB expression over the log's columns that is linear in the bid, such as "
        "bid * pow(ctr, 0.8) * quality - 0.003 * space.", "bid * ctr", noun="score",
    ),
    Setting(
        "min_score", "ranking", Number(step=0.01), "Minimum score", "X",
        "Under a ranking formula, an ad takes part only if its score reaches this threshold, and pays at least the bid "
        "that would.", "0", default=0.0, noun="minimum score",
    ),
    Setting(
        "reserves", "segment", Reserves(), "Reserves by segment", "FILE",
        "A table with some of the log's columns, in which * matches anything. Each row sets the reserve, multiplies "
        "it by a factor, or raises it to at_least; the first row that matches an ad applies.", "no table",
    ),
    Setting(
        "where", "slice", Text(trimmed=True), "Where", "SQL",
        "Keeps the auctions with a row that matches this DuckDB expression, such as bid > 2 AND space < 200.",
        "all auctions",
    ),
    Setting(
        "sample", "slice", Number(least=1, whole=True, step=1000), "Sample size", "N",
        "Uses a seeded random sample of at most this many auctions.", "all auctions",
    ),
    Setting(
        "seed", "slice", Number(least=0, whole=True), "Seed", "N",
        "The random seed for samples, and for the draws of randomized mechanisms.", "0",
    ),
    Setting(
        "weight", "weighting", ColumnName(numbers=True), "Weight", "COLUMN",
        "For a sampled log: the column that says how many auctions each one stands for.", "each auction counts once",
    ),
    Setting(
        "cluster", "weighting", ColumnName(otherwise={NO_CLUSTERS: "None"}), "Cluster", "COLUMN|none",
        "Auctions with the same value in this column are treated as correlated, which can widen confidence intervals.",
        "the day, if there are 5 or more",
    ),
    Setting(
        "today", "what_if", Text(trimmed=True), "Today's mechanism", "MECHANISM",
        "The mechanism that runs today, such as rank-score:next. The other settings are then as given or logged, and "
        "none is fitted.", "the fit to production",
    ),
    Setting(
        "bidding", "what_if", ColumnName(per_auction=False, otherwise={UNSURE: "Not known", **STRATEGIES}),
        "How advertisers bid", "COLUMN|NAME",
        f"The column with each advertiser's bidding strategy, or one strategy for all: {', '.join(STRATEGIES)}; or "
        f"{UNSURE}.", "a column that plainly is one",
    ),
    Setting(
        "strategy", "what_if", Namings(STRATEGIES), "Strategies", "VALUE=NAME",
        "The strategy that a value of that column stands for, if it is not a usual one.",
    ),
    Setting(
        "budget", "what_if", ColumnName(numbers=True, per_auction=False), "Budget column", "COLUMN",
        "The column with each advertiser's daily budget; in a log without dates, its budget for the whole log. An "
        "empty cell means no limit.", "no budgets",
    ),
    Setting(
        "reaction", "what_if", Choice({EVERY_REACTION: "All"} | REACTIONS), "Forecast", "NAME",
        "One forecast in place of the verdict: none (day one), automated, adapted (the long run), or profit, return, "
        "budget or spend for every advertiser.", EVERY_REACTION,
    ),
    Setting(
        "reacting", "what_if", Kind(), "Who reacts", "SQL",
        "Only advertisers with a row that matches this expression react.", "everyone",
    ),
    Setting(
        "currency", "money", Text(trimmed=True, most_letters=12), "Currency", "NAME",
        "The bids' currency, such as $ or EUR. It is only a label: nothing is converted.", "no label",
    ),
    Setting(
        "monthly_auctions", "money", Volume(least=1), "Auctions a month", "N",
        "The number of auctions a month in all the traffic that this log stands for, such as 900 million. Do not count "
        "requests without a bid. A slice of the traffic gets its share of this number, and a slice of time all of it.",
        "not given",
    ),
    Setting("title", "report", Text(), "Title", "TEXT", "The report's heading."),
    Setting("notes", "report", Text(several_lines=True), "Notes", "TEXT", "Your own notes, shown below the heading."),
)  # fmt: skip
SETTINGS = {setting.name: setting for setting in _TABLE}


def settings_of(*groups: Group) -> list[Setting]:
    return [setting for setting in _TABLE if setting.group in groups]


AUCTION_SETTINGS = settings_of("auction", "ranking")
NUMBER_SETTINGS = [each for each in settings_of("auction") if isinstance(each.kind, Number)]
SIDE_SETTINGS = settings_of("auction", "ranking", "segment")
# In force where one advertiser's ads have different floors.
FLOORS_BY_AD = dataclasses.replace(SETTINGS["reserve"], name="floors_by_ad", phrase="with floors by ad")
BEYOND_THE_PAPER = [*(setting for setting in AUCTION_SETTINGS if setting.phrase), FLOORS_BY_AD]


def check_fields(holder: Any) -> None:
    """Check and tidy the fields of a frozen dataclass that are settings."""
    for each in dataclasses.fields(holder):
        if each.name in SETTINGS and (value := getattr(holder, each.name)) is not each.default:
            validate.settle(holder, **{each.name: SETTINGS[each.name].check(value)})
