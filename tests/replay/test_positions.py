import pytest
from polars.testing import assert_frame_equal

import richads
from richads.mechanisms import catalog
from richads.replay import scenario_file
from richads.replay.scenario import Request, Scenario

NAMES = [mechanism.name for mechanism in catalog.all_mechanisms() if not mechanism.rule.slow]
TWO_SLOTS = [
    {"advertiser_id": who, "bid": bid, "ctr": 1, "space": 1} for who, bid in zip("ABC", (10, 4, 2), strict=True)
]


def test_factors_of_one_change_nothing(small_log):
    plain, ones = (richads.replay_log(small_log, NAMES, sample=50, positions=each) for each in (None, "1, 1"))
    assert_frame_equal(*(each.drop("allocation_us", "latency_us") for each in (plain, ones)), check_exact=True)


@pytest.mark.parametrize(("name", "payments"), [("rank-score:next", [4, 1]), ("vcg", [3, 1])])
def test_edelman_ostrovsky_and_schwarzs_two_slots(name, payments):
    won = richads.run_auction(TWO_SLOTS, name, max_ads=2, positions=[1, 0.5])
    assert won.select("advertiser_id", "place", "clicks").rows() == [("A", 1, 1), ("B", 2, 0.5)]
    assert won["payment"].to_list() == pytest.approx(payments)
    assert won["price_per_click"].to_list() == pytest.approx([payments[0], 2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0.4,0.6", "never rise"),
        ("1.2", "1 or less"),
        ("1,0", "above 0"),
        ("top", "numbers"),
        ("1," * 11, "10 factors"),
    ],
)
def test_bad_factors_are_refused_by_cause(cli, small_log, text, cause):
    code, _, err = cli("replay", small_log, "--positions", text)
    assert code == 2
    assert "positions" in err and cause in err


def test_the_fractional_benchmarks_are_not_defined_with_positions(cli, small_log):
    results = richads.replay_log(small_log, "fractional-opt,two-approx,bpb-fractional", sample=2, positions=[1, 0.5])
    assert results.select("welfare", "note").unique().rows() == [(None, "not defined with positions")]
    assert (
        "not defined with positions" in cli("replay", small_log, "--mechanisms", "two-approx", "--positions", "0.5")[2]
    )


def test_a_scenario_file_keeps_positions_and_a_flag_overrides_them(cli_json, small_log, tmp_path):
    path = tmp_path / "steep.json"
    path.write_text(scenario_file.dumps(Request(Scenario(("rank-score@0.5:next",), positions=(1, 0.3)))))
    from_file, lifted = (
        cli_json("replay", small_log, "--scenario", path, *more) for more in ([], ["--positions", "1"])
    )
    for printed, positions in (from_file, [1, 0.3]), (lifted, None):
        card = richads.compare(small_log, "rank-score@0.5:next", positions=positions)
        assert printed["mechanisms"][0]["revenue"] == pytest.approx(card["revenue"][0])
