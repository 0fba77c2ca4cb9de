"""Recipes: the shipped ones on logs built from the specifications, saved ones, and re-importing a stored log."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from richads.errors import RichadsError
from richads.logs import recipes
from richads.logs.options import ReadOptions
from richads.logs.recipes import RECIPES, Recipe
from richads.logs.store import stored_logs
from richads.util import named_store
from richads.util.files import locked
from tests.dashboard.test_pages import visit
from tests.logs.exchanges import BIDS, auction_ends, bid_objects, bid_responses, lines
from tests.logs.files import read, refusal

EXPECTED = sorted((f"{view}|{slot}", bidder, cpm, float(height)) for view, slot, bidder, cpm, _, height in BIDS)


def bids(source, **options):
    return sorted(read(source, **options)[0].select("auction_id", "advertiser_id", "bid", "space").rows())


def events():
    """As an analytics adapter gets them: each bid is reported up to three times."""
    responses = [{"eventType": "bidResponse", "args": bid} for bid in bid_objects()]
    blocked = {"eventType": "bidRejected", "args": bid_objects()[0] | {"bidderCode": "blocked", "cpm": 99}}
    ends = [{"eventType": "auctionEnd", "args": end} for end in auction_ends()]
    return [*responses, blocked, *ends, {"eventType": "bidWon", "args": bid_objects()[0]}]


EXPORTS = {
    "bid objects": ("prebid", lines(bid_objects())),
    "bid objects as CSV": ("prebid", pl.DataFrame(bid_objects()).drop("meta").write_csv()),
    "sizes only": ("prebid", pl.DataFrame(bid_objects()).drop("width", "height", "bidderCode").write_ndjson()),
    "auctionEnd": ("prebid", lines(auction_ends())),
    "auctionEnd as an array": ("prebid", json.dumps(auction_ends())),
    "analytics events": ("prebid", lines(events())),
    "responses": ("openrtb", lines(bid_responses())),
    "wrapped responses": ("openrtb", lines({"id": n, "response": each} for n, each in enumerate(bid_responses()))),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", EXPORTS)
def test_shipped_recipes_are_suggested_and_read_every_bid_once(save, form):
    name, content = EXPORTS[form]
    assert f"--recipe {name}" in str(refusal(path := save(content)))
    assert bids(path, recipe=name) == EXPECTED


@pytest.mark.slow
def test_prebid_is_a_second_price_auction_for_each_ad_unit_and_keeps_the_loggers_columns(save, cli_json):
    path = save(lines(end | {"country": "DE"} for end in auction_ends()))
    result = cli_json("replay", path, "--recipe", "prebid", "--mechanisms", "vcg", "--where", "country = 'DE'")
    assert (result["auctions"], result["bid_unit"]) == (3, "cpm")
    assert result["mechanisms"][0]["welfare"] == pytest.approx((4 + 3 + 6) / 1000)
    assert result["mechanisms"][0]["revenue"] == pytest.approx((2.5 + 1 + 5) / 1000)


@pytest.mark.slow
def test_openrtb_pods_are_in_seconds_and_its_currency_defaults_to_dollars(save, cli):
    spot = {"id": "1", "impid": "pod", "price": 9, "w": 1920, "h": 1080, "dur": 30}
    response = {"id": "r", "seatbid": [{"bid": [spot, spot | {"id": "2", "dur": 15}]}]}
    assert [row[3] for row in bids(save(lines([response] * 2)), recipe="openrtb")] == [30, 15]
    code, _, err = cli("replay", save(lines([response, response | {"id": "s", "cur": "EUR"}])), "--recipe", "openrtb")
    assert code == 2 and "several currencies (EUR, USD" in err


ODD = "x;a;1500000;2000000;10\nx;b;2500000;500000;20\n"
FLAGS = ["--columns", "lot,who,offer,old,secs", "--unit", "bid=micros", "--unit", "bid=cpm"]
FLAGS += [f"--map={pair}" for pair in ("auction_id=lot", "advertiser_id=who", "bid=offer", "space=secs")]


def test_a_stored_log_remembers_its_recipe_which_can_be_saved_and_is_suggested(save, cli, tmp_path):
    path = save(ODD)
    assert cli("import", path, *FLAGS, "--name", "week 1")[0] == 0
    assert cli("logs", "recipe", "week 1", "--save", "weekly")[0] == 0
    file = save(cli("logs", "recipe", "weekly")[1], "weekly.json")
    assert "weekly" in cli("logs", "recipe")[1] and "--recipe weekly" in str(refusal(path))
    for recipe in "week 1", "weekly", file:
        assert bids(path, recipe=recipe) == [("x", "a", 1.5, 10), ("x", "b", 2.5, 20)]
    overridden = bids(path, recipe="weekly", mapping={"bid": "old"}, constants={"space": 1})
    assert overridden == [("x", "a", 2, 1), ("x", "b", 0.5, 1)]
    assert "built in" in cli("logs", "recipe", "weekly", "--save", "prebid")[2]


FIRST, SECOND = (Recipe(ReadOptions(separator=mark)) for mark in ";|")


def test_a_replaced_recipe_can_be_restored_for_a_week(home, monkeypatch):
    assert recipes.save("v1.2", FIRST) == home / "recipes/v1%2E2.json" and RECIPES.deleted() == []
    recipes.save("v1.2", SECOND)
    ((name, replaced),) = RECIPES.deleted()
    assert (name, RECIPES.restore(replaced)) == ("v1.2", "v1.2-2") and RECIPES.deleted() == []
    assert (recipes.load("v1.2"), recipes.load("v1.2-2")) == (SECOND, FIRST)
    with pytest.raises(RichadsError, match="no longer among the deleted recipes"):
        RECIPES.restore(replaced)
    recipes.save("v1.2", FIRST)
    now = time.time()
    for days, kept in (6.9, 1), (7.1, 0):
        monkeypatch.setattr(time, "time", lambda days=days: now + days * 24 * 3600)
        assert len(RECIPES.deleted()) == len(list(home.glob("trash/recipes/*/*"))) == kept


@pytest.mark.slow
def test_the_logs_page_restores_a_replaced_recipe():
    recipes.save("weekly", FIRST)
    recipes.save("weekly", SECOND)
    ((_, replaced),) = RECIPES.deleted()
    visit("logs", {"log": "paper-examples"}).button(key=f"restore:{replaced.key}").click().run()
    assert (recipes.load("weekly"), recipes.load("weekly-2")) == (SECOND, FIRST)


def test_of_recipes_saved_at_once_under_one_name_one_is_kept_and_the_others_are_told():
    with ThreadPoolExecutor(6) as pool:
        saves = [pool.submit(recipes.save, name, FIRST, replace=False) for name in ["same", "SAME"] * 3]
    assert sum("already a recipe" in str(each.exception()) for each in saves) == 5
    assert len(RECIPES.by_name()) == 1 and RECIPES.deleted() == []


def test_a_recipe_waits_for_the_stores_lock_and_stays_whole_if_it_cannot_be_saved(home, monkeypatch):
    recipes.save("weekly", FIRST)
    monkeypatch.setattr(named_store, "_LOCK_SECONDS", 0)
    with locked(home / ".lock", seconds=0), pytest.raises(RichadsError, match=r"Cannot save the recipe.*RICHADS_HOME"):
        recipes.save("weekly", SECOND)
    assert recipes.load("weekly") == FIRST


def test_a_stored_log_is_reimported_without_its_file(save, cli):
    path = save(ODD)
    cli("import", path, *FLAGS, "--name", "first")
    path.unlink()
    remap = ["--map", "bid=old", "--unit", "bid=micros", "--map", "logged_price=offer"]
    assert "--unit logged_price=currency" in cli("import", "first", *remap, "--name", "second")[2]
    remap += ["--unit", "logged_price=currency"]
    assert cli("import", "first", *remap, "--name", "second")[0] == 0
    assert bids("second") == [("x", "a", 2, 10), ("x", "b", 0.5, 20)] and stored_logs.load("second").bid_unit == "cpm"
    assert bids(save(ODD), recipe="second") == bids("second")
    assert bids("first") == [("x", "a", 1.5, 10), ("x", "b", 2.5, 20)]
    assert bids("first", query="FROM log WHERE bid > 2") == [("x", "b", 2.5, 20)]
    assert "already imported" in str(refusal("first", separator=";"))


KEYS = st.sampled_from(["richads_recipe", "about", "match", "recipe", "other", *ReadOptions.__dataclass_fields__])
WORDS = st.sampled_from(["bid", "ctr", "space", "auction_id", "cpm", "micros", "tab", "highest", "", "\ud800", "\0"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=4,
)


def check_parses_or_is_refused(content):
    try:
        recipe = recipes.parse(content, "fuzzed")
    except RichadsError as error:
        assert "The recipe fuzzed is not valid" in str(error)
    else:
        assert recipes.parse(recipes.dumps(recipe), "again") == recipe and recipe.options.recipe is None


@pytest.mark.slow
@settings(max_examples=400)
@given(st.dictionaries(KEYS, VALUES, max_size=3))
def test_any_json_is_a_recipe_or_a_clear_error(keys):
    check_parses_or_is_refused(json.dumps({"richads_recipe": 1} | keys))


@settings(max_examples=200)
@given(st.sampled_from(sorted(recipes.shipped())), st.integers(0, 700), st.integers(0, 6), st.binary(max_size=3))
def test_a_damaged_recipe_is_a_recipe_or_a_clear_error(name, start, length, others):
    content = recipes.dumps(recipes.load(name)).encode()
    check_parses_or_is_refused(content[:start] + others + content[start + length :])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"richads_recipe": 4, "new": 1}', "needs a newer richads"),
        ('{"richads_recipe": 1, "recipe": "prebid"}', "unknown key 'recipe'"),
        ('{"richads_recipe": 1, "query": "a", "query": "b"}', "one key twice"),
        ("[" * 100_000, "not valid JSON"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_of_a_recipe_name_the_cause(save, content, cause):
    assert cause in str(refusal(save(ODD), recipe=save(content, "recipe.json")))
