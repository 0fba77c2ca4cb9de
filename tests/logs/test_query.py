"""--query: what it sees, what it can do, and what it cannot."""

import datetime
import json

import duckdb
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from richads.errors import RichadsError
from richads.logs import sql
from richads.logs.intake import bounds
from richads.logs.intake.preview import preview
from richads.logs.intake.query.checks import vet
from richads.logs.intake.query.run import rows_of
from richads.logs.intake.query.table import Table
from richads.logs.opening import import_log
from richads.logs.options import ReadOptions
from richads.logs.store import manifest, stored_logs
from tests.logs.files import CLEAN, FRAME, ROWS, fields, read, refusal
from tests.logs.test_formats import OTHERS, TEXTS


@pytest.mark.slow
@pytest.mark.parametrize("form", ["continental", "totals", "nested lines", "workbook", "float32", "micros", "zip"])
def test_selecting_everything_changes_nothing(save, form):
    assert fields(save((TEXTS | OTHERS)[form], "any [1].dat"), query="SELECT * FROM log;") == ROWS


@pytest.mark.slow
def test_columns_are_typed_only_where_nothing_is_lost(save):
    cells = {
        "whole": ["7", "", "-2", "0"],
        "amount": ["1.5", "NA", "2", "0.25"],
        "flag": ["TRUE", "false", "", "true"],
        "day": ["18.03.2026"] * 4,
        "padded": ["007", "7", "8", "9"],
        "long": ["12345678901234567"] * 4,
        "twins": ["1.1", "1.10", "2", "3"],
        "share": ["4%"] * 4,
        "campaign_id": ["1"] * 4,
    }
    kinds = "BIGINT DOUBLE BOOLEAN DATE VARCHAR VARCHAR VARCHAR VARCHAR VARCHAR"
    typed = (f"typeof({name})" for name in cells)
    query = f"SELECT *, concat_ws(' ', {', '.join(typed)}) AS kinds FROM log"
    path = save(FRAME.hstack(pl.DataFrame(cells)).write_csv())
    rows = read(path, query=query)[0]
    assert rows["kinds"][0] == kinds and rows["day"][0] == datetime.date(2026, 3, 18)
    assert rows.drop("kinds").equals(read(path)[0])


@pytest.mark.slow
def test_a_percent_is_applied_once(save):
    path = save("auction_id,advertiser_id,bid,CTR (%),space\nq,a,1,4.1%,10\n")
    assert fields(path, query="FROM log")[0][4] == 0.041


@pytest.mark.slow
def test_cells_are_unpacked_and_currencies_converted_across_files(save):
    first, second = save("q1\tEUR\ta:2;b:4\n", "1.tsv"), save("q2\tJPY\ta:300\n", "2.tsv")
    query = """WITH rates(code, rate) AS (VALUES ('EUR', 1), ('JPY', 150)),
        rivals AS (SELECT *, string_split(unnest(string_split(cell, ';')), ':') AS rival FROM log)
        SELECT id AS auction_id, rival[1] AS bidder, rival[2]::DOUBLE / rate AS bid,
            count(*) OVER (PARTITION BY id) AS space
        FROM rivals JOIN rates ON money = code WHERE id IN (SELECT id FROM log)"""
    rows = read([first, second], columns="id,money,cell", separator="tab", query=query, units={"bid": "cpm"})[0]
    assert rows.select("auction_id", "bid", "space").rows() == [("q1", 2, 2), ("q1", 4, 2), ("q2", 2, 1)]


@pytest.mark.slow
def test_the_suggested_query_drops_rows_with_no_bid(save):
    path = save(CLEAN.replace("bid,", "Max CPC,") + "q1,late,a,,,\nq2,idle,a,no bid,0.1,5\n")
    fault = refusal(path)
    assert "--query" in str(fault)
    assert fields(path, query=f"FROM log WHERE {fault.row_filters()['rows with no bid']}") == ROWS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("SELECT nothing FROM log", "Its columns are: auction_id, advertiser_id"),
        ("SELECT allocated FROM log", 'column "allocated" not found'),
        ("PIVOT log ON ad_id USING max(bid)", "PIVOT needs its values listed"),
        ("FROM log WHERE false", "The query's result is empty"),
        ("SELECT * REPLACE (auction_id::INT AS auction_id) FROM log", "Could not convert string 'q"),
        ("SELECT * REPLACE (-bid AS bid) FROM log", "the query's result row 1"),
        ("FROM log WHERE now() > '2026-01-01'", "may not use now"),
        ("FROM log WHERE TIMESTAMP '2026-01-01' < '2026-01-01 00:00+01:00'", "would lose the time zone offset"),
    ],
)
def test_refusals_name_the_cause(save, query, cause):
    assert cause in str(refusal(save(CLEAN), query=query))


