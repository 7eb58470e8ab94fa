"""TMCL, the binary protocol of Trinamic's stepper-servo controllers. Every frame has nine bytes and no start mark."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

from ..core.errors import InputError

FRAME_BYTES = 9
HEARTBEAT = 68
"""The global parameter, in bank 0, with the milliseconds of silence after which the motors stop. 0 is off.

It is kept in EEPROM: it outlives a power cut, and each write wears the module.
"""
USER_BANK = 2
"""The bank of global parameters that holds the user's variables. Setting one changes only RAM."""

_BODY = struct.Struct(">4Bi")


class Op(IntEnum):
    ROTATE_RIGHT = 1
    ROTATE_LEFT = 2
    STOP = 3
    MOVE = 4
    SET_AXIS = 5
    GET_AXIS = 6
    SET_GLOBAL = 9
    GET_GLOBAL = 10
    HOME = 13
    VERSION = 136


ABSOLUTE, RELATIVE = 0, 1
HOME_START, HOME_STOP, HOME_STATUS = 0, 1, 2
VERSION_TEXT, VERSION_NUMBER = 0, 1


class Status(IntEnum):
    WRONG_CHECKSUM = 1
    UNKNOWN_COMMAND = 2
    WRONG_TYPE = 3
    WRONG_VALUE = 4
    EEPROM_LOCKED = 5
    UNAVAILABLE = 6
    DONE = 100
    STORED = 101


class Parameter(IntEnum):
    """Of an axis. These mean the same in every profile that has them."""

    TARGET = 0
    POSITION = 1
    TARGET_SPEED = 2
    SPEED = 3
    MAX_SPEED = 4
    ACCELERATION = 5
    RUN_CURRENT = 6
    STANDBY_CURRENT = 7
    ARRIVED = 8
    RIGHT_SWITCH = 10
    LEFT_SWITCH = 11
    DECELERATION = 17
    MICROSTEP_RESOLUTION = 140
    HOME_MODE = 193
    HOME_SPEED = 194
    HOME_SWITCH_SPEED = 195
    STOP_CAUSE = 207
    DRIVER_FAULTS = 208
    ENCODER = 209
    ALLOWED_DEVIATION = 212
    UNIT_MODE = 255


FINEST_RESOLUTION = 8
"""`MICROSTEP_RESOLUTION` is a power of two, so this is 256 microsteps a full step."""
MICROSTEP_UNITS = 1
"""The `UNIT_MODE` in which speeds are microsteps a second."""

STALL, DEVIATION = 1, 2
"""The bits of `STOP_CAUSE`, which clears when it is read."""


def wrapped(value: int) -> int:
    """As a signed 32-bit number."""
    return (value + 2**31) % 2**32 - 2**31


def _pack(*fields: int) -> bytes:
    body = _BODY.pack(*fields[:4], wrapped(fields[4]))
    return body + bytes([sum(body) % 256])


def _unpack(frame: bytes) -> tuple[int, int, int, int, int]:
    if len(frame) != FRAME_BYTES or sum(frame[:-1]) % 256 != frame[-1]:
        raise InputError(f"{frame[:20].hex(' ')} is not a TMCL frame")
    return _BODY.unpack(frame[:-1])


class Request(NamedTuple):
    """`motor` is the bank of a global parameter."""

    module: int
    op: int
    type: int = 0
    motor: int = 0
    value: int = 0

    def encode(self) -> bytes:
        return _pack(*self)

    @classmethod
    def decode(cls, frame: bytes) -> Self:
        return cls(*_unpack(frame))


class Reply(NamedTuple):
    host: int
    module: int
    status: int
    op: int
    value: int = 0

    def encode(self) -> bytes:
        return _pack(*self)

    @classmethod
    def decode(cls, frame: bytes) -> Self:
        return cls(*_unpack(frame))


class Handshake(NamedTuple):
    """Write 1 to `start`, then wait until `watch` reads `ready`."""

    start: int
    watch: int
    ready: int


@dataclass(frozen=True)
class Profile:
    """What differs between models, as pytrinamic's modules list it."""

    number: int
    motors: int = 1
    closed_loop: tuple[Handshake, ...] = ()
    divisors: tuple[int, int] | None = None
    """The parameters of the pulse and ramp divisors, on a model whose speeds are in internal units."""
    has_deceleration: bool = False
    """Whether positioning moves brake by a parameter of their own. On the 1311, that number means something else."""
    has_resolution: bool = True
    has_unit_mode: bool = False


_CLOSE_LOOP = Handshake(129, 133, 1)
PROFILES = {
    "TMCM-1311": Profile(1311, closed_loop=(Handshake(132, 132, 2), _CLOSE_LOOP)),
    "TMCM-1321": Profile(1321, closed_loop=(_CLOSE_LOOP,), has_deceleration=True, has_resolution=False),
    "TMCM-1370": Profile(1370, closed_loop=(_CLOSE_LOOP,), has_deceleration=True, has_resolution=False),
    "TMCM-1260": Profile(1260, has_deceleration=True, has_unit_mode=True),
    "TMCM-1140": Profile(1140, divisors=(154, 153)),
    "TMCM-3110": Profile(3110, motors=3, divisors=(154, 153)),
    "simulator": Profile(9999, motors=2, closed_loop=(Handshake(132, 132, 2), _CLOSE_LOOP)),
}

MOST_INTERNAL_UNITS = 2047
_CLOCK_HZ = 16e6


def internal_units(pulse_divisor: int, ramp_divisor: int) -> tuple[float, float]:
    """One unit of speed in microsteps a second, and one of acceleration in microsteps a second squared."""
    return _CLOCK_HZ / 2 ** (pulse_divisor + 16), _CLOCK_HZ**2 / 2 ** (pulse_divisor + ramp_divisor + 29)
