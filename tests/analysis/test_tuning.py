"""Tuned reserves against Myerson's, in single-slot auctions of two bidders whose log-normal values are known."""

import functools
import math
import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import richads
from richads.analysis.what_if.findings import Obstacle
from richads.analysis.what_if.tuning import by_segment
from richads.analysis.what_if.tuning.goal import Goal
from richads.logs.opening import open_log
from richads.replay.scenario import Scenario
from richads.replay.selection import CHOOSING, HELD_OUT, auctions_in, half_of, subsample
from richads.tuning_study import tune
from tests.selections import RUN, selected, studied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

THREE = {"cheap": (-1, 0.5), "spread": (0, 0.8), "dear": (1, 0.6)}  # the mean and the deviation of ln(value)
ALIKE = {f"s{number}": (0, 0.6) for number in range(20)}
SECOND, FIRST = "vcg", "greedy-value:first"
quickly = functools.partial(richads.tune, reaction="profit")
_STEPS = np.linspace(-7, 7, 3000)
_BELOW = np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in _STEPS])


def above(reserve, mean, deviation):
    """Values from the reserve up, and the chance that a bidder's is lower."""
    values = np.exp(mean + deviation * _STEPS)
    grid = np.append(reserve, values[values > reserve])
    return grid, np.interp(grid, values, _BELOW)


def true_revenue(reserve, mean, deviation):
    """Under second prices; and so, by revenue equivalence, under first prices too."""
    values, below = above(reserve, mean, deviation)
    return reserve * (1 - below[0] ** 2) + np.trapezoid((1 - below) ** 2, values)


def myersons(mean, deviation):
    return max(np.exp(mean + np.linspace(-1, 1, 201)), key=lambda reserve: true_revenue(reserve, mean, deviation))


def market(segments, auctions, mechanism=SECOND, floors=None, seed=0):
    """With floors, the log has them as its reserve and holds only the bids that passed."""
    rng = np.random.default_rng(seed)
    names, bids, reserves = rng.choice(list(segments), auctions).repeat(2), *np.zeros((2, 2 * auctions))
    for name, shape in segments.items():
        own, floor = names == name, floors[name] if floors else 0
        bids[own], reserves[own] = (values := rng.lognormal(*shape, own.sum())), floor
        if mechanism == FIRST:
            grid, below = above(floor, *shape)
            area = np.append(0, np.cumsum(np.diff(grid) * (below[1:] + below[:-1]) / 2))
            bids[own] = np.where(values < floor, 0, np.interp(values, grid, grid - area / below))
    who = rng.random((auctions, 10)).argsort()[:, :2].ravel()
    rows = {"auction_id": np.arange(auctions).repeat(2), "advertiser_id": who, "bid": bids, "reserve": reserves}
    log = pl.DataFrame(rows).with_columns(segment=names, ctr=0.1, space=1, max_ads=1)
    return log.filter(pl.col("bid") >= pl.col("reserve"), pl.col("bid") > 0)


def gain_of(reserves, segments):
    earned = [true_revenue(reserves[name], *each) for name, each in segments.items()]
    return sum(earned) / sum(true_revenue(0, *each) for each in segments.values()) - 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("mechanism", "least"), [(SECOND, 0.9), (FIRST, 0.7)])
def test_tuned_floors_earn_most_of_the_gain_of_myersons(mechanism, least, seed):
    tuned = quickly(market(THREE, 20_000, mechanism, seed=seed), mechanism, by="segment")
    gain = gain_of(dict(tuned.reserves["segment", "reserve"].rows()), THREE)
    assert gain >= least * gain_of({name: myersons(*each) for name, each in THREE.items()}, THREE)
    assert tuned.assumed.relative("revenue").value == pytest.approx(gain, abs=0.03)
    assert tuned.over_one_reserve.sign == 1


