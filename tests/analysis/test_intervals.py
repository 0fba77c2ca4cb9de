import numpy as np
import pytest

from richads import synthetic
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import BUCKETS
from richads.logs.opening import open_log
from richads.replay.engine import Replay
from richads.replay.scenario import Scenario
from tests.selections import selected


@pytest.fixture(scope="module")
def population():
    """Per-auction results with heavy-tailed bids: a log-normal factor (σ = 1.2) on top of the sample's own spread."""
    rows = next(synthetic.generate("sample", 20_000, seed=3))
    auction = rows["auction_id"].rle_id().to_numpy()
    rows = rows.with_columns(bid=rows["bid"] * np.random.default_rng(3).lognormal(0, 1.2, 20_000)[auction])
    with open_log(rows) as log:
        frames = [Replay(piece, Scenario(("greedy-bpb", "vcg"))).results() for piece in selected(log).pieces()]
    return {
        f"{name}_{side}": np.concatenate([frame[name].to_numpy()[offset::2] for frame in frames])
        for name in ("welfare", "revenue", "clicks")
        for offset, side in enumerate(("greedy", "vcg"))
    }


ESTIMATES = {
    "welfare ratio": lambda t: intervals.ratio(t["ratio"], t["count"]),
    "revenue ratio": lambda t: intervals.ratio(t["revenue_greedy"], t["revenue_vcg"]),
    "revenue change": lambda t: intervals.change_of_ratio(
        t["revenue_vcg"], t["count"], t["revenue_greedy"], t["count"]
    )[0],
    "price change": lambda t: intervals.change_of_ratio(
        t["revenue_vcg"], t["clicks_vcg"], t["revenue_greedy"], t["clicks_greedy"]
    )[0],
    "relative price change": lambda t: intervals.change_of_ratio(
        t["revenue_vcg"], t["clicks_vcg"], t["revenue_greedy"], t["clicks_greedy"]
    )[1],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATES)
def test_intervals_cover_the_truth_about_95_times_in_100(population, name):
    columns = population | {"ratio": population["welfare_greedy"] / population["welfare_vcg"], "count": np.ones(20_000)}
    truth, rng, covered = ESTIMATES[name](columns).value, np.random.default_rng(0), 0
    for _ in range(1000):
        drawn, bucket = rng.integers(20_000, size=2000), rng.integers(BUCKETS, size=2000)
        estimate = ESTIMATES[name]({key: np.bincount(bucket, column[drawn]) for key, column in columns.items()})
        covered += estimate.low <= truth <= estimate.high
    assert 925 <= covered <= 975


def test_well_behaved_data_gets_the_textbook_interval():
    values = np.random.default_rng(1).normal(5, 2, 1000)
    _, low, high = intervals.ratio(values, np.ones(1000))
    assert (high - low) / 2 == pytest.approx(1.96 * values.std(ddof=1) / np.sqrt(1000), rel=0.01)


def test_too_little_data_gets_no_interval():
    assert intervals.ratio(np.array([1.0, 3.0]), np.ones(2)) == (2, None, None)
    assert intervals.ratio(np.ones(20), np.zeros(20)) == (None, None, None)
