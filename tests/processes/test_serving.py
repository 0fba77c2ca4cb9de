"""Who gets in. The servers listen on 127.0.0.1, and Streamlit's look-ups of its address are mocked."""

import http.client
import subprocess
import sys

import pytest

from benchmarks.serving import Server
from richads.version import BUNDLE

WITH_MOCKED_LOOKUPS = """
import pathlib, runpy
from streamlit import net_util
net_util.get_external_ip = net_util.get_internal_ip = pathlib.Path("looked-up").touch
runpy.run_module("streamlit", run_name="__main__")
"""
WITHOUT_A_SOCKET = """
import sys, uvicorn
from unittest.mock import Mock
from streamlit import net_util
from streamlit.web.server import server_util
from streamlit.web.server.starlette import starlette_server
from richads.cli import main

def serve(server, sockets):
    server.config.load()
    assert not server_util.is_url_from_allowed_origins("http://site.example")
    server.started = True

sys.addaudithook(lambda event, _: event in ("socket.bind", "socket.connect") and sys.exit(event))
net_util.get_external_ip = net_util.get_internal_ip = lambda: sys.exit("looked up")
starlette_server._bind_server_socket = lambda address, *_: (Mock(), address)
uvicorn.Server.run = serve
main(["app", "--address", sys.argv[1]])
"""
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


class MockedServer(Server):
    def command(self):
        return [sys.executable, "-c", WITH_MOCKED_LOOKUPS, "run", BUNDLE / "app.py", f"--server.port={self.port}"]


def status(server, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.mark.slow
def test_only_loopback_names_and_proxies_get_in_and_nothing_is_looked_up(home):
    with MockedServer(home) as server:

        def answers(host, origin=None):
            handshake = status(server, "/_stcore/stream", Host=host, Origin=f"http://{origin or host}", **HANDSHAKE)
            return status(server, "/", Host=host), handshake

        assert answers(f"127.0.0.1:{server.port}", origin="site.example") == (200, 403)
        assert not (home.parent / "looked-up").exists()
        for name in "127.0.0.1", "localhost", "LOCALHOST", "[::1]", "ads.localhost":
            assert answers(f"{name}:{server.port}") == (200, 101), name
        for host in "ads.example", "ads.example:443", f"ads.example:{server.port - 1}":
            assert answers(host) == (200, 101), host
        for name in "site.example", "localhost.site.example", "127.0.0.1.site.example", "notlocalhost":
            assert answers(f"{name}:{server.port}") == (403, 403), name


@pytest.mark.parametrize(("address", "admitted"), [("0.0.0.0", True), ("192.0.2.1", True), ("localhost", False)])
def test_on_another_address_every_name_gets_in(monkeypatch, address, admitted):
    """No socket is opened."""
    from richads.ui import host_check

    monkeypatch.setattr(host_check.st, "get_option", {"server.address": address}.get)
    reached = []

    async def app(*_):
        reached.append(True)

    async def send(_):
        pass

    scope = {"type": "websocket", "server": ("127.0.0.1", 8501), "headers": [(b"host", b"ads.example:8501")]}
    with pytest.raises(StopIteration):
        host_check.LoopbackNamesOnly(app)(scope, None, send).send(None)
    assert bool(reached) == admitted


@pytest.mark.slow
@pytest.mark.parametrize("address", ["0.0.0.0", "::", ""])
def test_on_every_interface_nothing_is_looked_up_either(address):
    done = subprocess.run([sys.executable, "-c", WITHOUT_A_SOCKET, address], capture_output=True, text=True, timeout=99)
    assert done.returncode == 0 and "URL: http://localhost:" in done.stdout, done.stderr


@pytest.mark.slow
def test_the_dashboard_ignores_modules_in_the_current_folder(home):
    for name in "numbers", "streamlit", "secrets":
        (home.parent / f"{name}.py").write_text("raise SystemExit('a module of the user was imported')")
    with Server(home) as server:
        assert status(server, "/") == 200


@pytest.mark.slow
def test_the_libraries_that_altair_looks_for_are_loaded_before_any_visitor_comes():
    """Half loaded by one visitor's thread, they would break another's charts."""
    script = "import runpy, sys; runpy.run_path(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, BUNDLE / "app.py"], capture_output=True, text=True, timeout=99)
    assert {"numpy", "pandas"} <= set(done.stdout.split()), done.stderr
