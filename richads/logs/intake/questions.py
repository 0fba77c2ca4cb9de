"""What only the finished log shows to be in doubt. Each would give a wrong number, so the import stops and asks."""

import re
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import participation
from richads.logs.intake.cells import TRUTHS
from richads.logs.intake.problems import Answer, Question, assuming
from richads.logs.intake.schema import names
from richads.logs.intake.schema.assignment import Rule
from richads.logs.model import FIELDS, Log
from richads.logs.options import UNITS, WEIGHT, ReadOptions, unit_among
from richads.logs.sql import quoted
from richads.logs.store.parts import read_ads
from richads.util.naming import words

_WEIGHT = re.compile(r"(.* )?(sampl(e|ing) ?(weights?|wt|wgt)|ipw|inverse prob\w*( weight)?)")
_RATE = re.compile(
    r"(?!.*(audio|video|trac(e|ing))).*(sampl(e|ing) ?(rate|factor|mult\w*"
    r"|prob\w*|frac\w*|ratio|pct|percent\w*)|inclusion prob\w*)"
)
_ENFORCED = re.compile(r"(.* )?enforce(d| js| pbs| floors?)")
# Of the first column, which may have words among its numbers.
_IS_AN_AMOUNT = pl.nth(0).cast(pl.String).str.contains(r"^[^\w-]*[0-9.,]*[1-9][0-9.,e-]*\W*$")
_FAR_ABOVE, _FAR_BELOW = 20, 1e-4  # the median floor or price, as a multiple of the median bid
_FEWEST_AUCTIONS = 5


def about_amounts(log: Log, rules: Mapping[str, Rule], options: ReadOptions) -> None:
    """Floors and prices must be on the bids' scale. `rules` are those of the columns that are new to a log."""
    for field in (field for field in ("reserve", "logged_price") if field in rules):
        if rules[field].source and not unit_among(options, field, UNITS[field]):
            cells = read_ads(log.parts[0], ["bid", field]).filter(pl.col("bid") > 0, pl.col(field).fill_nan(0) > 0)
            bid, own = cells.median().row(0)
            if cells.height and not _FAR_BELOW < own / bid < _FAR_ABOVE:
                text = f"“{rules[field].source}” is read as a typical {field} of {own:g}, beside bids of {bid:g}."
                raise Question(f"{text} Its unit is in doubt.", [Answer("units", u, field=field) for u in UNITS[field]])
    if "reserve" in rules and any(each.name == "reserve" and not each.per_auction for each in log.columns):
        auctions = read_ads(log.parts[0], ["auction_id", "reserve"]).group_by("auction_id")
        cells = auctions.agg(pl.count("reserve"), pl.len())
        filled = cells.filter(pl.col("reserve") > 0, pl.col("len") > 1)["reserve"]
        if len(filled) >= _FEWEST_AUCTIONS and (filled == 1).all():  # as on an auction's first row, or its winner's
            raise RichadsError(
                "The reserve is filled in on only one row of each auction, so it is unclear whether the other ads have "
                "it too. If they do, fill it in with max(reserve) OVER (PARTITION BY auction_id) in a query (--query). "
                "If they have no floor, give them 0."
            )


def of_raised_bids(log: Log, rows: int) -> Question:
    sources = dict(log.sources)
    ad = "ad_id" if "ad_id" in sources else names.suggest(_others(log), ["ad_id"]).get("ad_id", "ctr")
    text = (
        f"In {counted(rows, 'row')}, an advertiser bids less for one ad than for another. Keeping its highest bid "
        "would pair that bid with the other ad's ctr."
    )
    own_bids = Answer(
        "mapping", f"{sources['advertiser_id']},{sources.get(ad, ad)}", "each has its own bid", "advertiser_id"
    )
    return Question(text, [own_bids, *assuming("raised-bids")])


def about_unused_columns(log: Log, sources: Mapping[str, str], options: ReadOptions) -> None:
    """`sources` has each stored column's name in the files."""
    for suspect in (each for each in participation.suspects(log) if each.matters):
        query = options.narrowed(suspect.condition(sources.get(suspect.column), "$$"))
        dropping = Answer("query", query, f"keep only the {suspect.rows}")
        raise Question(suspect.doubt, [dropping, *assuming("all-competed")])
    if not ("no-floors" in options.assume or options.mapping.get("reserve") == ""):
        if not log.has("reserve"):
            _about_a_floor(log, sources)
        elif "reserve" in sources and not options.records and "logged-floors" not in options.assume:
            _about_other_floors(log, sources, options)
    if WEIGHT not in options.mapping and "equal-weights" not in options.assume and not _named(log, _WEIGHT):
        _about_sampling(log, sources, options)


