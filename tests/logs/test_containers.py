"""Typed formats, frames, table folders, and files that must be told their header or their separator."""

import bz2
import datetime
import errno
import io
import pickle
import random
import re
import subprocess
import sys
import uuid
from decimal import Decimal
from unittest import mock

import deltalake
import duckdb
import fastavro
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather, orc

from tests.logs.files import CLEAN, FIELDS, FRAME, HEADER, ROWS, fields, read, refusal
from tests.logs.test_formats import BODY, NESTED, workbook, zipped

TABLE = FRAME.to_arrow(compat_level=pl.CompatLevel.oldest())


def written(write, table=TABLE, **options):
    write(table, buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def avro(table, file):
    kinds = ["string"] * 3 + ["double", ["null", "float"], "double"]
    schema = {
        "type": "record",
        "name": "ad",
        "fields": [{"name": n, "type": k} for n, k in zip(FIELDS, kinds, strict=True)],
    }
    fastavro.writer(file, schema, table.to_pylist(), codec="snappy")


def stream(table, file):
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table, max_chunksize=1)


FORMS = {
    "feather": written(feather.write_feather),
    "nested feather": written(feather.write_feather, pa.Table.from_pylist(NESTED)),
    "arrow stream": written(stream),
    "orc": written(orc.write_table),
    "avro": written(avro),
    "bzip2 of small blocks": bz2.compress(CLEAN.encode(), 1),
    "a header like ORC's mark": "ORC," + CLEAN.replace("\nq", "\n0,q"),
    "an odd separator": CLEAN.replace(",", "^"),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_form(save, form):
    assert fields(save(FORMS[form], "log")) == ROWS


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("feather", "Cannot read data; it may be damaged or cut short"),
        ("orc", "Cannot read data; it may be damaged or cut short"),
        ("avro", "Cannot read data; it may be damaged or cut short"),
    ],
)
def test_a_file_that_is_cut_short_is_refused(save, form, cause):
    assert str(refusal(save(FORMS[form][:-30], "data"))).startswith(cause)


def test_frames_and_streams():
    mixed = TABLE.to_pandas().assign(odd=[1, "a", None, 2.5]).set_index("auction_id")
    for source in TABLE, TABLE.to_reader(1), mixed, duckdb.from_arrow(TABLE):
        assert fields(source) == ROWS
    assert read(mixed)[0]["odd"].to_list() == ["1", "a", None, "2.5"]


NOON = datetime.datetime(2026, 3, 18, 12)
TYPES = {
    "offset": (pa.array([NOON], pa.timestamp("ns", "+05:30")), NOON),
    "decimal32": (pa.array([Decimal("1.25")], pa.decimal32(5, 2)), 1.25),
    "decimal256": (pa.array([Decimal("1.25")], pa.decimal256(50, 2)), 1.25),
    "half": (pa.array([1.5]).cast(pa.float16()), 1.5),
    "uuid": (pa.array([uuid.UUID(int=255).bytes], pa.uuid()), str(uuid.UUID(int=255))),
    "json": (pa.array(['{"a": 1}'], pa.json_()), '{"a": 1}'),
    "time": (pa.array([datetime.time(1, 2)], pa.time32("ms")), "01:02:00"),
    "duration": (pa.array([90], pa.duration("s")), "PT1M30S"),
    "null": (pa.nulls(1), None),
    "view": (pa.array(["a"], pa.string_view()), "a"),
    "unsigned": (pa.array([2**64 - 1], pa.uint64()), None),
    "codes": (pa.array([7]).dictionary_encode(), 7),
    "list": (pa.array([[NOON]], pa.list_(pa.timestamp("s", "-03:00"))), None),
    "fixed list": (pa.array([[b"\xff"]], pa.list_(pa.binary(1), 1)), None),
    "map": (pa.array([[("k", Decimal(1))]], pa.map_(pa.string(), pa.decimal256(40, 0))), None),
}


