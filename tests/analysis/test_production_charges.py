"""Increments and fees, columns that would explain the misses, and files that lack the outcomes."""

import random
import shlex

import numpy as np
import polars as pl
import pytest

import richads
from richads.analysis.calibration import charges
from richads.analysis.calibration.fitting import POOR_FIT
from richads.analysis.calibration.matching import UNCONFIRMED_POSITIONS
from richads.analysis.what_if.forecast import checks
from richads.logs.opening import import_log
from richads.replay.scenario import Proposal, Scenario
from tests.analysis.test_production import BIDS, KEYS, SETTINGS, analyse, served
from tests.dashboard.test_market_pages import text_of
from tests.dashboard.test_pages import visit, warnings
from tests.selections import said_of

pytestmark = pytest.mark.filterwarnings("ignore:.*too large for the space limit", "ignore:The where filter")

NUMBER = pl.col("auction_id").str.slice(1).cast(int)
UNLOGGED_FILTER = (NUMBER % 8 != 0) | (pl.col("bid") < pl.col("bid").max().over("auction_id"))
CPM_BIDS = BIDS.with_columns(bid_cpm=(pl.col("bid") * pl.col("ctr") * 30).round(2)).drop("bid", "ctr")
NEXT = "rank-score:next"


def found(fit):
    return tuple(fit[name] for name in ("mechanism", "reserve", "increment", "fee"))


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 16))])
def test_the_fit_recovers_increments_and_fees(seed):
    rng = random.Random(seed)
    name = rng.choice([NEXT, "rank-score@0.5:next", "rank-score@0.37:gsp", "greedy-bpb:gsp", "greedy-bpb:next"])
    truth = {"reserve": rng.choice([0.2, 0.5]), "increment": [0.01, 0, 0.05, 0.25][seed % 4]}
    truth["fee"] = [0, 0.3, 0.125][seed % 3]
    log = served(name, taking_part=UNLOGGED_FILTER, decimals=rng.choice([2, 6]), **truth)
    fit = richads.calibrate(log, "vcg", fit=True).fit
    assert name in (fit["mechanism"], *fit["equally_good"]) and found(fit)[1:] == tuple(truth.values())
    assert ("increment" in fit["fitted"]) == bool(truth["increment"]) and "fee" not in fit["fitted"]
    assert 0.8 < fit["same_prices"] < 0.95 and not fit["unmapped_columns"]


def test_the_runners_up_are_those_that_show_the_logged_ads():
    fit = richads.calibrate(served(NEXT), "vcg", fit=True).fit
    assert [row["same_ads"] for row in fit["runners_up"][:3]] == [1, 1, 1]


def test_an_increment_within_the_tolerance_does_not_pass_into_the_fee():
    dear = BIDS.with_columns(pl.col("bid") * 3)
    log = served("max-value:next", dear, reserve=2, increment=0.01, fee=0.2)
    assert found(richads.calibrate(log, "vcg", fit=True).fit) == ("max-value:next", 2, 0.01, 0.2)


def test_both_are_recovered_from_bids_for_an_impression():
    log = served("greedy-bpb:gsp", CPM_BIDS, reserve=0.6, increment=0.1, fee=0.2, decimals=4)
    assert found(richads.calibrate(log, "vcg", fit=True).fit) == ("greedy-bpb:gsp", 0.6, 0.1, 0.2)


def test_first_prices_with_a_fee_are_no_second_prices_with_a_large_increment():
    fit = richads.calibrate(served("rank-score:first", fee=0.1), "vcg", fit=True).fit
    assert (fit["mechanism"], fit["increment"], fit["fee"]) == ("rank-score:first", 0, 0.1)


def test_prices_that_are_rounded_up_are_no_increment():
    log = served(NEXT).with_columns((pl.col("logged_price") * 100).round(4).ceil() / 100)
    assert found(richads.calibrate(log, "vcg", fit=True).fit) == (NEXT, 0.4, 0, 0)


def in_cents(log, way):
    cents = (pl.col("logged_price") * 100).round(6)
    return log.with_columns(getattr(cents, way)() / 100)


