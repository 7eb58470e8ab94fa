"""The HTTP routes that change something (docs/web.md)."""

from collections.abc import Awaitable
from http import HTTPStatus
from typing import Any

from aiohttp import web

from ...core.errors import InputError, OperationError
from ...protocols.gauges.part_messages import TOO_LARGE, TooLargeError
from ..control.protocol import Answer
from ..ingest.json_source import JsonSource, UnknownDeviceError
from ..status.replies import checked
from ..status.results import to_json
from .access import Access
from .server import refusal


class Actions:
    """Takes parts and requests from those who may send them. A replay has no `answer` and no `json_source`."""

    def __init__(self, access: Access, answer: Answer | None, json_source: JsonSource | None) -> None:
        self._access = access
        self._answer = answer
        self._json_source = json_source

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/api/parts/{device}", self._post_parts), web.post("/api/commands", self._post_command)]

    async def _post_parts(self, request: web.Request) -> web.Response:
        """Parts always need the token."""
        if problem := self._access.token_problem(request):
            return refusal(HTTPStatus.UNAUTHORIZED, problem)
        return await _respond(self._take_parts(request))

    async def _post_command(self, request: web.Request) -> web.Response:
        """A request needs the token, unless there is none and it comes from this computer."""
        if self._access.needs(request) != "nothing":
            if problem := self._access.token_problem(request):
                return refusal(HTTPStatus.UNAUTHORIZED, problem)
        elif request.content_type != "application/json":  # which no form on another site can send
            return refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, 'send the header "Content-Type: application/json"')
        return await _respond(self._obey(request))

    async def _take_parts(self, request: web.Request) -> dict[str, Any]:
        if not self._json_source:
            raise UnknownDeviceError("a replay takes no parts")
        return await self._json_source.take(request.match_info["device"], await request.read())

    async def _obey(self, request: web.Request) -> dict[str, Any]:
        if not self._answer:
            raise InputError("a replay takes no commands")
        reply = await self._answer(await request.read(), True)
        return checked(reply)


async def _respond(action: Awaitable[dict[str, Any]]) -> web.Response:
    """Responds with the fields that the action gives, or with the HTTP status that its error deserves."""
    try:
        fields = await action
    except web.HTTPRequestEntityTooLarge:
        return refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, TOO_LARGE)
    except (web.RequestPayloadError, ConnectionError):
        return refusal(HTTPStatus.BAD_REQUEST, "the body is cut short, or not encoded as its headers say")
    except UnknownDeviceError as error:
        return refusal(HTTPStatus.NOT_FOUND, str(error))
    except TooLargeError as error:
        return refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, str(error))
    except InputError as error:
        return refusal(HTTPStatus.BAD_REQUEST, str(error))
    except OperationError as error:
        return refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
    return web.json_response({"ok": True, **fields}, dumps=to_json)
