"""The pages on a log whose production ranks by a formula, with a floor for each format."""

import json

import pytest

from tests.dashboard.test_market_pages import text_of
from tests.dashboard.test_pages import PAGES, button, store, visit
from tests.marketplace import CAP, FORMULA, LIMIT, MIN_SCORE, marketplace

pytestmark = pytest.mark.slow
STORED = {"log": "odd"}
TYPED = STORED | {"mechanisms": "by-score:next,vcg", "space_limit": str(LIMIT), "max_ads": str(CAP)}
TYPED |= {"score": FORMULA, "min_score": str(MIN_SCORE)}


@pytest.fixture(scope="module")
def served():
    return marketplace(auctions=1000)


@pytest.fixture(autouse=True)
def stored(cli, served, tmp_path):
    store(cli, served, tmp_path)


@pytest.mark.parametrize("page", sorted(set(PAGES) - {"logs"}))
@pytest.mark.parametrize("link", [TYPED, STORED | {"mechanisms": "production,vcg"}], ids=["typed", "fitted"])
def test_every_page_takes_it(page, link):
    app = visit(page, link | {"change": '{"min_score":0.02}'})
    assert not app.error and [each.value for each in app.info if not each.icon] == []


def test_compare_adds_production_at_one_click():
    app = visit("compare", STORED | {"space_limit": str(LIMIT)})
    button(app, "Add Production").click().run()
    assert not app.exception and "Add Production" not in [each.label for each in app.button]
    assert f"It is a ranking by {FORMULA}" in text_of(app)


@pytest.mark.parametrize(
    ("page", "link"),
    [
        ("production", {"score": "bid * bid"}),
        ("compare", TYPED | {"score": "bid * bid"}),
        ("what_if", {"change": json.dumps({"score": "bid * bid"})}),
    ],
)
def test_a_formulas_error_stands_beside_it_and_what_was_typed_stays(page, link):
    app = visit(page, STORED | link, refusal="formula")
    assert ["not linear in the bid" in each.value for each in app.error] == [True]
    assert "bid * bid" in [each.value for each in (*app.text_input, *app.text_area)]
    assert "quality" in text_of(app)


def test_the_auction_page_shows_scores_floors_and_who_set_each_price():
    drawn = "".join(each.proto.body for each in visit("auction", TYPED | {"auction": "q0"}).get("html"))
    assert all(word in drawn for word in ("score ", "floor ", "set by "))