@pytest.mark.parametrize("way", ["round", "floor", "ceil"])
@pytest.mark.parametrize(("increment", "fee"), [(0.01, 0.3), (0.01, 0.15), (0.03, 0.3), (0, 0.3), (0, 0.125), (0, 0)])
@pytest.mark.parametrize("fee_is_given", [False, True])
def test_rounding_neither_hides_a_charge_nor_passes_for_one(way, increment, fee, fee_is_given):
    for rng in map(np.random.default_rng, range(5)):
        replayed = np.maximum(rng.lognormal(0, 0.5, 600), 0.5)
        bid, above = np.ceil(replayed * rng.uniform(100, 160, 600)) / 100, replayed > 0.5
        paid = (1 - fee) * np.minimum(replayed + increment * above, bid)
        paid[:20] *= rng.uniform(0.5, 1, 20)  # odd auctions
        logged = in_cents(pl.DataFrame({"logged_price": paid}), way).to_series().to_numpy()
        prices = charges.Prices(logged, replayed, bid, above, above * 1.0, step=0.01)
        assert charges.find(prices, fee if fee_is_given else None) == (increment, fee)


@pytest.mark.parametrize(
    ("way", "reserve", "increment", "fee"),
    [("round", 0.35, 0.01, 0.3), ("floor", 0.35, 0, 0.15), ("ceil", 0.43, 0.01, 0.15)],
)
def test_the_reserve_is_found_behind_a_fee_and_rounding(way, reserve, increment, fee):
    log = in_cents(served(NEXT, reserve=reserve, increment=increment, fee=fee), way)
    fit = richads.calibrate(log, "vcg", fit=True, space_limit=420, max_ads=3).fit
    assert found(fit) == (NEXT, reserve, increment, fee)


def test_what_is_given_is_kept_and_prices_that_cannot_match_do_not_bend_the_rule():
    log = served(NEXT, increment=0.05, fee=0.1)
    assert found(richads.calibrate(log, "vcg", fit=True, fee=0.1).fit) == (NEXT, 0.4, 0.05, 0.1)
    assert found(richads.calibrate(log, "vcg", fit=True, increment=0.05).fit) == (NEXT, 0.4, 0.05, 0.1)
    with pytest.warns(UserWarning, match="poor match"):
        fit = richads.calibrate(log, "vcg", fit=True, fee=0.5, increment=0).fit
    assert (fit["mechanism"].split(":")[0], fit["increment"], fit["fee"], fit["same_ads"]) == ("rank-score", 0, 0.5, 1)


def test_a_fee_scales_the_replayed_prices_and_revenue(cli, cli_json, tmp_path):
    served(NEXT, fee=0.2).write_parquet(path := tmp_path / "net.parquet")
    flags = "calibrate", path, "--mechanisms", f"{NEXT},logged", "--space-limit", 420, "--max-ads", 3, "--reserve", 0.4
    gross, net = cli_json(*flags), cli_json(*flags, "--fee", 0.2)
    figures = [
        row[name] for each in (gross, net) for row in each["mechanisms"] for name in ("same_prices", "revenue_ratio")
    ]
    empty_pages = 1 - pl.read_parquet(path).drop_nulls()["auction_id"].n_unique() / 240
    assert figures == pytest.approx([empty_pages, 1.25, 1, 1, 1, 1, 1, 1])
    assert net["fee"] == 0.2 and net["notes"] == [UNCONFIRMED_POSITIONS]
    for bad in "1", "15", "-0.1", "nan", "some":
        code, _, err = cli(*flags, f"--fee={bad}")
        assert code == 2 and "The fee must be" in err


def checked(log, **changes):
    baseline = Scenario((NEXT,), **SETTINGS | changes)
    return analyse(checks.check, log, Proposal(baseline, baseline))


def test_a_what_if_is_content_with_the_ads_and_the_revenue():
    found = checked(served(NEXT, increment=0.02))
    match, warnings = said_of(found)
    assert not warnings and not found.misses_production and "all their prices match in 25%" in match


def test_a_what_if_recognises_a_fee():
    found = checked(served(NEXT, taking_part=UNLOGGED_FILTER, increment=0.05, fee=0.3, decimals=2), increment=0.05)
    match, warnings = said_of(found)
    assert not warnings and match.endswith("after a fee of 30%. The amounts here are before that fee.")


def test_a_fee_is_recognised_among_mostly_empty_pages():
    bids = BIDS.with_columns(pl.col("bid") * pl.when(NUMBER % 8 == 0).then(1).otherwise(0.001))
    assert "after a fee of 20%" in said_of(checked(served(NEXT, bids, fee=0.2)))[0]


@pytest.mark.parametrize(
    "share", [0.6 + NUMBER % 20 / 100, 0.7 + 0.3 * (NUMBER % 3 == 0), 0.001], ids=["varying", "only some", "a unit"]
)
def test_a_what_if_takes_nothing_else_for_a_fee(share):
    found = checked(served(NEXT).with_columns((pl.col("logged_price") * share).round(9)))
    assert found.misses_production and not found.match.fee


