"""Recipes and the query on the Logs page."""

import contextlib
import functools
from dataclasses import replace

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs import recipes
from richads.logs.intake.preview import Preview
from richads.logs.intake.problems import recipes_for
from richads.logs.model import Log
from richads.logs.options import ReadOptions
from richads.logs.sql import quoted
from richads.logs.store import stored_logs
from richads.ui import confirming, downloads, messages, widgets
from richads.ui.logs.refusals import offer, show_error
from richads.ui.logs.upload import Upload
from richads.util.naming import safe_file_name

_MOST_SUGGESTIONS = 3


def offer_recipes(upload: Upload, seen: Preview | RichadsError) -> bool:
    """Suggests those that match, or says which is in use. Returns whether one was suggested."""
    if upload.recipe:
        with widgets.row():
            rejecting = ", which rejects invalid auctions" * upload.options.skip_invalid
            st.caption(escaped(f"Reading with the recipe “{upload.recipe[0]}”{rejecting}. {upload.recipe[1].about}"))
            st.button("Start over", on_click=upload.use_recipe, args=(None,))
        return False
    known = _known()
    if isinstance(seen, Preview):
        fitting = recipes.matching([*seen.own_columns, *seen.keys * bool(seen.lacking(upload.options))], known)
    else:
        fitting = recipes_for(seen, (), known)
    if fitting:
        st.info("These columns match a recipe, a saved way of reading such a file.", icon=":material/auto_awesome:")
    for name in list(fitting)[:_MOST_SUGGESTIONS]:
        use = functools.partial(upload.use_recipe, (name, known[name]))
        offer(escaped(f"Use “{name}”"), escaped(known[name].about), key=f"recipe:{name}", on_click=use)
    return bool(fitting)


def query_and_recipe(upload: Upload, seen: Preview | None) -> None:
    with st.container():  # always there, so that the editor keeps its place
        if seen and seen.query_error:
            show_error(seen.query_error)
    with st.expander("Query and recipe" if upload.paths else "Query", key="intake:query-box"):
        widgets.tied(
            st.text_area,
            "SQL query: one DuckDB SELECT from the table log, which runs before the columns are mapped and checked",
            "intake:query",
            upload.options.query or "",
            lambda new: upload.change(query=new.strip() or None),
            placeholder="SELECT * FROM log WHERE status = 'ok'",
            height=140,
            help="Drop rows that took no part, unpack cells, convert currencies or derive columns. "
            "Press Ctrl+Enter, and the table above shows its result.",
        )
        if seen:
            spelled = [name if name.isidentifier() else quoted(name) for name in seen.own_columns[:60]]
            st.caption(
                escaped(f"The table log has these columns: {', '.join(spelled)}{', …' * (len(seen.own_columns) > 60)}.")
            )
        if upload.paths:
            _choose_recipe(upload)


def keep_recipe(log: Log) -> None:
    """For a stored log that remembers one."""
    with st.popover("Save its recipe"), messages.contained():
        st.caption("A recipe saves how this log was read, so that the next such file is read the same way.")
        recipe = recipes.parse(log.recipe, log.name)
        with st.form("recipe:save", border=False):
            name = st.text_input("Recipe name", log.name)
            replacing = st.checkbox("Replace a saved recipe of this name", help=confirming.UNDO)
            if st.form_submit_button("Save recipe"):
                recipes.save(name, recipe, replace=replacing)
                st.success("Saved. The recipe will be suggested for files with the same columns.")
        downloads.button(
            "Download it", lambda: log.recipe, f"{safe_file_name(log.name)}.recipe.json", "recipe:download"
        )


def _choose_recipe(upload: Upload) -> None:
    def from_file() -> None:
        try:
            if file := st.session_state["intake:file"]:
                upload.use_recipe((file.name, recipes.parse(file.getvalue(), file.name)))
        except RichadsError as error:
            upload.refusal = error

    known, (left, right) = _known(), st.columns(2)
    widgets.tied(
        left.selectbox,
        "Read with a recipe",
        "intake:recipe",
        upload.recipe[0] if upload.recipe and upload.recipe[0] in known else None,
        lambda name: upload.use_recipe(name and (name, known[name])),
        options=list(known),
        placeholder="None",
    )
    right.file_uploader("Or with a recipe file", "json", key="intake:file", on_change=from_file, max_upload_size=1)


def _known() -> dict[str, recipes.Recipe]:
    """The named recipes, then those of stored logs that say something else."""
    known = recipes.available()
    for name in stored_logs.stored_names():
        with contextlib.suppress(RichadsError):
            recipe = recipes.parse(stored_logs.load(name).recipe, name)
            options = replace(recipe.options, skip_invalid=False)  # that is decided for each file, seeing its faults
            if options not in (ReadOptions(), *(each.options for each in known.values())):
                known.setdefault(name, replace(recipe, options=options, about="Reads the file like that stored log."))
    return known
