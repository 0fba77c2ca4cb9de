"""No page shows a traceback, whatever the log or the link."""

import re
import shutil
from unittest import mock

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.testing.v1 import AppTest

from richads.formatting import escaped
from richads.ui import computing
from richads.version import BUNDLE, PACKAGE

PAGES = sorted(path.stem for path in (BUNDLE / "pages").glob("*.py"))
QUICK = {"audit.sample": "20", "equilibrium.sample": "3", "equilibrium.rounds": "10"}
A_WHAT_IF = {"space_limit": "500", "today": "vcg", "change": '{"mechanism":"greedy-bpb"}'}
VIEWS = [
    *((page, {}) for page in PAGES),
    *(("compare", {"figure": figure}) for figure in ("heat", "allocation", "coins", "cap")),
    ("slices", {"slices.by": "advertiser_id", "measure": "latency_p50_us", "loss": "revenue_ratio"}),
    ("slices", {"slices.by": "extra", "measure": "revenue_ratio", "filter.columns": '["extra"]'}),
    ("slices", {"against": "what_if", "reaction": "return", "rank": "gains"}),
    ("what_if", {"reaction": "spend", "cluster": "extra", "monthly_auctions": "1e9"}),
    (
        "what_if",
        {"today": "greedy-value:first", "reaction": "profit", "budget": "ctr", "bidding": "budget"},
    ),
    ("production", {"check": "launch", "launch.before": "bid > 1", "launch.after": "bid <= 1"}),
    ("tune", {"tune": "yes", "tune.vary": '["reserve","space_limit"]', "tune.others": '["rank-score:next"]'}),
    ("incentives", {"incentives": "equilibrium"}),
]


def rows(auctions, advertisers, **columns):
    index = pl.int_range(auctions * advertisers, eager=True)
    ids = {"auction_id": index // advertisers, "advertiser_id": index % advertisers}
    return pl.DataFrame(ids).with_columns(**{"bid": 1.0 + index % 7, "ctr": 0.1, "space": 200, "extra": None} | columns)


ODD_LOGS = {
    "one auction": rows(1, 4),
    "one advertiser": rows(20, 1),
    "zero revenue": rows(20, 2, extra=pl.date(2026, 1, 1)),
    "zero welfare": rows(20, 2, bid=0.0),
    "many values": rows(2000, 50, space=400, extra=pl.format("v{}", pl.int_range(100_000))),
}


# richads has no components, and AppTest would search every installed package for them at each visit.
@mock.patch.object(BidiComponentManager, "discover_and_register_components", mock.Mock())
def visit(page, parameters, refusal=None):
    """The page must be drawn to its end, unless it stops at a refusal that matches this pattern."""
    app = AppTest.from_file(str(PACKAGE / "ui" / "shell.py"), default_timeout=300)
    if page != "compare":
        app.query_params["log"] = "none yet"  # a first, quick run, before which AppTest knows no pages
        app.run().switch_page(str(BUNDLE / "pages" / f"{page}.py"))
        del app.session_state["page"]  # so that the next is taken for the first
    app.query_params = QUICK | parameters
    app.run()
    assert app.session_state["page"].lower().replace("-", "_") == page
    assert not app.exception, (page, parameters, app.exception[0].value, app.exception[0].stack_trace)
    refused = "".join(each.value for each in app.warning if each.icon == ":material/info:").replace("\\", "")
    assert re.search(refusal, refused) if refusal is not None else not refused, (page, parameters, refused)
    return app


def warnings(app):
    return " ".join(warning.value for warning in app.warning).replace("\\", "")


def button(app, label, key=""):
    """The first with this label, and a key that starts so."""
    return next(
        each for each in app.button if each.label.replace("\\", "") == label and (each.key or "").startswith(key)
    )


def store(cli, frame, folder):
    frame.write_parquet(folder / "odd.parquet")
    assert cli("import", folder / "odd.parquet", "--name", "odd")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD_LOGS)
