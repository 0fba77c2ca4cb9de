import random
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from richads.mechanisms import catalog, runner
from tests import reference
from tests.cases import (
    CURVES,
    placed,
    random_cases,
    to_batch,
    welfare_and_revenue,
    with_floors,
    with_one_cpm_floor,
    with_scores,
)

same_cases = cache(random_cases)  # the reference recognises the same objects soonest


def assert_agrees(mechanism, cases):
    got = welfare_and_revenue(mechanism, cases)
    for case, result in zip(cases, got, strict=True):
        if (case.cap or case.factors != (1,)) and mechanism.rule.undefined_with:
            assert np.isnan(result).all()
        else:
            expected = [float(number) for number in reference.outcome(mechanism, case)]
            assert result == pytest.approx(expected, rel=1e-10, abs=0), case


POWERS = [catalog.parse(f"rank-score@{power}:{payment}") for power in (0, 0.5) for payment in ("myerson", "next")]


@pytest.mark.parametrize(
    "mechanism", [*filter(reference.knows, catalog.all_mechanisms()), *POWERS], ids=lambda mechanism: mechanism.name
)
@pytest.mark.parametrize(
    "share", [pytest.param(slice(24), id="first"), pytest.param(slice(24, None), id="rest", marks=pytest.mark.slow)]
)
def test_every_mechanism_matches_exact_arithmetic(mechanism, share):
    cases = same_cases(300, seed=1)[: 60 if mechanism.rule.mix else 300][share]
    assert_agrees(mechanism, cases)
    for number, curve in enumerate(list(CURVES)[1:]):
        assert_agrees(mechanism, placed(cases[number::8], curve))


@cache
def cases_by_ad(count, seed, **shape):
    rng, cases = random.Random(seed), random_cases(count, seed, **shape)
    floored = (with_floors(case, rng) if number % 4 else with_one_cpm_floor(case) for number, case in enumerate(cases))
    return [with_scores(case, rng) for case in floored]


@pytest.mark.parametrize(
    "mechanism",
    [each for each in (*filter(reference.knows, catalog.all_mechanisms()), *POWERS) if not each.rule.mix],
    ids=lambda mechanism: mechanism.name,
)
@pytest.mark.parametrize(
    "share", [pytest.param(slice(12), id="first"), pytest.param(slice(12, None), id="rest", marks=pytest.mark.slow)]
)
def test_floors_by_ad_and_scores_match_exact_arithmetic(mechanism, share):
    cases = cases_by_ad(160, seed=5, ads=4)[share]
    assert_agrees(mechanism, cases)
    for number, curve in enumerate(list(CURVES)[1:]):
        assert_agrees(mechanism, placed(cases[number::8], curve))


@pytest.mark.parametrize(
    ("payment", "curve"), [("myerson", "1"), ("gsp", "1"), ("next", "1"), ("myerson", "1,0.5,0.3,0.2")]
)
@pytest.mark.slow
def test_prices_with_replacement_skip_no_breakpoint(payment, curve):
    cases = same_cases(300, seed=2, advertisers=7, ads=4, capped=True)
    assert_agrees(catalog.parse(f"greedy-bpb:{payment}"), placed(cases, curve))


@pytest.mark.parametrize("rule", ["greedy-bpb", "greedy-value", "rank-score@0.5", "by-score"])
@pytest.mark.parametrize("payment", catalog.PAYMENTS)
def test_an_increment_raises_second_prices_alone(rule, payment):
    mechanism = catalog.parse(f"{rule}:{payment}")
    cases = placed([*same_cases(40, seed=4), *cases_by_ad(20, seed=4)], "0.8,0.8,0.4")
    plain, raised = (runner.run(to_batch(cases).changed(increment=each), mechanism).revenue for each in (0, 0.07))
    expected = [reference.outcome(mechanism, replace(case, increment=Fraction(7, 100)))[1] for case in cases]
    assert raised == pytest.approx(np.array(expected, float), rel=1e-10, abs=0)
    assert (raised > plain).any() == (payment in ("gsp", "next"))


@pytest.mark.parametrize("curve", ["1", "0.8,0.8,0.4"])
@pytest.mark.slow
def test_vcg_breaks_ties_under_a_reserve_by_clicks(curve):
    assert_agrees(catalog.parse("vcg"), placed(random_cases(600, seed=3, reserved=True), curve))
