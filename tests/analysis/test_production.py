import numpy as np
import polars as pl
import pytest

import richads
from richads import synthetic
from richads.analysis.calibration import diagnosis, fitting
from richads.analysis.scorecard import scoring
from richads.analysis.what_if.forecast import checks
from richads.logs.opening import open_log
from richads.logs.slicing import Slice
from richads.mechanisms import catalog
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import select
from richads.util.threads import on_threads
from tests.selections import said_of

SETTINGS = {"space_limit": 420, "max_ads": 3, "reserve": 0.4}
KEYS = ["auction_id", "advertiser_id", "ad_id"]
SIMPLE = [each.name for each in catalog.all_mechanisms() if each.priced and not each.rule.slow and not each.rule.mix]
BIDS = next(synthetic.generate("sample", 240, seed=3)).drop("space_limit")


def analyse(analysis, frame, *arguments):
    with open_log(frame) as log:
        return analysis(select(log, Slice(), 0, on_threads()), *arguments, on_threads())


def served(name, bids=BIDS, taking_part=None, fee=0, decimals=6, **settings):
    """The bids with the outcomes that this mechanism gives them. A mix goes by the auction's number."""
    with open_log(bids if taking_part is None else bids.filter(taking_part)) as log:
        pieces = select(log, Slice(), 0, on_threads()).pieces()
        won = pl.concat(Replay(piece, Scenario((name,), **SETTINGS | settings)).winners() for piece in pieces)
    parts = [part.rule.name for part, _ in catalog.parse(name).parts]
    tails = pl.col("auction_id").str.slice(1).cast(int) % 3 == 0
    won = won.filter(pl.col("rule") == pl.when(tails).then(pl.lit(parts[-1])).otherwise(pl.lit(parts[0])))
    outcomes = won.select(
        *KEYS, logged_position="place", logged_price=(pl.col("^price(_per_click)?$") * (1 - fee)).round(decimals)
    )
    return bids.join(outcomes, on=KEYS, how="left")


def auctions(*rows):
    columns = ["auction_id", "advertiser_id", "bid", "ctr", "space", "logged_position", "logged_price"]
    return pl.DataFrame(rows, columns, orient="row", strict=False).with_columns(space_limit=500)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SIMPLE, "rank-score@0.35:next", "rank-score@0.62:gsp", "randomized-greedy:next"])
def test_the_fit_finds_what_made_the_log_or_its_equal(name):
    fit = richads.calibrate(served(name), "vcg", fit=True).fit
    plain = name.replace("by-score", "greedy-value")  # which it is, without a formula
    assert plain in (fit["mechanism"], *fit["equally_good"])
    assert fit["same_prices"] >= 0.95
    assert fit["revenue_ratio"] == pytest.approx(1, abs=0.03)


def test_the_fit_recovers_the_settings_despite_an_unlogged_filter():
    log = served("rank-score@0.8:next", taking_part=~pl.col("advertiser_id").is_in(["retail-02", "travel-01"]))
    fit = richads.calibrate(log, fit=True).fit
    assert (fit["mechanism"], fit["max_ads"], fit["reserve"]) == ("rank-score@0.8:next", 3, 0.4)
    assert fit["space_limit"] == pytest.approx(420, abs=1)
    assert 0.7 < fit["same_prices"] < 0.97
    assert fit["chosen_on"] + fit["measured_on"] == 240


def test_settings_that_are_given_are_kept():
    fit = richads.calibrate(served("greedy-value:gsp").with_columns(reserve=0.1), fit=True, max_ads=2).fit
    assert (fit["max_ads"], fit["reserve"], fit["fitted"]) == (2, 0.1, ("space_limit",))


def test_a_wrong_mechanism_matches_badly_and_a_mix_where_either_part_does():
    names = ["greedy-value:next", "greedy-value:first", "bpb-stop:next", "randomized-greedy:next"]
    right, other_prices, other_rule, mix = richads.calibrate(served(names[0]), names, **SETTINGS).mechanisms.to_dicts()
    assert (right["same_ads"], right["same_prices"], right["revenue_ratio"]) == pytest.approx((1, 1, 1))
    assert other_prices["same_ads"] == mix["same_prices"] == 1
    assert max(other_prices["same_prices"], other_rule["same_prices"]) < 0.3


def test_next_prices_match_without_knowing_the_position_factors():
    log = served("rank-score:next", positions=(1, 0.5, 0.3))
    assert richads.calibrate(log, "rank-score:next", **SETTINGS).mechanisms["same_prices"][0] == 1


@pytest.mark.parametrize(
    ("second", "paid", "same"), [(200, 202, True), (200, 203, False), (0.3, 0.31, True), (0.3, 0.32, False)]
)
def test_a_price_matches_within_a_percent_or_the_last_decimal_place(second, paid, same):
    log = auctions(("q", "A", 500.0, 1, 500, 1, float(paid)), ("q", "B", second, 1, 500, None, None))
    assert richads.calibrate(log, "vcg").mechanisms["same_prices"][0] == same


