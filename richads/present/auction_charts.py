"""The pictures of one auction: its results pages, and a winner's clicks and utility against its bid."""

from html import escape
from typing import Any

import altair as alt
import polars as pl

from richads.analysis.auction.explain import Page
from richads.analysis.auction.prices import Pricing, Violation
from richads.eligibility import NO_LIMIT
from richads.formatting import amount
from richads.logs.model import BidUnit
from richads.present.chart_style import Chart, legend
from richads.present.table import ACCENT, GREY, LOSS
from richads.replay.single_auction import SingleAuction

PAGE_HEIGHT, LINE_HEIGHT = 420, 17
CSS = """
.ra-pages { display: grid; grid-template-columns: repeat(auto-fit, minmax(175px, 1fr)); gap: 0 1rem;
  font-size: 0.8rem; }
.ra-pages > div { display: grid; grid-row: span 3; grid-template: subgrid / minmax(0, 1fr); margin-bottom: 0.8rem; }
.ra-pages h4 { align-self: end; margin: 0; padding: 0; font-size: 0.9rem; }
.ra-page { max-width: 420px; margin-top: 0.4rem; outline: 1px dashed rgba(133, 141, 152, 0.8); border-radius: 2px; }
.ra-ad { box-sizing: border-box; padding: 0 0.5rem; overflow: hidden; border-left: 4px solid;
  box-shadow: inset 0 -1px rgba(133, 141, 152, 0.6); }
.ra-ad div:first-child { font-weight: 600; }
.ra-ad div { overflow: hidden; white-space: nowrap; text-overflow: ellipsis; }
"""


