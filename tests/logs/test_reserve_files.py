"""Tables of reserves, as people save them."""

import datetime
import gzip
import io
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from richads.errors import RichadsError
from richads.logs.intake.reserve_files import read_reserves
from richads.reserves import MOST_ROWS

CSV = "device,country,reserve,factor,at_least\nmobile,US,0.8,,\nmobile,*,,1.2,\n*,*,,,0.5\n"
ROWS = [
    {"device": "mobile", "country": "US", "reserve": 0.8},
    {"device": "mobile", "country": "*", "factor": 1.2},
    {"device": "*", "country": "*", "at_least": 0.5},
]
MOBILE = [{"device": "mobile", "reserve": 0.5}]
DAY = datetime.date(2026, 3, 1)


@pytest.fixture
def read(tmp_path):
    def read(content, label=""):
        (path := tmp_path / "floors").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_reserves(path, label).as_json()

    return read


def workbook(*sheets, number_format="General"):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "dd.mm.yyyy"}) as book:
        style = None if number_format == "General" else book.add_format({"num_format": number_format})
        for rows in sheets:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row, style)
    return buffer.getvalue()


def zipped(*texts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for number, text in enumerate(texts):
            archive.writestr(f"{number}.csv", text)
    return buffer.getvalue()


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def short(value):
    return repr(value)[:50] if isinstance(value, str) else type(value).__name__


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-16"),
        CSV.replace("\n", "\r\n\r\n").encode("utf-8-sig") + b"\x1a",
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t"),
        CSV.replace(",", " | "),
        "sep=:\n" + CSV.replace(",", ":"),
        "Reserve\nFloor prices, by device\n\n" + CSV,
        CSV.replace("\n", ",,\n") + ",,,,,,\n",
        "device,country,Floor,Multiplier,At least\nmobile,US,$0.80\nmobile,*,n/a,+20%\n*,*,-,NULL,0.5",
        "device,country,reserve_micros,factor,At least (cents)\nmobile,US,800 000\nmobile,*,,1.2\n*,*,,,50\n",
        '[{"device": "mobile", "country": "US", "reserve": 0.8}, {"device":"mobile","factor":1.2}, {"at_least": 0.5}]',
        '{"device": "mobile", "country": "US", "reserve": 0.8}\n\n{"device":"mobile","factor":1.2}\n{"at_least": 0.5}',
        pd.DataFrame(ROWS).to_csv(),
        pd.DataFrame(ROWS).to_csv(index=False, na_rep="NaN"),
        f"```csv\n{CSV}```\n",
        gzip.compress(CSV.encode()),
        zipped(CSV),
        parquet(pl.DataFrame(ROWS)),
        workbook([["notes", "on", "it"]], [["Reserves"], [], *(line.split(",") for line in CSV.splitlines())]),
    ],
    ids=short,
)
def test_one_table_in_many_forms(read, content):
    assert read(content) == ROWS


@pytest.mark.parametrize("frame", [pl.DataFrame(ROWS), pd.DataFrame(ROWS), pl.DataFrame(ROWS).to_arrow()], ids=short)
def test_frames(frame):
    assert read_reserves(frame).as_json() == ROWS


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("device;reserve\nmobile;0,5\n", MOBILE),
        ("device\tFloor price\nmobile\t0,5", MOBILE),
        ("device reserve\nmobile 0.5\n", MOBILE),
        ("Floor prices for March\ndevice,reserve\nmobile,0.5\ndevice,reserve\n", MOBILE),
        (workbook([["device", "reserve"], ["mobile", 0.5]], [["notes", "on", "it"]]), MOBILE),
        ("'@env,Advertiser Id,reserve\nx,a,1\n", [{"@env": "x", "advertiser_id": "a", "reserve": 1}]),
        ("factor\n1,2\n", [{"factor": 1.2}]),
        ("At least\n0.5\n", [{"at_least": 0.5}]),
        ("factor\n+7%\n-10%\n−10 %\n1.250\n", [{"factor": each} for each in (1.07, 0.9, 0.9, 1.25)]),
        ("reserve\n1,250\n0,5\n", [{"reserve": 1.25}, {"reserve": 0.5}]),
        ("reserve\n1,250\n0.5\n", [{"reserve": 1250}, {"reserve": 0.5}]),
        ("a;reserve\nx;1.250\ny;0,5 €\n", [{"a": "x", "reserve": 1250}, {"a": "y", "reserve": 0.5}]),
        ('{"factor": 1.2}', [{"factor": 1.2}]),
        ('[{"a": null, "reserve": 1}, {"reserve": 2}]', [{"a": None, "reserve": 1}, {"a": "*", "reserve": 2}]),
        (workbook([["a", "day", "reserve"], [7.0, DAY, 1.125]]), [{"a": "7", "day": "2026-03-01", "reserve": 1.125}]),
        (parquet(pl.DataFrame({"day": [DAY], "reserve": [1.125]})), [{"day": "2026-03-01", "reserve": 1.125}]),
    ],
    ids=short,
)
def test_narrow_tables(read, content, rows):
    assert read(content) == rows


