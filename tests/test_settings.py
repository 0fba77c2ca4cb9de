"""A row of the table of settings reaches every front end, and whatever is forgotten beside it fails here."""

import dataclasses
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import richads
from richads.analysis.auction import prices
from richads.api import Settings
from richads.logs.slicing import Slice
from richads.mechanisms import catalog
from richads.mechanisms.batch import Batch, joined, make_batch
from richads.replay import single_auction
from richads.replay.scenario import Change, Request, Scenario
from richads.setting_kinds import Choice, Factors, Number, Text
from richads.settings import NUMBER_SETTINGS, SETTINGS, settings_of
from tests.cases import contested_cases, random_cases, to_batch, to_frame
from tests.dashboard.test_pages import visit

each_setting = pytest.mark.parametrize("setting", SETTINGS.values(), ids=SETTINGS)
each_auction_setting = pytest.mark.parametrize("setting", settings_of("auction"), ids=lambda setting: setting.name)


def valid(setting):
    if isinstance(setting.kind, Factors):
        return 1.0, 0.5
    return setting.check(0.6 if setting.in_bid_unit or setting.kind.most < 3 else 3)


def invalid(kind):
    """Made from the row's own limits."""
    match kind:
        case Number():
            return [max(kind.least - 1, kind.above), float("nan"), "3", True, *[2.5] * kind.whole]
        case Factors():
            return [(0.5, 1), (2,), "many"]
        case Text():
            return [3, "\0", *["x" * (kind.most_letters or 0) + "x"] * bool(kind.most_letters)]
        case Choice():
            return [3, "no such choice"]
    return [3]


@each_setting
def test_a_request_holds_it_once_and_checks_it(setting):
    holders = [kind for kind in (Scenario, Slice, Request) if setting.name in kind.__dataclass_fields__]
    assert len(holders) == 1 and (setting.group != "auction" or holders == [Scenario])
    for value in invalid(setting.kind):
        with pytest.raises(richads.RichadsError, match="where" if setting.name == "reacting" else setting.name):
            Request(change=Change()).with_settings({setting.name: value})


def test_the_kernels_and_the_type_checkers_know_just_these():
    of_the_ads = {"start", "advertiser", "bid", "ctr", "space", "share", "slope", "cost"}
    assert set(Batch._fields) - of_the_ads == {"min_score", *(each.name for each in settings_of("auction"))}
    assert Settings.__annotations__.keys() - {"read"} == {
        each.name for each in settings_of("auction", "ranking", "segment", "slice", "weighting")
    }


