"""Which richads this is."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.1.0"


@functools.cache
def build() -> str:
    """The version and a hash of the code, since two checkouts of one version may compute different results."""
    package = Path(__file__).parent
    files = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    code = b"".join((package / file).read_bytes() for file in files if not file.startswith("_bundle/"))
    digest = hashlib.sha256(code.replace(b"\r\n", b"\n")).hexdigest()
    return f"{VERSION}+{digest[:8]}"
