"""Loosely named columns are suggested where their values fit, and never read unasked."""

import shlex

import pytest

from richads.logs.intake.preview import preview
from richads.logs.intake.schema.names import suggest
from richads.logs.options import MAPPABLE, ReadOptions
from tests.logs.files import read

RETAIL = """req_uuid,device,brand,offer,p_click_v2,page_tiles,tiles,floor,product_price,quality_rank,rank,paid
r1,mobile,acme,2.0,0.05,4,2,0.2,19.99,1,1,1.2
r1,mobile,bolt,1.5,0.04,4,1,0.2,5.49,2,2,0.5
r1,mobile,cato,0.4,0.05,4,2,0.2,7.00,3,,
r2,desktop,acme,1.0,0.03,6,4,0.3,19.99,1,1,0.6
r2,desktop,cato,0.6,0.03,6,4,0.3,7.00,2,,
"""
NAMES = {
    "auction_id": "req_uuid, Search Ref, impressionId, page_view, ad_request_guid, request",
    "advertiser_id": "brand, Acct Name, brand_id, buyer_seat, dsp, vendor",
    "bid": "offer_usd, Keyword Bid, max_cpm",
    "ctr": "Exp. CTR (%), p_click_model, predicted_click_rate",
    "space": "tiles, rows, slots_used, Rendered Height px, ad_duration",
    "space_limit": "page_size, page_tiles, SERP height, max_rows, n_slots, tiles_available, pageHeight",
    "max_ads": "max_sponsored, ads_per_page, cap",
    "reserve": "floor, floor_cpm, hard_floor, Min CPC, bid_floor_micros",
    "logged_position": "rank, slot, shown_pos, is_winner",
    "logged_price": "paid, cpc_paid, clearing_price, actual_cpc, cost_micros",
}


def suggested(path, **options):
    return preview([path], options := ReadOptions(**options)).suggestions(options)


@pytest.mark.parametrize("field", NAMES)
def test_names(field):
    for name in NAMES[field].split(", "):
        assert suggest([name], MAPPABLE) == {field: name}


def test_names_that_only_speak_of_a_field():
    assert (
        suggest(["bid_id", "floor_currency", "slot_id", "bid_type", "query", "bid_latency", "brand_safety"], MAPPABLE)
        == {}
    )


def test_a_whole_export(save):
    assert suggested(save(RETAIL)) == {
        **{"auction_id": "req_uuid", "advertiser_id": "brand", "bid": "offer", "ctr": "p_click_v2", "space": "tiles"},
        **{"space_limit": "page_tiles", "reserve": "floor", "logged_position": "rank", "logged_price": "paid"},
    }


def test_a_cpc_that_only_winners_have_is_the_price_and_not_the_bid(save):
    text = RETAIL.replace("paid", "cpc")
    assert {"bid": "offer", "logged_price": "cpc"}.items() <= suggested(save(text)).items()
    for found in suggested(save(text), mapping={"bid": "cpc"}), suggested(save(text.replace("offer", "x"))):
        assert not found.keys() & {"bid", "logged_price"}


def test_a_floor_that_varies_within_an_auction_is_offered(save):
    assert suggested(save(RETAIL.replace("1,0.2,5.49", "1,0.25,5.49")))["reserve"] == "floor"


@pytest.mark.parametrize("name", ["clicked", "Clicks", "is_click"])
def test_a_column_of_clicks_is_offered_beside_the_positions(save, name):
    header, *rows = RETAIL.splitlines()
    log = "\n".join([f"{header},{name}", *(f"{row},{int(number == 0)}" for number, row in enumerate(rows))])
    assert suggested(save(log))["logged_clicks"] == name


def test_the_command_line_offers_flags_that_work_and_reads_none_of_them_unasked(save, cli, cli_json):
    code, _, err = cli("replay", path := save(RETAIL))
    flags = shlex.split(err.strip().partition("The column names suggest ")[2].removesuffix("."))
    assert code == 2 and "space_limit=page_tiles" in flags and "reserve=floor" in flags
    assert cli_json("replay", path, *flags)["auctions"] == 2
    rows, _ = read(path, mapping=dict(each.split("=") for each in flags[1::2][:5]), assume="no-floors")
    assert not {"space_limit", "reserve", "logged_position", "logged_price"}.intersection(rows.columns)
