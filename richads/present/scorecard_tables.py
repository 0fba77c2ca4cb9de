"""The display tables of scorecards, and the glossary of their terms."""

import functools
from collections.abc import Callable
from typing import Any

import polars as pl

from richads.formatting import MISSING, amount, duration, percent, span
from richads.logs.model import BidUnit
from richads.mechanisms import catalog
from richads.present.table import Cell, Column, Table, label

TERMS = {
    "Welfare": "The total value shown: {value}, summed over the ads on the page.",
    "Optimum": "The most welfare within the space limit and the cap, whatever the reserve (int-opt).",
    "VCG": "The yardstick: it shows the best page, and charges each winner what it costs the others.",
    "Myerson": "The prices that make a monotone rule truthful.",
    "GSP": "The generalised second price: each {click} costs the lowest bid that would have kept the same ad.",
    "Next price": "The textbook second price: {a_click} costs the lowest bid that would keep both the ad and its "
    "place.",
    "First price": "Each {click} costs the bid.",
    "Core prices": "The prices of VCG's page that no group of advertisers could outbid.",
    "Position factor": "The share of an ad's ctr that it keeps in a given place on the page. It is an assumption.",
    "Bang-per-buck": "An ad's value divided by its space; bpb for short.",
    "ctr": "An ad's chance of being clicked.",
    "Mix": "A mechanism that tosses a coin between two rules in each auction.",
    "Truthful": "No advertiser can gain by changing its bid or hiding ads.",
    "Average auction": "The mean of the auctions' own ratios, as in the paper: a small auction counts as a large one.",
    "In total": "One total ÷ the other, as in a what-if: an auction counts by its money.",
    "Worst auction": "The lowest welfare ratio of any auction. For a mix, on average over its coin, and for one toss.",
    "Solved optimally": "The share of auctions in which the welfare equals the optimum.",
    "Reaction": "What advertisers keep as it was, by scaling their bids: their return (spend ÷ value), or their spend.",
    "Latency": "The median time to allocate and price one auction here, and beneath it the 99th percentile.",
}


WELFARE, REVENUE = "Welfare ÷ the optimum", "Revenue ÷ VCG's"
Namer = Callable[[str], str]  # what to call a mechanism


def label_of(name: str) -> str:
    return catalog.parse(name).label


def label_in_a_sentence(name: str) -> str:
    return label_of(name) if name == "vcg" else f"“{label_of(name)}”"


def terms_for(bids: BidUnit) -> dict[str, str]:
    """TERMS, in the words of a log's bids."""
    terms = {name: bids.say(meaning) for name, meaning in TERMS.items()}
    if bids.per_impression:
        del terms["ctr"]
        terms["Position factor"] = "The share of an ad's value that it keeps in a given place. It is an assumption."
        terms["CPM"] = "A bid or a price for a thousand impressions. Totals are in money, so a CPM of 12 adds 0.012."
    return terms


def term(title: str, group: str = "") -> Column:
    return Column(title, TERMS[title], group=group)


def mechanism_cell(name: str, detail: str = "", name_of: Namer = str) -> Cell:
    return Cell(name_of(name), detail, catalog.parse(name).colour)


def _ratio_cell(row: dict[str, Any], name: str) -> Cell:
    return Cell(percent(row[name]), span(percent(row[f"{name}_low"]), percent(row[f"{name}_high"])))


def _worst_toss(row: dict[str, Any]) -> str:
    return "" if row["worst_toss_ratio"] is None else f"one toss: {percent(row['worst_toss_ratio'])}"


def _standing(row: dict[str, Any], name_of: Namer) -> str:
    """With the name that charts, commands and files use, if the table shows another."""
    name = row["mechanism"]
    standing = "what really happened" if name == "logged" else row["truthful"]
    return standing if name_of(name) == name else f"{name} · {standing}"


def _price_cell(name: str, row: dict[str, Any]) -> Cell:
    if row[name] is None:
        return Cell(MISSING)
    return Cell(
        f"{row[name]:,.2f}" if row[name] >= 0.1 else amount(row[name]), f"{row['impressions']:,.0f} impressions"
    )


def _latency_cell(row: dict[str, Any]) -> Cell:
    if row["latency_p50_us"] is None:
        return Cell(MISSING)
    return Cell(duration(row["latency_p50_us"]), f"p99 {duration(row['latency_p99_us'])}")


