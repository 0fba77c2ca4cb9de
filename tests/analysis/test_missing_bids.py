"""What a forecast and a tuning say where the log lacks the bids under its floor, or lacks the floor itself."""

import numpy as np
import polars as pl
import pytest

import richads
from richads.analysis.what_if.findings import Obstacle
from richads.analysis.what_if.tuning.goal import Goal
from richads.analysis.what_if.wording import advice
from richads.logs.opening import open_log
from richads.replay.scenario import Edit, Scenario
from richads.tuning_study import tune
from tests.analysis.test_tuning import FIRST, SECOND, THREE, market
from tests.selections import studied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def advice_on(log, variant, baseline=SECOND):
    variant = {"mechanism": SECOND} | variant
    return richads.what_if(log, baseline, variant, bidding="profit").advice


def test_a_floor_that_hides_most_of_its_auctions_withholds_the_verdict_though_few_are_logged():
    log = market({"high": (0, 0.6), "open": (0, 0.6)}, 12_000, floors={"high": 3.5, "open": 0})
    assert (log["segment"] == "high").mean() < 0.02
    assert advice_on(log, {"reserve": 1.4}).headline == f"No verdict: {advice.OBSTACLES[Obstacle.LACKS_BIDS][0]}."


def test_one_segment_with_all_its_bids_does_not_vouch_for_another():
    floor = pl.when(segment="cut").then(1.8).otherwise(0.4)
    log = market({"cut": (0, 0.6), "whole": (0, 0.6)}, 6000).with_columns(reserve=floor)
    log = log.filter((pl.col("segment") == "whole") | (pl.col("bid") >= floor))
    assert advice_on(log, {"reserves": [{"factor": 0.6}]}).verdict == "unknown"
    assert advice_on(log, {"reserves": [{"segment": "whole", "factor": 0.6}]}).verdict == "keep"
    assert richads.tune(log, SECOND, reaction="profit").reserves["at_least"].item() < 1.8


def test_an_edit_does_not_pass_for_bids_beneath_the_floor():
    edited = Scenario(("vcg",), edits=(Edit("bid", 0.9),))
    with open_log(market({"all": (0, 0.6)}, 6000, floors={"all": 2})) as log:
        for goal in Goal(reaction="profit"), Goal():
            assert tune(studied(log, edited, edited, bidding="profit"), goal).value.reserves["reserve"].item() >= 2


@pytest.mark.parametrize("mechanism", [SECOND, FIRST])
def test_a_floor_that_the_log_has_and_the_baseline_lacks_is_no_gain(mechanism):
    log = market({"all": (0, 0.6)}, 6000, mechanism, {"all": 0.8}).drop("reserve")
    with pytest.warns(UserWarning, match="cut off .* about 0.[78]"):
        tuned = richads.tune(log, mechanism, bidding="profit")
    assert tuned.advice.headline == f"No verdict: {advice.OBSTACLES[Obstacle.LACKS_RESERVE][0]}."
    assert (
        richads.tune(market({"all": (0, 0.8)}, 12_000, mechanism), mechanism, bidding="profit").advice.verdict
        == "launch"
    )


def test_a_lowered_floor_that_rarely_set_the_price_leaves_the_verdict():
    rng, floor = np.random.default_rng(0), pl.when(pl.col("auction_id") % 3 == 0).then(0.6).otherwise(0.1)
    bids = {
        "auction_id": np.arange(3000).repeat(5),
        "advertiser_id": [*range(5)] * 3000,
        "bid": rng.lognormal(0.5, 0.6, 15_000),
    }
    log = pl.DataFrame(bids).with_columns(ctr=0.1, space=1, max_ads=1, reserve=floor)
    full, cut = (advice_on(each, {"reserve": 0.5, "max_ads": 2}) for each in (log, log.filter(pl.col("bid") >= floor)))
    assert full.verdict == cut.verdict == "launch"


def test_a_column_of_floors_that_was_not_read_as_the_reserve_is_pointed_out():
    with pytest.warns(UserWarning, match="floor looks like today's reserve"):
        richads.tune(market(THREE, 1000).rename({"reserve": "floor"}), SECOND)


def test_losers_that_the_cap_keeps_out_vouch_for_a_larger_page():
    log = market({"all": (0, 0.6)}, 2000).with_columns(space_limit=2)  # which both bidders would fit
    assert advice_on(log, {"space_limit": 3, "reserve": 0.8}).verdict == "launch"
