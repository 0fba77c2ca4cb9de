"""The public Python functions: thin calls to `Study`. They take what `richads replay` takes, and return Polars frames.

A result's warnings are raised with `warnings.warn`, and its notes go to the logger `richads` at level INFO.
"""

import contextlib
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack

import polars as pl

from richads import backtest_study, tuning_study
from richads.analysis.calibration.matching import Calibration, checked_fee
from richads.analysis.incentives.audit import Audit
from richads.analysis.incentives.equilibrium import Equilibria
from richads.analysis.result import Result, Value
from richads.analysis.what_if.backtest.closest import Backtest
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning.goal import Goal, of_mechanisms
from richads.analysis.what_if.tuning.proposal import Tuning
from richads.errors import RichadsError
from richads.logs.intake.reserve_files import read_reserves
from richads.logs.opening import Source, open_log
from richads.logs.options import ReadOptions, for_a_replay
from richads.mechanisms.catalog import DEFAULT_MECHANISMS
from richads.replay import single_auction, winners
from richads.replay.scenario import Change, Request, Scenario
from richads.settings import EquilibriumSearch, Group, settings_of
from richads.study import Study
from richads.util.json_files import from_json, to_json
from richads.util.threads import on_threads
from richads.what_if_study import WhatIfStudy

Names = str | Sequence[str]
Side = str | Mapping[str, Any]

_LOG = logging.getLogger("richads")
_SEARCH = EquilibriumSearch()


class Settings(TypedDict, total=False):
    """For type checkers: the keywords of every function that takes a log. settings.py says which are accepted."""

    space_limit: float | Literal["none"] | None
    max_ads: int | Literal["none"] | None
    reserve: float | None
    positions: Sequence[float] | str | None
    where: str
    sample: int | None
    seed: int
    read: ReadOptions
    weight: str
    cluster: str
    reserves: Source | Sequence[Mapping[str, Any]] | None
    increment: float | None
    score: str | None
    min_score: float | None


def replay_log(log: Source, mechanisms: Names = DEFAULT_MECHANISMS, **settings: Unpack[Settings]) -> pl.DataFrame:
    """A row for each auction and mechanism, with its welfare, revenue, clicks and latency.

    >>> richads.replay_log("sample", "greedy-value,vcg", sample=100).height
    200
    """
    with _study(log, mechanisms, settings) as study:
        return _told(study.rows())


def compare(log: Source, mechanisms: Names = DEFAULT_MECHANISMS, **settings: Unpack[Settings]) -> pl.DataFrame:
    """The scorecard: a row for each mechanism, with its ratios to the optimum and to VCG, and confidence intervals.

    >>> richads.compare("sample", ["greedy-bpb", "vcg"], max_ads=4)["mechanism", "truthful"].rows()
    [('greedy-bpb:myerson', 'not truthful under a cap'), ('vcg', 'truthful')]
    """
    with _study(log, mechanisms, settings) as study:
        return _told(study.scorecard()).scorecard


def what_if(
    log: Source,
    baseline: Side | None = None,
    variant: Side | None = None,
    *,
    change: Side | None = None,
    reaction: str = "all",
    reacting: str = "",
    budget: str = "",
    bidding: str = "",
    strategy: Mapping[str, str] | None = None,
    monthly_auctions: float | None = None,
    **settings: Unpack[Settings],
) -> WhatIf:
    """Forecast what a change to today's auction would bring.

    `change` is a mechanism's name, or a dictionary of all that changes: the `mechanism`, settings and `edits`. Today's
    auction is the fit to production, unless `baseline` gives it in the same form. With a `baseline`, a whole `variant`
    may take the change's place; it has none of the baseline's own settings.

    `bidding` is the column with each advertiser's bidding strategy, or one strategy for all:
    `manual`, `profit`, `return` (target ROAS), `budget` or `fixed`. A column that plainly is one is used unasked, and
    `strategy` names its unusual values, as in `{"SMART": "return"}`. `budget` is the column of daily budgets.
    `reacting` is an SQL condition: only advertisers with a matching row adapt.

    The result is the long run, or with strategies unknown, the least favourable long-run forecast. It has the name
    `reaction`; the frames `changes`, `advertisers`, `strategies` and `formats`; the search's `rounds`, `miss` (its
    residual) and `settled` (whether it converged); and `notes`, which also repeat any warning about the what-if itself.
    `advice` has a `verdict` and a `text`, and `forecasts` has such a result for each forecast.

    `reaction` asks for one forecast instead, such as `none` for day one. With `monthly_auctions`, `changes` also has
    `monthly_change`.

    >>> result = richads.what_if("sample", change={"reserve": 0.8})
    >>> result.advice.verdict, list(result.forecasts)
    ('keep', ['none', 'automated', 'adapted'])
    >>> round(result.changes.filter(metric="revenue")["relative_change"].item(), 2)
    -0.02
    """
    if (variant is None) == (change is None):
        raise RichadsError("A what-if needs either a change or a variant, but not both.")
    named = {"reaction": reaction, "reacting": reacting, "budget": budget, "bidding": bidding, "strategy": strategy}
    with _study(log, DEFAULT_MECHANISMS, settings) as study:
        request = _what_if_request(study, baseline, variant, change)
        request = request.with_settings(named | {"monthly_auctions": monthly_auctions})
        result = WhatIfStudy.starting_today(study.asking(request)).what_if()
        return _told(result)._replace(notes=(*result.notes, *result.background))


