"""The flags that say how to read a log."""

import argparse
from dataclasses import fields
from typing import Any

from richads.errors import RichadsError
from richads.logs.options import DATE_ORDERS, DECIMALS, REPEATS, ReadOptions


def add_read_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="files, folders or globs; or a stored log's name")
    add = parser.add_argument_group("how to read files").add_argument
    add(
        "--map",
        action="append",
        metavar="FIELD=COLUMN",
        help="the column that holds a field; A,B for an id of several; FIELD= for none",
    )
    add("--constant", action="append", metavar="FIELD=NUMBER", help="one value for every row, such as space=1")
    add(
        "--unit",
        action="append",
        metavar="FIELD=UNIT",
        help="bid, reserve: click, cpm, impression, and currency, cents, micros; ctr: fraction, percent, micros",
    )
    add("--decimal", choices=DECIMALS, help="the decimal mark")
    add("--date-order", choices=DATE_ORDERS, help="whether 03/04/2026 has the day or the month first")
    add("--encoding", metavar="NAME", help="of text files, such as cp1252")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--separator", metavar="CHAR", help="between a text file's cells: one character, or tab")
    add("--columns", metavar="A,B", help="the columns' names, for a file without a header")
    add("--unnest", metavar="KEY,KEY", help="in nested records, the lists whose items are the rows")
    add("--query", metavar="SQL", help="one DuckDB SELECT over the table log, run before mapping and checks")
    add("--repeats", choices=REPEATS, help="of an advertiser's bids for one ad in one auction, keep the highest")
    add(
        "--recipe",
        metavar="NAME|FILE",
        help="prebid, openrtb, a saved recipe, a stored log or a file; flags override it",
    )
    add("--skip-invalid", action="store_true", help="set faulty auctions aside, whole, instead of stopping")


def read_options(args: argparse.Namespace) -> ReadOptions:
    by_field: dict[str, Any] = {
        "mapping": _pairs("--map", args.map),
        "constants": {field: _number(field, text) for field, text in _pairs("--constant", args.constant).items()},
        "units": _pairs("--unit", args.unit, joined=True),
    }
    # Every other option has a flag of its own name.
    others = {each.name: getattr(args, each.name) for each in fields(ReadOptions) if each.name not in by_field}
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
