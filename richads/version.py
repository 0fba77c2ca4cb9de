"""Which richads this is, and where its own files lie."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.1.0"
PACKAGE = Path(__file__).resolve().parent
# app.py, pages/, data/ and .streamlit/ lie beside the package in a clone, and inside it in a wheel.
BUNDLE = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parent
DATA = BUNDLE / "data"


@functools.cache
def build() -> str:
    """The version and a hash of the code, since two checkouts of one version may compute different results."""
    files = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
    code = b"".join((PACKAGE / file).read_bytes() for file in files if not file.startswith("_bundle/"))
    digest = hashlib.sha256(code.replace(b"\r\n", b"\n")).hexdigest()
    return f"{VERSION}+{digest[:8]}"
