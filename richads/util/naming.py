"""The names of files, columns and stored things, made tidy, distinct and safe to print or to store under."""

import functools
import os
import re
import unicodedata
from collections.abc import Sequence
from urllib.parse import quote

# Marks that some system forbids or drops, the escape itself, and the first letter of a Windows device's name.
_UNSAFE = re.compile(r'[<>:"/\\|?*.%\x00-\x1f\x7f]|^(?=(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³])$).', re.I)


def tidy_name(name: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\ufeff\u200b]", " ", unicodedata.normalize("NFC", name)).split())


@functools.lru_cache(maxsize=2**14)
def plain_key(key: str) -> str:
    """adUnitCode, ad_unit_code and AdUnitCode are one key."""
    return re.sub(r"[\W_]", "", key.casefold())


@functools.lru_cache(maxsize=4096)
def words(name: str) -> list[str]:
    """Callers share the list, and leave it as it is."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+|%", spaced.casefold())


def distinct_names(names: Sequence[str]) -> list[str]:
    """Tidy names, none empty and no two alike in any letter case."""
    taken: dict[str, str] = {}
    for position, given in enumerate(names, start=1):
        name = base = tidy_name(given) or f"column_{position}"
        copy = 1
        while name.casefold() in taken:
            name = f"{base} ({(copy := copy + 1)})"
        taken[name.casefold()] = name
    return list(taken.values())


def printable(name: object) -> str:
    """File names may hold bytes that are not text."""
    return str(name).encode(errors="surrogateescape").decode(errors="replace")


def portable_name(name: str) -> str:
    """A file name that `unquote` turns back. Letters stay as they are, since Windows paths end at 260 characters."""
    escaped = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)
    try:
        os.fsencode(escaped)
    except UnicodeEncodeError:
        return quote(escaped, safe=" %")
    return escaped


def safe_file_name(text: str) -> str:
    """Letters, digits and a few marks, so that it is a plain name on every system."""
    name = re.sub(r"[^\w.-]+", "-", text).encode()[:120].decode(errors="ignore").strip(".-") or "untitled"
    return f"_{name}" if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)", name) else name
