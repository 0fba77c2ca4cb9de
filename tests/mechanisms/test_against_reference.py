import numpy as np
import pytest

from richads.mechanisms import catalog
from tests import reference
from tests.cases import random_cases, welfare_and_revenue


def assert_agrees(mechanism, cases):
    got = welfare_and_revenue(mechanism, cases)
    for case, result in zip(cases, got, strict=True):
        if case.cap and not mechanism.rule.defined_under_cap:
            assert np.isnan(result).all()
        else:
            expected = [float(number) for number in reference.outcome(mechanism, case)]
            assert result == pytest.approx(expected, rel=1e-10, abs=0), case


@pytest.mark.parametrize(
    "mechanism", [*filter(reference.knows, catalog.all_mechanisms())], ids=lambda mechanism: mechanism.name
)
def test_every_mechanism_matches_exact_arithmetic(mechanism):
    assert_agrees(mechanism, random_cases(60 if mechanism.rule.mix else 300, seed=1))


@pytest.mark.parametrize("payment", catalog.PAYMENTS)
def test_prices_with_replacement_skip_no_breakpoint(payment):
    assert_agrees(catalog.parse(f"greedy-bpb:{payment}"), random_cases(300, seed=2, advertisers=7, ads=4, capped=True))


def test_vcg_breaks_ties_under_a_reserve_by_clicks():
    assert_agrees(catalog.parse("vcg"), random_cases(600, seed=3, reserved=True))
