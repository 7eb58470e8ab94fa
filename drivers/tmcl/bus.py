"""Requests to the TMCL modules on one link, one at a time."""

import asyncio
import contextlib

from ...core.errors import InputError
from ...core.translation import Text, _
from ...protocols.tmcl import FRAME_BYTES, VERSION_NUMBER, Op, Reply, Request, Status
from ..transport.link import LinkError, SerialLink, disconnection
from .settings import TmclSettings

_ATTEMPTS = 3
_TURNAROUND_S = 0.005


class Bus:
    """Replies carry no sequence number, so after a lost one, a question of another kind flushes out any that are late.

    Requests are repeated, and so must be safe to repeat: there is no relative move.
    """

    def __init__(self, settings: TmclSettings) -> None:
        self.lost_replies = 0
        self._settings, self._loop, self._turn = settings, asyncio.get_running_loop(), asyncio.Lock()
        self._exchange_s = _TURNAROUND_S + 2 * FRAME_BYTES * 10 / settings.baud
        self._link: SerialLink | None = None
        self._request, self._sent_s, self._received = Request(0, 0), 0.0, b""
        self._reply: asyncio.Future[Reply] = self._loop.create_future()
        self._deadline: asyncio.Timeout | None = None
        self._is_hurried = False

    async def open(self) -> None:
        self._link = await SerialLink.open(self._settings, self._on_data)

    async def close(self) -> None:
        link, self._link = self._link, None
        if link:
            await link.close()

    async def ask(self, request: Request, attempts: int = _ATTEMPTS) -> int:
        if request.op == Op.STOP:
            self._hurry()
        while attempts:
            async with self._turn:
                self._is_hurried = False
                reply = await self._attempt(request)
                attempts -= not self._is_hurried
            if reply and reply.status in (Status.DONE, Status.STORED):
                return reply.value
            if reply and reply.status != Status.WRONG_CHECKSUM:
                raise LinkError(_refusal(request, reply))
            self.lost_replies += 1
        module, port = request.module, self._settings.port
        raise LinkError(
            _(
                "module {module} on {port} does not answer; check its power, the cable, baud, module and host",
                module=module,
                port=port,
            )
        )

    def _hurry(self) -> None:
        """A stop does not wait out the time that is allowed for a lost reply."""
        if self._deadline and not self._deadline.expired() and self._request.op != Op.STOP:
            self._deadline.reschedule(self._sent_s + self._exchange_s)
            self._is_hurried = True

    async def _attempt(self, request: Request) -> Reply | None:
        if not self._reply.done():  # on RS-485, a reply that is still coming would collide with the request
            await asyncio.wait([self._reply], timeout=self._sent_s + self._exchange_s - self._loop.time())
        is_safe = self._reply.done() or request.op in (Op.STOP, Op.VERSION)
        if is_safe or await self._exchange(Request(request.module, Op.VERSION, VERSION_NUMBER)):
            return await self._exchange(request)
        return None

    async def _exchange(self, request: Request) -> Reply | None:
        if not self._link or self._link.is_lost:
            raise disconnection(self._settings.port)
        self._request, self._sent_s, self._received = request, self._loop.time(), b""
        self._reply = self._loop.create_future()
        self._link.write(request.encode())
        with contextlib.suppress(TimeoutError):
            try:
                async with asyncio.timeout(self._settings.timeout_s) as self._deadline:
                    await asyncio.shield(self._reply)
            finally:
                self._deadline = None
        return self._reply.result() if self._reply.done() else None

    def _on_data(self, data: bytes) -> None:
        self._received = (self._received + data)[-FRAME_BYTES:]
        with contextlib.suppress(InputError):
            reply, asked = Reply.decode(self._received), self._request
            is_awaited = (reply.host, reply.module, reply.op) == (self._settings.host, asked.module, asked.op)
            if is_awaited and not self._reply.done():
                self._reply.set_result(reply)


def _refusal(request: Request, reply: Reply) -> Text:
    why = next((each.name.lower().replace("_", " ") for each in Status if each == reply.status), reply.status)
    what = f"{Op(request.op).name} {request.type} of motor {request.motor}, value {request.value}"
    return _(
        "module {module} refuses {request}: {reason}; check model and the axis's keys",
        module=request.module,
        request=what,
        reason=why,
    )
