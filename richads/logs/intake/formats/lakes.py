"""Folders that are tables with a history. Their files hold deleted rows too, which only their logs can tell."""

from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from urllib.parse import unquote

import pyarrow as pa

from richads.errors import RichadsError

OF_A_PART = (
    "These files are a part of a table in the {} format, and may hold rows that it has since deleted or replaced."
)
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}


def tables_among(files: Iterable[PurePath]) -> dict[PurePath, str]:
    """The folder of each table, and its format."""
    found: dict[PurePath, str] = {}
    for file in files:
        if file.parent.name == "metadata" and ".metadata.json" in file.name:
            found.setdefault(file.parent.parent, "Iceberg")
        found |= {folder.parent: _LOGS[folder.name] for folder in file.parents if folder.name in _LOGS}
    return found


def table_around(path: Path) -> str | None:
    for folder in path.absolute().parents[:4]:
        if kind := next((kind for name, kind in _LOGS.items() if (folder / name).is_dir()), None):
            return kind
        if any(folder.glob("metadata/*.metadata.json*")):
            return "Iceberg"
    return None


def refusal(label: str, kind: str, packed: bool = False) -> RichadsError:
    remedy = "Unpack it, and give its folder" if kind == "Delta" and packed else "Export its rows as Parquet"
    return RichadsError(f"{label} holds a table in the {kind} format, whose files may have deleted rows. {remedy}.")


def delta_batches(folder: Path, label: str) -> Iterator[pa.RecordBatch]:
    """The live rows of the latest version."""
    try:
        import deltalake
    except ImportError:
        raise RichadsError(
            f"{label} is a Delta table, whose files may have deleted rows. To read it by its log, "
            "install the extra with pip install 'richads[delta]'."
        ) from None
    try:
        table = deltalake.DeltaTable(folder)
        for name in map(unquote, pa.table(table.get_add_actions())["path"].to_pylist()):
            if ":/" in name or name.startswith("/") or ".." in PurePath(name).parts:
                raise RichadsError(f"The Delta table {label} has a file outside its folder: {name}.")
        # Unlike the reader for pyarrow, this one obeys deletion vectors and renamed columns.
        yield from pa.RecordBatchReader.from_stream(
            deltalake.QueryBuilder().register("log", table).execute("SELECT * FROM log")
        )
    except (deltalake.exceptions.DeltaError, pa.ArrowException, OSError) as error:
        raise RichadsError(f"Cannot read the Delta table {label}: {error}") from None
