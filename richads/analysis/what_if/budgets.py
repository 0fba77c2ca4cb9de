"""Advertisers' budgets: what each may spend over the whole log, and what that means for it on a slice."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.advertiser_totals import play
from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import slicing
from richads.logs.model import Log, Part
from richads.mechanisms.records import Array
from richads.replay import weighting
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal, Request, Scenario
from richads.replay.selection import Piece, Selection, whole_log
from richads.util import cache
from richads.util.threads import Run

LIMITED = 0.9  # of its allowance: an advertiser that spends so much is held back by it
_FAR_BEYOND = 2.0  # of its allowance
_BUDGET_NAME = re.compile(r"budget|spend(?:ing)?[^a-z]?(?:cap|limit)|daily[^a-z]?(?:cap|limit)")
_WHAT_IS_LEFT = re.compile(r"remain|left|spent|used")


class Limits(NamedTuple):
    """Of the advertisers in a slice."""

    limited: Array  # true for those whom the budget holds back
    spend: Floats  # what each aims for if it is limited, and else may reach; infinite for no limit
    share: float  # of the baseline's spend that is limited
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def likely_columns(log: Log) -> list[str]:
    """The likeliest first: what remains of a budget is the budget only at the start of a day."""
    names = [each.name for each in log.columns if each.kind == "number" and _BUDGET_NAME.search(each.name.lower())]
    return sorted(names, key=lambda name: bool(_WHAT_IS_LEFT.search(name.lower())))


def suggestion(log: Log) -> Iterator[str]:
    for name in likely_columns(log)[:1]:
        yield (
            f"The column {name} looks like a budget, but is not used. If it is each advertiser's money for a day, "
            "choose it as the budget (--budget)."
        )


def check(log: Log, request: Request) -> None:
    if not weighting.column_named(log, "budget", request.budget) and "budget" in (request.reaction, request.bidding):
        hint = "".join(f" In this log, {name} looks like one." for name in likely_columns(log)[:1])
        raise RichadsError(f"Pacing to budgets needs the column that holds them: name it with --budget.{hint}")


def limits(selection: Selection, proposal: Proposal, names: pl.Series, spend: Floats, run: Run) -> Limits:
    """`spend` is the baseline's on the slice, for each of `names`."""
    column = weighting.column_named(selection.log, "budget", proposal.budget)
    day, arguments = next(iter(weighting.date_columns(selection.log)), ""), (whole_log(selection), proposal.baseline)
    books, days = cache.recall((_whole_books, *arguments, column), lambda: _whole_books(*arguments, column, day, run))
    books = names.alias("name").to_frame().join(books, on="name", how="left", maintain_order="left")
    allowance, in_all = books["allowance"].to_numpy(), books["spend"].to_numpy()
    limited = in_all >= LIMITED * allowance
    # One that wins nothing in the baseline gets the slice's share of the traffic.
    of_traffic = np.full(len(names), selection.share * selection.count / selection.matching)
    in_slice = np.divide(spend, in_all, out=of_traffic, where=in_all > 0)
    most = np.multiply(allowance, in_slice, out=allowance.copy(), where=np.isfinite(allowance))

    def share(of: Floats) -> float:
        return float(spend @ of / spend.sum()) if spend.any() else 0.0

    period = f"one day (the column {day} has {counted(days, 'day')})" if day else "the whole log, with no date column"
    note = (
        f"The budgets in {column} are read as money for {period}. Advertisers that spend {LIMITED:.0%} of theirs or "
        f"more make up {share(limited):.0%} of the baseline's spend: they keep their spend, and may bid more to do so. "
        "The other reactions ignore budgets."
    )
    warnings = _doubts(selection, column, bool((limited & (in_all > 0)).any()), share(in_all > _FAR_BEYOND * allowance))
    return Limits(limited, np.where(limited, spend, most), share(limited), (note,), tuple(warnings))


def _doubts(selection: Selection, column: str, any_limited: bool, far_beyond: float) -> Iterator[str]:
    check = f"Check the baseline, that the log covers whole days, and that {column} is not in cents or micros."
    if not any_limited:
        sampled = "" if selection.weighting.weight else " If the log is a sample, it needs a weight (--weight)."
        yield f"No advertiser comes near its budget in the baseline, so budgets play almost no part.{sampled} {check}"
    if far_beyond > 0.2:
        yield (
            f"Advertisers with {far_beyond:.0%} of the baseline's spend pay more than twice their budgets in it. The "
            f"baseline may not be what ran, or {column} may be for a shorter time than it is read for."
        )


def _whole_books(
    everything: Selection, baseline: Scenario, column: str, day: str, run: Run
) -> tuple[pl.DataFrame, int]:
    """Each advertiser's allowance and weighted spend; and the number of days."""
    daily = pl.DataFrame()
    for found in run(_largest_by_day, [(part, column, day) for part in everything.log.parts]):
        daily = pl.concat([daily, found], how="diagonal").group_by("name", "day").max()
    allowances = daily.sort("name", "day").group_by("name").agg(allowance=pl.col("budget").fill_null(np.inf).sum())
    return allowances.join(everything.total(run, _spend, baseline), on="name"), daily["day"].n_unique()


def _largest_by_day(task: tuple[Part, str, str]) -> pl.DataFrame:
    part, column, day = task
    rows = slicing.read_rows(part, list(dict.fromkeys(filter(None, ["advertiser_id", column, day]))))
    budget = pl.col(column).cast(pl.Float64).fill_nan(None)
    rows = rows.select(name="advertiser_id", day=pl.col(day).cast(pl.Date) if day else pl.lit(0), budget=budget)
    for name, _, figure in rows.filter(pl.col("budget") < 0).head(1).rows():
        raise RichadsError(
            f"A budget must be 0 or more, or empty for no limit, but {column} is {figure:g} for the advertiser {name}."
        )
    return rows.group_by("name", "day").max()


def _spend(baseline: Scenario, piece: Piece) -> pl.DataFrame:
    replay = Replay(piece, baseline)
    (names, places), wins = replay.advertisers, play(replay).wins
    weights = np.where(weighting.usable(replay.weights), replay.weights, 0)  # only a slice's own have been checked
    return pl.DataFrame({"name": names, "spend": wins.totals("spend", weights, places[wins.row], len(names))})
