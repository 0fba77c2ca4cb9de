import itertools

import polars as pl
import pytest

from richads.analysis.auction import explain, prices
from richads.analysis.auction.lessons import example
from richads.errors import RichadsError
from richads.mechanisms import catalog
from richads.replay import single_auction
from richads.replay.scenario import Scenario
from tests.cases import random_cases, to_frame

PLAIN = [each for each in catalog.all_mechanisms() if each.name == "vcg" or (each.payment and not each.rule.mix)]


@pytest.fixture(scope="module")
def auctions():
    scenarios = itertools.cycle([Scenario(), Scenario(positions=(1, 0.6, 0.3))])
    return [single_auction.from_frame(to_frame([case]), next(scenarios)) for case in random_cases(25, seed=8)]


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", PLAIN, ids=lambda mechanism: mechanism.name)
def test_the_shaded_area_is_the_payment(auctions, mechanism):
    for auction in auctions:
        for winner in auction.winners(mechanism)["advertiser_id"]:
            pricing = prices.pricing(auction, mechanism, winner)
            area = (pricing.area["end"] * (pricing.area["clicks"] - pricing.area["below"])).sum()
            assert area == pytest.approx(pricing.payment, abs=1e-11)


@pytest.mark.parametrize(
    "mechanism",
    [each for each in PLAIN if each.rule.stepwise and each.payment == "myerson"],
    ids=lambda mechanism: mechanism.name,
)
def test_every_ad_has_a_reason_and_every_winner_a_step_that_took_it(auctions, mechanism):
    for auction in auctions:
        steps = explain.steps(auction, mechanism)
        assert sorted(steps.select("advertiser_id", "ad_id").rows()) == sorted(
            auction.ads.select("advertiser_id", "ad_id").rows()
        )
        took = {
            name
            for name, outcome in steps.select("advertiser_id", "outcome").rows()
            if outcome in ("taken", "replaces", "ends the pass")
        }
        assert set(auction.winners(mechanism)["advertiser_id"]) <= took


def test_an_edit_changes_the_auction_and_a_half_typed_row_waits():
    auction = example("gsp-shading")
    bids, ads = single_auction.editable(auction)
    assert single_auction.edited(auction, bids, ads) is auction
    typed = pl.concat([ads, pl.DataFrame({"advertiser_id": ["A"]})], how="diagonal")
    changed = single_auction.edited(auction, bids.with_columns(bid=pl.Series([50.0, 1.0])), typed)
    assert (changed.ads.height, changed.limit) == (3, 8)
    assert changed.winners(catalog.parse("max-value"))["advertiser_id"].to_list() == ["A"]
    with pytest.raises(RichadsError, match=r"^ctr is above 1"):
        single_auction.edited(auction, bids, ads.with_columns(ctr=4.0))


def scored(reserve=0.0, min_score=None):
    """B would lose its place to D and not to C, which is too large to stand there."""
    ads = {"advertiser_id": [*"ABCD"], "bid": [4.0, 3.0, 2.0, 1.0], "space": [2, 1, 2, 1]}
    frame = pl.DataFrame(ads).with_columns(ctr=0.1, quality=2.0, reserve=pl.Series([0.0, reserve, 0.0, 0.0]))
    scenario = Scenario(("by-score:next",), 3, score="bid * ctr * quality", min_score=min_score)
    return single_auction.from_frame(frame, scenario), scenario.parsed[0]


@pytest.mark.parametrize(
    ("settings", "price", "cause"),
    [({}, 1, "D"), ({"reserve": 1.5}, 1.5, "its floor"), ({"min_score": 0.25}, 1.25, "the minimum score")],
)
def test_each_price_is_traced_to_what_set_it(settings, price, cause):
    won = explain.page(*scored(**settings)).winners["advertiser_id", "score", "price_per_click", "price_set_by"]
    assert won.rows() == [pytest.approx(("A", 0.8, 3, "B")), pytest.approx(("B", 0.6, price, cause))]


def test_a_ranked_price_is_told_with_the_score_that_it_reaches():
    assert "At that bid its score is 0.6." in prices.pricing(*scored(), "A").story


def test_an_edited_auction_keeps_its_floors_and_its_formula():
    auction, mechanism = scored(reserve=1.5)
    bids, ads = single_auction.editable(auction)
    edited = single_auction.edited(auction, bids, ads.with_columns(quality=pl.Series([3.0, 2.0, 2.0, 2.0])))
    assert edited.winners(mechanism)["price_per_click"].to_list() == pytest.approx([2, 1.5])
