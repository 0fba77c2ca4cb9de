"""A stored log's manifest: the fields of `Log` as JSON, with checksums of the files and of itself.

A field of `Log` that has a default is an optional key, and unknown keys are passed over. So a new fact about a log
needs no new version, unless a release that ignores it would compute a wrong result.
"""

import contextlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import xxhash

from richads.errors import RichadsError
from richads.logs.model import CONVERTED_TO_UTC, Log
from richads.logs.store import parts, version_1
from richads.logs.store.checksums import of_file
from richads.util.files import flush, raise_if_the_systems, replacing

FILE = "manifest.json"
VERSION = 3  # version 1 has no checksums, and up to 2 an auction has one reserve


def with_checksums(log: Log) -> Log:
    sealed = (replace(part, ads_seal=of_file(part.ads), auctions_seal=of_file(part.auctions)) for part in log.parts)
    return replace(log, parts=tuple(sealed), set_aside_seals=tuple(map(of_file, log.set_aside)))


def write(log: Log, folder: Path, version: int = VERSION) -> None:
    keys = {"version": version, **msgspec.to_builtins(log, enc_hook=lambda path: path.name)}
    del keys["name"]  # the folder's name is the log's
    with replacing(folder / FILE) as draft:
        draft.write_text(json.dumps(keys | {"checksum": _checksum(keys)}, indent=1) + "\n", encoding="ascii")
        flush(draft)


def read(folder: Path, name: str) -> Log:
    try:
        keys = json.loads((folder / FILE).read_bytes())
        if (version := keys["version"]) > VERSION:
            raise RichadsError(f"The log “{name}” is stored in format {version}, which needs a newer richads.")
        checksum = keys.pop("checksum", None)
        if (checksum or version != 1) and checksum != _checksum(keys):
            raise ValueError("it does not match its checksum")
        log = msgspec.convert(keys | {"name": name}, Log, dec_hook=lambda _, file: folder / file)
        if "zoned" not in keys["parts"][0]:
            zoned = tuple(each.name for each in log.columns if CONVERTED_TO_UTC.format(each.name) in log.notes)
            log = replace(log, parts=tuple(replace(part, zoned=zoned) for part in log.parts))
        return log if checksum else _migrated(log, folder)
    except RichadsError:
        raise
    except (OSError, MemoryError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise_if_the_systems(error, folder / FILE)
        cause = f"it lacks {error}" if isinstance(error, KeyError) else getattr(error, "strerror", error)
        raise parts.damaged(f"{FILE} cannot be read ({cause})") from None


def _checksum(keys: dict[str, Any]) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(keys, sort_keys=True).encode())


def _migrated(log: Log, folder: Path) -> Log:
    """From version 1 to 2, which the last release reads too. In a read-only store it is checked at every opening."""
    version_1.verify(log)
    log = with_checksums(log)
    with contextlib.suppress(RichadsError):
        write(log, folder, version=2)
    return log
