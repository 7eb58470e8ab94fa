"""What captured bytes say about their layout, for somebody who is still working it out."""

from collections.abc import Iterator

import numpy as np

from ..binary_numbers import read_numbers
from ..checksums import CHECKSUMS
from .layout import Layout

_MOST_BYTES, _LONGEST_GUESS, _FRAMES_TRIED = 1 << 16, 512, 16


def guess_frame(data: bytes) -> tuple[int, int, bytes] | None:
    """The shortest period at which some bytes keep their values, where they first are, and the longest run of them."""
    octets = np.frombuffer(data[:_MOST_BYTES], np.uint8)
    for size in range(2, min(_LONGEST_GUESS, len(octets) // 8) + 1):
        rows = octets[: len(octets) // size * size].reshape(-1, size)
        steady = (rows[1:] == rows[:-1]).mean(axis=0) > 0.9
        if steady.any() and not steady.all():
            # Zeros and 0xff are more often the high bytes of small numbers than a sync.
            marked = steady & ~np.isin(rows[0], (0, 0xFF))
            twice = np.tile(marked if marked.any() else steady, 2)
            lengths = [int(twice[at:].argmin()) for at in range(size)]
            start = int(np.argmax(lengths))
            return size, start, data[start : start + lengths[start]]
    return None


def hints(data: bytes, layout: Layout | None) -> Iterator[str]:
    """For bytes of which the layout, if there is one, makes little."""
    data = data[:_MOST_BYTES]
    if not data:
        yield "Nothing came. Check the power, the cable, and whether the device waits for `start` bytes."
        return
    if data.isascii() and b"\n" in data.replace(b"\r", b"\n") and b"".join(data.split()).decode().isprintable():
        yield 'This is text: use driver = "lines".'
        return
    sync = bytes.fromhex(layout.sync) if layout else b""
    if not layout or data.count(sync) < 3:
        if layout:
            yield f'The sync "{layout.sync}" occurs {data.count(sync)} times.'
        if not (guess := guess_frame(data)):
            yield "No bytes recur at a fixed distance. Check baud and framing, or capture for longer."
            return
        size, _, sync = guess
        yield f'"{sync.hex(" ")}" recurs every {size} bytes, and may be the sync or include it.'
    else:
        size = int(np.bincount([len(piece) + len(sync) for piece in data.split(sync)[1:-1]]).argmax())
        if size != layout.size:
            yield f"The sync mostly recurs every {size} bytes, but the layout makes a frame of {layout.size}."
    yield from _fitting_checksums(data, sync, size, len(bytes.fromhex(layout.end)) if layout else 0)


def _fitting_checksums(data: bytes, sync: bytes, size: int, end_bytes: int) -> Iterator[str]:
    found = (
        data[at : at + size]
        for at in range(len(data))
        if data.startswith(sync, at) and data.startswith(sync, at + size)
    )
    distinct = list(dict.fromkeys(found))[:_FRAMES_TRIED]
    if len(distinct) < 4 or size > _LONGEST_GUESS:
        return
    frames = np.frombuffer(b"".join(distinct), np.uint8).reshape(-1, size)
    for name, (width, of) in CHECKSUMS.items():
        at = size - end_bytes - width
        for first in range(min(len(sync) + 3, at)):
            computed = of(frames[:, first:at])
            for order in ("little", "big") if width > 1 else ("little",):
                if (read_numbers(frames[:, at : at + width], f"u{8 * width}", order) == computed).mean() > 0.7:
                    ordered = f', checksum_order = "{order}"' if width > 1 else ""
                    yield f'This fits the frames: checksum = "{name}", checksum_from = {first}{ordered}.'
