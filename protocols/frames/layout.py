"""Binary frames of a fixed length: their layout as a config gives it, and their decoder (docs/frames-and-modbus.md).

Many frames are handled at once, as the rows of an array of bytes.
"""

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
"""Bounds what the decoder holds, and the size of a CRC's table."""
UNKNOWN = -1
"""In place of a count of lost frames that nobody can know."""

_FRAMES_AT_ONCE = 256
"""How many frames are checked in one step. More would share NumPy's overhead better, and waste more at a bad frame."""


def _check_hex(text: str) -> str:
    try:
        return bytes.fromhex(text).hex(" ")
    except ValueError:
        raise ValueError('should be bytes in hexadecimal, as "aa 55"') from None


Hex = Annotated[str, AfterValidator(_check_hex)]
"""Bytes in hexadecimal, as "aa 55"."""


class FieldSettings(Settings):
    """One field of a frame: a number, or a group of fields."""

    name: Name | None = None
    """A number with no name is passed over. A group has none."""
    type: NumberType | None = None
    byte_order: ByteOrder | None = None
    """By default, that of the group or the layout around it."""
    repeat: Annotated[Whole, Field(ge=1)] = 1
    """How many times it comes in a row."""
    fields: tuple["FieldSettings", ...] = ()
    """The members of a group."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.type) == bool(self.fields):
            raise wrong('needs either a type, as "i16", or fields of its own')
        if self.fields and self.name:
            raise wrong("a group has no name; name its fields", "name")
        return self

    @property
    def size(self) -> int:
        """The bytes that it takes, with all its repeats."""
        size_of_one = size_of(self.type) if self.type else sum(member.size for member in self.fields)
        return self.repeat * size_of_one


class Column(NamedTuple):
    """Where a named field is in a frame, and how it is written."""

    type: str
    order: ByteOrder
    offsets: np.ndarray
    """The place in the frame of each of its repeats."""

    def read(self, frames: np.ndarray) -> np.ndarray:
        """Reads the field from all frames into a flat array, frame after frame."""
        byte_places = self.offsets[:, None] + np.arange(size_of(self.type))
        return read_numbers(frames[:, byte_places], self.type, self.order)


def _named_columns(
    fields: Sequence[FieldSettings], starts: np.ndarray, order: ByteOrder
) -> Iterator[tuple[str, Column]]:
    """Yields the name and the column of each named number in a group. `starts` has the place of each of its repeats."""
    for field in fields:
        field_order = field.byte_order or order
        repeat_offsets = np.arange(0, field.size, field.size // field.repeat)
        offsets = np.add.outer(starts, repeat_offsets).ravel()
        if field.name and field.type:
            yield field.name, Column(field.type, field_order, offsets)
        yield from _named_columns(field.fields, offsets, field_order)
        starts = starts + field.size


class Layout(Settings):
    """The layout of a frame, which is `sync`, the fields, the checksum and `end`."""

    sync: Hex
    """The bytes with which every frame begins."""
    byte_order: ByteOrder = "little"
    fields: Annotated[tuple[FieldSettings, ...], Field(min_length=1)]
    counter: Name | None = None
    """The field that counts frames. Every other named field is a channel."""
    counter_step: Annotated[Whole, Field(ge=1, le=2**31)] = 1
    """How much the counter rises from frame to frame."""
    counter_wrap: Annotated[Whole, Field(ge=2)] | None = None
    """How many values the counter has. By default, all those of its type."""
    checksum: str | None = None
    """A name in `CHECKSUMS`."""
    checksum_from: Annotated[Whole, Field(ge=0)] = 0
    """The first byte that the checksum covers, counted from the start of the sync."""
    checksum_order: ByteOrder | None = None
    """By default, `byte_order`."""
    end: Hex = ""
    """The bytes with which every frame ends."""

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
        names = [name for name, _ in self._named_columns()]
        for name in names:
            if names.count(name) > 1:
                raise wrong(f'two are named "{name}"; for several samples of one channel, use repeat', "fields")
        if self.counter:
            self._check_counter(self.counter)
        if not set(names) - {self.counter}:
            raise wrong("at least one needs a name, to become a channel", "fields")
        return self

    def _check_counter(self, name: str) -> None:
        column = self.columns().get(name)
        if column is None:
            raise wrong(f'there is no field "{name}"; {suggest(name, self.columns())}', "counter")
        if column.type.startswith("f") or len(column.offsets) > 1:
            raise wrong("must be a whole number that comes once in a frame", "counter")
        if self.counter_span > _value_count(column.type):
            raise wrong(f"is more than {column.type} can count", "counter_wrap")
        if self.counter_step >= self.counter_span:
            raise wrong(f"must be under {self.counter_span}, where the counter wraps", "counter_step")

    def _named_columns(self) -> Iterator[tuple[str, Column]]:
        return _named_columns(self.fields, np.array([len(self.sync_bytes)]), self.byte_order)

    def columns(self) -> dict[str, Column]:
        """Where each named field is, by its name."""
        return dict(self._named_columns())

    @property
    def sync_bytes(self) -> bytes:
        return bytes.fromhex(self.sync)

    @property
    def end_bytes(self) -> bytes:
        return bytes.fromhex(self.end)

    @cached_property
    def checksum_at(self) -> int:
        """The place in the frame where the fields end and the checksum begins."""
        return len(self.sync_bytes) + sum(field.size for field in self.fields)

    @cached_property
    def size(self) -> int:
        """The bytes in a whole frame."""
        checksum_size = CHECKSUMS[self.checksum].size if self.checksum else 0
        return self.checksum_at + checksum_size + len(self.end_bytes)

    @cached_property
    def counter_span(self) -> int:
        """How many values the counter has, or 0 if there is none."""
        if not self.counter:
            return 0
        return self.counter_wrap or _value_count(self.columns()[self.counter].type)

    def checksums_match(self, frames: np.ndarray) -> np.ndarray:
        """Says for each frame whether its checksum is right. With no checksum, all are."""
        if not self.checksum:
            return np.ones(len(frames), bool)
        checksum = CHECKSUMS[self.checksum]
        at = self.checksum_at
        order = self.checksum_order or self.byte_order
        sent = read_numbers(frames[:, at : at + checksum.size], f"u{8 * checksum.size}", order)
        return sent == checksum.of(frames[:, self.checksum_from : at])


def _value_count(number_type: str) -> int:
    """How many different values a whole number of this type can have."""
    return 256 ** size_of(number_type)


class Frames(NamedTuple):
    """Some intact frames. Each array has an entry for each frame."""

    offsets: np.ndarray
    """Where it began in the stream, in bytes."""
    lost: np.ndarray
    """How many frames were lost just before it, or `UNKNOWN`."""
    values: dict[str, np.ndarray]
    """For each named field, a row with its repeats."""


class LayoutDecoder:
    """Finds the intact frames in a byte stream. Between calls it holds at most one frame and a sync.

    With no checksum, a frame counts only once the next one's sync follows it, since it may have lost bytes.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._columns = layout.columns()
        self._sync = layout.sync_bytes
        self._overlapping_syncs = re.compile(b"(?=%b)" % re.escape(self._sync))
        self._following_sync = b"" if layout.checksum else self._sync
        """What must follow a frame for it to count."""
        end_at = layout.size - len(layout.end_bytes)
        self._fixed_bytes = [*enumerate(self._sync), *enumerate(layout.end_bytes + self._following_sync, end_at)]
        """The place and the value of each byte that is the same in all frames."""
        self._held = b""
        self._held_offset = 0
        """Where the held bytes begin in the stream."""
        self._last_offset: int | None = None
        self._last_counter: int | None = None
        layout.checksums_match(np.zeros((1, layout.size), np.uint8))  # makes a CRC's table now, not among the data

    def feed(self, data: bytes) -> Frames | None:
        """Takes the next bytes, and returns the intact frames that they complete, if there are any."""
        buffer = self._held + data
        buffer_offset = self._held_offset
        # Row k of this view is what would be a frame if one began at byte k.
        row_size = self._layout.size + len(self._following_sync)
        row_count = max(0, len(buffer) - row_size + 1)
        candidates = np.ndarray((row_count, row_size), np.uint8, buffer, strides=(1, 1))

        runs, keep_from = self._find_runs(buffer, candidates)
        self._held = buffer[keep_from:]
        self._held_offset += keep_from
        if not runs:
            return None
        starts = np.concatenate(runs)
        return self._read(candidates[starts], buffer_offset + starts)

    def finish(self) -> Frames | None:
        """Ends the stream, and returns a frame that ends with it. That one needs no sync after it."""
        last = None
        if len(self._held) == self._layout.size:
            last = self.feed(self._following_sync)
        self._held_offset += len(self._held)
        self._held = b""
        return last

    def _find_runs(self, buffer: bytes, candidates: np.ndarray) -> tuple[list[np.ndarray], int]:
        """Finds the starts of the frames in each run of intact ones, and the first byte that may still begin one."""
        size = self._layout.size
        runs = []
        search_from = 0
        while True:
            start = buffer.find(self._sync, search_from)
            if start < 0:  # the last bytes may be the beginning of a sync
                return runs, max(search_from, len(buffer) - len(self._sync) + 1)
            if start >= len(candidates):  # its frame has not all arrived
                return runs, start
            is_intact = self._are_intact(candidates[start::size][:_FRAMES_AT_ONCE])
            run_length = len(is_intact) if is_intact.all() else int(is_intact.argmin())
            if run_length:
                runs.append(start + size * np.arange(run_length))
            search_from = start + run_length * size
            if run_length < len(is_intact):  # bytes may have vanished, so the next frame can begin inside the bad one
                search_from = self._next_intact(buffer, candidates, search_from + 1)

    def _next_intact(self, buffer: bytes, candidates: np.ndarray, search_from: int) -> int:
        """Finds where the next intact frame begins, or else where the candidates end.

        It tries many syncs at once, since a wrong layout makes every one of them false.
        """
        search_end = len(candidates) - 1 + len(self._sync)
        syncs = (found.start() for found in self._overlapping_syncs.finditer(buffer, search_from, search_end))
        while starts := list(islice(syncs, _FRAMES_AT_ONCE)):
            is_intact = self._are_intact(candidates[starts])
            if is_intact.any():
                return starts[int(is_intact.argmax())]
        return len(candidates)

    def _are_intact(self, candidates: np.ndarray) -> np.ndarray:
        is_intact = self._layout.checksums_match(candidates)
        for place, value in self._fixed_bytes:
            is_intact &= candidates[:, place] == value
        return is_intact

    def _read(self, frames: np.ndarray, offsets: np.ndarray) -> Frames:
        values = {name: column.read(frames).reshape(len(frames), -1) for name, column in self._columns.items()}
        if counter := self._layout.counter:
            lost = self._lost_by_counter(values[counter][:, 0].astype(np.int64))
        else:
            lost = self._lost_by_offset(offsets)
        return Frames(offsets, lost, values)

    def _lost_by_counter(self, counters: np.ndarray) -> np.ndarray:
        """Counts the frames lost before each. That is unknown unless the counter has risen by whole steps."""
        step = self._layout.counter_step
        previous = counters[0] - step if self._last_counter is None else self._last_counter
        self._last_counter = counters[-1]
        rises = np.diff(counters, prepend=previous) % self._layout.counter_span
        step_counts, remainders = np.divmod(rises, step)
        return np.where((remainders > 0) | (step_counts == 0), UNKNOWN, step_counts - 1)

    def _lost_by_offset(self, offsets: np.ndarray) -> np.ndarray:
        """With no counter, none is lost before a frame that directly follows another, and otherwise it is unknown."""
        size = self._layout.size
        previous = offsets[0] - size if self._last_offset is None else self._last_offset
        self._last_offset = offsets[-1]
        return np.where(np.diff(offsets, prepend=previous) == size, 0, UNKNOWN)
