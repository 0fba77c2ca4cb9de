"""The display tables of scorecards, and the glossary of their terms."""

import functools

import polars as pl

from richads.analysis.scorecard.leaders import is_reference, leaders
from richads.analysis.scorecard.scoring import Summary, mark_of
from richads.formatting import MISSING, amount, counted, duration, percent, span
from richads.logs.model import BidUnit
from richads.mechanisms import catalog
from richads.mechanisms.catalog import Namer
from richads.present.table import Cell, Column, Row, Shown, Table, field, label, of_frame, table_of

TERMS = {
    "Welfare": "The total value of the ads shown: {value}, summed over the ads on the page.",
    "Optimum": "The highest welfare that is possible within the space limit and the cap, ignoring the reserve.",
    "VCG": (
        "The Vickrey–Clarke–Groves auction, used as the benchmark. It shows the page with the highest welfare, and "
        "charges each winner the welfare that it costs the others."
    ),
    "Myerson": (
        "The prices that make a monotone rule truthful. A rule is monotone if bidding more, or offering more ads, "
        "never wins an advertiser less."
    ),
    "Second price": (
        "The generalized second price (GSP) as it is usually run: {a_click} costs the lowest bid that would keep both "
        "the ad and its position."
    ),
    "The paper's GSP": "Each {click} costs the lowest bid that would have kept the same ad.",
    "First price": "Each {click} costs the bid.",
    "Core prices": "The prices of VCG's page that no group of advertisers could outbid.",
    "Reserve": "The lowest price that an ad may pay, also called the floor.",
    "Position factor": "The share of an ad's ctr that it keeps in a given position on the page.",
    "Bang-per-buck": "An ad's value divided by its space.",
    "ctr": "The click-through rate: an ad's probability of being clicked.",
    "Randomized mechanism": "A mechanism that picks one of two rules by a random draw in each auction.",
    "Truthful": (
        "Bidding one's true value and offering all one's ads is the best strategy (incentive compatible). If a "
        "mechanism is not truthful, an advertiser can gain by misreporting."
    ),
    "Average auction": (
        "The mean of the auctions' own ratios, as in the paper: a small auction counts as much as a large one."
    ),
    "In total": "One total ÷ the other, as in a what-if: an auction counts in proportion to its amounts.",
    "Worst auction": (
        "The lowest welfare ratio of any auction. For a randomized mechanism, it is given both on average over the "
        "draws and for the worst single draw."
    ),
    "Solved optimally": "The share of auctions in which the welfare equals the optimum.",
    "Long run": "Once every advertiser has adapted its bids. On day one nobody has, and automated bids adapt first.",
    "Range": "A forecast's 95% confidence interval or the model's own error, whichever reaches further.",
    "Inferred value": (
        "The most that a profit-maximizing advertiser would pay, estimated from its bids when today's prices "
        "reward bid shading."
    ),
    "Target ROAS": (
        "Automated bidding that keeps an advertiser's return on ad spend (value ÷ spend) the same as today."
    ),
    "Latency": "The median time to allocate and price one auction on this machine; p99 is the 99th percentile.",
}


WELFARE, REVENUE = "Welfare ÷ the optimum", "Revenue ÷ VCG's"


def label_of(name: str) -> str:
    return catalog.parse(name).label


def label_in_a_sentence(name: str) -> str:
    return catalog.parse(name).in_a_sentence


def terms_for(bids: BidUnit) -> dict[str, str]:
    """TERMS, in the words of a log's bids."""
    terms = {name: bids.say(meaning) for name, meaning in TERMS.items()}
    if bids.per_impression:
        del terms["ctr"]
        terms["Position factor"] = "The share of an ad's value that it keeps in a given position."
        terms["CPM"] = (
            "A bid or a price for a thousand impressions. Totals are plain amounts, so one impression at a CPM of 12 "
            "adds 0.012."
        )
    return terms


def term(title: str, group: str = "") -> Column:
    return Column(title, TERMS[title], group=group)


def mechanism_cell(name: str, detail: str = "", name_of: Namer = label_of) -> Cell:
    return Cell(name_of(name), detail, catalog.parse(name).colour)


def mechanism_column(name_of: Namer) -> Shown:
    return label("Mechanism"), lambda row: mechanism_cell(row["mechanism"], name_of=name_of)


MECHANISM = mechanism_column(label_of)
_TRUTHFUL_IN_BRIEF = "truthful: bidding one's true value is best"
_NAMED = label("Mechanism", f"Truthful: {TERMS['Truthful']}")._replace(detail=_TRUTHFUL_IN_BRIEF)


def with_labels(frame: pl.DataFrame) -> Table:
    """Any small frame as it is, but with labels in its column of mechanisms or rules."""
    return of_frame(frame.with_columns(pl.col("^([Mm]echanism|Rule)$").map_elements(label_of, pl.String)))


def _ratio_cell(row: Row, name: str) -> Cell:
    return Cell(percent(row[name]), span(percent(row[f"{name}_low"]), percent(row[f"{name}_high"])))


def _marked(row: Row, cell: Cell) -> Cell:
    return cell if cell.text == MISSING else cell._replace(text=cell.text + mark_of(row["mechanism"]))


def _worst_draw(row: Row) -> str:
    return "" if row["worst_toss_ratio"] is None else f"one draw: {percent(row['worst_toss_ratio'])}"


