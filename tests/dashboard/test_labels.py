"""Pages call a mechanism by its label, say which are the paper's, and say which settings hold."""

import html
import json
import re

import pytest

import richads
from richads.analysis.scorecard.paper_figures import PUBLISHED
from richads.analysis.scorecard.scoring import LOGGED_CAVEAT
from richads.mechanisms import catalog
from tests.dashboard.test_pages import rows, store, visit

PLAIN_WORDS = {"core", "logged", "production"}
CODE_NAME = re.compile("|".join([*(catalog.RULES.keys() - PLAIN_WORDS), *map(":{}".format, catalog.PAYMENTS)]))
MANY = {
    "today": "vcg",
    "change": '{"mechanism":"greedy-bpb"}',
    "sample": "60",
    "max_ads": "3",
    "mechanisms": "greedy-bpb,half-half@0.4:gsp,rank-score:next,core,two-approx,logged",
}
MISREPORT = {"auction.source": "paper", "auction": "gsp-shading", "auction.mechanism": "half-half:gsp"}
VIEWS = [
    *(("compare", {"figure": figure}) for figure in ("fractional", "heat", "allocation", "coins", "cap")),
    ("compare", {"mechanisms": "production,by-score:next", "sample": "600"}),
    ("compare", {"score": "bid * ctr"}),
    ("slices", {}),
    ("slices", {"against": "what_if"}),
    ("auction", {"auction.explain": "bpb-stop:gsp"}),
    ("auction", MISREPORT | {"auction.advertiser": "B", "auction.bid": "0.5"}),
    ("what_if", {}),
    ("tune", {"tune": "yes", "tune.others": '["greedy-bpb:myerson"]', "tune.vary": "[]"}),
    ("production", {"check": "launch", "sample": "600"}),
    ("production", {"sample": "600"}),
    ("incentives", {}),
    ("incentives", {"incentives": "equilibrium"}),
]


def said(app):
    texts = [each.value for each in (*app.markdown, *app.caption, *app.warning, *app.info)]
    texts += [each.proto.body for each in app.get("html") if "<style>" not in each.proto.body]
    for widget in (*app.button, *app.checkbox, *app.selectbox, *app.multiselect, *app.number_input):
        texts += [widget.label, widget.help, *getattr(widget, "options", ())]
    return html.unescape(" ".join(texts)).replace("\\", "")


def fields_shown(spec):
    """What a chart's marks and tooltips write, and its titles."""
    for layer in spec.get("layer", ()):
        yield from fields_shown(layer)
    for channel, encodings in spec.get("encoding", {}).items():
        for each in encodings if isinstance(encodings, list) else [encodings]:
            yield each.get("title") or ""
            in_legend = channel == "color" and each.get("legend") and "labelExpr" not in each["legend"]
            if channel in ("text", "tooltip") or in_legend:
                yield f"<{each['field']}>"


@pytest.mark.slow
@pytest.mark.parametrize(("page", "parameters"), VIEWS)
def test_no_page_shows_a_code_name(page, parameters):
    app = visit(page, MANY | parameters)
    charts = [each for chart in app.get("vega_lite_chart") for each in fields_shown(json.loads(chart.proto.spec))]
    text = " ".join([said(app), *charts])
    assert [text[found.start() - 30 : found.end() + 30] for found in CODE_NAME.finditer(text)] == []
    assert "<mechanism>" not in charts


def test_the_mechanisms_page_has_code_names_only_beneath_labels_and_as_code():
    text = said(visit("mechanisms", {"sample": "60"}))
    assert "Greedy by value</span><small>greedy-value</small>" in text and "`next` for second price" in text
    assert CODE_NAME.findall(re.sub(r"</span><small>\S+?</small>|`\S+`", "", text)) == []


def test_the_picker_marks_the_papers_mechanisms_and_offers_a_second_price():
    picker = visit("compare", {"sample": "30", "mechanisms": "half-half:gsp,half-half@0.4,max-value:first"}).multiselect
    assert set(picker(key="widget:mechanisms").options) >= {
        "Greedy by value (paper)",
        "Half and half, the paper's GSP (paper)",
        "Half and half, probability 0.4",
        "Most valuable ad, first price",
        "Greedy by bang-per-buck, no replacing",
        "Core prices",
        "Rank by score, second price",
    }


def test_production_is_compared_only_by_choice_and_then_with_a_caveat():
    usual, chosen = (visit("compare", {"sample": "30"} | more) for more in ({}, {"mechanisms": "max-value,logged"}))
    assert "Production, as logged" not in "".join(each.proto.body for each in usual.get("html"))
    assert LOGGED_CAVEAT not in said(usual) and LOGGED_CAVEAT in said(chosen)
    assert "÷ production" not in said(chosen)
    next(each for each in usual.button if "production" in each.label).click().run()
    assert usual.session_state["page"] == "What-if"


@pytest.mark.parametrize(
    ("columns", "parameters", "settings"),
    [
        ({}, {"max_ads": "1"}, "cap 1; no space limit; no reserve"),
        ({"space_limit": 400}, {}, "the log's space limit; no cap; no reserve"),
        ({"max_ads": 2, "reserve": 0.5}, {"space_limit": "300"}, "space limit 300; the log's cap; the log's reserve"),
        ({"max_ads": 2}, {"max_ads": "0", "space_limit": "0"}, "no space limit; no cap; no reserve"),
        ({"space_limit": 400}, {"reserves": '[{"reserve": 2}]'}, "; the log's space limit; no cap"),
    ],
)
def test_the_scope_says_which_settings_hold(cli, tmp_path, columns, parameters, settings):
    store(cli, rows(20, 4, **columns), tmp_path)
    assert visit("compare", {"log": "odd"} | parameters).session_state["study"].scope.endswith(settings)


def published_rows(app):
    table = next(each.proto.body for each in app.get("html") if "0.949" in each.proto.body)
    return [re.findall(r">([\d.]+)</td>", row) for row in table.split("<tr>")[-3:]]


def test_the_papers_table_stands_beside_the_same_measures_on_the_sample():
    app, card = visit("mechanisms", {}), richads.compare("sample", list(PUBLISHED))
    papers = [("0.949", "0.66"), ("0.920", "1.00"), ("0.939", "0.78")]
    ours = card["welfare_ratio", "mean_revenue_ratio"].rows()
    pairs = list(zip(papers, ours, strict=True))
    assert published_rows(app) == [[paper[0], f"{own[0]:.3f}", paper[1], f"{own[1]:.2f}"] for paper, own in pairs]
    assert "above all in what “Greedy by bang-per-buck” earns" in said(app)
    gaps = [abs(float(paper[measure]) - own[measure]) for paper, own in pairs for measure in (0, 1)]
    assert max(gaps) == gaps[1]


@pytest.mark.parametrize("parameters", [{"log": "gone"}, {"where": "bid < 0"}, {"mechanisms": ""}])
def test_the_papers_table_needs_no_log(parameters):
    app = visit("mechanisms", parameters)
    assert published_rows(app) == [["0.949", "0.66"], ["0.920", "1.00"], ["0.939", "0.78"]]
    assert "The rules and their guarantees" in [each.value for each in app.subheader]
