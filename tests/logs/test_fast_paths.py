"""A file reads the same on the fast paths as on the slow ones: the same cells and row numbers, or the same refusal."""

import functools
import json
import tempfile
from pathlib import Path
from unittest import mock

import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from richads.errors import RichadsError
from richads.logs.intake.formats import fast, regular_records
from richads.logs.intake.formats.catalog import read_table
from richads.logs.intake.formats.input_files import File
from richads.logs.intake.schema import assignment, numbers
from richads.logs.intake.schema.numbers import are_simple, parse_simple
from richads.logs.intake.schema.texts import has_word, is_tidy, to_text
from richads.logs.intake.tables import RAGGED, ROW, batches
from richads.logs.options import ReadOptions
from tests.logs.files import HEADER, LINES
from tests.logs.test_formats import NESTED


@functools.cache
def tidied(cell):
    return to_text(pl.Series([cell])).item()


def outcome(text, from_bytes, block_bytes=2**20, **options):
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple(fast, FROM_BYTES=from_bytes, BLOCK_BYTES=block_bytes),
    ):
        (path := Path(folder, "log")).write_bytes(text.encode())
        try:
            table = read_table(File(path, "log", {}), ReadOptions(**options), Path(folder))
        except RichadsError as error:
            return str(error)
        rows = []
        for cells in batches(table, table.columns):
            rows += zip(*(map(tidied, cells[name].to_pylist()) for name in (ROW, RAGGED, *table.columns)), strict=True)
        return table.columns, table.notes, rows


PIECES = st.sampled_from([*'",; \t\n\r\\é', '""', '"a,b"', "\r\n", "Total", "", "2.10", HEADER])
CSV_LINES = st.sampled_from(LINES) | st.lists(st.lists(PIECES, max_size=2).map("".join), min_size=6, max_size=6).map(
    ",".join
)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(CSV_LINES, max_size=5), st.sampled_from(["\n", "\r\n"]), st.sampled_from(["", "\ufeff", "A title\n"]))
def test_csv(lines, end, start):
    text = start + end.join([HEADER, *LINES, *lines])
    assert outcome(text, 0) == outcome(text, 10**9)


def raw(spelling):
    return f"<{spelling}>"


SCALARS = st.sampled_from(
    [
        None,
        True,
        False,
        "a",
        'q"\\ 1:2',
        "東\n",
        "[x",
        "\ud83d",
        *map(raw, ["2.10", "1.20E+17", "-0", "9" * 25, "01", "1.", "NaN"]),
    ]
)
ODD = SCALARS | st.sampled_from([[], {}, ["x", raw("1.0")], [None], [True], {"deep": raw("1")}, [{"bid": raw("1")}]])


@st.composite
def records(draw):
    """A regular record, with a few values changed, removed or added at any depth."""
    record = {"id": "q", "tags": ["t"], "geo": {"c": "DE"}}
    ads = [{"id": raw("1"), "ctr": raw("0.10"), "space": raw("9")} for _ in range(draw(st.integers(1, 2)))]
    record["advertisers"] = [advertiser := {"id": "a", "bid": raw("1.50"), "ads": ads, "new": False}]
    for _ in range(draw(st.integers(0, 2))):
        place = draw(st.sampled_from([record, advertiser, ads[0]]))
        key = draw(st.sampled_from([*place, "late"]))
        place.pop(key, None) if draw(st.booleans()) else place.update({key: draw(ODD)})
    return json.dumps(record).replace('"<', "").replace('>"', "")


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.lists(records(), min_size=2, max_size=5),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "advertisers,ads"]),
)
def test_nested_json_lines(lines, end, unnest):
    text = end.join(lines)
    assert outcome(text, 0, 300, unnest=unnest) == outcome(text, 10**9, unnest=unnest)


def test_regular_nested_records_do_take_the_fast_path():
    text = "\n".join(
        json.dumps({key: each for key, each in record.items() if key != "labels"}) for record in NESTED * 3
    )
    with mock.patch.object(regular_records, "flatten", wraps=regular_records.flatten) as flatten:
        assert outcome(text, 0) == outcome(text, 10**9)
    assert len(flatten.call_args.args[0]) == 5


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.lists(
        st.text("0123456789.-eE+ aUSDnul", max_size=7) | st.from_regex(r"\A-?[0-9]{1,4}(\.[0-9]{1,4})?\Z"), max_size=3
    )
)
def test_cells_that_need_no_tidying(cells):
    array, text = pa.array(cells, pa.large_string()), to_text(pl.Series(cells, dtype=pl.String))
    general = assignment._of_extra("x", text.drop_nulls())
    if are_simple(array):
        assert assignment._evidence("x", array, is_field=False) == general
        assert parse_simple(array, -6).to_pylist() == numbers.parse(text, "point", -6).to_list()
    assert not is_tidy(array, as_id=False) or text.to_list() == cells
    assert not has_word(array) or assignment.is_text(general)
