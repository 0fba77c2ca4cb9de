"""What is wrong or doubtful about the auctions that are about to be replayed, whatever the mechanism."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.eligibility import NO_CAP, NO_LIMIT, too_large
from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import currencies, participation, slicing, sql
from richads.logs.model import AD_COUNT, ADVERTISER_COUNT, ONE_LIMIT_FOR_TWO_UNITS, SETTING_COLUMNS, Log, Pairs, Part
from richads.logs.sql import quoted
from richads.logs.store.parts import read_numbers
from richads.mechanisms.records import Floats
from richads.replay import batches, formula, logged, segments
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, auctions_in
from richads.replay.weighting import unused_weight_notes
from richads.settings import BEYOND_THE_PAPER, FLOORS_BY_AD
from richads.util.cache import remembered
from richads.util.threads import Run, add_up

_MANY_TOO_LARGE = 0.05  # of the ads, or of the auctions' most valuable ads
_LONELY_SHARE, _LONELY_FROM = 0.9, 5
_FOR_IMPRESSIONS = r"(?i)cpm|^(?:cost.)?(?:per.)?(?:mille|thousand|impressions?)$"
_FOR_CLICKS = r"(?i)cpc|^(?:cost.)?(?:per.)?clicks?$"


class NoSpaceLimit(RichadsError):
    """It has no default, since a wrong one changes every figure."""


class Checked(NamedTuple):
    warnings: list[str]
    notes: list[str]
    in_force: frozenset[str] = frozenset()  # the settings that depart from the paper's model in some auction


NOTHING = Checked([], [])


def both(one: Checked, other: Checked) -> Checked:
    warnings, notes = (list(dict.fromkeys(each)) for each in (one.warnings + other.warnings, one.notes + other.notes))
    return Checked(warnings, notes, one.in_force | other.in_force)


class _Counts(NamedTuple):
    ads: int
    too_large: int  # ads
    best_too_large: int  # auctions in which every ad that fits is worth less than one that does not
    lonely: int  # auctions with one advertiser
    in_force: frozenset[str]


def check(selection: Selection, scenario: Scenario, run: Run) -> Checked:
    """Refuses what cannot be replayed, or whose money cannot be added up. The rest goes with every result."""
    log, pieces = selection.log, [piece for piece, count in selection.parts if count]
    if not pieces:
        raise RichadsError(f"The slice is empty: no auction in {log.name} matches “{selection.slice}”.")
    if "logged" in scenario.mechanisms:
        logged.require_outcomes(log)
    for edit in scenario.edits:
        slicing.check_conditions(log, edit.rows)
    formula.check_names(scenario, log)
    if log.markers:
        said = add_up(run(functools.partial(_said_by, log.markers), pieces))
        _check_currencies(dict(log.markers), said, scenario)
        _check_bid_types(selection, {value for marker, value in said if marker == "bid_type"})
        space_units = {value for marker, value in said if marker == "space_unit"}
        if scenario.space_limit not in (None, NO_LIMIT) and space_units >= {"seconds", "pixels"}:
            raise RichadsError(
                f"{ONE_LIMIT_FOR_TWO_UNITS} Keep one kind with a filter (--where \"space_unit = 'seconds'\"), or drop "
                "the other's rows with --query."
            )
    require_a_limit(selection, scenario, run)
    table = scenario.reserves
    warnings, notes = segments.doubts(selection, table, scenario.reserve, run) if table else ([], [])
    notes = [] if scenario.tuned_on else notes  # tuning puts its rows before the present ones on purpose
    settings = Scenario(**scenario.given, reserves=table)
    counts = add_up(run(functools.partial(_count, settings, log.largest_space), pieces))
    in_force = counts.in_force | _reserves_in_force(settings, pieces, run)
    warnings += [*participation.all_warnings(log), *_of_lonely_bidders(selection.count, counts), *_of_where(selection)]
    warnings += _of_an_old_log(log, pieces, run)
    if logged.has_outcomes(log) and any(run(logged.counts_from_zero, pieces[:1])):
        warnings.append(logged.FROM_ZERO)
    notes += [*participation.notes(log), *unused_weight_notes(log, selection.slice)]
    return both(Checked(warnings, notes, in_force), _of_large_ads(selection.count, counts))


def check_score(selection: Selection, scenario: Scenario, run: Run) -> int:
    """Works the formula out, which raises its faults. Returns the number of ads."""
    scored = scenario.with_mechanisms("by-score")
    formula.check_names(scored, selection.log)
    return selection.total(run, _count_scored, scored)


def _count_scored(scenario: Scenario, piece: Piece) -> int:
    return len(batches.prepare(piece, scenario).batch.slope)


def require_a_limit(selection: Selection, scenario: Scenario, run: Run) -> None:
    if lacking := lack_a_limit(selection, scenario, run):
        which = f" for {counted(lacking)}" if lacking < selection.count else ""
        fitted = " Or add Production (--mechanisms production), which fits one." * logged.has_outcomes(selection.log)
        raise NoSpaceLimit(
            f"The log gives no space limit{which}. How much space does a page have for ads? Set the space limit, or "
            "say that there is none (--space-limit W|none). With a cap of 1, none is needed." + fitted
        )


def lack_a_limit(selection: Selection, scenario: Scenario, run: Run) -> int:
    """The auctions that need a space limit and have none. A cap of 1 needs none, nor any cap on ads of one size."""
    if scenario.space_limit is not None:
        return 0
    pieces = [piece for piece, count in selection.parts if count]
    several_winners, uncapped, sizes = add_up(run(functools.partial(_without_a_limit, scenario.max_ads), pieces))
    return several_winners if len(sizes) > 1 else uncapped


@remembered
def _without_a_limit(cap: int | None, piece: Piece) -> tuple[int, int, frozenset[float]]:
    """Of those auctions: how many may have several winners, and how many any number; and their ads' extreme sizes."""
    index, picked = slicing.read_index(piece.part), auctions_in(piece)
    caps = index["max_ads"].fill_null(NO_CAP).to_numpy() if cap is None else np.full(index.height, cap)
    several = picked[index["space_limit"].is_null().to_numpy()[picked] & (caps[picked] > 1)]
    if not len(several):
        return 0, 0, frozenset()
    space, starts = read_numbers(piece.part)[-1], slicing.first_rows(piece.part)[:-1]
    sizes = np.minimum.reduceat(space, starts)[several].min(), np.maximum.reduceat(space, starts)[several].max()
    return len(several), int(np.count_nonzero(caps[several] >= NO_CAP)), frozenset(sizes)