def test_the_what_if_that_tune_writes_repeats_its_forecast_on_the_held_out_half(cli, cli_json, tmp_path, monkeypatch):
    market(THREE, 3000).write_parquet(log := tmp_path / "log.parquet")
    command = (
        "tune",
        log,
        "--today",
        SECOND,
        "--by",
        "segment",
        "--reserve",
        0.1,
        "--reaction",
        "profit",
        "--seed",
        3,
        "--out",
        (out := tmp_path / "floors.json"),
    )
    tuned, replayed = cli_json(*command), cli_json("replay", log, "--scenario", out, "--reaction", "profit")
    assert replayed["what_if"] == [pytest.approx(row) for row in tuned["what_if"]]
    assert replayed["baseline"] == tuned["baseline"] and "held-out half" in " ".join(replayed["notes"])
    written = out.read_bytes()
    monkeypatch.setattr("richads.replay.scenario_file.MAX_BYTES", len(written) - 1)
    code, _, err = cli(*command)
    assert code == 2 and "too many for a scenario file" in err and out.read_bytes() == written


@pytest.mark.parametrize(("limit", "said"), [(0.1, "is exceeded"), (0.99, "holds"), (None, "")])
def test_a_tuned_report_says_its_limit_on_clicks_and_whether_that_holds(cli, cli_json, tmp_path, limit, said):
    flags = ["--reaction", "profit", *(["--max-click-loss", limit] if limit else [])]
    tuned = cli_json("tune", "sample", "--sample", 4000, *flags, "--out", file := tmp_path / "floors.json")
    assert cli("report", "sample", "--scenario", file, "--out", out := tmp_path / "review.html")[0] == 0
    change = next(row["relative_change"] for row in tuned["forecasts"]["adapted"] if row["metric"] == "clicks")
    sentence = f"a limit of {limit or 0:.1%} on lost clicks. It {said} in the long run: clicks change by {change:+.1%}."
    assert (sentence in out.read_text(encoding="utf-8")) == bool(limit) == ("on lost clicks" in out.read_text())
    assert (sentence in " ".join(tuned["warnings"])) == (said == "is exceeded")


def test_the_gain_over_one_reserve_carries_the_error_of_the_inferred_values(monkeypatch):
    calls, gain_over = [], by_segment.gain_over
    monkeypatch.setattr(by_segment, "gain_over", lambda *arguments: calls.append(arguments) or gain_over(*arguments))
    with open_log(market(THREE, 3000, FIRST)) as log:
        tuned = tune(studied(log, Scenario((FIRST,)), Scenario((FIRST,))), Goal(("segment",), "profit")).value
        ((half, single, (proposal, how), _),) = calls
        value, low, high = gain_over(half, single, (proposal, replace(how, errors={})), RUN)
    error = tuned.assumed.how.errors["revenue"]
    expected = value, value - math.hypot(value - low, error), value + math.hypot(high - value, error)
    assert error > 0.005 and tuned.over_one_reserve == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mechanism", [SECOND, FIRST])
def test_floors_that_are_the_best_already_get_no_advice_to_launch_others(mechanism, seed):
    floors = {name: round(myersons(*each), 2) for name, each in THREE.items()}
    tuned = quickly(market(THREE, 12_000, mechanism, floors, seed), mechanism, by="segment", bidding="profit")
    assert tuned.advice.verdict != "launch"
    assert all(reserve >= floors[name] for name, reserve in tuned.reserves["segment", "reserve"].rows())


def test_first_price_bids_near_the_best_floor_do_not_make_a_higher_one_pay():
    floor = round(myersons(0, 0.6), 2)
    log, higher = market({"all": (0, 0.6)}, 20_000, FIRST, {"all": floor}), {"mechanism": FIRST, "reserve": 1.2 * floor}
    truth = true_revenue(1.2 * floor, 0, 0.6) / true_revenue(floor, 0, 0.6) - 1
    change = richads.what_if(log, FIRST, higher, reaction="profit").relative("revenue").value
    assert truth - 0.05 < change < 0


