"""Copy what a URL leads to onto this machine, through fsspec. Only commands and Python give URLs."""

import contextlib
import glob
import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from richads.errors import RichadsError

_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "http": "http", "https": "http"}


def is_url(given: object) -> bool:
    """A Path never is one, and the dashboard gives only those."""
    return isinstance(given, str) and bool(re.match(r"[A-Za-z][\w+]+://", given))


def without_secrets(given: str) -> str:
    """A signed URL has its key in its query, and another may have a password before its host."""
    return re.sub(r"(?<=://)[^/]*@|\?[^/]*=.*", "", given) if is_url(given) else given


def download(url: str, folder: Path, landmarks: Iterable[str]) -> Path:
    """A file, a folder or a glob, under its own path in `folder`. Returns the file, or the folder that holds all.

    Whatever matches a landmark in a folder above it is copied as an empty file.
    """
    import fsspec

    def copy_of(name: str) -> Path:
        parts = (part for part in re.split(r"[/\\:]", without_secrets(name)) if part.strip("."))
        (path := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
        return path

    scheme = url.partition(":")[0].lower()
    try:
        system, path = fsspec.url_to_fs(url)
        is_file = scheme.startswith("http") or system.isfile(path)  # a web page's links are never followed
        names = [path] if is_file else [name for match in system.glob(path) for name in system.find(match)]
        if not names:
            raise FileNotFoundError
        for name in names:
            system.get_file(name, str(copy_of(name)))
        for name in [] if scheme.startswith("http") else _above(system, PurePosixPath(names[0]), landmarks):
            copy_of(name).touch()
    except ImportError as error:
        remedy = f"Install it with pip install 'richads[{_EXTRAS[scheme]}]'." if scheme in _EXTRAS else error
        raise RichadsError(f"Reading {scheme}:// needs another package. {remedy}") from None
    except Exception as error:  # each store's client has errors of its own
        cause = "there is no such file" if isinstance(error, FileNotFoundError) else str(error).replace(url, "it")
        raise RichadsError(f"Cannot read {without_secrets(url)}: {cause}.") from None
    return copy_of(path) if is_file or not glob.has_magic(path) else folder


def _above(system: Any, path: PurePosixPath, landmarks: Iterable[str]) -> list[str]:
    found = []
    for pattern in (f"{parent}/{landmark}" for parent in path.parents[:-1] for landmark in landmarks):
        with contextlib.suppress(OSError):  # the reader may not be allowed to list that folder
            found += system.glob(pattern)
    return found
