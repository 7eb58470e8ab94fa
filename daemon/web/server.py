"""An HTTP server with its guards and limits, for the cell's page and the plant's alike."""

import asyncio
import logging
from collections.abc import Iterable
from http import HTTPStatus
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from ...protocols.gauges.part_messages import MAX_MESSAGE_BYTES
from ..config.sections import WebSettings
from ..status.results import to_json
from .access import Access
from .catalogues import catalogue_routes

MOST_CONNECTIONS = 100
"""Each takes a file descriptor, of which the journal must always have enough left."""

_STATIC = Path(__file__).with_name("static")

_RETRY_S = 2
"""The pause before an address that was taken is tried again."""

_SHUTDOWN_S = 1
"""How long a stop waits for the requests that are being answered."""

_HEADERS = {
    # Plotly writes its styles into the page.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
    "Server": "dopusk",
}
"""The headers of every response."""

_HEADERS_BY_STATUS: dict[int, dict[str, str]] = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "5"},
}
"""The headers by which a refusal tells a program what to do next."""


def _is_safe_to_log(entry: logging.LogRecord) -> bool:
    """aiohttp quotes the header that it cannot parse, and that may be the one with the token."""
    _type, error, _traceback = entry.exc_info or (None, None, None)
    return not isinstance(error, HttpProcessingError)


log = logging.getLogger(__name__)
_server_log = log.getChild("server")
_server_log.addFilter(_is_safe_to_log)


def make_app(
    settings: WebSettings, routes: Iterable[web.AbstractRouteDef], token: str | None = None
) -> web.Application:
    """Makes an application of these routes, the catalogues and the static files, all behind the checks of `Access`."""
    access = Access(settings, token)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        problem = access.host_problem(request)
        if not problem and request.method not in ("GET", "HEAD"):
            problem = access.origin_problem(request)
        if problem:
            return refusal(HTTPStatus.FORBIDDEN, problem)
        return await handler(request)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[guard], client_max_size=MAX_MESSAGE_BYTES + 1)
    app.on_response_prepare.append(add_headers)
    app.add_routes(routes)
    app.add_routes(catalogue_routes())
    app.add_routes(web.get(f"/static/{path.name}", page(path)) for path in _STATIC.iterdir())
    return app


def page(name: str | Path) -> Handler:
    """Makes the handler that serves one file. A relative name is looked up in static/."""

    async def handle(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / name)

    return handle


def refusal(status: int, problem: str) -> web.Response:
    """Makes the response that says why a request is not carried out."""
    body = {"ok": False, "problem": problem}
    return web.json_response(body, status=status, headers=_HEADERS_BY_STATUS.get(status), dumps=to_json)


async def serve(app: web.Application, settings: WebSettings) -> None:
    """Serves the application until it is cancelled."""
    runner = web.AppRunner(app, access_log=None, logger=_server_log, shutdown_timeout=_SHUTDOWN_S)
    await runner.setup()
    try:
        listener = await _listen(runner, settings)
        try:
            log.info("listening on %s", _url_of(listener))
            await asyncio.Event().wait()
        finally:
            listener.close()
    finally:
        await runner.cleanup()


def _url_of(listener: asyncio.Server) -> str:
    host, port, *_ipv6_fields = listener.sockets[0].getsockname()
    if ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}"


async def _listen(runner: web.AppRunner, settings: WebSettings) -> asyncio.Server:
    """Opens the port. An address that is taken is no reason to stop recording, so it is tried again."""
    server = runner.server
    assert server

    def accept() -> asyncio.Protocol:
        _make_room(server)
        return server()

    is_reported = False
    while True:
        try:
            return await asyncio.get_running_loop().create_server(accept, *settings.address)
        except OSError as error:
            if not is_reported:
                is_reported = True
                log.error("[web] cannot listen on %s, and will keep trying: %s", settings.listen, error.strerror)
            await asyncio.sleep(_RETRY_S)


def _make_room(server: web.Server) -> None:
    """Drops the oldest connections for a new one, so that stuck viewers cannot lock others out of the page."""
    kept = MOST_CONNECTIONS - 1
    for connection in server.connections[:-kept]:
        if connection.transport:
            connection.transport.abort()