def scorecard(card: pl.DataFrame, sampled: pl.DataFrame | None = None, name_of: Namer = str) -> Table:
    """The rows of `sampled` ran on fewer auctions, and show their latency alone."""
    figures: list[tuple[Column, Callable[[dict[str, Any]], Cell]]] = [
        (term("Average auction", WELFARE), lambda row: _ratio_cell(row, "welfare_ratio")),
        (term("In total", WELFARE), lambda row: Cell(percent(row["welfare_ratio_of_totals"]))),
        (term("Worst auction", WELFARE), lambda row: Cell(percent(row["worst_welfare_ratio"]), _worst_toss(row))),
        (term("Solved optimally", WELFARE), lambda row: Cell(percent(row["share_optimal"]))),
        (term("In total", REVENUE), lambda row: _ratio_cell(row, "revenue_ratio")),
        (term("Average auction", REVENUE), lambda row: Cell(percent(row["mean_revenue_ratio"]))),
    ]
    if "revenue_vs_logged" in card.columns and card["revenue_vs_logged"].count():
        production = Column("Revenue ÷ production", TERMS["In total"], detail="in total")
        figures.append((production, lambda row: _ratio_cell(row, "revenue_vs_logged")))
    for price, title in ("average_cpm", "Average CPM"), ("average_price", "Average price"):
        if price in card.columns:
            paid = Column(title, "Revenue ÷ the ads shown, in the bids' unit; beneath, those impressions.")
            figures.append((paid, functools.partial(_price_cell, price)))
    rows = [
        [
            mechanism_cell(row["mechanism"], _standing(row, name_of), name_of),
            *(cell(row) for _, cell in figures),
            _latency_cell(row),
        ]
        for row in card.iter_rows(named=True)
    ]
    for row in [] if sampled is None else sampled.iter_rows(named=True):
        sample = f"timed on a sample of {row['auctions']:,}"
        if row["over_budget"]:
            sample += f"; {row['over_budget']:,} beyond the work budget"
        rows.append([mechanism_cell(row["mechanism"], sample, name_of), *[Cell("")] * len(figures), _latency_cell(row)])
    first = label("Mechanism", f"Truthful: {TERMS['Truthful']}")
    return Table([first, *(column for column, _ in figures), term("Latency")._replace(title="Median latency")], rows)


def by_setting(cards: pl.DataFrame) -> Table:
    columns, rows = scorecard(cards)
    rows = [[row[0], Cell(setting), *row[1:6]] for setting, row in zip(cards["setting"], rows, strict=True)]
    order = cards["mechanism"].to_list()
    return Table([columns[0], label("Setting"), *columns[1:6]], sorted(rows, key=lambda row: order.index(row[0].text)))


def coin_spread(spread: pl.DataFrame) -> Table:
    def cell(row: dict[str, Any], name: str) -> Cell:
        if row[name] is None:
            return Cell(MISSING)
        return Cell(
            f"{row[name]:.2%} ± {row[f'{name}_sd']:.2%}", f"{row[f'{name}_low']:.2%} to {row[f'{name}_high']:.2%}"
        )

    meaning = "The mean ± the standard deviation over the runs; beneath, the lowest and the highest run."
    return Table(
        [
            label("Mechanism"),
            Column(WELFARE, meaning, detail="average auction"),
            Column(REVENUE, meaning, detail="in total"),
        ],
        [
            [mechanism_cell(row["mechanism"]), cell(row, "welfare_ratio"), cell(row, "revenue_ratio")]
            for row in spread.to_dicts()
        ],
    )


def of_frame(frame: pl.DataFrame) -> Table:
    """Any small frame as it is."""
    numeric = [column.dtype.is_numeric() for column in frame]
    return Table(
        [Column(_title(name), number=number) for name, number in zip(frame.columns, numeric, strict=True)],
        [
            [Cell(amount(value) if number else value or MISSING) for value, number in zip(row, numeric, strict=True)]
            for row in frame.iter_rows()
        ],
    )


def _title(name: str) -> str:
    title = name.removesuffix("_id").replace("_", " ")
    return title if title == "ctr" else title[:1].upper() + title[1:]
