"""The pages under positions, the further prices, and logged outcomes."""

import polars as pl
import pytest

from tests.dashboard.test_pages import A_WHAT_IF, PAGES, rows, store, visit, warnings

MARKET = {
    "sample": "200",
    "positions": "1,0.6,0.4",
    "mechanisms": "rank-score@0.5:next,core,greedy-value:first,logged,two-approx",
    "today": "vcg",
    "change": '{"mechanism":"core","without":["positions"]}',
}
FIRST = pl.col("advertiser_id") == 0
OUTCOMES = {
    "nothing shown": {"logged_position": 0, "logged_price": None},
    "all faulty": {"logged_position": pl.lit("top"), "logged_price": 1.0},
    "no prices": {"logged_position": FIRST},
    "free": {"logged_position": FIRST, "logged_price": 0.0},
}
NO_FIT = {"nothing shown": "nothing to fit", "all faulty": "has an invalid outcome"}


def text_of(app):
    return " ".join(each.value for each in [*app.markdown, *app.caption, *app.info]).replace("\\", "")


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(set(PAGES) - {"logs"}))
def test_every_page_takes_them(page):
    app = visit(page, MARKET)
    assert "left out" not in warnings(app)
    assert [each.value for each in app.info if not each.icon] == []  # a card that refuses


@pytest.mark.parametrize(
    ("parameters", "said"),
    [
        ({"auction.explain": "rank-score@0.5:next"}, "keeps its clicks and its position"),
        ({"auction.explain": "core"}, "could o"),
        ({"auction.explain": "greedy-value:first"}, "costs the bid itself"),
        ({}, "device **desktop**"),
    ],
)
def test_the_auction_page_explains_each_price(parameters, said):
    assert said in text_of(visit("auction", MARKET | {"auction": "q00000"} | parameters))


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTCOMES)
def test_odd_outcomes(cli, tmp_path, name):
    store(cli, rows(30, 3, **OUTCOMES[name]), tmp_path)
    assert visit("production", {"log": "odd"}, refusal=NO_FIT.get(name)).header
    assert visit("what_if", {"log": "odd"}, refusal=None if name == "free" else "Which auction runs today").header
    for page in "compare", "auction", "what_if":
        assert visit(page, {"log": "odd"} | A_WHAT_IF).header


def test_a_log_without_outcomes_is_told_what_to_add():
    assert "logged_position" in text_of(visit("production", {"log": "paper-examples"}))


def test_edits_in_a_link_change_the_auction_and_bad_ones_are_left_out():
    example = {"auction.source": "paper", "auction": "gsp-shading"}
    edits = '[[["A",50],{"start":1,"stop":2}],[{"start":0,"stop":3}]]'
    app = visit("auction", example | {"auction.edits": edits})
    assert "bid 50" in "".join(each.proto.body for each in app.get("html"))
    assert "auction.edits" in warnings(visit("auction", example | {"auction.edits": '[[["A","x"]],[]]'}))