def test_a_weight_counts_as_copies():
    log = served("greedy-value:next").with_columns(w=1 + 2 * (pl.col("device") == "mobile"))
    copies = [log, *(log.filter(w=3).with_columns(pl.col("auction_id") + suffix) for suffix in "ab")]
    weighted = richads.calibrate(log, "vcg", weight="w", space_limit=500)
    copied = richads.calibrate(pl.concat(copies), "vcg", space_limit=500)
    assert weighted.mechanisms.row(0)[1:] == pytest.approx(copied.mechanisms.row(0)[1:])
    assert weighted.auctions == 240


def test_logged_is_the_record_in_its_own_order_whatever_the_settings():
    log = auctions(
        ("q", "A", 4.0, 0.1, 300, 7, 1.0),
        ("q", "B", 2.0, 0.1, 300, 2, 2.0),
        ("q", "C", 9.0, 0.1, 300, 7, 3.0),  # shares A's place and is worth more, so comes second
        ("q", "D", 50.0, 0.1, 1, 0, 8.0),
    )
    result = richads.replay_log(log, "logged", positions=(1, 0.5, 0.1), max_ads=1, reserve=5, space_limit=2)
    assert result.select("welfare", "revenue").row(0) == pytest.approx((0.2 + 0.45 + 0.04, 0.2 + 0.15 + 0.01))
    assert result["latency_us"][0] is None


def test_with_bids_for_an_impression_a_price_is_the_ads_own():
    rows = [("q", "A", 4.0, 1, 1, "yes", 1.5), ("q", "A", 8.0, 1, 600, "no", None), ("q", "B", 1.5, 1, 500, "", None)]
    log, read = auctions(*rows).drop("ctr"), richads.ReadOptions(units={"bid": "cpm"})
    assert richads.replay_log(log, "logged", read=read).select("welfare", "revenue").row(0) == (0.004, 0.0015)
    assert richads.calibrate(log, "vcg", read=read).mechanisms["same_prices"][0] == 1


def test_faulty_outcomes_are_counted_and_block_nothing_else():
    log = auctions(
        ("sound", "A", 2.0, 0.5, 1, "1", 0.0),
        ("word", "A", 2.0, 0.5, 1, "top", 1.0),
        ("unpaid", "A", 2.0, 0.5, 1, "1", None),
        ("twice", "A", 2.0, 0.5, 1, "1", 1.0),
        ("twice", "A", 2.0, 0.6, 2, "2", 1.0),
        ("dear", "A", 2.0, 0.5, 1, "1", 2.5),
    )
    result = richads.calibrate(log, "vcg")
    assert (result.auctions, list(result.faulty_outcomes.values()), len(result.notes)) == (1, [1, 1, 1, 1], 4)
    card = richads.compare(log, "vcg,logged")
    assert card.select("welfare", "undefined", "over_budget").rows() == [(5.2, 0, 0), (1.0, 4, 0)]


def test_revenue_is_set_against_production():
    card = richads.compare(served("vcg"), "logged,vcg,greedy-bpb", **SETTINGS)
    assert card["revenue_vs_logged"].to_list() == pytest.approx(card["revenue_ratio"].to_list(), rel=1e-5)


def test_without_prices_only_the_ads_are_compared():
    result = richads.calibrate(served("greedy-value").drop("logged_price"), "greedy-value", fit=True, **SETTINGS)
    assert result.mechanisms.row(0)[1:4] == (1, None, None)
    assert (result.fit["mechanism"], result.fit["same_ads"]) == ("greedy-value:myerson", 1)


def test_prices_that_equal_the_bids_are_pointed_out():
    assert "in place of their real bids" in richads.calibrate(served("greedy-value:first"), **SETTINGS).notes[0]
    assert not richads.calibrate(served("greedy-value:next"), **SETTINGS).notes


def test_a_log_without_outcomes_says_how_to_give_them(cli, small_log):
    for command in ["calibrate"], ["replay", "--mechanisms", "logged"]:
        code, _, err = cli(*command, small_log)
        assert code == 2
        assert "--map logged_position=COLUMN" in err


@pytest.mark.slow
def test_the_command_recovers_what_made_the_sample(cli_json):
    printed = cli_json("calibrate", "sample", "--fit", "--mechanisms", "logged")
    assert (printed["auctions"], printed["mechanisms"][0]["same_prices"]) == (11_000, 1)
    settings = [printed["fit"][name] for name in ("mechanism", "space_limit", "max_ads", "reserve")]
    assert settings == ["rank-score@0.7:next", 500, 4, 0.2]


