"""One auction, held in memory, to look at closely."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from richads.errors import RichadsError
from richads.logs import slicing
from richads.logs.intake.problems import InvalidAuctions
from richads.logs.model import ADVERTISER_COUNT, BID_UNITS, PER_CLICK, BidUnit, Log, Part
from richads.logs.opening import open_log
from richads.logs.options import ReadOptions, for_a_replay
from richads.logs.slicing import Slice
from richads.mechanisms import runner
from richads.mechanisms.batch import Batch
from richads.mechanisms.catalog import Mechanism
from richads.replay import batches, data_checks, formula, logged, segments, winners
from richads.replay.engine import OVER_BUDGET
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, auctions_in, piece_of
from richads.settings import NUMBER_SETTINGS
from richads.util.cache import remembered

AD_COLUMNS = ["advertiser_id", "ad_id", "bid", "ctr", "space"]


@dataclass(frozen=True)
class SingleAuction:
    ads: pl.DataFrame  # AD_COLUMNS, in the batch's order
    batch: Batch
    bids: BidUnit = PER_CLICK  # for an impression, `ads` has the batch's bid and ctr
    cells: pl.DataFrame = field(default_factory=pl.DataFrame)  # all the log's own columns, a row for each ad
    record: logged.Record | None = None  # if the log has outcomes
    scenario: Scenario = field(default_factory=Scenario)

    @property
    def settings(self) -> Scenario:
        """With the log's own, as far as they hold for all its ads. An increment of 0 goes without saying."""
        found = {each.name: each.check(getattr(self.batch, each.name)[0].item()) for each in NUMBER_SETTINGS}
        found |= {"increment": found["increment"] or None, "reserve": None if self.floors_differ else found["reserve"]}
        return replace(self.scenario, reserves=None, **found)

    @property
    def floors_differ(self) -> bool:
        return bool(np.ptp(self.batch.reserve))

    @property
    def limit(self) -> float:
        return float(self.batch.space_limit[0])

    def rows_of(self, advertiser: str) -> list[int]:
        return (self.ads["advertiser_id"] == advertiser).arg_true().to_list()

    def bid_of(self, advertiser: str) -> float:
        return float(self.batch.bid[self.rows_of(advertiser)[0]])

    def reported(self, advertiser: str, bid: float | None = None, hidden: Collection[str] = ()) -> "SingleAuction":
        """The auction if the advertiser bids otherwise or hides ads; a hidden ad stays as a row with ctr 0."""
        own = pl.col("advertiser_id") == advertiser
        ads = self.ads.with_columns(
            bid=pl.when(own).then(pl.col("bid") if bid is None else bid).otherwise("bid"),
            ctr=pl.when(own & pl.col("ad_id").is_in(list(hidden))).then(0.0).otherwise("ctr"),
        )
        return replace(self, ads=ads, batch=self.batch.changed(bid=ads["bid"].to_numpy(), ctr=ads["ctr"].to_numpy()))

    def winners(self, mechanism: Mechanism) -> pl.DataFrame:
        return winners.table(self.batch, self.ads.select(AD_COLUMNS[:2]), mechanism, self._outcomes)

    def _outcomes(self, part: Mechanism) -> runner.Outcomes:
        if part.rule.family == "logged":
            if not (record := self.record):
                raise RichadsError(f"This auction has no {logged.POSITION}, so nothing says what was shown.")
            if (fault := record.fault[0]) == logged.UNKNOWN:
                raise RichadsError("This auction's file does not say which ads were shown.")
            if fault:
                raise RichadsError(f"The logged outcome is invalid: it has {list(logged.FAULTS.values())[fault - 1]}.")
            return logged.outcomes(self.batch, record)
        outcomes = runner.run(self.batch, part, payments=True)
        if np.isnan(outcomes.welfare[0]):
            raise RichadsError(f"This auction is {OVER_BUDGET} of {part.name}.")
        return outcomes

    def welfare(self, mechanism: Mechanism) -> float:
        return float(sum(chance * runner.run(self.batch, part).welfare[0] for part, chance in mechanism.parts))