def test_odd_logs(cli, tmp_path, name):
    store(cli, ODD_LOGS[name], tmp_path)
    for page, parameters in VIEWS:
        assert visit(page, {"log": "odd"} | A_WHAT_IF | parameters).header


@pytest.mark.slow
def test_no_space_limit_is_never_shown_as_a_number():
    steps = [("auction", {"auction.mechanism": name}) for name in ("three-approx", "vcg")]
    for page, parameters in [*VIEWS[: len(PAGES) + 4], *steps, *VIEWS[-2:]]:
        app = visit(page, A_WHAT_IF | {"space_limit": "0", "sample": "40"} | parameters)
        shown = [each.value for each in (*app.markdown, *app.caption)] + [each.proto.body for each in app.get("html")]
        assert not re.findall(r".{0,60}(?:\b(?:inf|nan)\b|\de\\?\+\d|(?:,000){3}).{0,60}", " ".join(shown)), page


@pytest.mark.parametrize("page", sorted(set(PAGES) - {"logs", "mechanisms"}))
def test_an_empty_slice_says_what_to_do(page):
    assert not visit(page, {"where": "bid < 0"}, refusal="Widen or remove a filter").get("vega_lite_chart")


def test_no_mechanism_at_all_is_asked_for():
    assert not visit("compare", {"mechanisms": ""}, refusal="Choose at least one mechanism").get("vega_lite_chart")


def test_a_log_deleted_while_in_use(cli, tmp_path, home):
    store(cli, rows(20, 4), tmp_path)
    app = visit("compare", {"log": "odd", "max_ads": "1"})
    shutil.rmtree(home)
    assert not app.run().exception
    assert "a log named “odd”, which is not here" in warnings(app)


@pytest.mark.slow
def test_a_home_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # permissions would not stop root
    monkeypatch.setenv("RICHADS_HOME", str(tmp_path / "file" / "home"))
    assert visit("logs", {}).header
    app = visit("what_if", {"sample": "30"})
    app.text_input(key="scenario:name").set_value("mine").run()
    assert not app.button(key="scenario:save").click().run().exception
    assert "Cannot save the scenario “mine”" in app.error[0].value


def test_a_large_slice_ends_with_the_full_result(monkeypatch):
    monkeypatch.setattr(computing, "LARGE_SLICE", 100)
    monkeypatch.setattr(computing, "PREVIEW_AUCTIONS", 20)
    text = " ".join(each.value for each in visit("compare", {"sample": "123"}).markdown)
    assert "On 123 auctions" in text
    assert "Sampled" not in text


def test_a_stale_link_says_what_it_left_out():
    app = visit("compare", {"filters": '[{"column":"gone","values":["x"]}]', "max_ads": "four", "sample": "50"})
    assert "no column 'gone'" in warnings(app)
    assert "max_ads" in warnings(app)
    assert "filters" not in app.query_params


def test_a_control_reaches_the_link_and_the_figures():
    app = visit("compare", {"sample": "50"})
    app.number_input(key="widget:max_ads").set_value(2).run()
    assert app.query_params["max_ads"] in ("2", ["2"])
    assert "not truthful under a cap" in "".join(each.proto.body for each in app.get("html"))


def test_one_click_adds_the_rule_that_is_truthful_under_a_cap():
    def text():
        return " ".join(each.value for each in app.markdown).replace("\\", "")

    app = visit("compare", {"sample": "300", "max_ads": "4"})
    assert "“Greedy by value” is the only truthful mechanism among those chosen" in text()
    next(button for button in app.button if "no replacing" in button.label).click().run()
    assert "no replacing” is the best truthful mechanism among those chosen" in text()
    assert not any("no replacing" in button.label for button in app.button)


def test_the_fractional_optimum_is_drawn_without_the_positions_that_it_cannot_take():
    def figure(**more):
        app = visit("compare", {"sample": "50", "figure": "fractional"} | more)
        return app.get("vega_lite_chart")[-1].proto.data.data, " ".join(each.value for each in app.caption)

    (without, _), (placed, captions) = figure(), figure(positions="1,0.5")
    assert placed == without and b"no ratios" not in placed
    assert "not defined with positions, so this figure replays" in captions.replace("\\", "")


