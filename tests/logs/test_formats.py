"""However a log is saved, it gives the clean file's rows."""

import bz2
import gzip
import io
import json
import math
import tarfile
import zipfile
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter

from richads.logs.intake import bounds
from tests.logs.files import CLEAN, FIELDS, FRAME, HEADER, LINES, ROWS, fields, read, refusal

BODY = "\n".join(LINES) + "\n"
RECORDS = FRAME.to_dicts()
NESTED = [
    {
        "id": "q1",
        "labels": [{"key": "x"}, {"key": "y"}],
        "advertisers": [
            {
                "id": "007",
                "bid": 1.5,
                "ads": [{"id": "a", "ctr": 0.041, "space": 100}, {"id": "b", "ctr": 0.07, "space": 200}],
            },
            {"id": "idle", "bid": 9.0, "ads": []},
            {"id": "NA", "bid": 2.0, "ads": [{"id": "a", "ctr": 0.02, "space": 80}]},
        ],
    },
    {
        "id": "q2",
        "labels": [],
        "advertisers": [{"id": "7", "bid": 0.25, "ads": [{"id": "a", "ctr": 0.1, "space": 60}]}],
    },
]


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    buffer, member = io.BytesIO(), tarfile.TarInfo("log.csv")
    member.size = len(content)
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"strings_to_formulas": False}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return buffer.getvalue()


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


TEXTS = {
    "clean": CLEAN,
    "no last line end": CLEAN.strip(),
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "  "),
    "continental": CLEAN.replace(",", ";").replace(".", ","),
    "told separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace(",007", ', "007"'),
    "capitals": "Auction ID,ADVERTISER,adId,Max. CPC,pCTR,Height (px)\n" + BODY,
    "titles": 'Bid, auction report\nA 5" title\n\nFrom:,today\n' + CLEAN,
    "units row": f"{HEADER}\n,,,USD,,px\n{BODY}",
    "blank rows": CLEAN.replace("q1,NA", "\n , ,\n,,,,,\nq1,NA") + "\n\n",
    "repeated header": CLEAN.replace("q2", f"Page 2\n{HEADER.upper()}\nq2"),
    "totals": CLEAN.replace("q2", "q1 Total,,,5,0.1,380\nq2") + "Total: all, --, --,5.25, --,440\n",
    "footers": CLEAN + "\nMade on 3 May, 2026\n(c) Someone, Inc.\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "index column": "," + CLEAN.replace("\nq", "\n0,q"),
}
OTHERS = {
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "bzip2": bz2.compress(CLEAN.encode()),
    "tar": tarred(CLEAN.encode()),
    "zip": zipped(
        {"a/1.csv": f"{HEADER}\n{LINES[0]}", "README.txt": "hi", "../2.csv": "\n".join([HEADER, *LINES[1:]])}
    ),
    "json": json.dumps(RECORDS, indent=1),
    "json envelope": json.dumps({"count": 4, "data": RECORDS}),
    "json by columns": json.dumps(FRAME.to_dict(as_series=False)),
    "json split": json.dumps({"columns": FIELDS, "data": ROWS}),
    "json after tabs": "".join(f"2026-03-18T10:00:00Z\tabc\tINFO\t{json.dumps(row)}\n" for row in RECORDS),
    "half an emoji": "\n".join(json.dumps(row | {"title": "😀 Sale \ud83d"}) for row in RECORDS),
    "mixed details": "\n".join(json.dumps(row | {"ext": row["bid"] > 1 and {"size": "big"}}) for row in RECORDS),
    "json lines": FRAME.write_ndjson(),
    "nested lines": "\n".join(map(json.dumps, NESTED)),
    "nested parquet": parquet(pl.DataFrame(NESTED)),
    "float32": parquet(FRAME.cast({pl.Float64: pl.Float32})),
    "decimals": parquet(
        FRAME.with_columns(ctr=pl.Series([Decimal(str(row[4])) for row in ROWS], dtype=pl.Decimal(9, 4)))
    ),
    "categories": parquet(FRAME.cast({pl.String: pl.Categorical})),
    "binary ids": parquet(FRAME.cast({pl.String: pl.Binary})),
    "micros": parquet(FRAME.with_columns(bid_micros=(pl.col("bid") * 1e6).cast(pl.Int64)).drop("bid")),
    "workbook": workbook(about=[["Notes"]], data=[[], ["Title"], FIELDS, *ROWS, ["Total", None, None, 5.25]], blank=[]),
}


@pytest.mark.parametrize("form", [*TEXTS, *OTHERS])
def test_saved_form(save, form):
    assert fields(save((TEXTS | OTHERS)[form], "any name [1].dat")) == ROWS


