"""Today's auction is fitted, known from a recipe, or asked for. It is never invented."""

import datetime
import json

import numpy as np
import polars as pl
import pytest

import richads
from richads import RichadsError, synthetic
from tests.analysis.test_production import auctions, served
from tests.logs.exchanges import auction_ends, lines

FIRST_DAY = datetime.date(2026, 3, 2)
RANKED = "rank-score:next"
PRODUCTION = {"mechanism": synthetic.MECHANISM, "max_ads": synthetic.CAP, "reserve": synthetic.RESERVE}


def bids(sizes=(100,), count=1200, bidders=7, days=28):
    """An advertiser has one ad, of one of these sizes."""
    random, rows = np.random.default_rng(5), np.arange(count * bidders)
    return pl.DataFrame(
        {
            "auction_id": [f"q{each}" for each in rows // bidders],
            "advertiser_id": [f"a{each}" for each in rows % bidders],
            "ad_id": "ad",
            "bid": random.lognormal(0, 0.6, len(rows)).round(4),
            "ctr": random.uniform(0.02, 0.1, len(rows)).round(4),
            "space": random.choice(sizes, len(rows)),
            "day": [FIRST_DAY + datetime.timedelta(int(each)) for each in rows // bidders % days],
        }
    )


def ran(ads, name=RANKED, **settings):
    return served(name, ads, **{"space_limit": "none", "max_ads": 3, "reserve": 0} | settings)


def day_one(result):
    return result.forecasts["none"].changes.filter(metric="revenue")["relative_change"].item()


def true_change(ads, before, after):
    old, new = (richads.compare(ads, RANKED, **settings)["revenue"].item() for settings in (before, after))
    return new / old - 1


@pytest.mark.parametrize("sizes", [(100,), (60, 100, 250)])
def test_among_ties_the_fit_takes_a_cap_no_limit_and_the_rule_that_platforms_run(sizes):
    fit = richads.calibrate(ran(bids(sizes)), fit=True).fit
    assert (fit["mechanism"], fit["max_ads"], fit["space_limit"], fit["same_prices"]) == (RANKED, 3, None, 1)
    assert "greedy-value:next" in fit["equally_good"] and fit["changed_on"] is None


def test_a_limit_that_binds_is_still_found():
    fit = richads.calibrate(ran(bids((60, 100, 250)), space_limit=400, max_ads="none"), fit=True).fit
    assert (fit["max_ads"], fit["same_prices"]) == (None, 1) and 400 <= fit["space_limit"] < 410


def test_on_ads_of_one_size_a_higher_cap_has_its_true_effect():
    result = richads.what_if(ran(ads := bids()), change={"max_ads": 4}, bidding="fixed")
    assert day_one(result) == pytest.approx(true_change(ads, {"max_ads": 3}, {"max_ads": 4}), abs=0.005)
    assert day_one(result) > 0.1 and result.advice.verdict == "launch"


def test_it_asks_only_where_the_result_depends_on_which_fit_is_true(cli, tmp_path):
    log = ran(ads := bids((150, 200, 250)))
    assert richads.what_if(log, change={"max_ads": 2}, bidding="fixed").advice.verdict == "keep"
    with pytest.warns(UserWarning, match=r"Two auctions reproduce the log equally well.*--space-limit 750"):
        asking = richads.what_if(log, change={"max_ads": 4}, bidding="fixed")
    assert asking.advice.verdict == "unknown" and "which of two auctions" in asking.advice.text
    for limit in "none", 750:
        answered = richads.what_if(log, change={"max_ads": 4}, bidding="fixed", space_limit=limit)
        truth = true_change(ads, *({"max_ads": cap, "space_limit": limit} for cap in (3, 4)))
        assert day_one(answered) == pytest.approx(truth, abs=0.005) and answered.advice.verdict != "unknown"

    log.write_parquet(file := tmp_path / "log.parquet")
    (change := tmp_path / "change.json").write_text(
        json.dumps({"format": "richads-scenario", "version": 2, "change": {"max_ads": 4}})
    )
    assert cli("tune", file, "--scenario", change, "--reaction", "none", "--out", out := tmp_path / "out.json")[0] == 0
    assert "mechanisms" not in json.loads(out.read_text())["baseline"]  # or the file would settle the question


def with_floors(*periods):
    """Each is the number of its first day, and its floor."""
    ads, ends = bids(count=4200), [*(start for start, _ in periods[1:]), 28]
    days = [
        (FIRST_DAY + datetime.timedelta(start), FIRST_DAY + datetime.timedelta(end))
        for (start, _), end in zip(periods, ends, strict=True)
    ]
    parts = (ads.filter(pl.col("day").is_between(*each, closed="left")) for each in days)
    return pl.concat(ran(part, reserve=floor) for part, (_, floor) in zip(parts, periods, strict=True))


@pytest.mark.parametrize(
    "periods",
    [[(0, 0.3), (14, 0.6)], [(0, 0.3), (25, 0.6)], [(0, 0.8), (4, 0.4)], [(0, 0.3), (9, 0.9), (20, 0.6)]],
    ids=str,
)
def test_the_fit_finds_the_day_on_which_production_changed(periods):
    fit, (start, floor) = richads.calibrate(with_floors(*periods), fit=True, max_ads=3).fit, periods[-1]
    assert (fit["changed_on"], fit["reserve"]) == (str(FIRST_DAY + datetime.timedelta(start)), floor)
    assert fit["same_prices"] == 1


def test_a_what_if_starts_from_the_latest_period():
    log, change = with_floors((0, 0.3), (14, 0.6)), {"reserves": [{"factor": 1.5}]}
    result = richads.what_if(log, change=change, bidding="fixed")
    latest = log.filter(pl.col("day") >= datetime.date(2026, 3, 16))
    assert day_one(result) == pytest.approx(
        true_change(latest, *({"max_ads": 3, "reserve": each} for each in (0.6, 0.9)))
    )
    assert "Production changed on 2026-03-16: reserve 0.6 in place of reserve 0.3." in " ".join(result.notes)


def test_a_slice_keeps_the_floor_that_it_hides_and_the_one_that_is_its_own():
    ads = bids().with_columns(mobile=pl.col("day").dt.day() % 5 == 0)
    log = pl.concat([ran(ads.filter("mobile"), reserve=1.2), ran(ads.filter(~pl.col("mobile")), reserve=0.55)])
    log = log.with_columns(dear=pl.col("logged_price").min().over("auction_id") > 0.9)
    for where, floor in ("dear AND NOT mobile", 0.55), ("mobile", 1.2):
        result = richads.what_if(log, change={"reserves": [{"factor": 2}]}, where=where, bidding="fixed", max_ads=3)
        sides = ({"max_ads": 3, "reserve": each, "where": where} for each in (floor, 2 * floor))
        assert day_one(result) == pytest.approx(true_change(log, *sides))


def test_a_sample_too_small_to_show_it_still_starts_from_the_latest_period():
    result = richads.what_if(with_floors((0, 0.3), (14, 0.6)), change="vcg", sample=150, reaction="none")
    assert "Production changed on 2026-03-16" in " ".join(result.notes)


def test_a_filter_that_comes_and_goes_is_no_change_of_the_auction():
    dropped = (pl.col("day") > datetime.date(2026, 3, 20)) & (pl.col("advertiser_id") == "a1") & (pl.col("bid") > 1.5)
    fit = richads.calibrate(ran(bids(count=4200), taking_part=~dropped, reserve=0.3), fit=True).fit
    assert (fit["changed_on"], fit["reserve"]) == (None, 0.3) and fit["same_ads"] < 0.95


def test_commands_and_python_start_from_the_fit(cli_json):
    printed = cli_json("tune", "sample", "--by", "country", "--reaction", "none")
    assert printed["baseline"] == {"mechanisms": [synthetic.MECHANISM], "max_ads": 4, "reserve": 0.2, "seed": 0}
    assert richads.tune("sample", by="country", reaction="none").reserves.to_dicts() == printed["reserves"]
    named = richads.what_if("sample", PRODUCTION, PRODUCTION | {"mechanism": "vcg"}, reaction="none").changes
    for given in {"change": "vcg"}, {"variant": "vcg"}, {"baseline": PRODUCTION, "change": {"mechanism": "vcg"}}:
        assert richads.what_if("sample", **given, reaction="none").changes.equals(named)


def test_without_outcomes_or_prices_they_ask(cli, tmp_path):
    bids().write_parquet(file := tmp_path / "bids.parquet")
    code, _, err = cli("tune", file, "--max-ads", 3)
    assert code == 2 and "Which auction runs today?" in err and "--today" in err
    assert cli("tune", file, "--max-ads", 3, "--today", RANKED, "--reaction", "none")[0] == 0
    with pytest.raises(RichadsError, match="Which auction runs today"):
        richads.what_if(file, change={"reserve": 0.5}, max_ads=3)
    with pytest.raises(RichadsError, match=r"cap 3.*no prices.*rank-score:next or rank-score:first"):
        richads.tune(ran(bids()).drop("logged_price"))


def test_header_bidding_has_first_prices(cli, cli_json, tmp_path):
    (file := tmp_path / "events.jsonl").write_text(lines(auction_ends()))
    (change := tmp_path / "change.json").write_text(
        '{"format": "richads-scenario", "version": 2, "change": {"reserve": 1}}'
    )
    assert cli("import", file, "--recipe", "prebid")[0] == 0
    for log in [file, "--recipe", "prebid"], ["events"]:
        printed = cli_json("replay", *log, "--scenario", change, "--reaction", "none")
        assert printed["baseline"]["mechanisms"] == printed["scenario"]["mechanisms"] == ["rank-score:first"]


def test_a_price_that_is_rounded_above_its_bid_is_valid():
    log = auctions(("q1", "A", 2.3471, 0.1, 1, 1, 2.35), ("q2", "A", 2.3371, 0.1, 1, 1, 2.35))
    found = richads.calibrate(log, "rank-score:first", max_ads=1)
    assert (found.auctions, found.faulty_outcomes["price_above_bid"]) == (1, 1)
    assert found.mechanisms["same_prices"].item() == 1


@pytest.mark.parametrize("priced", [True, False])
def test_positions_that_start_at_zero_get_a_hint(priced, recwarn):
    log = ran(bids(count=100)).drop([] if priced else "logged_price")
    richads.calibrate(log.with_columns(pl.col("logged_position").fill_null(0)), max_ads=3)
    assert not recwarn.list
    from_zero = log.with_columns(pl.col("logged_position") - 1)
    with pytest.warns(UserWarning, match="positions seem to start at 0"):
        richads.calibrate(from_zero, max_ads=3)
    with pytest.raises(RichadsError, match="positions seem to start at 0"):
        richads.calibrate(from_zero.filter(pl.col("logged_position").fill_null(0) == 0), fit=True)


@pytest.mark.parametrize("reserve", [0, 2])  # which leaves some pages empty, and so valid
def test_outcomes_that_are_all_invalid_are_called_so(reserve):
    log = ran(bids(count=100), reserve=reserve).with_columns(pl.col("logged_price") * 100)
    as_they_are = richads.ReadOptions(units={"logged_price": "currency"})
    for fit in True, False:
        try:
            said = " ".join(richads.calibrate(log, fit=fit, max_ads=3, read=as_they_are).notes)
        except RichadsError as error:
            said = str(error)
        assert "a price above the bid" in said and "shows no ad" not in said
