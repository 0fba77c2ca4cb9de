"""The stored shape, and that it does not depend on row order, files or how tasks are run."""

import pickle

import numpy as np
import polars as pl
import pytest

from richads.logs.opening import open_log
from richads.logs.options import ReadOptions
from tests.logs.files import FRAME, read, refusal, stored

_random = np.random.default_rng(3)
_index = pl.int_range(500, eager=True)
BIG = pl.DataFrame(
    {"auction_id": _index // 7, "advertiser_id": _index % 7 % 3 * 5, "ad_id": _index % 7 * 3}
).with_columns(
    bid=pl.col("advertiser_id") + 0.5,
    ctr=_random.random(500) / 10,
    space=_random.integers(1, 4, 500),
    max_ads=pl.when(pl.col("auction_id") > 3).then(2),
    device=pl.format("d{}", pl.col("auction_id") % 3),
)


def as_files(frame, folder, count):
    folder.mkdir()
    for number, piece in enumerate(frame.iter_slices(-(-frame.height // count))):
        piece.write_parquet(folder / f"{count - number}.parquet", row_group_size=25 + 100 * (count == 2))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("files", [1, 2, 9])
@pytest.mark.parametrize("order", ["sorted", "shuffled", "one stray"])
def test_any_order_in_any_files(tmp_path, request, files, order):
    with open_log(BIG) as whole:
        expected = stored(whole)
    request.getfixturevalue("small_parts")
    rows = {
        "sorted": BIG,
        "shuffled": BIG.sample(fraction=1, shuffle=True, seed=1),
        "one stray": BIG[1:].vstack(BIG[0]),
    }
    passes = []

    def twice_and_pickled(function, tasks):
        passes.append(getattr(function, "func", function).__name__)
        for task in tasks:
            function(pickle.loads(pickle.dumps(task)))
            result = pickle.dumps(pickle.loads(pickle.dumps(function))(task))
            assert len(result) < 5000
            yield pickle.loads(result)

    with open_log(as_files(rows[order], tmp_path / "log", files), run=twice_and_pickled, scratch=tmp_path) as log:
        assert len(log.parts) > 4
        assert (log.fingerprint, log.columns, log.auction_count) == (whole.fingerprint, whole.columns, 72)
        assert stored(log).equals(expected)
        for part in log.parts:
            ads, index = pl.read_parquet(part.ads), pl.read_parquet(part.auctions)
            assert ads.equals(ads.sort("auction_id", "advertiser_id", "space", "ad_id"))
            assert (
                ads["_advertiser"]
                == ads.select(pl.col("advertiser_id").rank("dense").over("auction_id") - 1).to_series()
            ).all()
            counts = ads.group_by("auction_id", maintain_order=True).agg(
                pl.len(), pl.n_unique("advertiser_id"), pl.first("max_ads")
            )
            assert index.select("auction_id", "_ads", "n_advertisers", "max_ads").rows() == counts.rows()
    assert ("make_directly" in passes) == (order == "sorted" and files != 2)
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def test_a_fault_across_two_loads_sets_the_whole_auction_aside(tmp_path, small_parts):
    index = pl.int_range(pl.len())
    folder = as_files(BIG.with_columns(bid=pl.when(index == 50).then(99).otherwise("bid")), tmp_path / "log", 1)
    assert [example.row for example in refusal(folder).faults[0].examples] == [51, 54]
    with open_log(folder, ReadOptions(skip_invalid=True)) as log:
        assert (log.skipped_auctions, log.auction_count, log.row_count) == (1, 71, 493)


def test_made_ad_ids_do_not_depend_on_row_order():
    ads = BIG.drop("ad_id").with_columns(auction_id=pl.col("auction_id") // 5).drop("max_ads")
    rows = read(ads)[0]
    assert rows.equals(read(ads.reverse())[0])
    assert rows.equals(rows.sort("auction_id", "advertiser_id", "space", "ad_id"))
    assert rows["ad_id"][:2].to_list() == ["ad01", "ad02"]


def test_columns_and_the_synthetic_mark():
    with open_log(BIG.with_columns(Synthetic=True)) as log:
        assert [column.name for column in log.columns if column.per_auction] == [
            "auction_id",
            "max_ads",
            "device",
            "Synthetic",
        ]
        assert log.synthetic
    with open_log(BIG.with_columns(synthetic=False)) as log:
        assert not log.synthetic


def test_the_fingerprint_sees_a_swap():
    with open_log(FRAME) as log, open_log(FRAME.with_columns(pl.col("ctr").reverse())) as swapped:
        assert log.fingerprint != swapped.fingerprint
