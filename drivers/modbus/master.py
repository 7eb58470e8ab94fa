"""One Modbus request at a time, in pymodbus's frames over our own link, so that any kind of port will do."""

import asyncio
from dataclasses import dataclass
from typing import Self

import numpy as np
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from ...protocols.modbus import Read, Refusal
from ..settings import SerialSettings
from ..transport.link import SerialLink

Answer = dict[str, np.ndarray] | Refusal | None
"""The codes of each channel that was asked for, the device's refusal, or None if no reply came."""

_KEPT_BYTES = 1024
"""Only so many of the latest bytes are searched for a reply. That is several of the longest, and bounds the cost."""

_BITS_PER_BYTE = 11
"""On an RTU line, a byte comes with a start bit, a parity bit and a stop bit."""

_SILENCE_BYTES = 3.5
"""RTU frames are told apart by a silence that is as long as this many bytes."""

_SHORTEST_SILENCE_S = 0.00175
"""The length of that silence on a fast line, where it no longer follows the baud rate."""

_RTU_REPLY_OVERHEAD_BYTES = 5
"""Besides its data, a reply has the device's id, the function, the count of bytes and two bytes of CRC."""

_HIGHEST_TRANSACTION = 0xFFFF
"""The number of a TCP transaction has 16 bits."""

_TCP_ECHOED_BYTES = 4
"""A TCP reply begins as its request does, with the numbers of the transaction and of the protocol."""

_RTU_ECHOED_BYTES = 1
"""An RTU reply begins as its request does, with the device's id."""


@dataclass
class _Exchange:
    """A request that has been sent, and what has come since."""

    read: Read
    request: bytes
    answer: asyncio.Future[Answer]
    received: bytes = b""


class Master:
    """The asking side of a Modbus link. Make one with `open`."""

    _link: SerialLink

    def __init__(self, is_tcp: bool, baud: int, timeout_s: float) -> None:
        self._is_tcp = is_tcp
        self._timeout_s = timeout_s
        framer_type = FramerSocket if is_tcp else FramerRTU
        self._framer = framer_type(DecodePDU(is_server=False))
        self._byte_s = 0 if is_tcp else _BITS_PER_BYTE / baud
        """How long a byte takes on the wire."""
        self._transaction = 0
        self._exchange: _Exchange | None = None

    @classmethod
    async def open(cls, settings: SerialSettings, is_tcp: bool, timeout_s: float) -> Self:
        master = cls(is_tcp, settings.baud, timeout_s)
        master._link = await SerialLink.open(settings, master._on_data)
        return master

    async def close(self) -> None:
        await self._link.close()

    async def pause(self, seconds: float) -> None:
        """Sleeps, but raises if the link goes meanwhile."""
        never = asyncio.get_running_loop().create_future()
        await self._link.wait_for(never, seconds)

    async def ask(self, read: Read) -> Answer:
        """Sends one request, and waits for its reply. It is not repeated."""
        if not self._is_tcp:
            await self.pause(max(_SILENCE_BYTES * self._byte_s, _SHORTEST_SILENCE_S))
        self._transaction = self._transaction % _HIGHEST_TRANSACTION + 1
        request = self._framer.encode(read.request(), read.device_id, self._transaction)
        answer = asyncio.get_running_loop().create_future()
        self._exchange = _Exchange(read, request, answer)
        self._link.write(request)
        on_the_wire_s = (len(request) + _RTU_REPLY_OVERHEAD_BYTES + read.reply_bytes) * self._byte_s
        if await self._link.wait_for(answer, self._timeout_s + on_the_wire_s):
            return answer.result()
        if not self._is_tcp:
            await self.pause(self._timeout_s)  # a late RTU reply would be taken for that to the next request
        return None

    def _on_data(self, data: bytes) -> None:
        exchange = self._exchange
        if not exchange or exchange.answer.done():
            return
        # Some RS-485 adapters echo what is sent.
        without_echo = (exchange.received + data).removeprefix(exchange.request)
        exchange.received = without_echo[-_KEPT_BYTES:]
        if answer := self._find_reply(exchange):
            exchange.answer.set_result(answer)

    def _find_reply(self, exchange: _Exchange) -> Answer:
        """Tries each place at which the reply could begin, since noise may have come before it."""
        echoed_bytes = _TCP_ECHOED_BYTES if self._is_tcp else _RTU_ECHOED_BYTES
        beginning = exchange.request[:echoed_bytes]
        start = exchange.received.find(beginning)
        while start >= 0:
            _length, device_id, _transaction, reply = self._framer.decode(exchange.received[start:])
            if device_id == exchange.read.device_id:
                answer = exchange.read.decode(reply)
                if answer:
                    return answer
            start = exchange.received.find(beginning, start + 1)
        return None
