"""Advertisers' budgets: what each may spend on all the traffic of a period, and what that means for it on a slice."""

import datetime
import functools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.advertiser_totals import play
from richads.analysis.what_if.findings import BeyondBudgets, Budgets, Finding, NoBudgetBinds, UnusedBudget
from richads.errors import RichadsError
from richads.logs import slicing
from richads.logs.model import Log
from richads.logs.slicing import Filter, Slice
from richads.mechanisms.records import Array
from richads.replay import weighting
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal, Request, Scenario
from richads.replay.selection import Piece, Selection, all_traffic, rows_in
from richads.replay.weighting import day_column
from richads.util import cache
from richads.util.threads import Run

CONSTRAINED = 0.9  # an advertiser that spends this share of its total budget is budget-constrained
_FAR_BEYOND = 2.0  # times its total budget
_MUCH_SPEND = 0.2
_BUDGET_NAME = re.compile(r"budget|spend(?:ing)?[^a-z]?(?:cap|limit)|daily[^a-z]?(?:cap|limit)")
_WHAT_IS_LEFT = re.compile(r"remain|left|spent|used")


class Limits(NamedTuple):
    """Of the accounts in a slice."""

    constrained: Array  # by their budgets
    spend: Floats  # what each aims for if it is constrained, and otherwise may reach; infinite for no limit
    share: float  # of the baseline's spend that is constrained
    findings: tuple[Finding, ...]


def likely_columns(log: Log) -> list[str]:
    """The likeliest first: what remains of a budget is the budget only at the start of a day."""
    names = [each.name for each in log.columns if each.kind == "number" and _BUDGET_NAME.search(each.name.lower())]
    return sorted(names, key=lambda name: bool(_WHAT_IS_LEFT.search(name.lower())))


def unused(log: Log) -> list[Finding]:
    return [UnusedBudget(name) for name in likely_columns(log)[:1]]


def check(log: Log, request: Request) -> None:
    if not weighting.column_named(log, "budget", request.budget) and request.reaction == "budget":
        hint = "".join(f" In this log, {name} looks like one." for name in likely_columns(log)[:1])
        raise RichadsError(
            f"Budget pacing needs the column that holds the budgets: choose it as the budget column (--budget).{hint}"
        )


def limits(selection: Selection, proposal: Proposal, names: pl.Series, spend: Floats, run: Run) -> Limits:
    """`spend` is the baseline's on the slice, for each of `names`. An advertiser's accounts share its budget."""
    column = weighting.column_named(selection.log, "budget", proposal.budget)
    # Other days may have run another auction.
    period = replace(weighting.period_of(selection.log, selection.slice)[0], weight=selection.slice.weight)
    arguments = selection.log, period, proposal.baseline, column
    books, days = cache.recall((_whole_books, *arguments), lambda: _whole_books(*arguments, run))
    books = names.alias("name").to_frame().join(books, on="name", how="left", maintain_order="left")
    total_budget, in_all = books["total_budget"].to_numpy(), books["spend"].to_numpy()
    constrained = in_all >= CONSTRAINED * total_budget
    # One that wins nothing in the baseline gets the slice's share of the traffic.
    of_traffic = np.full(len(names), selection.share_of_traffic * selection.count / selection.matching)
    in_slice = np.divide(spend, in_all, out=of_traffic, where=in_all > 0)
    most = np.multiply(total_budget, in_slice, out=total_budget.copy(), where=np.isfinite(total_budget))

    def share(of: Floats) -> float:
        return float(spend @ of / spend.sum()) if spend.any() else 0.0

    findings: list[Finding] = [Budgets(column, day_column(selection.log), days, share(constrained))]
    if not (constrained & (in_all > 0)).any():
        findings.append(NoBudgetBinds(column, bool(selection.weighting.weight)))
    if (far_beyond := share(in_all > _FAR_BEYOND * total_budget)) > _MUCH_SPEND:
        findings.append(BeyondBudgets(column, far_beyond))
    return Limits(constrained, np.where(constrained, spend, most), share(constrained), tuple(findings))


def _whole_days(log: Log, period: Slice, run: Run) -> Slice:
    """From its first day to its last, since a budget is for all the hours of a day."""
    if not period.each:
        return period
    days = all_traffic(log, period, run).total(run, _days_in, day_column(log))
    whole_days = [Filter(day_column(log), (), min(days).isoformat(), max(days).isoformat())] if days else []
    return Slice(tuple(whole_days), weight=period.weight)


def _days_in(column: str, piece: Piece) -> frozenset[datetime.date]:
    return frozenset(
        slicing.read_rows(piece.part, [column])[rows_in(piece)].to_series().cast(pl.Date).drop_nulls().unique()
    )


def _whole_books(log: Log, period: Slice, baseline: Scenario, column: str, run: Run) -> tuple[pl.DataFrame, int]:
    """Each advertiser's total budget and weighted spend; and the number of days."""
    daily, everything = pl.DataFrame(), all_traffic(log, _whole_days(log, period, run), run)
    pieces = [piece for piece, count in everything.parts if count]
    for found in run(functools.partial(_largest_by_day, column, day_column(log)), pieces):
        daily = pl.concat([daily, found], how="diagonal").group_by("name", "day").max()
    budgets = daily.sort("name", "day").group_by("name").agg(total_budget=pl.col("budget").fill_null(np.inf).sum())
    books = budgets.join(everything.total(run, _spend, baseline), on="name", how="left")
    return books.with_columns(pl.col("spend").fill_null(0)), daily["day"].n_unique()


def _largest_by_day(column: str, day: str, piece: Piece) -> pl.DataFrame:
    names = list(dict.fromkeys(filter(None, ["advertiser_id", column, day])))
    rows = slicing.read_rows(piece.part, names)[rows_in(piece)]
    budget = pl.col(column).cast(pl.Float64).fill_nan(None)
    rows = rows.select(name="advertiser_id", day=pl.col(day).cast(pl.Date) if day else pl.lit(0), budget=budget)
    for name, _, figure in rows.filter(pl.col("budget") < 0).head(1).rows():
        raise RichadsError(
            f"A budget must be 0 or more, or empty for no limit, but {column} is {figure:g} for the advertiser {name}."
        )
    return rows.group_by("name", "day").max()


def _spend(baseline: Scenario, piece: Piece) -> pl.DataFrame:
    replay = Replay(piece, baseline)
    wins = play(replay.batch, replay.mechanism).wins
    weights = np.where(weighting.usable(replay.weights), replay.weights, 0)  # only a slice's own have been checked
    names = replay.prepared.read(["advertiser_id"]).to_series().gather(wins.row)
    spend = pl.DataFrame({"name": names, "spend": wins.spend * weights[wins.auction]})
    return spend.group_by("name", maintain_order=True).sum()