@remembered
def _said_by(markers: Pairs, piece: Piece) -> frozenset[tuple[str, str]]:
    """Each marker's values in these auctions."""
    columns, index = dict(markers), slicing.read_index(piece.part)
    picked = np.zeros(index.height, bool)
    picked[auctions_in(piece)] = True
    per_click = "bid_type" in columns and not piece.part.bids.per_impression
    wanted = [*columns.values(), *["reserve"] * ("reserve_currency" in columns), *["ctr"] * per_click]
    rows = slicing.read_rows(piece.part, list(dict.fromkeys(wanted)))
    rows = rows.filter(np.repeat(picked, index[AD_COUNT].to_numpy()))
    found = set()
    for marker, column in markers:
        cells = rows[column].cast(pl.String)
        if marker == "reserve_currency":
            cells = cells.filter(rows["reserve"] > 0)
        elif marker == "bid_type":
            cpm, cpc = cells.str.contains(_FOR_IMPRESSIONS), cells.str.contains(_FOR_CLICKS)
            # With a ctr of 0.001 or of 1, a bid per click is one for a thousand impressions or for one.
            fitted = rows["ctr"].is_in([0.001, 1.0]) if per_click else cpm
            kinds = {"cpm": cpm & fitted, "cpm times ctr": cpm & ~fitted, "cpc": cpc & ~cpm}
            kinds["cpc times ctr"] = cpc & ~cpm & ~fitted if per_click else kinds["cpc"] & False
            cells = pl.Series([kind for kind, mask in kinds.items() if mask.any()], dtype=pl.String)
        found |= {(marker, value) for value in cells.drop_nulls().unique()}
    return frozenset(found)


def _check_currencies(columns: dict[str, str], said: frozenset[tuple[str, str]], scenario: Scenario) -> None:
    of_bids, of_reserves = ([value for each, value in said if each == key] for key in ("currency", "reserve_currency"))
    if len(found := currencies.distinct(of_bids)) > 1:
        column = columns["currency"]
        name = sql.as_typed(column)
        raise RichadsError(
            f"These auctions' bids are in several currencies ({', '.join(found[:8])}; column “{column}”), which cannot "
            f"be added up. Keep the auctions in one currency with a filter (--where \"{name} = '{min(of_bids)}'\"), or "
            "convert the bids with --query and update that column to match. If the column does not describe the bids, "
            "ignore it with --map currency=."
        )
    if scenario.reserve is None and len(currencies.distinct([*of_bids, *of_reserves])) > 1:
        raise RichadsError(
            f"The reserves' currency ({', '.join(currencies.distinct(of_reserves)[:8])}) is not that of the bids"
            f"{f' ({found[0]})' if found else ''}. Convert them with --query, or set the reserve (--reserve)."
        )


def _check_bid_types(selection: Selection, kinds: set[str]) -> None:
    column = dict(selection.log.markers).get("bid_type", "")
    otherwise = "If that column does not describe the bids, ignore it with --map bid_type=."
    if "cpc" in kinds and ("cpm times ctr" in kinds or ("cpm" in kinds and "cpc times ctr" not in kinds)):
        name = quoted(column)
        raise RichadsError(
            f"The column “{column}” says that some of these bids are CPM and some CPC. Bring them to one unit with a "
            f"query such as SELECT * REPLACE (if({name} = 'CPC', bid * ctr * 1000, bid) AS bid, 'CPM' AS {name}) FROM "
            f"log (--query), and --unit bid=cpm. {otherwise}"
        )
    if "cpm times ctr" in kinds:
        raise RichadsError(
            f"The column “{column}” says that these bids are CPM, but they would be multiplied by the ctr. "
            f"Read them with --unit bid=cpm. {otherwise}"
        )
    if "cpc" in kinds and selection.log.bids.per_impression:
        raise RichadsError(
            f"The column “{column}” says that these bids are CPC, but they were read as bids per impression. "
            f"Read them with --unit bid=click. {otherwise}"
        )


