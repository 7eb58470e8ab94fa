"""Binary frames of a fixed length whose layout is given in a config (docs/frames-and-modbus.md)."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ...core.errors import suggest
from ...core.settings import Name, Settings, Whole, wrong
from ..binary_numbers import ByteOrder, NumberType, read_numbers, size_of
from ..checksums import CHECKSUMS

MAX_FRAME_BYTES = 4096
_FRAMES_AT_ONCE = 256


def _check_hex(text: str) -> str:
    try:
        return bytes.fromhex(text).hex(" ")
    except ValueError:
        raise ValueError('should be bytes in hexadecimal, as "aa 55"') from None


Hex = Annotated[str, AfterValidator(_check_hex)]


class FieldSettings(Settings):
    """A number, or a group of fields. A number with no name is passed over."""

    name: Name | None = None
    type: NumberType | None = None
    byte_order: ByteOrder | None = None
    repeat: Annotated[Whole, Field(ge=1)] = 1
    fields: tuple["FieldSettings", ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.type) == bool(self.fields):
            raise wrong('needs either a type, as "i16", or fields of its own')
        if self.fields and self.name:
            raise wrong("a group has no name; name its fields", "name")
        return self

    @property
    def size(self) -> int:
        return self.repeat * (size_of(self.type) if self.type else sum(each.size for each in self.fields))


class Column(NamedTuple):
    """A named field, with the place in the frame of each of its repeats."""

    type: str
    order: ByteOrder
    offsets: np.ndarray

    def read(self, frames: np.ndarray) -> np.ndarray:
        return read_numbers(frames[:, self.offsets[:, None] + np.arange(size_of(self.type))], self.type, self.order)


def _columns(fields: Sequence[FieldSettings], starts: np.ndarray, order: ByteOrder) -> Iterator[tuple[str, Column]]:
    for field in fields:
        offsets = np.add.outer(starts, np.arange(0, field.size, field.size // field.repeat)).ravel()
        if field.name and field.type:
            yield field.name, Column(field.type, field.byte_order or order, offsets)
        yield from _columns(field.fields, offsets, field.byte_order or order)
        starts = starts + field.size


class Layout(Settings):
    """A frame is `sync`, the fields, the checksum and `end`."""

    sync: Hex
    byte_order: ByteOrder = "little"
    fields: Annotated[tuple[FieldSettings, ...], Field(min_length=1)]
    counter: Name | None = None
    counter_step: Annotated[Whole, Field(ge=1, le=2**31)] = 1
    counter_wrap: Annotated[Whole, Field(ge=2)] | None = None
    checksum: str | None = None
    checksum_from: Annotated[Whole, Field(ge=0)] = 0
    checksum_order: ByteOrder | None = None
    end: Hex = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.sync:
            raise wrong("needs at least one byte", "sync")
        if self.checksum is not None and self.checksum not in CHECKSUMS:
            raise wrong(f'there is no checksum "{self.checksum}"; {suggest(self.checksum, CHECKSUMS)}', "checksum")
        if self.size > MAX_FRAME_BYTES:
            raise wrong(f"make a frame of {self.size} bytes, and the limit is {MAX_FRAME_BYTES}", "fields")
        if self.checksum_from >= self.checksum_at:
            raise wrong(f"must be under {self.checksum_at}, where the checksum is", "checksum_from")
        names = [name for name, _ in self._named()]
        for name in (name for name in names if names.count(name) > 1):
            raise wrong(f'two are named "{name}"; for several samples of one channel, use repeat', "fields")
        if self.counter:
            self._check_counter(self.counter)
        if not set(names) - {self.counter}:
            raise wrong("at least one needs a name, to become a channel", "fields")
        return self

    def _check_counter(self, name: str) -> None:
        if not (column := self.columns().get(name)):
            raise wrong(f'there is no field "{name}"; {suggest(name, self.columns())}', "counter")
        if column.type[0] == "f" or len(column.offsets) > 1:
            raise wrong("must be a whole number that comes once in a frame", "counter")
        if self.counter_span > 256 ** size_of(column.type):
            raise wrong(f"is more than {column.type} can count", "counter_wrap")
        if self.counter_step >= self.counter_span:
            raise wrong(f"must be under {self.counter_span}, where the counter wraps", "counter_step")

    def _named(self) -> Iterator[tuple[str, Column]]:
        return _columns(self.fields, np.array([len(bytes.fromhex(self.sync))]), self.byte_order)

    def columns(self) -> dict[str, Column]:
        return dict(self._named())

    @cached_property
    def checksum_at(self) -> int:
        return len(bytes.fromhex(self.sync)) + sum(field.size for field in self.fields)

    @cached_property
    def size(self) -> int:
        return self.checksum_at + (CHECKSUMS[self.checksum].size if self.checksum else 0) + len(bytes.fromhex(self.end))

    @cached_property
    def counter_span(self) -> int:
        """How many values the counter has, or 0 if there is none."""
        return (self.counter_wrap or 256 ** size_of(self.columns()[self.counter].type)) if self.counter else 0

    def checksums_match(self, frames: np.ndarray) -> np.ndarray:
        if not self.checksum:
            return np.ones(len(frames), bool)
        (size, of), at = CHECKSUMS[self.checksum], self.checksum_at
        sent = read_numbers(frames[:, at : at + size], f"u{8 * size}", self.checksum_order or self.byte_order)
        return sent == of(frames[:, self.checksum_from : at])


UNKNOWN = -1


class Frames(NamedTuple):
    """Intact frames: where each began in the stream, how many were lost before it, and a row for it in each field."""

    offsets: np.ndarray
    lost: np.ndarray
    values: dict[str, np.ndarray]


class LayoutDecoder:
    """Finds the intact frames in a byte stream. Between calls it holds at most one frame and a sync.

    With no checksum, a frame counts only once the next one's sync follows it, since it may have lost bytes.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._columns = layout, layout.columns()
        self._sync, self._end = bytes.fromhex(layout.sync), bytes.fromhex(layout.end)
        self._next_sync = b"" if layout.checksum else self._sync
        self._syncs = re.compile(b"(?=%b)" % re.escape(self._sync))
        self._held, self._held_at = b"", 0
        self._last: tuple[int, int] | None = None
        layout.checksums_match(np.zeros((1, layout.size), np.uint8))  # makes a CRC's table now, not among the data

    def feed(self, data: bytes) -> Frames | None:
        buffer, size = self._held + data, self._layout.size
        span, starts, at = size + len(self._next_sync), [], 0
        # Row k is what would be a frame if one began at byte k.
        rows = np.ndarray((max(0, len(buffer) - span + 1), span), np.uint8, buffer, strides=(1, 1))
        while 0 <= (start := buffer.find(self._sync, at)) < len(rows):
            intact = self._intact(rows[start::size][:_FRAMES_AT_ONCE])
            if good := len(intact) if intact.all() else int(intact.argmin()):
                starts.append(start + size * np.arange(good))
            at = start + good * size
            if good < len(intact):  # bytes may have vanished, so the next frame can begin inside the bad one
                at = self._next_intact(buffer, rows, at + 1)
        kept = start if start >= 0 else max(at, len(buffer) - len(self._sync) + 1)
        buffer_at, self._held, self._held_at = self._held_at, buffer[kept:], self._held_at + kept
        if not starts:
            return None
        places = np.concatenate(starts)
        return self._read(rows[places], buffer_at + places)

    def finish(self) -> Frames | None:
        """The stream has ended. A frame that ends with it needs no sync after it."""
        last = self.feed(self._next_sync) if len(self._held) == self._layout.size else None
        self._held, self._held_at = b"", self._held_at + len(self._held)
        return last

    def _next_intact(self, buffer: bytes, rows: np.ndarray, at: int) -> int:
        """Tries many syncs at once, since a wrong layout makes every one of them false."""
        syncs = (found.start() for found in self._syncs.finditer(buffer, at, len(rows) - 1 + len(self._sync)))
        while places := list(islice(syncs, _FRAMES_AT_ONCE)):
            if (intact := self._intact(rows[places])).any():
                return places[int(intact.argmax())]
        return len(rows)

    def _intact(self, rows: np.ndarray) -> np.ndarray:
        intact, end_at = self._layout.checksums_match(rows), self._layout.size - len(self._end)
        for place, byte in (*enumerate(self._sync), *enumerate(self._end + self._next_sync, end_at)):
            intact &= rows[:, place] == byte
        return intact

    def _read(self, frames: np.ndarray, offsets: np.ndarray) -> Frames:
        layout = self._layout
        values = {name: column.read(frames).reshape(len(frames), -1) for name, column in self._columns.items()}
        counters = values[layout.counter][:, 0].astype(np.int64) if layout.counter else np.zeros(len(frames), np.int64)
        last_offset, last_counter = self._last or (offsets[0] - layout.size, counters[0] - layout.counter_step)
        self._last = offsets[-1], counters[-1]
        if layout.counter:
            steps, odd = np.divmod(np.diff(counters, prepend=last_counter) % layout.counter_span, layout.counter_step)
            return Frames(offsets, np.where((odd > 0) | (steps == 0), UNKNOWN, steps - 1), values)
        return Frames(offsets, np.where(np.diff(offsets, prepend=last_offset) == layout.size, 0, UNKNOWN), values)
