"""Where the project's own files and the user's stored files are."""

import os
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parents[1]
# app.py, pages/, data/ and .streamlit/ lie beside the package in a clone, and inside it in a wheel.
BUNDLE = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parent
DATA = BUNDLE / "data"


def home() -> Path:
    """The folder of stored logs and scenarios. It may not exist yet."""
    return Path(os.environ.get("RICHADS_HOME") or platformdirs.user_data_dir("richads")).expanduser()