def test_bids_that_sit_on_the_reserve_leave_a_raise_without_a_verdict():
    log = market({"all": (0, 0.6)}, 4000).with_columns(bid=pl.max_horizontal("bid", 1.2), reserve=1.2)
    log = log.with_columns(pl.col("bid") * (1 + pl.col("advertiser_id") / 1e4))  # or they would tie
    sides = "greedy-value:gsp", {"mechanism": "greedy-value:gsp", "reserve": 1.3}
    with pytest.warns(UserWarning, match="bid just the reserve"):
        result = richads.what_if(log, *sides, bidding="profit")
    assert result.relative("revenue").sign and result.advice.decision.obstacles == (Obstacle.NO_VALUES,)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mechanism", [SECOND, FIRST])
def test_segments_that_differ_by_chance_gain_nothing_over_one_reserve(mechanism, seed):
    tuned = quickly(market(ALIKE, 12_000, mechanism, seed=seed), mechanism, by="segment")
    assert tuned.changed > 5 and tuned.over_one_reserve.low <= 0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("segments", "mechanism"), [(THREE, SECOND), (THREE, FIRST), (ALIKE, SECOND)])
@pytest.mark.parametrize("limit", [0.02, 0.08])
def test_the_limit_on_clicks_holds_on_the_held_out_half(segments, mechanism, limit, seed):
    log = market(segments, 8000, mechanism, seed=seed)
    tuned = quickly(log, mechanism, by="segment", max_click_loss=limit)
    clicks = tuned.assumed.relative("clicks")
    assert clicks.high >= -limit and clicks.value < -limit / 4
    assert tuned.frontier["clicks_change"].min() < -0.1  # which is what no limit would lose


@pytest.mark.parametrize("mechanism", [FIRST, "greedy-value:gsp"])
def test_the_segments_the_frontier_and_the_total_agree(mechanism):
    log, by = (market(THREE, 5000, FIRST), "segment") if mechanism == FIRST else ("sample", "country")
    tuned = quickly(log, mechanism, by=by, max_click_loss=0.1)
    revenue, clicks = (tuned.assumed.relative(each).value for each in ("revenue", "clicks"))
    assert tuned.segments["contribution"].sum() == pytest.approx(revenue) and revenue > 0
    assert tuned.frontier.filter("proposed").row(0)[:2] == pytest.approx((clicks, revenue))
    assert tuned.frontier.row(-2)[:3] == (0, 0, False)


def test_the_held_out_half_has_no_say_in_the_choice():
    rows = market(THREE, 3000, FIRST)
    with open_log(rows) as log:
        everything = selected(log)
        halves = [half_of(everything, 0, each, RUN) for each in (CHOOSING, HELD_OUT)]
        choosing, held_out = (auctions_in(each.parts[0][0]) for each in halves)
        assert sorted([*choosing, *held_out]) == list(range(3000))
        assert set(auctions_in(subsample(halves[1], 99, RUN).parts[0][0])) < set(held_out)
    ids = sorted(map(str, range(3000)))
    theirs = pl.col("auction_id").is_in([int(ids[each]) for each in held_out])
    tripled = rows.with_columns(bid=pl.when(theirs).then(3 * pl.col("bid")).otherwise("bid"))
    one, other = (quickly(each, FIRST, by="segment") for each in (rows, tripled))
    assert (
        one.changed
        and one.reserves.drop("tuned_on").equals(other.reserves.drop("tuned_on"))
        and not one.changes.equals(other.changes)
    )


def test_varying_floors_never_fall_where_bids_are_missing():
    floor = pl.when(pl.col("auction_id") % 2 == 0).then(0.2).otherwise(1.6)
    rows = market({"large": (0, 0.6)}, 6000).with_columns(reserve=floor)
    full, cut = (quickly(each, SECOND, by="segment") for each in (rows, rows.filter(pl.col("bid") >= floor)))
    assert 0.6 < full.reserves["reserve"][0] < 1.1 and 0.6 < cut.reserves["at_least"][0] < 1.1


