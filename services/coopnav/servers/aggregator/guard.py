"""What every request passes before its route: the Host and Origin check, the size limit, and the count."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from coopnav.runtime import metrics
from coopnav.runtime.access import Access, Forbidden
from coopnav.runtime.settings import is_loopback
from coopnav.runtime.store import UNAVAILABLE, Store
from coopnav.servers.aggregator.problems import problem_for

_OWN_SIZE_LIMIT = ("/v1/jobs",)
_SAFETY_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY")]


class Guard:
    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store = app, store

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_counted(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_SAFETY_HEADERS]
                metrics.REQUESTS.labels(message["status"]).inc()
            await send(message)

        headers = Headers(scope=scope)
        try:
            await self._check_site(headers)
            if scope["path"] not in _OWN_SIZE_LIMIT:
                receive = _limited(receive, headers, self._store.settings.max_message_bytes)
        except (Forbidden, HTTPException, *UNAVAILABLE) as error:
            return await problem_for(error)(scope, receive, send_counted)
        return await self._app(scope, receive, send_counted)

    async def _check_site(self, headers: Headers) -> None:
        """Without tokens, any page in a browser on this machine could reach the API, directly or by DNS rebinding."""
        if not _from_this_site(headers) and await Access(self._store).is_open():
            metrics.drop("foreign site")
            raise Forbidden(
                "without tokens only this machine's own names and pages are served; "
                "use http://127.0.0.1, or issue a token with `coopnav token create`."
            )


def _from_this_site(headers: Headers) -> bool:
    host, origin = headers.get("host", ""), headers.get("origin")
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "") and (origin is None or urlsplit(origin).netloc == host)
    except ValueError:
        return False


def _limited(receive: Receive, headers: Headers, limit: int) -> Receive:
    """Refuses at once a body that declares itself too long, and any other when it becomes so."""
    received = 0

    def check(size: int) -> None:
        if size > limit:
            metrics.drop("request too large")
            raise HTTPException(413, f"the body is longer than {limit} bytes (COOPNAV_MAX_MESSAGE_BYTES).")

    async def receive_counted() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        check(received)
        return message

    check(int(headers.get("content-length", 0)))
    return receive_counted
