"""The request `backlog`, by which a command waits until the models have learnt what it has sent."""

from typing import Any, Literal

from .base import RequestContext, SignedRequest


class BacklogRequest(SignedRequest):
    """Asks how far the models are behind the journal."""

    action: Literal["backlog"]

    async def handle(self, context: RequestContext) -> dict[str, Any]:
        await context.status.next_turn()  # so that what has just been recorded is counted
        return {"action": self.action, **context.status.models()}
