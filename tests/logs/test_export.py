import csv
import io

import polars as pl
import pytest

from richads.replay.output import table_bytes
from richads.util.naming import safe_file_name


def test_csv_holds_no_formula():
    cells = ["=A1", "+cmd", "-1+1", "@x", " =A1", "\tx", "-1.5", "a=b", None]
    frame = pl.DataFrame({"=title": cells, "'=title": -2.5, "*": pl.Series(cells, dtype=pl.Categorical)})
    header, *rows = csv.reader(io.StringIO(table_bytes(frame, "csv").decode()))
    assert header == ["'=title", "'=title", "*"]
    expected = ["'=A1", "'+cmd", "'-1+1", "'@x", "' =A1", "'\tx", "-1.5", "a=b", ""]
    assert rows == [[cell, "-2.5", cell] for cell in expected]
    assert pl.read_parquet(table_bytes(frame, "parquet")).equals(frame)


@pytest.mark.parametrize(
    ("text", "name"), [("../a b/c", "a-b-c"), ("", "untitled"), ("NUL.csv", "_NUL.csv"), ("é" * 99, "é" * 60)]
)
def test_file_names(text, name):
    assert safe_file_name(text) == name