@pytest.mark.parametrize("form", TEXTS)
def test_saved_form_in_many_blocks(save, monkeypatch, form):
    monkeypatch.setattr(bounds, "CSV_BLOCK_BYTES", 20)
    assert fields(save(TEXTS[form], "any name [1].gz")) == ROWS


def test_json_keeps_long_ids_and_takes_mixed_kinds(save):
    records = [RECORDS[0] | {"auction_id": 2**64 - 1, "bid": "1.5", "a/b.c": True}, RECORDS[3] | {"a/b.c": math.nan}]
    rows = read(save("\n".join(map(json.dumps, records))))[0]
    assert rows.select(FIELDS).rows() == [(str(2**64 - 1), *ROWS[0][1:]), ROWS[3]] and rows["a/b.c"][0] == "true"


@pytest.mark.parametrize("write", [json.dumps, lambda records: "\n".join(map(json.dumps, records))])
def test_a_bare_nan_in_json_is_a_missing_value_and_a_quoted_one_is_text(save, write):
    records = [RECORDS[0] | {"reserve": 1}, RECORDS[3] | {"reserve": math.nan, "advertiser_id": "NaN"}]
    assert read(save(write(records)))[0].select("advertiser_id", "reserve").rows() == [("007", 1), ("NaN", None)]
    assert "advertiser_id is missing" in str(refusal(save(write([*RECORDS, RECORDS[0] | {"advertiser_id": math.nan}]))))


@pytest.mark.parametrize("late", [{"reserve": 2}, {"settings": {"reserve": 2}}])
def test_a_key_that_comes_late_is_read(save, monkeypatch, late):
    lines = [RECORDS[0] | {"auction_id": f"a{number}", "settings": None} for number in range(1001)] + [
        RECORDS[0] | late
    ]
    assert read(save("\n".join(map(json.dumps, lines))))[0]["reserve"].to_list() == [None] * 1001 + [2]


def test_what_is_skipped_is_told(save):
    notes = read(save("Title\n" + TEXTS["totals"] + "The end\n"))[1]
    assert "Read row 2 of log.csv as the header" in notes and "2 total rows" in notes and "row 9: “The end”" in notes


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Bäckerei Zoë €"),
        ("cp1252", "Macy’s"),
        ("cp1251", "Московская пекарня"),
        ("cp932", "東京のパン屋さん"),
        ("gb18030", "北京面包有限公司"),
        ("cp949", "서울 빵집 주식회사"),
    ],
)
def test_code_pages(save, encoding, name):
    rows, notes = read(save(CLEAN.replace("NA", name).encode(encoding)))
    assert name in rows["advertiser_id"] and "--encoding" in notes


def test_a_named_encoding_is_obeyed(save):
    path = save(CLEAN.replace("NA", "Łódź").encode("cp1250"))
    assert "Łódź" in read(path, encoding="cp1250")[0]["advertiser_id"]
    assert "not in the encoding utf-8" in str(refusal(path, encoding="UTF8"))


def test_quotes_that_are_escaped_or_plain_text(save):
    assert 'a "b"' in read(save(CLEAN.replace("NA", r'"a \"b\""')))[0]["advertiser_id"]
    assert 'TV 55"' in read(save(CLEAN.replace("NA", r'"TV 55\""')))[0]["advertiser_id"]
    for cell, text in ('"a" b', '"a" b'), ('"red shoes', '"red shoes'), ('"a ""b"""', 'a "b"'), ('"a\nb"', "a\nb"):
        assert text in read(save(TEXTS["tabs"].replace("NA", cell)))[0]["advertiser_id"]


def test_an_empty_list_for_a_record_and_irregular_details_lose_no_field(save):
    slots, headers = [{"reserve": 2}, {"reserve": 2}, [], {}], [{"Agent": 1}, {"agent": 2}, "", None]
    records = [row | {"slot": a, "headers": b} for row, a, b in zip(RECORDS, slots, headers, strict=True)]
    rows = read(save("\n".join(map(json.dumps, records))))[0]
    assert rows["reserve"].to_list() == [2, 2, None, None] and rows["headers"][1] == '{"agent":2}'


def test_ids_that_look_alike_are_alike(save):
    text = CLEAN.replace("007,a", "Zoe\u0308 B,a").replace("007,b", " Zoë\u00a0B ,b")
    assert read(save(text))[0]["advertiser_id"].to_list() == ["NA", "Zoë B", "Zoë B", "7"]


def test_advertisers_and_auctions_may_be_called_total(save):
    rows, notes = read(save(CLEAN.replace("NA", "Total").replace("q2", "total 2")))
    assert rows.height == 4 and "read as ads, not as sums" in notes


