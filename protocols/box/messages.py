"""Messages of the box protocol (docs/box-protocol.md). One codec serves the driver and the simulator."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from enum import IntEnum

import numpy as np

from ...core.errors import InputError
from .framing import MAX_PAYLOAD, Frame

VERSION = 1
UNKNOWN_AGE = 2**64 - 1


class Kind(IntEnum):
    STRAIN = 1
    INDUCTIVE = 2
    THERMOCOUPLE = 3
    MICROPHONE = 4
    STYLUS = 5


class Reason(IntEnum):
    UNKNOWN_REQUEST = 1
    NO_SUCH_INPUT = 2
    WRONG_KIND = 3
    UNSUPPORTED_GAIN = 4
    UNSUPPORTED_RATE = 5
    WRONG_STATE = 6
    NO_MEMORY = 7
    OUT_OF_BALANCE = 8
    UNSUPPORTED_TRAVERSE = 9


@dataclass(frozen=True)
class Setup:
    """How one input is sampled."""

    input: int
    kind: int
    gain: int
    rate_millihertz: int

    @property
    def rate_hz(self) -> float:
        return self.rate_millihertz / 1000


@dataclass(frozen=True)
class Identify:
    pass


@dataclass(frozen=True)
class GetState:
    pass


@dataclass(frozen=True)
class Configure:
    setups: tuple[Setup, ...]


@dataclass(frozen=True)
class Start:
    stream: int


@dataclass(frozen=True)
class Stop:
    pass


@dataclass(frozen=True)
class Rewind:
    """Send this input again from this sample, and carry on from there."""

    input: int
    first: int


@dataclass(frozen=True)
class Balance:
    """Make what this bridge feels now read as zero."""

    input: int


@dataclass(frozen=True)
class Traverse:
    """Keep this as the traverse to make. With an `order` that is new and not 0, also make it now."""

    order: int
    input: int
    length_um: int
    speed_um_s: int
    step_nm: int


@dataclass(frozen=True)
class ListTraces:
    pass


@dataclass(frozen=True)
class ReadTrace:
    number: int
    first: int


@dataclass(frozen=True)
class Cell:
    """A finished trace in the box's memory."""

    number: int
    count: int
    step_nm: int
    bits: int
    age_ms: int


@dataclass(frozen=True)
class Traces:
    memory: int
    moving: int
    cells: tuple[Cell, ...]


@dataclass(frozen=True, eq=False)
class TraceCodes:
    number: int
    bits: int
    first: int
    codes: np.ndarray


@dataclass(frozen=True)
class Done:
    pass


@dataclass(frozen=True)
class Refused:
    reason: int
    input: int = 0xFF


@dataclass(frozen=True)
class Identity:
    version: int
    model: int
    serial_number: str
    firmware: str
    memory_bytes: int
    inputs: tuple[int, ...]


@dataclass(frozen=True)
class State:
    """`sent` holds, for each set-up, the counter of the next sample to be sent."""

    stream: int
    elapsed_us: int
    setups: tuple[Setup, ...]
    sent: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Codes:
    stream: int
    input: int
    bits: int
    first: int
    codes: np.ndarray


@dataclass(frozen=True)
class Overflow:
    """Every sample of this input before `resumes_at` that has not been sent is gone."""

    stream: int
    input: int
    resumes_at: int


Request = Identify | GetState | Configure | Start | Stop | Rewind | Balance | Traverse | ListTraces | ReadTrace
Reply = Done | Refused | Identity | State | Traces | TraceCodes
Message = Request | Reply | Codes | Overflow

# The frame type of each message, and the layout of its fixed part.
_LAYOUTS: dict[type, tuple[int, struct.Struct]] = {
    Identify: (0x01, struct.Struct("")),
    GetState: (0x02, struct.Struct("")),
    Configure: (0x03, struct.Struct("")),
    Start: (0x04, struct.Struct("<I")),
    Stop: (0x05, struct.Struct("")),
    Rewind: (0x06, struct.Struct("<BQ")),
    Balance: (0x07, struct.Struct("<B")),
    Traverse: (0x08, struct.Struct("<IBIII")),
    ListTraces: (0x09, struct.Struct("")),
    ReadTrace: (0x0A, struct.Struct("<II")),
    Done: (0x80, struct.Struct("")),
    Refused: (0x81, struct.Struct("<BB")),
    Identity: (0x82, struct.Struct("<BB16s16sI")),
    State: (0x83, struct.Struct("<IQ")),
    Traces: (0x84, struct.Struct("<IB")),
    TraceCodes: (0x85, struct.Struct("<IBI")),
    Codes: (0xC0, struct.Struct("<IBBQ")),
    Overflow: (0xC1, struct.Struct("<IBQ")),
}
_BY_TYPE = {frame_type: (message, layout) for message, (frame_type, layout) in _LAYOUTS.items()}
_SETUP = struct.Struct("<BBHI")
_SETUP_AND_SENT = struct.Struct("<BBHIQ")
_CELL = struct.Struct("<IIIBQ")