def results_pages(pages: list[Page], auction: SingleAuction, formats: dict[tuple[str, str], str]) -> str:
    """HTML. An ad's height is its share of the space limit, or without one, of the fullest page."""
    bids, room = auction.bids, auction.limit
    if room == NO_LIMIT:
        room = max(float(page.winners["space"].sum()) for page in pages)

    def ad_box(ad: dict[str, Any], colour: str) -> str:
        height, names = PAGE_HEIGHT * ad["space"] / room, (ad["advertiser_id"], ad["ad_id"])
        factor = f" (× {amount(ad['factor'])})" if "positions" in auction.batch.in_force else ""
        name = " · ".join(filter(None, [*names, formats.get(names)]))
        lines = [
            escape(f"{ad['place']}{factor}. {name}"),
            f"pays {amount(ad['price_per_click'])} {bids.per}, bid {amount(ad['bid'])}",
            escape(f"set by {ad['price_set_by']}") if ad["price_set_by"] else "",
            ", ".join(f"{name} {amount(ad[name])}" for name in ("score", "floor") if ad[name] is not None),
            ", ".join(f"{name} {amount(ad[name])}" for name in ("ctr", "space") if ad[name] is not None),
        ]
        lines = list(filter(None, lines))
        fitting = "".join(f"<div>{line}</div>" for line in lines[: int(height // LINE_HEIGHT)])
        style = f"height:{height:.2f}px;line-height:{LINE_HEIGHT}px;border-color:{colour};background:{colour}26"
        return f'<div class="ra-ad" style="{style}" title="{"; ".join(lines)}">{fitting}</div>'

    def column(page: Page) -> str:
        colour = page.mechanism.colour
        ads = "".join(ad_box(ad, colour) for ad in page.winners.iter_rows(named=True))
        return (
            f'<div><h4><span class="ra-dot" style="background:{colour}"></span>{page.mechanism.label}</h4>'
            f"<div>welfare {amount(page.welfare)} · revenue {amount(page.revenue)}</div>"
            f'<div class="ra-page" style="min-height:{PAGE_HEIGHT}px">{ads}</div></div>'
        )

    return f'<div class="ra-pages">{"".join(map(column, pages))}</div>'


def _steps(ranges: pl.DataFrame) -> pl.DataFrame:
    """Two points for each range of bids, numbered in drawing order."""
    ends = ranges.with_columns(bid=pl.concat_list("start", "end")).explode("bid")
    return ends.drop("start", "end").with_row_index("order")


def _marks(marks: list[tuple[str, float, str]]) -> Chart:
    """Labelled upright lines; the labels stand at different heights."""
    layers = []
    for number, (text, bid, colour) in enumerate(marks):
        base = alt.Chart(pl.DataFrame({"bid": [bid], "text": [f"{text} {amount(bid)}"]})).encode(x="bid:Q")
        layers.append(base.mark_rule(color=colour, strokeDash=[4, 3], strokeWidth=1.5, tooltip=None))
        words = base.mark_text(color=colour, align="left", dx=5, y=8 + 16 * number, fontSize=12, tooltip=None)
        layers.append(words.encode(text="text:N"))
    return alt.layer(*layers)


def _bid_axis(bids: BidUnit) -> alt.X:
    title = f"Highest bid {bids.per}" if bids.per_impression else "Bid per click"
    return alt.X("bid:Q", title=title, scale=alt.Scale(nice=False))


def _clicks_axis(bids: BidUnit, scale: alt.Scale) -> alt.Y:
    """For an impression, the kernels' clicks are the shown ad's share of the highest bid, in money."""
    if not bids.per_impression:
        return alt.Y("clicks:Q", title="Clicks", scale=scale)
    axis = alt.Axis(labelExpr=f"format(datum.value / {bids.scale}, '.0%')")
    return alt.Y("clicks:Q", title="Shown ad's bid ÷ highest bid", scale=scale, axis=axis)


def clicks_against_bid(pricing: Pricing, colour: str, bids: BidUnit) -> Chart:
    highest = pricing.curve.select(pl.max("clicks")).item()
    x, y = _bid_axis(bids), _clicks_axis(bids, alt.Scale(domain=[0, 1.25 * highest], nice=False))
    shade = alt.when("datum.clicks > datum.below").then(alt.value(colour)).otherwise(alt.value(LOSS))
    area = alt.Chart(pricing.area.with_columns(bid=0.0)).mark_rect(opacity=0.28)
    charged = alt.Tooltip("end:Q", title="Charged at", format=".4~r")
    area = area.encode(x, y, x2="end:Q", y2="below:Q", color=shade, tooltip=[charged])
    line = alt.Chart(_steps(pricing.curve)).mark_line(color=colour, strokeWidth=2.5, tooltip=None)
    line = line.encode(x=x, y=y, order="order:Q")
    return (area + line + _marks([("bid", pricing.bid, GREY)])).properties(height=320)


def outcome_against_bid(
    ranges: pl.DataFrame, value: float, bid: float, violation: Violation | None, bids: BidUnit, amount_name: str
) -> Chart:
    highest = float(ranges.select(pl.max("clicks")).item())
    scale = alt.Scale(domain=[0, 1.3 * highest or 1], nice=False) if amount_name == "clicks" else alt.Scale(padding=36)
    kinds = list(ranges["ads"].unique(maintain_order=True))
    y = _clicks_axis(bids, scale) if amount_name == "clicks" else alt.Y("utility:Q", title="Utility", scale=scale)
    colour = alt.Color("ads:N", legend=legend()).scale(domain=kinds, range=[ACCENT, "#e8830c"])
    width = alt.StrokeWidth("ads:N", legend=None).scale(domain=kinds, range=[4.5, 2])
    lines = alt.Chart(_steps(ranges.drop("bid"))).mark_line(strokeWidth=2.5, tooltip=None)
    marks = _marks([("value", value, GREY), *[("misreport", bid, LOSS)] * (bid != value)])
    if violation:
        shaded = alt.Chart(pl.DataFrame({"bid": [violation.start], "end": [violation.end]}))
        marks = shaded.mark_rect(color=LOSS, opacity=0.15, tooltip=None).encode(x="bid:Q", x2="end:Q") + marks
    return (lines.encode(_bid_axis(bids), y, colour, width, order="order:Q") + marks).properties(height=320)
