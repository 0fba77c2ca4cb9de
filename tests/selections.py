from richads.logs.slicing import Slice
from richads.replay.scenario import Request
from richads.replay.selection import select
from richads.study import Study
from richads.util.threads import on_threads

RUN = on_threads()


def selected(log, *filters, seed=0, **options):
    return select(log, Slice(filters, **options), seed, RUN)


def studied(log, scenario, baseline=None, **settings):
    return Study.of(log, Request(scenario, baseline=baseline).with_settings(settings), RUN)
