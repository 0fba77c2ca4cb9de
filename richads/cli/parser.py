"""Every command with its flags. A command names the function that runs it, whose module loads only then."""

import argparse
from pathlib import Path
from typing import Any

from richads.cli.flags import add_read_flags, add_replay_flags, add_setting_flags
from richads.settings import EVERY_REACTION, TUNABLE, TUNED_FOR, EquilibriumSearch
from richads.version import VERSION

PRESETS = ("sample", "launch", "benchmark", "video")  # of synthetic.py, which would load NumPy
_WHAT_IF = "for a what-if, which is a --scenario with a change or a baseline"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("richads", description="Replay rich-ad auction mechanisms on auction logs.")
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in _add_app, _add_analyses, _add_logs, _add_generate:
        add(commands)
    return parser


def _command(commands: Any, name: str, run: str, summary: str, more: str = "") -> Any:
    description = f"{summary[0].upper()}{summary[1:]}. {more}".strip()
    # Without abbreviations, or a new flag could break a script that shortened an old one.
    parser = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
    parser.set_defaults(run=run)
    return parser


def _add_app(commands: Any) -> None:
    add = _command(commands, "app", "app.run_app", "start the dashboard").add_argument
    add("--port", type=int, metavar="N", help="the port to listen on (default: 8501, or the next that is free)")
    about = "the address to listen on; whoever reaches it sees every log (default: %(default)s)"
    add("--address", default="127.0.0.1", help=about)


def _add_analyses(commands: Any) -> None:
    def analysis(name: str, summary: str, more: str = "", module: str = "analyses", **defaults: Any) -> Any:
        parser = _command(commands, name, f"{module}.run_{name}", summary, more)
        add_replay_flags(parser, **defaults)
        if name != "report":
            parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
        return parser

    parser = analysis("replay", "compare mechanisms on a log, or forecast a change")
    add_setting_flags(parser.add_argument_group(_WHAT_IF), "what_if", "money")
    about = "write a row for each auction and mechanism to this .csv or .parquet file"
    parser.add_argument("--out", type=Path, metavar="FILE", help=about)

    parser = analysis("report", "write a review report as one HTML file")
    add_setting_flags(parser.add_argument_group(_WHAT_IF), "what_if", "money")
    add = parser.add_argument
    add("--out", type=Path, metavar="FILE", required=True, help="the HTML file to write")
    add("--equilibrium", metavar="MECHANISM", help="include the equilibria of this mechanism")
    add("--appendix", action="store_true", help="add details and the scorecard to a what-if's two pages")
    add_setting_flags(parser, "report")

    more = "It starts from the fit to production, unless you name today's mechanism, and from each of several "
    more += "--mechanisms. Half of the auctions choose the settings, and the other half measures their effect."
    parser = analysis("tune", "find the auction that earns most in the long run", more, "tune", mechanisms=())
    add = parser.add_argument_group("what to tune").add_argument
    about = f"one of {', '.join(TUNABLE)}; it may be given several times (default: reserve)"
    add("--vary", action="append", metavar="SETTING[=LOW..HIGH]", help=about)
    add("--by", default="", metavar="A,B", help="the columns that make the segments (default: one reserve for all)")
    for flag, lost in ("--max-click-loss", "clicks or impressions"), ("--max-welfare-loss", "welfare"):
        add(flag, metavar="SHARE", help=f"the largest share of today's {lost} to give up, such as 0.05 (default: any)")
    about = "tune for the forecasts behind the verdict, for profit seekers, or for unchanged bids (default: all)"
    add("--reaction", dest="tuned_for", choices=TUNED_FOR, default=EVERY_REACTION, help=about)
    about = "write the what-if to a .json file for --scenario, or the floors to a .csv or .parquet file for --reserves"
    add("--out", type=Path, metavar="FILE", help=about)
    add_setting_flags(parser.add_argument_group("for the forecast"), "what_if", "money", but_for="reaction")

    more = "It forecasts the change of a --scenario, or else the one that the logged outcomes show."
    parser = analysis("backtest", "check a forecast against a past launch", more, "backtest", mechanisms=())
    add = parser.add_argument_group("what to compare (default: the days around a change in production)").add_argument
    add("--before", default="", metavar="SQL", help="the auctions to forecast from, or an experiment's control")
    add("--after", default="", metavar="SQL", help="the auctions that ran with the change")
    add_setting_flags(parser.add_argument_group("for the forecast"), "what_if", "money", but_for="reaction")

    more = "The log needs a logged_position, and a logged_price to compare prices."
    add = analysis("calibrate", "see how well a replay reproduces production", more).add_argument
    add("--fit", action="store_true", help="also search for the mechanism and settings that reproduce it best")
    about = "the share taken off the logged prices, such as 0.15 (default: none; --fit looks for one)"
    add("--fee", metavar="SHARE", help=about)

    more = "Each advertiser tries other bids, and hiding some of its ads, while the others report truthfully."
    analysis("audit", "search for profitable misreports", more)

    search, summary = EquilibriumSearch(), "search for equilibria under the paper's GSP, second or first prices"
    more = f"It uses a sample of {search.sample} auctions unless you give --sample."
    add = analysis("equilibrium", summary, more, mechanisms=(search.mechanism,), sample=search.sample).add_argument
    about = "the number of starting points for best responses (default: %(default)s)"
    add("--starts", type=int, default=search.starts, metavar="N", help=about)
    about = "the number of rounds of no-regret learning (default: %(default)s)"
    add("--rounds", type=int, default=search.rounds, metavar="N", help=about)