def test_a_ragged_row_does_not_slip_through(save):
    assert "Row 6 of log.csv has more or fewer cells" in str(
        refusal(save(CLEAN + "q3,a,a,1,5,0.1,9\n"), query="FROM log")
    )


@pytest.mark.slow
def test_a_preview_shows_the_result_or_the_error(save):
    seen = preview([save(CLEAN)], ReadOptions(query="SELECT bid * 2 AS twice FROM log"))
    assert seen.rows["twice"].to_list() == ["3", "3", "4", "0.5"] and "ctr" in seen.own_columns
    seen = preview([save(CLEAN)], ReadOptions(query="SELEC"))
    assert "not valid" in seen.query_error and seen.rows.height == 4


BEYOND_THE_LOG = [
    "FROM read_text('{secret}')",
    "FROM '{secret}'",
    "FROM glob('{secret}')",
    "FROM duckdb_settings()",
    "FROM pg_settings",
    "FROM information_schema.tables",
    "FROM query('FROM log')",
    "FROM (DESCRIBE log)",
    "FROM log USING SAMPLE 2",
    "WITH pg_settings AS (FROM pg_settings) FROM pg_settings",
    "WITH \"{secret}\" AS (FROM '{secret}') SELECT 1",
    "WITH x AS (COPY (SELECT 1) TO '{target}') SELECT 1",
    "WITH x AS (INSERT INTO log FROM log RETURNING *) FROM x",
    "COPY log TO '{target}'",
    "SELECT 1; COPY log TO '{target}'",
    "ATTACH '{target}' AS other",  # without AS, it is a literal of the type ATTACH wherever an expression may stand
    "SET memory_limit = '1TB'",
    "SELECT current_setting('temp_directory')",
    "SELECT 'temp_directory'.current_setting()",
    "SELECT json_serialize_plan('FROM log')",
    "SELECT random()",
    "SELECT current_date",
    "SELECT $1",
]
PLACES = [
    "{}",
    "FROM ({})",
    "FROM log, ({})",
    "FROM log JOIN ({}) ON true",
    "FROM log WHERE EXISTS ({})",
    "FROM log ORDER BY ({})",
    "FROM log LIMIT ({})",
    "FROM log UNION ALL ({})",
    "({}) EXCEPT FROM log",
    "WITH a AS ({}) FROM log",
    "WITH RECURSIVE a AS (SELECT 1 UNION ({})) FROM a",
    "SELECT * REPLACE (({}) AS bid) FROM log",
    "SELECT sum(bid) FILTER (({})) FROM log",
    "SELECT CASE WHEN true THEN [({})] END",
    "FROM range(({}))",
    "VALUES (({}))",
    "UNPIVOT ({}) ON bid",
]


@pytest.fixture
def database(monkeypatch):
    """One for all of a test's examples, since starting DuckDB takes far longer than parsing a query."""
    with sql.connect() as connection:
        connection.execute("CREATE TABLE log AS SELECT 1 AS bid; CREATE TABLE other AS SELECT 'secret' AS bid")
        monkeypatch.setattr(sql, "connect", connection.cursor)
        yield connection


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(BEYOND_THE_LOG), st.lists(st.sampled_from(PLACES), max_size=3), st.booleans())
def test_no_nesting_hides_what_reaches_beyond_the_log(database, inner, places, shout):
    query, harmless = inner.format(secret="secret.csv", target="written.csv"), "SELECT 1"
    for place in places:
        query, harmless = place.format(query), place.format(harmless)
    vet(harmless)
    with pytest.raises(RichadsError, match="The query"):
        vet(query.upper() if shout else query)