def tune(
    log: Source,
    mechanism: str | None = None,
    *,
    by: Names = (),
    vary: Names | Mapping[str, tuple[float, float] | None] = "reserve",
    mechanisms: Names = (),
    reaction: str = "all",
    max_click_loss: float | None = None,
    max_welfare_loss: float | None = None,
    reacting: str = "",
    budget: str = "",
    bidding: str = "",
    strategy: Mapping[str, str] | None = None,
    **settings: Unpack[Settings],
) -> Tuning:
    """Find the auction with the most long-run revenue, within limits on the shares of clicks and welfare that it loses.

    It starts from the fit to production, unless you pass the `mechanism` and settings that run today, and also from
    any other `mechanisms`. `vary` names the settings to search, each perhaps with a range, as in
    `["reserve", "max_ads=2..5"]`. Floors differ among the segments of the columns `by`. With a `reaction`, it tunes
    for `profit` (advertisers maximize profit) or `none` (bids unchanged) instead.

    Half of the auctions choose, and the other half measures. The result has the proposal as `change`, which
    `what_if` accepts and which is empty if nothing should change; and its floors as `reserves`, a table that every
    function accepts. It also has the frames `options`, `segments`, `frontier` and `changes`, and `forecasts` and
    `advice` as in `what_if`.

    >>> tuned = richads.tune("sample", vary="space_limit=400..600", max_click_loss=0.03)
    >>> tuned.change["space_limit"], tuned.advice.verdict
    (600.0, 'launch')
    """
    others = of_mechanisms(_listed(mechanisms))
    goal = Goal(by, reaction, max_click_loss, max_welfare_loss, vary, others)  # type: ignore[arg-type]
    named = {"today": mechanism, "reacting": reacting, "budget": budget, "bidding": bidding, "strategy": strategy}
    with _study(log, DEFAULT_MECHANISMS, settings) as study:
        request = replace(study.request, change=Change()).with_settings(named)
        return _told(tuning_study.tune(WhatIfStudy.starting_today(study.asking(request)), goal))


def backtest(
    log: Source,
    before: str = "",
    after: str = "",
    *,
    change: Side | None = None,
    baseline: Side | None = None,
    reacting: str = "",
    budget: str = "",
    bidding: str = "",
    strategy: Mapping[str, str] | None = None,
    **settings: Unpack[Settings],
) -> Backtest:
    """Forecast a change from the auctions that match the SQL condition `before`, and measure it on those `after`.

    Without conditions, they lie around the day on which production changed. `change` and `baseline` are as in
    `what_if`; either is fitted to the logged outcomes unless you give it.

    The result has `changes`, `forecasts` and `advice` as in `what_if`; the frames `actual` (with rows like `changes`),
    `bids` and `mix`; and `closest`, the name of a forecast.

    >>> found = richads.backtest("sample", "day < '2026-03-16'", "day >= '2026-03-16'")
    >>> found.change, found.closest
    ('none', 'none')
    """
    named = {"reacting": reacting, "budget": budget, "bidding": bidding, "strategy": strategy}
    with _study(log, DEFAULT_MECHANISMS, settings) as study:
        request = _what_if_request(study, baseline, None, change or {}).with_settings(named)
        return _told(backtest_study.backtest(study.asking(request), before, after))


def calibrate(
    log: Source,
    mechanisms: Names = DEFAULT_MECHANISMS,
    *,
    fit: bool = False,
    fee: float | None = None,
    **settings: Unpack[Settings],
) -> Calibration:
    """How well each mechanism reproduces the log's outcomes; and with `fit`, the one that does so best.

    The result's fields are those of `richads calibrate --json`, with `mechanisms` as a frame. With a `fee`, the
    logged prices are compared with (1 − fee) × the replayed ones. Without one, a fit estimates it.

    >>> best = richads.calibrate("sample", fit=True, sample=600).fit
    >>> best["mechanism"], best["max_ads"], best["reserve"]
    ('rank-score@0.7:next', 4, 0.2)
    """
    fee = checked_fee(fee)
    with _study(log, mechanisms, settings) as study:
        if not fit:
            return _told(study.calibrate(fee or 0.0))
        best = _told(study.fit(fee))
        found = _told(study.with_the_limit_of(best).calibrate(fee or 0.0))
        return found._replace(fit=best.as_dict() | _told(study.unmapped_columns(fee)).as_dict())


def audit(log: Source, mechanisms: Names = DEFAULT_MECHANISMS, **settings: Unpack[Settings]) -> Audit:
    """Search for profitable misreports. Returns the frames `summary` and `findings`.

    >>> summary, findings = richads.audit("sample", "greedy-bpb,greedy-bpb:gsp", sample=20)
    >>> findings["mechanism"].unique().to_list()
    ['greedy-bpb:gsp']
    """
    with _study(log, mechanisms, settings) as study:
        return _told(study.audit())


