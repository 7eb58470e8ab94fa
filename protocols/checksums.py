"""Checksums, computed for many frames of one length at once. The frames are the rows of an array of bytes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_BYTE_VALUES = 256
_CACHED_TABLES = 16
"""A running cell needs one table for each device, and a table for the longest frame takes 4 MiB."""


class Checksum(NamedTuple):
    """One kind of checksum."""

    size: int
    """In bytes."""
    of: Callable[[np.ndarray], np.ndarray]
    """Computes it for each row of an array of bytes."""


@dataclass(frozen=True)
class _Crc:
    """A cyclic redundancy check, described by the usual parameters.

    A CRC is linear. So it is the CRC of an all-zero frame, XOR one term for each byte that depends only on the byte's
    value and place. With those terms in a table, NumPy needs no loop over the bytes.
    """

    bits: int
    polynomial: int
    initial: int
    reflected: bool
    """Whether each byte is taken from its lowest bit."""
    final_xor: int = 0

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        length = rows.shape[1]
        table = _crc_table(self, length)
        terms = table.terms[np.arange(length), rows]
        return np.bitwise_xor.reduce(terms, axis=1) ^ table.crc_of_zeros

    def shift_byte(self, registers: np.ndarray) -> np.ndarray:
        """Runs each of the shift registers over one zero byte."""
        reversed_polynomial = int(f"{self.polynomial:0{self.bits}b}"[::-1], 2)
        mask = (1 << self.bits) - 1
        for _ in range(8):
            if self.reflected:
                lowest_bits = registers & 1
                registers = (registers >> 1) ^ (lowest_bits * reversed_polynomial)
            else:
                highest_bits = registers >> (self.bits - 1)
                registers = ((registers << 1) ^ (highest_bits * self.polynomial)) & mask
        return registers


@dataclass(frozen=True)
class _CrcTable:
    """What one CRC needs for frames of one length."""

    terms: np.ndarray
    """What a byte adds to the CRC, by its place and then its value."""
    crc_of_zeros: int


@lru_cache(maxsize=_CACHED_TABLES)
def _crc_table(crc: _Crc, length: int) -> _CrcTable:
    """Works from a frame's last byte to its first, since each earlier byte is shifted once more."""
    entry_shift = 0 if crc.reflected else crc.bits - 8  # where a byte enters the register
    # There is a register for each value of a byte, and a last one for the initial value.
    registers = np.append(np.arange(_BYTE_VALUES) << entry_shift, crc.initial)
    terms = np.empty((length, _BYTE_VALUES), np.uint32)
    for place in reversed(range(length)):
        registers = crc.shift_byte(registers)
        terms[place] = registers[:-1]
    return _CrcTable(terms, crc_of_zeros=int(registers[-1]) ^ crc.final_xor)


def _crc(bits: int, polynomial: int, *, initial: int = 0, reflected: bool = False, final_xor: int = 0) -> Checksum:
    return Checksum(bits // 8, _Crc(bits, polynomial, initial, reflected, final_xor))


def _sum(rows: np.ndarray) -> np.ndarray:
    return rows.sum(axis=1, dtype=np.int64)


CHECKSUMS = {
    "sum8": Checksum(1, lambda rows: _sum(rows) & 0xFF),
    "sum8-negated": Checksum(1, lambda rows: -_sum(rows) & 0xFF),
    "sum8-inverted": Checksum(1, lambda rows: ~_sum(rows) & 0xFF),
    "xor8": Checksum(1, lambda rows: np.bitwise_xor.reduce(rows, axis=1)),
    "sum16": Checksum(2, lambda rows: _sum(rows) & 0xFFFF),
    "crc8": _crc(8, 0x07),
    "crc8-maxim": _crc(8, 0x31, reflected=True),
    "crc16-modbus": _crc(16, 0x8005, initial=0xFFFF, reflected=True),
    "crc16-arc": _crc(16, 0x8005, reflected=True),
    "crc16-ccitt-false": _crc(16, 0x1021, initial=0xFFFF),
    "crc16-xmodem": _crc(16, 0x1021),
    "crc16-kermit": _crc(16, 0x1021, reflected=True),
    "crc16-x25": _crc(16, 0x1021, initial=0xFFFF, reflected=True, final_xor=0xFFFF),
    "crc32": _crc(32, 0x04C11DB7, initial=0xFFFFFFFF, reflected=True, final_xor=0xFFFFFFFF),
    "crc32c": _crc(32, 0x1EDC6F41, initial=0xFFFFFFFF, reflected=True, final_xor=0xFFFFFFFF),
    "crc32-mpeg2": _crc(32, 0x04C11DB7, initial=0xFFFFFFFF),
}
"""The checksums that a config may name."""
