"""The HTTP routes that change something (docs/web.md)."""

from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

from ...core.errors import InputError, OperationError
from ...protocols.gauges.part_messages import TOO_LARGE, TooLargeError
from ..control.socket import checked
from ..ingest.json_source import UnknownDeviceError
from ..status.cell import Status
from ..status.results import to_json
from .access import Access
from .server import refusal

Action = Callable[[web.Request], Awaitable[dict[str, Any]]]

_STATUSES = {UnknownDeviceError: 404, TooLargeError: 413, InputError: 400, OperationError: 503}


def actions(live: Status, access: Access) -> list[web.RouteDef]:
    async def parts(request: web.Request) -> dict[str, Any]:
        intake = live.intake
        if not intake:
            raise UnknownDeviceError("a replay takes no parts")
        return await intake.take(request.match_info["device"], await request.read())

    async def commands(request: web.Request) -> dict[str, Any]:
        if not live.answer:
            raise InputError("a replay takes no commands")
        return checked(await live.answer(await request.read(), True))

    async def post_parts(request: web.Request) -> web.Response:
        return refusal(401, problem) if (problem := access.no_token(request)) else await _answer(parts, request)

    async def post_commands(request: web.Request) -> web.Response:
        if access.needs(request) != "nothing":
            if problem := access.no_token(request):
                return refusal(401, problem)
        elif request.content_type != "application/json":  # which no form on another site can send
            return refusal(415, 'send the header "Content-Type: application/json"')
        return await _answer(commands, request)

    return [web.post("/api/parts/{device}", post_parts), web.post("/api/commands", post_commands)]


async def _answer(action: Action, request: web.Request) -> web.Response:
    try:
        return web.json_response({"ok": True, **await action(request)}, dumps=to_json)
    except web.HTTPRequestEntityTooLarge:
        return refusal(413, TOO_LARGE)
    except (web.RequestPayloadError, ConnectionError):
        return refusal(400, "the body is cut short, or not encoded as its headers say")
    except (InputError, OperationError) as error:
        return refusal(next(code for kind, code in _STATUSES.items() if isinstance(error, kind)), str(error))
