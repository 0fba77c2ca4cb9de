"""A stored log's manifest: the fields of `Log` as JSON, with checksums of the files and of itself.

A field of `Log` that has a default is an optional key, and unknown keys are passed over. So a new fact about a log
needs no new version, unless a release that ignores it would compute a wrong result.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import xxhash

from richads.errors import RichadsError
from richads.logs.model import CONVERTED_TO_UTC, REQUIRED, Log
from richads.logs.store import parts
from richads.logs.store.checksums import of_file
from richads.util.files import raise_if_the_systems

FILE = "manifest.json"
VERSION = 3  # version 1 has no checksums, and up to 2 an auction has one reserve


def write(log: Log, folder: Path) -> None:
    sealed = (replace(part, ads_seal=of_file(part.ads), auctions_seal=of_file(part.auctions)) for part in log.parts)
    checked = replace(log, parts=tuple(sealed), set_aside_seals=tuple(map(of_file, log.set_aside)))
    keys = {"version": VERSION, **msgspec.to_builtins(checked, enc_hook=lambda path: path.name)}
    del keys["name"]  # the folder's name is the log's
    (folder / FILE).write_text(json.dumps(keys | {"checksum": _checksum(keys)}, indent=1) + "\n", encoding="ascii")


def read(folder: Path, name: str) -> Log:
    try:
        keys = json.loads((folder / FILE).read_bytes())
        if (version := keys["version"]) > VERSION:
            raise RichadsError(f"The log “{name}” is stored in format {version}, which needs a newer richads.")
        checksum = keys.pop("checksum", None)
        if (checksum or version != 1) and checksum != _checksum(keys):
            raise ValueError("it does not match its checksum")
        log = msgspec.convert(keys | {"name": name}, Log, dec_hook=lambda _, file: folder / file)
        if not checksum:
            _check_against_files(log, folder)
        if "zoned" in keys["parts"][0]:
            return log
        zoned = tuple(each.name for each in log.columns if CONVERTED_TO_UTC.format(each.name) in log.notes)
        return replace(log, parts=tuple(replace(part, zoned=zoned) for part in log.parts))
    except RichadsError:
        raise
    except (OSError, MemoryError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise_if_the_systems(error, folder / FILE)
        cause = f"it lacks {error}" if isinstance(error, KeyError) else getattr(error, "strerror", error)
        raise parts.damaged(f"{FILE} cannot be read ({cause})") from None


def _checksum(keys: dict[str, Any]) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(keys, sort_keys=True).encode())


def _check_against_files(log: Log, folder: Path) -> None:
    if {*REQUIRED, "ad_id"} - {column.name for column in log.columns}:
        raise ValueError("its columns are not a log's")
    for part in log.parts:
        parts.check_counts(part)
    if sorted(part.ads for part in log.parts) != sorted(folder.glob("[!.]*-ads.parquet")):
        raise ValueError("it does not list each of the log's parts once")
