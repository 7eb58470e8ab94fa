"""Serves the plant's page and its JSON (docs/plant.md). Every route only reads."""

from http import HTTPStatus

from aiohttp import web

from ..core.translation import Language
from ..daemon.config.sections import WebSettings
from ..daemon.status.results import to_json
from ..daemon.web.server import make_app, page, serve
from .ranking import Fleet


async def serve_page(settings: WebSettings, fleet: Fleet, language: Language) -> None:
    """Serves until it is cancelled. The page is in `language` unless its viewer has chosen another."""

    async def snapshot(request: web.Request) -> web.Response:
        return web.json_response({**fleet.snapshot(), "language": language}, dumps=to_json)

    async def health(request: web.Request) -> web.Response:
        if fleet.connected:
            return web.json_response({"status": "ok"})
        failing = {"status": "failing", "problem": fleet.problem or "connecting"}
        return web.json_response(failing, status=HTTPStatus.SERVICE_UNAVAILABLE)

    routes = [
        web.get("/", page("fleet.html")),
        web.get("/api/fleet", snapshot),
        web.get("/healthz", health),
    ]
    await serve(make_app(settings, routes), settings)
