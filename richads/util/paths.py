"""Where the project's own files are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
# app.py, pages/, data/ and .streamlit/ lie beside the package in a clone, and inside it in a wheel.
BUNDLE = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parent
DATA = BUNDLE / "data"
