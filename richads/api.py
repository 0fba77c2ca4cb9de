"""The public Python functions. They take what `richads replay` takes, and return Polars frames."""

import contextlib
import functools
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict, Unpack

import polars as pl

from richads.analysis.calibration import fitting, matching
from richads.analysis.incentives import audit as auditing
from richads.analysis.incentives import equilibrium as equilibria
from richads.analysis.scorecard.scoring import pieces_for, summarise
from richads.analysis.what_if import forecast as what_ifs
from richads.errors import RichadsError
from richads.logs.opening import Source, open_log
from richads.logs.options import ReadOptions
from richads.logs.slicing import Slice
from richads.mechanisms.catalog import DEFAULT_MECHANISMS
from richads.replay import single_auction
from richads.replay.data_checks import cautions
from richads.replay.engine import results_of
from richads.replay.scenario import Advertisers, Proposal, Scenario, check_reaction, position_factors
from richads.replay.selection import Selection, require_auctions, select
from richads.replay.weighting import unused_weight_notes
from richads.util.json_files import from_json, to_json
from richads.util.threads import on_threads

Names = str | Sequence[str]
Side = str | Mapping[str, Any]


class Settings(TypedDict, total=False):
    """The keyword arguments of every function that takes a log. A setting overrides the log's column."""

    space_limit: float | None
    max_ads: int | None
    reserve: float | None
    positions: Sequence[float] | str | None
    where: str
    sample: int | None
    seed: int
    read: ReadOptions
    weight: str
    cluster: str


def replay_log(log: Source, mechanisms: Names = DEFAULT_MECHANISMS, **settings: Unpack[Settings]) -> pl.DataFrame:
    """A row for each auction and mechanism, with its welfare, revenue, clicks and latency."""
    with _opened(log, mechanisms, settings) as (selection, scenario):
        return pl.concat(on_threads()(functools.partial(results_of, scenario), pieces_for(selection, scenario)))


def compare(log: Source, mechanisms: Names = DEFAULT_MECHANISMS, **settings: Unpack[Settings]) -> pl.DataFrame:
    """The scorecard: a row for each mechanism, with its ratios to the optimum and to VCG, and their intervals."""
    with _opened(log, mechanisms, settings) as (selection, scenario):
        return summarise(selection, scenario, on_threads()).scorecard


def what_if(
    log: Source,
    baseline: Side,
    variant: Side,
    *,
    reaction: str = "none",
    reacting: str = "",
    **settings: Unpack[Settings],
) -> what_ifs.WhatIf:
    """What changes if the variant takes the baseline's place, when advertisers keep their `return` or their `spend`.

    A side is a mechanism's name, or a dictionary of a `mechanism` and the settings and `edits` that are its own.
    `reacting` limits the reaction to the advertisers with a row that matches it. Returns the frames `changes`,
    `advertisers` and `formats`; the reaction's `rounds`, `miss` and `settled`; and `notes`.
    """
    check_reaction(reaction)
    with _opened(log, ["vcg"], settings) as (selection, shared):
        proposal = Proposal(_side(baseline, shared), _side(variant, shared), Advertisers(where=reacting))
        result = what_ifs.compare(selection, proposal, [reaction], on_threads())[reaction]
    if not result.settled:
        warnings.warn(result.notes[-1], stacklevel=2)
    return result


def _side(side: Side, shared: Scenario) -> Scenario:
    if not isinstance(side, str | Mapping):
        raise RichadsError(f"A side of a what-if is a mechanism's name or a dictionary, not {side!r}.")
    own = {"mechanism": side} if isinstance(side, str) else dict(side)
    names = own.pop("mechanisms", None) or [own.pop("mechanism", None)]  # the first is a scenario file's spelling
    scenario = from_json(Scenario, to_json(shared) | own | {"mechanisms": names})
    if len(scenario.mechanisms) > 1:
        raise RichadsError("Each side of a what-if has one mechanism.")
    return scenario


