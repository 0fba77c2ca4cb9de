"""Starts the dashboard: `streamlit run app.py`.

The script itself lives in the package, because Streamlit would treat a pages/ folder beside it as an old-style app.
"""

import contextlib
import importlib
import sys
from collections.abc import AsyncIterator

import streamlit as st
from starlette.middleware import Middleware

from richads import warming
from richads.ui import host_check
from richads.version import BUNDLE, PACKAGE


@contextlib.asynccontextmanager
async def lifespan(_: st.App) -> AsyncIterator[None]:
    with warming.for_the_dashboard():
        yield


# Streamlit puts this folder first, and in a clone it may hold a user's own modules.
sys.path.sort(key=lambda entry: entry == str(BUNDLE))
# Or pyarrow would load it in one visitor's thread, while Altair in another's used it half loaded.
importlib.import_module("pandas")
host_check.stop_address_lookups()
app = st.App(str(PACKAGE / "ui" / "shell.py"), lifespan=lifespan, middleware=[Middleware(host_check.LoopbackNamesOnly)])
