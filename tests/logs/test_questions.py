"""What would give a wrong number is read rightly or asked about, and the answer is remembered."""

import errno
import fcntl
import json
from unittest import mock

import polars as pl
import pytest

import richads
from richads.logs.opening import import_log, open_log
from richads.logs.options import ReadOptions
from richads.logs.profile import profile
from tests.logs.exchanges import lines
from tests.logs.files import CLEAN, FRAME, ROWS, answered, fields, read, refusal

BIDS = pl.DataFrame({"auction_id": [1, 1, 2, 2], "bidder": [*"abab"], "bid": [1, 2, 3, 4], "ctr": 1, "space": 1})
PRODUCTS = BIDS.head(3).with_columns(
    auction_id=1, product=pl.Series([*"xyz"]), bid=pl.Series([3.0, 1.0, 0.5]), ctr=pl.Series([0.01, 0.08, 0.1])
)


def revenue(source, options=None, mechanism="vcg", **settings):
    found = richads.compare(source, mechanism, max_ads=1, read=options or ReadOptions(), **settings)
    return pytest.approx(found["revenue"].item())


# By a word of the question: a log, its options, and the revenue after each answer.
QUESTIONS = {
    "micros": (BIDS.with_columns(pl.col("bid") * 10**6), {}, [4, 4e6]),
    "floor": (BIDS.with_columns(floor=1.5), {}, [4.5, 4]),
    "hard_floor_usd": (BIDS.with_columns(hard_floor_usd=1.5), {}, [4.5, 4]),
    "different rates": (BIDS.with_columns(sample_rate=pl.Series([0.1, 0.1, 1, 1])), {}, [13, 4]),
    "took no part": (BIDS.with_columns(status=pl.Series(["ok", "ok", "blocked", "ok"])), {}, [1, 4]),
    "is_filtered": (BIDS.with_columns(is_filtered=pl.col("auction_id") == 2), {}, [1, 4]),
    "“code”": (BIDS.with_columns(rejection=pl.struct(code=pl.Series([None, None, 7, None]))), {}, [1, 4]),
    "floor.amount": (BIDS.with_columns(floor=pl.struct(amount=1.5, currency=pl.lit("USD"))), {}, [4.5, 4]),
    "not enforced": (BIDS.with_columns(reserve=1.5, floor_enforced=False), {}, [4, 4.5]),
    "deal_floor": (BIDS.with_columns(reserve=0.5, deal_floor=1.5), {}, [4.5, 4]),
    "in place of": (BIDS.with_columns(reserve=pl.Series([None, None, 2, 2]), floor=1.5), {}, [4.5, 4]),
    "sample_rate": (BIDS.with_columns(sample_rate=pl.Series([0.1, 0.1, None, None])), {}, [13, 4]),
    "sampling_pct": (BIDS.with_columns(sampling_pct=pl.Series([10, 10, 100, 100])), {}, [13, 4]),
    "sampling_rate": (BIDS.with_columns(sampling_rate=pl.Series([10, 10, 100, 100])), {}, [310, 13, 4]),
    "like micros": (BIDS.with_columns(pl.col("bid") * 10**6 + 0.5), {}, [4.000001, 4e6 + 1]),
    "unit is in doubt": (BIDS.with_columns(reserve=1_500_000), {}, [0, 0, 4.5]),
    "other ad's ctr": (PRODUCTS.rename({"product": "ad_id"}), {"repeats": "highest"}, [0.05, 0.08]),
    "bidder,product": (PRODUCTS, {"repeats": "highest"}, [0.05, 0.03]),
}


@pytest.mark.parametrize("cause", QUESTIONS)
def test_each_answer_gives_its_own_figure_and_is_remembered(cause):
    log, options, revenues = QUESTIONS[cause]
    question = refusal(log, skip_invalid=True, **options)
    assert cause in str(question)
    for number, (answer, expected) in enumerate(zip(question.answers, revenues, strict=True)):
        name = import_log(log, f"log {number}", answer.given_to(ReadOptions(**options))).name
        assert revenue(name) == expected and revenue(log, ReadOptions(recipe=name)) == expected


def test_columns_that_only_sound_like_floors_or_weights_are_not_asked_about():
    others = {"below_floor": 1, "floor_id": 7, "floor": 0, "weight": pl.col("auction_id"), "sample_rate": 0.1}
    assert revenue(BIDS.with_columns(**others, floors=pl.struct(skipRate=5))) == 4


def test_a_floor_with_words_among_its_numbers_or_only_in_a_later_file_is_asked_about(save):
    assert "looks like a floor" in str(refusal(BIDS.with_columns(floor=pl.Series(["1.5", "1.5", "off", "off"]))))
    paths = [save(BIDS[:2].write_csv(), "1.csv"), save(BIDS[2:].with_columns(floor=3.5).write_csv(), "2.csv")]
    assert answered(paths, 0)[0]["reserve"].to_list() == [None, None, 3.5, 3.5]


def test_one_limit_does_not_hold_for_seconds_and_pixels_in_a_flat_file():
    log = BIDS.with_columns(space=pl.Series(["30s", "15 s", "300x250", "90px"]))
    assert revenue(log) == 4 and revenue(log, space_limit=20, where="space_unit = 'seconds'") == 0
    assert "one limit cannot hold" in str(refusal(log, constants={"space_limit": 300}))
    with pytest.raises(richads.RichadsError, match="one limit cannot hold"):
        revenue(log, space_limit=300)


def test_bids_are_not_taken_for_micros_if_none_would_be_over_a_cent():
    assert read(BIDS.with_columns(bid=10_000))[0]["bid"].to_list() == [10_000] * 4
    assert "micros" in str(refusal(BIDS.with_columns(bid=pl.Series([10_000, 10_000, 10_000, 20_000]))))


