"""The decorator that makes a function a Numba kernel, and the cache that keeps its machine code."""

import contextlib
import functools
import hashlib
import inspect
import io
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
import xxhash
from numba.core import event
from numba.core.caching import IndexDataCacheFile

from richads.version import PACKAGE

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKSUM_BYTES = 8
_UNUSED_SECONDS = 30 * 24 * 3600


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk.

    A kernel cannot create arrays: its caller passes them in. That spares it the counting of references.
    """
    return _compile(function)


def inlined_kernel(function: Function) -> Function:
    """A kernel that becomes part of its caller, as one that returns a slice must without reference counts."""
    return _compile(function, inline="always")


def announce_compiling(say: Callable[[str], object]) -> None:
    """Call `say` once, when a kernel first has to be compiled rather than loaded."""
    say_once = functools.cache(say)

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            say_once("Compiling the kernels. This takes up to a minute; later runs load them from the cache.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())


def cache_root() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("richads"))


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder(_layer_of(function))
    # Numba reads this setting when it decorates; other users of Numba in this process keep theirs.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        decorate = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", _nrt=False, **options)
        dispatcher = decorate(function)
        if folder and not numba.config.DISABLE_JIT:
            dispatcher._cache._cache_file.__class__ = _CheckedFiles
        return cast(Function, dispatcher)
    finally:
        numba.config.CACHE_DIR = theirs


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
    files |= {Path(__file__), PACKAGE / "eligibility.py"}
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
