"""Modbus reads: which requests fetch a set of values, and what their replies hold. Framing is left to pymodbus."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .binary_numbers import ByteOrder, read_numbers, size_of

Table = Literal["holding", "input", "coil", "discrete"]

BIT_TABLES = "coil", "discrete"
_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_MOST_BITS, _MOST_REGISTERS = 2000, 125
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "the gateway has no path to it",
    11: "it does not answer the gateway",
}


class Point(NamedTuple):
    """Where one value is, and how it is written."""

    device_id: int
    table: Table
    address: int
    type: str = "u16"
    word_order: ByteOrder = "big"

    @property
    def end(self) -> int:
        return self.address + (1 if self.table in BIT_TABLES else size_of(self.type) // 2)


class Refusal(NamedTuple):
    code: int

    @property
    def is_lasting(self) -> bool:
        """The request itself is wrong for this device."""
        return self.code <= 3

    def __str__(self) -> str:
        return _EXCEPTIONS.get(self.code, f"exception {self.code}")


@dataclass
class Read:
    """One request, and the values that it fetches."""

    device_id: int
    table: Table
    address: int
    end: int
    points: dict[str, Point]

    @property
    def function(self) -> int:
        return _FUNCTIONS[self.table]

    @property
    def reply_bytes(self) -> int:
        count = self.end - self.address
        return (count + 7) // 8 if self.table in BIT_TABLES else 2 * count

    def request(self) -> bytes:
        return struct.pack(">BHH", self.function, self.address, self.end - self.address)

    def decode(self, reply: bytes) -> dict[str, np.ndarray] | Refusal | None:
        """One code for each value, or None if this is no reply to the request."""
        if len(reply) == 2 and reply[0] == self.function | 0x80:
            return Refusal(reply[1])
        if reply[:2] != bytes([self.function, self.reply_bytes]) or len(reply) != 2 + self.reply_bytes:
            return None
        data = np.frombuffer(reply, np.uint8, offset=2)
        cells = np.unpackbits(data, bitorder="little") if self.table in BIT_TABLES else data.reshape(-1, 2)
        return {
            name: _code(point, cells[point.address - self.address : point.end - self.address])
            for name, point in self.points.items()
        }

    def __str__(self) -> str:
        span = f"{self.address}" + (f" to {self.end - 1}" if self.end - self.address > 1 else "")
        return f"{self.table} {span} of device {self.device_id}"


def _code(point: Point, cells: np.ndarray) -> np.ndarray:
    if point.table in BIT_TABLES:
        return cells.astype(np.int16)
    return read_numbers((cells if point.word_order == "big" else cells[::-1]).ravel(), point.type, "big")


def plan_reads(points: Mapping[str, Point], max_hole: int = 0, max_registers: int = _MOST_REGISTERS) -> list[Read]:
    """Neighbours share a request if at most `max_hole` unused addresses lie between them. No value is split."""
    reads: list[Read] = []
    for name, point in sorted(points.items(), key=lambda item: item[1]):
        last, most = reads[-1] if reads else None, _MOST_BITS if point.table in BIT_TABLES else max_registers
        alike = last and (last.device_id, last.table) == (point.device_id, point.table)
        if last and alike and point.address - last.end <= max_hole and point.end - last.address <= most:
            last.end, last.points[name] = max(last.end, point.end), point
        else:
            reads.append(Read(point.device_id, point.table, point.address, point.end, {name: point}))
    return reads