@pytest.mark.parametrize("seed", range(3))
def test_small_segments_are_drawn_to_the_common_floor_at_their_own_level_of_bids(seed):
    """Each has 150 auctions. On its own, it would earn about three quarters of the best gain."""
    segments = ALIKE | {"cheap": (-2, 0.6), "dear": (1, 0.6)}
    floors = dict(
        quickly(market(segments, 3300, seed=seed), SECOND, by="segment").reserves["segment", "reserve"].rows()
    )
    best = {name: myersons(*each) for name, each in segments.items()}
    assert gain_of(floors, segments) > 0.88 * gain_of(best, segments)
    assert all(0.7 < floors[name] / best[name] < 1.4 for name in segments)


def test_a_table_that_is_in_force_goes_on_holding_where_nothing_changes():
    rows = market(THREE, 6000).with_columns(day=(pl.col("auction_id") % 2).cast(pl.String) + "x")
    rows = rows.with_columns(segment=pl.when(pl.col("auction_id") < 50).then(pl.lit("small")).otherwise("segment"))
    today = [{"day": "0x", "reserve": 0.05}, {"reserve": 0.1}]
    tuned = quickly(rows, SECOND, by="segment", reserves=today, where="segment <> 'small'")
    before, after = (
        richads.replay_log(rows, "vcg", where="segment = 'small'", reserves=each)["revenue"].sum()
        for each in (today, tuned.reserves)
    )
    assert tuned.changed == 3 and before == after


def test_first_prices_gain_nothing_if_nobody_reacts():
    tuned = richads.tune(market(THREE, 3000, FIRST), FIRST, by="segment", reaction="none")
    assert set(tuned.reserves["reserve"]) == {0} and tuned.advice.verdict == "neutral"
    assert tuned.advice.headline == "Change nothing." and tuned.change == {}


def test_weights_and_cpm_bids_are_tuned_like_what_they_stand_for():
    rows = market(THREE, 3000)
    plain = quickly(rows, SECOND, by="segment", max_click_loss=0.1)
    as_cpm = rows.drop("ctr", "reserve").rename({"bid": "bid_cpm"}).with_columns(count=7)
    weighted = quickly(as_cpm, SECOND, by="segment", max_click_loss=0.1, weight="count")
    assert weighted.reserves.drop("tuned_on").equals(plain.reserves.drop("tuned_on"))


def test_the_commands_table_replays_to_its_forecast(cli, cli_json, tmp_path, what_if_file):
    rows = market(THREE, 3000).with_columns(pl.col("segment").replace({"cheap": "=1+1", "spread": "*", "dear": None}))
    rows.write_parquet(log := tmp_path / "log.parquet")
    command = "tune", log, "--today", SECOND, "--reaction", "profit", "--by", "Segment"
    printed = cli_json(*command, "--out", out := tmp_path / "floors.csv")
    assert out.read_text().startswith("segment,reserve,factor,at_least,tuned_on\n") and "\n'=1+1," in out.read_text()
    assert (
        printed["chosen_on"] + printed["measured_on"] == 3000 and printed["what_if"] == printed["forecasts"]["profit"]
    )
    floors = {{"\\*": "*"}.get(row["segment"], row["segment"]): row["reserve"] for row in printed["reserves"]}
    as_a_column = rows.with_columns(reserve=pl.Series([floors[each] for each in rows["segment"]]))
    replayed = cli_json("replay", log, "--mechanisms", "vcg", "--reserves", out)
    assert replayed["mechanisms"][0]["revenue"] == richads.compare(as_a_column, "vcg")["revenue"].item()
    assert "flatters their revenue" in " ".join(replayed["warnings"])
    assert cli(*command)[1].startswith("Proposal: reserves by segment (3 rows).")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--vary", "ctr"], "must be one of reserve, max_ads"),
        (["--vary", "reserve=2..1"], "a low end and then a high end"),
        (["--vary", "reserve=1"], "a low end and then a high end"),
        (["--vary", "max_ads=1.5..3"], "whole number"),
        (["--vary", "max_ads"], "A table holds only floors"),
        (["--max-welfare-loss", "-1"], "at least 0"),
        (["--by", "devcie"], "no column"),
        (["--max-click-loss", "5"], "from 0 to 1"),
        (["--mechanisms", "vcg,greedy-bpb"], "A table holds only floors"),
        (["--mechanisms", "int-opt"], "with prices"),
        (["--sample", "1"], "half of the auctions out"),
        (
            ["--mechanisms", "greedy-bpb:gsp", "--space-limit", "1e6", "--reaction", "profit"],
            "Values cannot be inferred",
        ),
    ],
)
def test_what_cannot_be_tuned_is_refused_and_leaves_no_file(cli, small_log, tmp_path, flags, cause):
    code, _, err = cli("tune", small_log, "--mechanisms", "vcg", *flags, "--out", tmp_path / "floors.csv")
    assert code == 2 and cause in err and not (tmp_path / "floors.csv").exists()


