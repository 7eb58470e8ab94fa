"""Records as the bytes that the journal stores (docs/formats.md): JSON, or a compressed block of samples."""

import math
import struct
import threading
from functools import cache
from typing import get_args

import numpy as np
import zstandard

from ..core.errors import InputError
from ..core.records import Record, Result, Samples, Timebase, Trace, stylus_of
from .record_names import KINDS, RECORD_NAMES
from .stored_form import StoredForm

MAX_BLOCK_SAMPLES = 1 << 20
"""The longest block. It bounds the memory that a damaged header can ask for."""

RESULT_KINDS = frozenset(KINDS[record] for record in get_args(Result))

_RECORDS_BY_KIND = {kind: record for record, kind in KINDS.items()}

_BLOCK_HEADER = struct.Struct("<IQdBqdd")
"""Stream, first counter, rate, bits, the time base's origin and period, and the cold junction's code."""

_TRACE_HEADER = struct.Struct("<qIIdB")
"""Time, memory, number, step and bits."""

_CODES_HEADER = struct.Struct("<2sI")
"""The codes' type and their number."""

_CODE_TYPES = b"i2", b"i4", b"f8"


class _Zstd(threading.local):
    """One thread's zstd contexts. They cost as much to make as a block does to compress, and cannot be shared."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1)
        self.decompressor = zstandard.ZstdDecompressor()


_ZSTD = _Zstd()


def encode(record: Record) -> tuple[str, str, bytes]:
    """The record's kind, its channel if it holds codes, and its body."""
    kind = KINDS[type(record)]
    if isinstance(record, Samples):
        return kind, record.channel, _encode_block(record)
    if isinstance(record, Trace):
        header = _TRACE_HEADER.pack(record.time_ns, record.memory, record.number, record.step_um, record.bits)
        return kind, stylus_of(record.device), header + _pack(record.codes)
    return kind, "", _json_form(kind).encode(record)


def decode(kind: str, channel: str, body: bytes) -> Record:
    """The record that `encode` was given. Anything else raises `InputError`."""
    try:
        if kind == KINDS[Samples]:
            return _decode_block(channel, body)
        if kind == KINDS[Trace]:
            return _decode_trace(channel, body)
        return _json_form(kind).decode(body)
    except (KeyError, ValueError, struct.error, zstandard.ZstdError) as error:
        raise InputError(f"a record of kind {kind!r} cannot be read: {error}") from None


@cache
def _json_form(kind: str) -> StoredForm[Record]:
    return StoredForm(_RECORDS_BY_KIND[kind], RECORD_NAMES)


def _encode_block(block: Samples) -> bytes:
    junction = math.nan if block.cold_junction is None else block.cold_junction
    timebase = block.timebase
    header = _BLOCK_HEADER.pack(
        block.stream, block.first, block.rate_hz, block.bits, timebase.origin_ns, timebase.period_us, junction
    )
    return header + _pack(block.codes)


def _decode_block(channel: str, body: bytes) -> Samples:
    stream, first, rate_hz, bits, origin_ns, period_us, junction = _BLOCK_HEADER.unpack_from(body)
    codes = _unpack(body[_BLOCK_HEADER.size :])
    cold_junction = None if math.isnan(junction) else junction
    return Samples(channel, stream, first, rate_hz, bits, Timebase(origin_ns, period_us), codes, cold_junction)


def _decode_trace(channel: str, body: bytes) -> Trace:
    time_ns, memory, number, step_um, bits = _TRACE_HEADER.unpack_from(body)
    device = channel.rpartition("/")[0]
    return Trace(time_ns, device, memory, number, step_um, bits, _unpack(body[_TRACE_HEADER.size :]))


def _pack(codes: np.ndarray) -> bytes:
    if len(codes) > MAX_BLOCK_SAMPLES:
        raise ValueError(f"a block of {len(codes)} samples is over the limit of {MAX_BLOCK_SAMPLES}")
    code_type = codes.dtype.str[1:].encode()
    return _CODES_HEADER.pack(code_type, len(codes)) + compress(codes)


def _unpack(data: bytes) -> np.ndarray:
    code_type, count = _CODES_HEADER.unpack_from(data)
    if code_type not in _CODE_TYPES:
        raise ValueError("the codes are of no known type")
    return decompress(data[_CODES_HEADER.size :], np.dtype("<" + code_type.decode()), count)


def compress(codes: np.ndarray) -> bytes:
    """The codes as one zstd frame.

    It holds their differences, folded so that small ones of either sign have zero high bytes, a byte plane at a time.
    """
    width = codes.dtype.itemsize
    signed = codes.view(f"<i{width}")
    steps = signed.copy()
    steps[1:] -= signed[:-1]
    folded = (steps << 1) ^ (steps >> (8 * width - 1))
    return _ZSTD.compressor.compress(folded.view(np.uint8).reshape(-1, width).T.tobytes())


def decompress(data: bytes, code_type: np.dtype, count: int) -> np.ndarray:
    """The codes that `compress` was given."""
    width = code_type.itemsize
    if count > MAX_BLOCK_SAMPLES or zstandard.frame_content_size(data) != count * width:
        raise ValueError("the block's size is not the one in its header")
    planes = np.frombuffer(_ZSTD.decompressor.decompress(data), np.uint8).reshape(width, count)
    folded = planes[-1].astype(f"<u{width}")
    for plane in planes[-2::-1]:
        folded <<= 8
        folded |= plane
    steps = (folded >> 1) ^ -(folded & 1)
    return np.add.accumulate(steps, dtype=steps.dtype).view(code_type)