@remembered
def _count(scenario: Scenario, largest_space: float | None, piece: Piece) -> _Counts:
    index, picked = slicing.read_index(piece.part), auctions_in(piece)
    auctions = index.select(AD_COUNT, ADVERTISER_COUNT, *SETTING_COLUMNS)[picked]
    settings, limits = batches.settings_in(auctions, scenario), np.full(index.height, np.inf)
    limits[picked] = settings["space_limit"]
    all_fit = largest_space is not None and largest_space <= limits.min()
    oversized = (0, 0) if all_fit else _count_too_large(piece.part, np.repeat(limits, index[AD_COUNT].to_numpy()))
    ads, lonely = int(auctions[AD_COUNT].sum()), int((auctions[ADVERTISER_COUNT] == 1).sum())
    by_auction = (each for each in BEYOND_THE_PAPER if each.name in settings)
    in_force = frozenset(each.name for each in by_auction if np.any(np.not_equal(settings[each.name], each.default)))
    return _Counts(ads, *oversized, lonely, in_force)


def _reserves_in_force(scenario: Scenario, pieces: list[Piece], run: Run) -> frozenset[str]:
    """Floors by ad take reading the rows to tell, but nearly always show in the first piece."""
    found = functools.partial(batches.reserves_in_force, scenario)
    if FLOORS_BY_AD.name in (first := add_up(run(found, pieces[:1]))):
        return first
    return first.union(*run(found, pieces[1:]))


def _count_too_large(part: Part, limits: Floats) -> tuple[int, int]:
    """The ads, and the auctions that lose their most valuable ad so. `limits` has one for each row."""
    _, bid, ctr, space = read_numbers(part)
    if not (over := too_large(space, limits)).any():
        return 0, 0
    value, starts = bid * ctr, slicing.first_rows(part)[:-1]
    best_over, best_within = (np.maximum.reduceat(value * rows, starts) for rows in (over, ~over))
    return int(np.count_nonzero(over)), int(np.count_nonzero(best_over > best_within))


def _of_large_ads(auctions: int, counts: _Counts) -> Checked:
    """A few are usual. Many suggest a wrong limit or unit, and valuable ones change the figures."""
    if not counts.too_large:
        return Checked([], [])
    verb = "is" if counts.too_large == 1 else "are"
    fact = f"{counts.too_large:,} of {counted(counts.ads, 'ad')} {verb} too large for the space limit, and never shown."
    if counts.too_large < _MANY_TOO_LARGE * counts.ads:
        if counts.best_too_large < _MANY_TOO_LARGE * auctions:
            return Checked([], [fact])
        fact += f" That includes the most valuable ad in {counts.best_too_large:,} of {counted(auctions)}."
    return Checked([f"{fact} Check the limit, and that it is in the unit of the ads' space."], [])


def _of_an_old_log(log: Log, pieces: list[Piece], run: Run) -> Iterator[str]:
    """One stored in version 1 has not kept whether a name like bid_usd overrules its column of currencies."""
    for column in (each.name for each in log.columns if not log.sources and "currency" in each.name.casefold()):
        said = add_up(run(functools.partial(_said_by, (("currency", column),)), pieces))
        if len(found := currencies.distinct(value for _, value in said if value.isalpha())) > 1:
            yield (
                f"“{column}” has several currencies ({', '.join(found[:8])}). If the bids are in those currencies, the "
                "totals are wrong."
            )


def _of_lonely_bidders(auctions: int, counts: _Counts) -> Iterator[str]:
    if auctions >= _LONELY_FROM and counts.lonely >= _LONELY_SHARE * auctions:
        yield (
            f"{counts.lonely:,} of {counted(auctions)} have only one bidder, who pays no more than the reserve under "
            "truthful prices. The log may hold only the winners, or auction_id may be the id of a bid."
        )


def _of_where(selection: Selection) -> Iterator[str]:
    log, where = selection.log, selection.slice.where
    if not where:
        return
    mentioned, of_ads = sql.names_in(where), (column.name for column in log.columns if not column.per_auction)
    zoneless = (each.name for each in log.columns if each.kind == "date" and each.name not in log.parts[0].zoned)
    yield from sql.zone_warnings(sql.parse_expression(where), zoneless)
    if varying := [name for name in of_ads if name.lower() in mentioned]:
        yield (
            f"The where filter tests {' and '.join(varying)}, which varies within auctions. It keeps whole auctions, "
            "so a row that fails it still takes part, and can win. To drop rows, read the log with a query, or use a "
            "what-if edit."
        )
