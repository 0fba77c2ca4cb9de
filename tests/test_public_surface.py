"""The names that the manual shows, which a later release keeps unless CHANGELOG.md gives the upgrade step."""

import argparse
import inspect
import re
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

import richads
from richads.api import Settings
from richads.cli.parser import build_parser
from richads.mechanisms import catalog

ROOT = Path(__file__).parent.parent
READING = (
    "--map --constant --unit --decimal --date-order --encoding --sheet --skip-invalid "
    "--columns --separator --unnest --query --repeats --recipe --assume"
)
REPLAYING = (
    f"{READING} --mechanisms --space-limit --max-ads --reserve --where --sample --seed --scenario --threads "
    "--scheduler --scratch --weight --cluster --positions --reserves --increment --score --min-score"
)
WHAT_IF = "--today --reaction --reacting --budget --bidding --strategy --currency --monthly-auctions"
FLAGS = {
    "richads": "--version",
    "richads app": "--port --address",
    "richads replay": f"{REPLAYING} {WHAT_IF} --out --json",
    "richads report": f"{REPLAYING} {WHAT_IF} --out --equilibrium --title --notes --appendix",
    "richads tune": f"{REPLAYING} {WHAT_IF} --by --vary --max-click-loss --max-welfare-loss --out --json",
    "richads backtest": f"{REPLAYING} {WHAT_IF.replace('--reaction ', '')} --before --after --json",
    "richads calibrate": f"{REPLAYING} --fit --fee --json",
    "richads audit": f"{REPLAYING} --json",
    "richads equilibrium": f"{REPLAYING} --starts --rounds --json",
    "richads import": f"{READING} --name",
    "richads logs": "--json",
    "richads logs list": "--json",
    "richads logs rename": "",
    "richads logs delete": "--for-good",
    "richads logs restore": "",
    "richads logs recipe": "--save",
    "richads logs profile": f"{READING} --space-limit",
    "richads logs set-aside": f"{READING} --out",
    "richads generate": "--out --auctions --preset --seed",
}
ARGUMENTS = {
    "ReadOptions": "mapping constants units decimal date_order encoding sheet skip_invalid "
    "columns separator unnest query repeats recipe records assume",
    "audit": "log mechanisms settings",
    "backtest": "log before after change baseline reacting budget bidding strategy settings",
    "calibrate": "log mechanisms fit fee settings",
    "compare": "log mechanisms settings",
    "equilibrium": "log mechanism starts rounds settings",
    "replay_log": "log mechanisms settings",
    "run_auction": "ads mechanism space_limit max_ads reserve positions settings",
    "tune": "log mechanism by vary mechanisms reaction max_click_loss max_welfare_loss reacting budget bidding "
    "strategy settings",
    "what_if": "log baseline variant change reaction reacting budget bidding strategy monthly_auctions settings",
}
SETTINGS = (
    "space_limit max_ads reserve positions where sample seed read weight cluster reserves increment score min_score"
)
RULES = """greedy-bpb greedy-bpb-keep greedy-value randomized-greedy bpb-stop max-value three-approx half-half vcg
    vcg-brute-force int-opt fractional-opt two-approx bpb-fractional rank-score core logged by-score production"""
RESULTS = "auction_id mechanism welfare revenue clicks ads_shown space_used allocation_us latency_us note"
SCORECARD = """mechanism truthful auctions welfare revenue welfare_ratio welfare_ratio_low welfare_ratio_high
    welfare_ratio_of_totals worst_welfare_ratio worst_toss_ratio share_optimal revenue_ratio revenue_ratio_low
    revenue_ratio_high mean_revenue_ratio zero_optimum zero_vcg_revenue over_budget undefined baseline_over_budget
    latency_p50_us latency_p99_us"""


def flags(parser, name):
    yield name, {flag for action in parser._actions for flag in action.option_strings} - {"-h", "--help"}
    for action in parser._actions:
        for word, command in action.choices.items() if isinstance(action, argparse._SubParsersAction) else ():
            yield from flags(command, f"{name} {word}")


def test_commands_and_flags():
    assert dict(flags(build_parser(), "richads")) == {name: set(each.split()) for name, each in FLAGS.items()}


def test_the_manual_names_every_flag():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert set(" ".join(FLAGS.values()).split()) - set(re.findall(r"--[a-z-]+", manual)) == {"--version"}


def test_functions_and_arguments():
    assert set(richads.__all__) == {*ARGUMENTS, "RichadsError"}
    assert {name: " ".join(inspect.signature(getattr(richads, name)).parameters) for name in ARGUMENTS} == ARGUMENTS
    assert list(Settings.__annotations__) == SETTINGS.split()


def test_names_of_rules_and_columns(small_log):
    assert set(RULES.split()) <= catalog.RULES.keys()
    assert richads.replay_log(small_log, sample=1).columns == RESULTS.split()
    assert richads.compare(small_log, sample=1).columns == SCORECARD.split()


def test_each_requirement_is_a_range_with_a_pin_inside_it():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    ranges = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    pins = dict(line.partition(";")[0].split("==") for line in (ROOT / "requirements.txt").read_text().splitlines())
    assert pins.keys() == ranges.keys()
    for name, allowed in ranges.items():
        assert pins[name] in allowed and sorted(each.operator for each in allowed) == ["<", ">="], name


def test_only_names_that_the_manual_shows_are_pinned():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")))
    pinned = " ".join([*ARGUMENTS, *ARGUMENTS.values(), SETTINGS, RULES, RESULTS, SCORECARD]).split()
    assert {re.sub("_(low|high)$", "", name) for name in pinned} - set(re.findall(r"[\w-]+", manual)) == set()
