"""How a slice's auctions count: each one's weight, and the cluster of auctions that it varies with."""

import functools
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.errors import RichadsError
from richads.formatting import shorten
from richads.logs import slicing, sql
from richads.logs.model import REQUIRED, Log, Part
from richads.logs.slicing import Slice, by_auction
from richads.setting_kinds import ColumnName, Kind
from richads.settings import SETTINGS
from richads.util import validate
from richads.util.cache import remembered

FEWEST_DAYS = 5
MOST_CLUSTERS = 1024  # more than this are merged at random, which leaves them independent

_WEIGHT_NAME = re.compile(r"(?<![a-z])(weights?|wt|wgt|ipw)(?![a-z])|(auction|row)weight|sampl(e|ing).?(we|ra|f|pr)")
_DAY_NAME = re.compile(r"(?:(?:auction|event|request|log)[^a-z]?)?(?:day|date|dt|ds|ts|time|timestamp|datetime)")
_RECURRING = re.compile(r"(?i)dayofweek|weekday|dayname|(iso)?dow|hours?|minutes?|seconds?|time|.*%[aAuwH].*")

Positions = NDArray[np.intp]


class Survey(NamedTuple):
    """What the auctions picked in one part hold."""

    weight: float
    weight_of_part: float  # picked or not
    keys: NDArray[np.uint64]  # of their clusters; at most one more than MOST_CLUSTERS
    unclustered: bool  # some have an empty cell


@dataclass(frozen=True)
class Weighting:
    """Empty names mean that all auctions weigh 1, and that each varies on its own."""

    weight: str = ""
    cluster: str = ""
    by_day: bool = False  # nobody named the cluster: it is the day of the log's date
    keys: tuple[int, ...] = ()  # the clusters' hashes, in order; empty if there are too many to keep apart

    @property
    def clusters(self) -> int:
        return (len(self.keys) or MOST_CLUSTERS) if self.cluster else 0

    @property
    def fewest_clusters(self) -> int:
        """With fewer, as in a narrow group, an interval takes the auctions as independent."""
        return FEWEST_DAYS if self.by_day else 2

    def weights(self, part: Part, picked: Positions) -> NDArray[np.float64]:
        if not self.weight:
            return np.ones(len(picked))
        return by_auction(part, self.weight).cast(pl.Float64).to_numpy()[picked]

    def cluster_numbers(self, part: Part, picked: Positions) -> Positions:
        keys = _cluster_keys(part, self.cluster, self.by_day)[0][picked]
        if not self.keys:
            return (keys % np.uint64(MOST_CLUSTERS)).astype(np.intp)
        return np.searchsorted(np.array(self.keys, np.uint64), keys).clip(max=len(self.keys) - 1)

    def survey(self, part: Part, picked: Positions) -> Survey:
        everyones = self.weights(part, np.arange(part.auction_count))
        sound = usable(everyones)
        if len(invalid := picked[~sound[picked]]):
            found = "is empty" if np.isnan(everyones[invalid[0]]) else f"is {everyones[invalid[0]]:g}"
            raise RichadsError(
                f"A weight must be a finite number of at least 0, but {self.weight} {found} in auction "
                f"{slicing.read_index(part)['auction_id'][int(invalid[0])]}. Fix it, or filter such auctions out."
            )
        counting = picked[everyones[picked] > 0]
        keys, empty = np.empty(0, np.uint64), False
        if self.cluster:
            all_keys, nulls = _cluster_keys(part, self.cluster, self.by_day)
            keys, empty = np.unique(all_keys[counting])[: MOST_CLUSTERS + 1], bool(nulls[counting].any())
        return Survey(float(everyones[picked].sum()), float(everyones[sound].sum()), keys, empty)

    def given(self, surveys: list[Survey]) -> "Weighting":
        """With the clusters that were found, or with none if they are too few."""
        keys = functools.reduce(np.union1d, (each.keys for each in surveys))
        if len(keys) < self.fewest_clusters or (self.by_day and any(each.unclustered for each in surveys)):
            return Weighting(self.weight)
        return replace(self, keys=tuple(keys.tolist()) if len(keys) <= MOST_CLUSTERS else ())


