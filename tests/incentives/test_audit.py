from fractions import Fraction

import numpy as np
import polars as pl
import pytest

import richads
from richads.analysis.auction import prices
from richads.analysis.incentives.audit import finding
from richads.incentives import loops
from richads.mechanisms import catalog
from richads.replay import single_auction
from richads.replay.scenario import Scenario
from richads.version import DATA
from tests.cases import contested_cases, placed, random_cases, to_batch, to_frame, winners
from tests.incentives.exhaustive import best_utility, utility
from tests.reference import Ad, Case


@pytest.mark.parametrize("positions", [(), (1, 0.5, 0.3, 0.2), (0.8, 0.8, 0.4)])
def test_truthful_mechanisms_show_no_gain(positions):
    names = [mechanism.name for mechanism in catalog.all_mechanisms() if mechanism.truthful({"max_ads", "positions"})]
    log = to_frame(random_cases(200, seed=9) + contested_cases(100, seed=9))
    summary = richads.audit(log, names, positions=positions).summary
    assert summary.select("auctions", "auctions_with_gain", "max_gain").unique().rows() == [(300, 0, 0)]
    breached = summary.filter(pl.col("auctions_with_breach") > 0)["mechanism"]
    assert set(breached) == {"vcg", "vcg-brute-force"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "curve"),
    [
        *((name, "1") for name in ["half-half:gsp", "greedy-bpb:gsp", "greedy-value:gsp", "greedy-bpb"]),
        *((name, "1,0.5,0.3,0.2") for name in ["greedy-bpb:gsp", "rank-score", "greedy-value:first"]),
        *((name, "0.8,0.8,0.4") for name in ["rank-score:next", "randomized-greedy:next", "rank-score@0:first"]),
    ],
)
def test_the_audit_finds_what_exhaustive_search_finds(name, curve):
    cases, mechanism = random_cases(12, seed=10, advertisers=3) + contested_cases(8, seed=10), catalog.parse(name)
    cases = placed(cases, curve)
    findings = richads.audit(to_frame(cases), name, positions=curve).findings
    found = {
        (auction, advertiser): gain
        for auction, advertiser, gain in findings["auction_id", "advertiser_id", "gain"].rows()
    }
    assert len(found) >= 3 or mechanism.truthful()
    for index, case in enumerate(cases):
        for advertiser, value in {ad.advertiser: ad.bid for ad in case.ads}.items():
            gain = best_utility(mechanism, case, advertiser, value, True) - utility(mechanism, case, advertiser, value)
            assert found.get((f"q{index:05}", advertiser), 0) == pytest.approx(float(gain), abs=1e-10), case


@pytest.mark.parametrize("name", ["half-half:gsp", "randomized-greedy:gsp"])
def test_every_reported_gain_is_had_by_running_the_auction_again(name):
    cases, mechanism = contested_cases(40, seed=11, advertisers=4), catalog.parse(name)
    findings = richads.audit(to_frame(cases), name).findings.filter(pl.col("gain") > 0)
    assert findings.height > 10
    for row in findings.iter_rows(named=True):
        case, who = cases[int(row["auction_id"][1:])], row["advertiser_id"]
        value, bid = (Fraction(row[key]).limit_denominator(10**7) for key in ("value", "bid"))
        gain = utility(mechanism, case.reported(who, bid, row["hidden_ads"]), who, value) - utility(
            mechanism, case, who, value
        )
        assert row["gain"] == pytest.approx(float(gain))


def test_a_reported_bid_still_gains_when_rounded(small_log):
    findings = richads.audit(small_log, "half-half:gsp", sample=30).findings
    rows = pl.read_parquet(small_log)
    assert findings.filter(pl.col("gain") > 0).height >= 15
    for row in findings.head(15).iter_rows(named=True):
        auction = single_auction.from_frame(rows.filter(auction_id=row["auction_id"]), Scenario())
        for bid in row["bid"] * (1 - 1e-7), row["bid"] * (1 + 1e-7):
            outcome = prices.outcome_for(
                auction, catalog.parse("half-half:gsp"), row["advertiser_id"], bid, row["hidden_ads"]
            )
            assert outcome["utility"] == pytest.approx(row["truthful_utility"] + row["gain"])


def test_the_capped_greedy_rule_is_caught(cli_json, tmp_path):
    example = pl.read_csv(DATA / "paper-examples.csv").filter(auction_id="cap-not-monotone")
    example.with_columns(pl.col("bid").replace(3, 4)).write_csv(tmp_path / "log.csv")  # B is now better off bidding 3
    printed = cli_json("audit", tmp_path / "log.csv", "--mechanisms", "greedy-bpb,greedy-bpb-keep")
    replacing, keeping = printed["mechanisms"]
    assert (replacing["auctions_with_gain"], replacing["auctions_with_breach"]) == (1, 1)
    assert any(finding["breach_by_bid"] for finding in replacing["findings"])
    assert (keeping["auctions_with_gain"], keeping["auctions_with_breach"]) == (0, 0)


def test_what_was_not_searched_in_full_is_counted():
    many = Case(tuple(Ad("a", size, f"f{size}", 1, size / 20) for size in range(1, 13)), limit=10)
    huge = Case(tuple(Ad(f"a{index}", 1, "f", 1, 0.5) for index in range(201)), limit=10)
    row = richads.audit(to_frame([many, huge]), "greedy-bpb").summary.row(0, named=True)
    assert (row["auctions"], row["skipped_auctions"], row["advertisers_partly_searched"]) == (1, 1, 1)


def test_vcgs_curve_with_positions_is_what_running_the_auction_gives():
    vcg, checked = catalog.parse("vcg"), 0
    for case in placed(contested_cases(25, seed=14, advertisers=4), "1,0.5,0.3,0.2"):
        first = min(case.ads)
        ((clicks, floors),) = loops.click_curves(to_batch([case]), vcg, 0)
        for expected, low, high in zip(clicks, floors, [2 * floors[0] + 1, *floors], strict=False):
            for bid in low + (high - low) * np.array([0.01, 0.99]):
                won = winners(vcg, case.reported(first.advertiser, Fraction(bid)))
                got = sum(each for ad, (each, _) in won.items() if ad.advertiser == first.advertiser)
                assert got == pytest.approx(expected), case
                checked += 1
    assert checked > 150


def test_finding_nothing_does_not_clear_a_rule_that_is_known_to_fail():
    summary = richads.audit(to_frame(random_cases(5, seed=1)), "greedy-bpb,vcg", max_ads=2).summary
    assert finding(summary, {"max_ads"}) == (
        "No profitable misreport was found in 5 auctions. However, greedy-bpb:myerson is known not to be truthful with "
        "these settings, so other auctions may have one."
    )


def test_core_prices_are_not_audited(cli, small_log):
    code, _, err = cli("audit", small_log, "--mechanisms", "core")
    assert code == 2
    assert "not defined for core" in err