@pytest.mark.slow
@pytest.mark.parametrize("within", ["flat", "struct"])
def test_parquet_of_any_type(save, within):
    columns = {
        name: pa.concat_arrays([cells] * 4) for name, (cells, _) in TYPES.items() if within != "flat" or name != "map"
    }
    more = columns if within == "flat" else {"more": pa.StructArray.from_arrays(columns.values(), list(columns))}
    path = save(written(pq.write_table, pa.table(dict(zip(FIELDS, TABLE.columns, strict=True)) | more)))
    for options in {}, {"query": "FROM log"}:
        rows = read(path, **options)[0]
        assert rows.select(FIELDS).rows() == ROWS
        expected = {name: value for name, (_, value) in TYPES.items() if value is not None}
        assert {name: rows[name][0] for name in expected} == expected


def coded(codes, values, kind=None):
    return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), pa.array(values, kind))


DICTIONARIES = {
    "nulls": (coded([0, 1], ["a", None]), coded([None, 1], [None, "b"])),
    "views": (coded([0, None], ["a"], pa.string_view()), coded([None, 0], ["b"], pa.string_view())),
    "too many for their codes": tuple(
        coded(codes, [first, *(f"{first}{n}" for n in range(100))])
        for first, codes in (("a", [0, None]), ("b", [None, 0]))
    ),
}


@pytest.mark.parametrize("kind", DICTIONARIES)
def test_a_stream_may_replace_its_dictionaries(tmp_path, kind):
    batches = [TABLE[2 * n :][:2].to_batches()[0].append_column("x", each) for n, each in enumerate(DICTIONARIES[kind])]
    with pa.ipc.new_stream(path := tmp_path / "log", batches[0].schema) as writer:
        writer.write_table(table := pa.Table.from_batches(batches))
    for source in path, table:
        assert read(source)[0].select(*FIELDS, "x").rows() == [
            (*row, x) for row, x in zip(ROWS, ["a", None, None, "b"], strict=True)
        ]


def test_a_value_that_a_dictionary_has_twice_is_one_value():
    assert fields(TABLE.set_column(0, "auction_id", coded([0, 1, 0, 2], ["q1", "q1", "q2"]))) == ROWS


@pytest.mark.parametrize("write", [pl.DataFrame.write_ipc, pl.DataFrame.write_ipc_stream])
def test_polars_categories(tmp_path, write):
    kinds = {"advertiser_id": pl.Categorical, "ad_id": pl.Enum(["b", "a", "unused"])}
    write(FRAME.cast(kinds).with_columns(more=pl.struct(other="ad_id")), path := tmp_path / "log")
    assert fields(path) == ROWS


@pytest.mark.slow
def test_pandas_periods_read_as_in_its_csv(tmp_path):
    frame = FRAME.to_pandas().assign(**{f"p{n}": pd.period_range("2026-03", periods=4, freq=n) for n in "MDh"})
    frame.to_csv(text := tmp_path / "log.csv", index=False)
    frame.to_parquet(path := tmp_path / "log.parquet")
    assert read(frame)[0].equals(read(path)[0]) and read(path)[0].equals(read(text)[0])
    # In a process where pandas has not told pyarrow of the type.
    command = [sys.executable, "-m", "richads", "import", path, "--name", "week"]
    subprocess.run(command, check=True, capture_output=True)
    assert read("week")[0]["pM"].to_list() == ["2026-03", "2026-04", "2026-05", "2026-06"]


def test_avro_with_zstandard_a_default_record_fixed_bytes_and_a_uuid(tmp_path):
    place = {"type": "record", "name": "place", "fields": [{"name": "name", "type": "string"}]}
    key = {"type": "fixed", "name": "key", "size": 16, "logicalType": "uuid"}
    own = [{"name": name, "type": "string" if name.endswith("_id") else "double"} for name in FIELDS]
    more = [{"name": "place", "type": place, "default": {"name": "here"}}, {"name": "key", "type": key}]
    more.append({"name": "uid", "type": {"type": "string", "logicalType": "uuid"}})
    rows = [row | {"key": b"sixteen letters!", "uid": uuid.UUID(int=1)} for row in FRAME.to_dicts()]
    with (path := tmp_path / "log").open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "row", "fields": own + more}, rows, codec="zstandard")
    expected = [(*row, "here", "sixteen letters!", str(uuid.UUID(int=1))) for row in ROWS]
    assert read(path)[0].select(*FIELDS, "place.name", "key", "uid").rows() == expected


