"""Why an import was refused, and the ways to answer."""

import functools
from typing import Any

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import counted, escaped, shorten
from richads.logs.intake.preview import Preview
from richads.logs.intake.problems import FaultyAuctions, Question
from richads.present.table import Cell, Column, Table, label
from richads.ui import widgets
from richads.ui.logs.upload import Upload


def show_refusal(upload: Upload, refusal: RichadsError, seen: Preview | RichadsError) -> bool:
    """Returns whether the visitor chose to set faulty auctions aside."""
    if isinstance(refusal, Question):
        _ask(upload, refusal)
        return False
    if not isinstance(refusal, FaultyAuctions):
        show_error(str(refusal))
        return False
    show_error(f"{refusal.headline} Nothing was imported.")
    widgets.table(_fault_table(refusal))
    likelier = _offer_fixes(upload, refusal, seen)
    if refusal.faulty == refusal.total:
        st.caption("No auction is free of faults. Check the columns and units below, or correct the file.")
        return False
    about = "Whole auctions, since one missing row changes every price. You can then download them."
    return offer(f"Set {counted(refusal.faulty)} aside and go on", about, primary=not likelier)


def show_error(text: str) -> None:
    st.error(escaped(text), icon=":material/error:")


def offer(title: str, about: str, primary: bool = True, **options: Any) -> bool:
    """A button, and beside it when to press it."""
    with widgets.row():
        pressed = st.button(title, type="primary" if primary else "secondary", **options)
        st.caption(about)
    return pressed


def _ask(upload: Upload, question: Question) -> None:
    if question.option == "columns":
        st.warning(escaped(question.text), icon=":material/help:")
        with st.form("intake:names", border=False), widgets.row("bottom"):
            about = "Name them as you like. You can say which holds which field in the next step."
            names = st.text_input("Names, with commas between", next(iter(question.choices)), help=about)
            if st.form_submit_button("Use these names", type="primary"):
                upload.change(columns=names)
                st.rerun()
        return
    st.warning(escaped(f"{question.text} How should it be read?"), icon=":material/help:")
    with widgets.row("top"):
        for choice, meaning in question.choices.items():
            name = {"cpm": "CPM"}.get(choice, choice.capitalize())
            title = meaning if meaning == choice or question.option == "unnest" else f"{name}: {meaning}"
            title = f"Use “{choice}”" if question.option == "recipe" else title
            st.button(escaped(title), key=f"answer:{choice}", on_click=upload.answer, args=(question, choice))


def _offer_fixes(upload: Upload, refusal: FaultyAuctions, seen: Preview | RichadsError) -> bool:
    """Returns whether there is one."""
    if refusal.has_repeats:
        lacking = "If the auction's id lacks a column, such as the slot or the day, add it below, under “Longer ids”."
        by_size = " If the bids are for an impression and differ by size, say so below." * refusal.may_be_by_size
        st.markdown(f"An advertiser bids twice in one auction. {lacking}{by_size}")
        longer_keys = seen.longer_keys(upload.options) if isinstance(seen, Preview) else {}
        for column, key in longer_keys.items():
            lengthen = functools.partial(upload.fix, mapping={**upload.options.mapping, "auction_id": key})
            about = "If the same id stands for another auction in each of its values."
            offer(escaped(f"Add “{column}” to the auction's id"), about, primary=False, on_click=lengthen)
        keep = functools.partial(upload.fix, repeats="highest")
        offer("Keep each ad's highest bid", "If bidders raised their bids.", primary=not longer_keys, on_click=keep)
    usual = 2 * refusal.faulty > refusal.total  # a rare fault is more likely a damaged bid than no bid
    for rows, condition in (filters := refusal.row_filters()).items():
        about = "Only if they took no part in their auctions. This writes a query that keeps the other rows."
        offer(f"Drop the {rows}", about, primary=usual, on_click=upload.keep_rows, args=(condition,))
    return refusal.has_repeats or (usual and bool(filters))


def _fault_table(refusal: FaultyAuctions) -> Table:
    rows = []
    for fault in refusal.faults:
        for number, example in enumerate(fault.examples):
            kind = [Cell(f"{fault.field} {fault.problem}"), Cell(fault.column), Cell(f"{fault.rows:,}")]
            cells = example.file, str(example.row), example.auction_id or "", example.value or ""
            rows.append([*([Cell("")] * 3 if number else kind), *(Cell(shorten(text)) for text in cells)])
    titles = [label("Fault"), label("Column"), Column("Rows"), label("Example in"), Column("Row")]
    return Table([*titles, label("Auction"), label("Value")], rows)