class Calibration(NamedTuple):
    auctions: int
    mechanisms: pl.DataFrame
    faulty_outcomes: dict[str, int]
    notes: list[str]
    fit: dict[str, Any] | None


def calibrate(
    log: Source, mechanisms: Names = DEFAULT_MECHANISMS, *, fit: bool = False, **settings: Unpack[Settings]
) -> Calibration:
    """How well each mechanism reproduces the log's outcomes; and with `fit`, the one that does so best.

    The result's fields are those of `richads calibrate --json`, with `mechanisms` as a frame.
    """
    with _opened(log, mechanisms, settings) as (selection, scenario):
        result = matching.calibrate(selection, scenario, on_threads())
        return Calibration(*result, fitting.fit(selection, scenario, on_threads()).as_dict() if fit else None)


def audit(log: Source, mechanisms: Names = DEFAULT_MECHANISMS, **settings: Unpack[Settings]) -> auditing.Audit:
    """Search for profitable misreports. Returns the frames `summary` and `findings`."""
    with _opened(log, mechanisms, settings) as (selection, scenario):
        return auditing.audit(selection, scenario, on_threads())


def equilibrium(
    log: Source,
    mechanism: str = equilibria.DEFAULT_MECHANISM,
    *,
    starts: int = equilibria.DEFAULT_STARTS,
    rounds: int = equilibria.DEFAULT_ROUNDS,
    **settings: Unpack[Settings],
) -> equilibria.Equilibria:
    """Let advertisers adapt to a GSP mechanism, by default in a sample of 200 auctions.

    Returns the `mechanism`, the frame `outcomes`, and the dictionary `facts`.
    """
    settings.setdefault("sample", equilibria.DEFAULT_SAMPLE)
    with _opened(log, [mechanism], settings) as (selection, scenario):
        return equilibria.find_equilibria(selection, scenario, starts, rounds, on_threads())


def run_auction(
    ads: pl.DataFrame | Sequence[dict[str, Any]],
    mechanism: str = "vcg",
    *,
    space_limit: float | None = None,
    max_ads: int | None = None,
    reserve: float | None = None,
    positions: Sequence[float] | str | None = None,
) -> pl.DataFrame:
    """The winners of one auction and their prices. A mix lists the winners of each part, with its probability."""
    scenario = Scenario((mechanism,), space_limit, max_ads, reserve, positions=position_factors(positions))
    if not scenario.parsed[0].priced:
        raise RichadsError(f"{mechanism} is a benchmark: it has a welfare, but no winners or prices.")
    frame = ads if isinstance(ads, pl.DataFrame) else pl.DataFrame(ads, infer_schema_length=None)
    return single_auction.from_frame(frame, scenario).winners(scenario.parsed[0])


@contextlib.contextmanager
def _opened(source: Source, mechanisms: Names, settings: Settings) -> Iterator[tuple[Selection, Scenario]]:
    for name in settings.keys() - Settings.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    names = tuple(mechanisms.split(",") if isinstance(mechanisms, str) else mechanisms)
    scenario = Scenario(
        names,
        settings.get("space_limit"),
        settings.get("max_ads"),
        settings.get("reserve"),
        seed=settings.get("seed", 0),
        positions=position_factors(settings.get("positions")),
    )
    chosen = Slice(
        where=settings.get("where", ""),
        sample=settings.get("sample"),
        weight=settings.get("weight") or "",
        cluster=settings.get("cluster") or "",
    )
    with open_log(source, settings.get("read") or ReadOptions()) as log:
        if log.skipped_auctions:
            warnings.warn(f"Faulty auctions left out: {log.skipped_auctions:,}.", stacklevel=4)
        for note in (*log.notes, *unused_weight_notes(log, chosen)):
            logging.getLogger("richads").info(note)
        selection = require_auctions(select(log, chosen, scenario.seed, on_threads()))
        for warning in cautions(selection, scenario, on_threads()):
            warnings.warn(warning, stacklevel=4)
        yield selection, scenario
