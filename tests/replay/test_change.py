"""A what-if is today's auction and a change, however it was written down."""

import json

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import richads
from richads.analysis.result import describe_change
from richads.logs.opening import open_log
from richads.replay import batches, scenario_file
from richads.replay.scenario import Change, Edit, Request, Scenario
from richads.reserves import ReserveTable
from tests.selections import selected

TODAYS = [{"device": "mobile", "reserve": 0.5}, {"device": "desktop", "reserve": 0.3}]
A_FIFTH_MORE = [{"device": "mobile", "factor": 1.2}]
TABLES = [None, TODAYS, A_FIFTH_MORE, [TODAYS, A_FIFTH_MORE], [A_FIFTH_MORE, TODAYS, A_FIFTH_MORE]]
EDITS = Edit("bid", 2), Edit("remove", where="bid > 1")
SIDES = st.builds(
    Scenario,
    mechanisms=st.sampled_from([("vcg",), ("rank-score:next",)]),
    space_limit=st.sampled_from([None, 300, "none"]),
    max_ads=st.sampled_from([None, 3, "none"]),
    reserve=st.sampled_from([None, 0, 0.2]),
    increment=st.sampled_from([None, 0.01]),
    positions=st.sampled_from([(), (1, 0.5)]),
    reserves=st.sampled_from(TABLES),
    edits=st.lists(st.sampled_from(EDITS), max_size=2),
)
ADS = pl.DataFrame({"device": ["desktop", "mobile", "tablet"], "floor": [0.3, 0.5, 0.2]}).with_columns(
    auction_id="device", advertiser_id=pl.lit("A"), bid=2.0, ctr=0.1, space=1, max_ads=1
)


@given(SIDES, SIDES)
def test_any_two_sides_are_a_change_and_a_file_keeps_them(today, variant):
    assert Change.between(today, variant).applied_to(today) == variant
    saved = Request().between(today, variant)
    assert scenario_file.loads(scenario_file.dumps(saved).encode()) == saved
    unnamed = Request(today.with_mechanisms(*Scenario().mechanisms), change=saved.change)
    assert scenario_file.loads(scenario_file.dumps(unnamed).encode()) == unnamed


def test_one_reserve_in_place_of_a_table_keeps_its_amount_on_another_day():
    change = Change.between(Scenario(("vcg",), reserve=0.2, reserves=TODAYS), Scenario(("vcg",), reserve=0.2))
    assert change.applied_to(Scenario(reserve=0.3, reserves=TODAYS)) == Scenario(reserve=0.2)


def floors(ads, today, change):
    """Of desktop, mobile and tablet; and the change in words."""
    with open_log(ads) as log:
        variant = change.applied_to(today)
        found = [each for piece in selected(log).pieces() for each in batches.prepare(piece, variant).batch.reserve]
        return found, describe_change(log, today, variant)


@pytest.mark.parametrize(
    ("ads", "today"),
    [
        (ADS.drop("floor"), Scenario(reserve=0.2, reserves=TODAYS)),
        (ADS.rename({"floor": "reserve"}), Scenario()),
        (ADS.rename({"floor": "reserve"}).with_columns(pl.col("reserve") / 2), Scenario(reserves=[{"factor": 2}])),
    ],
    ids=["a table", "the log", "both"],
)
def test_a_change_applies_to_todays_floors_whatever_their_source(ads, today):
    assert floors(ads, today, Change(reserves=A_FIFTH_MORE)) == (
        [0.3, 0.6, 0.2],
        "reserve × 1.2 where device is mobile",
    )
    assert floors(ads, today, Change(reserves=[{"at_least": 0.4}]))[0] == [0.4, 0.5, 0.4]
    found, said = floors(ads, today, Change(reserve=1, reserves=A_FIFTH_MORE))
    assert found == [1, 1.2, 1] and said.startswith("reserve 1 in place of ")
    assert said.endswith(", then reserve × 1.2 where device is mobile")


def test_flags_and_keywords_describe_today_and_leave_the_change(cli_json, tmp_path, what_if_file):
    ADS.drop("floor").write_parquet(log := tmp_path / "log.parquet")
    pl.DataFrame(TODAYS).write_csv(table := tmp_path / "today.csv")
    file = what_if_file({"mechanisms": ["vcg"]}, {"mechanisms": ["vcg"], "reserves": A_FIFTH_MORE})
    printed = cli_json("replay", log, "--scenario", file, "--reserves", table, "--reaction", "none")["what_if"][1]
    assert (printed["baseline"], printed["variant"]) == pytest.approx((0.08 / 3, 0.09 / 3))
    result = richads.what_if(log, "vcg", change={"reserves": A_FIFTH_MORE}, reserves=table, reaction="none")
    assert result.changes.row(1, named=True) == printed


def test_a_variants_table_in_a_file_still_takes_the_place_of_the_baselines(cli_json, tmp_path, what_if_file):
    ADS.drop("floor").write_parquet(log := tmp_path / "log.parquet")
    side = {"mechanisms": ["vcg"], "reserve": 0.2}
    file = what_if_file(side | {"reserves": TODAYS}, side | {"reserves": A_FIFTH_MORE})
    printed = cli_json("replay", log, "--scenario", file, "--reaction", "none")["what_if"][1]
    assert (printed["baseline"], printed["variant"]) == pytest.approx((0.1 / 3, 0.064 / 3))


def test_tuned_reserves_lie_on_todays_table_and_their_file_stands_alone(small_log):
    today = {"max_ads": 4, "reserve": 0.1, "reserves": [{"vertical": "retail", "factor": 3}]}
    tuned = richads.tune(small_log, "vcg", by="device", reaction="none", **today)
    assert tuned.changed and tuned.variant.reserves.beneath == ReserveTable.of_json(today["reserves"])
    tables = tuned.reserves, tuned.variant.reserves.as_json()
    one, other = (richads.compare(small_log, "vcg", **today | {"reserves": each})["revenue"] for each in tables)
    assert one.equals(other)


def test_on_another_log_a_scenario_drops_the_dates_that_it_lacks(cli, small_log, what_if_file):
    side = {"mechanisms": ["vcg"]}

    def replayed(**chosen):
        file = what_if_file(side, side | {"reserve": 0.5}, slice=chosen, reaction="none")
        code, out, err = cli("replay", small_log, "--scenario", file, "--json")
        assert code == 0, err
        return json.loads(out)["slice"], "was left out" in err

    mobile = {"column": "device", "values": ["mobile"]}
    assert replayed(filters=[{"column": "day", "high": "2025-01-31"}, mobile]) == ({"filters": [mobile]}, True)
    assert replayed(where="day < DATE '2025-02-01' AND bid > 1") == ({"where": "(bid > 1)"}, True)
    assert replayed(where="day > DATE '2025-02-01'") == ({"where": "day > DATE '2025-02-01'"}, False)
