"""Why an import was refused, and the ways to answer."""

import functools
from typing import Any

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import capitalised, counted, escaped, shorten
from richads.logs.intake.preview import Preview
from richads.logs.intake.problems import Answer, InvalidAuctions, Question
from richads.present.table import Cell, Column, Table, label
from richads.ui import messages, widgets
from richads.ui.logs.upload import Upload


def show_refusal(upload: Upload, refusal: RichadsError, seen: Preview | RichadsError) -> bool:
    """Returns whether the visitor chose to reject the invalid auctions."""
    if isinstance(refusal, Question):
        _ask(upload, refusal)
        return False
    if not isinstance(refusal, InvalidAuctions):
        show_error(str(refusal))
        return False
    show_error(f"{refusal.headline} Nothing was imported.")
    widgets.table(_fault_table(refusal))
    likelier = _offer_fixes(upload, refusal, seen)
    if refusal.invalid == refusal.total:
        st.caption("No auction is valid. Check the columns and units below, or fix the file.")
        return False
    about = "Auctions are rejected whole, since one missing row can change every price. You can download them later."
    return offer(f"Reject {counted(refusal.invalid)} and continue", about, primary=not likelier)


def show_error(text: str) -> None:
    st.error(messages.for_a_page(text), icon=":material/error:")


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
            about = "Name the columns as you like. In the next step you can choose which column holds which field."
            names = st.text_input("Column names, separated by commas", question.answers[0].value, help=about)
            if st.form_submit_button("Use these names", type="primary"):
                upload.change(columns=names)
                st.rerun()
        return
    asking = " How should it be read?" if len(question.answers) > 1 else ""
    st.warning(messages.for_a_page(question.text + asking), icon=":material/help:")
    with widgets.row("top"):
        for answer in question.answers:
            st.button(escaped(_title(answer)), key=f"answer:{answer.value}", on_click=upload.answer, args=(answer,))


def _title(answer: Answer) -> str:
    if answer.option == "recipe":
        return f"Use “{answer.value}”"
    name = {"cpm": "CPM"}.get(answer.value, answer.value.capitalize())
    if answer.option in ("units", "decimal", "date_order"):
        return f"{name}: {answer.meaning}" if answer.meaning else name
    if not answer.meaning:
        return answer.value
    return answer.meaning if answer.option == "unnest" else capitalised(answer.meaning)


def _offer_fixes(upload: Upload, refusal: InvalidAuctions, seen: Preview | RichadsError) -> bool:
    """Returns whether there is one."""
    if refusal.has_repeats:
        lacking = "If auction_id needs another column, such as the slot or the day, add it under “multi-column ids”."
        by_size = " If the bids are per impression and differ by ad size, change “A bid pays for”."
        st.markdown(f"An advertiser bids twice in one auction. {lacking}{by_size * refusal.may_be_by_size}")
        longer_keys = seen.longer_keys(upload.options) if isinstance(seen, Preview) else {}
        for column, key in longer_keys.items():
            lengthen = functools.partial(upload.fix, mapping={**upload.options.mapping, "auction_id": key})
            about = "Choose this if different auctions share an id, and this column tells them apart."
            offer(escaped(f"Add “{column}” to auction_id"), about, primary=False, on_click=lengthen)
        keep = functools.partial(upload.fix, repeats="highest")
        about = "Choose this if bidders raised their bids."
        offer("Keep each ad's highest bid", about, primary=not longer_keys, on_click=keep)
    usual = 2 * refusal.invalid > refusal.total  # a rare fault is more likely a damaged bid than no bid
    for rows, condition in (filters := refusal.row_filters()).items():
        about = "Choose this only if they took no part in their auctions. It writes a query that keeps the other rows."
        offer(f"Drop the {rows}", about, primary=usual, on_click=upload.keep_rows, args=(condition,))
    return refusal.has_repeats or (usual and bool(filters))


def _fault_table(refusal: InvalidAuctions) -> Table:
    rows = []
    for fault in refusal.faults:
        for number, example in enumerate(fault.examples):
            kind = [Cell(f"{fault.field} {fault.problem}"), Cell(fault.column), Cell(f"{fault.rows:,}")]
            cells = example.file, str(example.row), example.auction_id or "", example.value or ""
            rows.append([*([Cell("")] * 3 if number else kind), *(Cell(shorten(text)) for text in cells)])
    titles = [label("Problem"), label("Column"), Column("Rows"), label("Example file"), Column("Row")]
    return Table([*titles, label("Auction"), label("Value")], rows)
