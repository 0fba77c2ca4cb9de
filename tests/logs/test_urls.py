"""URLs, in memory and on this machine's own server. No cloud client is started."""

import functools
import gzip
import http.server
import threading
from unittest import mock

import fsspec
import pytest

import richads
from tests.dashboard.test_pages import visit
from tests.logs.files import CLEAN, FRAME, ROWS, fields, read, refusal
from tests.logs.test_formats import parquet


@pytest.fixture
def memory():
    yield (system := fsspec.filesystem("memory"))
    system.rm("/bucket", recursive=True)


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "log_message", lambda *_: None)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as serving:
        threading.Thread(target=serving.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{serving.server_port}"
        serving.shutdown()


def test_files_folders_and_globs(memory):
    memory.pipe("/bucket/log/day=2026-03-01/a.parquet", parquet(FRAME[:2]))
    memory.pipe("/bucket/log/day=2026-03-02/a.csv.gz", gzip.compress(FRAME[2:].write_csv().encode()))
    memory.pipe("/bucket/floors.csv", b"reserve\n1.75\n")
    for url in "memory://bucket/log", "memory://bucket/log/", "memory://bucket/log/*/a.*":
        assert fields(url) == ROWS and read(url)[0]["day"].dt.day().to_list() == [1, 1, 2, 2]
    assert fields("memory://bucket/log/day=2026-03-01/a.parquet") == ROWS[:2]
    card = richads.compare("memory://bucket/log", "vcg", max_ads=1, reserves="memory://bucket/floors.csv")
    assert card["revenue"].item() == pytest.approx(1.75 * 0.02)
    assert "memory://bucket/none: there is no such file" in str(refusal("memory://bucket/none"))


def test_a_part_of_a_remote_table_is_noticed(memory):
    memory.pipe({"/bucket/table/day=1/a.parquet": parquet(FRAME), "/bucket/table/_delta_log/0.json": b"{}"})
    for url in "memory://bucket/table/day=1", "memory://bucket/table/*/*.parquet":
        assert "a table in the Delta format" in str(refusal(url))


def test_a_signed_url_leaves_its_key_nowhere(save, server, cli, home):
    save(CLEAN, "march.csv")
    code, *said = cli("import", f"{server}/march.csv?key=secret/x")
    assert code == 0 and fields("march") == ROWS
    code, *refused = cli("import", f"{server}/april.csv?key=secret")
    assert code == 2 and "there is no such file" in refused[1]
    assert "secret" not in "".join([*said, *refused, (home / "logs/march/manifest.json").read_text()])


def test_a_missing_client_names_its_extra(monkeypatch):
    monkeypatch.setattr(fsspec, "url_to_fs", mock.Mock(side_effect=ImportError))
    assert "richads[s3]" in str(refusal("s3://bucket/log")) and "richads[gcs]" in str(refusal("gs://bucket/log"))


@pytest.mark.slow
def test_the_dashboard_opens_no_url(memory, monkeypatch):
    memory.pipe("/bucket/log.csv", CLEAN.encode())
    monkeypatch.setattr(fsspec, "url_to_fs", opener := mock.Mock(wraps=fsspec.url_to_fs))
    with pytest.raises(AssertionError, match="which is not here"):
        visit("compare", {"log": "memory://bucket/log.csv"})
    assert not opener.called and fields("memory://bucket/log.csv") == ROWS and opener.called
