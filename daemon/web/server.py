"""An HTTP server with its guards and limits, for the cell's page and the plant's alike."""

import asyncio
import logging
from collections.abc import Iterable
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from ...protocols.gauges.part_messages import MAX_MESSAGE_BYTES
from ..config.model import WebSettings
from ..status.results import to_json
from .access import Access
from .catalogues import catalogue_routes

MOST_CONNECTIONS = 100

_STATIC = Path(__file__).with_name("static")
_RETRY_S = 2
_HEADERS = {
    # Plotly writes its styles into the page.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
    "Server": "dopusk",
}
_ADVICE = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}

log = logging.getLogger(__name__)

# aiohttp quotes the header that it cannot parse, and that may be the one with the token.
_server_log = log.getChild("server")
_server_log.addFilter(lambda entry: not (entry.exc_info and isinstance(entry.exc_info[1], HttpProcessingError)))


def make_app(
    settings: WebSettings, routes: Iterable[web.AbstractRouteDef], token: str | None = None
) -> web.Application:
    access = Access(settings, token)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        problem = access.forged_host(request)
        if not problem and request.method not in ("GET", "HEAD"):
            problem = access.foreign_site(request)
        return refusal(403, problem) if problem else await handler(request)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[guard], client_max_size=MAX_MESSAGE_BYTES + 1)
    app.on_response_prepare.append(add_headers)
    app.add_routes(routes)
    app.add_routes(catalogue_routes())
    app.add_routes(web.get(f"/static/{path.name}", page(path)) for path in _STATIC.iterdir())
    return app


def page(name: str | Path) -> Handler:
    """Serves one file, by default from static/."""

    async def handle(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / name)

    return handle


def refusal(status: int, problem: str) -> web.Response:
    return web.json_response(
        {"ok": False, "problem": problem}, status=status, headers=_ADVICE.get(status), dumps=to_json
    )


async def serve(app: web.Application, settings: WebSettings) -> None:
    """Runs until it is cancelled."""
    runner = web.AppRunner(app, access_log=None, logger=_server_log, shutdown_timeout=1)
    await runner.setup()
    try:
        listener = await _listen(runner, settings)
        try:
            host, port = listener.sockets[0].getsockname()[:2]
            log.info("listening on http://%s:%d", f"[{host}]" if ":" in host else host, port)
            await asyncio.Event().wait()
        finally:
            listener.close()
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, settings: WebSettings) -> asyncio.Server:
    """An address that is taken is no reason to stop recording, so it is tried again."""
    server, reported = runner.server, False
    assert server

    def connect() -> asyncio.Protocol:
        """The oldest connections make room, so that stuck viewers use up neither the journal's files nor the page."""
        for oldest in server.connections[: 1 - MOST_CONNECTIONS]:
            if oldest.transport:
                oldest.transport.abort()
        return server()

    while True:
        try:
            return await asyncio.get_running_loop().create_server(connect, *settings.address)
        except OSError as error:
            if not reported:
                reported = True
                log.error("[web] cannot listen on %s, and will keep trying: %s", settings.listen, error.strerror)
            await asyncio.sleep(_RETRY_S)
