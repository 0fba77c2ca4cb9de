import pytest

from richads.analysis import explain
from richads.mechanisms import catalog
from richads.replay import single
from richads.replay.scenario import Scenario
from tests.cases import random_cases, to_frame

PLAIN = [each for each in catalog.all_mechanisms() if each.priced and not each.rule.mix and each.payment != "gsp"]


@pytest.fixture(scope="module")
def auctions():
    return [single.from_frame(to_frame([case]), Scenario()) for case in random_cases(25, seed=8)]


@pytest.mark.parametrize("mechanism", PLAIN, ids=lambda mechanism: mechanism.name)
def test_the_shaded_area_is_the_payment(auctions, mechanism):
    for auction in auctions:
        for winner in auction.winners(mechanism)["advertiser_id"]:
            pricing = explain.pricing(auction, mechanism, winner)
            area = (pricing.area["end"] * (pricing.area["clicks"] - pricing.area["below"])).sum()
            assert area == pytest.approx(pricing.payment, abs=1e-11)


@pytest.mark.parametrize(
    "mechanism", [each for each in PLAIN if each.rule.stepwise], ids=lambda mechanism: mechanism.name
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
