"""How strategies are read, and that in a mixed market each advertiser keeps its own number."""

import html

import polars as pl
import pytest

import richads
from benchmarks.forecasts import with_strategies
from richads import synthetic
from richads.analysis.what_if.bidders import accounts, strategies, values
from richads.analysis.what_if.forecast import figures
from richads.logs.opening import open_log
from richads.replay.scenario import Scenario
from richads.util.threads import with_progress
from tests.selections import RUN, selected, studied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NUMBER = pl.col("advertiser_id").str.slice(-2).cast(pl.Int64)
TODAY = {"mechanism": "rank-score:next", "max_ads": 3, "positions": [1, 0.6, 0.4]}
TO_VCG, TO_A_FLOOR = (TODAY, TODAY | {"mechanism": "vcg"}), (TODAY, TODAY | {"reserve": 0.9})
LABELS = {0: "MANUAL_CPC", 1: "tROAS", 2: "Maximize clicks", 3: "fixed", 4: "profit"}


@pytest.fixture(scope="module")
def rows():
    """Forty advertisers, so that each wins often."""
    rows = next(synthetic.generate("sample", 9000, seed=2)).filter(vertical="retail").drop("day")
    return rows.with_columns(strategy=(NUMBER % 5).replace_strict(LABELS))


def found_in(rows, bidding="", *namings):
    with open_log(rows.head(300)) as log:
        return strategies.find(selected(log), bidding, namings, RUN)


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("manual", ["manual", "Manual CPC", "MANUAL_CPM", "bid-cap", "LOWEST_COST_WITH_BID_CAP"]),
        ("return", ["return", "TARGET_ROAS", "tROAS", "Target CPA", "tcpa", "costCap"]),
        ("budget", ["budget", "MAXIMIZE_CLICKS", "Maximise conversions", "max clicks", "TargetSpend", "lowest cost"]),
        ("profit", ["profit", "Maximize profit"]),
        ("fixed", ["FIXED"]),
    ],
)
def test_usual_values_are_known_in_any_spelling(rows, name, spellings):
    labelled = rows.with_columns(strategy=pl.lit(pl.Series(spellings)).gather(NUMBER % len(spellings)))
    assert dict(found_in(labelled).named) == dict.fromkeys(spellings, name)


def test_a_column_is_used_unasked_only_if_its_name_and_all_its_values_are_plain(rows):
    odd = rows.with_columns(pl.col("strategy").replace({"fixed": "SMART", "profit": None}))
    assert found_in(rows.rename({"strategy": "Bid Strategy Type"})).known
    assert (
        not found_in(rows.rename({"strategy": "kind"})).known
        and found_in(rows.rename({"strategy": "kind"}), "KIND").known
    )
    assert not found_in(rows, "unsure").known and not found_in(rows.with_columns(old_strategy="strategy")).known
    assert (found_in(odd).known, found_in(odd).unknown) == (False, ("(empty)", "SMART"))
    named = dict(found_in(odd, "", "smart=return", "(empty)=fixed", "tROAS=budget").named)
    assert [named[each] for each in ("SMART", "(empty)", "tROAS")] == ["return", "fixed", "budget"]


def test_an_unknown_value_is_a_question_and_never_a_guess(rows, cli, cli_json, tmp_path, what_if_file):
    rows.with_columns(pl.col("strategy").replace("fixed", "A=B")).write_csv(log := tmp_path / "log.csv")
    command = (
        "replay",
        log,
        "--sample",
        300,
        "--scenario",
        what_if_file({"mechanisms": ["vcg"]}, {"mechanisms": ["max-value"]}),
    )
    code, _, said = cli(*command, "--bidding", "strategy")
    assert code == 2 and "“A=B”" in said and '--strategy "A=B=manual"' in said
    unasked = cli_json(*command)
    assert list(unasked["forecasts"]) == ["none", "profit", "return"] and "“A=B”" in unasked["advice"]["text"]
    assert list(cli_json(*command, "--strategy", "A=B=fixed")["forecasts"]) == ["none", "automated", "adapted"]
    for flags, cause in [
        (("--strategy", "SMART"), "VALUE=NAME"),
        (("--strategy", "SMART=clever"), "must be one of manual"),
        (("--bidding", "stratgy"), "no column 'stratgy'"),
        (("--bidding", "auction_id"), "over 50 values"),
        (("--reaction", "adapted"), "needs to know how advertisers bid"),
    ]:
        code, _, said = cli(*command, *flags)
        assert code == 2 and cause in said


def test_without_a_column_the_advice_says_which_would_settle_it(rows):
    result = richads.what_if(rows.drop("strategy"), *TO_VCG)
    long_run = [result.forecasts[name].relative("revenue").value for name in ("profit", "return")]
    assert result.relative("revenue").value == min(long_run) and result.reaction in ("profit", "return")
    assert "A column with each advertiser's bidding strategy would" in result.advice.text


