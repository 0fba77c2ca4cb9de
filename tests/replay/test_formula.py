"""A score formula: what it means, what is refused, and that it travels with its scenario."""

import functools

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import richads
from tests.marketplace import CAP, FORMULA, LIMIT, MIN_SCORE, marketplace

TODAY = {"score": FORMULA, "min_score": MIN_SCORE, "space_limit": LIMIT, "max_ads": CAP}
REFUSED = {
    "bid * bid": "not linear in the bid",
    "sqrt(bid) * ctr": "not linear in the bid",
    "ln(bid)": "not linear in the bid",
    "least(bid, 1000) * ctr": "not linear in the bid",
    "greatest(bid * ctr - 0.0001, 0)": "not linear in the bid",
    "round(bid * ctr, 3)": "not linear in the bid",
    "1 - bid": "must not fall as the bid rises",
    "bid * qualty": "“qualty”, which the log does not have. Its columns are: .*quality",
    "bid * patchy": "empty for .*auction .*q7.*whose “patchy” is empty",
    "bid / (space - 1)": "not a finite number|not linear",
    "bid * format": "score formula",
    "bid × ctr − space": "write its signs as",
    "bid *": "score formula",
    "bid * random()": "score formula",
    "bid * avg(ctr) OVER ()": "score formula",
    "bid * (SELECT count(*) FROM read_csv('other.csv'))": "score formula",
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    rows = marketplace(auctions=300).with_columns(patchy=pl.when(pl.col("auction_id") != "q7").then(1.0))
    rows.write_parquet(path := tmp_path_factory.mktemp("scored") / "log.parquet")
    return path


def revenues(log, mechanism, **settings):
    return richads.replay_log(log, mechanism, **settings).sort("auction_id")["auction_id", "welfare", "revenue"]


def test_the_formula_replays_a_marketplace_that_was_simulated_apart(file):
    (match,) = richads.calibrate(file, "by-score:next", **TODAY).mechanisms.to_dicts()
    assert match["same_ads"] == 1
    assert match["same_prices"] > 0.99
    assert match["revenue_ratio"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("score", [None, "bid * ctr", "3 * CTR * Bid", "bid * ctr * (format IS NOT NULL)::INT"])
def test_value_as_the_score_is_greedy_by_value(file, score):
    assert_frame_equal(
        revenues(file, "by-score", score=score, space_limit=LIMIT), revenues(file, "greedy-value", space_limit=LIMIT)
    )


def test_other_mechanisms_ignore_the_formula_and_the_minimum(file):
    assert revenues(file, "vcg", **TODAY).equals(revenues(file, "vcg", space_limit=LIMIT, max_ads=CAP))


def test_with_cpm_bids_the_formula_sees_each_ads_own_bid():
    ads = pl.DataFrame({"advertiser_id": [*"AAB"], "ad_id": [*"xyx"], "bid_cpm": [20, 10, 8], "space": [8, 1, 1]})
    won = richads.run_auction(ads, "by-score:next", score="bid - 2 * space", max_ads=1)
    assert won["advertiser_id", "ad_id", "price"].rows() == [("A", "y", pytest.approx(8))]


def test_the_minimum_score_sets_the_price_of_an_ad_without_rivals():
    ads = [{"advertiser_id": "A", "bid": 2, "ctr": 0.1, "space": 3}]
    won = richads.run_auction(ads, "by-score:next", score="bid * ctr - 0.01 * space", min_score=0.05, max_ads=1)
    assert won["price_per_click"].item() == pytest.approx(0.8)


@pytest.mark.parametrize(("score", "cause"), REFUSED.items())
def test_a_bad_formula_is_refused_with_its_cause_and_an_earlier_result_is_kept(cli, file, tmp_path, score, cause):
    (out := tmp_path / "results.csv").write_text("earlier")
    with pytest.raises(richads.RichadsError, match=cause):
        richads.compare(file, "by-score", score=score, space_limit=LIMIT)
    code, printed, _ = cli("replay", file, "--mechanisms", "by-score", "--score", score, "--max-ads", 1, "--out", out)
    assert (code, printed, out.read_text()) == (2, "", "earlier")


@pytest.mark.parametrize("function", [richads.compare, functools.partial(richads.calibrate, fit=True)])
def test_a_column_that_was_read_as_a_field_is_pointed_to(file, function):
    with pytest.raises(richads.RichadsError, match="Write ctr for pctr"):
        function(pl.read_parquet(file).rename({"ctr": "pctr"}), "by-score", score="bid * pctr", max_ads=1)


def test_an_empty_cell_outside_the_slice_does_no_harm(file):
    chosen = {"where": "auction_id <> 'q7'", "space_limit": LIMIT}
    assert_frame_equal(
        revenues(file, "by-score", score="bid * ctr * patchy", **chosen), revenues(file, "by-score", **chosen)
    )


def test_an_edit_of_the_space_reaches_the_formula(file):
    today = TODAY | {"mechanism": "by-score:next"}
    edit = {"edits": [{"action": "space", "factor": 1.5}]}
    changes = richads.what_if(file, today, change=edit, reaction="none", positions=[1]).changes
    by_hand = pl.read_parquet(file).with_columns(pl.col("space") * 1.5)
    expected = revenues(by_hand, "by-score:next", **TODAY, positions=[1])["revenue"].mean()
    assert changes.filter(metric="revenue")["variant"].item() == pytest.approx(expected)


def test_a_scenario_file_keeps_the_formula(cli_json, file, what_if_file):
    flags = "--mechanisms", "by-score:next", "--score", FORMULA, "--min-score", MIN_SCORE, "--space-limit", LIMIT
    printed = cli_json("replay", file, *flags)
    saved = what_if_file({"mechanisms": ["vcg"], "space_limit": LIMIT}, printed["scenario"])
    day_one = cli_json("replay", file, "--scenario", saved, "--reaction", "none")["what_if"]
    assert day_one[1]["variant"] == pytest.approx(printed["mechanisms"][0]["revenue"] / 300)


def test_the_audit_ranks_by_the_formula():
    """B wins by its quality alone, so only B has anything to shade."""
    ads = pl.DataFrame({"advertiser_id": [*"AB"], "bid": [2.0, 1.0], "quality": [0.2, 1.0]})
    log = ads.with_columns(auction_id=0, ctr=0.1, space=1)
    _, findings = richads.audit(log, "by-score:first", score="bid * quality", max_ads=1)
    assert findings["advertiser_id", "gain"].rows() == [("B", pytest.approx(0.06, rel=1e-3))]