TOKENS = st.sampled_from([*"SELECT FROM log other * , ( ) ; ' \" -- /* WITH AS x 1 . [ ] UNION bid $$ é".split(), "\n"])  # noqa: SIM905


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(["", "SELECT", "FROM log", "SELECT * FROM"]), st.lists(TOKENS, max_size=6))
def test_any_text_is_refused_clearly_or_names_no_other_table(database, start, tokens):
    try:
        vet(query := " ".join([start, *tokens]))
    except RichadsError as error:
        assert str(error).startswith("The query")
    else:
        try:
            result = database.sql(query).fetchall()
        except Exception as error:
            result = str(error)
        assert "secret" not in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("query", ["FROM read_text('{}/secret.csv')", "WITH x AS (COPY log TO '{}/new.csv') SELECT 1"])
def test_even_unvetted_the_process_reaches_no_other_file(save, tmp_path, query):
    save("secret", "secret.csv")
    FRAME.write_parquet(path := tmp_path / "log.parquet")
    with pytest.raises(RichadsError, match="file system operations are disabled"):
        list(rows_of(query.format(tmp_path), Table(path, 4), 100))
    assert not (tmp_path / "new.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "bound", "value", "cause"),
    [
        ("SELECT sum(hash(range)) FROM range(1000000000000)", "QUERY_SECONDS", 1, "stopped after 1 second"),
        ("FROM range(1000000000000)", "QUERY_FREE_BYTES", 0, "The query's result is over"),
        ("SELECT len(repeat(auction_id, 1000000000)) FROM log", "QUERY_PROCESS_BYTES", 3 * 2**29, "more memory"),
    ],
)
def test_time_output_and_memory_are_bounded(save, monkeypatch, query, bound, value, cause):
    monkeypatch.setattr(bounds, bound, value)
    assert cause in str(refusal(save(CLEAN), query=query))


@pytest.mark.slow
def test_a_sort_that_does_not_fit_in_memory_spills(tmp_path, monkeypatch):
    monkeypatch.setattr(bounds, "QUERY_MEMORY_BYTES", 48 * 2**20)
    FRAME.write_parquet(path := tmp_path / "log.parquet")
    query = "SELECT range, range + 1, range + 2, range + 3 FROM range(2000000) ORDER BY -range"  # 64 MB
    result = [(batch.num_rows, batch[0][0].as_py()) for batch in rows_of(query, Table(path, 4), 500_000)]
    assert result[0][1] == 1_999_999 and sum(rows for rows, _ in result) == 2_000_000


def answer(path, query):
    """The bid that a query makes."""
    whole = f"SELECT 'q' AS auction_id, 'a' AS bidder, ({query}) AS cpm, 1 AS space"
    return read(path, query=whole)[0]["bid"].item()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sign", "query", "value"),
    [
        ("price", "", "SELECT max(price) FROM log", 10.25),
        ("price", "", "SELECT count(DISTINCT price) FROM log", 3),
        ("price", "", "SELECT max(replace(price, ',', '')::DOUBLE) FROM log", 10.25),
        ("price", "$", "SELECT max(coalesce(price, '0')) FROM log", 10.25),
        ("price", "$", "SELECT sum(price) FROM log WHERE price > 5", 29.25),
        ("price", "$", "SELECT max(price[2:]::DOUBLE) FROM log", 10.25),
        ("price", "$", "SELECT max(substr(price::VARCHAR, 2)::DOUBLE) FROM log", 10.25),
        ("price", "$", "SELECT count(*) FROM log WHERE price = '$4'", 1),
        ("price", "$", "SELECT max(substr(p::VARCHAR, 2)::DOUBLE) FROM (SELECT price AS p FROM log)", 10.25),
        ("price", "", "SELECT max(COLUMNS('pri.*')) FROM log", 10.25),
        ("price", "$", "SELECT count(lot || who) FROM log WHERE price >= 9.5", 3),
        ("price", "$", "SELECT max(p) FROM (SELECT price AS p, lot || who FROM log)", 10.25),
        ("price", "$", "SELECT price FROM log ORDER BY 1 DESC LIMIT 1", 10.25),
        ("x", "", "SELECT max(x) FROM log", 10.25),
        ("x", "", "SELECT avg(x) * 4 FROM log", 33.25),
        ("x", "", "SELECT count(DISTINCT x) FROM log", 4),  # 9.5 and 9.50 may be two ids
    ],
)
def test_amounts_that_are_written_as_text_compare_as_numbers_and_can_be_cleaned(save, name, sign, query, value):
    path = save(f"lot,who,{name}\n" + "".join(f"q,a,{sign}{each}\n" for each in ("9.5", "9.50", "10.25", "4")))
    assert answer(path, query) == value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "query", "cause"),
    [
        ("$9.5", "SELECT max(substr(price::VARCHAR, 2)::DOUBLE) FROM log WHERE price > 1", "as a number and as text"),
        ("$9.5", "SELECT replace(max(p), '$', '')::DOUBLE FROM (SELECT price AS p FROM log)", "No function matches"),
        ("9.5%", "SELECT max(pct) FROM log", "has percentages"),
    ],
)
def test_an_amount_has_one_type_in_a_query(save, cell, query, cause):
    with pytest.raises(RichadsError, match=cause):
        answer(save(f"lot,who,price,pct\nq,a,{cell},{cell}\n"), query)


