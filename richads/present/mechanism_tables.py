"""The tables that describe the mechanisms themselves."""

from richads.mechanisms import catalog
from richads.present.table import Cell, Table, label

# A need, the mechanism that meets it, and what it costs.
_GUIDE = (
    ("The best page, and honest bidding", "vcg", "Simple prices, and revenue where rivals are few."),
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
        "A proved floor on welfare, if there is no cap, reserve or position effect",
        "three-approx",
        "A good deal of welfare on ordinary pages, and predictability: a coin decides each one.",
    ),
    (
        "To stand in for a classic ranked auction",
        "rank-score:next",
        "Honest bidding: shading a bid or hiding the plain ad can pay.",
    ),
    (
        "The best page, at prices that no group could outbid",
        "core",
        "Honest bidding, and time: it takes several exact searches.",
    ),
    (
        "Prices that anyone can check",
        "greedy-bpb-keep:first",
        "Honest bidding: everyone must guess how far to go down, so a replay of fixed bids says little.",
    ),
)


def guide() -> Table:
    rows = []
    for need, name, price in _GUIDE:
        mechanism = catalog.parse(name)
        rows.append([Cell(need), Cell(mechanism.label, name, mechanism.colour), Cell(price)])
    return Table([label("If you want"), label("Try"), label("What you give up")], rows)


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
        unproved = "; tested, but not proved, for these settings" * (capped or placed)
        return Cell("Yes", f"with Myerson prices{unproved or under_cap}" if mechanism.payment else "")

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