@pytest.mark.parametrize("sides", [TO_VCG, TO_A_FLOOR], ids=["to VCG", "to a floor"])
@pytest.mark.parametrize("most_ads", [values.MOST_ADS, 15_000], ids=["all at once", "first on a sample"])
def test_each_keeps_its_number_and_manual_bidders_adapt_last(rows, monkeypatch, sides, most_ads):
    monkeypatch.setattr(values, "MOST_ADS", most_ads)
    result = richads.what_if(rows, *sides)
    assert list(result.forecasts) == ["none", "automated", "adapted"] and result.changes.equals(
        result.forecasts["adapted"].changes
    )
    for stage, still in ("automated", {"manual", "fixed"}), ("adapted", {"fixed"}):
        books = result.forecasts[stage].advertisers
        assert set(books["strategy"]) - set(books.filter(pl.col("multiplier") != 1)["strategy"]) == still
        spend = pl.col("spend_variant") / pl.col("spend_baseline")
        value = (pl.col("spend_variant") + pl.col("surplus_variant")) / (
            pl.col("spend_baseline") + pl.col("surplus_baseline")
        )
        for name, kept in ("budget", spend), ("return", spend / value):
            missed = ((kept - 1).abs() * pl.col("spend_baseline")).sum() / pl.col("spend_baseline").sum()
            assert books.filter(strategy=name).select(missed).item() < 0.025, (stage, name)
    total = result.change("revenue").value * result.weight
    assert (
        result.strategies["spend_change"].sum() == pytest.approx(total) and result.strategies["advertisers"].sum() == 40
    )


def test_seekers_of_profit_bid_their_values_at_truthful_prices_and_rise_to_a_floor(rows):
    seekers = richads.what_if(rows, *TO_VCG).advertisers.filter(pl.col("strategy").is_in(["manual", "profit"]))
    assert seekers["multiplier"].equals(seekers["value_ratio"]) and seekers["value_ratio"].min() > 1.05
    stages = richads.what_if(rows, *TO_A_FLOOR, bidding="manual").forecasts
    assert stages["automated"].changes.equals(stages["none"].changes)
    assert stages["adapted"].relative("clicks").value > stages["none"].relative("clicks").value + 0.05


def test_a_launch_that_starts_with_a_dip_says_so(rows):
    result = richads.what_if(rows, *TO_VCG, bidding="profit")
    dip = -result.forecasts["none"].relative("revenue").value
    assert (
        result.advice.verdict == "launch"
        and f"day one, before bids adapt, revenue falls by {dip:.1%}" in result.advice.text
    )


def test_equal_sides_give_exactly_nothing(rows):
    side = TODAY | {"reserve": 0.5, "edits": [{"action": "bid", "factor": 1.1}]}
    for result in richads.what_if(rows, side, side).forecasts.values():
        assert set(result.changes.select("^.*change.*$", "model_error").to_numpy().ravel()) == {0}


def test_an_advertiser_with_several_strategies_counts_as_one_for_each(rows, cli_json, tmp_path, what_if_file):
    mobile, first = pl.col("device") == "mobile", pl.col("advertiser_id") == "retail-01"
    two = rows.with_columns(strategy=pl.when(first & mobile).then(pl.lit("budget")).otherwise("strategy"))
    apart = two.with_columns(
        advertiser_id=pl.when(first & mobile).then(pl.lit("retail-01m")).otherwise("advertiser_id")
    )
    one, other = (richads.what_if(each, *TO_VCG) for each in (two, apart))
    assert one.row("revenue") == pytest.approx(other.row("revenue")) and one.advertisers.height == 41
    two.write_parquet(log := tmp_path / "log.parquet")
    file = what_if_file({"mechanisms": ["vcg"]}, {"mechanisms": ["greedy-value"]})
    named = cli_json("replay", log, "--scenario", file, "--sample", 500)["reaction"]["multipliers"]
    assert {"retail-01 (budget)", "retail-01 (return)", "retail-02"} < set(named)


def test_a_cpm_and_weights_give_the_forecast_of_what_they_stand_for(rows):
    plain = rows.filter(ad_id="text").with_columns(ctr=0.05)
    by_view = plain.drop("bid", "ctr").with_columns(cpm=50 * plain["bid"], w=3)
    by_click = richads.what_if(plain, *TO_A_FLOOR)
    weighted = richads.what_if(by_view, TODAY, TODAY | {"reserve": 45}, weight="w")
    assert weighted.relative("revenue") == pytest.approx(by_click.relative("revenue"), abs=0.003)


