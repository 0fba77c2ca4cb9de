"""The display tables of audits and equilibria."""

import functools
from typing import Any

import polars as pl

from richads.analysis.incentives.audit import needs_no_monotonicity
from richads.analysis.incentives.equilibrium import OUTCOMES
from richads.formatting import MISSING, amount, count, percent, span, written
from richads.mechanisms import catalog
from richads.mechanisms.catalog import Namer
from richads.present.scorecard_tables import label_in_a_sentence, mechanism_column
from richads.present.table import Cell, Column, Row, Shown, Table, field, label, table_of
from richads.settings import PAPERS_MECHANISM

_GAIN = "The extra utility (value of clicks minus payment) from the best misreport, in one auction."
_GAINS = (
    "The sum of the gains, with each advertiser misreporting alone, ÷ the total utility of all advertisers when they "
    "are truthful."
)
_VIOLATION = (
    "Auctions in which a lower bid, or offering fewer ads, can win more. Under VCG this is harmless, because its "
    "prices cancel the gain."
)
_REGRET = (
    "What advertisers would have gained by always using the bid and ads that were best in hindsight, as a share of "
    "welfare."
)
_ANARCHY = "The optimum ÷ welfare, in the worst auction found."


def audit(summary: pl.DataFrame, name_of: Namer = str) -> Table:
    def with_gain(who: str, row: Row) -> Cell:
        return Cell(percent(row[f"share_of_{who}"]), f"{row[f'{who}_with_gain']:,} of {row[who]:,}")

    def violations(row: Row) -> Cell:
        harmless = needs_no_monotonicity(row["mechanism"])
        return Cell(MISSING, "harmless") if harmless else Cell(count(row["auctions_with_breach"]), "auctions")

    def largest(row: Row) -> Cell:
        return Cell(amount(row["max_gain"]), f"mean {amount(row['mean_gain'])}" if row["mean_gain"] else "")

    return table_of(
        summary,
        mechanism_column(name_of),
        ("Auctions with a gain", functools.partial(with_gain, "auctions")),
        ("Advertisers with a gain", functools.partial(with_gain, "advertisers")),
        (Column("Largest gain", _GAIN), largest),
        (Column("Gains ÷ surplus", _GAINS, detail="of advertisers"), field("gain_over_surplus", percent)),
        (Column("Monotonicity violations", _VIOLATION), violations),
    )


def example_report(finding: Row) -> tuple[float, tuple[str, ...]]:
    """The bid and the hidden ads that show the finding: its gain, or else its monotonicity violation."""
    if finding["gain"] > 0:
        return finding["bid"], tuple(finding["hidden_ads"])
    return finding["breach_bid"], tuple(finding["breach_hidden_ads"])


def findings(table: pl.DataFrame, name_of: Namer = str) -> Table:
    def misreport(row: Row) -> Cell:
        (bid, hidden), value = example_report(row), written(row["value"], 7)
        report = f"bids {written(bid, 7)}, not {value}" if bid != row["value"] else "bids its value"
        if row["gain"] and bid != row["value"] and catalog.parse(row["mechanism"]).payment == "first":
            report = f"bids just above {written(round(bid, 9), 7)}, not {value}"
        return Cell(report, f"hides {', '.join(hidden)}" if hidden else "")

    def gain(row: Row) -> Cell:
        remark = "" if row["breach_bid"] is None else "monotonicity violation"
        return Cell(amount(row["gain"]) if row["gain"] else "none", remark)

    who: Shown = label("Advertiser"), lambda row: Cell(row["advertiser_id"], f"in {row['auction_id']}")
    return table_of(
        table, mechanism_column(name_of), who, (label("Misreport"), misreport), (Column("Gain", _GAIN), gain)
    )


def outcomes(table: pl.DataFrame) -> Table:
    def cell(row: Row, name: str) -> Cell:
        ratios = span(percent(row[f"{name}_ratio_low"]), percent(row[f"{name}_ratio_high"]))
        amounts = span(amount(row[f"{name}_low"]), amount(row[f"{name}_high"]))
        return Cell(ratios or MISSING, amounts and f"{amounts} per auction")

    return table_of(
        table,
        (label("Outcome"), field("outcome", OUTCOMES.__getitem__)),
        (Column("Welfare ÷ optimum", detail="in the average auction"), lambda row: cell(row, "welfare")),
        (Column("Revenue ÷ VCG's", detail="in total"), lambda row: cell(row, "revenue")),
        (Column("Remaining regret", _REGRET), field("regret_share", percent)),
    )


def anarchy(facts: dict[str, Any]) -> Table:
    kinds = {"equilibrium": "Pure Nash", "learning": "Coarse correlated", "learning_redrawn": "Bayes-Nash setting"}
    holds = f"It holds for {label_in_a_sentence(PAPERS_MECHANISM)} without a cap, reserve or positions."
    bound = Column("The paper's bound", holds)
    rows = []
    for name, worst in facts["price_of_anarchy"].items():
        where = "" if worst["auction_id"] is None else f"in {worst['auction_id']}"
        if empty := worst["auctions_with_no_welfare"]:
            where += f"; nothing shown in {empty:,} more"
        bound_text = "none" if worst["paper_bound"] is None else f"{worst['paper_bound']:.3g}"
        found = Cell(amount(worst["worst"]), where.lstrip("; "))
        rows.append([Cell(OUTCOMES[name], kinds[name]), found, Cell(bound_text)])
    return Table([label("Outcome"), Column("Worst price of anarchy found", _ANARCHY), bound], rows)