def test_a_reserve_that_is_too_high_is_no_fee():
    alone = BIDS.filter(
        pl.col("advertiser_id") == pl.col("advertiser_id").max().over("auction_id"), pl.col("bid") > 0.4
    )
    found = checked(served(NEXT, alone, reserve=0.3))
    assert found.misses_production and not found.match.fee


VARYING = {"space_limit": 200 + NUMBER % 4 * 100, "max_ads": 1 + NUMBER % 3, "reserve": (2 + NUMBER % 7 * 2) / 10}


def with_hidden(bids=BIDS, **factors):
    """Served under settings that vary, which the log then has under names that say nothing, times these factors."""
    log = served(NEXT, bids.with_columns(**{name: VARYING[name] for name in factors}), **dict.fromkeys(factors))
    hidden = (pl.col(name).mul(factor).round(9).alias(f"x{len(name)}") for name, factor in factors.items())
    return log.with_columns(*hidden, hour=NUMBER % 24, decoy=300 + NUMBER % 5 * 50).drop(*factors)


@pytest.mark.filterwarnings("ignore:The best fit is a poor")
@pytest.mark.parametrize(
    ("log", "flags"),
    [
        (lambda: with_hidden(space_limit=1), "--map space_limit=x11"),
        (lambda: with_hidden(max_ads=1), "--map max_ads=x7"),
        (lambda: with_hidden(reserve=1e6), "--map reserve=x7 --unit reserve=micros"),
        (
            lambda: with_hidden(space_limit=1, reserve=100),
            "--map space_limit=x11 --map reserve=x7 --unit reserve=cents",
        ),
        (
            lambda: with_hidden(CPM_BIDS, reserve=0.001),
            "--map reserve=x7 --unit reserve=impression,currency",
        ),
    ],
)
def test_a_column_that_explains_the_misses_is_named_with_flags_that_work(cli, cli_json, tmp_path, log, flags):
    log().write_parquet(path := tmp_path / "log.parquet")
    code, out, _ = cli("calibrate", path, "--fit")
    assert code == 0 and out.endswith(f"To read the log that way, add: {flags}\n")
    fit = cli_json("calibrate", path, "--fit", *shlex.split(flags))["fit"]
    assert (fit["same_ads"], fit["unmapped_columns"]) == (1, []) and fit["same_prices"] > 0.98


@pytest.mark.filterwarnings("ignore:The best fit is a poor")
def test_a_column_of_outcomes_is_no_setting():
    shown = pl.col("logged_position") > 0
    totals = {"filled": pl.col("space").filter(shown).sum().clip(1), "cleared": pl.col("logged_price").min()}
    log = with_hidden(space_limit=1, reserve=1).drop("x11", "x7")
    log = log.with_columns(**{name: each.over("auction_id") for name, each in totals.items()})
    assert richads.calibrate(log, "vcg", fit=True).fit["unmapped_columns"] == []


def test_the_command_says_that_a_fit_is_poor_and_how_to_replay_it(cli, cli_json, tmp_path):
    served(NEXT, taking_part=pl.col("ctr") < 0.05, increment=0.05).write_parquet(path := tmp_path / "log.parquet")
    assert "Each of these is a poor match" in cli("calibrate", path, "--space-limit", 500)[1]
    out = cli("calibrate", path, "--fit")[1]
    flags = shlex.split(out.partition("To replay it: ")[2].splitlines()[0])
    assert POOR_FIT in out and flags[0] == "--mechanisms" and cli_json("calibrate", path, *flags)


def test_the_printed_flags_reproduce_a_fit_with_a_fee(cli, cli_json, tmp_path):
    served(NEXT, fee=0.125).write_parquet(path := tmp_path / "log.parquet")
    lines = cli("calibrate", path, "--fit")[1].splitlines()[-2:]
    to_replay, to_calibrate = (shlex.split(line.partition(": ")[2]) for line in lines)
    assert lines[0].startswith("To replay it, before the fee") and lines[1].startswith("To calibrate it")
    assert cli_json("replay", path, *to_replay)["mechanisms"][0]["mechanism"] == NEXT
    (row,) = cli_json("calibrate", path, *to_calibrate)["mechanisms"]
    assert (row["same_prices"], row["revenue_ratio"]) == pytest.approx((1, 1), abs=1e-5)


