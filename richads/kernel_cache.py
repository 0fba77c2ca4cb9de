"""Numba's cache, made to treat a damaged file as a missing one, so that the kernel is compiled and saved again."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xxhash
from numba.core.caching import IndexDataCacheFile

_CHECKSUM_BYTES = 8


def heal(dispatcher: Any) -> None:
    dispatcher._cache._cache_file.__class__ = _CheckedFiles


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
