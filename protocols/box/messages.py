"""The messages of the box protocol (docs/box-protocol.md). One codec serves the driver and the simulator."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from .framing import MAX_PAYLOAD, Frame

VERSION = 1
"""The version of the protocol, which a box states in its `Identity`."""
UNKNOWN_AGE = 2**64 - 1
"""The age of a trace if the box's power has been off since it was made."""
_NO_INPUT = 0xFF
"""In a refusal for which no one input is at fault."""
_MOST_SHORT_CODE_BITS = 16
"""Codes of up to this many bits take two bytes, and wider ones four."""


class Kind(IntEnum):
    """The kind of sensor that an input is built for."""

    STRAIN = 1
    INDUCTIVE = 2
    THERMOCOUPLE = 3
    MICROPHONE = 4
    STYLUS = 5


class Reason(IntEnum):
    """Why a box has refused a request."""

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
    """The `Kind` that the host takes the input for. The box refuses a wrong one."""
    gain: int
    """The amplifier's gain, as a plain factor."""
    rate_millihertz: int

    @property
    def rate_hz(self) -> float:
        return self.rate_millihertz / 1000


# Requests, which the host sends. Each message lists its fields in their order on the wire.


@dataclass(frozen=True)
class Identify:
    """Asks for the box's `Identity`."""


@dataclass(frozen=True)
class GetState:
    """Asks for the box's `State`."""


@dataclass(frozen=True)
class Configure:
    """Says which inputs are to be sampled, and how. It is valid only while the box is stopped."""

    setups: tuple[Setup, ...]


@dataclass(frozen=True)
class Start:
    """Begins a stream, in which each input counts its samples from 0."""

    stream: int
    """A random number other than 0, by which the host tells this stream from any other."""


@dataclass(frozen=True)
class Stop:
    """Ends the stream, and discards the samples that have not been sent."""


@dataclass(frozen=True)
class Rewind:
    """Asks a box with memory to send an input again from an earlier sample, and to carry on from there."""

    input: int
    first: int
    """The counter of the first sample that the host lacks."""


@dataclass(frozen=True)
class Balance:
    """Trims an input's bridge, so that its present load reads as zero."""

    input: int


@dataclass(frozen=True)
class Traverse:
    """Sets the traverse that the stylus makes, and may also start one."""

    order: int
    """If this is neither 0 nor that of the last traverse, the box starts one now. So a repeat does no harm."""
    input: int
    length_um: int
    speed_um_s: int
    step_nm: int


@dataclass(frozen=True)
class ListTraces:
    """Asks for the `Traces` in the box's memory."""


@dataclass(frozen=True)
class ReadTrace:
    """Asks for the `TraceCodes` of a stored trace."""

    number: int
    first: int
    """The index of the first point that is wanted."""


# Replies, which the box sends with the tag of their request.


@dataclass(frozen=True)
class Cell:
    """A memory cell of the box, which holds one finished trace."""

    number: int
    count: int
    """How many points the trace has."""
    step_nm: int
    bits: int
    age_ms: int
    """The time since its traverse began, or `UNKNOWN_AGE`."""


@dataclass(frozen=True)
class Traces:
    """Lists the traces in the box's memory."""

    memory: int
    """Differs between boxes, and changes whenever the traces' numbers begin again."""
    moving: int
    """1 during a traverse, and otherwise 0."""
    cells: tuple[Cell, ...]
    """The oldest first."""


@dataclass(frozen=True, eq=False)
class TraceCodes:
    """A piece of a stored trace."""

    number: int
    bits: int
    first: int
    """The index of its first point."""
    codes: np.ndarray
    """Empty if the trace is no longer there."""


@dataclass(frozen=True)
class Done:
    """Says that a request has been carried out."""


@dataclass(frozen=True)
class Refused:
    """Says that a request has not been carried out."""

    reason: int
    """A `Reason`."""
    input: int = _NO_INPUT
    """The input that is at fault."""


@dataclass(frozen=True)
class Identity:
    """Says what the box is."""

    version: int
    model: int
    """1 for an АПИ-1, and 2 for an АПИ-2."""
    serial_number: str
    firmware: str
    memory_bytes: int
    """The size of its ring of recent samples. It is 0 if the box cannot `Rewind`."""
    inputs: tuple[int, ...]
    """The `Kind` of each input."""


