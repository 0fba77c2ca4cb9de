"""`richads import` and `richads logs`."""

import argparse
import os

from richads.cli.flags import read_options, setting_values
from richads.cli.terminal import aligned, print_json, say
from richads.errors import RichadsError
from richads.formatting import amount, counted
from richads.logs import recipes
from richads.logs.opening import as_input, import_log, open_log
from richads.logs.participation import all_warnings
from richads.logs.profile import profile
from richads.logs.store import stored_logs
from richads.logs.store.stored_logs import LOGS
from richads.replay import output
from richads.replay.output import table_bytes
from richads.util.files import replacing
from richads.util.named_store import TRASH_DAYS, Deleted


def run_import(args: argparse.Namespace) -> None:
    name = stored_logs.name_after(args.logs[0]) if args.name is None else args.name
    # Here a file wins over a stored log of its name, which an earlier import of it may have made.
    source = args.logs if any(map(os.path.lexists, args.logs)) else as_input(args.logs)[0]
    log = import_log(source, name, read_options(args))
    for note in (*log.notes, *all_warnings(log)):
        say(note)
    print(f"Stored “{log.name}”: {counted(log.auction_count)}, {counted(log.row_count, 'ad')}.")


def run_list(args: argparse.Namespace) -> None:
    listing = stored_logs.listing()
    if args.json:
        print_json({"logs": listing.to_dicts()})
        return
    if listing.is_empty():
        print(f"No log is stored; `richads import` adds one. Built in: {', '.join(stored_logs.BUILT_IN)}.")
    else:
        rows = [["name", "auctions", "ads", "rejected"]]
        for name, *counts in listing.drop("remark").rows():
            rows.append([name, *("" if count is None else f"{count:,}" for count in counts)])
        for line, remark in zip(aligned(rows), ["", *listing["remark"]], strict=True):
            print(f"{line}  {remark}".rstrip())
    if deleted := LOGS.deleted():
        say(f"Deleted logs that can still be restored: {', '.join(dict(deleted))}.")


def run_rename(args: argparse.Namespace) -> None:
    print(f"Renamed “{args.name}” to “{stored_logs.rename(args.name, args.new_name)}”.")


def run_delete(args: argparse.Namespace) -> None:
    def deleted() -> list[Deleted]:
        return [each for name, each in LOGS.deleted() if name == args.name]

    if not (args.for_good and deleted()) or args.name in LOGS.by_name():
        stored_logs.delete(args.name)
    for each in deleted() if args.for_good else ():
        LOGS.erase(each)
    print(f"Deleted “{args.name}”.")
    if not args.for_good:
        say(f"`richads logs restore` brings it back within {TRASH_DAYS} days.")


def run_restore(args: argparse.Namespace) -> None:
    deleted = dict(reversed(LOGS.deleted()))  # the latest of each name
    if args.name not in deleted:
        others = f" These can: {', '.join(deleted)}." if deleted else ""
        raise RichadsError(f"No deleted log named “{args.name}” can be restored.{others}")
    print(f"Restored “{LOGS.restore(deleted[args.name])}”.")


def run_recipe(args: argparse.Namespace) -> None:
    if args.name is None and args.save is not None:
        raise RichadsError("Name the stored log, recipe or file whose recipe is to be saved.")
    if args.name is None:
        print(*(f"{name}  {recipe.about}".rstrip() for name, recipe in recipes.available().items()), sep="\n")
    elif args.save is None:
        print(recipes.dumps(recipes.load(args.name)), end="")
    else:
        print(f"Saved the recipe “{args.save}” as {recipes.save(args.save, recipes.load(args.name))}.")


def run_profile(args: argparse.Namespace) -> None:
    with open_log(args.logs, read_options(args)) as log:
        for note in (*log.notes, *all_warnings(log)):
            say(note)
        found = profile(log, setting_values(args).get("space_limit"))
    spreads = [found.spreads.columns, *([measure, *map(amount, row)] for measure, *row in found.spreads.rows())]
    print(*aligned([*found.facts().items()]), "", *aligned(spreads), "", *found.remarks(), sep="\n")


def run_set_aside(args: argparse.Namespace) -> None:
    output.check_target(args.out, partitioned=False)
    if args.out.exists():
        raise RichadsError(f"{args.out} exists already. Choose another name for --out.")
    args.skip_invalid = True
    with open_log(args.logs, read_options(args)) as log, replacing(args.out) as draft:
        draft.write_bytes(table_bytes(stored_logs.set_aside_rows(log), args.out.suffix))
    print(f"Wrote the rows of {counted(log.skipped_auctions)} to {args.out}.")
