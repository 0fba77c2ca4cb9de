"""Write a file whole or not at all."""

import contextlib
import secrets
from collections.abc import Iterator
from pathlib import Path

from richads.errors import RichadsError


@contextlib.contextmanager
def replacing(path: Path, *, make_folder: bool = False) -> Iterator[Path]:
    """Yields a draft beside `path`, which takes its place if all goes well."""
    draft = path.parent / f".{secrets.token_hex(8)}.draft"
    try:
        if make_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        draft.replace(path)
    except OSError as error:
        raise RichadsError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
