"""The backtest's bidders do what they claim, and the forecast foresees what they then do."""

import numpy as np
import pytest

from benchmarks.backtest import CASES, FIRST, GSP, TO_VCG, Case, fit_to_the_formula, misleads, trials
from benchmarks.markets import FORMULA, bids_of, make_market, play, profits_alone, revenue, settle

SMALL = 1500


@pytest.mark.slow
@pytest.mark.parametrize("reserve", [0, 0.7])
def test_no_profit_seeker_gains_much_by_any_other_shading(reserve):
    side = GSP | {"reserve": reserve}
    market = make_market(("profit",), side, SMALL)
    settled, seeks = settle(market, side), market.accounts_of("profit")
    others = [profits_alone(market, side, settled, np.full_like(settled, each)) for each in np.arange(0.2, 1.25, 0.1)]
    gains = np.max(others, axis=0)[seeks] / profits_alone(market, side, settled, settled)[seeks] - 1
    assert gains.mean() < 0.01
    assert gains.max() < 0.04
    assert np.array_equal(bids_of(market, side, settled) >= reserve, market.value >= reserve)


@pytest.mark.parametrize("floors", [{"reserve": 0}, {"reserve": 1.5}, {"reserves": [{"factor": 1.25}]}], ids=str)
def test_first_prices_in_equilibrium_earn_what_second_prices_earn(floors):
    first = FIRST | floors
    market = make_market(("theory",), first, 30_000, floors="reserves" in floors)
    second = revenue(market, first | {"mechanism": "vcg"}, market.habit)
    assert revenue(market, first, market.habit) == pytest.approx(second, rel=0.01)


def test_bidders_meet_their_target_returns():
    market = make_market(("return",), GSP, 2 * SMALL)
    clicks, paid = play(market, GSP, bids_of(market, GSP, settle(market, GSP)))
    steers = market.accounts_of("return")
    reached = market.total(paid)[steers] / market.total(clicks * market.value)[steers]
    assert reached == pytest.approx(market.target[steers], rel=0.02)


def test_pacers_spend_their_budgets_or_else_bid_their_values():
    market = make_market(("pacer",), GSP, 2 * SMALL)
    settled = settle(market, GSP)
    used = market.total(play(market, GSP, bids_of(market, GSP, settled))[1]) / market.budget
    assert settled.max() == 1
    assert 0.2 < np.mean(settled < 1) < 0.8
    assert used.max() < 1.04  # one click is a few per cent of so small a budget
    assert used[settled < 1].min() > 0.96


@pytest.mark.slow
def test_the_fit_finds_a_markets_formula_and_its_position_factors():
    fit, factors = fit_to_the_formula()
    assert fit["score"] == FORMULA and fit["same_prices"] > 0.95
    assert (factors["low"] <= factors["truth"]).all() and (factors["truth"] <= factors["high"]).all()


# Some pacers count as budget-constrained, at 90% of their budgets, yet already bid their values and go no higher.
# An erratic bidder may fall below a floor that it could pay. No logged strategy says either.
DEPART_FROM_THEIR_LABELS = {"budgets", "noisy"}


@pytest.mark.slow
@pytest.mark.parametrize("market", CASES)
def test_the_forecast_lands_near_the_truth_and_decides(market):
    for change, truth, known, unknown in trials(CASES[market]):
        within = 0.05 if market in DEPART_FROM_THEIR_LABELS else 0.025
        assert known.reaction == "adapted" and known.relative("revenue").value == pytest.approx(truth, abs=within), (
            change
        )
        assert not misleads(known, truth) and not misleads(unknown, truth), change
        if abs(truth) > 0.05:
            decides = known.advice.verdict == ("launch" if truth > 0 else "keep")
            assert decides or "of manual spend has adapted" in known.advice.headline, change


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [("theory",), ("theory", "return")], ids=" and ".join)
def test_leaving_first_prices_is_no_gain_just_because_values_are_overstated(kinds):
    """These bidders know what each auction is worth, which the log's floors show only roughly."""
    ((_, truth, known, _),) = trials(Case(kinds, FIRST, TO_VCG, floors=True))
    span = known.advice.decision.evidence.range
    assert abs(truth) < 0.01 and span.low < truth < span.high
    assert known.advice.verdict == "neutral"
