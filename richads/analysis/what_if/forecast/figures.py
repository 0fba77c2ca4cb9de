"""A variant beside a baseline on the same auctions, under each reaction: the changes, and who gains and loses."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import METRICS
from richads.analysis.scorecard.scoring import FEW_AUCTIONS
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import Estimate, Floats
from richads.analysis.stats.totals import blocks_of, layout_of, whole
from richads.analysis.what_if import findings
from richads.analysis.what_if.bidders.accounts import Market, accounts_of
from richads.analysis.what_if.bidders.adapting import Adapting
from richads.analysis.what_if.bidders.advertiser_totals import REVENUE, Numbers, Played, play, solved_by_all, terms_of
from richads.analysis.what_if.bidders.reaction import NOBODY, Reaction
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.findings import Finding
from richads.analysis.what_if.forecast import ledgers, outliers
from richads.analysis.what_if.forecast.verdict import Advice, model_error
from richads.logs.model import BidUnit
from richads.replay.engine import AMOUNTS, Replay
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece, Selection
from richads.util.threads import Run, add_up, in_parts


class WhatIf(NamedTuple):
    """Under one reaction."""

    reaction: str
    how: Reaction
    changes: pl.DataFrame  # a row for each of METRICS, as means per auction (the price: in the bids' unit)
    # Totals of LEDGER.
    advertisers: pl.DataFrame  # with each one's multiplier, value_ratio and strategy, as far as it has them
    formats: pl.DataFrame
    strategies: pl.DataFrame  # empty unless a column holds them
    auctions: int
    weight: float  # of those auctions
    findings: tuple[Finding, ...]
    several_ads: bool  # on some page
    variances: tuple[float, float]  # on each side, of what one auction is really paid
    notes: tuple[str, ...] = ()
    # Where a verdict is asked for:
    forecasts: Mapping[str, "WhatIf"] | None = None
    advice: Advice | None = None

    @property
    def rounds(self) -> int:
        return self.how.rounds

    @property
    def miss(self) -> float:
        """The residual, under its public name."""
        return self.how.residual

    @property
    def settled(self) -> bool:
        """Whether the reaction converged, under its public name."""
        return self.how.converged

    def row(self, metric: str) -> dict[str, Any]:
        return self.changes.filter(metric=metric).row(0, named=True)

    def change(self, metric: str) -> Estimate:
        return Estimate.from_row(self.row(metric), "change")

    def relative(self, metric: str) -> Estimate:
        return Estimate.from_row(self.row(metric), "relative_change")

    def range(self, metric: str, with_interval: bool = True) -> Estimate:
        """The relative change, out to its confidence interval or the model's error, whichever reaches further.

        So it excludes 0 just if the change is significant. A gain from nothing is infinite.
        """
        (value, low, high), error = self.relative(metric), self.row(metric)["model_error"]
        if value is None:
            return Estimate(*(each and math.copysign(math.inf, each) for each in self.change(metric)))
        if low is None or high is None:
            return Estimate(value)
        low, high = (low, high) if with_interval else (value, value)
        return Estimate(value, max(min(low, value - error), -1.0), max(high, value + error))

    def finite_range(self, metric: str) -> Estimate:
        """To draw: empty where the baseline has nothing."""
        return self.range(metric) if self.row(metric)["baseline"] else Estimate()

    def sign(self, metric: str) -> int:
        """0 unless the change is significant."""
        return self.range(metric).sign


Results = Mapping[str, WhatIf]  # by reaction


class _Found(NamedTuple):
    """In one piece."""

    totals: Floats  # [reaction, side, the weight and then each of AMOUNTS, block]
    squares: Floats  # [reaction, side]: the total of the expected squares of revenue
    auctions: int
    full_pages: int  # with several ads, on either side
    formats: list[pl.DataFrame]  # for each reaction
    largest: pl.DataFrame  # auctions
    in_force: list[frozenset[str]]  # on each side
    matched: list[int]  # the rows that each edit matched


def compare(
    selection: Selection, proposal: Proposal, strategies: Strategies, reactions: Sequence[str], run: Run
) -> dict[str, WhatIf]:
    runs = in_parts(run, len(set(reactions) - {"none"}) + 2)
    accounts = accounts_of(selection, proposal, strategies, next(runs))
    adapting = Adapting(selection, accounts)
    settled = {name: NOBODY if name == "none" else adapting.reaction(name, next(runs)) for name in reactions}
    # Day one comes first, as the model's error is measured against it.
    distinct = list(dict.fromkeys([NOBODY, *(how for how in settled.values() if how.has_figures)]))
    task = functools.partial(_compare_piece, accounts.market, distinct, ledgers.format_column(selection.log))
    by_account, by_piece = ledgers.empty(len(distinct), accounts), next(runs)(task, selection.pieces())

    def entered() -> Iterator[_Found]:
        for found, places, totals in by_piece:
            by_account[..., places] += totals
            yield found

    found = add_up(entered())
    weight, revenues = float(whole(found.totals[0, 0, 0])), whole(found.totals[:, :, 1 + REVENUE])
    shared = *_findings(selection, proposal, found), *strategies.findings()
    shared += tuple(outliers.among(found.largest, revenues, found.auctions, accounts))
    day_one, results = changes_of(found.totals[0], NOBODY, selection, None), {}
    for name, how in settled.items():
        number = distinct.index(how) if how.has_figures else 0
        changes = changes_of(found.totals[number], how, selection, day_one)
        advertisers = ledgers.of_advertisers(by_account[number], accounts, how, selection.log.bids)
        formats = ledgers.ranked(found.formats[number])
        if not how.has_figures:
            changes = changes.with_columns(pl.when(False).then(pl.exclude("metric")).name.keep())
            advertisers, formats = advertisers.clear(), formats.clear()
        results[name] = WhatIf(
            reaction=name,
            how=how,
            changes=changes,
            advertisers=advertisers,
            formats=formats,
            strategies=ledgers.of_strategies(advertisers),
            auctions=found.auctions,
            weight=weight,
            findings=(*shared, *how.findings, *_of_the_search(name, how)),
            several_ads=found.full_pages > 0,
            variances=tuple(found.squares[number] / (weight or 1) - (revenues[number] / (weight or 1)) ** 2),
        )
    return results


def _compare_piece(
    market: Market, reactions: list[Reaction], column: str, piece: Piece
) -> tuple[_Found, Numbers, Floats]:
    """With the piece's accounts, and their totals as `ledgers.empty` has them."""
    auctions, bids = market.auctions_in(piece), piece.part.bids
    replays = Replay(piece, market.proposal.baseline), Replay(piece, market.proposal.variant)
    baseline, blocks = play(*auctions.baseline), blocks_of(replays[0])
    pairs = [how.sides(auctions, baseline) for how in reactions]
    solved = solved_by_all([side.amounts for pair in pairs for side in pair])
    weights = blocks.weights * solved
    found = _Found(
        totals=np.array([blocks.by_side([side.amounts for side in pair], solved) for pair in pairs]),
        squares=np.array([[_squared_revenue(side, bids)[solved] @ weights[solved] for side in pair] for pair in pairs]),
        auctions=int(solved.sum()),
        full_pages=sum(int((side.amounts[AMOUNTS.index("ads_shown")] > 1 + 1e-9).sum()) for side in pairs[0]),
        formats=ledgers.of_formats(pairs, replays, column, weights),
        largest=outliers.largest(replays[0], auctions, [side for pair in pairs for side in pair], weights),
        in_force=[replay.batch.in_force for replay in replays],
        matched=[rows for replay in replays for rows in replay.prepared.matched],
    )
    return found, auctions.accounts, ledgers.of_accounts(pairs, auctions, weights)


