"""Starts the dashboard: `streamlit run app.py`.

The script itself lives in the package, because Streamlit would treat a pages/ folder beside it as an old-style app.
"""

import streamlit as st

from richads.paths import PACKAGE

app = st.App(str(PACKAGE / "ui" / "shell.py"))
