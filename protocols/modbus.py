"""Modbus reads: which requests fetch a set of values, and what their replies hold. Framing is left to pymodbus."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .binary_numbers import ByteOrder, read_numbers, size_of

Table = Literal["holding", "input", "coil", "discrete"]
"""One of a device's four address spaces. The first two hold 16-bit registers."""
BIT_TABLES = "coil", "discrete"
"""The tables that hold one bit at each address."""

_READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_REGISTER_BYTES = 2

# The most that the protocol lets one request read.
_MOST_BITS = 2000
_MOST_REGISTERS = 125

_REQUEST = struct.Struct(">BHH")
"""The function, the first address and the count."""
_REPLY_HEADER_BYTES = 2
"""The function, and then either the count of data bytes or the code of an exception."""
_EXCEPTION_FLAG = 0x80
"""Set in the function of a reply that refuses its request."""
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "the gateway has no path to it",
    11: "it does not answer the gateway",
}
_LAST_ILLEGAL_REQUEST = 3
"""The exceptions up to this one blame the request, and the later ones the state of the device."""


class Point(NamedTuple):
    """Where one value is, and how it is written."""

    device_id: int
    table: Table
    address: int
    type: str = "u16"
    word_order: ByteOrder = "big"
    """The order of the registers of a long number. Within a register, the high byte always comes first."""

    @property
    def end(self) -> int:
        """The first address after the value."""
        if self.table in BIT_TABLES:
            return self.address + 1
        return self.address + size_of(self.type) // _REGISTER_BYTES


class Refusal(NamedTuple):
    """A reply with an exception."""

    code: int

    @property
    def is_lasting(self) -> bool:
        """Whether the request itself is wrong for this device, so that repeating it cannot help."""
        return self.code <= _LAST_ILLEGAL_REQUEST

    def __str__(self) -> str:
        return _EXCEPTIONS.get(self.code, f"exception {self.code}")


@dataclass
class Read:
    """One request for a range of addresses, and the values that it fetches."""

    device_id: int
    table: Table
    address: int
    end: int
    """The first address after the range."""
    points: dict[str, Point]
    """The values, by their names."""

    @property
    def function(self) -> int:
        return _READ_FUNCTIONS[self.table]

    @property
    def count(self) -> int:
        """How many bits or registers it reads."""
        return self.end - self.address

    @property
    def reply_bytes(self) -> int:
        """How many bytes of data its reply has."""
        if self.table in BIT_TABLES:
            return (self.count + 7) // 8
        return _REGISTER_BYTES * self.count

    def request(self) -> bytes:
        return _REQUEST.pack(self.function, self.address, self.count)

    def decode(self, reply: bytes) -> dict[str, np.ndarray] | Refusal | None:
        """Reads a reply as an array of one code for each value. Returns None if it is no reply to this request."""
        if len(reply) == _REPLY_HEADER_BYTES and reply[0] == self.function | _EXCEPTION_FLAG:
            return Refusal(reply[1])
        expected_header = bytes([self.function, self.reply_bytes])
        if not reply.startswith(expected_header) or len(reply) != _REPLY_HEADER_BYTES + self.reply_bytes:
            return None
        data = np.frombuffer(reply, np.uint8, offset=_REPLY_HEADER_BYTES)
        if self.table in BIT_TABLES:
            by_address = np.unpackbits(data, bitorder="little")
        else:
            by_address = data.reshape(-1, _REGISTER_BYTES)
        return {
            name: _code(point, by_address[point.address - self.address : point.end - self.address])
            for name, point in self.points.items()
        }

    def __str__(self) -> str:
        addresses = f"{self.address} to {self.end - 1}" if self.count > 1 else f"{self.address}"
        return f"{self.table} {addresses} of device {self.device_id}"


def _code(point: Point, content: np.ndarray) -> np.ndarray:
    """Reads a value from its bit, or from its registers as rows of two bytes."""
    if point.table in BIT_TABLES:
        return content.astype(np.int16)
    high_word_first = content if point.word_order == "big" else content[::-1]
    return read_numbers(high_word_first.ravel(), point.type, "big")


def plan_reads(points: Mapping[str, Point], max_hole: int = 0, max_registers: int = _MOST_REGISTERS) -> list[Read]:
    """Groups values into requests. No value is split between two.

    Neighbours share a request if at most `max_hole` unused addresses lie between them.
    """
    reads: list[Read] = []
    for name in sorted(points, key=lambda name: points[name]):
        point = points[name]
        if reads and _can_extend(reads[-1], point, max_hole, max_registers):
            reads[-1].end = max(reads[-1].end, point.end)
            reads[-1].points[name] = point
        else:
            reads.append(Read(point.device_id, point.table, point.address, point.end, {name: point}))
    return reads


def _can_extend(read: Read, point: Point, max_hole: int, max_registers: int) -> bool:
    """Whether a request can also fetch a value that lies at or after its first address."""
    if read.device_id != point.device_id or read.table != point.table:
        return False
    max_count = _MOST_BITS if point.table in BIT_TABLES else max_registers
    return point.address - read.end <= max_hole and point.end - read.address <= max_count