def equilibrium(
    log: Source,
    mechanism: str = _SEARCH.mechanism,
    *,
    starts: int = _SEARCH.starts,
    rounds: int = _SEARCH.rounds,
    **settings: Unpack[Settings],
) -> Equilibria:
    """Find equilibria under the paper's GSP, a second price or a first price, by default in 200 sampled auctions.

    Returns the `mechanism`, the frame `outcomes`, and the dictionary `facts`.

    >>> result = richads.equilibrium("sample", sample=5, rounds=20)
    >>> result.facts["auctions"], result.facts["price_of_anarchy"]["equilibrium"]["paper_bound"]
    (5, 6.0)
    """
    with _study(log, [mechanism], {"sample": _SEARCH.sample, **settings}) as study:
        return _told(study.equilibrium(starts, rounds))


def run_auction(
    ads: pl.DataFrame | Sequence[dict[str, Any]],
    mechanism: str = "vcg",
    *,
    space_limit: float | Literal["none"] | None = None,
    max_ads: int | None = None,
    reserve: float | None = None,
    positions: Sequence[float] | str | None = None,
    **settings: Any,
) -> pl.DataFrame:
    """The winners of one auction and their prices. A randomized mechanism lists each rule's, with its probability.

    With bids per impression, `bid` and `price` are in that unit; `price_per_click` repeats the price, and `ctr` and
    `clicks` are empty. The `payment` is always a plain amount, never a CPM.

    >>> ads = [{"advertiser_id": "A", "bid_cpm": 10, "space": 1}, {"advertiser_id": "B", "bid_cpm": 4, "space": 1}]
    >>> richads.run_auction(ads, max_ads=1)["advertiser_id", "bid", "price"].rows()
    [('A', 10.0, 4.0)]
    """
    settings |= {"space_limit": space_limit, "max_ads": max_ads, "reserve": reserve, "positions": positions}
    scenario = _request([mechanism], settings, "auction", "ranking", "segment").scenario
    if not scenario.parsed[0].priced:
        raise RichadsError(f"{mechanism} is a benchmark: it has a welfare, but no winners or prices.")
    frame = ads if isinstance(ads, pl.DataFrame) else pl.DataFrame(ads, infer_schema_length=None)
    auction = single_auction.from_frame(frame, scenario)
    table = winners.in_bid_unit(auction.winners(scenario.parsed[0]), auction.bids)
    return table.with_columns(price="price_per_click") if auction.bids.per_impression else table


def _what_if_request(study: Study, baseline: Side | None, variant: Side | None, change: Side | None) -> Request:
    request = study.request
    if baseline is not None:
        today = _side(baseline, study.scenario)
        request = request.between(today, today if variant is None else _side(variant, study.scenario))
    if baseline is None or variant is None:
        request = replace(request, change=from_json(Change, _keys_of(variant if change is None else change)))
    return request


def _keys_of(side: Side | None) -> dict[str, Any]:
    """As a scenario file has them."""
    if not isinstance(side, str | Mapping):
        raise RichadsError(f"A change, or a side of a what-if, is a mechanism's name or a dictionary, not {side!r}.")
    own = {"mechanism": side} if isinstance(side, str) else _with_table_read(side)
    return {name: to_json(value) if name == "reserves" else value for name, value in own.items()}


def _side(side: Side, shared: Scenario) -> Scenario:
    own = _keys_of(side)
    names = own.pop("mechanisms", None) or [own.pop("mechanism", None)]  # the first is a scenario file's spelling
    return from_json(Scenario, to_json(shared) | own | {"mechanisms": names})


def _request(mechanisms: Names, keywords: Mapping[str, Any], *groups: Group) -> Request:
    for name in keywords.keys() - {each.name for each in settings_of(*groups)}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    return Request(Scenario(_listed(mechanisms))).with_settings(_with_table_read(keywords))


def _listed(names: Names) -> tuple[str, ...]:
    return tuple(names.split(",") if isinstance(names, str) else names)


def _with_table_read(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The `reserves` may be a file or a frame, and not only the rows."""
    given = keywords.get("reserves")
    return {**keywords, **({} if isinstance(given, list | tuple | None) else {"reserves": read_reserves(given)})}


@contextlib.contextmanager
def _study(source: Source, mechanisms: Names, settings: Mapping[str, Any]) -> Iterator[Study]:
    read = (keywords := dict(settings)).pop("read", None)
    request = _request(mechanisms, keywords, "auction", "ranking", "segment", "slice", "weighting")
    with open_log(source, for_a_replay(read or ReadOptions(), request.scenario.reserve, request.slice.weight)) as log:
        if log.skipped_auctions:  # which pages and commands say in their headings
            warnings.warn(f"Invalid auctions left out: {log.skipped_auctions:,}.", stacklevel=4)
        for note in log.notes:
            _LOG.info(note)
        yield Study.of(log, request, on_threads()).with_production()


def _told(result: Result[Value]) -> Value:
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=3)
    for note in (*result.notes, *result.background):
        _LOG.info(note)
    return result.value
