import re
import struct
import zlib

import numpy as np
import pytest
from pydantic import ValidationError

from dopusk.protocols.checksums import CHECKSUMS
from dopusk.protocols.frames.hints import hints
from dopusk.protocols.frames.layout import UNKNOWN, Layout, LayoutDecoder
from tests.drivers.firmware import LAYOUT, frame

# The check values of the CRC RevEng catalogue. The bytes of "123456789" add up to 0x1DD.
CHECKS = {
    "sum8": 0xDD,
    "sum8-negated": 0x23,
    "sum8-inverted": 0x22,
    "xor8": 0x31,
    "sum16": 0x1DD,
    "crc8": 0xF4,
    "crc8-maxim": 0xA1,
    "crc16-modbus": 0x4B37,
    "crc16-arc": 0xBB3D,
    "crc16-ccitt-false": 0x29B1,
    "crc16-xmodem": 0x31C3,
    "crc16-kermit": 0x2189,
    "crc16-x25": 0x906E,
    "crc32": 0xCBF43926,
    "crc32c": 0xE3069283,
    "crc32-mpeg2": 0x0376E6E7,
}


def decode(table, data, step=None):
    decoder = LayoutDecoder(Layout.model_validate(table))
    step = step or len(data)
    found = [*(decoder.feed(data[at : at + step]) for at in range(0, len(data), step)), decoder.finish()]
    found = list(filter(None, found))
    values = {name: [code for each in found for code in each.values[name].ravel().tolist()] for name in found[0].values}
    return values, [lost for each in found for lost in each.lost.tolist()]


def test_each_checksum_gives_its_check_value():
    rows = np.frombuffer(b"123456789", np.uint8)[None]
    assert {name: each.of(rows)[0] for name, each in CHECKSUMS.items()} == CHECKS


@pytest.mark.parametrize("order", ["little", "big"])
def test_each_type_is_read_at_its_extremes(order):
    whole = {f"u{bits}": [0, 2**bits - 1] for bits in (8, 16, 24, 32)}
    whole |= {f"i{bits}": [-(2 ** (bits - 1)), 2 ** (bits - 1) - 1] for bits in (8, 16, 24, 32)}
    body = b"".join(
        each.to_bytes(int(kind[1:]) // 8, order, signed=kind[0] == "i") for kind in whole for each in whole[kind]
    ) + struct.pack({"little": "<", "big": ">"}[order] + "ffdd", 1.5, -2, 0.1, 1e300)
    expected = whole | {"f32": [1.5, -2], "f64": [0.1, 1e300]}
    fields = [{"name": kind, "type": kind, "repeat": 2} for kind in expected]
    assert decode({"sync": "7e", "byte_order": order, "fields": fields}, b"\x7e" + body)[0] == expected


def test_groups_interleave_and_the_checksum_covers_what_it_is_told_to():
    group = {"repeat": 2, "fields": [{"name": "a", "type": "i8"}, {"name": "b", "type": "u16", "byte_order": "big"}]}
    table = {"sync": "02", "fields": [{"type": "u8", "repeat": 3}, group], "end": "0d0a"}
    table |= {"checksum": "crc32", "checksum_from": 1, "checksum_order": "big"}
    body = b"...\xff\x01\x02\x05\x00\x09"
    checked = b"\x02" + body + zlib.crc32(body).to_bytes(4, "big")
    assert decode(table, checked + b"\r\r" + checked + b"\r\n") == ({"a": [-1, 5], "b": [258, 9]}, [0])


@pytest.mark.parametrize("step", [1, 7, None])
def test_37_lost_bytes_are_counted_exactly_across_the_wrap(step):
    data = b"".join(map(frame, range(65_530, 65_545)))
    values, lost = decode(LAYOUT, b"\xaa\xaa\x55" + data[:45] + data[82:], step)
    assert values["n"] == [65_530, 65_531, 65_532, 65_533, 3, 4, 5, 6, 7, 8]
    assert lost == [0, 0, 0, 0, 5, 0, 0, 0, 0, 0]


def test_a_counter_may_count_samples_and_wrap_early():
    table = {"sync": "ff", "fields": [{"name": "n", "type": "u8"}, {"name": "x", "type": "u8"}], "counter": "n"}
    data = b"".join(bytes([255, count, 0]) for count in (80, 90, 20, 20, 25))
    assert decode(table | {"counter_step": 10, "counter_wrap": 100}, data)[1] == [0, 0, 2, UNKNOWN, UNKNOWN]


@pytest.mark.parametrize("step", [1, None])
def test_with_no_checksum_a_frame_that_lost_a_byte_is_not_believed(step):
    table = {"sync": "ff", "fields": [{"name": "x", "type": "u16"}]}
    assert decode(table, b"\xff\1\0\xff\2\xff\3\0\xff\4\0", step) == ({"x": [1, 3, 4]}, [0, UNKNOWN, 0])


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"sync": "0xAA"}, "bytes in hexadecimal"),
        ({"sync": ""}, "at least one byte"),
        ({"checksum": "crc16modbus"}, 'did you mean "crc16-modbus"'),
        ({"checksum_from": 8}, "must be under 8"),
        ({"counter": "x"}, "comes once in a frame"),
        ({"counter": "k"}, 'no field "k"'),
        ({"counter_wrap": 70_000}, "more than u16 can count"),
        ({"fields": [{"name": "x", "type": "u8", "repeat": 10**12}]}, "the limit is 4096"),
        ({"fields": [{"name": "n", "type": "u8"}] * 2}, "two are named"),
        ({"fields": [{"name": "n", "type": "u8"}]}, "to become a channel"),
        ({"fields": [{"name": "n"}]}, "needs either a type"),
    ],
)
def test_a_layout_that_cannot_work_is_refused(keys, complaint):
    with pytest.raises(ValidationError, match=re.escape(complaint)):
        Layout.model_validate(LAYOUT | keys)


def test_bytes_alone_suggest_the_sync_the_length_and_the_checksum():
    assert list(hints(b"".join(map(frame, range(0, 20_000, 77)))[3:], None)) == [
        '"aa 55" recurs every 10 bytes, and may be the sync or include it.',
        'This fits the frames: checksum = "crc16-xmodem", checksum_from = 0, checksum_order = "little".',
    ]
    assert "lines" in next(hints(b"1,19.98\r\n", None))
    assert "baud" in next(hints(np.random.default_rng(0).bytes(5000), None))
