"""Proxies cut an address off at 8 kB. So a link's longest values wait in the store, and it carries their checksum."""

import hashlib
import re
from pathlib import Path
from urllib.parse import urlencode

from richads.errors import RichadsError
from richads.util.files import replacing
from richads.util.json_files import compact_json, parse_json
from richads.util.named_store import home

PARAMETER = "stored"
MOST_LETTERS = 2000  # the browser sends it twice, as the address and as the referrer


def shortened(view: dict[str, str]) -> dict[str, str]:
    address, stored = dict(view), {}
    for name in sorted(view, key=lambda name: len(view[name]), reverse=True):
        if len(urlencode(address)) <= MOST_LETTERS:
            break
        stored[name] = address.pop(name)
    if not stored:
        return address
    content = compact_json(stored).encode()
    checksum = _checksum(content)
    if not (path := _path(checksum)).exists():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                draft.write_bytes(content)
        except (OSError, RichadsError):  # the page still works, and its link will say what it lacks
            pass
    return address | {PARAMETER: checksum}


def stored_part(checksum: str) -> dict[str, str]:
    try:
        content = _path(checksum).read_bytes() if re.fullmatch("[0-9a-f]{24}", checksum) else b""
    except OSError:
        content = b""
    if _checksum(content) != checksum:
        raise RichadsError(
            "Part of this link, such as a large table, is kept on the server that made it, and is not here. So the "
            "link was not opened. Ask for its scenario file instead."
        )
    stored: dict[str, str] = parse_json(content, "The link")
    return stored


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _path(checksum: str) -> Path:
    return home() / "links" / f"{checksum}.json"