def test_the_manual_names_each():
    manual = (Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [each.flag for each in SETTINGS.values() if each.flag not in manual] == []


def test_what_if_has_one_control_for_each_and_one_more_for_what_can_change():
    app = visit(
        "what_if", {"sample": "5", "today": "by-score", "reacting": '{"where":"bid > 0"}', "change": '{"reserve":1}'}
    )
    app.session_state["report"] = app.session_state["reacting"] = True  # open the popovers
    drawn = {key.split(":")[1].removesuffix(".rule") for key in app.run().session_state if key.startswith("widget:")}
    changing = {each.name for each in NUMBER_SETTINGS}
    assert drawn >= (SETTINGS.keys() - {"reserves", "title", "notes"}) | {f"change.{name}" for name in changing}
    assert {"change.title", "change.notes", "change.score", "change.min_score"} < drawn
    assert "change.positions" not in drawn
    assert [each.key for each in app.button if "by segment" in each.label] == [
        "reserves of:today",
        "reserves of:change",
    ]
    assert not {f"widget:{name}" for name in changing} & {each.key for each in app.sidebar.number_input}
    assert "widget:mechanisms" not in app.session_state


@each_auction_setting
def test_it_reaches_the_kernels_and_survives_an_edit_of_one_auction(log, cli_json, small_log, setting):
    value = valid(setting)
    flag = setting.flag, setting.kind.write(value)
    assert cli_json("replay", small_log, "--sample", 1, *flag)["scenario"][setting.name] == pytest.approx(value)
    auction = single_auction.from_log(log, "q00000", Scenario(**{setting.name: value}))
    bids, ads = single_auction.editable(auction)
    assert getattr(single_auction.edited(auction, bids, ads.head(3)).settings, setting.name) == value
    assert (setting.name in auction.batch.in_force) == (setting.name not in ("space_limit", "increment"))


@each_auction_setting
@pytest.mark.filterwarnings("ignore:.*too large for the space limit")
def test_it_changes_the_revenue_under_every_kind_of_price(small_log, setting):
    for mechanism in "vcg", "greedy-value", "greedy-value:first", "greedy-value:next":
        changed = richads.replay_log(small_log, mechanism, **{setting.name: valid(setting)})["revenue"].sum()
        unmoved = changed == pytest.approx(richads.replay_log(small_log, mechanism)["revenue"].sum())
        assert unmoved == (setting.name == "increment" and not mechanism.endswith("next"))


@each_auction_setting
@pytest.mark.parametrize("name", ["vcg", "greedy-value", "greedy-value:first"])
def test_a_winners_curve_is_what_running_the_auction_gives(setting, name):
    mechanism, scenario, checked = catalog.parse(name), Scenario(**{setting.name: valid(setting)}), 0
    for case in contested_cases(12, seed=2):
        auction = single_auction.from_frame(to_frame([case]), scenario)
        for winner in auction.winners(mechanism)["advertiser_id"].head(1):
            for start, end, clicks in prices.pricing(auction, mechanism, winner).curve.rows():
                for bid in start + (end - start) * np.array([0.01, 0.99]):
                    assert prices.outcome_for(auction, mechanism, winner, bid, ())["clicks"] == pytest.approx(clicks)
                    checked += 1
    assert checked >= 20


@each_auction_setting
@pytest.mark.parametrize("name", ["vcg", "greedy-value", "greedy-value:gsp", "greedy-value:first"])
def test_the_auction_pages_shaded_area_is_the_payment(setting, name):
    mechanism, scenario, areas, payments = catalog.parse(name), Scenario(**{setting.name: valid(setting)}), [], []
    for case in contested_cases(12, seed=2):
        auction = single_auction.from_frame(to_frame([case]), scenario)
        for winner, payment in auction.winners(mechanism)["advertiser_id", "payment"].rows():
            area = prices.pricing(auction, mechanism, winner).area
            areas.append((area["end"] * (area["clicks"] - area["below"])).sum())
            payments.append(payment)
    assert sum(payments) > 0 and areas == pytest.approx(payments)


@each_auction_setting
@pytest.mark.parametrize("name", ["greedy-value:gsp", "greedy-value:first"])
@pytest.mark.filterwarnings("ignore:.*too large for the space limit")
def test_no_lower_bid_gains_more_than_the_audit_finds(setting, name):
    frame, settings = to_frame(contested_cases(12, seed=2)), {setting.name: valid(setting)}
    mechanism, findings, gains = catalog.parse(name), richads.audit(frame, name, **settings).findings, []
    for (auction_id,), ads in frame.group_by("auction_id"):
        auction = single_auction.from_frame(ads, Scenario(**settings))
        for winner in auction.winners(mechanism)["advertiser_id"]:
            bids = auction.bid_of(winner) * np.linspace(1, 0.1, 10)
            truthful, *others = (prices.outcome_for(auction, mechanism, winner, bid, ())["utility"] for bid in bids)
            gains.append(max(others) - truthful)
            assert gains[-1] <= findings.filter(auction_id=auction_id, advertiser_id=winner)["gain"].sum() + 1e-6
    assert max(gains) > 1e-6


def test_an_increment_takes_no_truthfulness_and_adds_no_caveat(cli_json, small_log):
    plain, raised = (cli_json("replay", small_log, *flags) for flags in ((), ("--increment", 0.05)))
    assert [row["truthful"] for row in raised["mechanisms"]] == ["truthful"] * 4
    assert (raised["notes"], raised["warnings"]) == (plain["notes"], plain["warnings"])


@pytest.mark.parametrize(
    ("increment", "reserve", "price", "story"),
    [
        (
            0.5,
            0,
            4.5,
            "raises the price to 4.5, from the lowest bid that keeps its impressions and its position: 4. Just",
        ),
        (9, 0, 10, "raises the price to 10, its own bid, from"),
        (0.5, 5, 5, "It is set by its floor."),
    ],
)
def test_an_increment_is_in_the_bids_unit_and_the_auction_page_explains_it(increment, reserve, price, story):
    ads = pl.DataFrame({"advertiser_id": ["A", "B"], "bid_cpm": [10, 4], "space": 1})
    settings = {"max_ads": 1, "reserve": reserve, "increment": increment}
    assert richads.run_auction(ads, "rank-score:next", **settings)["price"].to_list() == [price]
    auction = single_auction.from_frame(ads, Scenario(**settings))
    assert story in prices.pricing(auction, catalog.parse("rank-score:next"), "A").story


def test_the_audit_finds_that_bidding_just_above_the_rival_dodges_the_increment():
    ads = pl.DataFrame(
        {"auction_id": "q", "advertiser_id": ["A", "B"], "bid": [10, 4], "ctr": 0.1, "space": 1, "max_ads": 1}
    )
    assert richads.audit(ads, "rank-score:next").findings.is_empty()
    assert richads.audit(ads, "rank-score:next", increment=2).findings["gain"].to_list() == pytest.approx([0.2])


def test_advertisers_who_seek_profit_shade_their_bids_against_a_higher_increment():
    today = {"mechanism": "rank-score@0.7:next", "max_ads": 4, "reserve": 0.2, "increment": 0.01}
    forecasts = richads.what_if("sample", today, today | {"increment": 0.1}, bidding="profit", sample=600).forecasts
    day_one, long_run = (forecasts[name].relative("revenue").value for name in ("none", "adapted"))
    assert day_one > 0.01 and abs(long_run) < day_one / 2


def test_at_an_equilibrium_the_winner_dodges_the_increment():
    ads = pl.DataFrame(
        {"auction_id": "q", "advertiser_id": ["A", "B"], "bid": [10, 4], "ctr": 0.1, "space": 1, "max_ads": 1}
    )
    found = richads.equilibrium(ads, "rank-score:next", starts=1, rounds=2, increment=2).outcomes
    assert found["revenue_high"].head(2).to_list() == pytest.approx([0.6, 0.4])


def test_a_batch_keeps_every_field_when_it_is_cut_and_joined():
    whole = to_batch(random_cases(6, seed=1))
    again = joined([whole.only(np.arange(6) < 2), whole.only(np.arange(6) >= 2)])
    assert all(map(np.array_equal, whole, again))
    with pytest.raises(TypeError, match="limit"):
        make_batch(**whole._asdict(), limit=[1])


def test_a_setting_that_loses_truthfulness_takes_it_from_every_mechanism(monkeypatch):
    assert catalog.parse("vcg").truthfulness({"reserve"}) == "truthful"
    monkeypatch.setattr(catalog, "BEYOND_THE_PAPER", [dataclasses.replace(SETTINGS["reserve"], truthfulness="lost")])
    assert catalog.parse("vcg").truthfulness({"reserve"}) == "not truthful with a reserve"


def test_traffic_may_be_typed_in_words_and_is_never_misread():
    setting = SETTINGS["monthly_auctions"]
    for text in "900 million", "900M", " 0.9 Billion", "0.9bn", "900,000,000", "9e8", "900000000.0", "900,000 thousand":
        assert setting.parse(text) == 9e8, text
    for text in "1,5 million", "900 mobile", "1.000.000", "million", "0":
        with pytest.raises(richads.RichadsError):
            setting.parse(text)
    for value in 1, 900, 123_456.5, 1_234_567, 9e8, 2.5e9, 3e13:
        assert setting.parse(setting.kind.write(value)) == value