def test_folders_globs_and_partitions(save, tmp_path):
    save(parquet(FRAME[::2].with_columns(Device=pl.lit("tv"))), "log/day=2026-03-01/part-0")
    save(
        FRAME[1::2].rename({"bid": "Max CPC"}).with_columns(device=pl.lit("pc")).write_csv(),
        "log/day=2026-03-02/part-0",
    )
    save("", "log/_SUCCESS")
    save(b"\0\1", "log/day=2026-03-02/.part-0.crc")
    for source in tmp_path / "log", f"{tmp_path}/log/*/part-*", [tmp_path / "log", *tmp_path.glob("log/*/part-0")]:
        rows = read(source)[0]
        assert rows.select(FIELDS).rows() == ROWS
        assert rows["day"].dt.day().to_list() == [1, 2, 1, 2]
        assert rows["Device"].to_list() == ["tv", "pc", "tv", "pc"]


def test_a_workbook_keeps_every_digit(save):
    rows = [("q", 12345678901234, "a", 1 / 8 + 1e-11, 1.234567890123e-12, 10)]
    assert fields(save(workbook(data=[FIELDS, *rows]))) == [("q", "12345678901234", *rows[0][2:])]


def test_several_sheets_are_a_question(save):
    path = save(workbook(may=[FIELDS, *ROWS], june=[FIELDS, ROWS[0]]))
    assert "--sheet may or --sheet june" in str(refusal(path))
    assert fields(path, sheet="june") == ROWS[:1]
    assert "no sheet “july”" in str(refusal(path, sheet="july"))


def test_a_workbook_column_named_percent_is_a_question(save):
    path = save(workbook(data=[[name.replace("ctr", "CTR (%)") for name in FIELDS], *ROWS]))
    assert "--unit ctr=fraction" in str(refusal(path))
    assert fields(path, units={"ctr": "fraction"}) == ROWS


BROKEN = {
    "is empty": [
        b"",
        "\ufeff \n\n",
        HEADER,
        "[]",
        gzip.compress(b""),
        zipped({}),
        parquet(FRAME.clear()),
        workbook(a=[]),
    ],
    "Cannot read": [OTHERS[form][:-9] for form in ("gzip", "zstd", "zip", "float32", "workbook")],
    "never closed, in row 4": [CLEAN.replace("NA", '"NA'), CLEAN.replace("NA", '"NA').replace(",7,", ',7",')],
    "not valid JSON in line 4": [FRAME.write_ndjson()[:-9]],
    "one key twice, “bid”": [
        FRAME.write_ndjson().replace('"bid":2', '"bid":9,"bid":2'),
        FRAME.write_json().replace('"bid":2', '"bid":9,"bid":2'),
        OTHERS["nested lines"].replace('"bid": 2', '"bid": 9, "bid": 2'),
        "INFO " + FRAME.write_ndjson().replace('"bid":2', '"bid":9,"bid":2'),
    ],
    "mixes UTF-8 with another": [
        CLEAN.replace("NA", "Müller").encode(first) + "q2,Müller,a,1,0.1,5\n".encode(second)
        for first, second in (("utf-8", "cp1252"), ("cp1252", "utf-8"))
    ],
    "differ in form": ['{"a": 1, "A": 2}', '{"ads": [{"bid": 1}]}\n{"ads": {"bid": 2}}'],
    "different header in row 6": [CLEAN + HEADER.replace("bid,ctr", "ctr,bid") + "\nq3,a,a,0.1,0.5,10"],
    "not a JSON object": ["[[1, 2]]"],
    "levels deep": [
        '{"a":' * 20 + "1" + "}" * 20,
        "[" * 100_000,
        zipped({"a": zipped({"b": zipped({"c": OTHERS["gzip"]})})}),
    ],
    "two lists side by side": ['{"won": [{"bid": 1}], "lost": [{"bid": 2}]}'],
    "is not a CSV": [bytes(range(256)) * 4],
    "more than 1,000 columns": [HEADER + ",x" * 1000],
    "no column for space": [FRAME.drop("space").write_csv()],
    "seems to have no header": [BODY],
    "rounded as numbers": [CLEAN.replace("q2", "1.23457E+17"), parquet(FRAME.with_columns(auction_id=2.0**60))],
}


@pytest.mark.parametrize(("cause", "number"), [(cause, n) for cause in BROKEN for n in range(len(BROKEN[cause]))])
def test_broken_files_name_the_cause(save, cause, number):
    assert cause in str(refusal(save(BROKEN[cause][number])))


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_unpacked_size_is_bounded(save, monkeypatch, pack):
    monkeypatch.setattr(bounds, "FREE_BYTES", 1000)
    assert "unpacks to more than the limit" in str(refusal(save(pack(b"0" * 2**22))))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        *((path, "There is no file") for path in ("nothing.csv", "", "a\0b", "x" * 5000)),
        ([], "A log must be a path"),
        (7, "A log must be a path"),
        (pl.DataFrame(), "The frame is empty"),
    ],
    ids=range(7),
)
def test_sources_that_are_no_log(source, cause):
    assert cause in str(refusal(source))