def _load(log: Log, piece: Piece, scenario: Scenario) -> SingleAuction:
    segments.columns_named(log, scenario.reserves.all_columns if scenario.reserves else ())
    formula.check_names(scenario, log)
    data_checks.require_a_limit(Selection(log, Slice(), 1, ((piece, 1),)), scenario, map)
    prepared = batches.prepare(piece, scenario)
    numbers = (pl.Series(name, getattr(prepared.batch, name)) for name in AD_COLUMNS[2:])
    cells = prepared.read(name for name in piece.columns if name != ADVERTISER_COUNT)
    record = logged.record_of(piece) if logged.has_outcomes(log) else None
    ads = cells.select(AD_COLUMNS[:2]).with_columns(numbers)
    return SingleAuction(ads, prepared.batch, piece.part.bids, cells, record, scenario)


def _piece_at(log: Log, part: Part, position: int) -> Piece:
    return piece_of(log, part, Slice(), 0, start=position, stop=position + 1)


@remembered
def _piece_holding(log: Log, auction_id: str) -> Piece:
    for part in log.parts:
        position = slicing.read_index(part)["auction_id"].index_of(auction_id)
        if position is not None:
            return _piece_at(log, part, position)
    raise RichadsError(f"The log {log.name} has no auction {auction_id!r}.")


def from_log(log: Log, auction_id: str, scenario: Scenario) -> SingleAuction:
    return _load(log, _piece_holding(log, auction_id), replace(scenario, edits=()))


def from_frame(ads: pl.DataFrame, scenario: Scenario, options: ReadOptions | None = None) -> SingleAuction:
    """The ads pass the same checks as any log."""
    rows = ads if "auction_id" in ads.columns else ads.with_columns(auction_id=pl.lit("auction"))
    with open_log(rows, for_a_replay(options or ReadOptions(), scenario.reserve, "")) as log:
        if log.auction_count != 1:
            raise RichadsError(f"Give the ads of one auction, not of {log.auction_count:,}.")
        return _load(log, _piece_at(log, log.parts[0], 0), scenario)


def editable(auction: SingleAuction) -> list[pl.DataFrame]:
    """Per click the bids have a table of their own, so that an advertiser cannot be given two."""
    ads = auction.ads.with_columns(_further_columns(auction))
    if auction.bids.per_impression:
        ads = ads.with_columns(bid=pl.Series(auction.batch.own_bids).round_sig_figs(14))
        return [ads if "ctr" in _named_by_the_formula(auction) else ads.drop("ctr")]
    return [ads.select("advertiser_id", "bid").unique(maintain_order=True), ads.drop("bid")]


def _named_by_the_formula(auction: SingleAuction) -> list[str]:
    score = auction.scenario.in_use.get("score")
    return formula.columns_in(score, [*auction.cells.columns, "reserve", ADVERTISER_COUNT]) if score else []


def _further_columns(auction: SingleAuction) -> Iterator[pl.Series]:
    """Floors that differ, and what else the formula needs."""
    if auction.floors_differ:
        yield pl.Series("reserve", auction.batch.reserve)
    for name in _named_by_the_formula(auction):
        is_logged_ctr = name == "ctr" and auction.bids.per_impression
        if is_logged_ctr or name not in (*AD_COLUMNS, "reserve", ADVERTISER_COUNT):
            yield auction.cells[name].cast(pl.Float64 if auction.cells[name].dtype.is_numeric() else pl.String)


def edited(auction: SingleAuction, *tables: pl.DataFrame) -> SingleAuction:
    """Rows without an id, a bid, a ctr or a space, and ads whose advertiser has no bid, take no part."""
    if all(new.equals(old) for new, old in zip(tables, editable(auction), strict=True)):
        return auction
    needed = set(AD_COLUMNS) - {"ctr" if auction.bids.per_impression else "bid"}
    ads = tables[-1].drop_nulls(needed)
    if not auction.bids.per_impression:
        ads = ads.join(tables[0].drop_nulls(), on="advertiser_id", maintain_order="left")
    if ads.is_empty():
        raise RichadsError("No complete ad with a bid is left.")
    unit = next(name for name, each in BID_UNITS.items() if each == auction.bids)
    units = {"bid": unit} if auction.bids.per_impression else {"ctr": "fraction"}
    try:
        return from_frame(ads, auction.settings, ReadOptions(units=units))
    except InvalidAuctions as error:
        raise RichadsError("; ".join(fault.title for fault in error.faults) + ".") from None


def first_ids(selection: Selection, most: int) -> list[str]:
    piece = next(piece for piece, count in selection.parts if count)
    return slicing.read_index(piece.part)["auction_id"][auctions_in(piece)[:most]].to_list()
