import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import richads
from richads.mechanisms import catalog
from tests import reference
from tests.cases import cases, random_cases, to_frame

EVERYTHING = [mechanism.name for mechanism in catalog.all_mechanisms()]
TIMELESS = pl.exclude("^.*_us$")


def test_a_log_gives_the_reference_results():
    auctions = random_cases(40, seed=4, capped=False)
    results = richads.replay_log(to_frame(auctions), EVERYTHING)
    assert results.height == 40 * len(EVERYTHING)
    for auction_id, name, welfare, revenue in results.select("auction_id", "mechanism", "welfare", "revenue").rows():
        mechanism = catalog.parse(name)
        expected = reference.outcome(mechanism, auctions[int(auction_id[1:])])
        assert welfare == pytest.approx(float(expected[0]))
        assert revenue == (pytest.approx(float(expected[1])) if mechanism.priced else None)


@pytest.mark.slow
@settings(max_examples=15)
@given(auctions=st.lists(cases(), min_size=1, max_size=6), seed=st.integers(0, 99))
def test_row_order_changes_nothing(auctions, seed):
    rows = to_frame(auctions)
    shuffled = rows.sample(fraction=1, shuffle=True, seed=seed)
    assert_frame_equal(
        *(richads.replay_log(each, EVERYTHING).select(TIMELESS) for each in (rows, shuffled)), check_exact=True
    )


def test_one_auction_gives_winners_and_prices():
    ads = [
        {"advertiser_id": "a", "bid": 4.0, "ctr": 0.1, "space": 60},
        {"advertiser_id": "b", "bid": 3.0, "ctr": 0.1, "space": 60},
    ]
    winners = richads.run_auction(ads, "greedy-value", space_limit=100)
    assert winners.select("advertiser_id", "price_per_click").rows() == [("a", pytest.approx(3))]


def test_benchmarks_that_have_no_cap_say_so(small_log):
    results = richads.replay_log(small_log, "fractional-opt", max_ads=3, sample=5)
    assert results.select("welfare", "note").unique().rows() == [(None, "not defined under a cap")]


def test_a_benchmark_alone_computes_no_vcg_payments(small_log, monkeypatch):
    from richads.mechanisms import runner

    ran, run = set(), runner.run
    monkeypatch.setattr(runner, "run", lambda batch, part, **more: ran.add(part.name) or run(batch, part, **more))
    assert richads.compare(small_log, "int-opt")["welfare_ratio"].to_list() == [1]
    assert ran == {"int-opt"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mechanisms": "greedy"}, "Unknown mechanism"),
        ({"mechanisms": "vcg:gsp"}, "no payment rule"),
        ({"mechanisms": "three-approx@2"}, "from 0 to 1"),
        ({"space_limit": 0}, "space_limit"),
        ({"space_limit": float("nan")}, "space_limit"),
        ({"max_ads": 0}, "max_ads"),
        ({"max_ads": 1.5}, "max_ads"),
        ({"reserve": -1}, "reserve"),
        ({"where": "bid < 0"}, "slice is empty"),
    ],
)
def test_bad_settings_name_their_cause(small_log, options, cause):
    with pytest.raises(richads.RichadsError, match=cause):
        richads.compare(small_log, **options)


def test_a_mistyped_setting_is_not_ignored(small_log):
    with pytest.raises(TypeError, match="max_adds"):
        richads.compare(small_log, max_adds=3)
