"""Each ad has a floor of its own, from the log or from a table."""

import polars as pl
import pytest

import richads
from richads.errors import RichadsError
from richads.mechanisms import catalog
from tests.marketplace import FORMATS, LIMIT, marketplace

PRICED = [each.name for each in catalog.all_mechanisms() if each.priced and each.rule.family != "logged"]
BY_FORMAT = [{"format": name, "reserve": floor} for name, (_, _, floor) in FORMATS.items()]


@pytest.fixture(scope="module")
def floored():
    return marketplace(auctions=120).drop("^logged_.*$")


def results(log, **settings):
    rows = richads.replay_log(log, "vcg,randomized-greedy,by-score:next", space_limit=LIMIT, **settings)
    return rows.drop("allocation_us", "latency_us").sort("auction_id", "mechanism")


@pytest.mark.parametrize("mechanism", PRICED)
def test_a_cpm_floor_holds_for_each_ads_own_bid(mechanism):
    ads = pl.DataFrame({"advertiser_id": "A", "ad_id": ["large", "small"], "bid_cpm": [20, 10], "space": [2, 1]})
    rival = {"advertiser_id": "B", "ad_id": "large", "bid_cpm": 30, "space": 2}
    won = richads.run_auction([*ads.to_dicts(), rival], mechanism, space_limit=3, reserve=12)
    assert "small" not in won["ad_id"]
    assert won["price"].min() >= 12 - 1e-9


def test_an_ad_under_its_floor_leaves_the_page_to_its_advertisers_other_ad():
    ads = pl.DataFrame({"ad_id": ["text", "image"], "ctr": [0.1, 0.2], "space": [1, 2], "reserve": [0.2, 0.9]})
    for bid, shown in (1.0, ("image", 0.9)), (0.8, ("text", 0.2)):
        won = richads.run_auction(ads.with_columns(advertiser_id=0, bid=bid), "greedy-value:next", space_limit=2)
        assert won["ad_id", "price_per_click"].row(0) == pytest.approx(shown)


@pytest.mark.parametrize("column", ["format", "ad_id"])
def test_a_table_by_ad_gives_exactly_the_results_of_a_column(floored, column):
    table = pl.DataFrame(BY_FORMAT).rename({"format": column})
    assert results(floored.drop("reserve"), reserves=table).equals(results(floored))
    assert not results(floored.drop("reserve")).equals(results(floored))


def test_a_table_may_mix_columns_of_the_advertiser_and_the_ad(floored):
    table = [{"advertiser_id": "shop03", "format": "text", "reserve": 0}, {"format": "banner", "factor": 2}]
    exempt, banner = (pl.col("advertiser_id") == "shop03") & (pl.col("format") == "text"), pl.col("format") == "banner"
    by_hand = floored.with_columns(reserve=pl.when(exempt).then(0.0).when(banner).then(1.2).otherwise("reserve"))
    assert results(floored, reserves=table).equals(results(by_hand))


def test_one_reserve_takes_the_place_of_them_all(floored):
    assert results(floored, reserve=0.5).equals(results(floored.with_columns(reserve=0.5)))


def test_the_order_of_rows_and_a_slice_leave_each_floor_with_its_ad(floored):
    where = {"where": "auction_id LIKE 'q1%'"}
    expected = results(floored.filter(pl.col("auction_id").str.starts_with("q1")))
    assert results(floored.sample(fraction=1, shuffle=True, seed=0), **where).equals(expected)
    assert results(floored.drop("reserve"), reserves=BY_FORMAT, **where).equals(expected)


def test_truthfulness_is_claimed_only_where_it_holds(floored):
    def labels(**settings):
        return richads.compare(floored, "greedy-bpb,vcg", space_limit=LIMIT, **settings)["truthful"].to_list()

    assert labels() == ["not truthful with floors by ad", "truthful"]
    assert labels(reserve=0.5) == ["truthful", "truthful"]


def test_the_audit_finds_that_avoiding_a_floor_pays_under_myerson_prices_and_not_under_vcg():
    # The floor lifts the image's price from 0.5 to 0.9. The text alone leaves 0.09 where the image leaves 0.02.
    ads = pl.DataFrame({"ad_id": ["text", "image"], "ctr": [0.1, 0.2], "space": [1, 2], "reserve": [0.1, 0.9]})
    log = ads.with_columns(auction_id=0, advertiser_id=0, bid=1.0)
    summary, _ = richads.audit(log, "greedy-value,vcg", space_limit=2)
    assert summary["max_gain"].to_list() == pytest.approx([0.07, 0])


def test_a_floor_on_one_row_of_each_auction_is_refused(floored):
    lone = floored.with_columns(reserve=pl.when(pl.col("auction_id").is_first_distinct()).then(0.5))
    with pytest.raises(RichadsError, match="only one row of each auction"):
        results(lone)


def test_a_what_if_on_one_formats_floor_is_the_difference_of_two_replays(floored):
    table, today = [{"format": "banner", "factor": 1.5}], {"mechanism": "greedy-value:next", "space_limit": LIMIT}
    changes = richads.what_if(floored, today, change={"reserves": table}, reaction="none").changes
    before, after = (
        richads.compare(floored, today["mechanism"], space_limit=LIMIT, reserves=each)["revenue"].item()
        for each in (None, table)
    )
    assert before != after
    assert changes.filter(metric="revenue")["relative_change"].item() == pytest.approx(after / before - 1)
