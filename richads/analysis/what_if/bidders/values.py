"""What a click is worth to profit-maximizing advertisers, inferred from what one more would cost them.

Each raises its bid until the extra clicks cost just what they are worth (Guerre, Perrigne and Vuong; Athey and
Nekipelov). So over a group of bids, each nudged alone, Δspend ÷ Σ(Δclicks × bid) is value ÷ bid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import BUCKETS, Floats
from richads.analysis.stats.totals import blocks_of
from richads.analysis.what_if.bidders.advertiser_totals import Numbers
from richads.eligibility import below_reserve
from richads.errors import RichadsError
from richads.formatting import counted
from richads.mechanisms import runner
from richads.mechanisms.batch import Batch, starts_advertiser
from richads.mechanisms.catalog import Mechanism
from richads.replay import batches, segments
from richads.replay.engine import Replay, each_replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, subsample
from richads.replay.weighting import FEWEST_DAYS
from richads.reserves import Cells
from richads.util.cache import remembered
from richads.util.threads import Run

STEP = 0.1  # of a nudge, in ln(bid)
BANDS, FEWEST_CHANGES = 5, 30
HIGHEST_RATIO, HIGHEST_MEDIAN = 5.0, 3.0
MOST_AUCTIONS, FEWEST_AUCTIONS = 20_000, 200
JACKKNIFE_PARTS = 10
_MOST_WORK = 5e7  # auctions × the square of their ads, since every bidder has the whole auction replayed
_MOST_TIED = 1 / 3  # of the changes. Beyond that a nudge measures its own size, and not how close rivals are.
_TURNS = 5
_APART = 2000  # more than any two ln(bid) are, so that one interpolation serves all groups
_CHARTED_BIDS = 20
_REMEDY = (
    "Check that the log has the losers' bids, and that the baseline has the cap, space limit and position factors that "
    "were in force. More auctions help too."
)


class NotRevealed(RichadsError):
    """Values cannot be inferred from the bids. The message says why."""


class Bidders(NamedTuple):
    """An entry for each advertiser in each of a piece's auctions, before any edit."""

    rows: Numbers  # how many each has
    auction: Numbers
    advertiser: Numbers  # its place among the piece's names
    bid: Floats
    reserve: Floats


class Bands(NamedTuple):
    """Bands of bids, in groups. Group 0 is for all auctions, and each later one for a segment with bands of its own."""

    columns: tuple[str, ...]
    segments: tuple[Cells, ...]
    group: Numbers  # of each band, never falling
    knots: Floats  # ln of each band's median winning bid

    def groups_in(self, piece: Piece) -> Numbers:
        return segments.numbered(piece, self.columns, self.segments) + 1


