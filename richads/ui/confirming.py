"""Ask before something is deleted or replaced, and offer it back afterwards."""

import datetime
from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from richads.formatting import escaped
from richads.ui import messages, widgets
from richads.util.named_store import TRASH_DAYS, Deleted

UNDO = f"It can be restored for {TRASH_DAYS} days."


def confirmed(label: str, subject: str, question: str, answer: str, **options: Any) -> bool:
    """A button that asks first. `subject` tells this thing from any that may later stand in its place.

    The browser would otherwise keep the question open, and put it to whatever moves there.
    """
    answered = st.session_state.setdefault("answered", {})
    key = f"{label}:{subject}:{answered.get((label, subject), 0)}"
    with st.popover(label, key=f"ask:{key}", **options):
        st.markdown(escaped(question))
        pressed = st.button(answer, key=f"confirm:{key}", type="primary")
    answered[label, subject] = answered.get((label, subject), 0) + pressed
    return pressed


def moment(when: datetime.datetime) -> str:
    return f"{when.day} {when:%b %Y, %H:%M}"


def recently_deleted(
    title: str,
    deleted: Sequence[tuple[str, Deleted]],
    restore: Callable[[Deleted], str],
    erase: Callable[[Deleted], None] | None = None,
) -> None:
    if not deleted:
        return
    with st.expander(f"{title} in the last {TRASH_DAYS} days", key=f"deleted:{title}"), messages.contained():
        for about, each in deleted:
            with widgets.row(key=f"deleted:{each.key}"):
                st.markdown(f"{escaped(about)} · removed {moment(each.when)}", width="stretch")
                if st.button("Restore", key=f"restore:{each.key}"):
                    st.toast(escaped(f"Restored “{restore(each)}”."))
                    st.rerun()
                question = f"Erase “{about}”? This cannot be undone."
                if erase and confirmed("Erase", each.key, question, "Erase permanently"):
                    erase(each)
                    st.rerun()
