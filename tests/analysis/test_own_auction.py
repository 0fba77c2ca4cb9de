"""The fit finds a formula, and the clicks give the position factors, in a marketplace that was simulated apart."""

import logging

import polars as pl
import pytest

import richads
from tests.marketplace import CAP, FACTORS, FORMULA, LIMIT, MIN_SCORE, marketplace

PRODUCTION = {"score": FORMULA, "min_score": MIN_SCORE, "space_limit": LIMIT, "max_ads": CAP}


@pytest.fixture(scope="module")
def served():
    return marketplace()


def fit(log, **settings):
    return richads.calibrate(log, "vcg", fit=True, **settings).fit


def clicked(clicks, impressions=2000, ctr=0.1):
    """Pages on which each position gets exactly this many clicks."""
    auctions = pl.DataFrame({"auction_id": range(impressions)})
    places = pl.DataFrame({"logged_position": range(1, len(clicks) + 1), "total": clicks})
    rows = auctions.join(places, how="cross").with_columns(logged_clicks=pl.col("auction_id") < pl.col("total"))
    return rows.drop("total").with_columns(advertiser_id="logged_position", bid=1, ctr=ctr, space=1, logged_price=1)


def factors(log, **settings):
    return richads.calibrate(log, "vcg", max_ads=9, **settings).position_factors


def test_the_fit_finds_the_formula_unaided(served):
    found = fit(served)
    assert (found["mechanism"], found["score"], found["min_score"]) == ("by-score:next", FORMULA, MIN_SCORE)
    assert (found["space_limit"], found["max_ads"]) == (LIMIT, CAP)
    assert found["same_prices"] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "mechanism", "score"),
    [
        ({"power": 0.55, "cost": 0.0042}, "by-score:next", "bid * pow(ctr, 0.55) * quality - 0.0042 * space"),
        ({"power": 1, "cost": 0, "first_price": True}, "by-score:first", "bid * ctr * quality"),
    ],
)
def test_the_fit_finds_other_formulas(market, mechanism, score):
    found = fit(marketplace(seed=1, **market))
    assert (found["mechanism"], found["score"]) == (mechanism, score)
    assert found["same_prices"] > 0.95


@pytest.mark.slow
def test_a_given_formula_is_kept_even_if_it_is_wrong(served):
    rescaled = f"10 * ({FORMULA})"
    found = fit(served, score=rescaled)
    assert (found["score"], found["min_score"]) == (rescaled, 10 * MIN_SCORE)
    assert found["same_prices"] > 0.99 and "score" not in found["fitted"]
    with pytest.warns(UserWarning, match="poor match"):
        assert fit(served, score="bid * stock")["score"] == "bid * stock"


@pytest.mark.slow
def test_a_logged_score_is_not_mistaken_for_a_quality(served):
    """It follows the bid, so a what-if that moves bids would be wrong."""
    score = pl.col("bid") * pl.col("ctr") ** 0.8 * pl.col("quality")
    assert fit(served.with_columns(ad_rank=score))["score"] == FORMULA


@pytest.mark.slow
def test_an_unmapped_column_of_floors_by_ad_is_named(served):
    found = fit(served.rename({"reserve": "lowest"}))
    assert [(each["field"], each["column"]) for each in found["unmapped_columns"]] == [("reserve", "lowest")]


def test_production_stands_beside_other_mechanisms_under_its_settings(served):
    card = richads.compare(served, "production,vcg,logged")
    assert card["mechanism"].to_list() == ["production=by-score:next", "vcg", "logged"]
    assert card["revenue"][0] == pytest.approx(card["revenue"][2], rel=1e-3)
    assert card["revenue"][1] == richads.compare(served, "vcg", **PRODUCTION)["revenue"].item()


def test_production_needs_outcomes(served):
    with pytest.raises(richads.RichadsError, match="logged_position"):
        richads.compare(served.drop("^logged_.*$"), "production", space_limit=LIMIT)


@pytest.mark.slow
def test_a_report_calls_the_fit_production(cli, served, tmp_path):
    served.write_parquet(log := tmp_path / "log.parquet")
    code, _, said = cli("report", log, "--mechanisms", "production,vcg", "--out", report := tmp_path / "report.html")
    assert code == 0, said
    assert "Production<" in report.read_text() and "“Rank by formula" not in report.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"min_score": 0}, {"mechanism": "vcg"}], ids=str)
def test_easing_the_minimum_score_gets_no_verdict_if_the_log_lacks_the_ads_beneath_it(served, change):
    today = PRODUCTION | {"mechanism": "by-score:next", "min_score": 0.1}
    whole = served.drop("^logged_.*$")
    passed = whole.filter(pl.col("bid") * pl.col("ctr") ** 0.8 * pl.col("quality") - 0.003 * pl.col("space") >= 0.1)
    with pytest.warns(UserWarning, match="eases the minimum score.*lacks the ads"):
        assert richads.what_if(passed, today, change=change).advice.verdict == "unknown"
    assert richads.what_if(whole, today, change=change).advice.verdict != "unknown"


def test_the_true_factors_lie_within_their_intervals(served):
    table = richads.calibrate(served, "by-score:next", **PRODUCTION).position_factors
    assert (table["low"] <= pl.Series(FACTORS)).all() and (pl.Series(FACTORS) <= table["high"]).all()


def test_a_factor_is_its_clicks_over_its_ctr_relative_to_the_tops():
    log = clicked([200, 200, 50]).with_columns(ctr=pl.col("logged_position").replace_strict({2: 0.2}, default=0.1))
    assert factors(log)["factor"].to_list() == [1, 0.5, 0.25]


@pytest.mark.parametrize(
    ("clicks", "pooled"), [([200, 80, 120, 40], [1, 0.5, 0.5, 0.2]), ([200, 100, 70, 10], [1, 0.5, 0.2, 0.2])]
)
def test_a_position_is_pooled_where_it_would_rise_or_has_too_few_clicks(clicks, pooled):
    assert factors(clicked(clicks))["factor"].to_list() == pooled


def test_the_estimate_holds_by_default_and_given_factors_take_its_place():
    def revenue(**settings):
        return richads.compare(clicked([200, 100]), "logged", max_ads=2, **settings)["revenue"].item()

    assert revenue() == pytest.approx(300)  # what the clicks were billed
    assert revenue(sample=100) == pytest.approx(15)
    assert revenue(positions=[1]) == pytest.approx(400)
    assert revenue(positions=[1, 0.25]) == pytest.approx(250)


def test_too_few_clicks_give_no_factors_and_a_note(caplog):
    with caplog.at_level(logging.INFO):
        assert factors(clicked([20, 9], impressions=200)).is_empty()
    assert "too few to estimate position factors" in caplog.text


def test_a_likely_column_of_clicks_is_pointed_out():
    unmapped = clicked([200, 100]).rename({"logged_clicks": "clicked"})
    assert "(--map logged_clicks=clicked)" in richads.calibrate(unmapped, "by-score:next", max_ads=2).notes[-1]


def test_flags_for_positions_give_no_factors():
    assert factors(clicked([200, 100]).with_columns(logged_position=True)).is_empty()


def test_a_miscalibrated_ctr_is_reported_with_its_size():
    with pytest.warns(UserWarning, match="miscalibrated: top ads got 40% fewer clicks"):
        assert factors(clicked([120, 60]))["factor"].to_list() == [1, 0.5]
