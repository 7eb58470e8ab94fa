import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dopusk.protocols.box.framing import Frame, FrameDecoder

FRAMES = [Frame(0x01, 7, b""), Frame(0xC0, 0, bytes(range(200))), Frame(0x82, 255, b"\xa5\x5a" * 50)]
WIRE = [frame.encode() for frame in FRAMES]


def crc32_bit_by_bit(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xEDB88320 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def decode_in_pieces(data, size):
    decoder = FrameDecoder()
    return [frame for at in range(0, len(data), size) for frame in decoder.feed(data[at : at + size])]


def test_a_frame_is_header_payload_and_crc():
    assert crc32_bit_by_bit(b"123456789") == 0xCBF43926
    checked = bytes.fromhex("a55a c0 07 0201 3b") + b"x" * 258
    assert Frame(0xC0, 7, b"x" * 258).encode() == checked + crc32_bit_by_bit(checked).to_bytes(4, "little")


@pytest.mark.parametrize("size", [1, 7, 10_000])
@pytest.mark.parametrize("noise", [b"", b"AT+GCAP\r", b"\xa5", b"\xa5\x5a", b"\xa5\x5a\x01\x00\xff\xff\xfe"])
def test_frames_are_found_among_noise(size, noise):
    assert decode_in_pieces(noise + noise.join(WIRE) + noise, size) == FRAMES


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.binary(max_size=40), st.lists(st.binary(max_size=60), max_size=5), st.integers(1, 50))
def test_any_payload_survives_any_noise_and_any_cut(noise, payloads, size):
    frames = [Frame(0xC0, tag, payload) for tag, payload in enumerate(payloads)]
    assert decode_in_pieces(b"".join(noise + frame.encode() for frame in frames), size) == frames


def test_a_flipped_bit_anywhere_costs_that_frame_alone():
    for at in range(len(WIRE[1])):
        spoilt = bytearray(WIRE[1])
        spoilt[at] ^= 1 << at % 8
        assert FrameDecoder().feed(WIRE[0] + spoilt + WIRE[2]) == [FRAMES[0], FRAMES[2]]


@pytest.mark.parametrize("size", [1, 10_000])
def test_the_frame_after_vanished_bytes_is_kept(size):
    assert decode_in_pieces(WIRE[1][:50] + WIRE[1][87:] + WIRE[2] + WIRE[0], size) == [FRAMES[2], FRAMES[0]]


def test_frames_behind_stalled_ones_can_be_released():
    decoder = FrameDecoder()
    assert decoder.feed(WIRE[1][:20] + WIRE[1][:20] + WIRE[0] + WIRE[2][:30]) == []
    assert decoder.skip_stalled() == [FRAMES[0]]
    assert decoder.skip_stalled() == []
    assert decoder.feed(WIRE[2][30:]) == [FRAMES[2]]


def test_the_longest_payload_is_4096_bytes():
    longest = Frame(0xC0, 0, bytes(4096))
    assert FrameDecoder().feed(longest.encode()) == [longest]
    with pytest.raises(ValueError, match="4097 bytes is over the limit"):
        Frame(0xC0, 0, bytes(4097)).encode()
