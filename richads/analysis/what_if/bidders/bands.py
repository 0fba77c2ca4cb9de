"""Value ÷ bid under first prices, where it depends on the bid: a level for each band of bids, times an account's own.

How far a bid is shaded depends on how far it lies above its floor, and on how high that floor is. So bids are measured
against their floors, and floors of a like height share their bands.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.accounts import Auctions
from richads.analysis.what_if.bidders.advertiser_totals import Numbers
from richads.mechanisms.records import Array
from richads.replay import segments
from richads.reserves import Cells

BANDS, FEWEST_CHANGES = 5, 30
HIGHEST_RATIO, HIGHEST_MEDIAN = 5.0, 3.0
_FLOOR_CLASSES, _CHANGES_A_CLASS = 5, 300
_TURNS = 5
_APART = 2000  # more than any two heights are, so that one interpolation serves all groups


@dataclass(frozen=True, eq=False)
class Bands:
    """In groups. Group 0 is for all auctions; a class of floors, and a segment within one, may have its own."""

    columns: tuple[str, ...]
    segments: Sequence[Cells]
    floor_edges: Floats
    groups: Numbers  # [segment, class of floors]; the last row is for any other segment
    group: Numbers  # of each band, never falling
    knots: Floats  # the height of each band's median winning bid
    levels: Floats
    own: Floats  # by account

    @property
    def segments_apart(self) -> int:
        return int((self.groups != self.groups[-1]).any(axis=1).sum())

    def ratios(self, auctions: Auctions) -> Floats:
        bids, reserves = auctions.bids_and_reserves(auctions.baseline)
        segment = segments.numbered(auctions.piece, self.columns, self.segments)[auctions.auction]
        groups, heights = self.groups[segment, np.searchsorted(self.floor_edges, reserves)], _heights(bids, reserves)
        lowest = self.knots[np.searchsorted(self.group, groups)]
        highest = self.knots[np.searchsorted(self.group, groups, "right") - 1]
        at = heights.clip(lowest, highest) + _APART * groups
        ratios = np.interp(at, self.knots + _APART * self.group, self.levels) * self.own[auctions.account]
        ratios = ratios.clip(1, HIGHEST_RATIO)
        # In equilibrium, a value at the reserve is bid in full, and above it the bid rises with the square.
        rising = (reserves > 0) & (heights < lowest) & (lowest > 0)
        ratios[rising] = 1 + (ratios[rising] - 1) * np.sqrt(heights[rising].clip(0) / lowest[rising])
        return ratios


def fitter(
    margins: pl.DataFrame, columns: tuple[str, ...], met: Sequence[Cells], accounts: int
) -> Callable[[Array], Bands]:
    """Draws the bands. What it returns fits their levels, on the margins that a mask keeps."""
    # A higher first price also pays more for the clicks that the bid wins anyway. Those are known exactly, and taking
    # them from the two nudges would overstate values by a percent or two.
    margins = margins.with_columns(spend=pl.col("worth") + 2 * pl.col("step") * pl.col("paid"))
    bids, reserves, who = (each.to_numpy() for each in margins["bid", "reserve", "account"])
    spend, worth, changes = (each.to_numpy() for each in margins["spend", "worth", "changes"])
    floor_edges = _floor_edges(reserves[changes])
    margins = margins.with_columns(height=_heights(bids, reserves), floors=np.searchsorted(floor_edges, reserves))
    margins = margins.with_row_index().filter(pl.col("changes") | (pl.col("wins") > 0))

    def revealing(among: pl.DataFrame, *keys: str) -> list[pl.DataFrame]:
        plausible = pl.sum("spend") <= HIGHEST_MEDIAN * pl.sum("worth")
        enough = (pl.sum("changes") >= FEWEST_CHANGES) & (pl.sum("wins") > 0)
        return among.filter((enough & plausible).over(keys)).partition_by(keys)

    groups, used = np.zeros((len(met) + 1, len(floor_edges) + 1), np.intp), np.zeros(len(bids), np.intp)
    by_floor, by_segment = (
        revealing(margins, "floors"),
        revealing(margins.filter(pl.col("segment") >= 0), "floors", "segment"),
    )
    rows, bands, group, knots = [], [], list[int](), list[float]()
    for number, own in enumerate([margins, *by_floor, *by_segment]):  # a narrower group takes a wider one's place
        groups[own["segment"][0] if number > len(by_floor) else slice(None), own["floors"][0]] = number
        heights, wins, edges = own["height"].to_numpy(), own["wins"].to_numpy(), _band_edges(own)
        within = np.searchsorted(edges, heights, "right")
        rows.append(own["index"].to_numpy())
        bands.append(len(knots) + within)
        used[rows[-1]] = bands[-1]
        knots += [quantile(heights[within == each], wins[within == each], 0.5) for each in range(len(edges) + 1)]
        group += [number] * (len(edges) + 1)
    member, band = np.concatenate(rows), np.concatenate(bands)

    def fit(kept: Array) -> Bands:
        """The levels and the own factors for which spend = level × own × worth, each in turn."""
        top, bottom, evidence = spend * kept, worth * kept, np.bincount(who, changes * kept, accounts)
        own = np.ones(accounts)
        for _ in range(_TURNS):
            levels = _ratios(band, len(knots), top[member], (bottom * own[who])[member], unknown=HIGHEST_RATIO)
            alone = _ratios(who, accounts, top, bottom * levels[used], unknown=1.0)
            own = 1 + (alone - 1) * evidence / (evidence + FEWEST_CHANGES)
        return Bands(columns, met, floor_edges, groups, np.array(group), np.array(knots), levels, own)

    return fit


def quantile(numbers: Floats, weights: Floats, shares: Floats | float) -> Any:
    return np.quantile(numbers, shares, weights=weights, method="inverted_cdf")


def _heights(bids: Floats, reserves: Floats) -> Floats:
    """ln(bid ÷ floor); without a floor, ln(bid)."""
    return np.log(bids.clip(1e-300)) - np.log(np.where(reserves > 0, reserves, 1))


def _floor_edges(reserves: Floats) -> Floats:
    """Each class's highest floor, given those of the changes. The first class has no floor, and the last no edge."""
    floors = reserves[reserves > 0]
    classes = min(len(floors) // _CHANGES_A_CLASS, _FLOOR_CLASSES)
    return np.unique([0.0, *np.sort(floors)[np.arange(1, classes) * len(floors) // max(classes, 1)]])


def _band_edges(margins: pl.DataFrame) -> Floats:
    """Bands with equally many wins. One with too few changes joins the neighbour that has fewer."""
    heights, wins, changes = (each.to_numpy() for each in margins["height", "wins", "changes"])
    edges = np.unique(quantile(heights, wins, np.arange(1, BANDS) / BANDS))
    while len(edges):
        bands = np.searchsorted(edges, heights, "right")
        counts = np.bincount(bands, changes, len(edges) + 1) * (np.bincount(bands, wins, len(edges) + 1) > 0)
        if counts[thinnest := int(counts.argmin())] >= FEWEST_CHANGES:
            break
        below, _, above = np.pad(counts, 1, constant_values=np.inf)[thinnest : thinnest + 3]
        edges = np.delete(edges, thinnest - 1 if below <= above else thinnest)
    return edges


def _ratios(places: Numbers, count: int, top: Floats, bottom: Floats, unknown: float) -> Floats:
    tops, bottoms = np.bincount(places, top, count), np.bincount(places, bottom, count)
    return np.divide(tops, bottoms, out=np.full(count, unknown), where=bottoms > 0)