def test_tuned_reserves_are_forecast_on_the_held_out_half_of_their_own_log_alone(log):
    today = Scenario(("vcg",))
    tuned = tune(studied(log, today, today), Goal(reaction="profit")).value
    again = studied(log, tuned.variant, today, reaction="profit").what_if()
    assert again.value.changes.equals(tuned.changes) and "uses only the held-out half" in " ".join(again.notes)
    assert studied(log, replace(tuned.variant, tuned_on="0123:0"), today).what_if().value.auctions == 600


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_tuned_table_remembers_the_half_and_the_slice_that_chose_it(cli, tmp_path, suffix):
    (rows := market(THREE, 6000)).write_parquet(log := tmp_path / "log.parquet")
    where, out = "segment <> 'cheap'", tmp_path / f"floors{suffix}"
    assert (
        cli("tune", log, "--today", SECOND, "--bidding", "profit", "--where", where, "--seed", 3, "--out", out)[0] == 0
    )
    tuned = richads.tune(rows, SECOND, bidding="profit", where=where, seed=3)
    for table in out, tuned.reserves:
        with warnings.catch_warnings(action="error"):
            again = richads.what_if(rows, SECOND, change={"reserves": table}, bidding="profit", where=where)
        assert again.auctions == tuned.assumed.auctions < 2200
        assert again.relative("revenue").value == pytest.approx(tuned.assumed.relative("revenue").value)
    with pytest.warns(UserWarning, match=r"tuned only on the auctions where \(segment != 'cheap'\)"):
        assert richads.what_if(market(THREE, 500, seed=1), SECOND, change={"reserves": out}).auctions == 500


@pytest.mark.parametrize(
    ("where", "is_other_traffic"),
    [
        ("segment<>'cheap' AND day < '2026-03-09'", False),
        ("segment <> 'cheap'", False),
        ("bid > 0.1 and (segment <> 'cheap')", False),
        ("segment <> 'cheap' OR bid > 0.1", True),
        ("NOT segment <> 'cheap'", True),
    ],
)
def test_a_tuned_table_knows_its_slice_on_other_days_and_in_other_spellings(where, is_other_traffic):
    rows = market(THREE, 1000).with_columns(day=pl.date(2026, 3, 2))
    table = quickly(rows, SECOND, where="segment<>'cheap' AND day < '2026-03-09'").reserves
    with warnings.catch_warnings(record=True, action="always") as said:
        richads.compare(rows, SECOND, reserves=table, where=where)
    assert any("tuned only on" in str(each.message) for each in said) == is_other_traffic


def test_on_a_slice_a_table_sets_no_reserve_that_it_only_keeps():
    rows = market(THREE, 6000).with_columns(reserve=pl.col("auction_id") % 2 / 10)
    tuned = quickly(rows, SECOND, by="segment", where="reserve = 0 AND length(auction_id) < 3")
    assert tuned.reserves["factor"].to_list() == [1, 1, 1] and set(tuned.segments["kept"]) == {by_segment.TOO_SMALL}
