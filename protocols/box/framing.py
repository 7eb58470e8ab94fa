"""The frames of the box protocol (docs/box-protocol.md): a header with its own check, a payload and a CRC."""

import struct
import zlib
from typing import NamedTuple

SYNC = b"\xa5\x5a"
"""The first two bytes of every frame. Nothing is escaped, so a payload may hold them too."""
MAX_PAYLOAD = 4096
"""In bytes. A header that announces more is taken for noise."""

_HEADER = struct.Struct("<2sBBHB")
"""The sync, the type, the tag, the payload's length and the header check."""
_CRC = struct.Struct("<I")


class Frame(NamedTuple):
    """The content of one frame."""

    type: int
    """Says which message the payload holds."""
    tag: int
    """Ties a reply to its request. It is 0 in a frame that the box sends unasked."""
    payload: bytes

    def encode(self) -> bytes:
        length = len(self.payload)
        if length > MAX_PAYLOAD:
            raise ValueError(f"a payload of {length} bytes is over the limit of {MAX_PAYLOAD}")
        header = _HEADER.pack(SYNC, self.type, self.tag, length, _header_check(self.type, self.tag, length))
        covered = header + self.payload
        return covered + _CRC.pack(zlib.crc32(covered))


def _header_check(frame_type: int, tag: int, length: int) -> int:
    """The byte that guards a header, so that no receiver waits for a long frame that was never sent."""
    return 0xFF ^ frame_type ^ tag ^ (length & 0xFF) ^ (length >> 8)


class FrameDecoder:
    """Finds the intact frames in a byte stream. Between calls it holds less than one frame."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> list[Frame]:
        """Takes the next bytes, and returns the intact frames that they complete."""
        buffer = self._held + data
        frames = []
        search_from = 0
        while True:
            start = buffer.find(SYNC, search_from)
            if start < 0:
                keep_from = max(search_from, len(buffer) - 1)  # the last byte may be the first half of a sync
                break
            keep_from = start
            payload_start = start + _HEADER.size
            if payload_start > len(buffer):
                break
            _, frame_type, tag, length, check = _HEADER.unpack_from(buffer, start)
            if length > MAX_PAYLOAD or check != _header_check(frame_type, tag, length):
                search_from = start + 1
                continue
            payload_end = payload_start + length
            if payload_end + _CRC.size > len(buffer):
                break
            (sent_crc,) = _CRC.unpack_from(buffer, payload_end)
            if sent_crc == zlib.crc32(buffer[start:payload_end]):
                frames.append(Frame(frame_type, tag, buffer[payload_start:payload_end]))
                search_from = payload_end + _CRC.size
            else:
                search_from = start + 1  # bytes may have vanished, so the next frame can begin inside this one
        self._held = buffer[keep_from:]
        return frames

    def skip_stalled(self) -> list[Frame]:
        """Gives up on an unfinished frame if intact ones lie inside it, and returns those.

        A frame that has lost bytes takes the following frames for its own rest. One that is merely slow to arrive has
        no intact frames inside it, and is kept.
        """
        held_before = self._held
        while self._held:
            rest = self._held[1:]
            self._held = b""
            if frames := self.feed(rest):
                return frames
        self._held = held_before
        return []
