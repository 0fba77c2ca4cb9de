"""Write a file whole or not at all, and keep scratch folders that do not outlive their process for long."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import socket
import tempfile
import time
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path

from richads.errors import RichadsError

_LOCK, _HOST = ".lock", ".host"
_ABANDONED_SECONDS = 24 * 3600
# These come of a wrong path, or of a damaged offset in a file, and would come again.
_OF_THE_FILE = {errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EINVAL}
# How network and FUSE mounts decline to sync. Windows denies opening a folder.
_NO_SYNC = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS}
_NO_SYNC_OF_FOLDERS = {*_NO_SYNC, errno.EBADF, errno.EACCES, errno.EPERM, errno.EISDIR, errno.EROFS}
_NO_LOCKS = {*_NO_SYNC, errno.ENOLCK}
_scratch: set[Path] = set()  # this process's drafts and folders


class SystemFailure(RichadsError):
    """It says nothing of the file, and may pass. So it is never kept as a verdict."""


def system_cause(error: BaseException) -> str | None:
    """Such as "Too many open files", if the system failed; None if the fault may lie in the file."""
    number = errno.ENOMEM if isinstance(error, MemoryError) else getattr(error, "errno", None)
    # Libraries in Rust, such as Polars, give the number only in their text. pyarrow's OSError without one is damage.
    if not number and (told := re.search(r"(?:\(os error|Os \{ code:) (\d{1,5})\b", str(error))):
        number = int(told[1])
    return os.strerror(number) if number and number not in _OF_THE_FILE else None


def raise_if_the_systems(error: BaseException, what: object) -> None:
    if cause := system_cause(error):
        raise SystemFailure(f"Cannot read {what}: {cause}.") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft beside `path`, which takes its place if all goes well."""
    draft = path.parent / f".{secrets.token_hex(8)}.draft"
    _scratch.add(draft)
    try:
        draft.touch()  # fail before the work, if at all; but leave nothing to find if killed during it
        draft.unlink()
        yield draft
        draft.replace(path)
    except OSError as error:
        raise RichadsError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        _remove(draft)


def refuse_to_replace(out: Path, inputs: Iterable[Path]) -> None:
    """If `out` is one of the inputs, under any name or link, or is a folder that holds one."""
    for path in filter(os.path.exists, inputs) if os.path.exists(out) else ():  # noqa: PTH110 - which never raises
        # A link is lost with the folder that it lies in, and its content with the folder that it leads to.
        if any(map(out.samefile, [path, *(path.parent.resolve() / path.name).parents, *path.resolve().parents])):
            raise RichadsError(f"--out would overwrite the input {path}. Choose another name.")


def move(path: Path, target: Path) -> None:
    """In one step; or to another disk, as a copy that is put in place whole before the original goes."""
    try:
        path.rename(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with scratch_folder(target.parent, ".draft-") as there, scratch_folder(path.parent, ".draft-") as here:
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, there / "copy")
            (there / "copy").rename(target)
            path.rename(here / "original")


def flush(path: Path) -> None:
    """Wait until a file's content, or a folder's list of files, is on the disk; where the file system can do that."""
    is_folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (_NO_SYNC_OF_FOLDERS if is_folder else _NO_SYNC):
            raise


@contextlib.contextmanager
def scratch_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A private folder that is removed on exit; or, if the process is killed, when the next one is made beside it.

    It tries one name, where `tempfile` tries two billion in a folder that Windows denies writes to.
    """
    for old in parent.glob(prefix + "[0-9a-f]" * 16):
        with contextlib.suppress(OSError):
            if _abandoned(old):
                shutil.rmtree(old)
    folder = parent / f"{prefix}{secrets.token_hex(8)}"
    _scratch.add(folder)
    try:
        folder.mkdir(0o700)
        with contextlib.ExitStack() as stack:
            stack.enter_context(locked(folder / _LOCK, seconds=0))
            (folder / _HOST).write_bytes(socket.gethostname().encode())
            (folder / "files").mkdir()
            yield folder / "files"
    finally:
        _remove(folder)


class TemporaryFolder:
    """A scratch folder that lasts until `cleanup`, the end of a `with`, or the end of this object or the process."""

    def __init__(self, parent: Path | None = None) -> None:
        stack = contextlib.ExitStack()
        try:
            self.name = str(stack.enter_context(scratch_folder(Path(parent or tempfile.gettempdir()), "richads-")))
        except OSError as error:
            raise RichadsError(f"Cannot make a temporary folder in {parent or 'TMPDIR'}: {error.strerror}.") from None
        self.cleanup = weakref.finalize(self, stack.close)

    def __enter__(self) -> str:
        return self.name

    def __exit__(self, *_: object) -> None:
        self.cleanup()


@contextlib.contextmanager
def locked(path: Path, *, seconds: float) -> Iterator[None]:
    """Against other threads and processes. Waiting any longer for the lock is an OSError."""
    from filelock import FileLock, SoftFileLock  # slow to import, and a replay of a stored log has no use for them

    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=seconds, thread_local=False))
        except (OSError, NotImplementedError) as error:
            if getattr(error, "errno", errno.ENOSYS) not in _NO_LOCKS:
                raise
            # This lock is a file's existence, which needs nothing of the disk.
            stack.enter_context(SoftFileLock(path.with_name(f"{path.name}-held"), timeout=seconds, thread_local=False))
        yield


def _abandoned(folder: Path) -> bool:
    """The system frees a dead process's lock. Another machine's lock may not show here, so its folders get a day."""
    if (folder / _HOST).exists() and (folder / _HOST).read_bytes() == socket.gethostname().encode():
        with locked(folder / _LOCK, seconds=0):
            return True
    return time.time() - max(path.stat().st_mtime for path in (folder, *folder.rglob("*"))) > _ABANDONED_SECONDS


def remove_scratch() -> None:
    """For a process that is about to end without unwinding."""
    for path in _scratch.copy():
        _remove(path)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        # Other threads may be at work there. Now they can neither add files nor put a half-removed folder in place.
        (path / "files").rename(path / "removed")
    with contextlib.suppress(OSError):
        path.unlink()
    shutil.rmtree(path, ignore_errors=True)
    _scratch.discard(path)