def _is_like_a_floor(name: str, path: str) -> bool:
    """A nested floor.amount is stored as amount. But floors.skipRate is no floor."""
    is_generic = re.fullmatch(r"(?i)amount|value|price|cp[cm]|micros", name)
    return bool(names.suggest([path if is_generic else name], ["reserve"]))


def _about_a_floor(log: Log, sources: Mapping[str, str]) -> None:
    for name in _others(log):
        if _is_like_a_floor(name, path := sources.get(name, name)) and _in_some_row(log, _IS_AN_AMOUNT, name):
            text = f"The column “{path}” looks like a floor, but would not be used as one."
            raise Question(text, [Answer("mapping", path, "it is the floor", "reserve"), *assuming("no-floors")])


def _about_other_floors(log: Log, sources: Mapping[str, str], options: ReadOptions) -> None:
    """An export may say that its floor was not enforced, or give some rows' floors in another column."""
    reserve, own = pl.col("reserve"), quoted(sources["reserve"])
    falses = [word for word, truth in TRUTHS.items() if not truth]
    for name in _others(log):
        path = sources.get(name, name)
        said, column = " ".join(words(path)), quoted(path)
        if _ENFORCED.fullmatch(said):
            rows = (reserve > 0) & pl.nth(0).cast(pl.String).str.to_lowercase().is_in(falses)
            floor = f"if(TRY_CAST({column} AS BOOLEAN) IS FALSE, NULL, {own})"
            text, meaning = "says that some floors were not enforced", "those bids had no floor"
        elif _is_like_a_floor(name, path):
            rows = _IS_AN_AMOUNT & (reserve.is_null() | ("deal" in said))
            floor = f"coalesce({column}, {own})" if "deal" in said else f"coalesce({own}, {column})"
            text, meaning = f"looks like some bids' floor, in place of “{sources['reserve']}”", "it is their floor"
        else:
            continue
        if _in_some_row(log, rows, name, "reserve"):
            query = options.narrowed(columns=f"* EXCLUDE ({column}) REPLACE ({floor} AS {own})")
            answers = [Answer("query", query, meaning), *assuming("logged-floors")]
            raise Question(f"The column “{name}” {text}.", answers)


def _about_sampling(log: Log, sources: Mapping[str, str], options: ReadOptions) -> None:
    for name in _named(log, _RATE):
        rates = pl.concat(read_ads(part, [name])[name].unique() for part in log.parts)
        if rates.n_unique() > 1:
            weighing = [
                Answer("query", options.narrowed(columns=f"*, coalesce({each}, 1) AS {WEIGHT}"), f"weigh by {each}")
                for each in _as_weights(sources[name], rates)
            ]
            text = f"The column “{name}” says that the auctions were sampled at different rates."
            raise Question(text, [*weighing, *assuming("equal-weights")])


def _as_weights(column: str, rates: pl.Series) -> list[str]:
    """In SQL. A rate of 10 may mean one auction in ten, or ten percent."""
    name = quoted(column)
    if names.unit_in(column) == "percent":
        return [f"100 / {name}"]
    if (rates <= 1).all():
        return [f"1 / {name}"]
    return [name, f"100 / {name}"] if (rates <= 100).all() else [name]


def with_weight(log: Log, options: ReadOptions) -> Log:
    """A column that is named as sampling weights is read as such. A plain `weight` may be anything."""
    if wanted := options.mapping.get(WEIGHT):
        called = {source: name for name, source in log.sources}
        found = [called.get(names.find(wanted, list(called)) or "", wanted)]
        if found[0] not in _named(log, re.compile(".*")):
            raise RichadsError(f"“{wanted}” cannot be the sampling weight: it needs one number for each auction.")
    else:
        found = [] if wanted == "" or "equal-weights" in options.assume else _named(log, _WEIGHT)
    if len(found) > 1:
        raise Question("Several columns could be the weight.", [Answer("mapping", c, field=WEIGHT) for c in found])
    notes = [f"Read “{name}” as sampling weights: each auction counts that many times." for name in found]
    return replace(log, weight="".join(found), notes=(*log.notes, *notes))


def _others(log: Log) -> list[str]:
    taken = {*FIELDS, *log.outcome_columns}
    return [each.name for each in log.columns if each.name not in taken]


def _named(log: Log, pattern: re.Pattern[str]) -> list[str]:
    """Of the columns that have one number for each auction. A nested key goes by its whole path."""
    fit, paths = (each.name for each in log.columns if each.kind == "number" and each.per_auction), dict(log.sources)
    return [name for name in fit if pattern.fullmatch(" ".join(words(paths.get(name, name))))]


def _in_some_row(log: Log, condition: pl.Expr, *columns: str) -> bool:
    return any(read_ads(part, [*columns]).select(condition.any()).item() for part in log.parts)
