"""A warning says that the figures may be wrong. What cannot move them is a note, or is not said."""

import polars as pl
import pytest

from richads.logs.opening import open_log
from richads.replay.data_checks import check
from richads.replay.scenario import Scenario
from tests.selections import selected

ROW = pl.int_range(2000)
ADS = pl.select(auction_id=ROW // 20, advertiser_id=ROW % 20, bid=1.0, ctr=0.1, space=10)


def checked(ads, scenario):
    with open_log(ads) as log:
        return check(selected(log), scenario, map)


@pytest.mark.parametrize(
    ("every", "bid", "warning"),
    [
        (100, 0.5, None),
        (1000, 9, None),
        (10, 0.5, "and never shown. Check the limit"),
        (100, 9, "the most valuable ad in 20 of 100 auctions"),
    ],
)
def test_ads_that_are_too_large_get_a_warning_if_they_are_many_or_valuable(every, bid, warning):
    large = pl.when(ROW % every == 0)
    ads = ADS.with_columns(space=large.then(99).otherwise("space"), bid=large.then(bid).otherwise("bid"))
    warnings, notes, _ = checked(ads, Scenario(space_limit=50))
    (said,) = warnings + notes
    assert said.startswith(f"{2000 // every} of 2,000 ads are too large")
    assert warning in warnings[0] if warning else not warnings