def code_type(bits: int) -> np.dtype:
    return np.dtype("<i2" if bits <= 16 else "<i4")


def codes_per_frame(bits: int) -> int:
    return (MAX_PAYLOAD - _LAYOUTS[Codes][1].size) // code_type(bits).itemsize


def encode(message: Message, tag: int = 0) -> bytes:
    frame_type, layout = _LAYOUTS[type(message)]
    match message:
        case Codes(stream, number, bits, first, codes):
            payload = layout.pack(stream, number, bits, first) + codes.astype(code_type(bits), copy=False).tobytes()
        case TraceCodes(number, bits, first, codes):
            payload = layout.pack(number, bits, first) + codes.astype(code_type(bits), copy=False).tobytes()
        case Traces(memory, moving, cells):
            payload = layout.pack(memory, moving) + b"".join(_CELL.pack(*astuple(cell)) for cell in cells)
        case Configure(setups):
            payload = b"".join(_SETUP.pack(*astuple(setup)) for setup in setups)
        case Identity(version, model, serial_number, firmware, memory_bytes, inputs):
            payload = layout.pack(version, model, serial_number.encode(), firmware.encode(), memory_bytes)
            payload += bytes(inputs)
        case State(stream, elapsed_us, setups, sent):
            rows = (_SETUP_AND_SENT.pack(*astuple(setup), count) for setup, count in zip(setups, sent, strict=True))
            payload = layout.pack(stream, elapsed_us) + b"".join(rows)
        case _:
            payload = layout.pack(*astuple(message))
    return Frame(frame_type, tag, payload).encode()


def joined(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Makes one long frame of `Codes` that continue each other. None of them passes a frame of another type."""
    frame_type, layout = _LAYOUTS[Codes]
    runs: list[list[bytes]] = []
    awaiting: dict[tuple[int, ...], list[bytes]] = {}
    for frame in [*frames, None]:
        if frame and frame.type == frame_type and len(frame.payload) >= layout.size:
            stream, number, bits, first = start = layout.unpack_from(frame.payload)
            count, rest = divmod(len(frame.payload) - layout.size, 2 if bits <= 16 else 4)
            if rest:
                continue  # it cannot be decoded
            if run := awaiting.pop(start, None):
                run.append(frame.payload[layout.size :])
            else:
                runs.append(run := [frame.payload])
            awaiting[stream, number, bits, first + count] = run
        else:
            yield from (Frame(frame_type, 0, b"".join(run)) for run in runs)
            yield from filter(None, [frame])
            runs, awaiting = [], {}


def decode(frame: Frame) -> Message:
    if frame.type not in _BY_TYPE:
        raise InputError(f"unknown frame type 0x{frame.type:02x}")
    message, layout = _BY_TYPE[frame.type]
    try:
        return _assemble(message, layout.unpack_from(frame.payload), frame.payload[layout.size :])
    except (struct.error, ValueError) as error:
        raise InputError(f"a frame of type 0x{frame.type:02x} cannot hold {len(frame.payload)} bytes") from error


def _assemble(message: type, fixed: tuple, rest: bytes) -> Message:
    if message in (Codes, TraceCodes):
        return message(*fixed, codes=np.frombuffer(rest, code_type(bits=fixed[-2])))
    if message is Traces:
        return Traces(*fixed, cells=tuple(Cell(*row) for row in _CELL.iter_unpack(rest)))
    if message is Configure:
        return Configure(tuple(Setup(*row) for row in _SETUP.iter_unpack(rest)))
    if message is Identity:
        version, model, serial_number, firmware, memory_bytes = fixed
        return Identity(version, model, _text(serial_number), _text(firmware), memory_bytes, tuple(rest))
    if message is State:
        stream, elapsed_us = fixed
        rows = list(_SETUP_AND_SENT.iter_unpack(rest))
        return State(stream, elapsed_us, tuple(Setup(*row[:-1]) for row in rows), tuple(row[-1] for row in rows))
    return message(*fixed)


def _text(field: bytes) -> str:
    return field.rstrip(b"\0").decode(errors="replace")