def test_an_avro_field_of_several_types_is_not_called_damage(tmp_path):
    schema = {"type": "record", "name": "row", "fields": [{"name": "tag", "type": ["string", "long"]}]}
    with (path := tmp_path / "log").open("wb") as file:
        fastavro.writer(file, schema, [{"tag": 3}, {"tag": "x"}])
    assert "values of several types. Export it as text" in str(refusal(path))


def test_a_failure_of_the_system_is_not_called_damage(save, monkeypatch):
    path = save(written(pq.write_table))
    monkeypatch.setattr(pq, "ParquetFile", mock.Mock(side_effect=OSError(errno.EMFILE, "Too many open files")))
    assert str(refusal(path)) == "Cannot read log.csv: Too many open files."


def test_a_delta_table_is_read_by_its_log_or_refused_by_name(tmp_path, save, monkeypatch):
    folder = tmp_path / "lake" / "table"
    deltalake.write_deltalake(folder, FRAME.with_columns(bid=99.0).to_arrow(), partition_by="auction_id")
    deltalake.write_deltalake(folder, TABLE, partition_by="auction_id", mode="overwrite")
    assert fields(folder) == fields(folder.parent) == ROWS
    assert "--assume live-rows" in str(refusal(next(folder.glob("*q2/*.parquet"))))
    packed = zipped(
        {str(file.relative_to(tmp_path)): file.read_bytes() for file in folder.rglob("*.*") if file.is_file()}
    )
    assert "Delta format" in str(refusal(save(packed)))
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert "is a Delta table" in str(refusal(folder)) and "richads[delta]" in str(refusal(folder))


def test_a_part_of_a_delta_table_is_refused(tmp_path, save, monkeypatch, cli_json):
    table, levels = tmp_path / "table", {name: pl.lit("x") for name in "abcde"}
    for rows in FRAME.with_columns(bid=99.0), FRAME:
        rows = rows.with_columns(day="auction_id", **levels).to_arrow()
        deltalake.write_deltalake(table, rows, partition_by=["day", *levels], mode="overwrite")
    files = sorted(table.glob("day=q1/**/*.parquet"))
    (tmp_path / "links").mkdir()
    (tmp_path / "links/one").symlink_to(files[0].parent)
    (table / "day=q2").rename(tmp_path / "moved")
    (table / "day=q2").symlink_to(tmp_path / "moved")
    monkeypatch.chdir(table / "day=q1")
    globs = [f"{table}/day=*", f"{tmp_path}/t*/**/*.parquet", f"{files[0]}*"]
    links = [tmp_path / "links", tmp_path / "links/one", table / "day=q2"]
    for source in table / "day=q1", files[0].parent, files, ".", "a=x", "../day=q1", [table, "."], *globs, *links:
        said = str(refusal(source))
        assert f"Give the table's folder, {table.name}," in said and "--where" in said, source
    assert cli_json("replay", table, "--where", "day = 'q1'", "--max-ads", 1)["auctions"] == 1
    # Neither what lies beside the table nor a file that cannot be one of its own is doubted.
    save(written(pq.write_table), "beside/0.parquet"), save(CLEAN, "table/exports/log.csv")
    assert fields("../../beside") == fields(table / "../beside") == fields(table / "exports") == ROWS


@pytest.mark.parametrize(("kind", "history"), [("Hudi", ".hoodie/1.commit"), ("Iceberg", "metadata/1.metadata.json")])
def test_a_part_of_another_lakes_table_is_refused(save, kind, history):
    path = save(written(pq.write_table), "table/data/day=1/0.parquet")
    save("{}", f"table/{history}")
    assert f"{kind} format" in (said := str(refusal(path.parent))) and "Export its rows" in said
    assert f"{kind} format" in str(refusal(path)) and fields(path, assume="live-rows") == ROWS


def test_an_iceberg_table_is_refused_by_name(tmp_path, save):
    save(written(pq.write_table), "table/data/0.parquet")
    save("{}", "table/metadata/00001-abc.metadata.json")
    assert "a table in the Iceberg format" in str(refusal(tmp_path / "table"))


