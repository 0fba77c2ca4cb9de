"""The display tables of audits and equilibria."""

from typing import Any

import polars as pl

from richads.analysis.incentives.audit import needs_no_monotonicity
from richads.analysis.incentives.equilibrium import OUTCOMES
from richads.formatting import MISSING, amount, percent, span, written
from richads.present.scorecard_tables import mechanism_cell
from richads.present.table import Cell, Column, Table, label

_GAIN = "The extra utility (value of clicks minus payment) from the best misreport, in one auction."
_BREACH = "Auctions in which a lower bid, or fewer ads, can win more. VCG's prices make that harmless."
_REGRET = "What advertisers would have gained by their best fixed report in hindsight, as a share of welfare."
_ANARCHY = "The optimum ÷ welfare, in the worst auction found."


def audit(summary: pl.DataFrame) -> Table:
    columns = [
        label("Mechanism"),
        Column("Auctions with a gain"),
        Column("Advertisers with a gain"),
        Column("Largest gain", _GAIN),
        Column("Gains ÷ surplus", "All the gains, each taken alone, over all advertisers' utility when truthful."),
        Column("Not monotone", _BREACH),
    ]
    return Table(
        columns,
        [
            [
                mechanism_cell(row["mechanism"]),
                Cell(percent(row["share_of_auctions"]), f"{row['auctions_with_gain']:,} of {row['auctions']:,}"),
                Cell(
                    percent(row["share_of_advertisers"]), f"{row['advertisers_with_gain']:,} of {row['advertisers']:,}"
                ),
                Cell(amount(row["max_gain"]), f"mean {amount(row['mean_gain'])}" if row["mean_gain"] else ""),
                Cell(percent(row["gain_over_surplus"])),
                Cell(MISSING, "need not be")
                if needs_no_monotonicity(row["mechanism"])
                else Cell(f"{row['auctions_with_breach']:,}", "auctions"),
            ]
            for row in summary.iter_rows(named=True)
        ],
    )


def example_report(finding: dict[str, Any]) -> tuple[float, tuple[str, ...]]:
    """The bid and the hidden ads that show the finding: its gain, or else its breach of monotonicity."""
    if finding["gain"] > 0:
        return finding["bid"], tuple(finding["hidden_ads"])
    return finding["breach_bid"], tuple(finding["breach_hidden_ads"])


def findings(table: pl.DataFrame) -> Table:
    rows = []
    for row in table.iter_rows(named=True):
        bid, hidden = example_report(row)
        lie = f"bids {written(bid, 7)}, not {written(row['value'], 7)}" if bid != row["value"] else "bids its value"
        if row["gain"] and bid != row["value"] and row["mechanism"].endswith(":first"):
            lie = f"bids just above {written(round(bid, 9), 7)}, not {written(row['value'], 7)}"
        rows.append(
            [
                mechanism_cell(row["mechanism"]),
                Cell(row["advertiser_id"], f"in {row['auction_id']}"),
                Cell(lie, f"hides {', '.join(hidden)}" if hidden else ""),
                Cell(
                    amount(row["gain"]) if row["gain"] else "none", "" if row["breach_bid"] is None else "not monotone"
                ),
            ]
        )
    return Table([label("Mechanism"), label("Advertiser"), label("Misreport"), Column("Gain", _GAIN)], rows)


def outcomes(table: pl.DataFrame) -> Table:
    def cell(row: dict[str, Any], name: str) -> Cell:
        ratios = span(percent(row[f"{name}_ratio_low"]), percent(row[f"{name}_ratio_high"]))
        amounts = span(amount(row[f"{name}_low"]), amount(row[f"{name}_high"]))
        return Cell(ratios or MISSING, amounts and f"{amounts} per auction")

    return Table(
        [
            label("Outcome"),
            Column("Welfare ÷ optimum", detail="in the average auction"),
            Column("Revenue ÷ VCG's", detail="in total"),
            Column("Regret left", _REGRET),
        ],
        [
            [
                Cell(OUTCOMES[row["outcome"]]),
                cell(row, "welfare"),
                cell(row, "revenue"),
                Cell(percent(row["regret_share"])),
            ]
            for row in table.iter_rows(named=True)
        ],
    )


def anarchy(facts: dict[str, Any]) -> Table:
    kinds = {"equilibrium": "Pure Nash", "learning": "Coarse correlated", "learning_redrawn": "Bayes-Nash setting"}
    bound = Column("The paper's bound", "It holds for half-half:gsp without a cap, reserve or positions.")
    rows = []
    for name, worst in facts["price_of_anarchy"].items():
        where = "" if worst["auction_id"] is None else f"in {worst['auction_id']}"
        if empty := worst["auctions_with_no_welfare"]:
            where += f"; nothing shown in {empty:,} more"
        bound_text = "none" if worst["paper_bound"] is None else f"{worst['paper_bound']:.3g}"
        rows.append(
            [Cell(OUTCOMES[name], kinds[name]), Cell(amount(worst["worst"]), where.lstrip("; ")), Cell(bound_text)]
        )
    return Table([label("Outcome"), Column("Worst price of anarchy found", _ANARCHY), bound], rows)