@dataclass(frozen=True, eq=False)
class Ratios:
    """Value ÷ bid is a level, which depends on the bid and the segment, times the advertiser's own factor."""

    baseline: Scenario  # under which the bids were made
    bands: Bands
    levels: Floats  # of each band
    names: pl.Series  # sorted; any other advertiser's factor is 1
    own: Floats

    def at(self, bids: Floats, reserves: Floats, groups: Numbers, own: Floats) -> Floats:
        group, knots = self.bands.group, self.bands.knots
        lowest, highest = knots[np.searchsorted(group, groups)], knots[np.searchsorted(group, groups, "right") - 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            log_bids, log_reserves = np.log(bids), np.log(reserves)
            way_up = (log_bids - log_reserves) / (lowest - log_reserves)
        levels = np.interp(log_bids.clip(lowest, highest) + _APART * groups, knots + _APART * group, self.levels)
        ratios = np.clip(levels * own, 1, HIGHEST_RATIO)
        if self.baseline.parsed[0].payment == "first":
            # In equilibrium, a value at the reserve is bid in full, and above it the bid rises with the square.
            rising = (reserves > 0) & (log_bids < lowest) & (log_reserves < lowest)
            ratios[rising] = 1 + (ratios[rising] - 1) * np.sqrt(way_up[rising].clip(0))
        return np.where(below_reserve(bids, reserves), 1, ratios)

    def by_bidder(self, piece: Piece) -> Floats:
        names, bidders = batches.advertisers_in(piece)[0], bidders_in(piece, self.baseline)
        places = self.names.search_sorted(names).to_numpy().clip(max=len(self.names) - 1)
        own = np.where((self.names.gather(places) == names).to_numpy(), self.own[places], 1)
        groups = self.bands.groups_in(piece)[bidders.auction]
        return self.at(bidders.bid, bidders.reserve, groups, own[bidders.advertiser])

    def by_row(self, piece: Piece) -> Floats:
        return np.repeat(self.by_bidder(piece), bidders_in(piece, self.baseline).rows)


@dataclass(frozen=True, eq=False)
class Values:
    ratios: Ratios
    jackknife: tuple[Ratios, ...]  # each fitted without one part of the sample
    sample: Selection
    median_ratio: float  # of the winners
    curve: pl.DataFrame  # winners in groups by bid: the median `bid` and `value`, and the `low` and `high` deciles


@remembered
def bidders_in(piece: Piece, unedited: Scenario) -> Bidders:
    batch = batches.prepare(piece, unedited).batch
    first = np.flatnonzero(starts_advertiser(batch.start, batch.advertiser))
    auction, advertiser = batch.auction_of(first), batches.advertisers_in(piece)[1][first]
    return Bidders(np.diff(first, append=len(batch.bid)), auction, advertiser, batch.bid[first], batch.reserve[auction])


def infer(selection: Selection, baseline: Scenario, run: Run, columns: tuple[str, ...] = ()) -> Values:
    """`columns` make the segments. The baseline's edits play no part: the bids were made for the log as it is."""
    baseline, log = replace(baseline, edits=()), selection.log
    affordable = int(_MOST_WORK / (log.row_count / log.auction_count) ** 2)
    sample = subsample(selection, min(max(affordable, FEWEST_AUCTIONS), MOST_AUCTIONS), run)
    met = segments.met_in(sample, columns, run, sample.count) if columns else []
    margins = pl.concat(each_replay(sample, baseline, run, _margins, columns, met))
    if (changes := int(margins["changes"].sum())) < FEWEST_CHANGES or not margins["wins"].sum():
        raise NotRevealed(
            f"A bid {STEP:.0%} higher or lower changes what its advertiser wins only {counted(changes, 'time')} in "
            f"{sample.count:,} auctions, and the estimate needs at least {FEWEST_CHANGES}. {_REMEDY}"
        )
    if (tied := int(margins["tied"].sum())) > _MOST_TIED * changes:
        raise NotRevealed(
            f"Of the bids whose outcome would change if they moved by {STEP:.0%}, {tied / changes:.0%} tie with a "
            "competitor's, so the bids seem to be rounded too coarsely. Use bids from before any rounding to price "
            "buckets."
        )
    names = margins["name"].unique().sort()
    bands, margins = _banded(margins.with_columns(advertiser=batches.places_in(names, margins["name"])), columns, met)
    keys = "part", "band", "shared_band", "advertiser"
    cells = margins.group_by(keys, maintain_order=True).agg(pl.sum("spend", "worth", "changes"))

    def fitted(among: pl.DataFrame) -> Ratios:
        levels, own = _solve(among, bands, len(names))
        return Ratios(baseline, bands, levels, names, own)

    ratios, winners = fitted(cells), margins.filter(pl.col("wins") > 0)
    bids, wins, band, who = (each.to_numpy() for each in winners["bid", "wins", "band", "advertiser"])
    of_winners = ratios.at(bids, winners["reserve"].to_numpy(), bands.group[band], ratios.own[who])
    if (median := float(_quantile(of_winners, wins, 0.5))) > HIGHEST_MEDIAN:
        raise NotRevealed(
            f"A higher bid wins so little more that the median winner's value would be over {HIGHEST_MEDIAN:g} times "
            f"its bid, which is implausible. {_REMEDY}"
        )
    jackknife = tuple(fitted(cells.filter(pl.col("part") != part)) for part in cells["part"].unique().sort())
    return Values(ratios, jackknife, sample, median, _curve(bids, bids * of_winners, wins))


def _margins(replay: Replay, columns: tuple[str, ...], met: Sequence[Cells]) -> pl.DataFrame:
    """For each bidder that wins or nearly does: its wins, and what changes from a lower bid to a higher one."""
    bidders, batch = bidders_in(replay.piece, replay.scenario), replay.batch
    with np.errstate(divide="ignore", invalid="ignore"):  # a step never crosses the reserve
        steps = np.nan_to_num(np.log(bidders.bid / bidders.reserve)).clip(0, STEP)
    seats = np.arange(len(steps)) - np.searchsorted(bidders.auction, bidders.auction)
    seat_of_row, step_of_row = np.repeat(seats, bidders.rows), np.repeat(steps, bidders.rows)
    spend, clicks = np.zeros((2, len(steps)))
    for seat in np.unique(seats[steps > 0]):  # one bidder of every auction at a time
        nudged = np.flatnonzero((seats == seat) & (steps > 0))
        kept = np.bincount(bidders.auction[nudged], minlength=batch.auction_count) > 0
        rows = batch.by_row(kept)
        theirs = np.flatnonzero(seat_of_row[rows] == seat)
        spend[nudged], clicks[nudged] = _nudge(batch.only(kept), replay.mechanism, theirs, step_of_row[rows][theirs])
    starts, weights = np.cumsum(bidders.rows) - bidders.rows, replay.weights[bidders.auction]
    shown = sum(chance * ~np.isnan(replay.itemised(part).payment) for part, chance in replay.mechanism.parts)
    # Days swing together, so the jackknife leaves them out together if there are enough. A half of the auctions
    # has every other bucket.
    blocks, by_cluster = blocks_of(replay).numbers, replay.piece.weighting.clusters >= FEWEST_DAYS
    margins = {
        "name": replay.advertisers[0].gather(bidders.advertiser),
        "part": (blocks[1] - BUCKETS if by_cluster else blocks[0] // 2)[bidders.auction] % JACKKNIFE_PARTS,
        "segment": segments.numbered(replay.piece, columns, met)[bidders.auction],
        "bid": bidders.bid,
        "reserve": bidders.reserve,
        "wins": weights * np.add.reduceat(shown, starts),
        "spend": weights * spend,
        "worth": weights * clicks * bidders.bid,
        "changes": (weights > 0) & (np.abs(clicks) > 1e-15),
    }
    scores = bidders.bid * np.maximum.reduceat(batch.ctr, starts) ** replay.mechanism.power
    tied = pl.DataFrame({"auction": bidders.auction, "score": scores}).is_duplicated()
    margins["tied"] = margins["changes"] & tied.to_numpy()
    return pl.DataFrame(margins).filter(pl.col("changes") | (pl.col("wins") > 0) | (pl.col("spend") != 0))


def _nudge(batch: Batch, mechanism: Mechanism, rows: Numbers, steps: Floats) -> Floats:
    """By auction, the change in the spend and the clicks of these rows, from their bid × e^-step to × e^step."""
    change, auctions = np.zeros((2, batch.auction_count)), batch.auction_of(rows)
    for direction in 1, -1:
        bids = batch.bid.copy()
        bids[rows] *= np.exp(direction * steps)
        for part, chance in mechanism.parts:
            outcomes = runner.run(batch.changed(bid=bids), part, payments=True)
            for total, amount in zip(change, (outcomes.payment, outcomes.row_clicks), strict=True):
                total += direction * chance * np.bincount(auctions, np.nan_to_num(amount[rows]))
            change[:, np.isnan(outcomes.revenue)] = np.nan  # beyond the work budget
    return np.nan_to_num(change)


def _banded(margins: pl.DataFrame, columns: tuple[str, ...], met: Sequence[Cells]) -> tuple[Bands, pl.DataFrame]:
    """With each margin's band among all auctions', and the band that it uses: its segment's, if that has any."""
    spend, worth = pl.sum("spend"), pl.sum("worth")
    revealing = (pl.sum("changes") >= FEWEST_CHANGES) & (pl.sum("wins") > 0) & (spend <= HIGHEST_MEDIAN * worth)
    apart = margins.with_row_index().filter(pl.col("segment") >= 0, revealing.over("segment")).partition_by("segment")
    numbers, groups, knots = [], list[int](), list[float]()
    for group, own in enumerate([margins.with_row_index(), *apart]):
        bids, wins, edges = own["bid"].to_numpy(), own["wins"].to_numpy(), _band_edges(own)
        within = np.searchsorted(edges, bids, "right")
        numbers.append((own["index"].to_numpy(), len(knots) + within))
        knots += [np.log(_quantile(bids[within == each], wins[within == each], 0.5)) for each in range(len(edges) + 1)]
        groups += [group] * (len(edges) + 1)
    found = Bands(columns, tuple(met[own["segment"][0]] for own in apart), np.array(groups), np.array(knots))
    shared, used = numbers[0][1], numbers[0][1].copy()
    for rows, own_bands in numbers[1:]:
        used[rows] = own_bands
    return found, margins.with_columns(band=used, shared_band=shared)


def _band_edges(margins: pl.DataFrame) -> Floats:
    """Bands of bids with equally many wins. One with too few changes joins the neighbour that has fewer."""
    bids, wins, changes = (margins[name].to_numpy() for name in ("bid", "wins", "changes"))
    edges = np.unique(_quantile(bids, wins, np.arange(1, BANDS) / BANDS))
    while len(edges):
        bands = np.searchsorted(edges, bids, "right")
        counts = np.bincount(bands, changes, len(edges) + 1) * (np.bincount(bands, wins, len(edges) + 1) > 0)
        if counts[thinnest := int(counts.argmin())] >= FEWEST_CHANGES:
            break
        below, _, above = np.pad(counts, 1, constant_values=np.inf)[thinnest : thinnest + 3]
        edges = np.delete(edges, thinnest - 1 if below <= above else thinnest)
    return edges


def _solve(cells: pl.DataFrame, bands: Bands, advertisers: int) -> tuple[Floats, Floats]:
    """The levels and the own factors for which spend = level × own × worth, each in turn."""
    band, shared_band, who, spend, worth, changes = (
        cells[name].to_numpy() for name in ("band", "shared_band", "advertiser", "spend", "worth", "changes")
    )

    def factors(groups: Numbers, count: int, others: Floats, unknown: float) -> Floats:
        top, bottom = np.bincount(groups, spend, count), np.bincount(groups, worth * others, count)
        return np.divide(top, bottom, out=np.full(count, unknown), where=bottom > 0)

    evidence, own = np.bincount(who, changes, advertisers), np.ones(advertisers)
    for _ in range(_TURNS):
        shared, apart = (factors(each, len(bands.group), own[who], HIGHEST_RATIO) for each in (shared_band, band))
        levels = np.where(bands.group == 0, shared, apart)
        own = 1 + (factors(who, advertisers, levels[band], unknown=1.0) - 1) * evidence / (evidence + FEWEST_CHANGES)
    return levels, own


def _curve(bids: Floats, values: Floats, wins: Floats) -> pl.DataFrame:
    groups = np.searchsorted(_quantile(bids, wins, np.arange(1, _CHARTED_BIDS) / _CHARTED_BIDS), bids, "right")
    rows = [
        [_quantile(bids[own], wins[own], 0.5), *_quantile(values[own], wins[own], np.array([0.5, 0.1, 0.9]))]
        for own in (groups == group for group in np.unique(groups))
    ]
    return pl.DataFrame(np.array(rows), ["bid", "value", "low", "high"], orient="row")


def _quantile(numbers: Floats, weights: Floats, shares: Floats | float) -> Any:
    return np.quantile(numbers, shares, weights=weights, method="inverted_cdf")
