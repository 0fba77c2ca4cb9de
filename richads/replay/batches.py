"""Turn a piece of a log into the kernels' arrays, with a scenario's settings and edits applied."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.eligibility import NO_CAP
from richads.errors import RichadsError
from richads.formatting import shorten
from richads.logs import slicing
from richads.logs.model import AD_COUNT, ADVERTISER_RANK
from richads.logs.options import ID_FIELDS
from richads.logs.slicing import Conditions
from richads.logs.store.parts import read_numbers, with_zones
from richads.mechanisms.batch import Batch, floors_differ, make_batch, starts_advertiser, starts_of
from richads.mechanisms.records import Array, Floats
from richads.replay import formula, segments
from richads.replay.scenario import Edit, Scenario
from richads.replay.selection import Piece, Rows, auctions_in, rows_in
from richads.settings import AUCTION_SETTINGS, FLOORS_BY_AD
from richads.util import cache
from richads.util.cache import remembered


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
        bid, share = _as_shares(ads["bid"] * ads["ctr"], starts_advertiser(ads["start"], ads["advertiser"]))
        ads = ads | {"bid": bid, "share": share, "ctr": share * piece.part.bids.scale}  # so that bid × ctr is money
    batch = make_batch(**ads, **settings_in(auctions, scenario), reserve=_reserves(piece, rows, scenario))
    prepared = Prepared(piece, auctions, batch, rows, matched)
    if not (score := scenario.ranks_by_score and scenario.score):
        return prepared
    key = _score_terms, piece, score, scenario.edits, scenario.reserve, scenario.reserves
    slope, cost = cache.recall(key, lambda: _score_terms(prepared, score))
    return prepared._replace(batch=batch.changed(slope=slope, cost=cost))


def _as_shares(own: Floats, first: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Ads' own bids per impression, as the paper's bid and ctr: the advertiser's highest, and each one's share of it.

    `first` marks each advertiser's first row.
    """
    starts = np.flatnonzero(first)
    highest = np.repeat(np.maximum.reduceat(own, starts), np.diff(starts, append=len(own)))
    return highest, np.divide(own, highest, out=np.zeros(len(own)), where=highest > 0)


def settings_in(auctions: pl.DataFrame, scenario: Scenario) -> dict[str, Any]:
    """For rows of the index: the scenario's, else the log's, else the default. Reserves and scores go by the ad."""
    values = {each.name: each.default for each in AUCTION_SETTINGS}
    for name in "space_limit", "max_ads":
        if name not in scenario.given and auctions[name].count():
            values[name] = auctions[name].fill_null(values[name]).to_numpy()
    values |= scenario.given
    del values["reserve"], values["score"]
    return values | {"max_ads": np.minimum(values["max_ads"], NO_CAP)}


def _reserves(piece: Piece, rows: Rows, scenario: Scenario) -> Floats | float:
    """Of the piece's rows, in this order; or one for all."""
    is_logged = scenario.reserve is None and "reserve" in piece.columns
    if _has_floors_by_ad(piece, scenario) or not (is_logged or scenario.reserves):
        return segments.reserves_at(piece, rows, scenario.reserve, scenario.reserves)
    first_rows = slicing.first_rows(piece.part)[auctions_in(piece)]  # so that each auction's is worked out once
    by_auction = segments.reserves_at(piece, first_rows, scenario.reserve, scenario.reserves)
    return np.repeat(by_auction, _sizes(piece))


def _has_floors_by_ad(piece: Piece, scenario: Scenario) -> bool:
    columns = segments.as_spelled(piece, scenario.reserves.all_columns) if scenario.reserves else ()
    return not piece.by_ad.isdisjoint([*columns, "reserve"] if scenario.reserve is None else columns)


@remembered
def reserves_in_force(scenario: Scenario, piece: Piece) -> frozenset[str]:
    """That part of its batch's `in_force`, without reading the bids."""
    rows = rows_in(piece)
    if not np.any(reserve := _reserves(piece, rows, scenario)):
        return frozenset()
    if _has_floors_by_ad(piece, scenario):
        advertiser = slicing.read_rows(piece.part, [ADVERTISER_RANK]).to_series().to_numpy()[rows]
        if floors_differ(starts_of(_sizes(piece)), advertiser, np.asarray(reserve)).any():
            return frozenset(["reserve", FLOORS_BY_AD.name])
    return frozenset(["reserve"])


def _sizes(piece: Piece) -> Array:
    return slicing.read_index(piece.part)[AD_COUNT].to_numpy()[auctions_in(piece)]


def _score_terms(prepared: Prepared, score: str) -> tuple[Floats, Floats]:
    """The formula sees the bid, ctr, space and reserve of the replay, and the log's other columns."""
    piece, batch = prepared.piece, prepared.batch
    replayed = {"bid": batch.own_bids, "space": batch.space, "reserve": batch.reserve}
    replayed |= {} if piece.part.bids.per_impression else {"ctr": batch.ctr}
    names = formula.columns_in(score, list(dict.fromkeys([*piece.columns, "reserve"])))
    cells = [pl.Series(name, replayed[name]) for name in names if name in replayed]
    if others := [name for name in names if name not in replayed]:
        cells += with_zones(piece.part, prepared.read(others)).get_columns()

    def name_of(row: int) -> str:
        auction, advertiser, ad = map(shorten, prepared.read(ID_FIELDS).row(row))
        return f"the ad “{ad}” of “{advertiser}” in auction “{auction}”"

    return formula.terms(score, pl.DataFrame(cells), batch.ctr > 0, name_of)


def matching_rows(piece: Piece, rows: Rows, given: Conditions) -> Array:
    """Which of these rows of the part meet all the conditions."""
    matches = np.ones(piece.part.row_count, bool)
    for condition in given.each:
        matches &= slicing.matching_rows(piece.part, piece.columns, condition)
    return matches[rows]


@remembered
def _edited(piece: Piece, edits: tuple[Edit, ...]) -> tuple[pl.DataFrame, Rows, dict[str, Array], tuple[int, ...]]:
    picked, index, rows = auctions_in(piece), slicing.read_index(piece.part), rows_in(piece)
    auctions = index.slice(int(picked[0]), len(picked)) if isinstance(rows, slice) else index[picked]
    start = starts_of(auctions[AD_COUNT].to_numpy())
    if edits and isinstance(rows, slice):  # so that the columns below are copies
        rows = np.arange(rows.start, rows.stop)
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
