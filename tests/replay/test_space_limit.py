"""The space limit has no default."""

import json

import polars as pl
import pytest

import richads
from richads import RichadsError, synthetic
from richads.mechanisms import catalog

ADS = pl.DataFrame({"advertiser_id": ["A", "B", "C"], "bid": [3.0, 2, 1], "space": [600, 250, 90]}).with_columns(
    auction_id=pl.lit("q"), ctr=0.1
)
ONE_SIZE = ADS.with_columns(space=600)
PARTLY = pl.concat([ADS.with_columns(space_limit=700), ADS.with_columns(auction_id=pl.lit("r"))], how="diagonal")


def welfare(ads, **settings):
    return richads.compare(ads, "vcg", **settings)["welfare"].item()


@pytest.mark.parametrize(("ads", "settings"), [(ADS, {}), (ADS, {"max_ads": 2}), (ONE_SIZE, {}), (PARTLY, {})])
def test_it_is_asked_for(ads, settings):
    with pytest.raises(RichadsError, match=r"no space limit.*--space-limit W\|none"):
        welfare(ads, **settings)
    with pytest.raises(RichadsError, match="no space limit"):
        richads.run_auction(ads.tail(3), **settings)


def test_there_is_none_for_one_winner_or_for_a_cap_on_ads_of_one_size():
    assert welfare(ADS, max_ads=1) == welfare(ADS.with_columns(max_ads=1)) == pytest.approx(0.3)
    assert welfare(ONE_SIZE, max_ads=2) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "settings", [{}, {"max_ads": 3, "reserve": 0.3}, {"max_ads": 4, "positions": "1,0.6"}], ids=str
)
def test_none_is_the_same_as_room_for_every_ad(settings):
    ads, names = (
        next(synthetic.generate("sample", 60, seed=2)),
        [each.name for each in catalog.all_mechanisms() if not each.rule.slow],
    )
    lifted, roomy = (richads.replay_log(ads, names, space_limit=each, **settings) for each in ("none", 1e5))
    for amount in "welfare", "revenue":
        assert lifted[amount].fill_null(-1).to_list() == pytest.approx(roomy[amount].fill_null(-1).to_list(), rel=1e-9)


def test_a_file_of_version_1_keeps_its_500_where_a_limit_is_needed(cli, tmp_path):
    ADS.write_parquet(log := tmp_path / "log.parquet")

    def replayed(version, **settings):
        document = {"format": "richads-scenario", "version": version, "scenario": {"mechanisms": ["vcg"], **settings}}
        (file := tmp_path / "it.json").write_text(json.dumps(document))
        code, out, err = cli("replay", log, "--scenario", file, "--json")
        return (round(json.loads(out)["mechanisms"][0]["welfare"], 9) if not code else None), err

    found, said = replayed(1)
    assert found == 0.3 and "so it is 500" in said
    assert replayed(2)[0] is None and replayed(2, space_limit="none")[0] == 0.6
    assert "500" not in replayed(1, max_ads=1)[1]