@dataclass(frozen=True)
class State:
    """Says what the box is sampling, and how far it has come."""

    stream: int
    """It is 0 while the box is stopped."""
    elapsed_us: int
    """The time since sample 0, on the clock that times the samples."""
    setups: tuple[Setup, ...]
    sent: tuple[int, ...]
    """For each set-up, the counter of the next sample to be sent."""


# What the box sends unasked.


@dataclass(frozen=True, eq=False)
class Codes:
    """Consecutive samples of one input, as the converter's raw codes."""

    stream: int
    input: int
    bits: int
    """The converter's width."""
    first: int
    """The counter of the first code."""
    codes: np.ndarray


@dataclass(frozen=True)
class Overflow:
    """Says that the box has dropped samples of an input before it could send them."""

    stream: int
    input: int
    resumes_at: int
    """The oldest sample that the box still has."""


Request = Identify | GetState | Configure | Start | Stop | Rewind | Balance | Traverse | ListTraces | ReadTrace
Reply = Done | Refused | Identity | State | Traces | TraceCodes
Message = Request | Reply | Codes | Overflow


class _Layout(NamedTuple):
    """How one kind of message is put into a frame."""

    frame_type: int
    fixed: struct.Struct
    """The part of the payload that has a fixed size. A list of codes, set-ups or the like may follow it."""


_LAYOUTS: dict[type, _Layout] = {
    Identify: _Layout(0x01, struct.Struct("")),
    GetState: _Layout(0x02, struct.Struct("")),
    Configure: _Layout(0x03, struct.Struct("")),
    Start: _Layout(0x04, struct.Struct("<I")),
    Stop: _Layout(0x05, struct.Struct("")),
    Rewind: _Layout(0x06, struct.Struct("<BQ")),
    Balance: _Layout(0x07, struct.Struct("<B")),
    Traverse: _Layout(0x08, struct.Struct("<IBIII")),
    ListTraces: _Layout(0x09, struct.Struct("")),
    ReadTrace: _Layout(0x0A, struct.Struct("<II")),
    Done: _Layout(0x80, struct.Struct("")),
    Refused: _Layout(0x81, struct.Struct("<BB")),
    Identity: _Layout(0x82, struct.Struct("<BB16s16sI")),
    State: _Layout(0x83, struct.Struct("<IQ")),
    Traces: _Layout(0x84, struct.Struct("<IB")),
    TraceCodes: _Layout(0x85, struct.Struct("<IBI")),
    Codes: _Layout(0xC0, struct.Struct("<IBBQ")),
    Overflow: _Layout(0xC1, struct.Struct("<IBQ")),
}
_MESSAGE_CLASSES = {layout.frame_type: message_class for message_class, layout in _LAYOUTS.items()}
_SETUP = struct.Struct("<BBHI")
_SETUP_AND_SENT = struct.Struct("<BBHIQ")
_CELL = struct.Struct("<IIIBQ")
_SHORT_CODE = np.dtype("<i2")
_LONG_CODE = np.dtype("<i4")


def code_type(bits: int) -> np.dtype:
    """The type in which the codes of a converter of this width are sent."""
    return _SHORT_CODE if bits <= _MOST_SHORT_CODE_BITS else _LONG_CODE


def codes_per_frame(bits: int) -> int:
    """The most codes that one frame can hold."""
    return (MAX_PAYLOAD - _LAYOUTS[Codes].fixed.size) // code_type(bits).itemsize


def encode(message: Message, tag: int = 0) -> bytes:
    """Makes the whole frame for a message."""
    frame_type, fixed = _LAYOUTS[type(message)]
    match message:
        case Codes(stream, input_number, bits, first, codes):
            payload = fixed.pack(stream, input_number, bits, first) + _code_bytes(codes, bits)
        case TraceCodes(number, bits, first, codes):
            payload = fixed.pack(number, bits, first) + _code_bytes(codes, bits)
        case Traces(memory, moving, cells):
            payload = fixed.pack(memory, moving) + b"".join(_CELL.pack(*astuple(cell)) for cell in cells)
        case Configure(setups):
            payload = b"".join(_SETUP.pack(*astuple(setup)) for setup in setups)
        case Identity(version, model, serial_number, firmware, memory_bytes, inputs):
            payload = fixed.pack(version, model, serial_number.encode(), firmware.encode(), memory_bytes)
            payload += bytes(inputs)
        case State(stream, elapsed_us, setups, sent):
            payload = fixed.pack(stream, elapsed_us)
            for setup, counter in zip(setups, sent, strict=True):
                payload += _SETUP_AND_SENT.pack(*astuple(setup), counter)
        case _:
            payload = fixed.pack(*astuple(message))
    return Frame(frame_type, tag, payload).encode()


