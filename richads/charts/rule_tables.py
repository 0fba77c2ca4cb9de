"""The tables that describe the mechanisms themselves."""

from richads.charts.table import Cell, Table, label
from richads.mechanisms import catalog

# A need, the mechanism that meets it, and what it costs.
_GUIDE = (
    ("The best page, and honest bidding", "vcg", "Prices that are hard to explain, and low where rivals are few."),
    (
        "Honest bidding from a rule that is quick to build and to audit",
        "greedy-bpb-keep",
        "Some welfare. It favours small ads, which hurts most under a tight cap or with steep positions.",
    ),
    (
        "The same, when places are few or the top one takes most clicks",
        "greedy-value",
        "Welfare on a roomy page, where one large ad crowds out several small ones.",
    ),
    (
        "A proof that welfare never collapses",
        "three-approx",
        "Much of the usual welfare, and a coin toss on each page.",
    ),
    (
        "To stand in for a classic ranked auction",
        "rank-score:next",
        "Not truthful: shading a bid or hiding the plain ad can pay.",
    ),
    (
        "The best page, at prices that no group could outbid",
        "core",
        "Not truthful, and several exact searches an auction.",
    ),
    (
        "Prices that anyone can check",
        "greedy-bpb-keep:first",
        "Every advertiser must guess how far to lower its bid, so a replay of fixed bids says little.",
    ),
)


def guide() -> Table:
    rows = []
    for need, name, price in _GUIDE:
        mechanism = catalog.parse(name)
        rows.append([Cell(need), Cell(mechanism.label, name, mechanism.colour), Cell(price)])
    return Table([label("If you want"), label("Try"), label("Its price")], rows)


def rules(capped: bool, reserved: bool, placed: bool) -> Table:
    """With what holds under these settings."""
    settings = [name for name, is_set in (("a cap", capped), ("a reserve", reserved), ("positions", placed)) if is_set]

    def truthfulness(rule: catalog.Rule) -> Cell:
        mechanism = catalog.parse(rule.name)
        if not mechanism.priced:
            return Cell("No prices", "a benchmark")
        if not mechanism.truthful(capped):
            return Cell("No", "under a cap" if rule.can_be_truthful else "")
        under_cap = "" if mechanism.truthful(capped=True) else "; not under a cap"
        return Cell("Yes", f"with Myerson prices{under_cap}" if mechanism.payment else "")

    def guarantee(rule: catalog.Rule) -> Cell:
        if not rule.defined_under_cap and (capped or placed):
            return Cell(f"Not defined with {'positions' if placed else 'a cap'}.", f"Otherwise: {rule.guarantee}")
        if voiding := [name for name in settings if name in rule.guarantee_excludes]:
            return Cell(f"None with {' or '.join(voiding)}.", f"Otherwise: {rule.guarantee}")
        return Cell(rule.guarantee)

    truthful = label("Truthful", "No advertiser can gain by changing its bid or hiding ads.")
    return Table(
        [label("Rule"), label("What it does"), truthful, label("Welfare guarantee")],
        [
            [
                Cell(rule.label, rule.name, rule.colour),
                Cell(rule.summary, f"In the paper: {rule.in_paper}" if rule.in_paper else "Not in the paper"),
                truthfulness(rule),
                guarantee(rule),
            ]
            for rule in catalog.RULES.values()
            if rule.family != "logged"
        ],
    )