@pytest.mark.slow
def test_the_page_offers_the_column_and_a_click_imports_the_log_with_it():
    import_log(with_hidden(reserve=1e6), "mine")
    app = visit("production", {"log": "mine"})
    assert "“x7” as the reserve (in micros)" in text_of(app) and "rank-score" not in text_of(app)
    next(each for each in app.button if each.label == "Map and re-import").click().run()
    app = visit("production", {"log": app.session_state["imported"]})
    assert "the ads shown in 100% of held-out" in text_of(app) and "x7" not in text_of(app) + warnings(app)


@pytest.fixture
def two_files(tmp_path):
    """The first has the outcomes, with some pages that were truly empty."""
    log = served(NEXT, reserve=1.5).sort(KEYS)
    log.filter(NUMBER < 140).write_csv(tmp_path / "told.csv")
    log.filter(NUMBER >= 140).drop("^logged_.*$").write_csv(tmp_path / "untold.csv")
    assert log.filter(NUMBER < 140).drop_nulls("logged_position")["auction_id"].n_unique() < 135
    return [tmp_path / "told.csv", tmp_path / "untold.csv"]


@pytest.mark.parametrize("reading", [(), ("--query", "SELECT * FROM log WHERE bid > 0")])
def test_auctions_from_a_file_without_outcomes_are_unknown(cli, cli_json, two_files, reading):
    flags = "--mechanisms", f"{NEXT},logged", "--space-limit", 420, "--max-ads", 3, "--reserve", 1.5
    assert cli("import", *two_files, *reading, "--name", "both")[0] == 0
    assert cli("import", "both", "--constant", "max_ads=3", "--name", "again")[0] == 0
    for log in "both", "again":
        printed = cli_json("calibrate", log, *flags)
        assert (printed["auctions"], printed["unknown_outcomes"], printed["mechanisms"][0]["same_prices"]) == (
            140,
            100,
            1,
        )
        assert "Left out: 100 auctions from files that do not say" in printed["notes"][0]
    (ours, theirs), (_, alone) = (cli_json("replay", log, *flags)["mechanisms"] for log in ("both", two_files[0]))
    assert (ours["revenue_vs_logged"], theirs["undefined"]) == (pytest.approx(1), 100)
    assert [theirs[name] for name in ("welfare_ratio", "revenue_ratio")] == pytest.approx(
        [alone[name] for name in ("welfare_ratio", "revenue_ratio")]
    )


MAPPED = "--map", "logged_position=slot", "--map", "logged_price=paid"
DERIVED = "--query", "SELECT *, coalesce(slot, 0) AS logged_position, paid AS logged_price FROM log"


@pytest.mark.parametrize(
    ("first", "later"),
    [(MAPPED, ()), (DERIVED, ()), ((), MAPPED), ((), DERIVED), (("--query", "FROM log WHERE bid > 0"), MAPPED)],
)
def test_outcomes_may_be_named_at_any_time(cli, cli_json, two_files, tmp_path, first, later):
    """One file with outcomes lacks another column, which must not cost it its empty pages."""
    told = pl.read_csv(two_files[0]).rename({"logged_position": "slot", "logged_price": "paid"})
    told.filter(NUMBER < 70).write_csv(two_files[0])
    told.filter(NUMBER >= 70).drop("device").write_csv(third := tmp_path / "third.csv")
    assert cli("import", *two_files, third, *first, "--name", "late")[0] == 0
    flags = "--mechanisms", NEXT, "--space-limit", 420, "--max-ads", 3, "--reserve", 1.5
    printed = cli_json("calibrate", "late", *later, *flags)
    assert (printed["auctions"], printed["unknown_outcomes"], printed["mechanisms"][0]["same_prices"]) == (140, 100, 1)


def test_only_files_that_differ_are_marked_and_their_order_does_not_matter(two_files, tmp_path):
    one, other = import_log(two_files, "one"), import_log(two_files[::-1], "other")
    assert one.fingerprint == other.fingerprint and one.has("file_lacks")
    pl.read_csv(two_files[0]).drop("^logged_.*$").write_csv(two_files[0])
    pl.concat(map(pl.read_csv, two_files)).write_csv(whole := tmp_path / "whole.csv")
    assert import_log(two_files, "alike").fingerprint == import_log([whole], "whole").fingerprint


def test_a_log_that_has_lost_track_of_its_files_is_told_how_to_leave_the_blanks_out(two_files):
    """As one that an earlier release stored."""
    log, settings = pl.concat(map(pl.read_csv, two_files), how="diagonal"), SETTINGS | {"reserve": 1.5}
    assert "filter by “logged_position IS NOT NULL”" in richads.calibrate(log, NEXT, **settings).notes[0]
    assert richads.calibrate(log, NEXT, where="logged_position IS NOT NULL", **settings).mechanisms["same_ads"][0] == 1
