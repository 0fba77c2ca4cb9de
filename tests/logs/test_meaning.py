"""Bids per impression, ids of several columns, raised bids and logged outcomes."""

import math

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import richads
from richads.logs.opening import open_log
from richads.logs.options import ReadOptions
from richads.logs.profile import profile
from richads.replay.engine import Replay
from richads.replay.scenario import Edit, Scenario
from tests.logs.files import CLEAN, FRAME, fields, read, refusal, with_column
from tests.selections import selected

# In 45 seconds, a's 30 and b's 15 are best: 18 + 8. Without a, b and c give 14; without b, a and c give 24.
BREAK = "auction_id,advertiser_id,bid,ctr,space\nq,a,10,0.5,15\nq,a,18,0.01,30\nq,b,8,0.2,15\nq,c,6,0.9,15\n"


def totals(source, mechanism="vcg", read=None, **settings):
    row = richads.replay_log(source, mechanism, space_limit=45, read=ReadOptions(**read or {}), **settings)
    return pytest.approx((row["welfare"].sum(), row["revenue"].sum()), rel=1e-12)


@pytest.mark.parametrize(("unit", "scale"), [("cpm", 0.001), ("impression", 1), ("cpm,cents", 0.00001)])
def test_an_ad_is_worth_its_bid_for_one_impression_whatever_its_ctr(save, unit, scale):
    assert totals(save(BREAK), read={"units": {"bid": unit}}) == (26 * scale, (6 + 6) * scale)


@pytest.mark.parametrize("mechanism", ["vcg", "greedy-bpb", "greedy-value:gsp"])
def test_a_reserve_binds_on_the_highest_bid_and_scales_with_the_share(save, mechanism):
    model = pl.read_csv(BREAK.encode()).with_columns(
        bid=pl.max("bid").over("advertiser_id"), ctr=pl.col("bid") / pl.max("bid").over("advertiser_id") / 1000
    )
    as_cpm = {"units": {"bid": "cpm"}}
    expected = totals(model, mechanism, reserve=7).expected
    assert totals(save(BREAK), mechanism, as_cpm, reserve=7) == expected
    floored = pl.read_csv(BREAK.encode()).with_columns(floor_cpm=7, other=0.007)
    assert totals(floored, mechanism, as_cpm) == expected
    per_one = {"units": {"bid": "cpm", "reserve": "impression"}, "mapping": {"reserve": "other"}}
    assert totals(floored, mechanism, per_one) == expected


def test_filters_edits_and_the_profile_see_the_logs_own_bids_and_ctr(save):
    with open_log(save(BREAK.replace("0.9", "90")), ReadOptions(units={"bid": "cpm"})) as log:
        assert selected(log, where="ctr = 90 AND bid = 6").count == selected(log, where="bid = 10").count == 1
        assert profile(log).spreads.row(2)[:2] == ("bid (CPM)", 6)
        (piece,) = selected(log).pieces()
        longer = Scenario(("vcg",), 45, edits=(Edit("bid", 2, where="space = 30"),))
        assert Replay(piece, longer).results()["welfare"].item() == pytest.approx(0.044)
        with pytest.raises(richads.RichadsError, match="its ctr is not used"):
            Replay(piece, Scenario(edits=(Edit("ctr", 2),))).results()


def test_sizes_give_their_height_and_tell_ads_apart(save):
    text = "auction_id,bidder,cpm,size\nq,a,2,728x90\nq,a,3,970 × 90\nq,b,1,300X250\n"
    rows, notes = read(save(text))
    assert rows["space"].to_list() == [90, 90, 250] and "as their height" in notes and "as CPM" in notes
    assert "--repeats highest" in str(refusal(save(text.replace("970 × 90", "728x90"))))


@pytest.mark.parametrize("name", ["bid_cpm", "eCPM", "Max CPM (USD)"])
def test_a_cpm_beside_a_real_ctr_is_a_question(save, name):
    text = "auction_id,advertiser_id,NAME,ctr,space\nq,a,10,0.5,30\nq,b,8,0.2,30\n".replace("NAME", name)
    told = {"mapping": {"bid": name}}
    message = str(refusal(path := save(text), **told))
    assert "is named as a CPM" in message and "--unit bid=cpm" in message
    assert totals(path, read=told | {"constants": {"ctr": 0.001}}) == (0.01, 0.008)
    assert totals(path, read=told | {"units": {"bid": "click"}}) == (5, 1.6)
    assert totals(save(text.replace("0.5", "0.001").replace("0.2", "0.001")), read=told) == (0.01, 0.008)