def usable(weights: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (weights >= 0) & (weights <= validate.LARGEST)


def day_column(log: Log) -> str:
    """Empty, if the log has no dates."""
    return next(iter(_date_columns(log)), "")


def _date_columns(log: Log) -> list[str]:
    """Those that could say when an auction was held, the likeliest first. A bid's own time varies within one."""
    dates = [column for column in log.columns if column.kind == "date"]
    dates.sort(key=lambda column: (not _DAY_NAME.fullmatch(column.name.lower()), not column.per_auction))
    return [column.name for column in dates]


def period_of(log: Log, chosen: Slice) -> tuple[Slice, Slice]:
    """Its conditions that only pick a stretch of time, and the rest. Weekends or nights are a part of the traffic."""
    dates = _date_columns(log)
    times = {name.lower() for name in dates if name == dates[0] or _DAY_NAME.fullmatch(name.lower())}

    def picks_a_period(condition: str) -> bool:
        nodes = [node for _, node, _ in sql.records(sql.parse_expression(condition))]
        words = (node.get(key) for node in nodes for key in ("function_name", "type_name", "text"))
        return sql.names_in(condition) <= times and not any(_RECURRING.fullmatch(str(each)) for each in words)

    conditions = sql.conjuncts(chosen.where) if times and chosen.where else []
    of_time = [each for each in conditions if picks_a_period(each)]
    where = " AND ".join(each for each in conditions if each not in of_time) if of_time else chosen.where
    when = " AND ".join(of_time) if where else chosen.where  # as typed, if that is all of it
    period = Slice(tuple(each for each in chosen.filters if each.column.lower() in times), when)
    others = tuple(each for each in chosen.filters if each not in period.filters)
    return period, replace(chosen, filters=others, where=where)


def asked_for(log: Log, chosen: Slice) -> Weighting:
    """Before anything is known of the clusters."""
    weight, cluster = (column_named(log, role, getattr(chosen, role)) for role in ("weight", "cluster"))
    weight = weight or log.weight
    if chosen.cluster:
        return Weighting(weight, cluster)
    dates = [name for name in _date_columns(log) if slicing.column_of(log, name).per_auction]
    return Weighting(weight, dates[0], by_day=True) if dates else Weighting(weight)


def unused_weight_notes(log: Log, chosen: Slice) -> list[str]:
    notes = []
    could_serve = [column.name for column in log.columns if column.kind == "number" and column.per_auction]
    for name in [] if chosen.weight or log.weight or "equal-weights" in log.assumed else could_serve:
        if _WEIGHT_NAME.search(name.lower()):
            notes.append(
                f"The column {name} is not used, so every auction counts once. If it says how many auctions each "
                "stands for, such as 100 for a sampling rate of 0.01, choose it as the weight (--weight)."
            )
    return notes


def columns_for(log: Log, kind: ColumnName) -> list[str]:
    return [
        each.name
        for each in slicing.columns_of(log).values()
        if each.name not in REQUIRED
        and (each.per_auction or not kind.per_auction)
        and (each.kind == "number" or not kind.numbers)
    ]


def column_named(log: Log, role: str, name: str, kind: Kind | None = None) -> str:
    """The column that a setting of the kind ColumnName names, in any case; or nothing, if it names none."""
    kind, columns = kind or SETTINGS[role].kind, slicing.columns_of(log)
    assert isinstance(kind, ColumnName)
    if not name or name.lower() in kind.otherwise:
        return ""
    if name not in columns:
        name = next((each for each in columns if each.lower() == name.lower()), name)
    if name not in columns:
        offered = ", ".join(columns_for(log, replace(kind, numbers=False))[:20])
        raise RichadsError(f"The log {log.name} has no column {name!r} for the {role}. It has: {offered}.")
    if kind.per_auction and not columns[name].per_auction:
        raise RichadsError(f"The {role} needs one value for each auction, but {name!r} varies within auctions.")
    if kind.numbers and columns[name].kind != "number":
        for cell in filter(None, slicing.commonest_values(log, name, 2)):  # an empty column has no kind to tell
            raise RichadsError(
                f"The {role} {name!r} must be a column of numbers, but it has cells such as “{shorten(str(cell))}”. "
                "Make them plain numbers, in the file or with --query."
            )
    return name


@remembered
def _cluster_keys(part: Part, column: str, by_day: bool) -> tuple[NDArray[np.uint64], NDArray[np.bool_]]:
    """Each auction's key, and whether its cell is empty. The empty cells form one cluster."""
    cells = by_auction(part, column)
    return (cells.cast(pl.Date) if by_day else cells).cast(pl.String).hash(0).to_numpy(), cells.is_null().to_numpy()
