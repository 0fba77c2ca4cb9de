"""Who adapts in each forecast, and what each then keeps as it was."""

import functools
from dataclasses import replace

import numpy as np

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders import budgets, first_prices, multipliers, values
from richads.analysis.what_if.bidders.accounts import Accounts, Market
from richads.analysis.what_if.bidders.advertiser_totals import Numbers
from richads.analysis.what_if.bidders.books import Books, open_books
from richads.analysis.what_if.bidders.reaction import NOBODY, Reaction
from richads.analysis.what_if.bidders.steering import FEWEST_WINS, Targets
from richads.analysis.what_if.bidders.strategies import BUDGET, FIXED, MANUAL, PROFIT, RETURN
from richads.analysis.what_if.bidders.values import Inference, Sample, Values
from richads.analysis.what_if.findings import FewSeekProfit, Finding, NotRevealed, OnlySomeReact
from richads.errors import RichadsError
from richads.mechanisms.records import Array
from richads.replay import batches, segments
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection
from richads.util.threads import Run, in_parts

_FOR_EVERYBODY = {"profit": PROFIT, "return": RETURN, "budget": FIXED, "spend": FIXED}  # the last two have ceilings
_NEGLIGIBLE = 0.03  # of the spend


class Adapting:
    """Works out one what-if's reactions. What they share is worked out once, and only if one needs it."""

    run: Run  # for what is shared

    def __init__(self, selection: Selection, accounts: Accounts) -> None:
        self.selection, self.accounts = selection, accounts
        self.market, self.proposal = accounts.market, accounts.market.proposal
        self._reactions: dict[tuple[bytes, bytes], Reaction] = {}

    def reaction(self, name: str, run: Run) -> Reaction:
        """Two forecasts in which everyone behaves alike get the very same."""
        self.run, searching = in_parts(run, 2)
        targets = self._targets(name)
        if (targets.strategy == FIXED).all() and np.isinf(targets.ceiling).all() and not self._limits:
            return NOBODY
        key = targets.strategy.tobytes(), targets.ceiling.tobytes()
        if key not in self._reactions:
            self._reactions[key] = self._adapt(targets, name != "spend", searching)
        return self._reactions[key]

    @functools.cached_property
    def _sample(self) -> Sample:
        return values.sample_of(self.selection, self.market, self.run)

    @functools.cached_property
    def _sample_books(self) -> Books:
        return open_books(self.accounts, self._sample.held, self.run)

    @functools.cached_property
    def _books(self) -> Books:
        if self._sample.is_whole:
            return self._sample_books
        return open_books(self.accounts, self.selection.pieces(), self.run)

    @functools.cached_property
    def _limits(self) -> budgets.Limits | None:
        if not self.proposal.budget:
            return None
        return budgets.limits(self.selection, self.proposal, self.accounts.names, self._books.spend, self.run)

    @functools.cached_property
    def _reacts(self) -> Array:
        if not self.proposal.reacting:
            return np.ones(len(self.market.keys), bool)
        matches = self.accounts.add_up(self.run(functools.partial(_matches, self.market), self.selection.pieces()))
        if not matches.any():
            raise RichadsError(f"No advertiser would react: no row of the slice matches “{self.proposal.reacting}”.")
        return matches > 0

    @property
    def _labels(self) -> Array:
        """If all pace to their budgets, and those are known, then only the budgets tell whom they hold back."""
        by_budgets = self.proposal.budget and self.market.strategies.everybody == "budget"
        return np.full_like(self.accounts.labels, FIXED) if by_budgets else self.accounts.labels

    def _targets(self, name: str) -> Targets:
        strategy, ceiling = self._labels.copy(), np.full(len(self.market.keys), np.inf)
        if name in _FOR_EVERYBODY:
            strategy[:] = _FOR_EVERYBODY[name]
        strategy[strategy == MANUAL] = PROFIT if name == "adapted" else FIXED
        if name == "spend":
            ceiling = self._books.spend
        elif self._limits:
            strategy[self._limits.constrained], ceiling = BUDGET, self._limits.spend
        strategy[~self._reacts] = FIXED
        return Targets(strategy, np.where(self._reacts, ceiling, np.inf))

    def _adapt(self, targets: Targets, under_budgets: bool, run: Run) -> Reaction:
        seeks, findings = targets.strategy == PROFIT, list[Finding]()
        if self.proposal.reacting:
            findings.append(OnlySomeReact(int(self._reacts.sum()), len(seeks), self.proposal.reacting))
        inferred = self._infer(seeks)
        if isinstance(inferred, NotRevealed):
            if (share := self._share(seeks)) > _NEGLIGIBLE or seeks.all():
                return Reaction(has_figures=False, findings=(inferred,))
            inferred = Inference(Values(np.zeros_like(seeks), np.ones(len(seeks))), (FewSeekProfit(share),))

        how: Reaction
        if inferred.values.bands and seeks.all():
            how = first_prices.on_values(self.selection, self.accounts, self._sample, inferred, run)
        else:
            how = multipliers.search(self.accounts, targets, inferred.values, self._sample_books, self._books, run)
            if inferred.values.seeks.any():
                how = replace(how, numbers={**how.numbers, "value_ratio": inferred.values.costs})
        if under_budgets and (limits := self._limits):
            how = replace(how, constrained=limits.constrained, limited_share=limits.share)
            findings += limits.findings
        multiplier = how.numbers.get("multiplier", np.ones(len(seeks)))
        adapts = (targets.strategy != FIXED) | (multiplier != 1)
        adapting = self._share(adapts) or 1
        # A budget may be all that holds these back from bids of their own, which the log does not show.
        rough = (targets.strategy == BUDGET) & (self._labels != BUDGET) & (multiplier > 1)
        # First-price bids are shaded one by one, by what each bidder knows of the auction. The errors in their values
        # cancel only where both sides are modelled on those values.
        errors_cancel = isinstance(how, first_prices.OnValues) and how.scale is not None
        if inferred.values.bands and not errors_cancel:
            rough |= seeks
        return replace(
            how,
            findings=(*findings, *inferred.findings, *how.findings),
            value_curve=inferred.curve,
            thin_share=self._share(adapts & (self._books.wins < FEWEST_WINS)) / adapting,
            rough_share=self._share(rough) / adapting,
            changes=inferred.changes,
            unexplained=how.unexplained + inferred.bunched,
        )

    def _infer(self, seeks: Array) -> Inference | NotRevealed:
        if not seeks.any():
            return Inference(Values(seeks, np.ones(len(seeks))))
        table = self.proposal.variant.reserves
        names = table.columns if table and table != self.proposal.baseline.reserves else ()
        columns = segments.columns_named(self.selection.log, names)
        return values.infer(self._sample, self.market, seeks, columns, self.run)

    def _share(self, of: Array) -> float:
        """Of the baseline's spend."""
        return float(self._books.spend @ of / (self._books.spend.sum() or 1))


def _matches(market: Market, piece: Piece) -> tuple[Numbers, Floats]:
    auctions = market.auctions_in(piece)
    rows = batches.matching_rows(piece, batches.prepare(piece, Scenario()).rows, market.proposal.reacting)
    return auctions.accounts, np.bincount(auctions.by_row(auctions.local), rows).astype(float)
