"""The checks that every request passes before it reaches a route."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from fastapi import HTTPException, Request, Response
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.problems import problem
from service.api.tokens import Tokens, is_loopback

COOKIE = "tauflux_read"
MAX_JSON_BYTES = 2**20
_UPLOADS = "/api/v1/imports"
_OPEN = ("/", "/healthz")
_PAGE_FILES = "/static/"
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",  # A foreign page could trick a click on a framed dashboard.
    "Cache-Control": "no-cache",  # After an upgrade, the page must not mix old and new files.
    "Referrer-Policy": "same-origin",
}


class Guard:
    def __init__(
        self, app: ASGIApp, tokens: Tokens, hosts: Sequence[str], origins: Sequence[str]
    ) -> None:
        self._app = app
        self._tokens = tokens
        self._hosts = {host.lower() for host in hosts}
        self._origins = set(origins)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        request = Request(scope)
        refusal = self._foreign(request) if self._tokens.write is None else None
        answer = refusal or self._unauthorised(request) or self._app
        await answer(
            scope, receive if scope["path"] == _UPLOADS else _limited(receive), send_with_headers
        )

    def _foreign(self, request: Request) -> Response | None:
        """With no token, only the browser's own word tells a foreign page from the user."""
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        name = _hostname(host)
        if not is_loopback(name) and name not in self._hosts:
            return problem(403, "this Host is not the service's; list it in TAUFLUX_ALLOWED_HOSTS")
        if origin is None:
            # A script or an image on a foreign page can fetch without naming its origin.
            foreign = request.headers.get("sec-fetch-site") == "cross-site"
            foreign = foreign and request.scope["path"] not in ("/", "/docs")
        else:
            foreign = origin not in self._origins and origin.partition("://")[2] != host
        if foreign:
            return problem(403, "this page's origin is not listed in TAUFLUX_CORS_ORIGINS")
        return None

    def _unauthorised(self, request: Request) -> Response | None:
        path, reading = request.scope["path"], request.method in ("GET", "HEAD")
        if reading and (path in _OPEN or path.startswith(_PAGE_FILES)):
            return None
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        bearer = token.strip() if scheme.lower() == "bearer" else None
        access = self._tokens.access(bearer, request.cookies.get(COOKIE) if reading else None)
        if access is None:
            detail = "send a valid token as 'Authorization: Bearer ...', or sign in at /"
            return problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
        if access == "read" and not reading:
            return problem(403, "the read token cannot change anything")
        request.state.access = access
        return None


def _hostname(host: str) -> str:
    try:
        return "" if "@" in host or "/" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _limited(receive: Receive) -> Receive:
    received = 0

    async def receive_counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > MAX_JSON_BYTES:
            raise HTTPException(413, f"this body may hold at most {MAX_JSON_BYTES:,} bytes")
        return message

    return receive_counting
