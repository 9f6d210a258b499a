"""The demo's own `coopnav up`, and its fixes as any client of the API would get them."""

import json
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from coopnav.errors import CoopnavError
from coopnav.runtime.children import COOPNAV, spawn, stop
from coopnav.runtime.embedded import Running
from coopnav.runtime.listening import check_port

_USUAL_PORT = 8000
_POLL_S = 0.1
_SLOW_START_S = 10.0


@contextmanager
def own_system(port: int | None, say: Callable[[str], None]) -> Iterator[Running]:
    """In a temporary directory and without the user's settings, so that it cannot touch a real fleet's data."""
    variables = {name: value for name, value in os.environ.items() if not name.startswith("COOPNAV_")}
    with tempfile.TemporaryDirectory(prefix="coopnav-demo-") as folder, open(Path(folder, "log"), "w+") as log:
        command = [*COOPNAV, "up", "--data-dir", folder, "--port", str(_free(port)), "--grpc-port", "0"]
        say("Starting the services.")
        process = spawn(command, env=variables | {"COOPNAV_FSYNC": "no"}, stderr=log)
        try:
            running = _wait_for(process, Path(folder), say)
            if running is None:
                log.seek(0)
                raise CoopnavError(f"the services did not start:\n{log.read().strip()}")
            yield running
        finally:
            stop([process], patience_s=40)


def follow(api: str, on_fix: Callable[[dict[str, Any]], None], token: str | None = None) -> None:
    """Pass on every fix of /v1/stream from now on, in a thread that ends with the stream."""
    response = call(api, "GET", "/v1/stream", token)

    def read() -> None:
        with suppress(OSError, HTTPException), response:
            for line in response:
                if line.startswith(b"data: {"):
                    on_fix(json.loads(line.removeprefix(b"data: ")))

    threading.Thread(target=read, daemon=True).start()


def call(api: str, method: str, path: str, token: str | None, body: object = None) -> HTTPResponse:
    """A request to the REST API that must succeed."""
    url, headers = urlsplit(api), {"Content-Type": "application/json"}
    try:
        if url.scheme not in ("http", "https") or not url.hostname:
            raise ValueError("it is no URL")
        connection = (HTTPSConnection if url.scheme == "https" else HTTPConnection)(url.netloc)
        headers |= {"Authorization": f"Bearer {token.strip()}"} if token else {}
        connection.request(method, url.path.rstrip("/") + path, None if body is None else json.dumps(body), headers)
        response = connection.getresponse()
    except (OSError, ValueError, HTTPException) as error:
        raise CoopnavError(f"no API answers at {api} ({error}); give one such as http://127.0.0.1:8000.") from None
    if response.status >= 400:
        raise CoopnavError(f"{api} answers {method} {path} with {response.status}; the demo needs an admin token.")
    return response


def _free(port: int | None) -> int:
    if port is None:
        with suppress(CoopnavError):
            return check_port("127.0.0.1", _USUAL_PORT)
    return check_port("127.0.0.1", port or 0)


def _wait_for(process: "subprocess.Popen[Any]", folder: Path, say: Callable[[str], None]) -> Running | None:
    explain_at_s = time.monotonic() + _SLOW_START_S
    while process.poll() is None:
        if running := Running.read(folder):
            return running
        if time.monotonic() > explain_at_s:
            explain_at_s = float("inf")
            say("Still starting. If this is the first run, compiling the kernels takes a minute or two.")
        time.sleep(_POLL_S)
    return None
