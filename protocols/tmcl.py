"""TMCL, the binary protocol of Trinamic's stepper-servo controllers. Every frame has nine bytes and no start mark."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

from ..core.errors import InputError

FRAME_BYTES = 9
HEARTBEAT = 68
"""The global parameter, in bank 0, that holds the milliseconds of silence after which the motors stop. 0 is off.

It is kept in EEPROM: it outlives a power cut, and each write wears the module.
"""
USER_BANK = 2
"""The bank of global parameters that holds the user's variables. Setting one changes only RAM."""

_BODY = struct.Struct(">4Bi")
"""A frame without its last byte, the checksum: four single bytes and a signed value."""
_MOST_BYTES_SHOWN = 20
"""How much of a wrong frame a message quotes."""


class Op(IntEnum):
    """The instruction that a request gives."""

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


# The types of `Op.MOVE`.
ABSOLUTE = 0
RELATIVE = 1

# The types of `Op.HOME`.
HOME_START = 0
HOME_STOP = 1
HOME_STATUS = 2

# The types of `Op.VERSION`. The reply to the first is plain text, and has no checksum.
VERSION_TEXT = 0
VERSION_NUMBER = 1


class Status(IntEnum):
    """What a reply says has become of its request."""

    WRONG_CHECKSUM = 1
    UNKNOWN_COMMAND = 2
    WRONG_TYPE = 3
    WRONG_VALUE = 4
    EEPROM_LOCKED = 5
    UNAVAILABLE = 6
    DONE = 100
    STORED = 101


class Parameter(IntEnum):
    """The parameters of an axis. They mean the same in every profile that has them."""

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

# The bits of `Parameter.STOP_CAUSE`, which clears when it is read.
STALL = 1
DEVIATION = 2


def wrapped(value: int) -> int:
    """Wraps a whole number into the range of a signed 32-bit one, as the controller's counters do."""
    return (value + 2**31) % 2**32 - 2**31


def _checksum(body: bytes) -> int:
    return sum(body) % 256


def _pack(*fields: int) -> bytes:
    """Makes a frame of four single bytes and a value."""
    *single_bytes, value = fields
    body = _BODY.pack(*single_bytes, wrapped(value))
    return body + bytes([_checksum(body)])


def _unpack(frame: bytes) -> tuple[int, int, int, int, int]:
    """Reads the fields of a frame. Raises `InputError` if its length or its checksum is wrong."""
    body = frame[:-1]
    if len(frame) != FRAME_BYTES or _checksum(body) != frame[-1]:
        raise InputError(f"{frame[:_MOST_BYTES_SHOWN].hex(' ')} is not a TMCL frame")
    return _BODY.unpack(body)


class Request(NamedTuple):
    """A frame from the host to a controller."""

    module: int
    """The controller's address."""
    op: int
    type: int = 0
    """The variant of the instruction, or the number of a parameter."""
    motor: int = 0
    """The motor's number or, for a global parameter, its bank."""
    value: int = 0

    def encode(self) -> bytes:
        return _pack(*self)

    @classmethod
    def decode(cls, frame: bytes) -> Self:
        return cls(*_unpack(frame))


class Reply(NamedTuple):
    """A controller's answer to a request."""

    host: int
    """The host's address."""
    module: int
    """The controller's address."""
    status: int
    op: int
    """That of the request."""
    value: int = 0

    def encode(self) -> bytes:
        return _pack(*self)

    @classmethod
    def decode(cls, frame: bytes) -> Self:
        return cls(*_unpack(frame))


class Handshake(NamedTuple):
    """One step of switching an axis to closed-loop control."""

    start: int
    """The axis parameter to which the host writes 1."""
    watch: int
    """The axis parameter that the host then polls."""
    ready: int
    """What that parameter reads when the step is done."""


class Divisors(NamedTuple):
    """The numbers of the two axis parameters that set the size of a model's internal units."""

    pulse: int
    ramp: int


@dataclass(frozen=True)
class Profile:
    """What differs between the models of controller, as pytrinamic's modules list it."""

    number: int
    """The model's number, which it states in its version."""
    motors: int = 1
    closed_loop: tuple[Handshake, ...] = ()
    """The steps that close the loop, in their order. There are none if the model has no closed loop."""
    divisors: Divisors | None = None
    """Only on a model whose speeds are in internal units."""
    has_deceleration: bool = False
    """Whether positioning moves brake by a parameter of their own. On the 1311, that number means something else."""
    has_resolution: bool = True
    """Whether it has `Parameter.MICROSTEP_RESOLUTION`."""
    has_unit_mode: bool = False
    """Whether it has `Parameter.UNIT_MODE`."""


_INITIALISE_ENCODER = Handshake(start=132, watch=132, ready=2)
_CLOSE_LOOP = Handshake(start=129, watch=133, ready=1)
_DIVISORS = Divisors(pulse=154, ramp=153)
PROFILES = {
    "TMCM-1311": Profile(1311, closed_loop=(_INITIALISE_ENCODER, _CLOSE_LOOP)),
    "TMCM-1321": Profile(1321, closed_loop=(_CLOSE_LOOP,), has_deceleration=True, has_resolution=False),
    "TMCM-1370": Profile(1370, closed_loop=(_CLOSE_LOOP,), has_deceleration=True, has_resolution=False),
    "TMCM-1260": Profile(1260, has_deceleration=True, has_unit_mode=True),
    "TMCM-1140": Profile(1140, divisors=_DIVISORS),
    "TMCM-3110": Profile(3110, motors=3, divisors=_DIVISORS),
    "simulator": Profile(9999, motors=2, closed_loop=(_INITIALISE_ENCODER, _CLOSE_LOOP)),
}

MOST_INTERNAL_UNITS = 2047
"""The highest speed or acceleration in internal units, which have 11 bits."""
_CLOCK_HZ = 16e6
"""The clock of the ramp generator."""


def internal_units(pulse_divisor: int, ramp_divisor: int) -> tuple[float, float]:
    """Returns the internal unit of speed in microsteps a second, and that of acceleration in microsteps a second²."""
    speed_unit = _CLOCK_HZ / 2 ** (pulse_divisor + 16)
    acceleration_unit = _CLOCK_HZ**2 / 2 ** (pulse_divisor + ramp_divisor + 29)
    return speed_unit, acceleration_unit
