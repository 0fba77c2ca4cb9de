"""Write result rows piece by piece where they are computed, then put the pieces in place all at once."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from richads.errors import RichadsError
from richads.export import table_bytes
from richads.files import replacing

SUFFIXES = (".csv", ".parquet")


def write_piece(results: pl.DataFrame, path: Path) -> None:
    """Safe to repeat, as Dask does when a worker dies."""
    with replacing(path) as draft:
        draft.write_bytes(table_bytes(results, "csv" if path.suffix == ".csv" else "parquet"))


@contextlib.contextmanager
def piece_files(out: Path, count: int, *, partitioned: bool) -> Iterator[list[Path]]:
    """Yields a path for each piece. Afterwards they become the file `out`, or if partitioned the folder `out`."""
    try:
        drafts = Path(tempfile.mkdtemp(dir=out.absolute().parent, prefix=".richads-"))
    except OSError as error:
        raise RichadsError(f"Cannot write {out}: {error.strerror}.") from None
    try:
        (drafts / "new").mkdir()
        paths = [drafts / "new" / f"part-{number:06}{out.suffix.lower()}" for number in range(count)]
        yield paths
        if partitioned:
            _replace_folder(drafts, out)
        else:
            _join(paths, out)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def check_target(out: Path, *, partitioned: bool) -> None:
    if out.suffix.lower() not in SUFFIXES:
        raise RichadsError(f"--out must end in .csv or .parquet, and {out.name} does not.")
    if not out.absolute().parent.is_dir():
        raise RichadsError(f"Cannot write {out}: its folder does not exist.")
    if out.is_dir() and not (partitioned and all(path.match("part-*.parquet") for path in out.iterdir())):
        raise RichadsError(f"Cannot write {out}: a folder of that name is in the way.")


def _replace_folder(drafts: Path, out: Path) -> None:
    for leftover in (drafts / "new").glob(".*"):  # of workers that died
        leftover.unlink()
    if out.exists():
        out.rename(drafts / "old")
    (drafts / "new").rename(out)


def _join(paths: list[Path], out: Path) -> None:
    with replacing(out) as draft:
        if out.suffix.lower() == ".parquet":
            pl.scan_parquet(paths, glob=False).sink_parquet(draft)
            return
        with draft.open("wb") as joined:
            for path in paths:
                with path.open("rb") as piece:
                    header = piece.readline()
                    joined.write(header if path == paths[0] else b"")
                    shutil.copyfileobj(piece, joined)
