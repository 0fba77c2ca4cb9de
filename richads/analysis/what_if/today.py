"""Today's auction where nobody has named it: the fit to production, or what the log's recipe knows. Or else ask."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from richads.analysis.calibration import fitting, periods
from richads.analysis.calibration.evidence import MOST_AUCTIONS
from richads.analysis.calibration.matching import calibrate
from richads.analysis.result import describe_change, describe_settings
from richads.analysis.what_if import findings
from richads.analysis.what_if.bidders.advertiser_totals import welfare_and_revenue
from richads.analysis.what_if.findings import EqualFits, Finding
from richads.errors import RichadsError
from richads.logs import recipes
from richads.logs.model import SETTING_COLUMNS, Log
from richads.logs.slicing import Slice
from richads.mechanisms.catalog import PAYMENTS
from richads.mechanisms.records import Floats
from richads.replay import logged
from richads.replay.engine import Replay
from richads.replay.scenario import Change, Proposal, Request, Scenario
from richads.replay.selection import Piece, Selection, select, subsample
from richads.replay.weighting import period_of
from richads.util.files import SystemFailure
from richads.util.threads import Run

_USUAL = "rank-score:next", "rank-score:first", "vcg"
_FITS_DISAGREE = 0.01  # in a relative change
_BY_CHANCE = 5  # auctions that a fit may gain from having been chosen on them
_OF_RECORDS = {"prebid": "rank-score:first"}  # header bidding. An OpenRTB exchange may use either price


class WhichAuction(RichadsError):
    """Nothing says what runs today. `options` are the likeliest answers."""

    def __init__(self, why: str, options: tuple[Scenario, ...]) -> None:
        super().__init__(why, options)
        self.why, self.options = why, options

    def __str__(self) -> str:
        names = " or ".join(each.mechanisms[0] for each in self.options)
        return f"{self.why} Which auction runs today? Name its mechanism (--today {names}), and give its settings."


class Origin(NamedTuple):
    """Of today's auction."""

    given: Scenario  # and the slice, as the user had them
    slice: Slice
    source: str = ""  # in words; empty if the user named it
    is_fitted: bool = False
    equal_fits: tuple[Scenario, ...] = ()
    findings: tuple[Finding, ...] = ()


def find(selection: Selection, request: Request, run: Run) -> tuple[Request, Origin]:
    """With today's mechanism and settings, and the period in which they ran. What the user or the log gives is kept."""
    log, given, origin = selection.log, request.scenario, Origin(request.scenario, request.slice)
    if request.today:
        return request, origin
    if (known := _from_the_recipe(log)) and not (logged.has_outcomes(log) and log.has(logged.PRICE)):
        return replace(request, today=known), origin._replace(source="as in header bidding")
    usual = tuple(map(given.with_mechanisms, _USUAL))
    if not logged.has_outcomes(log):
        raise WhichAuction("The log does not say which ads were shown, so no auction can be fitted to it.", usual)
    try:
        found = _fit(selection, given, run)
    except fitting.NoFit as error:
        raise WhichAuction(str(error), usual) from None
    fitted, *equal_fits = (replace(each, edits=given.edits) for each in (found.scenario, *found.equals))
    if not log.has(logged.PRICE):
        raise _which_prices(log, fitted)
    changed = (findings.ProductionChanged(found.changed),) if found.changed else ()
    scenario, period = fitted.with_mechanisms(*given.mechanisms), found.selection.slice
    request = replace(request, today=fitted.mechanisms[0], scenario=scenario, slice=period)
    is_partly_given = given.reserves or given.given.keys() - {"positions"}
    source = "partly fitted to the log" if is_partly_given else "fitted to the log"
    return request, origin._replace(source=source, is_fitted=True, equal_fits=tuple(equal_fits), findings=changed)


