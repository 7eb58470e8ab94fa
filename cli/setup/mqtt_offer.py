"""Asks a broker whether it would take a message on a topic, without the message being sent on.

A message at QoS 2 takes two steps. The broker answers PUBLISH with PUBREC, which in MQTT 5 says whether the access list
allows it. Mosquitto sends the message on only after the client's PUBREL, and drops it when the session ends. The client
libraries always send that PUBREL, so this module speaks the few packets itself, and has no way to send one.

The standard also lets a broker send the message on at once. The caller must first make sure that this one does not.
"""

import asyncio
import contextlib
import struct
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any, NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from ...core.errors import OperationError

FIRST_FAILURE_CODE = 0x80
"""Reason codes from this one on are refusals."""

# The fields and flags of the packets, from the MQTT 5 standard.
_PROTOCOL_NAME_AND_VERSION = b"\x00\x04MQTT\x05"
_CLEAN_START = 0x02
_HAS_PASSWORD = 0x40
_HAS_USER = 0x80
_NO_KEEPALIVE = b"\x00\x00"
_NO_PROPERTIES = b"\x00"
_AT_QOS_2 = 0x04
_CONNACK_SUCCESS = 0

_PACKET_TYPE_SHIFT = 4
"""A packet's first byte has its type in the upper four bits, and its flags in the lower."""

_LENGTH_CONTINUES = 0x80
"""This bit of a byte of a packet's length says that another byte follows."""

_MAX_LENGTH_BYTES = 4

_DEFAULT_RECEIVE_MAXIMUM = 65535
"""How many unfinished messages a broker takes on one connection, unless it says otherwise."""


class _Packet(NamedTuple):
    packet_type: int
    body: bytes


class NoOffersError(OperationError):
    """The broker cannot be asked in this way. The text says why, as a clause about it."""


class Connection:
    """A session of MQTT 5 that ends with the connection."""

    properties: Properties
    """What the broker has said of itself in its CONNACK."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, timeout_s: float) -> None:
        self._reader = reader
        self._writer = writer
        self._timeout_s = timeout_s
        self._offered = 0
        self.properties = Properties(PacketTypes.CONNACK)

    @property
    def has_room(self) -> bool:
        """Whether the broker takes one more unfinished message on this connection."""
        return self._offered < getattr(self.properties, "ReceiveMaximum", _DEFAULT_RECEIVE_MAXIMUM)

    async def log_in(self, identifier: str, user: str | None, password: str | None) -> None:
        """Sends CONNECT, and keeps the properties of the answer."""
        self.send(PacketTypes.CONNECT, _connect_body(identifier, user, password))
        answer = await self._receive()
        # A CONNACK holds a byte of flags, a reason code and, only in MQTT 5, properties.
        reason_code = answer.body[1:2]
        properties = answer.body[2:]
        if answer.packet_type != PacketTypes.CONNACK or not properties or reason_code[0] != _CONNACK_SUCCESS:
            raise NoOffersError("refuses MQTT 5")
        try:
            self.properties.unpack(properties)
        except Exception:  # paho raises several kinds for a malformed packet
            raise NoOffersError("gives a malformed answer in MQTT 5") from None

    async def would_take(self, topic: str) -> bool:
        """Whether the broker accepts a message on the topic. It is empty, not retained, and never released."""
        if getattr(self.properties, "MaximumQoS", 2) < 2:
            raise NoOffersError("has no QoS 2")
        self._offered += 1
        packet_id = struct.pack("!H", self._offered)
        self.send(PacketTypes.PUBLISH, _string(topic) + packet_id + _NO_PROPERTIES, flags=_AT_QOS_2)
        answer = await self._receive()
        if answer.packet_type != PacketTypes.PUBREC:
            raise NoOffersError(f"ends the connection at a message on {topic}")
        reason = answer.body[len(packet_id) :]  # it may be left out, which means success
        return not reason or reason[0] < FIRST_FAILURE_CODE

    def send(self, packet_type: int, body: bytes = b"", flags: int = 0) -> None:
        first_byte = packet_type << _PACKET_TYPE_SHIFT | flags
        self._writer.write(bytes([first_byte]) + VariableByteIntegers.encode(len(body)) + body)

    async def _receive(self) -> _Packet:
        async with asyncio.timeout(self._timeout_s):
            (first_byte,) = await self._reader.readexactly(1)
            length_bytes = await self._reader.readexactly(1)
            while length_bytes[-1] & _LENGTH_CONTINUES and len(length_bytes) < _MAX_LENGTH_BYTES:
                length_bytes += await self._reader.readexactly(1)
            length, _ = VariableByteIntegers.decode(length_bytes + b"\x00")  # the zero ends a length that runs on
            body = await self._reader.readexactly(length)
        return _Packet(first_byte >> _PACKET_TYPE_SHIFT, body)


@contextlib.asynccontextmanager
async def connected(options: Mapping[str, Any], identifier: str) -> AsyncIterator[Connection]:
    """Gives a connection that is logged in. An empty `identifier` has the broker choose one.

    `options` are those of `client_options`.
    """
    try:
        async with asyncio.timeout(options["timeout"]):
            reader, writer = await asyncio.open_connection(
                options["hostname"], options["port"], ssl=options["tls_context"]
            )
        try:
            connection = Connection(reader, writer, options["timeout"])
            await connection.log_in(identifier, options["username"], options["password"])
            yield connection
            connection.send(PacketTypes.DISCONNECT)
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


def _connect_body(identifier: str, user: str | None, password: str | None) -> bytes:
    flags = _CLEAN_START
    payload = _string(identifier)
    if user:
        flags |= _HAS_USER
        payload += _string(user)
    if password:
        flags |= _HAS_PASSWORD
        payload += _string(password)
    return _PROTOCOL_NAME_AND_VERSION + bytes([flags]) + _NO_KEEPALIVE + _NO_PROPERTIES + payload


def _string(text: str) -> bytes:
    """A text as MQTT writes it: its length in two bytes, and then its UTF-8."""
    encoded = text.encode()
    return struct.pack("!H", len(encoded)) + encoded
