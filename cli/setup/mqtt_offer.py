"""Asking a broker whether it would take a message on a topic, without the message being sent on.

A message at QoS 2 takes two steps. The broker answers PUBLISH with PUBREC, which in MQTT 5 says whether the access list
allows it. Mosquitto sends the message on only after the client's PUBREL, and drops it when the session ends. The client
libraries always send that PUBREL, so this module speaks the few packets itself, and has no way to send one.

The standard also lets a broker send the message on at once. The caller must first make sure that this one does not.
"""

import asyncio
import contextlib
import struct
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from ...core.errors import OperationError

FIRST_FAILURE_CODE = 0x80
"""Reason codes from this one on are refusals."""

_PROTOCOL = b"\x00\x04MQTT\x05"
_CLEAN_START = 0x02
_HAS_PASSWORD = 0x40
_HAS_USER = 0x80
_AT_QOS_2 = 0x04
_NO_PROPERTIES = b"\x00"
_MORE_LENGTH = 0x80
"""This bit of a byte of a packet's length says that another byte follows."""
_LONGEST_LENGTH = 4
_MOST_UNFINISHED = 65535
"""How many unfinished messages a broker takes on one connection, unless it says otherwise."""


class NoOffersError(OperationError):
    """The broker cannot be asked in this way. The text says why, as a clause about it."""


class Connection:
    """A session of MQTT 5 that ends with the connection. `properties` are those of the broker's CONNACK."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, timeout_s: float) -> None:
        self._reader = reader
        self._writer = writer
        self._timeout_s = timeout_s
        self._offered = 0
        self.properties = Properties(PacketTypes.CONNACK)

    @property
    def has_room(self) -> bool:
        return self._offered < getattr(self.properties, "ReceiveMaximum", _MOST_UNFINISHED)

    async def log_in(self, identifier: str, user: str | None, password: str | None) -> None:
        flags = _CLEAN_START | (_HAS_USER if user else 0) | (_HAS_PASSWORD if password else 0)
        no_keepalive = b"\x00\x00"
        texts = b"".join(_text(each) for each in (identifier, *filter(None, [user, password])))
        self.send(PacketTypes.CONNECT << 4, _PROTOCOL + bytes([flags]) + no_keepalive + _NO_PROPERTIES + texts)
        kind, body = await self._receive()
        if kind != PacketTypes.CONNACK or len(body) <= len(b"\x00\x00") or body[1]:
            raise NoOffersError("refuses MQTT 5")
        try:
            self.properties.unpack(body[2:])
        except Exception:  # paho raises several kinds for a malformed packet
            raise NoOffersError("gives a malformed answer in MQTT 5") from None

    async def would_take(self, topic: str) -> bool:
        """Offers an empty message that is not retained, and never releases it."""
        if getattr(self.properties, "MaximumQoS", 2) < 2:
            raise NoOffersError("has no QoS 2")
        self._offered += 1
        packet_id = struct.pack("!H", self._offered)
        self.send(PacketTypes.PUBLISH << 4 | _AT_QOS_2, _text(topic) + packet_id + _NO_PROPERTIES)
        kind, body = await self._receive()
        if kind != PacketTypes.PUBREC:
            raise NoOffersError(f"ends the connection at a message on {topic}")
        reason = body[len(packet_id) :]  # it may be left out, which means success
        return not reason or reason[0] < FIRST_FAILURE_CODE

    def send(self, first_byte: int, body: bytes) -> None:
        self._writer.write(bytes([first_byte]) + VariableByteIntegers.encode(len(body)) + body)

    async def _receive(self) -> tuple[int, bytes]:
        """The kind and the body of the next packet."""
        async with asyncio.timeout(self._timeout_s):
            (first_byte,) = await self._reader.readexactly(1)
            length = await self._reader.readexactly(1)
            while length[-1] & _MORE_LENGTH and len(length) < _LONGEST_LENGTH:
                length += await self._reader.readexactly(1)
            size, _ = VariableByteIntegers.decode(length + b"\x00")
            return first_byte >> 4, await self._reader.readexactly(size)


@contextlib.asynccontextmanager
async def connected(options: Mapping[str, Any], identifier: str) -> AsyncIterator[Connection]:
    """`options` are those of `client_options`. An empty `identifier` has the broker choose one."""
    try:
        async with asyncio.timeout(options["timeout"]):
            address = options["hostname"], options["port"]
            reader, writer = await asyncio.open_connection(*address, ssl=options["tls_context"])
        try:
            connection = Connection(reader, writer, options["timeout"])
            await connection.log_in(identifier, options["username"], options["password"])
            yield connection
            connection.send(PacketTypes.DISCONNECT << 4, b"")
        finally:
            writer.close()
            with contextlib.suppress(OSError):
                await asyncio.wait_for(writer.wait_closed(), options["timeout"])
    except (OSError, asyncio.IncompleteReadError):
        raise NoOffersError("does not answer in MQTT 5") from None


async def denied_topics(options: Mapping[str, Any], identifier: str, topics: Sequence[str]) -> list[str]:
    """Those of the topics on which the broker would not take a message."""
    denied = []
    untried = list(topics)
    while untried:
        async with connected(options, identifier) as connection:
            while untried and connection.has_room:
                topic = untried.pop(0)
                if not await connection.would_take(topic):
                    denied.append(topic)
    return denied


def _text(text: str) -> bytes:
    encoded = text.encode()
    return struct.pack("!H", len(encoded)) + encoded
