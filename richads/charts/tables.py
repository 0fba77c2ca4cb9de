"""The display tables of scorecards, slices and what-ifs."""

from typing import Any

import polars as pl

from richads.charts.table import MISSING, Cell, Column, Table, amount, duration, label, percent, span
from richads.mechanisms import catalog

TERMS = {
    "Welfare": "The total value shown: bid × ctr, summed over the ads on the page.",
    "Optimum": "The most welfare within the space limit and the cap, whatever the reserve (int-opt).",
    "VCG": "The baseline: it shows the best page, and charges each winner what it costs the others.",
    "Myerson": "The prices that make a monotone rule truthful.",
    "GSP": "The generalised second price: each click costs the lowest bid that would have kept the same ad.",
    "Bang-per-buck": "An ad's value divided by its space; bpb for short.",
    "ctr": "An ad's chance of being clicked.",
    "Mix": "A mechanism that tosses a coin between two rules in each auction.",
    "Truthful": "No advertiser can gain by changing its bid or hiding ads.",
    "Welfare ratio": "The mean over auctions of welfare ÷ the optimum, with its 95% interval.",
    "Worst ratio": "The lowest welfare ratio of any auction. For a mix, on average over its coin, and for one toss.",
    "Solved optimally": "The share of auctions in which the page shown has the optimal welfare.",
    "Welfare vs VCG": "The same as the welfare ratio, but free of the cost of a reserve, which VCG bears too.",
    "Revenue vs VCG": "Total revenue ÷ VCG's total revenue under the same settings, with its 95% interval.",
    "Other averages": "Welfare as a ratio of totals, and revenue as a mean of per-auction ratios to VCG.",
    "Latency": "The median (p50) and 99th percentile (p99) of the time to allocate and price one auction here.",
}


def term(title: str) -> Column:
    return Column(title, TERMS[title])


def mechanism_cell(name: str, detail: str = "") -> Cell:
    return Cell(name, detail, catalog.parse(name).colour)


def _ratio_cell(row: dict[str, Any], name: str) -> Cell:
    return Cell(percent(row[name]), span(percent(row[f"{name}_low"]), percent(row[f"{name}_high"])))


def _worst_toss(row: dict[str, Any]) -> str:
    return "" if row["worst_toss_ratio"] is None else f"one toss: {percent(row['worst_toss_ratio'])}"


def _latency_cell(row: dict[str, Any]) -> Cell:
    return Cell(f"p50 {duration(row['latency_p50_us'])}", f"p99 {duration(row['latency_p99_us'])}")


def scorecard(card: pl.DataFrame, sampled: pl.DataFrame | None = None) -> Table:
    """The rows of `sampled` ran on fewer auctions, and show their latency alone."""
    titles = "Welfare ratio", "Worst ratio", "Solved optimally", "Revenue vs VCG", "Other averages", "Latency"
    rows = [
        [
            mechanism_cell(row["mechanism"], row["truthful"]),
            _ratio_cell(row, "welfare_ratio"),
            Cell(percent(row["worst_welfare_ratio"]), _worst_toss(row)),
            Cell(percent(row["share_optimal"])),
            _ratio_cell(row, "revenue_ratio"),
            Cell(f"welfare {percent(row['welfare_ratio_of_totals'])}", f"revenue {percent(row['mean_revenue_ratio'])}"),
            _latency_cell(row),
        ]
        for row in card.iter_rows(named=True)
    ]
    for row in [] if sampled is None else sampled.iter_rows(named=True):
        sample = f"timed on a sample of {row['auctions']:,}"
        if row["over_budget"]:
            sample += f"; {row['over_budget']:,} beyond the work budget"
        rows.append([mechanism_cell(row["mechanism"], sample), *[Cell("")] * 5, _latency_cell(row)])
    return Table([label("Mechanism", f"Truthful: {TERMS['Truthful']}"), *map(term, titles)], rows)


def by_setting(cards: pl.DataFrame) -> Table:
    columns, rows = scorecard(cards)
    rows = [[row[0], Cell(setting), *row[1:5]] for setting, row in zip(cards["setting"], rows, strict=True)]
    order = cards["mechanism"].to_list()
    return Table([columns[0], label("Setting"), *columns[1:5]], sorted(rows, key=lambda row: order.index(row[0].text)))


def coin_spread(spread: pl.DataFrame) -> Table:
    def cell(row: dict[str, Any], name: str) -> Cell:
        if row[name] is None:
            return Cell(MISSING)
        return Cell(
            f"{row[name]:.2%} ± {row[f'{name}_sd']:.2%}", f"{row[f'{name}_low']:.2%} to {row[f'{name}_high']:.2%}"
        )

    meaning = "The mean ± the standard deviation over the runs; beneath, the lowest and the highest run."
    return Table(
        [label("Mechanism"), Column("Welfare ratio", meaning), Column("Revenue vs VCG", meaning)],
        [
            [mechanism_cell(row["mechanism"]), cell(row, "welfare_ratio"), cell(row, "revenue_ratio")]
            for row in spread.to_dicts()
        ],
    )


def worst_slices(slices: pl.DataFrame, title: str) -> Table:
    return Table(
        [label("Slice"), Column("Auctions"), term(title), Column("Against the whole", "In percentage points.")],
        [
            [
                Cell(row["slice"]),
                Cell(f"{row['auctions']:,}"),
                Cell(percent(row["ratio"]), span(percent(row["low"]), percent(row["high"]))),
                Cell(f"{100 * row['gap']:+.1f} points"),
            ]
            for row in slices.iter_rows(named=True)
        ],
    )


def worst_auctions(auctions: pl.DataFrame, measure: str) -> Table:
    titles = ("Welfare", "VCG's welfare") if measure == "welfare_ratio" else ("Revenue", "VCG's revenue")
    return Table(
        [label("Auction"), Column("Advertisers"), Column("Ratio"), *map(Column, titles)],
        [
            [Cell(name), Cell(f"{advertisers:,}"), Cell(percent(ratio)), Cell(amount(got)), Cell(amount(baseline))]
            for name, advertisers, ratio, got, baseline in auctions.iter_rows()
        ],
    )


def plain(frame: pl.DataFrame) -> Table:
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


def rules() -> Table:
    def truthfulness(rule: catalog.Rule) -> Cell:
        mechanism = catalog.parse(rule.name)
        if not mechanism.priced:
            return Cell("No prices", "a benchmark")
        under_cap = "" if mechanism.truthful(capped=True) else "; not truthful under a cap"
        return Cell("Yes", f"with Myerson prices{under_cap}" if mechanism.payment else "")

    return Table(
        [label("Rule"), label("What it does"), label("Truthful", TERMS["Truthful"]), label("Welfare guarantee")],
        [
            [
                Cell(rule.name, rule.label, rule.colour),
                Cell(rule.summary, f"In the paper: {rule.in_paper}" if rule.in_paper else "Not in the paper"),
                truthfulness(rule),
                Cell(rule.guarantee),
            ]
            for rule in catalog.RULES.values()
        ],
    )
