"""Tables as files. Result rows are written piece by piece where they are computed, then put in place all at once."""

import contextlib
import io
import secrets
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from richads.errors import RichadsError
from richads.formatting import listed
from richads.util.files import scratch_folder

SUFFIXES = (".csv", ".parquet")
# What a spreadsheet would evaluate. A signed number is only a number.
_FORMULA = r"^(?:\s*[=+\-@＝＋－＠]|[\t\r])"
_NUMBER = r"^[+-]?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?$"


def table_bytes(frame: pl.DataFrame, kind: str) -> bytes:
    """`kind` ends in csv or parquet. In CSV, text that would be a formula gets an apostrophe in front."""
    buffer = io.BytesIO()
    if kind.lower().endswith("parquet"):
        frame.write_parquet(buffer)
    else:
        texts = (pl.String, pl.Categorical, pl.Enum)
        safe = pl.DataFrame([_inert(cells.cast(pl.String)) if cells.dtype in texts else cells for cells in frame])
        titles = _inert(pl.Series(frame.columns, dtype=pl.String)).to_list()
        pl.DataFrame([titles], orient="row").write_csv(buffer, include_header=False)
        safe.write_csv(buffer, include_header=False)
    return buffer.getvalue()


def _inert(text: pl.Series) -> pl.Series:
    risky = (text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)).fill_null(False)
    return ("'" + text).zip_with(risky, text).alias(text.name) if risky.any() else text


def write_piece(results: pl.DataFrame, path: Path) -> None:
    """Safe to repeat, as Dask does when a worker dies."""
    draft = path.with_name(f".{secrets.token_hex(8)}")
    draft.write_bytes(table_bytes(results, path.suffix))
    draft.replace(path)


@contextlib.contextmanager
def piece_files(out: Path, count: int, *, partitioned: bool) -> Iterator[list[Path]]:
    """Yields a path for each piece. Afterwards they become the file `out`, or if partitioned the folder `out`."""
    try:
        with scratch_folder(out.absolute().parent, ".richads-") as drafts:
            (drafts / "new").mkdir()
            paths = [drafts / "new" / f"part-{number:06}{out.suffix.lower()}" for number in range(count)]
            yield paths
            if partitioned:
                _replace_folder(drafts, out)
            else:
                _join(paths, drafts / "joined").replace(out)
    except OSError as error:
        raise RichadsError(f"Cannot write {out}: {error.strerror or error}.") from None


def check_target(out: Path, *, partitioned: bool, suffixes: Sequence[str] = SUFFIXES) -> None:
    if out.suffix.lower() not in suffixes:
        raise RichadsError(f"--out must end in {listed(suffixes, ' or ')}, and {out.name} does not.")
    if not out.absolute().parent.is_dir():
        raise RichadsError(f"Cannot write {out}: its folder does not exist.")
    if out.is_dir() and not (partitioned and all(path.match("part-*.parquet") for path in out.iterdir())):
        raise RichadsError(f"Cannot write {out}: a folder of that name already exists.")


def _replace_folder(drafts: Path, out: Path) -> None:
    for leftover in (drafts / "new").glob(".*"):  # of workers that died
        leftover.unlink()
    if not out.exists():
        (drafts / "new").rename(out)
        return
    # In plain sight, so that it is not lost if the process is killed between the two steps.
    old = out.rename(out.with_name(f"{out.name}.old-{secrets.token_hex(4)}"))
    try:
        (drafts / "new").rename(out)
    except OSError:
        old.rename(out)
        raise
    old.rename(drafts / "old")


def _join(paths: list[Path], target: Path) -> Path:
    if paths[0].suffix == ".parquet":
        try:
            pl.scan_parquet(paths, glob=False).sink_parquet(target)
        except pl.exceptions.PolarsError as error:
            with target.open("ab") as file:  # Polars may hide the cause, which another write brings out
                file.write(bytes(2**16))
            raise OSError(str(error).splitlines()[0]) from None
        return target
    with target.open("wb") as joined:
        for path in paths:
            with path.open("rb") as piece:
                header = piece.readline()
                joined.write(header if path == paths[0] else b"")
                shutil.copyfileobj(piece, joined)
    return target