def _fit(selection: Selection, given: Scenario, run: Run) -> fitting.Found:
    """A filter may hide the floor or the cap, so all traffic is fitted, unless the slice has an auction of its own."""
    own, (period, rest) = fitting.search(selection, given, None, run), period_of(selection.log, selection.slice)
    if own.changed or not (rest.each or selection.sampled) or not selection.log.has(logged.PRICE):
        return own
    try:
        general = fitting.search(select(selection.log, period, given.seed, run), given, None, run)
        if general.changed:
            selection = periods.since(selection, general.changed.day, given.seed, run)
        if not selection.count or _reproduced(selection, own, run) > _reproduced(selection, general, run) + _BY_CHANCE:
            return own
    except SystemFailure:
        raise
    except RichadsError:  # the filter may be there to leave out what cannot be fitted
        return own
    return general._replace(selection=selection)


def _reproduced(selection: Selection, fit: fitting.Found, run: Run) -> float:
    """The number of auctions."""
    match = calibrate(subsample(selection, MOST_AUCTIONS, run), fit.scenario, fit.fee, run)
    return float(match.mechanisms["same_prices"].item() * match.auctions)


def after_a_launch(selection: Selection, earlier: Selection, before: Scenario, given: Scenario, run: Run) -> Scenario:
    """The fit to these auctions, with whatever they do not contradict left as it was before."""
    kept = Scenario(positions=given.positions, score=given.score, reserves=given.reserves, seed=given.seed)
    fit = fitting.search(selection, kept, None, run)
    after, least = replace(fit.scenario, edits=before.edits), _reproduced(selection, fit, run) - _BY_CHANCE
    differing = [name for name, value in vars(before).items() if value != getattr(after, name)]
    for names in differing, *([name] for name in differing):
        nearer = replace(after, **{name: getattr(before, name) for name in names})
        if nearer != after and _reproduced(selection, fit._replace(scenario=nearer), run) >= least:
            after = nearer
    # A fit takes these from the log's columns, which show a change if the later auctions all have one value.
    for name in filter(selection.log.has, SETTING_COLUMNS):
        if fit.settings[name] not in (None, fitting.search(earlier, kept, None, run).settings[name]):
            after = replace(after, **{name: fit.settings[name]})
    return after


def _from_the_recipe(log: Log) -> str:
    return _OF_RECORDS.get(recipes.parse(log.recipe, log.name).options.records or "", "") if log.recipe else ""


def _which_prices(log: Log, fitted: Scenario) -> WhichAuction:
    mechanism = fitted.parsed[0]
    names = [replace(mechanism, payment=each).name for each in PAYMENTS] if mechanism.payment else ["vcg", "core"]
    settings = describe_settings(log, fitted)
    why = f"The ads shown fit {mechanism.in_a_sentence} ({settings}), but the log has no prices to tell how they paid."
    return WhichAuction(why, tuple(map(fitted.with_mechanisms, names)))


def question(
    selection: Selection, proposal: Proposal, equal_fits: tuple[Scenario, ...], run: Run
) -> tuple[EqualFits, ...]:
    """Names the fit under which the change's effect on a sample differs most, if that is by enough to matter."""
    if not equal_fits or proposal.baseline == proposal.variant:
        return ()
    fits, change = (proposal.baseline, *equal_fits), Change.between(proposal.baseline, proposal.variant)
    pairs = [(each, change.applied_to(each)) for each in fits]
    before, after = subsample(selection, MOST_AUCTIONS, run).total(run, _totals, pairs)
    for metric, old, new in reversed(list(zip(("welfare", "revenue"), before.T, after.T, strict=True))):
        changes = np.divide(new, old, out=np.ones(len(fits)), where=old > 0) - 1
        other = int(np.abs(changes - changes[0]).argmax())
        if abs(changes[other] - changes[0]) > _FITS_DISAGREE:
            difference = describe_change(selection.log, fits[0], fits[other])
            return (EqualFits((fits[0], fits[other]), difference, metric, (changes[0], changes[other])),)
    return ()


def _totals(pairs: list[tuple[Scenario, Scenario]], piece: Piece) -> Floats:
    """[side, pair, welfare or revenue]."""
    replays = [[Replay(piece, each) for each in side] for side in zip(*pairs, strict=True)]
    return np.nan_to_num([list(map(welfare_and_revenue, side)) for side in replays]) @ replays[0][0].weights
