"""The folders that keep the kernels' machine code between runs."""

import contextlib
import functools
import hashlib
import inspect
import io
import os
import re
import secrets
import shutil
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs
import xxhash
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from richads.util.files import locked
from richads.version import PACKAGE

_CHECKSUM_BYTES = 8
_UNUSED_SECONDS = 30 * 24 * 3600
_PATIENCE_SECONDS = 10  # with another process that is compiling the same kernel
_configuring = threading.Lock()


def cache_root() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("richads"))


def enable(dispatcher: Any) -> None:
    """Keep this kernel's machine code on disk, if there is a folder to write to."""
    if not (folder := _cache_folder(_layer_of(dispatcher.py_func))):
        return
    with _configuring:  # other users of Numba in this process keep their own folder
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _Cache(dispatcher.py_func)
        finally:
            numba.config.CACHE_DIR = theirs


@contextlib.contextmanager
def taking_turns(dispatcher: Any) -> Iterator[None]:
    """If another process is compiling this kernel, wait for it, since loading its result is sooner than starting."""
    files = getattr(dispatcher._cache, "_cache_file", None)
    with contextlib.ExitStack() as stack:
        if files and not _sound(files._index_path):
            with contextlib.suppress(OSError, NotImplementedError):  # not every file system has locks
                stack.enter_context(locked(Path(files._index_path + ".lock"), seconds=_PATIENCE_SECONDS))
        yield


def _layer_of(function: Callable[..., Any]) -> Path:
    """The folder that holds a kernel; all of mechanisms/ counts as one, since its folders call each other."""
    folder = Path(inspect.getfile(function)).parent
    return PACKAGE / "mechanisms" if folder.parent == PACKAGE / "mechanisms" else folder


@functools.cache
def _cache_folder(package: Path) -> Path | None:
    """A writable folder named after the package's kernels and all they may call, or None.

    Numba notices a change in a kernel's own file only, and would go on running stale copies of its callees.
    """
    files = set() if package.name == "mechanisms" else set(package.glob("*.py"))
    if not files or any(b"from richads.mechanisms" in file.read_bytes() for file in files):
        files |= {file for file in (PACKAGE / "mechanisms").rglob("*.py") if file.name != "catalog.py"}
    files |= {Path(__file__).with_name("compiling.py"), PACKAGE / "eligibility.py"}
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files)))
    folder = cache_root() / f"{package.name}-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / secrets.token_hex(8)).touch()  # not `tempfile`, which on Windows would try for ever
        probe.unlink()  # the folder's time is now that of its last use
        _remove_unused(package.name, since=folder.stat().st_mtime - _UNUSED_SECONDS)
    except OSError:
        return None
    return folder


def _remove_unused(layer: str, since: float) -> None:
    """By age, as other versions may be in use too; and by name and content, as the root may hold anyone's files."""
    ours = re.compile(rf"{re.escape(layer)}-[0-9a-f]{{16}}|warm-.+\+[0-9a-f]{{8}}-.+")
    for path in cache_root().glob("*-*"):
        with contextlib.suppress(OSError):
            if not ours.fullmatch(path.name) or path.lstat().st_mtime > since:
                continue
            if path.is_file() and not path.lstat().st_size:
                path.unlink()
            elif all(each.is_dir() or {".nbi", ".nbc"} & {*each.suffixes} for each in path.rglob("*")):
                shutil.rmtree(path)


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first importing all of Numba's compiler, which takes longer than a small replay."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends in a checksum, which unpickling passes over."""

    def save(self, key: Any, data: Any) -> None:
        # Two processes can give one file name to two signatures, so the file says which it holds.
        with contextlib.suppress(OSError):  # on a full disk the kernel still runs
            super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[1] if found and found[0] == key else None

    def _load_index(self) -> Any:
        return super()._load_index() if _sound(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _sound(self._data_path(name)) else None

    @contextlib.contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        yield (content := io.BytesIO())
        with super()._open_for_write(path) as file:
            file.write(content.getvalue() + xxhash.xxh3_64_digest(content.getvalue()))


def _sound(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return xxhash.xxh3_64_digest(content[:-_CHECKSUM_BYTES]) == content[-_CHECKSUM_BYTES:]
