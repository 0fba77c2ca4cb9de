"""A click acts on what the screen shows, and a page names controls."""

import ast
import io
import re

import polars as pl
import pytest

from richads.analysis.auction import prices
from richads.logs.model import PER_CLICK
from richads.ui import downloads
from richads.ui.messages import for_a_page
from richads.version import PACKAGE
from tests.dashboard.test_market_pages import text_of
from tests.dashboard.test_pages import button, visit
from tests.dashboard.test_saved_views import link

SHADING = {"auction.source": "paper", "auction": "gsp-shading", "auction.mechanism": "half-half:gsp"}


def test_a_file_has_the_cap_that_its_click_left_and_rebuilds_the_ratios(monkeypatch):
    files = []
    monkeypatch.setattr(downloads, "hand_over", lambda content, *_: files.append(content()))
    app = visit("compare", {"sample": "80", "mechanisms": "greedy-value", "weight": "n_advertisers", "reserve": "0.3"})
    app.number_input(key="widget:max_ads").set_value(2)
    app.button(key="download:results:csv").click().run()
    rows = pl.read_csv(io.BytesIO(files[0]))
    (settings,) = rows["settings"].unique()
    assert "cap 2; reserve 0.3" in settings and "80 sampled" in settings and "weighted by n_advertisers" in settings
    ours, vcg, best = (rows.filter(mechanism=each) for each in ("greedy-value:myerson", "vcg", "int-opt"))
    card, weight = app.session_state["study"].scorecard().value.scorecard.row(0, named=True), ours["weight"]
    assert ours["ads_shown"].max() == 2
    assert weight.dot(ours["revenue"]) / weight.dot(vcg["revenue"]) == pytest.approx(card["revenue_ratio"])
    assert weight.dot(ours["welfare"] / best["welfare"]) / weight.sum() == pytest.approx(card["welfare_ratio"])


def test_open_opens_the_row_that_was_clicked_though_the_click_changes_the_table():
    def worst(app):
        return re.findall(r"<td>(q\d+)</td>", "".join(each.proto.body for each in app.get("html")))[0]

    app = visit("slices", {"sample": "300"})
    assert (clicked := worst(app)) != worst(visit("slices", {"sample": "300", "max_ads": "2"}))
    app.number_input(key="widget:max_ads").set_value(2)
    assert link(button(app, "Open", "auction:0").click().run())["auction"] == clicked


def test_edits_stay_with_their_auction_when_a_filter_changes():
    app = visit("auction", {"auction.edits": '[[{"start":0,"stop":2}],[{"start":0,"stop":3}]]'})
    app.text_input(key="widget:where").set_value("auction_id > 'q05000'").run()
    assert link(app)["auction"] == "q00000" and "· q00000 ·" in text_of(app)


def test_a_lie_that_is_typed_into_the_editor_does_not_pass_for_the_truth():
    def reports(app):
        return next(each.proto.body for each in app.get("html") if "Truthful" in each.proto.body)

    lie = SHADING | {"auction.advertiser": "B", "auction.bid": "0.5"}
    typed = visit("auction", lie | {"auction.edits": '[[{"start":0,"stop":1},["B",0.5]],[{"start":0,"stop":3}]]'})
    assert reports(typed) == reports(visit("auction", lie)) and "without your edits" in text_of(typed)


@pytest.mark.slow
def test_a_finding_without_a_gain_shows_where_its_violation_is():
    audited = {"sample": "400", "audit.sample": "400", "max_ads": "3", "audit.mechanisms": "greedy-bpb"}
    app = visit("incentives", audited | {"page.findings": "99"})
    assert (
        '<td class="ra-number">none'
        in [each.proto.body for each in app.get("html") if '"ra-row' in each.proto.body][-1]
    )
    [each for each in app.button if each.label == "Open"][-1].click().run()
    start, end = map(float, re.search(r"Monotonicity fails at bids from (\S+) to (\S+),", text_of(app)).groups())
    assert start <= float(link(app)["auction.bid"]) <= end


def test_a_violation_ends_where_all_the_ads_catch_up():
    steps = {"all ads": [(0, 3, 0.1), (3, 9, 0.2)], "some ads hidden": [(0, 2, 0), (2, 6, 0.2), (6, 9, 0.15)]}
    rows = [(ads, *step) for ads, each in steps.items() for step in each]
    ranges = pl.DataFrame(rows, {"ads": str, "start": float, "end": float, "clicks": float}, orient="row")
    found = [prices.violation(ranges, bid, ("text",), PER_CLICK) for bid in (1, 2.5, 4)]
    assert [each and each[:2] for each in found] == [None, (2, 3), (2, 6)]


def messages_with_flags():
    """Every text of the source that has a flag and can reach a page."""
    never_on_a_page = "cli/", "dask.py", "output.py", "files.py", "table.py"
    for file in PACKAGE.rglob("*.py"):
        if not any(f"/{each}" in file.as_posix() for each in never_on_a_page):
            tree = ast.parse(file.read_text(encoding="utf-8"))
            parts = {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
            parts |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}  # docstrings
            for node in (each for each in ast.walk(tree) if id(each) not in parts):
                pieces = node.values if isinstance(node, ast.JoinedStr) else [node] * isinstance(node, ast.Constant)
                text = "".join(str(each.value) if isinstance(each, ast.Constant) else "x" for each in pieces)
                if re.search(r"(?<!\\)[ (]--[a-z]", text):  # and is no pattern
                    yield text


def test_on_a_page_every_flag_becomes_a_control_or_goes():
    said = [for_a_page(each).replace("\\", "") for each in messages_with_flags()]
    assert len(said) > 30 and [each for each in said if re.search(r"(?<!richads replay)[ (]--[a-z]", each)] == []
    assert "choose it as the weight." in " ".join(said) and "“Unit of ctr: percent”" in " ".join(said)
