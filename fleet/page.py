"""The fleet's HTTP routes (docs/plant.md). They only read."""

from aiohttp import web

from ..core.translation import Language
from ..daemon.config.model import WebSettings
from ..daemon.status.results import to_json
from ..daemon.web.server import make_app, page, serve
from .ranking import Fleet


async def serve_page(settings: WebSettings, fleet: Fleet, language: Language) -> None:
    async def snapshot(request: web.Request) -> web.Response:
        return web.json_response({**fleet.snapshot(), "language": language}, dumps=to_json)

    async def health(request: web.Request) -> web.Response:
        if fleet.connected:
            return web.json_response({"status": "ok"})
        return web.json_response({"status": "failing", "problem": fleet.problem or "connecting"}, status=503)

    routes = [web.get("/", page("fleet.html")), web.get("/api/fleet", snapshot), web.get("/healthz", health)]
    await serve(make_app(settings, routes), settings)
