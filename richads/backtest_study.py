"""A backtest: forecast a change from one slice of a log, and set that against what the log says of another."""

import datetime
from dataclasses import replace

from richads.analysis.result import Result
from richads.analysis.what_if import today
from richads.analysis.what_if.backtest import bid_moves, outcomes
from richads.analysis.what_if.backtest.closest import Backtest
from richads.analysis.what_if.bidders import strategies
from richads.analysis.what_if.wording import backtest as wording
from richads.errors import RichadsError
from richads.logs import sql
from richads.logs.model import SETTING_COLUMNS, Log
from richads.logs.slicing import Slice
from richads.replay.scenario import Change
from richads.replay.selection import both, sharing_clusters
from richads.replay.weighting import day_column, period_of
from richads.study import Study
from richads.util import validate
from richads.util.threads import in_shares
from richads.what_if_study import WhatIfStudy, keeping_the_log


def day_of_the_launch(study: Study) -> datetime.date | None:
    """The last on which production changed."""
    changed = study.with_scenario(study.scenario).fit().value.found.changed
    return changed.day if changed else None


def around(log: Log, day: datetime.date) -> tuple[str, str]:
    """The conditions for the auctions before this day, and from it on."""
    column = f"{sql.as_typed(day_column(log))}::DATE"
    return f"{column} < '{day}'", f"{column} >= '{day}'"


@keeping_the_log
def backtest(study: Study, before: str, after: str) -> Result[Backtest]:
    """Without slices, they lie around the day on which production changed. Without a change, that is fitted too."""
    log, (fitting, forecasting, observing) = study.log, in_shares(study.run, 1, 3, 1)
    conditions = _conditions(study.using(fitting), before, after)
    # A period that the request has would cut one of two others away.
    by_time = all(period_of(log, Slice(where=each))[0].each for each in conditions)
    shared = period_of(log, study.request.slice)[1] if by_time else study.request.slice
    requests = (replace(study.request, slice=replace(shared, where=both(shared.where, each))) for each in conditions)
    earlier, later = (Study.of(log, each, fitting) for each in requests)
    earlier.analyse(outcomes.count_valid, later.selection)  # to refuse before the work

    what_if, is_fitted = WhatIfStudy.starting_today(earlier), (study.request.change or Change()) == Change()
    if is_fitted:
        launched = later.analyse(today.after_a_launch, what_if.selection, what_if.proposal.baseline, study.scenario)
        what_if = what_if.with_change(what_if.change_to(launched))
    result = what_if.using(forecasting).what_if(advised=True)
    assert result.value.forecasts

    own, proposal, later = what_if.strategies, what_if.proposal, later.using(observing)
    theirs = later.analyse(strategies.find, own.column, study.request.strategy) if own.by_column else own
    theirs.check()
    reactions = tuple((name, each.how) for name, each in result.value.forecasts.items())
    after_it, before_it = later.analyse(sharing_clusters, what_if.measuring)
    measuring = replace(later, selection=before_it)
    observed = measuring.analyse(outcomes.observe, after_it, proposal)
    bids = measuring.analyse(bid_moves.compare, after_it, (own, theirs), proposal, reactions)
    found = Backtest(
        forecast=result.value,
        actual=observed.changes,
        bids=bids,
        mix=observed.mix,
        auctions=measuring.analyse(outcomes.count_valid, after_it),
        slices=conditions,
        request=what_if.request,
        today=what_if.today,
        change=what_if.change,
        by_time=by_time,
        ran_the_change=observed.ran_the_variant,
    )
    unforeseen = [name for name in SETTING_COLUMNS if is_fitted and getattr(what_if.request.change, name) is None]
    doubts = *result.doubts, *wording.doubts(observed, unforeseen)
    result = replace(result, doubts=doubts, settings=f"{result.settings} · after: {conditions[1]}")
    return result.of(found, wording.how_it_is_measured(log.bids))


def _conditions(study: Study, before: str, after: str) -> tuple[str, str]:
    before, after = (validate.text("A slice", "" if each is None else each).strip() for each in (before, after))
    if before and after:
        return before, after
    if before or after:
        raise RichadsError("Give both slices, before and after (--before and --after).")
    if not (day := day_of_the_launch(study)):
        raise RichadsError("No day was found on which production changed, so give two slices (--before and --after).")
    return around(study.log, day)
