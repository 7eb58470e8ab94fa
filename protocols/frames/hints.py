"""Guessing the layout of captured bytes, for somebody who is still working it out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..binary_numbers import ByteOrder, read_numbers
from ..checksums import CHECKSUMS
from .layout import Layout

# These three bound the time that guessing takes.
_MOST_BYTES = 1 << 16
_LONGEST_GUESSED_FRAME = 512
_MOST_FRAMES_CHECKED = 16

# With fewer than these, a guess could fit by accident.
_FEWEST_FRAMES_FOR_SIZE = 8
_FEWEST_FRAMES_FOR_CHECKSUM = 4

_FEWEST_SYNCS = 3
"""A sync that occurs less often than this is taken to be wrong."""
_CONSTANT_FRACTION = 0.9
"""A byte counts as constant if it keeps its value in over this fraction of the frames. Some may be damaged."""
_FITTING_FRACTION = 0.7
"""A checksum fits if it is right in over this fraction of the frames."""
_MOST_UNCOVERED_BYTES = 2
"""How many bytes after the sync a checksum may leave out, as it may a length or a type."""
_HIGH_BYTES = 0x00, 0xFF
"""These are more often the high bytes of small numbers than a sync."""


class FrameGuess(NamedTuple):
    """What the frames in some captured bytes seem to be."""

    size: int
    start: int
    """Where the first whole frame begins."""
    sync: bytes
    """The longest run of bytes that are the same in every frame."""


def guess_frame(data: bytes) -> FrameGuess | None:
    """Finds the shortest period at which some bytes, but not all, keep their values."""
    octets = np.frombuffer(data[:_MOST_BYTES], np.uint8)
    longest = min(_LONGEST_GUESSED_FRAME, len(octets) // _FEWEST_FRAMES_FOR_SIZE)
    for size in range(2, longest + 1):
        frame_count = len(octets) // size
        rows = octets[: frame_count * size].reshape(frame_count, size)
        is_constant = (rows[1:] == rows[:-1]).mean(axis=0) > _CONSTANT_FRACTION
        if is_constant.any() and not is_constant.all():
            is_likely_sync = is_constant & ~np.isin(rows[0], _HIGH_BYTES)
            start, length = _longest_run(is_likely_sync if is_likely_sync.any() else is_constant)
            return FrameGuess(size, start, data[start : start + length])
    return None


def _longest_run(flags: np.ndarray) -> tuple[int, int]:
    """Finds the start and the length of the longest run of true flags, which may wrap around their end."""
    twice = np.tile(flags, 2)
    lengths = [int(twice[start:].argmin()) for start in range(len(flags))]
    start = int(np.argmax(lengths))
    return start, lengths[start]


def hints(data: bytes, layout: Layout | None) -> Iterator[str]:
    """Yields advice about captured bytes that have no layout yet, or in which their layout finds few frames."""
    data = data[:_MOST_BYTES]
    if not data:
        yield "Nothing came. Check the power, the cable, and whether the device waits for `start` bytes."
        return
    if _is_text(data):
        yield 'This is text: use driver = "lines".'
        return

    if layout and data.count(layout.sync_bytes) >= _FEWEST_SYNCS:
        sync = layout.sync_bytes
        size = _commonest_distance(data, sync)
        if size != layout.size:
            yield f"The sync mostly recurs every {size} bytes, but the layout makes a frame of {layout.size}."
    else:
        if layout:
            yield f'The sync "{layout.sync}" occurs {data.count(layout.sync_bytes)} times.'
        guess = guess_frame(data)
        if guess is None:
            yield "No bytes recur at a fixed distance. Check baud and framing, or capture for longer."
            return
        sync = guess.sync
        size = guess.size
        yield f'"{sync.hex(" ")}" recurs every {size} bytes, and may be the sync or include it.'

    end_size = len(layout.end_bytes) if layout else 0
    yield from _fitting_checksums(data, sync, size, end_size)


def _is_text(data: bytes) -> bool:
    has_line_end = b"\n" in data or b"\r" in data
    return data.isascii() and has_line_end and b"".join(data.split()).decode().isprintable()


def _commonest_distance(data: bytes, sync: bytes) -> int:
    """Finds the commonest distance from one sync to the next."""
    between_syncs = data.split(sync)[1:-1]
    distances = [len(sync) + len(piece) for piece in between_syncs]
    return int(np.bincount(distances).argmax())


def _fitting_checksums(data: bytes, sync: bytes, size: int, end_size: int) -> Iterator[str]:
    """Tries every known checksum on the frames, from each likely first byte and in each byte order."""
    starts = (at for at in range(len(data)) if data.startswith(sync, at) and data.startswith(sync, at + size))
    different_frames = list(dict.fromkeys(data[start : start + size] for start in starts))[:_MOST_FRAMES_CHECKED]
    if len(different_frames) < _FEWEST_FRAMES_FOR_CHECKSUM or size > _LONGEST_GUESSED_FRAME:
        return
    frames = np.frombuffer(b"".join(different_frames), np.uint8).reshape(-1, size)
    for name, checksum in CHECKSUMS.items():
        checksum_at = size - end_size - checksum.size
        sent_bytes = frames[:, checksum_at : checksum_at + checksum.size]
        orders: tuple[ByteOrder, ...] = ("little", "big") if checksum.size > 1 else ("little",)
        for first in range(min(len(sync) + _MOST_UNCOVERED_BYTES + 1, checksum_at)):
            computed = checksum.of(frames[:, first:checksum_at])
            for order in orders:
                sent = read_numbers(sent_bytes, f"u{8 * checksum.size}", order)
                if (sent == computed).mean() > _FITTING_FRACTION:
                    order_key = f', checksum_order = "{order}"' if len(orders) > 1 else ""
                    yield f'This fits the frames: checksum = "{name}", checksum_from = {first}{order_key}.'