def test_a_reserve_in_cpm_is_not_taken_per_click():
    assert "reserve is in CPM" in str(refusal(FRAME.with_columns(floor_cpm=1), mapping={"reserve": "floor_cpm"}))


@pytest.mark.slow
@settings(max_examples=25)
@given(st.sets(st.tuples(*[st.text("a|\\,", min_size=1, max_size=3)] * 3), min_size=1, max_size=30))
def test_ids_of_several_columns_never_collide(keys):
    frame = pl.DataFrame(sorted(keys), ["a", "b", "c,d"], orient="row").with_columns(bidder=pl.lit("x"), cpm=1, space=1)
    rows = read(frame, mapping={"auction_id": "a,b,c,d"})[0]
    assert rows["auction_id"].n_unique() == len(keys) and set(rows.select("a", "b", "c,d").rows()) == keys


def test_an_id_of_several_columns_across_parts_and_folders(save, tmp_path, small_parts):
    for day in 1, 2:
        save(with_column("slot", ["top"] * 150), f"log/day=2026-03-0{day}/part.csv")
    rows = read(tmp_path / "log", mapping={"auction_id": ["day", "auction_id"]})[0]
    assert rows["auction_id"].n_unique() == 300 and rows["auction_id"][0] == "2026-03-01|q000"
    assert "(column “bid,slot”) is missing" in str(
        refusal(save(with_column("slot", ["a", ""])), mapping={"auction_id": "bid,slot"})
    )


def test_a_column_really_named_so_wins():
    frame = FRAME.rename({"auction_id": "a,b"}).with_columns(a=1, b=2)
    assert set(read(frame, mapping={"auction_id": "a,b"})[0]["auction_id"]) == {"q1", "q2"}


RAISED = [("a", 1, 0.1, 10), ("a", 3, 0.2, 10), ("a", 3, 0.3, 10), ("a", 2, 0.4, 20), ("b", 5, 0.1, 10)]


@pytest.mark.slow
@settings(max_examples=10)
@given(st.permutations(RAISED))
def test_repeats_keep_the_highest_bid_for_each_ad(rows):
    frame = pl.DataFrame(rows, ["bidder", "bid", "ctr", "space"], orient="row").with_columns(auction_id=1)
    assert [row[3:] for row in fields(frame, repeats="highest", assume="raised-bids")] == [
        (3, 0.3, 10),
        (3, 0.4, 20),
        (5, 0.1, 10),
    ]
    assert read(frame, repeats="highest", units={"bid": "cpm"})[0]["bid"].to_list() == [3, 2, 5]
    assert [row[3:] for row in fields(frame.with_columns(ad_id=7), repeats="highest")] == [(3, 0.3, 10), (5, 0.1, 10)]


def test_two_bids_name_their_causes_before_any_skipping_and_repeats_hide_no_fault(save):
    message = str(refusal(save(CLEAN + "q2,7,a,0.5,0.1,60\n")))
    assert message.index("--map auction_id=A,B") < message.index("--repeats highest") < message.index("--skip-invalid")
    assert "bid is not a number" in str(refusal(save(CLEAN + "q2,7,a,lots,0.1,60\n"), repeats="highest"))


def test_logged_outcomes_are_read_as_bids_are_and_never_refused(save):
    text = "auction_id;advertiser_id;bid_micros;ctr;space;Rank;Paid\n"
    text += "q;a;2000000;0,1;1;1;1500000,5\nq;b;9;0,1;1;?;free\nq;c;9;0,1;1;;\n"
    path = save(text)
    assert "logged_price" not in read(path)[0].columns
    rows = read(path, mapping={"logged_position": "Rank", "logged_price": "Paid"})[0]
    price, unreadable, empty = rows["logged_price"]
    assert (price, math.isnan(unreadable), empty) == (1.5000005, True, None)
    assert rows["logged_position"].to_list() == ["1", "?", None] and "Paid" in rows.columns
    named = read(save(text.replace("Rank;Paid", "logged_position;logged_price")))[0]
    assert named["logged_price", "logged_position"].equals(rows["logged_price", "logged_position"])


def test_the_video_preset_is_read_without_flags(cli, cli_json, tmp_path):
    path = tmp_path / "video.csv"
    assert cli("generate", "--preset", "video", "--auctions", 200, "--out", path)[0] == 0
    result = cli_json("replay", path, "--mechanisms", "vcg")
    assert (result["bid_unit"], result["synthetic"], result["warnings"]) == ("cpm", True, [])
    assert 0 < result["mechanisms"][0]["revenue"] < result["mechanisms"][0]["welfare"] < 200
