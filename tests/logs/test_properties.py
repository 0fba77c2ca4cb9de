"""Random logs in random forms come back unchanged, and random bytes give a log or a clear error."""

import csv
import datetime
import gzip
import io
import json
import tempfile
from decimal import Decimal
from pathlib import Path
from unittest import mock

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from richads.errors import RichadsError
from richads.logs.intake import bounds
from richads.logs.intake.formats.layout import find_header
from richads.logs.intake.schema import dates, numbers
from richads.logs.opening import open_log
from richads.logs.options import ReadOptions
from tests.logs.files import FIELDS, stored
from tests.logs.test_formats import OTHERS, TEXTS, parquet, workbook, zipped

IDS = st.sampled_from(
    ["007", "7", "NA", "null", "1e3", "Zoë; & Co", 'a "b", c', "x\ny", "=1", "#1", "東京", "a b", "1.0"]
)
TITLES = [FIELDS, ["Query ID", "Bidder", "Creative ID", "Max. CPC", "pCTR", "Height"]]
DAY_LAYOUTS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y"]


@st.composite
def logs(draw):
    rows = []
    for auction in draw(st.sets(IDS, min_size=1, max_size=3)):
        day = datetime.date(2026, draw(st.integers(1, 12)), draw(st.integers(13, 28)))
        for advertiser in draw(st.sets(IDS, min_size=1, max_size=3)):
            bid = Decimal(draw(st.integers(0, 500_000))).scaleb(-2)
            for ad in draw(st.sets(IDS, min_size=1, max_size=2)):
                ctr = Decimal(draw(st.integers(0, 10**6))).scaleb(-6)
                rows.append((auction, advertiser, ad, bid, ctr, draw(st.integers(1, 900)), day))
    return draw(st.permutations(sorted(rows)))


def as_delimited(draw, titles, rows):
    comma, percent, sign = draw(st.booleans()), draw(st.booleans()), draw(st.sampled_from(["{}", "${}", "{} €"]))
    layout = draw(st.sampled_from(DAY_LAYOUTS))

    def spell(number):
        return number.translate(str.maketrans(".,", ",.")) if comma else number

    grid = [
        [
            *ids,
            sign.format(spell(f"{bid:,.2f}")),
            spell(f"{ctr * 100:.4f}%" if percent else f"{ctr:f}"),
            space,
            day.strftime(layout),
        ]
        for *ids, bid, ctr, space, day in rows
    ]
    for clutter in draw(st.lists(st.sampled_from([[], titles, [""] * 7]), max_size=2)):
        grid.insert(draw(st.integers(0, len(grid))), clutter)
    order = draw(st.permutations(range(7)))
    grid = [row and [row[place] for place in order] for row in [titles, *grid]]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows([*[["A report"], []] * draw(st.booleans()), *grid, *[[], ["Made by hand"]] * draw(st.booleans())])
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))


def as_file(draw, rows):
    titles = [*draw(st.sampled_from(TITLES)), "day"]
    typed = [(*ids, float(bid), float(ctr), space, day) for *ids, bid, ctr, space, day in rows]
    form = draw(st.sampled_from(["delimited", "delimited", "parquet", "json", "workbook"]))
    if form == "delimited":
        content = as_delimited(draw, titles, rows)
    elif form == "parquet":
        content = parquet(pl.DataFrame(typed, titles, orient="row"))
    elif form == "json":
        content = "\n".join(json.dumps(dict(zip(titles, row, strict=True)), default=str) for row in typed).encode()
    else:
        content = workbook(data=[titles, *([*row[:-1], row[-1].isoformat()] for row in typed)])
    return draw(st.sampled_from([bytes, gzip.compress, lambda packed: zipped({"log": packed})]))(content)


def read_back(contents, large, **options):
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(bounds, "CSV_BLOCK_BYTES", 50 if large else 10**6):
        for number, content in enumerate(contents):
            Path(folder, f"part-{number}").write_bytes(content)
        with open_log(folder, ReadOptions(**options)) as log:
            return stored(log)


@pytest.mark.slow
@settings(max_examples=40)
@given(logs(), st.data())
def test_round_trip(rows, data):
    cut = data.draw(st.integers(0, len(rows)))
    contents = [as_file(data.draw, piece) for piece in (rows[:cut], rows[cut:]) if piece]
    try:
        found = read_back(contents, large=data.draw(st.booleans()), assume="distinct-ids")
    except RichadsError as error:
        assert "several currencies ($, €)" in str(error) and len(contents) == 2
        return
    expected = [(*ids, float(bid), float(ctr), space, day) for *ids, bid, ctr, space, day in rows]
    assert sorted(found.select(*FIELDS, "day").rows()) == sorted(expected)


SNIPPETS = st.sampled_from(
    [*(each.encode() for each in '",;\t\n\r\0 -%.{}[]:\\e9é'), b"\xff", b"bid", b"Total", b"\\ud800"]
)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.sampled_from([*TEXTS.values(), *OTHERS.values()]), st.data())
def test_damaged_files_give_a_sound_log_or_a_clear_error(content, data):
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.integers(0, 8))] = data.draw(SNIPPETS | st.binary(max_size=2))
    try:
        rows = read_back([content], large=data.draw(st.booleans()), skip_invalid=True)
    except RichadsError as error:
        assert str(error).encode()
    else:
        assert rows.select(
            ((pl.col("bid") >= 0) & pl.col("ctr").is_between(0, 1) & (pl.col("space") > 0)).all(ignore_nulls=False)
        ).item()


CELLS = st.text("0123456789.,-+eE%$ '/:TZ", max_size=12) | st.text(max_size=5) | st.sampled_from([*FIELDS, "1e9999%"])


@given(st.lists(st.lists(st.none() | CELLS, max_size=7), max_size=6))
def test_any_grid_has_distinct_titles_or_no_header(rows):
    header = find_header(rows, {"bid": "e"})
    assert header is None or len({title.casefold() for title in header.columns}) == len(header.cells) > 0


@pytest.mark.slow
@settings(max_examples=50)
@given(st.lists(CELLS, min_size=1, max_size=30))
def test_evidence_agrees_with_parsing(cells):
    text = pl.Series(cells)
    for cell in map(text.to_arrow().slice, range(len(cells)), [1] * len(cells)):
        assert numbers.parse_either(cell).null_count == 1 - numbers.evidence(cell)["number"]
    assert (
        dates.parse(text, "dmy", True).fill_null(dates.parse(text, "mdy", True)).count()
        == dates.evidence(text, True)["date"]
    )


@settings(max_examples=50)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30))
def test_numbers_parse_to_the_nearest_double(values):
    text = pl.Series([repr(value) for value in values])
    assert numbers.parse(text.to_arrow(), "point").to_pylist() == values
    assert numbers.parse((text + "%").to_arrow(), "point").to_pylist() == [
        float(Decimal(cell).scaleb(-2)) for cell in text
    ]
