import polars as pl
import pytest
from polars.testing import assert_frame_equal

from richads.version import DATA

TWO_BIDDERS = "auction_id,advertiser_id,bid,ctr,space\nq,a,4,0.1,60\nq,b,3,0.1,60\n"


@pytest.fixture
def two_bidders(tmp_path):
    (tmp_path / "two.csv").write_text(TWO_BIDDERS)
    return tmp_path / "two.csv"


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_summary_is_that_of_the_rows_written(cli_json, small_log, tmp_path, suffix):
    out = tmp_path / f"results.{suffix}"
    flags = "--mechanisms", "greedy-bpb,vcg,int-opt", "--reserve", 0.9, "--max-ads", 3
    printed = cli_json("replay", small_log, *flags, "--out", out)
    rows = getattr(pl, f"read_{suffix}")(out).partition_by("mechanism", as_dict=True)
    greedy, vcg, best = rows["greedy-bpb:myerson",], rows["vcg",], rows["int-opt",]
    card, earning = printed["mechanisms"][0], vcg["revenue"] > 0
    assert printed["auctions"] == greedy.height == 600
    assert card["truthful"] == "not truthful under a cap"
    assert card["welfare_ratio"] == pytest.approx((greedy["welfare"] / best["welfare"]).mean())
    assert card["welfare_ratio_of_totals"] == pytest.approx(greedy["welfare"].sum() / best["welfare"].sum())
    assert card["worst_welfare_ratio"] == pytest.approx((greedy["welfare"] / best["welfare"]).min())
    assert card["share_optimal"] == pytest.approx((greedy["welfare"] >= best["welfare"] - 1e-12).mean())
    assert card["revenue_ratio"] == pytest.approx(greedy["revenue"].sum() / vcg["revenue"].sum())
    assert card["mean_revenue_ratio"] == pytest.approx((greedy["revenue"] / vcg["revenue"]).filter(earning).mean())
    assert card["zero_vcg_revenue"] == (~earning).sum() > 0
    assert card["latency_p50_us"] == pytest.approx(greedy["latency_us"].sort()[299], rel=0.006)


def test_no_baseline_revenue_means_no_ratio(cli_json, two_bidders):
    rows = cli_json("replay", two_bidders, "--space-limit", "none")["mechanisms"]
    assert {(row["revenue"], row["revenue_ratio"]) for row in rows} == {(0, None)}


def test_a_flag_overrides_the_column(cli_json, tmp_path):
    (tmp_path / "capped.csv").write_text(TWO_BIDDERS.replace("space\n", "space,max_ads\n").replace("60\n", "60,1\n"))

    def welfare(*flags):
        return cli_json("replay", tmp_path / "capped.csv", "--space-limit", 500, *flags)["mechanisms"][0]["welfare"]

    assert [welfare(), welfare("--max-ads", 2), welfare("--max-ads", "none")] == pytest.approx([0.4, 0.7, 0.7])


def test_gsp_and_synthetic_data_are_labelled(cli, small_log):
    _, out, err = cli("replay", small_log, "--mechanisms", "greedy-value:gsp", "--sample", 10)
    assert "(synthetic) · 10 sampled from 600" in out
    assert "assumes that bids stay unchanged" in err


@pytest.mark.parametrize(
    "flags", [("--where", "nope = 1"), ("--reserve", "-1"), ("--threads", "0"), ("--scenario", "absent")]
)
def test_bad_input_leaves_the_old_output_alone(cli, two_bidders, tmp_path, flags):
    (tmp_path / "out.csv").write_text("old")
    code, out, err = cli("replay", two_bidders, "--out", tmp_path / "out.csv", *flags)
    assert (code, out) == (2, "")
    assert err.splitlines()[-1].startswith("richads: ")
    assert (tmp_path / "out.csv").read_text() == "old"
    assert {path.name for path in tmp_path.iterdir()} == {"out.csv", "two.csv"}


def test_the_log_is_never_overwritten(cli, two_bidders):
    assert cli("replay", two_bidders, "--out", two_bidders)[0] == 2
    assert two_bidders.read_text() == TWO_BIDDERS


def test_ids_do_not_become_formulas(cli, two_bidders, tmp_path):
    two_bidders.write_text(TWO_BIDDERS.replace("\nq,", "\n=1+1,"))
    cli("replay", two_bidders, "--max-ads", 1, "--out", tmp_path / "out.csv")
    assert set(pl.read_csv(tmp_path / "out.csv")["auction_id"]) == {"'=1+1"}


def test_the_shipped_sample_is_what_generate_writes(cli, tmp_path):
    assert cli("generate", "--out", tmp_path / "sample.parquet")[0] == 0
    sample = pl.read_parquet(DATA / "sample.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "sample.parquet"), sample)
    assert sample.group_by("auction_id").agg(pl.n_unique("advertiser_id"))["advertiser_id"].min() == 6
