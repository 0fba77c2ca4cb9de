from richads.logs.slicing import Slice
from richads.replay.selection import select
from richads.util.threads import on_threads

RUN = on_threads()


def selected(log, *filters, seed=0, **options):
    return select(log, Slice(filters, **options), seed, RUN)
