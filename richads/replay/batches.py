"""Turn a piece of a log into the kernels' arrays, with a scenario's settings and edits applied."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.eligibility import NO_CAP
from richads.errors import RichadsError
from richads.logs import slicing
from richads.logs.model import AD_COUNT, DEFAULT_SPACE_LIMIT
from richads.logs.store.parts import read_numbers
from richads.mechanisms.machinery.runner import Batch, make_batch
from richads.replay.scenario import Edit, Scenario
from richads.replay.selection import Piece, auctions_in
from richads.util.cache import remembered

Array = NDArray[Any]
Rows = NDArray[np.intp] | slice


class Prepared(NamedTuple):
    auctions: pl.DataFrame  # the piece's rows of the part's index
    batch: Batch
    rows: Rows  # where the batch's rows lie in the part
    matched: tuple[int, ...]  # the number of rows that each edit matched


def prepare(piece: Piece, scenario: Scenario) -> Prepared:
    auctions, start, rows, arrays, matched = _edited(piece, scenario.edits)
    if piece.part.bids.per_impression:
        advertiser, own, kept, space = arrays
        arrays = (advertiser, *piece.part.bids.as_clicks(own * kept, starts_advertiser(start, advertiser)), space)

    def setting(name: str, default: float) -> Array:
        given = getattr(scenario, name)
        if given is None and auctions[name].null_count() < auctions.height:
            return auctions[name].fill_null(default).to_numpy()
        return np.full(auctions.height, default if given is None else given)

    cap = np.minimum(setting("max_ads", NO_CAP), NO_CAP)
    limit, reserve = setting("space_limit", DEFAULT_SPACE_LIMIT), setting("reserve", 0.0)
    batch = make_batch(start, limit, cap, reserve, *arrays, scenario.positions or [1.0])
    return Prepared(auctions, batch, rows, matched)


def read_columns(piece: Piece, prepared: Prepared, columns: list[str]) -> pl.DataFrame:
    """The log's own columns, a row for each row of the batch."""
    return slicing.read_rows(piece.part, columns)[prepared.rows]


def auction_of_rows(batch: Batch) -> NDArray[np.intp]:
    return np.repeat(np.arange(len(batch.limit)), np.diff(batch.start))


def starts_advertiser(start: Array, advertiser: Array) -> NDArray[np.bool_]:
    starts = np.diff(advertiser, prepend=-1) != 0
    starts[start[:-1]] = True
    return starts


@remembered
def _edited(
    piece: Piece, edits: tuple[Edit, ...]
) -> tuple[pl.DataFrame, Array, Rows, tuple[Array, ...], tuple[int, ...]]:
    picked, index = auctions_in(piece), slicing.read_index(piece.part)
    gapless = picked[-1] - picked[0] < len(picked)
    auctions = index.slice(int(picked[0]), len(picked)) if gapless else index[picked]
    first_rows = np.concatenate([[0], np.cumsum(index[AD_COUNT].to_numpy(), dtype=np.int64)])
    sizes = auctions[AD_COUNT].to_numpy()
    start = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
    rows: Rows = slice(int(first_rows[picked[0]]), int(first_rows[picked[-1] + 1]))
    if edits or not gapless:
        rows = np.repeat(first_rows[picked] - start[:-1], sizes) + np.arange(start[-1])
    advertiser, bid, ctr, space = (column[rows] for column in read_numbers(piece.part))
    if not edits:
        return auctions, start, rows, (advertiser, bid, ctr, space), ()

    assert not isinstance(rows, slice)
    owner = np.cumsum(starts_advertiser(start, advertiser)) - 1
    numbers, matched = {"bid": bid, "ctr": ctr, "space": space}, []
    per_click = not piece.part.bids.per_impression
    for edit in edits:
        if edit.action == "ctr" and not per_click:
            raise RichadsError("This log's bids are for an impression, so a ctr plays no part. Scale the bids instead.")
        matches = np.ones(len(rows), bool)
        for condition in slicing.conditions(edit.filters, edit.where):
            matches &= slicing.matching_rows(piece.part, piece.columns, condition)[rows]
        matched.append(int(matches.sum()))
        if edit.action == "remove":
            numbers["ctr"][matches] = 0  # an ad of no value leaves the auction
        elif edit.factor != 1:
            matches = np.bincount(owner, matches)[owner] > 0 if edit.action == "bid" and per_click else matches
            # Rounded, so that 100 × 1.1 is the same 110 as a logged one.
            scaled = pl.Series(numbers[edit.action][matches] * edit.factor).round_sig_figs(14).to_numpy()
            numbers[edit.action][matches] = np.minimum(scaled, 1) if edit.action == "ctr" else scaled
    if any(edit.action == "space" for edit in edits):
        order = np.lexsort((space, owner))
        rows, bid, ctr, space = rows[order], bid[order], ctr[order], space[order]
    return auctions, start, rows, (advertiser, bid, ctr, space), tuple(matched)