@pytest.mark.slow
def test_tiny_amounts_have_no_exponent(cli, tmp_path, small_log):
    store(cli, pl.read_parquet(small_log).with_columns(pl.col("bid") * 1e-7), tmp_path)
    for page in "compare", "slices", "what_if":
        app = visit(page, {"log": "odd", "sample": "100", "reserve": "0.00000005"} | A_WHAT_IF)
        shown = [each.proto.body for each in app.get("html")] + [each.value for each in (*app.markdown, *app.caption)]
        assert not re.findall(r".{30}\d(?:e\\?-\d\d)\b", " ".join(shown))


PARAMETERS = {
    "compare": [
        "log",
        "filters",
        "filter.columns",
        "where",
        "seed",
        "space_limit",
        "max_ads",
        "reserve",
        "mechanisms",
        "figure",
        "compared_cap",
    ],
    "slices": ["slices.by", "measure", "focus", "mechanisms", "filters", "against", "reaction", "weight", "cluster"],
    "what_if": [
        *("today", "today.edits", "today.tuned_on", "change", "reserve", "log.fingerprint", "stored"),
        "reacting",
        "currency",
        "monthly_auctions",
        "change.title",
        *("reserves", "ledger.of"),
        "mechanisms",
    ],
    "tune": ["tune", "tune.vary", "tune.by", "tune.others", "tune.loss", "tune.from.reserve", "tune.to.reserve"],
    "auction": [
        "auction",
        "auction.source",
        "auction.mechanism",
        "auction.advertiser",
        "auction.bid",
        "auction.hidden",
        "space_limit",
        "reserve",
    ],
    "incentives": ["audit.mechanisms", "incentives", "equilibrium.mechanism", "equilibrium.starts", "mechanisms"],
}
VALUES = st.text(max_size=6) | st.sampled_from(
    [
        *(
            "",
            "0",
            "-1",
            "2.5",
            "1e-300",
            "1e15",
            "1e400",
            "nan",
            "9" * 30,
            "null",
            "[]",
            "[[]]",
            "{}",
            '["day","bid"]',
            "[" * 2000,
        ),
        *(
            "cap",
            "paper",
            "equilibrium",
            "day",
            "q00001",
            "retail-01",
            "chance",
            "vcg-brute-force",
            "int-opt",
            "half-half@0:gsp",
        ),
        *(
            '[{"column":"day","low":"0001-01-01","high":"9999-12-31"}]',
            '[{"column":"bid","values":[null]}]',
            '[{"column":"bid","low":1e99}]',
        ),
        *('{"max_ads":"none"}', '{"without":["reserve"]}', '{"edits":[{"action":"remove"}]}', '{"reserves":[[{}]]}'),
        *('[{"action":"remove"}]', '[{"action":"space","factor":1e-6}]', '[{"action":"bid","where":"nope"}]'),
    ]
)


@pytest.mark.slow
@settings(max_examples=60)
@given(data=st.data())
def test_any_link_gives_a_page_or_a_message(data):
    page = data.draw(st.sampled_from(list(PARAMETERS)))
    parameters = data.draw(st.dictionaries(st.sampled_from(PARAMETERS[page]), VALUES, min_size=1, max_size=4))
    app = visit(page, {"sample": "30"} | parameters, refusal="")
    assert app.header or app.warning


def test_markdown_in_a_name_is_escaped():
    assert escaped("**a** [x](y) $1$") == r"\*\*a\*\* \[x\]\(y\) \$1\$"


def test_a_change_outlasts_a_click_that_was_sent_before_the_browser_had_the_new_address():
    app = visit("compare", {})
    before = dict(app.query_params)
    app.number_input(key="widget:max_ads").set_value(2).run()
    app.query_params = before
    app.run()
    assert app.number_input(key="widget:max_ads").value == 2
    assert app.query_params["max_ads"] in ("2", ["2"])
