"""The pictures of one auction: its results pages, and a winner's clicks and utility against its bid."""

from html import escape
from typing import Any

import altair as alt
import polars as pl

from richads.analysis.explain import Page, Pricing
from richads.charts.style import ACCENT, GREY, LOSS, Chart, legend
from richads.charts.table import amount

PAGE_HEIGHT, LINE_HEIGHT = 420, 17
CSS = """
.ra-pages { display: flex; gap: 1rem; flex-wrap: wrap; font-size: 0.8rem; }
.ra-pages > div { flex: 1 1 150px; max-width: 340px; min-width: 0; }
.ra-pages h4 { margin: 0; padding: 0; font-size: 0.9rem; }
.ra-page { margin-top: 0.4rem; outline: 1px dashed rgba(133, 141, 152, 0.8); border-radius: 2px; }
.ra-ad { box-sizing: border-box; padding: 0 0.5rem; overflow: hidden; border-left: 4px solid;
  box-shadow: inset 0 -1px rgba(133, 141, 152, 0.6); }
.ra-ad div:first-child { font-weight: 600; }
.ra-ad div { overflow: hidden; white-space: nowrap; text-overflow: ellipsis; }
"""


def results_pages(pages: list[Page], limit: float) -> str:
    """HTML. An ad's height is its share of the space limit."""

    def ad_box(ad: dict[str, Any], colour: str) -> str:
        height = PAGE_HEIGHT * ad["space"] / limit
        lines = [
            escape(f"{ad['advertiser_id']} · {ad['ad_id']}"),
            f"pays {amount(ad['price_per_click'])} a click, bid {amount(ad['bid'])}",
            f"ctr {amount(ad['ctr'])}, space {amount(ad['space'])}",
        ]
        fitting = "".join(f"<div>{line}</div>" for line in lines[: int(height // LINE_HEIGHT)])
        style = f"height:{height:.2f}px;line-height:{LINE_HEIGHT}px;border-color:{colour};background:{colour}26"
        return f'<div class="ra-ad" style="{style}" title="{"; ".join(lines)}">{fitting}</div>'

    def column(page: Page) -> str:
        colour = page.mechanism.colour
        ads = "".join(ad_box(ad, colour) for ad in page.winners.iter_rows(named=True))
        return (
            f'<div><h4 style="color:{colour}">{page.mechanism.name}</h4>'
            f"welfare {amount(page.welfare)} · revenue {amount(page.revenue)}"
            f'<div class="ra-page" style="height:{PAGE_HEIGHT}px">{ads}</div></div>'
        )

    return f'<div class="ra-pages">{"".join(map(column, pages))}</div>'


def _steps(stretches: pl.DataFrame) -> pl.DataFrame:
    """Two points for each stretch, numbered in drawing order."""
    ends = stretches.with_columns(bid=pl.concat_list("start", "end")).explode("bid")
    return ends.drop("start", "end").with_row_index("order")


def _marks(marks: list[tuple[str, float, str]]) -> Chart:
    """Labelled upright lines; the labels stand at different heights."""
    layers = []
    for number, (text, bid, colour) in enumerate(marks):
        base = alt.Chart(pl.DataFrame({"bid": [bid], "text": [f"{text} {amount(bid)}"]})).encode(x="bid:Q")
        layers.append(base.mark_rule(color=colour, strokeDash=[4, 3], strokeWidth=1.5))
        layers.append(
            base.mark_text(color=colour, align="left", dx=5, y=8 + 16 * number, fontSize=12).encode(text="text:N")
        )
    return alt.layer(*layers)


def clicks_against_bid(pricing: Pricing, colour: str) -> Chart:
    highest = pricing.curve.select(pl.max("clicks")).item()
    x = alt.X("bid:Q", title="Bid per click", scale=alt.Scale(nice=False))
    y = alt.Y("clicks:Q", title="Clicks (ctr shown)", scale=alt.Scale(domain=[0, 1.25 * highest], nice=False))
    area = (
        alt.Chart(pricing.area.with_columns(bid=0.0))
        .mark_rect(opacity=0.28)
        .encode(
            x=x,
            x2="end:Q",
            y=y,
            y2="below:Q",
            color=alt.when("datum.clicks > datum.below").then(alt.value(colour)).otherwise(alt.value(LOSS)),
        )
    )
    line = alt.Chart(_steps(pricing.curve)).mark_line(color=colour, strokeWidth=2.5).encode(x=x, y=y, order="order:Q")
    marks = [("bid", pricing.bid, GREY)] + (
        [] if pricing.gsp_price is None else [("GSP price", pricing.gsp_price, LOSS)]
    )
    return (area + line + _marks(marks)).properties(height=320)


def outcome_against_bid(stretches: pl.DataFrame, amount_name: str, value: float, bid: float) -> Chart:
    kinds = list(stretches["ads"].unique(maintain_order=True))
    lines = (
        alt.Chart(_steps(stretches.drop("bid")))
        .mark_line(strokeWidth=2.5)
        .encode(
            x=alt.X("bid:Q", title="Bid per click", scale=alt.Scale(nice=False)),
            y=alt.Y(f"{amount_name}:Q", title=amount_name.capitalize(), scale=alt.Scale(padding=36)),
            color=alt.Color("ads:N", scale=alt.Scale(domain=kinds, range=[ACCENT, "#e8830c"]), legend=legend()),
            strokeWidth=alt.StrokeWidth("ads:N", scale=alt.Scale(domain=kinds, range=[4.5, 2]), legend=None),
            order="order:Q",
        )
    )
    return (lines + _marks([("value", value, GREY), ("misreport", bid, LOSS)])).properties(height=320)
