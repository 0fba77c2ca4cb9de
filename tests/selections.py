from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.findings import Doubt
from richads.analysis.what_if.forecast import figures
from richads.analysis.what_if.wording.sentences import sentence, sentences
from richads.logs.model import PER_CLICK
from richads.logs.slicing import Slice
from richads.replay.scenario import Proposal, Request
from richads.replay.selection import select
from richads.study import Study
from richads.util.threads import on_threads
from richads.what_if_study import WhatIfStudy

RUN = on_threads()


def selected(log, *filters, seed=0, **options):
    return select(log, Slice(filters, **options), seed, RUN)


def forecast(selection, baseline, variant, reaction="none"):
    """With strategies unknown."""
    return figures.compare(selection, Proposal(baseline, variant), Strategies(), [reaction], RUN)[reaction]


def said_of(checks):
    """A what-if's checks in words: the match to production, and the warnings."""
    found = [*filter(None, [checks.match]), *checks.others]
    return checks.match and sentence(checks.match, PER_CLICK), list(sentences(found, Doubt, PER_CLICK))


def studied(log, scenario, baseline=None, **settings):
    request = Request().between(baseline, scenario) if baseline else Request(scenario)
    study = Study.of(log, request.with_settings(settings), RUN)
    return WhatIfStudy.starting_today(study) if baseline else study
