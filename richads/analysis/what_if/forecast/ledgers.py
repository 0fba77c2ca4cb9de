"""Who gains and who loses: the totals of LEDGER on each side, by advertiser, by strategy and by format."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from richads.analysis.metrics import LEDGER, for_unit
from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.accounts import Accounts, Auctions
from richads.analysis.what_if.bidders.advertiser_totals import Played
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.bidders.strategies import BUDGET
from richads.logs import slicing
from richads.logs.model import BidUnit, Log
from richads.replay.batches import places_in
from richads.replay.engine import Replay
from richads.settings import STRATEGIES

Pairs = Sequence[tuple[Played, Played]]  # the two sides under each reaction


def format_column(log: Log) -> str:
    """The column that names an ad's format; failing one, its id."""
    usual = {"format", "adformat", "adtype", "creativetype", "creativeformat"}
    names = slicing.columns_of(log)
    return next((name for name in names if "".join(filter(str.isalpha, name.lower())) in usual), "ad_id")


def empty(reactions: int, accounts: Accounts) -> Floats:
    """[reaction, side, each of LEDGER, account]."""
    return np.zeros((reactions, 2, len(LEDGER), len(accounts.labels)))


def of_accounts(pairs: Pairs, auctions: Auctions, weights: Floats) -> Floats:
    return np.array([[auctions.totals(side, LEDGER, weights) for side in pair] for pair in pairs])


def of_formats(pairs: Pairs, replays: Sequence[Replay], column: str, weights: Floats) -> list[pl.DataFrame]:
    part, found = replays[0].piece.part, []
    labels = slicing.read_rows(part, [column]).to_series()
    by_side = [labels[replay.prepared.rows] for replay in replays]
    for pair in pairs:
        shown = [cells.gather(side.wins.row) for cells, side in zip(by_side, pair, strict=True)]
        shown = [each.cast(pl.String).fill_null("(empty)") for each in shown]
        names = pl.concat(shown).unique().sort()
        sides = zip(pair, (places_in(names, each) for each in shown), strict=True)
        totals = [[side.wins.totals(each, weights, places, len(names)) for each in LEDGER] for side, places in sides]
        found.append(_frame({"name": names}, np.array(totals), part.bids))
    return found


def of_advertisers(totals: Floats, accounts: Accounts, how: Reaction, bids: BidUnit) -> pl.DataFrame:
    """A row for each account."""
    columns: dict[str, Any] = {"name": accounts.names, **(how.numbers or {"multiplier": np.ones(len(accounts.names))})}
    if accounts.market.strategies.by_column:
        labels = accounts.labels if how.constrained is None else np.where(how.constrained, BUDGET, accounts.labels)
        columns["strategy"] = pl.Series(list(STRATEGIES)).gather(labels)
    return ranked(_frame(columns, totals, bids))


def of_strategies(advertisers: pl.DataFrame) -> pl.DataFrame:
    """The largest first, with the number of `advertisers`, and their mean `multiplier` by spend."""
    if "strategy" not in advertisers.columns:
        return pl.DataFrame()
    spend = pl.col("spend_baseline")
    multiplier = ((pl.col("^multiplier$") * spend).sum() / spend.sum()).fill_nan(None)
    totals = pl.col("^.*_(baseline|variant|change)$").sum()
    found = advertisers.group_by(name="strategy").agg(pl.len().alias("advertisers"), multiplier, totals)
    return found.sort(spend, "name", descending=[True, False])


def ranked(ledger: pl.DataFrame) -> pl.DataFrame:
    return ledger.sort("surplus_change", "name")


def with_prices(ledger: pl.DataFrame, clicks: str) -> pl.DataFrame:
    """With the relative `price_rise`; and as `price_change`, what the new price saves on the variant's clicks."""
    before, after = (pl.col(f"spend_{side}") / pl.col(f"{clicks}_{side}") for side in ("baseline", "variant"))
    rise, saved = (after / before - 1).round(9), (before - after) * pl.col(f"{clicks}_variant")
    return ledger.with_columns(
        price_rise=pl.when(rise.is_finite()).then(rise),
        price_change=saved.fill_nan(0),
        price_baseline="spend_baseline",
    )


def extremes(ledger: pl.DataFrame, amount: str, losers: int = 6, winners: int = 3) -> pl.DataFrame:
    """Those who lose most, and then those who gain most, the largest of each first."""
    change, baseline = pl.col(f"{amount}_change"), pl.col(f"{amount}_baseline")
    moved = ledger.lazy().filter(change.abs() > 1e-9 * baseline.abs()).sort(-change.abs(), "name")
    return pl.concat([moved.filter(change < 0).head(losers), moved.filter(change > 0).head(winners)]).collect()


def _frame(columns: dict[str, Any], totals: Floats, bids: BidUnit) -> pl.DataFrame:
    for name, before, after in zip(LEDGER, *totals, strict=True):
        if name in for_unit(LEDGER, bids):
            columns |= {f"{name}_baseline": before, f"{name}_variant": after, f"{name}_change": after - before}
    return pl.DataFrame(columns, nan_to_null=True)
