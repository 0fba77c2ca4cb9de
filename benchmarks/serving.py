"""A real server and a real browser, for the dashboard's benchmark and its tests."""

import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from playwright.sync_api import Browser, Playwright

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")


def launch_chromium(playwright: Playwright, *flags: str) -> Browser:
    return playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking", *flags])


class Server:
    """`richads app` on a free loopback port. It can be stopped and started again."""

    def __init__(self, home: Path, python: str | Path = sys.executable, environment: Mapping[str, str] = {}) -> None:
        self.home, self.python, self.environment = home, python, environment
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"

    def command(self) -> list[str | Path]:
        return [self.python, "-m", "richads", "app", "--port", str(self.port)]

    def start(self) -> None:
        environment = {**os.environ, "RICHADS_HOME": str(self.home), **self.environment}
        self.process = subprocess.Popen(
            self.command(), env=environment, cwd=self.home.parent, stdout=subprocess.DEVNULL
        )
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _ in range(600):
            if self.process.poll() is not None:
                break
            try:
                direct.open(f"{self.url}/_stcore/health").close()
                return
            except OSError:
                time.sleep(0.1)
        self.stop()
        raise RuntimeError("The server did not start.")

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