def test_a_few_manual_bidders_without_values_do_not_cost_the_verdict(rows):
    rare = (pl.col("advertiser_id") == "retail-40") & (pl.col("device") == "tablet")
    result = richads.what_if(
        rows.with_columns(strategy=pl.when(rare).then(pl.lit("manual")).otherwise(pl.lit("tCPA"))), *TO_A_FLOOR
    )
    assert result.advice.verdict == "keep" and "too little to infer" in " ".join(result.notes)


@pytest.fixture(scope="module")
def small_advertisers():
    """Thousands, with about five wins each."""
    rows = next(synthetic.generate("benchmark", 4000, seed=0))
    return with_strategies(rows, pl.col("advertiser_id").str.slice(3).cast(pl.Int64))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "verdict"), [("vcg", "launch"), ({"mechanism": "greedy-value", "reserve": 1.5}, "keep")]
)
def test_the_same_auctions_twice_over_give_the_same_verdict(small_advertisers, variant, verdict):
    twice = pl.concat([small_advertisers, small_advertisers.with_columns(pl.col("auction_id") + 4000)])
    one, two = (
        richads.what_if(each, "greedy-value", variant, bidding="return", positions="1,0.9", space_limit=500)
        for each in (small_advertisers, twice)
    )
    assert one.advice.verdict == two.advice.verdict == verdict
    assert two.range("revenue") == pytest.approx(one.range("revenue"), abs=0.01)


def test_pools_do_not_hide_that_high_and_low_bidders_miss_in_opposite_directions(rows, monkeypatch):
    def change():
        unequal = rows.with_columns(pl.col("bid") * 1.06**NUMBER)
        return richads.what_if(unequal, TODAY, TODAY | {"reserve": 2}, reaction="return").relative("revenue").value

    each_alone = change()
    monkeypatch.setattr("richads.analysis.what_if.bidders.steering.FEWEST_WINS", 10**9)
    assert change() == pytest.approx(each_alone, abs=0.005)
    monkeypatch.setattr("richads.analysis.what_if.bidders.steering._WINS_A_POOL", 10**9)
    assert change() > each_alone + 0.01


@pytest.mark.slow
def test_leaving_the_hopeless_out_of_the_search_hardly_moves_a_crowded_forecast(monkeypatch):
    rows = next(synthetic.generate("benchmark", 6000, seed=0))
    crowded = with_strategies(rows, pl.struct("auction_id", "advertiser_id").rank("dense") % 400)
    crowded = crowded.with_columns(pl.col("auction_id") // 15)
    thinned = richads.what_if(crowded, *TO_VCG, reaction="adapted")
    for module in accounts, values:
        monkeypatch.setattr(module, "CROWD", 10_000)
    whole = richads.what_if(crowded, *TO_VCG, reaction="adapted")
    assert thinned.relative("revenue").value == pytest.approx(whole.relative("revenue").value, abs=0.01)
    assert thinned.relative("revenue") != whole.relative("revenue")


def test_the_progress_of_a_forecast_never_goes_back(rows):
    shares = []
    with open_log(rows) as log:
        study = studied(log, Scenario(("greedy-value:next",), reserve=0.5), Scenario(("greedy-value:next",)))
        arguments = study.selection, study.request.proposal, study.strategies, study.reactions
        figures.compare(*arguments, with_progress(RUN, shares.append))
    assert shares == sorted(shares) and len(set(shares)) > 10 and shares[-1] == 1


@pytest.mark.slow
def test_the_answer_comes_first_in_the_terminal_and_all_of_it_is_in_json_and_the_report(
    cli, cli_json, tmp_path, what_if_file
):
    today = {"mechanisms": [synthetic.MECHANISM], "max_ads": synthetic.CAP, "reserve": synthetic.RESERVE}
    flags = "sample", "--scenario", what_if_file(today, today | {"reserve": 0.21}), "--monthly-auctions", "1e9"
    (_, out, said), printed = cli("replay", *flags), cli_json("replay", *flags)
    assert cli("report", *flags, "--out", tmp_path / "review.html")[0] == 0
    report = html.unescape((tmp_path / "review.html").read_text(encoding="utf-8"))
    assert printed["advice"]["text"].startswith(out.partition("\n")[0]) and len(said.split()) < 20
    order = (
        "Long-run change in revenue per month",
        "Day one",
        "Once automated",
        "welfare",
        "The most are lost by",
        "Budget pacing",
    )
    for text in out, report[report.index("<h1>") :]:
        assert [text.index(each) for each in order] == sorted(text.index(each) for each in order)
    worst = printed["hurt"]["advertisers"][0]
    assert -0.1 < worst["clicks_change"] / worst["clicks_baseline"] < 0 and worst["name"] in printed["hurt"]["text"]
    assert {row["name"] for row in printed["by_strategy"]} == {"manual", "return", "budget"}
    assert printed["what_if"] == printed["forecasts"]["adapted"]
