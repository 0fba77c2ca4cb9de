"""A score formula as two numbers for each ad, so that the kernels never see SQL: slope × bid − cost."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from richads.errors import RichadsError
from richads.formatting import listed, shorten
from richads.logs import slicing, sql
from richads.logs.model import SETTING_COLUMNS, Log
from richads.mechanisms.records import Array, Floats
from richads.replay.scenario import Scenario

_SUBJECT = "The score formula"
_NOT_LINEAR = (
    f"{_SUBJECT} is not linear in the bid. It must be the bid times something, less something that does not depend on "
    "the bid, such as bid * pow(ctr, 0.8) - 0.003 * space."
)
_HUGE = 2.0**30  # a bid beside which the cost takes no digits from the slope
_SHADED = 2.0**-10  # of the logged bid: prices follow it far down, so the line must hold there too
_BIDS = "bid", f"bid * {_SHADED}::DOUBLE", "0::DOUBLE", f"{_HUGE}::DOUBLE"
_ROUNDING = 1e-9
_MOST_OFFERED = 24


def offered_columns(log: Log) -> list[str]:
    """As a formula spells them, numbers first. Outcomes are left out, since no ranking can know them."""
    unfit = {"auction_id", "synthetic", *SETTING_COLUMNS, *log.outcome_columns}
    columns = sorted((each for each in log.columns if each.name not in unfit), key=lambda each: each.kind != "number")
    names = [sql.as_typed(each.name) for each in columns]
    return names if len(names) <= _MOST_OFFERED else [*names[:_MOST_OFFERED], "…"]


def check_names(scenario: Scenario, log: Log) -> None:
    if not (formula := scenario.in_use.get("score")):
        return
    if re.search("[×·÷−–]", re.sub("'[^']*'|\"[^\"]*\"", "", formula)):
        raise RichadsError(f"{_SUBJECT} is SQL, so write its signs as *, / and -.")
    known = {name.lower() for name in (*slicing.columns_of(log), "reserve")}
    if unknown := sorted(sql.names_in(formula, _SUBJECT) - known):
        fields = {source.lower(): field for field, source in log.sources}
        renamed = [f"{fields[name]} for {name}" for name in unknown if name in fields]
        advice = f"Write {listed(renamed)}." if renamed else f"Its columns are: {', '.join(offered_columns(log))}."
        named = listed(f"“{shorten(name)}”" for name in unknown)
        raise RichadsError(f"{_SUBJECT} names {named}, which the log does not have. {advice}")


def columns_in(formula: str, columns: Sequence[str]) -> list[str]:
    """`bid`, and those that it names, as the log spells them."""
    mentioned = sql.names_in(formula, _SUBJECT) | {"bid"}
    return [name for name in columns if name.lower() in mentioned]


def terms(formula: str, cells: pl.DataFrame, live: Array, name_of: Callable[[int], str]) -> tuple[Floats, Floats]:
    """The slope and the cost of each row of `columns_in`. Only the `live` rows need a score, and the others get 0."""
    if not live.all():
        rows, (slope, cost) = np.flatnonzero(live), np.zeros((2, len(live)))
        slope[rows], cost[rows] = terms(formula, cells[rows], live[rows], lambda row: name_of(int(rows[row])))
        return slope, cost
    try:
        own, shaded, at_zero, huge = sql.evaluate(cells, formula, _SUBJECT, "bid", _BIDS)
    except RichadsError:
        sql.evaluate(cells, formula, _SUBJECT, "bid", _BIDS[:1])  # raises, unless other bids are the cause
        raise RichadsError(_NOT_LINEAR) from None
    for row in np.flatnonzero(~np.isfinite(own))[:1].tolist():
        raise RichadsError(_why_empty(cells, row, name_of(row)))
    with np.errstate(invalid="ignore", over="ignore"):
        slope, rounding = (huge - at_zero) / _HUGE, _ROUNDING * np.abs(at_zero)
        rise = slope * cells["bid"].to_numpy()
        for score, line in (own, rise), (shaded, rise * _SHADED):
            if not (np.abs(score - at_zero - line) <= rounding + _ROUNDING * np.abs(line)).all():
                raise RichadsError(_NOT_LINEAR)
    for row in np.flatnonzero(slope < 0)[:1].tolist():
        raise RichadsError(f"{_SUBJECT} must not fall as the bid rises, but it does for {name_of(row)}.")
    return slope, -at_zero


def _why_empty(cells: pl.DataFrame, row: int, ad: str) -> str:
    for name in (name for name, cell in cells.row(row, named=True).items() if cell is None or cell != cell):
        return (
            f"{_SUBJECT} is empty for {ad}, whose “{name}” is empty. Give such ads a value, as in "
            f"coalesce({sql.as_typed(name)}, 1), or filter their auctions out."
        )
    return f"{_SUBJECT} is empty or not a finite number for {ad}."