def test_a_replay_that_sets_the_reserve_or_the_weight_is_not_asked_about_it():
    assert revenue(QUESTIONS["floor"][0], reserve=0) == 4
    assert revenue(QUESTIONS["different rates"][0].with_columns(w=2), weight="w") == 8


def test_sampling_weights_are_used():
    log = BIDS.with_columns(sampling_weight=pl.Series([10, 10, 1, 1]), w=2)
    assert revenue(log) == 13 and revenue(import_log(log, "week").name) == 13
    assert revenue(log, weight="w") == 8 and revenue(log, ReadOptions(mapping={"sample_weight": "w"})) == 8
    for source in log, "week":
        assert revenue(source, ReadOptions(assume="equal-weights")) == 4
    assert revenue("week", ReadOptions(constants={"space": 2})) == 13
    assert "one number for each auction" in str(refusal(log, mapping={"sample_weight": "bid"}))


def test_a_price_has_its_own_unit_and_a_floor_that_is_mapped_later_is_checked():
    log = BIDS.with_columns(bid_micros=pl.col("bid") * 10**6, paid_usd=1.0, least=500_000).drop("bid")
    stored = import_log(log, "week", ReadOptions(mapping={"logged_price": "paid_usd"}))
    assert read("week")[0]["logged_price"].to_list() == [1] * 4
    assert answered("week", 2, mapping={"reserve": "least"})[0]["reserve"].to_list() == [0.5] * 4
    assert ("price paid above 0", 1) in profile(stored).spreads.select("measure", "median").rows()
    with open_log(BIDS.with_columns(reserve=pl.Series([0, 0, 2, 2]))) as floored:
        assert ("floor above 0", 2) in profile(floored).spreads.select("measure", "median").rows()


def test_a_stored_log_is_not_asked_again_and_refuses_answers_that_come_too_late():
    stored = import_log(BIDS.with_columns(reserve=500), "week", ReadOptions(units={"reserve": "currency"}))
    assert read("week", query="FROM log WHERE bid > 2")[0]["reserve"].to_list() == [500] * 2
    assert "already imported" in str(refusal(stored.name, assume="skip-special"))


def test_the_same_file_twice(save, tmp_path):
    paths = [save(CLEAN, "all/march.csv"), save(CLEAN, "all/march (1).csv")]
    assert "the same file twice" in str(refusal(paths)) and fields(paths, assume="copies") == ROWS
    for day in 1, 2:
        save(CLEAN, f"days/day={day}/log.csv")
    assert len(fields(tmp_path / "days", mapping={"auction_id": "day,auction_id"})) == 8


def test_files_that_overlap_are_refused_or_change_no_figure(save):
    def overlapping(rows):
        return [save(rows[:3].write_csv(), "1.csv"), save(rows[1:].write_csv(), "2.csv")]

    assert "ad_id is repeated" in str(refusal(overlapping(FRAME)))
    unnamed, rules = FRAME.drop("ad_id"), ["vcg", "greedy-bpb", "greedy-value:first", "randomized-greedy"]
    once, twice = (richads.compare(each, rules, space_limit=250) for each in (unnamed, overlapping(unnamed)))
    assert twice.select("welfare", "revenue").equals(once.select("welfare", "revenue"))


@pytest.mark.parametrize("idle", [{"nobid": True}, {"ads": []}, {"ads": None, "floor": 2}])
def test_a_file_or_a_record_without_bids_blocks_nothing(save, idle):
    records = [{"auction_id": row.pop("auction_id"), "ads": [row]} for row in FRAME.to_dicts()]
    empty = lines([{"auction_id": "none"} | idle])
    rows, notes = read([save(empty, "1.jsonl"), save(lines(records), "2.jsonl")])
    assert rows.height == 4 and "Skipped 1.jsonl, which has no bids" in notes
    assert fields(save(empty + lines(records))) == ROWS


def test_a_file_whose_bids_have_other_names_is_not_skipped(save):
    in_a_cell = lines([{"auction_id": "q9", "ads": json.dumps([{"bid": 1}])}])
    for text in "auction_id,who,offer\nq9,a,1\n", "auction_id,x,y\nq9,a,1\nq9,b,2\n", in_a_cell:
        assert "2.csv has no column" in str(refusal([save(CLEAN), save(text, "2.csv")]))


@pytest.mark.parametrize("wrap", [lambda ads: ads, lambda ads: {"ads": ads}])
def test_json_that_is_keyed_by_auction(save, wrap):
    keyed = {name: wrap(rows.drop("auction_id").to_dicts()) for (name,), rows in FRAME.group_by("auction_id")}
    for document in keyed, {"auctions": keyed}, keyed | {"q3": None}:
        assert fields(save(json.dumps(document))) == fields(save(json.dumps(document)), unnest="ads") == ROWS
    by_words = json.dumps({word: {"ads": [{"bid": 1}]} for word in ("shoes", "boots")})
    assert all("Save it as JSON Lines" in str(refusal(save(by_words), unnest=each)) for each in ("ads", ""))


def test_links_to_a_parent_folder_are_not_followed(save, tmp_path):
    save(CLEAN, "top/log/inner/log.csv"), save("not a log", "top/other.csv")
    for name, target in ("a", ".."), ("b", ".."), ("c", "../.."):
        (tmp_path / "top/log/inner" / name).symlink_to(target)
    assert fields(tmp_path / "top/log") == fields(f"{tmp_path}/top/log/**/*.csv") == ROWS


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_disk_without_locks_stores_a_log(monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(number, "No locks")))
    import_log(FRAME, "week")
    assert fields("week") == ROWS and fcntl.flock.called
