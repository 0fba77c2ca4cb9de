"""The tables that describe the mechanisms themselves."""

from collections.abc import Collection

import polars as pl

from richads.analysis.scorecard.paper_figures import PUBLISHED
from richads.formatting import MISSING
from richads.mechanisms import catalog
from richads.present.scorecard_tables import TERMS, mechanism_cell
from richads.present.table import Cell, Column, Table, label
from richads.settings import BEYOND_THE_PAPER

# A need, the mechanism that meets it, and what it costs.
_GUIDE = (
    (
        "The highest welfare, with truthful bidding",
        "vcg",
        "Simple prices, and revenue where there is little competition.",
    ),
    (
        "Truthful bidding, from a rule that is quick to build and to audit",
        "greedy-bpb-keep",
        "Some welfare. It favours small ads, which hurts most under a tight cap or with steep position factors.",
    ),
    (
        "The same, when there are few positions or the top one gets most clicks",
        "greedy-value",
        "Welfare on a large page, where one large ad crowds out several small ones.",
    ),
    (
        "A proved guarantee on welfare, if there is no cap, reserve or position effect",
        "three-approx",
        "A good deal of welfare on ordinary pages, and predictability: a random draw decides each auction.",
    ),
    (
        "A model of a classic ranked auction",
        "rank-score:next",
        "Truthful bidding: bid shading or hiding the smallest ad can pay.",
    ),
    (
        "The highest welfare, at prices that no group of advertisers could outbid",
        "core",
        "Truthful bidding, and speed: it takes several exact searches.",
    ),
    (
        "Prices that anyone can check",
        "greedy-bpb-keep:first",
        "Truthful bidding: every advertiser must guess how much to shade its bid, so a replay with bids unchanged says "
        "little.",
    ),
)


def guide() -> Table:
    rows = [[Cell(need), mechanism_cell(name, name), Cell(price)] for need, name, price in _GUIDE]
    return Table([label("If you want"), label("Try"), label("What you give up")], rows)


def published(card: pl.DataFrame | None) -> Table:
    """The paper's table, in its own decimals. A scorecard of its mechanisms sets the same measures beside it."""
    measures = ("Welfare ÷ the optimum", "welfare_ratio", 3), ("Payments ÷ VCG's", "mean_revenue_ratio", 2)
    columns, rows = [label("Mechanism")], [[mechanism_cell(name)] for name in PUBLISHED]
    for place, (group, key, decimals) in enumerate(measures):
        sources = {"The paper": {name: figures[place] for name, figures in PUBLISHED.items()}}
        if card is not None:
            sources["This log"] = dict(card.select("mechanism", key).rows())
        for title, figures in sources.items():
            columns.append(Column(title, TERMS["Average auction"], group=f"{group}, average auction"))
            for row, name in zip(rows, PUBLISHED, strict=True):
                row.append(Cell(MISSING if figures[name] is None else f"{figures[name]:.{decimals}f}"))
    return Table(columns, rows)


def rules(in_force: Collection[str]) -> Table:
    """With what holds under these settings."""
    settings = [each for each in BEYOND_THE_PAPER if each.name in in_force]

    def truthfulness(rule: catalog.Rule) -> Cell:
        mechanism = catalog.parse(rule.name)
        if not mechanism.priced:
            return Cell("No prices", "a benchmark")
        spoiling = " or ".join(each.phrase for each in BEYOND_THE_PAPER if not mechanism.truthful({each.name}))
        if not mechanism.truthful(in_force):
            return Cell("No", spoiling if rule.can_be_truthful else "")
        unproved = any(each.truthfulness == "unproved" for each in settings)
        remark = "; tested, but not proved, for these settings" if unproved else spoiling and f"; not {spoiling}"
        return Cell("Yes", f"with Myerson prices{remark}" if mechanism.payment else "")

    def guarantee(rule: catalog.Rule) -> Cell:
        if undefined := [each.phrase for each in settings if each.name in rule.undefined_with]:
            return Cell(f"Not defined {' or '.join(undefined)}.", f"Otherwise: {rule.guarantee}")
        survives = in_force if rule.guarantee_survives is None else rule.guarantee_survives
        if voiding := [each.phrase for each in settings if each.name not in survives]:
            return Cell(f"None {' or '.join(voiding)}.", f"Otherwise: {rule.guarantee}")
        return Cell(rule.guarantee)

    truthful = label("Truthful", TERMS["Truthful"])
    rows = []
    for rule in (rule for rule in catalog.RULES.values() if rule.family != "logged"):
        summary = Cell(rule.summary, f"In the paper: {rule.in_paper}" if rule.in_paper else "Not in the paper")
        rows.append([Cell(rule.label, rule.name, rule.colour), summary, truthfulness(rule), guarantee(rule)])
    return Table([label("Rule"), label("What it does"), truthful, label("Welfare guarantee")], rows)
