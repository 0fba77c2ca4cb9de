from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import richads
from richads.analysis.incentives.equilibrium import finding
from richads.incentives import loops
from richads.incentives.dynamics import CYCLE, EQUILIBRIUM
from richads.mechanisms import catalog
from tests import reference
from tests.cases import contested_cases, placed, random_cases, to_batch
from tests.incentives.exhaustive import best_utility, utility

HALF_HALF = catalog.parse("half-half:gsp")


def exact(bid):
    """The short fraction that a computed bid stands for, if there is one."""
    short = Fraction(bid).limit_denominator(10**6)
    return short if abs(short - Fraction(bid)) < 1e-14 else Fraction(bid)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "curve", "settling"),
    [
        ("half-half:gsp", "1", 60),
        ("greedy-bpb:gsp", "1", 60),
        ("rank-score:next", "1,0.5,0.3,0.2", 30),
        ("max-value:first", "0.5", 30),
    ],
)
def test_end_points_are_what_they_are_said_to_be(name, curve, settling):
    mechanism, seen = catalog.parse(name), []
    cases = random_cases(10, seed=12, advertisers=3) + contested_cases(15, seed=12, ads=2)
    for number, case in enumerate(placed(cases, curve)):
        ends, reports = loops.best_response_dynamics(to_batch([case]), mechanism, np.array([number], np.uint32), 3)
        values = {ad.advertiser: ad.bid for ad in replace(case, reserve=0).eligible}
        for end, report in zip(ends[0], reports, strict=True):
            rows = list(zip(sorted(case.ads), report, strict=True))
            profile = replace(
                case, ads=tuple(ad._replace(bid=exact(row["bid"])) for ad, row in rows if not row["hidden"])
            )
            assert all(ad.bid <= values[ad.advertiser] for ad in profile.eligible)
            assert end["revenue"] == pytest.approx(float(reference.outcome(mechanism, profile)[1]))
            gains = []
            for who, value in values.items():
                rivals = [ad for ad in profile.ads if ad.advertiser != who]
                free = replace(case, ads=(*rivals, *(ad for ad in case.ads if ad.advertiser == who)))
                gains.append(best_utility(mechanism, free, who, value, False) - utility(mechanism, profile, who, value))
            if end["status"] in (EQUILIBRIUM, CYCLE):
                assert (max(gains, default=0) < 1e-9) == (end["status"] == EQUILIBRIUM), case
            seen.append(end["status"])
    assert seen.count(EQUILIBRIUM) > settling


@pytest.mark.parametrize("redraw", [False, True])
def test_regret_falls_with_more_rounds(redraw):
    batch, seeds = to_batch(contested_cases(30, seed=13)), np.arange(30, dtype=np.uint32)
    short, long = (loops.no_regret_learning(batch, HALF_HALF, seeds, rounds, redraw) for rounds in (10, 1000))
    assert long["regret"].sum() < short["regret"].sum() / 3
    assert (long["welfare"] <= long["optimum"] + 1e-12).all()


def test_the_command_compares_outcomes_within_the_papers_bounds(cli_json, small_log):
    flags = "--sample", 30, "--rounds", 60
    printed = cli_json("equilibrium", small_log, *flags)
    assert printed == cli_json("equilibrium", small_log, *flags, "--threads", 1)
    result = printed["mechanisms"][0]
    assert sum(result["end_points"].values()) == 30 * 5
    bounds = [(worst["worst"], worst["paper_bound"]) for worst in result["price_of_anarchy"].values()]
    assert [round(bound, 2) for _, bound in bounds] == [6, 9.49, 9.49]
    assert all(1 <= worst <= bound for worst, bound in bounds)
    outcomes = {row["outcome"]: row for row in result["outcomes"]}
    assert outcomes["equilibrium"]["revenue_low"] < outcomes["equilibrium"]["revenue_high"]
    assert outcomes["equilibrium"]["revenue_low"] < outcomes["logged"]["revenue_low"]
    assert outcomes["vcg"]["revenue_ratio_low"] == outcomes["vcg"]["welfare_ratio_low"] == 1


@pytest.mark.parametrize("setting", [{"max_ads": 2}, {"positions": (1, 0.5)}])
def test_the_bounds_are_not_claimed_beyond_the_papers_model(small_log, setting):
    facts = richads.equilibrium(small_log, sample=3, rounds=4, **setting).facts
    assert {worst["paper_bound"] for worst in facts["price_of_anarchy"].values()} == {None}


def test_a_select_few_equilibria_give_no_figure(small_log):
    settings = {"sample": 12, "max_ads": 4, "positions": (1, 0.5, 0.3, 0.2)}
    result = richads.equilibrium(small_log, "rank-score:first", starts=2, rounds=4, **settings)
    assert result.facts["auctions_with_equilibrium"] < 6
    logged, settled = result.outcomes["revenue_ratio_low"][:2]
    assert logged == pytest.approx(richads.compare(small_log, "rank-score:first", **settings)["revenue_ratio"][0])
    assert settled is None
    assert "too few for a figure at equilibrium" in finding(result)
