"""What a request is, and what its handler may use."""

from abc import abstractmethod
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from ....core.settings import Settings
from ...stand.stand import Stand
from ...status.cell import Status

ShortText = Annotated[str, Field(max_length=1000)]
"""A name or a comment. It is bounded, since it is recorded and shown."""


@dataclass(frozen=True)
class RequestContext:
    """The running daemon, as a handler sees it."""

    status: Status
    """The cell as it is now, and its config."""
    now_ns: Callable[[], int]
    """The clock by which records are timed."""
    record: Callable[..., Awaitable[None]]
    """Takes one or more inputs, and returns once they are in the journal."""
    stand: Stand | None
    remote: bool
    """Whether the request came over the network, and not on the control socket."""


class Request(Settings):
    """A kind of request. Its fields are the keys of its JSON, and `action` must be one of them."""

    @abstractmethod
    async def handle(self, context: RequestContext) -> dict[str, Any]:
        """Does what is asked, and gives the fields of the reply. What it changes, it records before it returns.

        It refuses a request by raising `InputError`, and fails by raising `OperationError`.
        """


class SignedRequest(Request):
    """A request that may say who makes it and why. The command line always fills in `by`."""

    comment: ShortText = ""
    by: ShortText = ""
