"""The flags that say how to read a log and what to replay, and their values."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from richads.errors import RichadsError
from richads.logs.options import ASSUMPTIONS, DATE_ORDERS, DECIMALS, REPEATS, ReadOptions
from richads.mechanisms import catalog
from richads.mechanisms.catalog import DEFAULT_MECHANISMS, PAYMENTS
from richads.setting_kinds import Namings
from richads.settings import SETTINGS, Group, settings_of

_BY_FIELD = {
    "--map": ("COLUMN", "the column that holds a field; A,B for an id made of several columns; FIELD= for none"),
    "--constant": ("NUMBER", "one value for every row, such as space=1"),
    "--unit": ("UNIT", "bid, reserve: click|cpm|impression and currency|cents|micros; ctr: fraction|percent|micros"),
}


def add_read_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="files, folders, globs or URLs; or a stored log's name")
    add = parser.add_argument_group("how to read files").add_argument
    for flag, (value, about) in _BY_FIELD.items():
        add(flag, action="append", metavar=f"FIELD={value}", help=about)
    add("--decimal", choices=DECIMALS, help="the decimal mark")
    add("--date-order", choices=DATE_ORDERS, help="whether 03/04/2026 has the day or the month first")
    add("--encoding", metavar="NAME", help="the encoding of text files, such as cp1252")
    add("--sheet", metavar="NAME", help="the sheet to read from a workbook")
    add("--separator", metavar="CHAR", help="the separator in a text file: one character, or tab")
    add("--columns", metavar="A,B", help="the columns' names, for a file without a header")
    add("--unnest", metavar="KEY,KEY", help="in nested records, the lists whose items are the rows")
    add("--query", metavar="SQL", help="one DuckDB SELECT over the table log, run before mapping and checks")
    add("--repeats", choices=REPEATS, help="keep the highest of an advertiser's bids for one ad in one auction")
    about = "answer a question that the import has asked; it may be given several times"
    add("--assume", action="append", choices=ASSUMPTIONS, metavar="ANSWER", help=about)
    about = "prebid, openrtb, a saved recipe, a stored log's recipe or a recipe file; other flags override it"
    add("--recipe", metavar="NAME|FILE", help=about)
    add("--skip-invalid", action="store_true", help="reject invalid auctions, with all their rows, instead of stopping")


def read_options(args: argparse.Namespace) -> ReadOptions:
    by_field: dict[str, Any] = {
        "mapping": _pairs("--map", args.map),
        "constants": {field: _number(field, text) for field, text in _pairs("--constant", args.constant).items()},
        "units": _pairs("--unit", args.unit, joined=True),
    }
    # Any other option's flag has its name.
    others = {each.name: getattr(args, each.name, None) for each in fields(ReadOptions) if each.name not in by_field}
    return ReadOptions(**{name: value for name, value in (others | by_field).items() if value is not None})


def _pairs(flag: str, given: list[str] | None, joined: bool = False) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for each in given or ():
        field, equals, value = each.partition("=")
        if not equals:
            raise RichadsError(f"{flag} needs a field, an equals sign and a value; not {each!r}.")
        if pairs.setdefault(field.strip(), value) != value:
            if not joined:
                raise RichadsError(f"{flag} is given twice for {field}.")
            pairs[field.strip()] += f",{value}"
    return pairs


def _number(field: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise RichadsError(f"--constant needs a number for {field}, not {text!r}.") from None


def add_replay_flags(
    parser: argparse.ArgumentParser, mechanisms: tuple[str, ...] = DEFAULT_MECHANISMS, sample: int | None = None
) -> None:
    add_read_flags(parser)
    group, spelling = parser.add_argument_group("what to replay"), f"RULE[@PROBABILITY or POWER][:{'|'.join(PAYMENTS)}]"
    about = f"the mechanisms, each as {spelling} (default: {','.join(mechanisms) or 'the fit to production'})"
    group.add_argument("--mechanisms", metavar="A,B", help=about)
    add_setting_flags(group, "auction", "ranking", "segment", "slice", "weighting")
    about = "a scenario file or a saved scenario's name; the flags above override it"
    group.add_argument("--scenario", metavar="FILE", help=about)
    add = parser.add_argument_group("where to run").add_argument
    add("--threads", type=int, metavar="N", help="the number of replay threads (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--scratch", type=Path, metavar="FOLDER", help="the folder for temporary files; all Dask workers must share it")
    parser.set_defaults(default_mechanisms=mechanisms or DEFAULT_MECHANISMS, default_sample=sample)


def add_setting_flags(parser: Any, *groups: Group, but_for: str = "") -> None:
    for each in (each for each in settings_of(*groups) if each.name != but_for):
        about = each.help[0].lower() + each.help[1:-1] + (each.unset and f" (default: {each.unset})")
        action = "append" if isinstance(each.kind, Namings) else "store"
        parser.add_argument(each.flag, action=action, metavar=each.metavar, help=about.replace("%", "%%"))


def mechanism_names(args: argparse.Namespace) -> list[str]:
    return [catalog.parse(name).name for name in (args.mechanisms or "").split(",") if name.strip()]


def setting_values(args: argparse.Namespace) -> dict[str, Any]:
    """All that are given but the table of reserves, which is a file to read."""
    texts = {name: vars(args).get(name) for name in SETTINGS if name != "reserves"}
    return {name: SETTINGS[name].parse(text) for name, text in texts.items() if text is not None}


def check(args: argparse.Namespace) -> None:
    """Raise the errors that the flags show by themselves."""
    if "mechanisms" in args:
        mechanism_names(args)
        setting_values(args)
    if "logs" in args:
        read_options(args)