def _nature(row: Row) -> str:
    if (mechanism := catalog.parse(row["mechanism"])).is_production:
        return f"{mechanism.plain.label} · {row['truthful']}"
    return "ran under its own settings" if row["mechanism"] == "logged" else row["truthful"]


def _price_cell(name: str, row: Row) -> Cell:
    if row[name] is None:
        return Cell(MISSING)
    price = f"{row[name]:,.2f}" if row[name] >= 0.1 else amount(row[name])
    return Cell(price, counted(round(row["impressions"]), "impression"))


def _latency_cell(row: Row) -> Cell:
    if row["latency_p50_us"] is None:
        return Cell(MISSING)
    return Cell(duration(row["latency_p50_us"]), f"p99 {duration(row['latency_p99_us'])}")


def short_scorecard(summary: Summary) -> Table:
    """One figure each for welfare, revenue and latency, with the best marked."""
    leading = leaders(summary)

    def named(row: Row) -> Cell:
        name = row["mechanism"]
        facts = [_nature(row), *["from the paper"] * catalog.parse(name).is_the_papers]
        return mechanism_cell(name, " · ".join([*facts, *["benchmark"] * is_reference(name)]))

    def figure(measure: str, row: Row) -> Cell:
        standing = leading[measure].get(row["mechanism"], "")
        if measure == "latency_p50_us":
            return Cell(duration(row[measure]), tag=standing, strong=standing == "best")
        tag = "best, excluding VCG" if standing == "best" else standing
        return Cell(percent(row[measure]), tag=tag, strong=standing == "best")

    welfare = Column(WELFARE, TERMS["Average auction"], detail="average auction")
    revenue = Column(REVENUE, TERMS["In total"], detail="in total")
    return table_of(
        summary.scorecard,
        (_NAMED, named),
        (welfare, functools.partial(figure, "welfare_ratio")),
        (revenue, lambda row: _marked(row, figure("revenue_ratio", row))),
        (Column("Latency", TERMS["Latency"], detail="median"), functools.partial(figure, "latency_p50_us")),
    )


def scorecard(card: pl.DataFrame, sampled: pl.DataFrame | None = None, name_of: Namer = str) -> Table:
    """The rows of `sampled` ran on fewer auctions, and show their latency alone."""
    figures: list[Shown] = [
        (term("Average auction", WELFARE), lambda row: _ratio_cell(row, "welfare_ratio")),
        (term("In total", WELFARE), field("welfare_ratio_of_totals", percent)),
        (term("Worst auction", WELFARE), lambda row: Cell(percent(row["worst_welfare_ratio"]), _worst_draw(row))),
        (term("Solved optimally", WELFARE), field("share_optimal", percent)),
        (term("In total", REVENUE), lambda row: _marked(row, _ratio_cell(row, "revenue_ratio"))),
        (term("Average auction", REVENUE), lambda row: _marked(row, Cell(percent(row["mean_revenue_ratio"])))),
    ]
    if "revenue_vs_logged" in card.columns and card["revenue_vs_logged"].count():
        production = Column("Revenue ÷ production", TERMS["In total"], detail="in total")
        figures.append((production, lambda row: _ratio_cell(row, "revenue_vs_logged")))
    for price, title in ("average_cpm", "Average CPM"), ("average_price", "Average price"):
        if price in card.columns:
            paid = Column(title, "Revenue ÷ the ads shown, in the bids' unit. The number of impressions is below it.")
            figures.append((paid, functools.partial(_price_cell, price)))
    named: Shown = _NAMED, lambda row: mechanism_cell(row["mechanism"], _nature(row), name_of)
    table = table_of(card, named, *figures, (Column("Median latency", TERMS["Latency"]), _latency_cell))
    for row in [] if sampled is None else sampled.iter_rows(named=True):
        lost = f"; {row['over_budget']:,} beyond the work budget" if row["over_budget"] else ""
        timed = mechanism_cell(row["mechanism"], f"timed on a sample of {row['auctions']:,}{lost}", name_of)
        table.rows.append([timed, *[Cell("")] * len(figures), _latency_cell(row)])
    return table


def by_setting(cards: pl.DataFrame) -> Table:
    columns, rows = scorecard(cards, name_of=label_of)
    rows = [[row[0], Cell(setting), *row[1:6]] for setting, row in zip(cards["setting"], rows, strict=True)]
    order = [row[0].text for row in rows]
    return Table([columns[0], label("Setting"), *columns[1:6]], sorted(rows, key=lambda row: order.index(row[0].text)))


def spread_of_runs(spread: pl.DataFrame) -> Table:
    def cell(name: str, row: Row) -> Cell:
        if row[name] is None:
            return Cell(MISSING)
        mean, deviation, low, high = (f"{row[name + suffix]:.2%}" for suffix in ("", "_sd", "_low", "_high"))
        return Cell(f"{mean} ± {deviation}", f"{low} to {high}")

    meaning = "The mean ± the standard deviation over the runs. The lowest and the highest run are below it."
    welfare = Column(WELFARE, meaning, detail="average auction"), functools.partial(cell, "welfare_ratio")
    revenue = Column(REVENUE, meaning, detail="in total"), functools.partial(cell, "revenue_ratio")
    return table_of(spread, MECHANISM, welfare, revenue)
