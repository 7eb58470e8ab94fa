"""The request `stand` (docs/stand.md)."""

from typing import Any

from ....core.errors import InputError
from ...stand.requests import StandRequest
from .base import Request, RequestContext


class StandCommandRequest(StandRequest, Request):
    """Passes a command on to the stand, which has its own model of one and decides for itself what it may do."""

    async def handle(self, context: RequestContext) -> dict[str, Any]:
        if not context.stand:
            raise InputError("this daemon has no stand; restart it if its config has changed")
        return await context.stand.obey(self, context.remote)