@pytest.mark.slow
def test_prices_beside_a_word_are_in_the_order_of_their_numbers(save):
    path = save("lot,who,price\nq,a,9.5\nq,b,no bid\nq,c,10.25\n")
    assert answer(path, "SELECT max(price) FROM log") == 10.25
    assert answer(path, "SELECT max(price::DOUBLE) FROM log WHERE price <> 'no bid'") == 10.25


@pytest.mark.slow
def test_computing_with_a_price_leaves_ids_and_other_currencies_as_they_are(save):
    text = "lot,bidder,price,height\n1.1,a,$2,1\n1.10,a,$3,1\n1.2,a,$1,1\n"
    query = "SELECT lot AS auction_id, bidder, price AS cpm, height FROM log WHERE price > 1"
    assert read(save(text), query=query)[0]["auction_id"].to_list() == ["1.1", "1.10"]
    assert "several currencies" in str(refusal([save(text), save(text.replace("$", "€"), "2.csv")], query=query))


NIGHT = datetime.datetime(2026, 3, 18, 2, 30)
HOUR = "hour(ts AT TIME ZONE 'America/New_York')"


@pytest.mark.slow
@pytest.mark.parametrize(
    "time", [NIGHT, NIGHT.replace(tzinfo=datetime.UTC), "2026-03-18T02:30:00Z", "2026-03-18 08:00:00+05:30"]
)
def test_at_time_zone_means_what_it_means_in_duckdb(tmp_path, cli_json, time):
    frame, path = FRAME.with_columns(ts=pl.lit(time)), tmp_path / "log"
    (frame.write_csv if isinstance(time, str) else frame.write_parquet)(path)
    with duckdb.connect() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        rows = (connection.read_csv if isinstance(time, str) else connection.read_parquet)(str(path))
        ((hour,),) = rows.select(HOUR).limit(1).fetchall()
    assert hour == (6 if time == NIGHT else 22)
    for log in path, import_log([path], "week").name:
        for flag in ("--where", f"{HOUR} = {hour}"), ("--query", f"FROM log WHERE {HOUR} = {hour}"):
            result = cli_json("replay", log, "--mechanisms", "vcg", "--max-ads", "1", *flag)
            assert result["auctions"] == 2 and ("has no time zone" in str(result["warnings"])) == (time == NIGHT)


def test_a_log_stored_before_zones_were_kept_is_known_by_its_note(home):
    import_log(FRAME.with_columns(ts=pl.lit(NIGHT).dt.replace_time_zone("Asia/Tokyo"), plain=pl.lit(NIGHT)), "week")
    keys = json.loads((path := home / "logs/week/manifest.json").read_text())
    del keys["checksum"], keys["parts"][0]["zoned"]
    path.write_text(json.dumps(keys | {"checksum": manifest._checksum(keys)}))
    assert stored_logs.load("week").parts[0].zoned == ("ts",)


@pytest.mark.slow
def test_wide_rows_pass_through_little_memory(tmp_path, monkeypatch):
    for bound, megabytes in ("QUERY_MEMORY_BYTES", 48), ("QUERY_BATCH_BYTES", 2), ("QUERY_FREE_BYTES", 1):
        monkeypatch.setattr(bounds, bound, megabytes * 2**20)
    number = pl.int_range(20_000).cast(pl.String)
    rows = pl.select(auction_id=number, bidder=pl.lit("a"), cpm=2, height=1, markup=number + "<p>" * 1400)  # 84 MB
    rows.write_parquet(path := tmp_path / "log.parquet")
    assert read(path, query="FROM log WHERE cpm > 1")[0].height == 20_000