def _squared_revenue(side: Played, bids: BidUnit) -> Floats:
    """Its expectation in each auction. An ad that pays by the click pays its price or nothing, which adds noise."""
    revenue, wins = side.amounts[REVENUE], side.wins
    if bids.per_impression:
        return revenue**2
    noise = np.divide(wins.spend**2 * (1 - wins.clicks), wins.clicks, out=0 * wins.spend, where=wins.clicks > 0)
    return revenue**2 + np.bincount(wins.auction, noise, len(revenue))


def changes_of(sides: Floats, how: Reaction, selection: Selection, day_one: pl.DataFrame | None) -> pl.DataFrame:
    layout, rows = layout_of(selection.weighting), []
    for number, name in enumerate(METRICS):
        before, after = (terms_of(name, side, selection.log.bids) for side in sides)
        old, new = (intervals.ratio(*side, layout).value for side in (before, after))
        (change, relative), error = intervals.change_of_ratio(*before, *after, layout), how.errors.get(name, 0)
        row = {"metric": name, "baseline": old, "variant": new} | change.widened(error * (old or 0)).named("change")
        row |= relative.widened(error, least=-1.0).named("relative_change")
        moved = 0.0 if day_one is None else (relative.value or 0) - (day_one["relative_change"][number] or 0)
        rows.append(row | {"model_error": model_error(moved, how)})
    return pl.DataFrame(rows).cast({name: pl.Float64 for name in rows[0] if name != "metric"})


def _findings(selection: Selection, proposal: Proposal, found: _Found) -> Iterator[Finding]:
    sides = {"baseline": proposal.baseline, "variant": proposal.variant}
    yield findings.Model()
    if found.auctions < FEW_AUCTIONS:
        yield findings.FewAuctions()
    for (name, side), in_force in zip(sides.items(), found.in_force, strict=True):
        if not side.parsed[0].truthful(in_force):
            yield findings.Untruthful(name, side.parsed[0].truthfulness(in_force))
    for edit, rows in zip((edit for side in sides.values() for edit in side.edits), found.matched, strict=True):
        if not rows:
            yield findings.IdleEdit(edit)
        if edit.action == "bid":
            yield findings.ScaledBids()
    if left_out := selection.count - found.auctions:
        yield findings.BeyondWorkBudget(left_out)


def _of_the_search(name: str, how: Reaction) -> Iterator[Finding]:
    if how.rounds:
        yield (findings.Converged if how.converged else findings.NotConverged)(name, how.rounds, how.residual)
