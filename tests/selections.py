from richads.logs.slicing import Slice
from richads.replay.pieces import select
from richads.tasks import on_threads

RUN = on_threads()


def selected(log, *filters, seed=0, **options):
    return select(log, Slice(filters, **options), seed, RUN)