@pytest.mark.parametrize("cell", ["Total", "Average", "007", "NA", "floor", "USD", "(none)", "*", "-", "#1", ""])
def test_no_segment_is_taken_for_clutter(read, cell):
    rows = [{"device": cell or None, "reserve": 1}, *MOBILE, {"device": cell or None, "reserve": 2}]
    assert read(f"device,reserve\n{cell},1\nmobile,0.5\n{cell},2\n") == rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("device,reserve\n,\n", "is empty"),
        ("[]", "is empty"),
        (b"\x1f\x8b\x08", "Cannot read mine.csv"),
        ("device,price\nmobile,1\n", "reserve, factor or at_least. Its columns are: device, price"),
        ("device;price\nmobile;0,5", "Its columns are: device, price"),
        (",,\n", "is empty"),
        ("mobile,0.5\ndesktop,0.7\n", "needs a column named reserve"),
        ("device,Floor CPM\nmobile,1\n", "same unit as the bids.*name the column reserve"),
        ("device,Factor (%)\nmobile,20\n", "cannot be in percent"),
        ("reserve,floor\n1,\n", "several columns for reserve"),
        ("reserve,reserve\n1,\n", "several columns for reserve"),
        ("Title\n\ndevice,factor\nmobile,20%\n", r"row 4 .*write 1.2 or \+20%"),
        ("reserve\n+20%\n", "row 2 .*not a number"),
        ("reserve\n1\n1,250\n", "row 3 .*ambiguous"),
        ("device;reserve\nmobile;1.250\n", "row 2 .*ambiguous"),
        (workbook([["reserve"], ["0,5"], [1.125]]), "row 3 .*ambiguous"),
        ("reserve\n$1\n€2\n", "several currencies"),
        ("reserve\n-1\n", "row 2 .*at least 0"),
        ("device,reserve\nmobile,0,5\n", "Row 2 .*more cells"),
        (workbook([["device", "reserve"], ["mobile", 0, 5]]), "Row 2 .*does not name"),
        ("device,reserve\n*,\nmobile,1\n", "row 2 .*none is filled"),
        ("device,reserve\nmobile,1\nall others\n", "row 3 .*none is filled"),
        ("reserve,factor\n1,2\n", "row 2 .*reserve and factor are filled"),
        ("desktop,0.7\ndevice,reserve\nmobile,0.5\n", "needs a column named reserve"),
        ('[{"reserve": 1}, {"ads": [], "reserve": 2}]', "several values"),
        (workbook([["factor"], [0.2]], number_format="0%"), "percentages"),
        (workbook([["factor"], [2]], [["device", "os", "reserve"], ["a", "b", 1]]), "several sheets"),
        (zipped(CSV, CSV), "several files"),
        ("reserve\n" + "1\n" * (MOST_ROWS + 1), "more than 10,000 rows"),
        ('{"reserve": 1}\n' * (MOST_ROWS + 1), "more than 10,000 rows"),
        (gzip.compress(b"reserve\n" + b"1\n" * 2**23, 1), "too large"),
    ],
    ids=short,
)
def test_refusals(read, content, message):
    with pytest.raises(RichadsError, match=message) as refusal:
        read(content, "mine.csv")
    assert "mine.csv" in str(refusal.value)
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize(("name", "message"), [("", "several files"), ("*.csv", "several files"), ("c", "no file “")])
def test_a_path_must_lead_to_one_file(tmp_path, name, message):
    for each in "ab":
        (tmp_path / f"{each}.csv").write_text(CSV)
    with pytest.raises(RichadsError, match=message):
        read_reserves(tmp_path / name)


def test_the_marks_of_tuning_survive_a_spreadsheet_and_rows_from_elsewhere(tmp_path):
    header, rows = "Device;Reserve;Tuned On;TUNED_FOR\n", "a;1,5;ab12:3;x = 1\nb;2;ab12:3;x = 2\nc;3;;\n"
    (file := tmp_path / "floors.csv").write_text(header + rows)
    table = read_reserves(file)
    assert (table.columns, table.tuned_on, table.tuned_for) == (("Device",), "ab12:3", "x = 1, or where x = 2")
    file.write_text(header + rows + "d;1;cd34:0;\n")
    with pytest.raises(RichadsError, match="tuned on several logs"):
        read_reserves(file)
