"""Frames of the box protocol (docs/box-protocol.md): sync, header check and CRC."""

import struct
import zlib
from typing import NamedTuple

SYNC = b"\xa5\x5a"
MAX_PAYLOAD = 4096

_HEADER = struct.Struct("<2sBBHB")
_CRC = struct.Struct("<I")


class Frame(NamedTuple):
    type: int
    tag: int
    payload: bytes

    def encode(self) -> bytes:
        if len(self.payload) > MAX_PAYLOAD:
            raise ValueError(f"a payload of {len(self.payload)} bytes is over the limit of {MAX_PAYLOAD}")
        fields = self.type, self.tag, len(self.payload)
        checked = _HEADER.pack(SYNC, *fields, _header_check(*fields)) + self.payload
        return checked + _CRC.pack(zlib.crc32(checked))


def _header_check(frame_type: int, tag: int, length: int) -> int:
    return 0xFF ^ frame_type ^ tag ^ (length & 0xFF) ^ (length >> 8)


class FrameDecoder:
    """Finds the intact frames in a byte stream. Between calls it holds less than one frame."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> list[Frame]:
        buffer = self._held + data
        frames = []
        done = 0
        while (start := buffer.find(SYNC, done)) >= 0 and start + _HEADER.size <= len(buffer):
            _, frame_type, tag, length, check = _HEADER.unpack_from(buffer, start)
            end = start + _HEADER.size + length
            if length > MAX_PAYLOAD or check != _header_check(frame_type, tag, length):
                done = start + 1
            elif end + _CRC.size > len(buffer):
                break
            elif _CRC.unpack_from(buffer, end)[0] == zlib.crc32(buffer[start:end]):
                frames.append(Frame(frame_type, tag, buffer[start + _HEADER.size : end]))
                done = end + _CRC.size
            else:
                done = start + 1  # bytes may have vanished, so the next frame can begin inside this one
        self._held = buffer[start:] if start >= 0 else buffer[max(done, len(buffer) - 1) :]
        return frames

    def skip_stalled(self) -> list[Frame]:
        """The intact frames that wait behind one which lost bytes. A frame that is merely slow to arrive is kept."""
        held, frames = self._held, []
        while self._held and not frames:
            rest, self._held = self._held[1:], b""
            frames = self.feed(rest)
        if not frames:
            self._held = held
        return frames
