"""Streamlit's command, for `richads app`. Its banner looks up this machine's addresses before app.py is imported."""

import runpy

from richads.ui import host_check

if __name__ == "__main__":
    host_check.stop_address_lookups()
    runpy.run_module("streamlit", run_name="__main__")
