import re
from typing import get_args

import numpy as np
import pytest

from dopusk.core.errors import InputError
from dopusk.protocols.box import messages as box
from dopusk.protocols.box.framing import Frame, FrameDecoder
from tests.support.shared import ROOT

STREAM = 0x11223344
SETUPS = box.Setup(0, box.Kind.STRAIN, 128, 1_000_000), box.Setup(1, box.Kind.THERMOCOUPLE, 1, 500)

# Each message with its tag, its frame type and its payload.
EXAMPLES = [
    (box.Identify(), 1, 0x01, ""),
    (
        box.Identity(1, 2, "A17", "1.0", 1 << 20, (1, 3)),
        1,
        0x82,
        "01 02 413137" + "00" * 13 + "312e30" + "00" * 13 + "00001000 01 03",
    ),
    (box.GetState(), 2, 0x02, ""),
    (box.State(0, 0, (), ()), 2, 0x83, "00000000 0000000000000000"),
    (box.Stop(), 3, 0x05, ""),
    (box.Done(), 3, 0x80, ""),
    (box.Configure(SETUPS), 4, 0x03, "00 01 8000 40420f00  01 03 0100 f4010000"),
    (box.Refused(box.Reason.UNSUPPORTED_RATE, 1), 4, 0x81, "05 01"),
    (box.Start(STREAM), 5, 0x04, "44332211"),
    (
        box.State(STREAM, 1_000_000, SETUPS, (1000, 1)),
        6,
        0x83,
        "44332211 40420f0000000000  00 01 8000 40420f00 e803000000000000  01 03 0100 f4010000 0100000000000000",
    ),
    (
        box.Codes(STREAM, 0, 16, 1000, np.array([1, -2, 32767])),
        0,
        0xC0,
        "44332211 00 10 e803000000000000 0100 feff ff7f",
    ),
    (box.Codes(STREAM, 1, 24, 1, np.array([-8388608])), 0, 0xC0, "44332211 01 18 0100000000000000 000080ff"),
    (box.Rewind(0, 1000), 7, 0x06, "00 e803000000000000"),
    (box.Overflow(STREAM, 0, 2**32 + 5), 0, 0xC1, "44332211 00 0500000001000000"),
    (box.Balance(0), 8, 0x07, "00"),
    (box.Traverse(9, 6, 4800, 500, 500), 9, 0x08, "09000000 06 c0120000 f4010000 f4010000"),
    (box.ListTraces(), 10, 0x09, ""),
    (
        box.Traces(1, 0, (box.Cell(3, 9601, 500, 16, 1000),)),
        10,
        0x84,
        "01000000 00 03000000 81250000 f4010000 10 e803000000000000",
    ),
    (box.ReadTrace(3, 9599), 11, 0x0A, "03000000 7f250000"),
    (box.TraceCodes(3, 16, 9599, np.array([5, -1])), 11, 0x85, "03000000 10 7f250000 0500 ffff"),
]


@pytest.mark.parametrize(("message", "tag", "frame_type", "payload"), EXAMPLES)
def test_a_message_is_these_bytes(message, tag, frame_type, payload):
    frame = Frame(frame_type, tag, bytes.fromhex(payload))
    assert FrameDecoder().feed(box.encode(message, tag)) == [frame]
    decoded = box.decode(frame)
    assert type(decoded) is type(message)
    np.testing.assert_equal(vars(decoded), vars(message))


def test_the_document_shows_every_message_as_the_codec_makes_it():
    text = (ROOT / "docs" / "box-protocol.md").read_text(encoding="utf-8")
    shown = [(name, bytes.fromhex(wire)) for name, wire in re.findall(r"^\| (\w+) \|.*`(a5 5a .*)` \|$", text, re.M)]
    assert shown == [(type(message).__name__, box.encode(message, tag)) for message, tag, *_ in EXAMPLES]
    assert {name for name, _ in shown} == {message.__name__ for message in get_args(box.Message)}


@pytest.mark.parametrize(
    ("frame_type", "length", "complaint"),
    [(0x7F, 0, "unknown frame type 0x7f"), (0x04, 3, "hold 3"), (0x03, 9, "hold 9"), (0xC0, 15, "hold 15")],
)
def test_a_frame_that_is_no_message_is_refused(frame_type, length, complaint):
    with pytest.raises(InputError, match=complaint):
        box.decode(Frame(frame_type, 1, bytes(length)))


def test_a_fixed_message_may_grow():
    assert box.decode(Frame(0x04, 1, bytes.fromhex("07000000 ffff"))) == box.Start(7)


def test_codes_fill_a_frame():
    assert (box.codes_per_frame(16), box.codes_per_frame(24)) == (2041, 1020)
