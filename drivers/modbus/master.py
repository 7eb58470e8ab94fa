"""One Modbus request at a time, in pymodbus's frames over our own link, so that any kind of port will do."""

import asyncio
import re
from typing import Self

import numpy as np
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from ...protocols.modbus import Read, Refusal
from ..settings import SerialSettings
from ..transport.link import SerialLink

Answer = dict[str, np.ndarray] | Refusal | None

_KEPT_BYTES = 1024
_BITS_A_BYTE = 11
_SHORTEST_SILENCE_S = 0.00175


class Master:
    _link: SerialLink

    def __init__(self, tcp: bool, baud: int, timeout_s: float) -> None:
        self._tcp, self._timeout_s = tcp, timeout_s
        self._framer = (FramerSocket if tcp else FramerRTU)(DecodePDU(is_server=False))
        self._byte_s = 0 if tcp else _BITS_A_BYTE / baud
        self._transaction, self._request, self._received = 0, b"", b""
        self._asked: tuple[Read, asyncio.Future[Answer]] | None = None

    @classmethod
    async def open(cls, settings: SerialSettings, tcp: bool, timeout_s: float) -> Self:
        master = cls(tcp, settings.baud, timeout_s)
        master._link = await SerialLink.open(settings, master._on_data)
        return master

    async def close(self) -> None:
        await self._link.close()

    async def pause(self, seconds: float) -> None:
        """Raises if the link goes meanwhile."""
        await self._link.wait_for(asyncio.get_running_loop().create_future(), seconds)

    async def ask(self, read: Read) -> Answer:
        if not self._tcp:
            await self.pause(max(3.5 * self._byte_s, _SHORTEST_SILENCE_S))  # RTU frames are told apart by silence
        answer = asyncio.get_running_loop().create_future()
        self._transaction = self._transaction % 0xFFFF + 1
        self._request = self._framer.encode(read.request(), read.device_id, self._transaction)
        self._asked, self._received = (read, answer), b""
        self._link.write(self._request)
        on_the_wire_s = (len(self._request) + 5 + read.reply_bytes) * self._byte_s
        if await self._link.wait_for(answer, self._timeout_s + on_the_wire_s):
            return answer.result()
        if not self._tcp:
            await self.pause(self._timeout_s)  # a late RTU reply would be taken for that to the next request
        return None

    def _on_data(self, data: bytes) -> None:
        if not self._asked or self._asked[1].done():
            return
        read, answer = self._asked
        # Some RS-485 adapters echo what is sent.
        self._received = (self._received + data).removeprefix(self._request)[-_KEPT_BYTES:]
        begins = self._request[: 4 if self._tcp else 1]
        for found in re.finditer(b"(?=%b)" % re.escape(begins), self._received):
            _, device_id, _, reply = self._framer.decode(self._received[found.start() :])
            if device_id == read.device_id and (decoded := read.decode(reply)):
                answer.set_result(decoded)
                return
