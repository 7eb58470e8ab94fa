"""The cell's page, and the routes that it and other programs read (docs/web.md)."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from ...core.errors import suggest
from ...core.records import iso_time
from ..config.model import WebSettings
from ..config.parameters import ParameterSettings
from ..status.cell import Status
from ..status.results import to_json
from ..store.listing import describe_session, sessions_in
from .access import Access
from .actions import actions
from .metrics import metrics
from .recent import Recent
from .series import profile_series, run_series, signal_series
from .server import make_app, page, refusal, serve

_LISTED_SESSIONS = 20
_SHARED_S = 0.5

_describe_closed = lru_cache(2 * _LISTED_SESSIONS)(describe_session)

log = logging.getLogger(__name__)


class CellSite:
    """What takes work is done in one thread of its own, and once for all who ask at about the same time."""

    def __init__(self, settings: WebSettings, live: Status, token: str | None = None) -> None:
        self._settings, self._live, self._token = settings, live, token
        self._access, self._recent = Access(settings, token), Recent(live.config)
        self._thread = ThreadPoolExecutor(1, "web")
        self._answers: dict[str, tuple[float, object, asyncio.Future[str]]] = {}
        live.listeners.append(self._recent.take)

    async def run(self) -> None:
        if not (self._access.is_local or self._token or self._live.replay):
            log.warning("[web] has no token_file, so on %s the page can only be looked at", self._settings.listen)
        try:
            await serve(self.app(), self._settings)
        finally:
            self._thread.shutdown(wait=False, cancel_futures=True)

    def app(self) -> web.Application:
        routes = [
            web.get("/", page("cell.html")),
            web.get("/static/plotly.js", page(Path(str(resources.files("plotly"))) / "package_data/plotly.min.js")),
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/state", self._state),
            web.get("/api/parameters/{name}", self._parameter),
            web.get("/api/signals", self._signals),
            web.get("/api/profiles", self._profiles),
            web.get("/api/sessions", self._sessions),
            *actions(self._live, self._access),
        ]
        return make_app(self._settings, routes, self._token)

    async def _health(self, request: web.Request) -> web.Response:
        """Only the journal counts: restarting the daemon would not bring back a device or a server."""
        if problem := self._live.journal_problem:
            return web.json_response({"status": "failing", "problem": problem}, status=503, dumps=to_json)
        return web.json_response({"status": "ok"})

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(body=metrics(self._live), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def _state(self, request: web.Request) -> web.Response:
        live, recent = self._live, self._recent
        state, now_ns = live.state(), recent.last_ns if live.replay else time.time_ns()
        for name, parameter in state["parameters"].items():
            latest = live.assessments.get(name)
            parameter["overdue"] = bool(latest and recent.is_overdue(name, latest.time_ns, now_ns))
            parameter |= {"revision": self._revision(name), "same_tool": _with_same_tool(name, live.config.parameters)}
        about = {"time": iso_time(now_ns), "language": live.config.cell.language}
        actions_need = None if live.replay else self._access.needs(request)
        return web.json_response({**state, **about, "actions_need": actions_need}, dumps=to_json)

    async def _parameter(self, request: web.Request) -> web.Response:
        name, live = request.match_info["name"], self._live
        if name not in (parameters := live.config.parameters):
            return refusal(404, f'there is no parameter "{name[:100]}"; {suggest(name[:100], parameters)}')
        shown, state = list(self._recent.runs[name]), live.parameter(name)
        return await self._shared(
            f"parameter/{name}",
            lambda: {**state, **run_series(parameters[name], shown, live.watches().get(name))},
            self._revision(name),
        )

    async def _signals(self, request: web.Request) -> web.Response:
        channels = self._live.config.channels
        blocks = {name: list(signal.blocks) for name, signal in self._recent.signals.items()}
        return await self._shared(
            "signals", lambda: {"signals": {name: signal_series(each, channels) for name, each in blocks.items()}}
        )

    async def _profiles(self, request: web.Request) -> web.Response:
        config, traces = self._live.config, dict(self._recent.traces)
        cutoffs_mm = {each.stylus: each.cutoff_mm for each in reversed(config.parameters.values())}

        def measure() -> dict[str, Any]:
            drawn = {name: profile_series(traces[name], config.styluses[name], cutoffs_mm.get(name)) for name in traces}
            return {"profiles": drawn}

        return await self._shared("profiles", measure, list(traces.values()))

    async def _sessions(self, request: web.Request) -> web.Response:
        def describe() -> dict[str, Any]:
            found = [] if self._live.replay else list(sessions_in(self._live.config.cell.data_dir).items())
            closed = [_describe_closed(*each) for each in found[-_LISTED_SESSIONS:-1]]
            latest = [*closed, *(describe_session(*each) for each in found[-1:])][::-1]
            return {"count": len(found), "sessions": [each | {"path": each["name"] + ".sqlite"} for each in latest]}

        return await self._shared("sessions", describe)

    def _revision(self, name: str) -> str:
        """It changes when the parameter's chart does."""
        assessed = self._live.assessments.get(name)
        return f"{assessed and assessed.time_ns}-{self._recent.changes[name]}"

    async def _shared(self, key: str, work: Callable[[], object], revision: object = None) -> web.Response:
        """An answer serves until its `revision` changes or, with none, for a moment."""
        loop = asyncio.get_running_loop()
        made_s, made_of, answer = self._answers.get(key, (0, None, None))
        is_old = loop.time() - made_s > _SHARED_S if revision is None else revision != made_of
        if answer is None or (answer.done() and (is_old or answer.exception())):
            answer = loop.run_in_executor(self._thread, lambda: to_json(work()))
            self._answers[key] = loop.time(), revision, answer
        return web.json_response(text=await asyncio.shield(answer))


def _with_same_tool(name: str, parameters: Mapping[str, ParameterSettings]) -> list[str]:
    """Those that name the same tool as this one, or the same column for it."""
    tools = {other: (each.tool, each.reset_on) for other, each in parameters.items()}
    return [other for other, tool in tools.items() if tool == tools[name]] if any(tools[name]) else [name]
