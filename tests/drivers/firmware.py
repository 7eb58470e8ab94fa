"""Small devices for `Port`, written without the project's codecs."""

import binascii
import struct

from pymodbus.framer import FramerRTU

LAYOUT = {
    "sync": "aa 55",
    "fields": [{"name": "n", "type": "u16"}, {"name": "x", "type": "i16", "repeat": 2}],
    "counter": "n",
    "checksum": "crc16-xmodem",
}


def frame(number):
    """The frame of this number in `LAYOUT`. Sample k of x has the code k, up to 30,000."""
    body = struct.pack("<2sHhh", b"\xaa\x55", number % 65536, 2 * number % 30_000, (2 * number + 1) % 30_000)
    return body + struct.pack("<H", binascii.crc_hqx(body, 0))


class Streamer:
    """Sends `row(n)` at 200 Hz, once it has heard `start`."""

    def __init__(self, row, start=b""):
        self.row = row
        self.start = start
        self.heard = b""
        self.sent = 0

    def receive(self, data, now_s):
        self.heard += data

    def transmit(self, now_s):
        first = self.sent
        self.sent = int(now_s * 200)
        return b"".join(map(self.row, range(first, self.sent))) if self.start in self.heard else b""


class Module:
    """A Modbus RTU device whose registers all hold 7."""

    def __init__(self, echo=False):
        self.functions = set()
        self._unsent = b""
        self._echo = echo

    def receive(self, data, now_s):
        device_id, function, _, count = struct.unpack(">BBHH", data[-8:-2])
        self.functions.add(function)
        body = bytes([device_id, function, 2 * count]) + b"\x00\x07" * count
        if self._echo:
            self._unsent += data
        self._unsent += body + FramerRTU.compute_CRC(body).to_bytes(2, "big")

    def transmit(self, now_s):
        data = self._unsent
        self._unsent = b""
        return data
