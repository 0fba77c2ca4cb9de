"""Build small logs, and read back what was stored."""

import polars as pl
import pytest

from richads.errors import RichadsError
from richads.logs.opening import open_log
from richads.logs.options import ReadOptions

HEADER = "auction_id,advertiser_id,ad_id,bid,ctr,space"
LINES = ["q1,007,a,1.5,0.041,100", "q1,007,b,1.5,0.07,200", "q1,NA,a,2,0.02,80", "q2,7,a,0.25,0.1,60"]
CLEAN = "\n".join([HEADER, *LINES]) + "\n"
ROWS = [
    ("q1", "007", "a", 1.5, 0.041, 100.0),
    ("q1", "007", "b", 1.5, 0.07, 200.0),
    ("q1", "NA", "a", 2.0, 0.02, 80.0),
    ("q2", "7", "a", 0.25, 0.1, 60.0),
]
FIELDS = HEADER.split(",")
FRAME = pl.DataFrame(ROWS, FIELDS, orient="row")


def stored(log):
    rows = pl.concat(pl.read_parquet(part.ads, glob=False) for part in log.parts)
    return rows.sort("auction_id", maintain_order=True)


def read(source, **options):
    """The stored rows and the notes."""
    with open_log(source, ReadOptions(**options)) as log:
        return stored(log), " ".join(log.notes)


def warnings(source, **options):
    with open_log(source, ReadOptions(**options)) as log:
        return " ".join(log.warnings)


def fields(source, **options):
    return read(source, **options)[0].select(FIELDS).rows()


def refusal(source, **options):
    with pytest.raises(RichadsError) as caught:
        read(source, **options)
    return caught.value


def with_column(name, cells):
    """CSV text with an auction for each cell."""
    columns = {"auction_id": [f"q{n:03}" for n in range(len(cells))], "advertiser_id": "a", "bid": "1", "ctr": "0.1"}
    return pl.DataFrame(columns | {"space": "10", name: cells}).write_csv()


def imported(path, recipe, *columns, **options):
    """The rows, from the highest bid down; the notes; and the warnings."""
    with open_log(path, ReadOptions(recipe=recipe, **options)) as log:
        rows = stored(log).sort("bid", descending=True).select("advertiser_id", "bid", *columns).rows()
        return rows, " ".join(log.notes), " ".join(log.warnings)


def answered(source, choice, **options):
    """The stored rows and the notes, once the import's question has got its first answer, or its second."""
    return read(source, **vars(refusal(source, **options).answers[choice].given_to(ReadOptions(**options))))
