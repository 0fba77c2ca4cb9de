"""Turn a piece of a log into the kernels' arrays, with a scenario's settings and edits applied."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.eligibility import NO_CAP
from richads.errors import RichadsError
from richads.logs import slicing
from richads.logs.model import AD_COUNT, SETTING_COLUMNS, BidUnit
from richads.logs.slicing import Conditions
from richads.logs.store.parts import read_numbers
from richads.mechanisms.batch import Batch, make_batch, starts_advertiser, starts_of
from richads.mechanisms.records import Array, Floats
from richads.replay import segments
from richads.replay.scenario import Edit, Scenario
from richads.replay.selection import Piece, auctions_in
from richads.settings import AUCTION_SETTINGS
from richads.util.cache import remembered

Rows = NDArray[np.intp] | slice


class Prepared(NamedTuple):
    piece: Piece
    auctions: pl.DataFrame  # the piece's rows of the part's index
    batch: Batch
    rows: Rows  # where the batch's rows lie in the part
    matched: tuple[int, ...]  # the number of rows that each edit matched

    def read(self, columns: Iterable[str]) -> pl.DataFrame:
        """The log's own columns, a row for each row of the batch."""
        return slicing.read_rows(self.piece.part, list(columns))[self.rows]


def prepare(piece: Piece, scenario: Scenario) -> Prepared:
    auctions, rows, ads, matched = _edited(piece, scenario.edits)
    if piece.part.bids.per_impression:
        first = starts_advertiser(ads["start"], ads["advertiser"])
        bid, ctr = as_clicks(ads["bid"] * ads["ctr"], first, piece.part.bids)
        ads = ads | {"bid": bid, "ctr": ctr}
    return Prepared(piece, auctions, make_batch(**ads, **settings_in(piece, auctions, scenario)), rows, matched)


def as_clicks(own: Floats, first: NDArray[np.bool_], unit: BidUnit) -> tuple[Floats, Floats]:
    """Ads' own bids per impression, as the paper's bid and ctr: the advertiser's highest, and each one's share of it.

    `first` marks each advertiser's first row. The share carries the unit's scale, so bid × ctr is money.
    """
    starts = np.flatnonzero(first)
    highest = np.repeat(np.maximum.reduceat(own, starts), np.diff(starts, append=len(own)))
    return highest, np.divide(own, highest, out=np.zeros(len(own)), where=highest > 0) * unit.scale


def settings_in(piece: Piece, auctions: pl.DataFrame, scenario: Scenario) -> dict[str, Any]:
    """Each of AUCTION_SETTINGS for the piece's rows of the index: the scenario's, else the log's, else the default."""
    values = {each.name: each.default for each in AUCTION_SETTINGS}
    for name in SETTING_COLUMNS:
        if name not in scenario.given and auctions[name].count():
            values[name] = auctions[name].fill_null(values[name]).to_numpy()
    values |= scenario.given
    if scenario.reserves:
        values["reserve"] = segments.applied(scenario.reserves, piece, values["reserve"])
    return values | {"max_ads": np.minimum(values["max_ads"], NO_CAP)}


def matching_rows(piece: Piece, rows: Rows, given: Conditions) -> Array:
    """Which of these rows of the part meet all the conditions."""
    matches = np.ones(piece.part.row_count, bool)
    for condition in given.each:
        matches &= slicing.matching_rows(piece.part, piece.columns, condition)
    return matches[rows]


@remembered
def _edited(piece: Piece, edits: tuple[Edit, ...]) -> tuple[pl.DataFrame, Rows, dict[str, Array], tuple[int, ...]]:
    picked, index = auctions_in(piece), slicing.read_index(piece.part)
    gapless = picked[-1] - picked[0] < len(picked)
    auctions = index.slice(int(picked[0]), len(picked)) if gapless else index[picked]
    first_rows, sizes = starts_of(index[AD_COUNT].to_numpy()), auctions[AD_COUNT].to_numpy()
    start = starts_of(sizes)
    rows: Rows = slice(int(first_rows[picked[0]]), int(first_rows[picked[-1] + 1]))
    if edits or not gapless:
        rows = np.repeat(first_rows[picked] - start[:-1], sizes) + np.arange(start[-1])
    advertiser, bid, ctr, space = (column[rows] for column in read_numbers(piece.part))
    ads = {"start": start, "advertiser": advertiser, "bid": bid, "ctr": ctr, "space": space}
    if not edits:
        return auctions, rows, ads, ()

    assert not isinstance(rows, slice)
    owner, matched = np.cumsum(starts_advertiser(start, advertiser)) - 1, []
    per_click = not piece.part.bids.per_impression
    for edit in edits:
        if edit.action == "ctr" and not per_click:
            raise RichadsError("This log's bids are per impression, so its ctr is not used. Scale the bids instead.")
        matches = matching_rows(piece, rows, edit.rows)
        matched.append(int(matches.sum()))
        if edit.action == "remove":
            ctr[matches] = 0  # an ad of no value leaves the auction
        elif edit.factor != 1:
            matches = np.bincount(owner, matches)[owner] > 0 if edit.action == "bid" and per_click else matches
            # Rounded, so that 100 × 1.1 is the same 110 as a logged one.
            scaled = pl.Series(ads[edit.action][matches] * edit.factor).round_sig_figs(14).to_numpy()
            ads[edit.action][matches] = np.minimum(scaled, 1) if edit.action == "ctr" else scaled
    if any(edit.action == "space" for edit in edits):
        order = np.lexsort((space, owner))
        rows, ads = rows[order], ads | {name: ads[name][order] for name in ("bid", "ctr", "space")}
    return auctions, rows, ads, tuple(matched)


def places_in(names: pl.Series, cells: pl.Series) -> NDArray[np.intp]:
    return cells.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.intp)
