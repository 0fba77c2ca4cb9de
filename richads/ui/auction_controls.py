"""Pick one auction, and change it. The changes are part of the view, and never reach the log."""

from typing import Any

import polars as pl
import streamlit as st

from richads.analysis.auction import explain, lessons
from richads.errors import RichadsError
from richads.formatting import counted, escaped
from richads.mechanisms import catalog
from richads.replay import single_auction
from richads.replay.scenario import Scenario
from richads.replay.single_auction import SingleAuction
from richads.setting_kinds import Number
from richads.study import Study
from richads.ui import state, widgets
from richads.util import validate
from richads.util.json_files import compact_json, parse_json

_LISTED = 200
PARAMETER = "auction.edits"


def chooser(study: Study, replayed: Scenario | None) -> tuple[SingleAuction, str, str]:
    """With its id, and in words. Its settings are the sidebar's, or those of the fit that it disagrees with."""

    def choose(source: str, name: str | None) -> None:
        explained = state.read("auction.explain", str, None)
        state.forget("auction")
        state.write("auction.explain", explained)
        state.write("auction.source", source if source == "paper" else None)
        state.write("auction.replay", replayed if name and source == "log" else None)
        state.write("auction", name)

    sources = {"log": "From the log", "paper": "Worked examples"}
    source, log = state.read("auction.source", lambda text: validate.one_of("It", text, sources), "log"), study.log
    offered = lessons.example_names() if source == "paper" else single_auction.first_ids(study.selection, _LISTED)
    name = state.read("auction", str, offered[0])
    with widgets.row("bottom"):
        switch = {"widget": st.segmented_control, "required": True}
        widgets.select("Source", "auction.source", source, lambda new: choose(new, None), sources, **switch)
        options = {"accept_new_options": True, "help": "Choose one, or type any id.", "width": 300}
        labels = {each: each for each in (name, *offered)}
        widgets.select("Auction", "auction", name, lambda new: choose(source, new), labels, **options)
    scenario = replayed or study.scenario
    if asked := state.read("auction.mechanism", catalog.parse, None):  # which may need the formula's scores
        scenario = scenario.with_mechanisms(*scenario.mechanisms, asked.name)
    auction = lessons.example(name) if source == "paper" else single_auction.from_log(log, name, scenario)
    facts = ["Worked example" if source == "paper" else log.label, name, counted(auction.ads.height, "ad")]
    settings = auction.settings.describe_settings() + "; floors by ad" * auction.floors_differ
    about = " · ".join([*facts, settings + " (as on the Production page)" * bool(replayed)])
    st.caption(escaped(about))
    if source == "log" and (own := explain.own_columns(auction, log)):
        st.caption(" · ".join(f"{escaped(column)} **{escaped(value)}**" for column, value in own.items()))
    if replayed:
        label = "Show the sidebar's mechanisms and settings instead"
        widgets.text_button(label, "undo", on_click=state.write, args=("auction.replay", None))
    return auction, name, about


def misreport(auction: SingleAuction) -> tuple[str, float, tuple[str, ...]] | None:
    """The advertiser, bid and hidden ads of the finding that led here, if one did."""
    advertiser = state.read("auction.advertiser", str, None)
    if advertiser is None or not auction.rows_of(advertiser):
        return None
    bid = state.read("auction.bid", lambda text: Number(least=0).parse("The bid", text), auction.bid_of(advertiser))
    return advertiser, bid, tuple(widgets.texts("auction.hidden"))


def editor(auction: SingleAuction, auction_id: str) -> SingleAuction:
    st.caption("Change, add or delete rows. An ad takes part once its row is complete and it has a bid.")
    st.button("Undo all edits", on_click=state.write, args=(PARAMETER, None))
    originals = single_auction.editable(auction)
    tables = state.read(PARAMETER, lambda text: _unpack(text, originals), originals)
    # An editor keeps its own changes to the table that it began with, so it begins anew only if the view moved on.
    session, seen = st.session_state, (tuple(auction.ads.hash_rows()), state.read(PARAMETER, str, None))
    count, start = session.get("editor:start", (0, tables))
    if session.get("editor:seen") != seen or f"editor:{count}:0" not in session:
        count, start = session["editor:start"] = count + 1, tables
    places = st.columns([2, 3]) if len(start) > 1 else [st.container()]
    tables = [
        place.data_editor(table, num_rows="dynamic", key=f"editor:{count}:{number}", hide_index=True)
        for number, (place, table) in enumerate(zip(places, start, strict=True))
    ]
    text = _pack(tables, originals)
    state.write(PARAMETER, text)
    if text:  # or the edits would move to whichever auction comes first under another filter
        state.write("auction", auction_id)
    session["editor:seen"] = seen[0], text
    try:
        return single_auction.edited(auction, *tables)
    except RichadsError as error:
        st.error(escaped(f"{error}\nUntil this is fixed, the page shows the auction as logged."))
        return auction


def _pack(tables: list[pl.DataFrame], originals: list[pl.DataFrame]) -> str | None:
    """For each table a list of its rows. A run of rows as logged is only its start and stop, to keep links short."""
    if all(table.equals(original) for table, original in zip(tables, originals, strict=True)):
        return None
    packed = []
    for table, original in zip(tables, originals, strict=True):
        numbers = {row: number for number, row in enumerate(original.rows())}
        rows: list[Any] = []
        for row in table.fill_nan(None).rows():
            if row not in numbers:
                rows.append(row)
            elif rows and isinstance(rows[-1], dict) and rows[-1]["stop"] == numbers[row]:
                rows[-1]["stop"] += 1
            else:
                rows.append({"start": numbers[row], "stop": numbers[row] + 1})
        packed.append(rows)
    return compact_json(packed)


def _unpack(text: str, originals: list[pl.DataFrame]) -> list[pl.DataFrame]:
    tables = []
    for packed, original in zip(validate.items("It", parse_json(text, "It")), originals, strict=True):
        rows = []
        for item in validate.items("A table", packed):
            if isinstance(item, dict):
                start, stop = (validate.whole(end, item.get(end), least=0) for end in ("start", "stop"))
                rows += original[start:stop].rows()
            else:
                cells = zip(original.schema.items(), validate.items("A row", item), strict=True)
                rows.append(tuple(_cell(name, kind, cell) for (name, kind), cell in cells))
        tables.append(pl.DataFrame(rows, original.schema, orient="row"))
    return tables


def _cell(name: str, kind: pl.DataType, cell: Any) -> Any:
    if cell is None:
        return None
    return validate.number(name, cell) if kind.is_numeric() else validate.text(name, cell)