def test_the_diagnosis_shows_a_fee_and_the_slice_that_has_it():
    price = pl.col("logged_price") * pl.when(device="desktop").then(0.9).otherwise(1)
    log = served("rank-score:next").with_columns(logged_price=price.round(6))
    found = analyse(diagnosis.diagnose, log, Scenario(("rank-score:next",), **SETTINGS), 0.0)
    gaps = analyse(diagnosis.price_gaps, log, Scenario(("rank-score:next",), **SETTINGS), 0.0)
    assert gaps.bins.filter(kind="share")["gap"].to_list() == [-0.1, 0]
    assert "paid about 10% less" in gaps.finding
    assert found.disagreeing == log.filter(device="desktop").drop_nulls()["auction_id"].n_unique()
    assert (found.filters[0].values, found.slices["share_of_misses"][0]) == (("desktop",), 1)


def test_an_increment_is_named_and_makes_one_bar():
    log, scenario = served("rank-score:next"), Scenario(("rank-score:next",), **SETTINGS)
    assert not analyse(diagnosis.price_gaps, log, scenario, 0.0).finding
    gaps = analyse(diagnosis.price_gaps, log.with_columns((pl.col("logged_price") + 0.004).round(6)), scenario, 0.0)
    assert gaps.finding.startswith("100% of the ads paid 0.004 more")
    assert gaps.bins.filter(kind="amount").height == 1


def test_a_side_under_which_nothing_can_be_shown_brings_a_warning():
    proposal = Proposal(Scenario(("vcg",)), Scenario(("vcg",), space_limit=1))
    _, (warning,) = said_of(analyse(checks.check, BIDS, proposal))
    assert warning.startswith("After the change, no ad can be shown in 100%")


@pytest.mark.slow
def test_the_fit_does_not_depend_on_row_order():
    log = served("greedy-bpb:gsp", taking_part=pl.col("advertiser_id") != "retail-01")
    fits = [analyse(fitting.fit, each, Scenario(), None).as_dict() for each in (log, log[np.arange(log.height)[::-1]])]
    assert fits[0] == fits[1]


def test_a_what_if_is_told_how_well_its_baseline_matches():
    production, log = Scenario(("rank-score:next",), **SETTINGS), served("rank-score:next")
    proposals = (Proposal(each, production) for each in (production, Scenario(("vcg",))))
    (good, no_warnings), (poor, warnings) = (said_of(analyse(checks.check, log, each)) for each in proposals)
    assert (no_warnings, warnings) == ([], [poor])
    assert "reproduces the ads shown in 100% of auctions, and earns 100%" in good
    assert "unreliable guide" in poor


@pytest.mark.parametrize(("name", "looser"), [("reserve", 0.1), ("max_ads", 5), ("space_limit", 600)])
def test_loosening_what_the_log_was_cut_by_brings_a_warning(name, looser):
    log = served("rank-score:next")
    proposal = Proposal(Scenario(("vcg",), **SETTINGS), Scenario(("vcg",), **SETTINGS | {name: looser}))
    everyone, winners = (each.drop("^logged_.*$") for each in (log, log.drop_nulls("logged_position")))
    assert not analyse(checks.check, everyone, proposal).others
    _, (warning,) = said_of(analyse(checks.check, winners, proposal))
    assert "only the bids that passed" in warning


@pytest.mark.parametrize(("every", "verdict"), [(100, "launch"), (3, "unknown")])
def test_a_lowered_reserve_is_placed_and_sized_and_withholds_the_verdict_only_if_it_matters(every, verdict):
    ids, rng = np.arange(3000).repeat(2), np.random.default_rng(0)
    rare = pl.col("auction_id") % every == 0
    log = pl.DataFrame(
        {"auction_id": ids, "advertiser_id": [0, 1] * 3000, "bid": rng.uniform(1, 2, 6000) * ([1, 0.01] * 3000)}
    )
    log = log.with_columns(ctr=0.1, space=1, max_ads=1, reserve=rare * 1.0, category=pl.when(rare).then(pl.lit("toys")))
    with pytest.warns(UserWarning) as caught:
        result = richads.what_if(
            log.filter(pl.col("bid") >= pl.col("reserve")),
            "vcg",
            {"mechanism": "vcg", "reserve": 0.5},
            bidding="profit",
        )
    (warning,) = [str(each.message) for each in caught if "lowers" in str(each.message)]
    lowered, raised = ("1.0%", "99%") if every == 100 else ("33%", "67%")
    assert f"in {lowered} of the logged traffic (where category is toys), and does the opposite in {raised}" in warning
    assert result.advice.verdict == verdict


def test_where_everyone_wins_the_mechanisms_tie():
    tiny = BIDS.with_columns(space=1)
    assert "the mechanisms tie" in scoring.findings(analyse(scoring.summarise, tiny, Scenario()))[0]


def test_a_replay_that_earns_nothing_is_no_match():
    """Within the log's last decimal place, a price of 1 matches one of 0."""
    log = auctions(*((f"q{number}", "A", 5.0, 0.5, 1, 1, 1.0) for number in range(4)))
    row = richads.calibrate(log, "vcg").mechanisms.row(0, named=True)
    assert (row["same_prices"], row["revenue_ratio"]) == (1, 0)
    with pytest.warns(UserWarning, match="poor match"):
        richads.what_if(log, "vcg", "greedy-bpb")
