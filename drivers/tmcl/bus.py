"""Requests to the TMCL modules on one link, one at a time."""

import asyncio
import contextlib

from ...core.errors import InputError
from ...core.translation import Text, _
from ...protocols.tmcl import FRAME_BYTES, VERSION_NUMBER, Op, Reply, Request, Status
from ..transport.link import SerialLink, disconnection
from ..transport.ports import LinkError
from .settings import TmclSettings

ATTEMPTS = 3
"""How often a request is sent. More attempts ride out a noisier line, and take longer to notice a dead one."""

_TURNAROUND_S = 0.005
"""The time that a module is given between the end of a request and the start of its reply."""

_BITS_PER_BYTE = 10
"""On the line, a byte comes with a start bit and a stop bit."""


class Bus:
    """The link to a controller's modules, on which each request waits for its turn and for its reply.

    Replies carry no sequence number, so after a lost one, a question of another kind flushes out any that are late.
    Requests are repeated, and so must be safe to repeat: there is no relative move.
    """

    def __init__(self, settings: TmclSettings) -> None:
        self.lost_replies = 0
        """How many attempts have had no good reply."""
        self._settings = settings
        self._loop = asyncio.get_running_loop()
        self._turn = asyncio.Lock()
        self._exchange_s = _TURNAROUND_S + 2 * FRAME_BYTES * _BITS_PER_BYTE / settings.baud
        """How long a request and its reply take when all goes well."""
        self._link: SerialLink | None = None

        # The latest exchange.
        self._request = Request(module=0, op=0)
        self._sent_s = 0.0
        self._received = b""
        self._reply: asyncio.Future[Reply] = self._loop.create_future()
        self._deadline: asyncio.Timeout | None = None
        self._was_cut_short = False

    async def open(self) -> None:
        self._link = await SerialLink.open(self._settings, self._on_data)

    async def close(self) -> None:
        link = self._link
        self._link = None
        if link:
            await link.close()

    async def ask(self, request: Request, attempts: int = ATTEMPTS) -> int:
        """Sends a request until it is answered, and returns the value in the reply.

        It raises `LinkError` if the module refuses, or if the attempts run out.
        """
        if request.op == Op.STOP:
            self._cut_wait_short()
        while attempts:
            async with self._turn:
                self._was_cut_short = False
                reply = await self._attempt(request)
                if not self._was_cut_short:  # an attempt that made way for a stop does not count
                    attempts -= 1
            if reply and reply.status in (Status.DONE, Status.STORED):
                return reply.value
            if reply and reply.status != Status.WRONG_CHECKSUM:
                raise LinkError(_describe_refusal(request, reply))
            self.lost_replies += 1
        raise LinkError(
            _(
                "module {module} on {port} does not answer; check its power, the cable, baud, module and host",
                module=request.module,
                port=self._settings.port,
            )
        )

    def _cut_wait_short(self) -> None:
        """Makes way for a stop, which must not wait out the time that is allowed for another request's lost reply."""
        if self._deadline and not self._deadline.expired() and self._request.op != Op.STOP:
            self._deadline.reschedule(self._sent_s + self._exchange_s)
            self._was_cut_short = True

    async def _attempt(self, request: Request) -> Reply | None:
        """Sends a request once, after making sure that no reply to an earlier one can be taken for its own."""
        if not self._reply.done():  # on RS-485, a reply that is still coming would collide with the request
            await asyncio.wait([self._reply], timeout=self._sent_s + self._exchange_s - self._loop.time())
        must_flush = not self._reply.done() and request.op not in (Op.STOP, Op.VERSION)
        if must_flush:
            flushed = await self._exchange(Request(request.module, Op.VERSION, VERSION_NUMBER))
            if not flushed:
                return None
        return await self._exchange(request)

    async def _exchange(self, request: Request) -> Reply | None:
        """Writes a request, and gives its reply, or None if that does not come in time."""
        if not self._link or self._link.is_lost:
            raise disconnection(self._settings.port)
        self._request = request
        self._sent_s = self._loop.time()
        self._received = b""
        self._reply = self._loop.create_future()
        self._link.write(request.encode())
        try:
            async with asyncio.timeout(self._settings.timeout_s) as deadline:
                self._deadline = deadline
                await asyncio.shield(self._reply)  # a late reply must still be able to complete it
        except TimeoutError:
            pass
        finally:
            self._deadline = None
        return self._reply.result() if self._reply.done() else None

    def _on_data(self, data: bytes) -> None:
        """Completes the exchange once the latest bytes are a reply to its request."""
        self._received = (self._received + data)[-FRAME_BYTES:]
        try:
            reply = Reply.decode(self._received)
        except InputError:
            return
        is_for_us = reply.host == self._settings.host
        is_to_request = reply.module == self._request.module and reply.op == self._request.op
        if is_for_us and is_to_request and not self._reply.done():
            self._reply.set_result(reply)


def _describe_refusal(request: Request, reply: Reply) -> Text:
    reason = str(reply.status)
    with contextlib.suppress(ValueError):  # a status that we do not know
        reason = Status(reply.status).name.lower().replace("_", " ")
    command = f"{Op(request.op).name} {request.type} of motor {request.motor}, value {request.value}"
    return _(
        "module {module} refuses {request}: {reason}; check model and the axis's keys",
        module=request.module,
        request=command,
        reason=reason,
    )
