"""Simulated markets whose bidders adapt to the auction. They share only the auction itself with the forecasts."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import polars as pl

from richads.mechanisms import catalog, runner
from richads.mechanisms.batch import make_batch
from richads.mechanisms.records import Array, Floats

# profit: shades its bids as pays best.           erratic: means to do the same, but bids with large errors.
# return: holds spend ÷ value at a target.        pacer: bids its value, or as much less as the day's budget needs.
# stubborn: never changes its arbitrary shading.  theory: plays the symmetric equilibrium of a single slot.
Kind = Literal["profit", "erratic", "return", "pacer", "stubborn", "theory"]
Side = dict[str, Any]  # an auction, as richads.what_if takes it

# A pacer's bids are fixed until its budget binds, and its budget is logged.
LOGGED_AS = {
    "profit": "manual CPC",
    "erratic": "manual CPC",
    "return": "target ROAS",
    "pacer": "fixed",
    "stubborn": "fixed",
    "theory": "profit",
}

ADVERTISERS, DAYS = 18, 3
SPREAD = 0.6  # of an advertiser's log values from one auction to the next
SIZES, LIFTS = np.array([70, 110, 190]), np.array([0, 0.3, 0.7])  # three ads' spaces, and their lifts in ctr
FORMATS, FORMAT_FLOORS = ("text", "sitelinks", "image"), np.array([0.3, 0.4, 0.6])
# The score formulas that a market can rank by. They differ in the power of the ctr and the cost of a unit of space.
FORMULA, FREE_SPACE = "bid * pow(ctr, 0.8) * quality - 0.0001 * space", "bid * pow(ctr, 0.8) * quality"
_TERMS = re.compile(r"bid \* pow\(ctr, ([\d.]+)\) \* quality(?: - ([\d.]+) \* space)?")
ROUNDS, STEERS = 16, 5  # of best responses; and of the cheaper controllers within each
PROBE = 0.15  # wide enough for profit's curve to stand out from the luck of single auctions


@dataclass(frozen=True)
class Market:
    # By auction and seat; ctr and space also by ad.
    advertiser: Array
    kind: Array
    account: Array  # whose multiplier applies: the advertiser's, or for a pacer the day's
    value: Floats  # of a click
    error: Floats  # the factor between the bid meant and the bid made
    ctr: Floats  # 0 for an ad that is not offered
    space: Floats
    quality: Floats
    # By auction; floor also by ad.
    day: Array
    scale: Floats  # of its values
    floor: Floats
    # By account.
    habit: Floats  # the multiplier from value to bid before any adapting
    target: Floats
    budget: Floats

    def total(self, by_seat: Array) -> Array:
        return np.bincount(self.account.ravel(), by_seat.ravel(), len(self.habit))

    def accounts_of(self, *kinds: Kind) -> Array:
        return self.total(np.isin(self.kind, kinds)) > 0


def make_market(
    kinds: tuple[Kind, ...], baseline: Side, auctions: int = 6000, seats: int = 5, seed: int = 0, floors: bool = False
) -> Market:
    """The advertisers take the kinds in turn. With `floors`, auctions differ in worth, and floors roughly follow it.

    A market that ranks by a formula has a floor for each format.
    """
    rng, shape = np.random.default_rng(seed), (auctions, seats)
    varied = "theory" not in kinds  # theory needs bidders that are alike, with one ad each

    def by_advertiser(spread: float) -> Floats:
        # Not from the seed, so that another seed draws other auctions from the same market.
        return traits.lognormal(0, spread * varied, ADVERTISERS)[advertiser]

    traits = np.random.default_rng(ADVERTISERS)
    advertiser = np.sort(rng.random((auctions, ADVERTISERS)).argsort()[:, :seats])
    kind, day = np.resize(kinds, ADVERTISERS)[advertiser], np.arange(auctions) * DAYS // auctions
    ctr = rng.lognormal(-3.2, 0.3, (auctions, 1)) * by_advertiser(0.2) * rng.lognormal(0, 0.3 * varied, shape)
    offered = (LIFTS == 0) | (rng.random((*shape, len(SIZES))) < 0.7 * varied)
    market = Market(
        advertiser=advertiser,
        kind=kind,
        account=advertiser * DAYS + day[:, None] * (kind == "pacer"),
        value=by_advertiser(0.25) * rng.lognormal(0, SPREAD, shape),
        error=np.where(kind == "erratic", by_advertiser(0.3) * rng.lognormal(0, 0.4, shape), 1),
        ctr=ctr[..., None] * (1 + LIFTS * rng.uniform(0.5, 1.5, (*shape, 1))) * offered,
        space=SIZES + rng.integers(-10, 11, (*shape, 1)),
        day=day,
        scale=(scale := rng.lognormal(0, 0.8 * floors, auctions)),
        floor=(scale * rng.lognormal(0, 0.3, auctions) * floors)[:, None] + FORMAT_FLOORS * ("score" in baseline),
        quality=np.random.default_rng([seed, 1]).uniform(0.5, 1.2, shape).round(2),
        habit=np.where(np.resize(kinds, ADVERTISERS) == "stubborn", traits.uniform(0.4, 1.3, ADVERTISERS), 1).repeat(
            DAYS
        ),
        target=traits.uniform(0.35, 0.7, ADVERTISERS).repeat(DAYS),
        budget=np.empty(0),
    )
    market = replace(market, value=market.value * scale[:, None])
    # Budgets lie around what bidding its value would cost each advertiser, so that some bind and some don't.
    unpaced = market.total(play(market, baseline, market.value)[1]).reshape(-1, DAYS).mean(axis=1)
    budget = (unpaced * traits.uniform(0.3, 1.5, ADVERTISERS)).round(2).repeat(DAYS)
    return replace(market, budget=np.where(market.accounts_of("pacer"), budget, np.nan))


def _run(market: Market, side: Side, bids: Floats, auctions: Array | slice = slice(None)) -> runner.Outcomes:
    """With a row for each ad that is offered."""
    offered = market.ctr[auctions] > 0
    auction, seat, ad = np.nonzero(offered)
    ads = {"bid": bids[auctions][auction, seat], "ctr": market.ctr[auctions][offered]}
    ads |= {"space": market.space[auctions][offered], "reserve": reserves_of(market, side)[auctions][auction, ad]}
    if "score" in side:
        power, cost = (float(each or 0) for each in _TERMS.findall(side["score"])[0])
        ads |= {"slope": ads["ctr"] ** power * market.quality[auctions][auction, seat], "cost": cost * ads["space"]}
    settings = {name: side[name] for name in side.keys() - {"mechanism", "reserve", "reserves", "score"}}
    batch = make_batch(start=np.searchsorted(auction, np.arange(len(offered) + 1)), advertiser=seat, **ads, **settings)
    return runner.run(batch, catalog.parse(side["mechanism"]), payments=True)


def play(market: Market, side: Side, bids: Floats, auctions: Array | slice = slice(None)) -> tuple[Floats, Floats]:
    """Clicks and payments by auction and seat."""
    offered, won = market.ctr[auctions] > 0, _run(market, side, bids, auctions)
    auction, seat, _ = np.nonzero(offered)
    shown = ~np.isnan(won.payment)
    clicks, paid = np.zeros((2, *offered.shape[:2]))
    winners = auction[shown], seat[shown]
    clicks[winners], paid[winners] = won.row_clicks[shown], won.payment[shown]
    return clicks, paid


def reserves_of(market: Market, side: Side) -> Floats:
    """By auction and ad. The rows of a table are for all ads, or each for one format."""
    floors = market.floor.copy() if side.get("reserve") is None else np.full_like(market.floor, side["reserve"])
    for row in side.get("reserves", ()):
        ads = FORMATS.index(row["format"]) if "format" in row else slice(None)
        floors[:, ads] = row.get("reserve", np.maximum(row.get("factor", 1) * floors[:, ads], row.get("at_least", 0)))
    return floors


def bids_of(market: Market, side: Side, multiplier: Floats, *, errors: bool = True) -> Floats:
    reserve, bids = reserves_of(market, side).min(axis=1, keepdims=True), multiplier[market.account] * market.value
    # Whoever seeks profit would sooner pay the reserve than lose a click that is worth more.
    stays = np.isin(market.kind, ["profit", "erratic"]) & (market.value >= reserve)
    bids = np.where(stays, np.maximum(bids, reserve), bids)
    if side["mechanism"].endswith(":first"):
        scale = market.scale[:, None]
        bids = np.where(market.kind == "theory", scale * _first_price_bids(market.value / scale, reserve / scale), bids)
    return bids * market.error if errors else bids


def _first_price_bids(value: Floats, reserve: Floats) -> Floats:
    """b(v) = v − ∫ G from the reserve to v ÷ G(v), where G is the distribution of the highest rival value."""
    grid = np.geomspace(value.min(), value.max(), 4000)
    wins = np.array([math.erfc(-math.log(v) / SPREAD / math.sqrt(2)) / 2 for v in grid]) ** (value.shape[1] - 1)
    area = np.append(0, np.cumsum(np.diff(grid) * (wins[1:] + wins[:-1]) / 2))
    shading = (np.interp(value, grid, area) - np.interp(reserve, grid, area)) / np.interp(value, grid, wins)
    return np.where(value < reserve, value, value - shading)


def profits_alone(market: Market, side: Side, multiplier: Floats, tried: Floats) -> Floats:
    """By account: what each profit seeker would make if it alone moved to its `tried` multiplier."""
    standing, moved = bids_of(market, side, multiplier), bids_of(market, side, tried, errors=False)
    profit, seats = np.zeros_like(standing), np.arange(standing.shape[1])
    for seat in seats:
        seeks = np.isin(market.kind[:, seat], ["profit", "erratic"])
        clicks, paid = play(market, side, np.where(seats == seat, moved, standing), seeks)
        profit[seeks, seat] = clicks[:, seat] * market.value[seeks, seat] - paid[:, seat]
    return market.total(profit)


def _respond(market: Market, side: Side, multiplier: Floats, damping: float) -> Floats:
    """Profit seekers move towards the top of a parabola through their profits at three multipliers."""
    seeks = market.accounts_of("profit", "erratic")
    if not seeks.any() or catalog.parse(side["mechanism"]).truthful(side):
        return np.where(seeks, 1, multiplier)
    low, here, high = (profits_alone(market, side, multiplier, multiplier * (1 + PROBE * k)) for k in (-1, 0, 1))
    step = np.clip((high - low) / np.maximum(2 * (2 * here - low - high), 1e-9), -2, 2)
    return np.where(seeks, np.minimum(multiplier * (1 + damping * PROBE * step), 1), multiplier)


def _steer(market: Market, side: Side, multiplier: Floats, damping: float) -> Floats:
    """Targets and budgets are met by feedback: a bidder sees only its own spend and clicks."""
    clicks, paid = play(market, side, bids_of(market, side, multiplier))
    spend, value = market.total(paid) + 1e-9, market.total(clicks * market.value) + 1e-6
    to_target = multiplier * np.clip(market.target * value / spend, 0.5, 2) ** damping
    # Spend answers a bid more sharply than cost per value does.
    to_budget = np.minimum(multiplier * np.clip(market.budget / spend, 0.5, 2) ** (damping / 2), 1)
    return np.select([market.accounts_of("return"), market.accounts_of("pacer")], [to_target, to_budget], multiplier)


def settle(market: Market, side: Side, start: Floats | None = None, rounds: int = ROUNDS) -> Floats:
    """The multipliers at which the bidders come to rest."""
    multiplier = market.habit if start is None else start
    for damping in np.linspace(0.9, 0.3, rounds):  # falling, or bidders would hop for ever over single auctions
        multiplier = _respond(market, side, multiplier, damping)
        for _ in range(STEERS * market.accounts_of("return", "pacer").any()):
            multiplier = _steer(market, side, multiplier, damping)
    return multiplier


def revenue(market: Market, side: Side, multiplier: Floats) -> float:
    return play(market, side, bids_of(market, side, multiplier))[1].sum()


def outcomes(market: Market, side: Side, multiplier: Floats) -> dict[str, Floats]:
    """With prices in hundredths of a cent, and clicks as luck has them."""
    won = _run(market, side, bids_of(market, side, multiplier))
    luck = np.random.default_rng(int(1e6 * market.value[0, 0])).random(len(won.payment))
    prices, clicked = (won.payment / won.row_clicks).round(4), luck < won.row_clicks
    return {"logged_position": won.row_place, "logged_price": prices, "logged_clicks": clicked.astype(int)}


def log_of(market: Market, side: Side, multiplier: Floats) -> pl.DataFrame:
    """What the seller sees: bids, floors, budgets and how each campaign is set up, but no values or targets."""
    auction, seat, ad = np.nonzero(market.ctr)
    columns: dict[str, Any] = {
        "auction_id": auction,
        "advertiser_id": np.char.mod("adv%02d", market.advertiser[auction, seat]),
        "ad_id": ad,
        "bid": bids_of(market, side, multiplier)[auction, seat],
        "ctr": market.ctr[auction, seat, ad],
        "space": market.space[auction, seat, ad],
    }
    if market.floor.any():
        columns["reserve"] = market.floor[auction, ad]
    if "score" in side:
        columns |= {"format": np.take(FORMATS, ad), "quality": market.quality[auction, seat]}
        columns |= outcomes(market, side, multiplier)
    columns["strategy"] = pl.Series(market.kind[auction, seat]).replace_strict(LOGGED_AS)
    if market.accounts_of("pacer").any():
        columns["day"] = np.datetime64("2026-03-02") + market.day[auction]
        columns["daily_budget"] = market.budget[market.account[auction, seat]]
    return pl.DataFrame(columns, nan_to_null=True).with_columns(synthetic=True)
