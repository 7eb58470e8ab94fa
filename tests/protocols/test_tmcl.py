import random

import pytest
import pytrinamic.modules
from pytrinamic.helpers import to_signed_32
from pytrinamic.tmcl import TMCLCommand, TMCLReply, TMCLRequest

from dopusk.core.errors import InputError
from dopusk.protocols.tmcl import ABSOLUTE, HEARTBEAT, PROFILES, RELATIVE, Op, Parameter, Reply, Request, Status


def random_fields():
    draw = random.Random(0)
    values = [0, 1, -1, 2**31 - 1, -(2**31), *(draw.randrange(-(2**31), 2**31) for _ in range(2000))]
    return [(*draw.randbytes(4), value) for value in values]


@pytest.mark.parametrize(("ours", "theirs"), [(Request, TMCLRequest), (Reply, TMCLReply)])
def test_our_bytes_equal_pytrinamics(ours, theirs):
    for fields in random_fields():
        frame = theirs(*fields).to_buffer()
        assert ours(*fields).encode() == frame
        assert ours.decode(frame) == fields
        assert to_signed_32(theirs.from_buffer(frame).value) == fields[-1]


def test_our_opcodes_equal_pytrinamics():
    names = "ROR", "ROL", "MST", "MVP", "SAP", "GAP", "SGP", "GGP", "RFS", "GET_FIRMWARE_VERSION"
    assert list(Op) == [getattr(TMCLCommand, name) for name in names]


@pytest.mark.parametrize(
    ("message", "frame"),
    [
        (Request(1, Op.ROTATE_RIGHT, value=20_000), "01 01 00 00 00 00 4e 20 70"),
        (Request(1, Op.ROTATE_RIGHT, value=-20_000), "01 01 00 00 ff ff b1 e0 91"),
        (Request(1, Op.STOP), "01 03 00 00 00 00 00 00 04"),
        (Request(1, Op.MOVE, ABSOLUTE, value=51_200), "01 04 00 00 00 00 c8 00 cd"),
        (Request(1, Op.MOVE, RELATIVE, value=-1000), "01 04 01 00 ff ff fc 18 18"),
        (Request(1, Op.GET_AXIS, Parameter.POSITION), "01 06 01 00 00 00 00 00 08"),
        (Request(1, Op.SET_GLOBAL, HEARTBEAT, value=500), "01 09 44 00 00 00 01 f4 43"),
        (Reply(2, 1, Status.DONE, Op.GET_AXIS, -1000), "02 01 64 06 ff ff fc 18 7f"),
    ],
)
def test_frames_recorded_from_pytrinamic(message, frame):
    assert message.encode().hex(" ") == frame
    assert type(message).decode(bytes.fromhex(frame)) == message


def test_a_value_past_32_bits_wraps_as_in_pytrinamic():
    for value in (2**31, 2**32 + 5, -(2**31) - 1):
        assert Request(1, 4, 0, 0, value).encode() == TMCLRequest(1, 4, 0, 0, value).to_buffer()


def test_any_flipped_bit_and_any_other_length_is_refused():
    frame = Reply(2, 1, 100, 6, -1000).encode()
    flipped = [(int.from_bytes(frame) ^ 1 << bit).to_bytes(9) for bit in range(72)]
    for spoilt in (*flipped, b"", frame[:-1], bytes(8), bytes(10)):
        with pytest.raises(InputError, match="is not a TMCL frame"):
            Reply.decode(spoilt)


@pytest.mark.parametrize("model", [name for name in PROFILES if name != "simulator"])
def test_each_profile_has_the_parameters_that_pytrinamic_lists(model):
    module = getattr(pytrinamic.modules, model.replace("-", ""))(connection=None)
    theirs = vars(module.motors[0].AP)
    profile = PROFILES[model]
    assert profile.has_deceleration == (theirs.get("MaxDeceleration") == Parameter.DECELERATION)
    assert profile.has_resolution == (theirs.get("MicrostepResolution") == Parameter.MICROSTEP_RESOLUTION)
    assert profile.has_unit_mode == (theirs.get("UnitMode") == Parameter.UNIT_MODE)