def _add_logs(commands: Any) -> None:
    parser = _command(commands, "import", "logs.run_import", "check a log and store it, or re-import a stored log")
    add_read_flags(parser)
    parser.add_argument("--name", help="the name to store it under (default: the first file's)")

    parser = _command(commands, "logs", "logs.run_list", "list, check, rename, delete and restore stored logs")
    parser.add_argument("--json", action="store_true", help="print the list as JSON")
    actions = parser.add_subparsers(metavar="ACTION")

    def action(name: str, summary: str, *names: str) -> Any:
        parser = _command(actions, name, f"logs.run_{name.replace('-', '_')}", summary)
        for each in names:
            parser.add_argument(each, metavar=each.upper())
        return parser

    add = action("list", "list the stored logs, and mark damaged ones (the default)").add_argument
    add("--json", action="store_true", default=argparse.SUPPRESS, help="print the list as JSON")
    action("rename", "give a stored log another name", "name", "new_name")
    add = action("delete", "move a stored log to the trash", "name").add_argument
    add("--for-good", action="store_true", help="erase it now, along with deleted logs of that name")
    action("restore", "bring back a deleted log", "name")
    add = action("recipe", "print or save a recipe, such as a stored log's; without a name, list them").add_argument
    add("name", nargs="?", metavar="NAME|FILE")
    add("--save", metavar="NEW_NAME", help="save it under this name, for --recipe")
    add_read_flags(parser := action("profile", "show a log's size and the distribution of its values"))
    about = "the total space for ads in one auction (default: the log's column)"
    parser.add_argument("--space-limit", metavar="W|none", help=about)
    add_read_flags(parser := action("set-aside", "write the rows of a log's rejected auctions to a file"))
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a new .csv or .parquet file")


def _add_generate(commands: Any) -> None:
    add = _command(commands, "generate", "generate.run_generate", "write a seeded synthetic log").add_argument
    add("--out", type=Path, metavar="FILE", required=True, help="a .csv or .parquet file")
    add("--auctions", type=int, default=11_000, metavar="N", help="the number of auctions (default: %(default)s)")
    add("--preset", choices=PRESETS, default="sample", help="the shape of the log (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same log (default: %(default)s)")