def _code_bytes(codes: np.ndarray, bits: int) -> bytes:
    return codes.astype(code_type(bits), copy=False).tobytes()


def joined(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Joins frames of `Codes` that continue each other into one long frame, which is cheaper to decode and handle.

    No codes are moved past a frame of another type, since a `State` speaks of just the codes that came before it.
    """
    codes_type, fixed = _LAYOUTS[Codes]
    codes_payloads: list[bytes] = []
    for frame in frames:
        if frame.type == codes_type and len(frame.payload) >= fixed.size:
            codes_payloads.append(frame.payload)
        else:
            yield from _joined_codes(codes_payloads)
            codes_payloads = []
            yield frame
    yield from _joined_codes(codes_payloads)


def _joined_codes(payloads: list[bytes]) -> list[Frame]:
    """Makes one frame of each series of payloads whose counters follow on from each other."""
    frame_type, fixed = _LAYOUTS[Codes]
    all_series: list[list[bytes]] = []
    series_by_next_header: dict[tuple[int, ...], list[bytes]] = {}
    for payload in payloads:
        header = fixed.unpack_from(payload)
        stream, input_number, bits, first = header
        count, spare_bytes = divmod(len(payload) - fixed.size, code_type(bits).itemsize)
        if spare_bytes:
            continue  # it cannot be decoded
        series = series_by_next_header.pop(header, None)
        if series:
            series.append(payload[fixed.size :])
        else:
            series = [payload]
            all_series.append(series)
        series_by_next_header[stream, input_number, bits, first + count] = series
    return [Frame(frame_type, 0, b"".join(series)) for series in all_series]


def decode(frame: Frame) -> Message:
    """Reads the message in a frame. Raises `InputError` if its type is unknown or its payload does not fit that."""
    if frame.type not in _MESSAGE_CLASSES:
        raise InputError(f"unknown frame type 0x{frame.type:02x}")
    message_class = _MESSAGE_CLASSES[frame.type]
    fixed = _LAYOUTS[message_class].fixed
    try:
        return _assemble(message_class, fixed.unpack_from(frame.payload), frame.payload[fixed.size :])
    except (struct.error, ValueError) as error:
        raise InputError(f"a frame of type 0x{frame.type:02x} cannot hold {len(frame.payload)} bytes") from error


def _assemble(message_class: type, fields: tuple, rest: bytes) -> Message:
    """Makes a message from the fields of its fixed part and the bytes that follow those."""
    if message_class is Codes:
        stream, input_number, bits, first = fields
        return Codes(stream, input_number, bits, first, np.frombuffer(rest, code_type(bits)))
    if message_class is TraceCodes:
        number, bits, first = fields
        return TraceCodes(number, bits, first, np.frombuffer(rest, code_type(bits)))
    if message_class is Traces:
        memory, moving = fields
        return Traces(memory, moving, tuple(Cell(*row) for row in _CELL.iter_unpack(rest)))
    if message_class is Configure:
        return Configure(tuple(Setup(*row) for row in _SETUP.iter_unpack(rest)))
    if message_class is Identity:
        version, model, serial_number, firmware, memory_bytes = fields
        return Identity(version, model, _text(serial_number), _text(firmware), memory_bytes, tuple(rest))
    if message_class is State:
        stream, elapsed_us = fields
        setups = []
        sent = []
        for *setup_fields, counter in _SETUP_AND_SENT.iter_unpack(rest):
            setups.append(Setup(*setup_fields))
            sent.append(counter)
        return State(stream, elapsed_us, tuple(setups), tuple(sent))
    return message_class(*fields)


def _text(field: bytes) -> str:
    """Reads text that is padded with zeros."""
    return field.rstrip(b"\0").decode(errors="replace")