@pytest.mark.parametrize("content", [BODY, BODY.replace(",", "\t"), "\ufeff" + BODY, workbook(data=ROWS)], ids=range(4))
def test_a_file_without_a_header_is_noticed_and_can_be_given_one(save, content):
    path = save(content)
    assert "seems to have no header" in str(refusal(path)) and "--columns column_1," in str(refusal(path))
    by_first_row = dict(zip(FIELDS, ["q1", "007", "a", "1.5", "0.041", "100"], strict=True))
    assert "seems to have no header" in str(refusal(path, mapping=by_first_row))
    assert fields(path, columns=HEADER) == fields(path, columns=FIELDS) == ROWS
    assert "gives 5 names" in str(refusal(path, columns=FIELDS[:5]))


def test_headers_with_numbers_in_them_are_headers(save):
    assert fields(save(CLEAN.replace("space", "space,2025").replace("0\n", "0,1\n"))) == ROWS
    assert fields(save("0,1,2,3,4,5\n" + BODY), mapping={name: str(n) for n, name in enumerate(FIELDS)}) == ROWS
    assert fields(save(CLEAN), columns=FIELDS) == ROWS


def test_a_separator_is_obeyed(save):
    path = save("a¦b¦c\nq¦x,y¦1\n")
    assert "--separator" in str(refusal(save("a¦b¦c\nq¦x¦1\n", "other.csv")))
    told = {"mapping": {"auction_id": "a", "advertiser_id": "b", "bid": "c"}, "constants": {"ctr": 1, "space": 1}}
    assert fields(path, separator="¦", **told) == [("q", "x,y", "ad1", 1, 1, 1)]


@pytest.mark.parametrize("mark", "\x01\x02\x08\x0b\x14\x1c\x1f,")
def test_control_characters_part_cells_and_lists(save, mark):
    nested = "x" if mark == "\x02" else "k\x03v\x02l\x03w\x041"
    head, *body = (f"{line},{nested}\n".replace(",", mark) for line in CLEAN.splitlines())
    head, body = head.replace(nested, "tags"), "".join(body)
    for told in {}, {"separator": mark}:
        assert fields(save(head + body), **told) == ROWS
        assert fields(save(body), columns=[*FIELDS, "tags"], **told) == ROWS
    assert "Give names for its 7 columns" in str(refusal(save(body)))


def test_hive_quotes_nothing(save):
    text = CLEAN.replace("NA", '"NA').replace(",", "\x01")
    assert [row[1] for row in fields(save(text)) if "NA" in row[1]] == ['"NA']


def test_binary_files_are_no_text_with_control_characters(save):
    chance = random.Random(0)
    contents = [chance.randbytes(size) for size in (300, 1000, 9000) for _ in range(10)]
    valid_as_utf8 = [bytes(chance.choices(range(1, top), k=9000)) for top in (3, 9, 11)]
    valid_as_utf8 += [b"\x7fELF" + b"name\0\x01\0\0" * 99, b"\n\x02q1\x12\x03abc\x18\x05" * 99]
    for told in {}, {"separator": "\x01"}:
        for content in *contents, bytes(chance.choices(range(1, 256), k=9000)), pickle.dumps([*range(999)]):
            assert "is not a CSV" in str(refusal(save(content), **told))
        for content in valid_as_utf8:
            assert re.search("is empty|has no column|no header|1,000 columns", str(refusal(save(content), **told)))


def test_a_database_is_called_one(tmp_path):
    with duckdb.connect(path := tmp_path / "log.db") as database:
        database.execute("CREATE TABLE log AS SELECT 1")
    assert "is a database. Export its table" in str(refusal(path))


def test_one_of_two_lists_is_chosen(save):
    path = save('{"auction": 1, "won": [{"bidder": "a", "cpm": 2, "height": 1}], "all": [{"ads": [{"cpm": 1}]}]}')
    assert "--unnest won or --unnest all,ads" in str(refusal(path))
    assert read(path, unnest="won")[0]["bid"].to_list() == [2]
