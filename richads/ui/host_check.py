"""Who gets in, and what gets out."""

import ipaddress
from urllib.parse import urlsplit

import streamlit as st
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from streamlit import net_util

_REFUSAL = "This dashboard answers to localhost and 127.0.0.1 only. To share it, put a proxy in front, on another port."


class LoopbackNamesOnly:
    """A website can point its own name at 127.0.0.1, and its page may then read whatever answers there.

    Such a request has that name and our port in its Host. One through a proxy has the proxy's port, or none.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        hosts = [value.decode("latin-1") for name, value in scope.get("headers", ()) if name == b"host"]
        if not _on_loopback() or not any(_foreign(host, scope["server"][1]) for host in hosts):
            await self.app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(_REFUSAL, 403)(scope, receive, send)


def stop_address_lookups() -> None:
    """Streamlit has no setting for this. To learn this machine's addresses, it turns to two public hosts."""
    net_util.get_external_ip = lambda: None  # type: ignore[assignment]
    net_util.get_internal_ip = lambda: None


def _on_loopback() -> bool:
    return _is_loopback(st.get_option("server.address") or "")


def _foreign(host: str, own_port: int) -> bool:
    try:
        parts = urlsplit(f"//{host}")
        name = parts.hostname or ""
        return parts.port == own_port and not _is_loopback(name) and name != st.get_option("browser.serverAddress")
    except ValueError:
        return True


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return f".{name.lower().removesuffix('.')}".endswith(".localhost")
