"""Records as the bytes that the journal stores (docs/formats.md): JSON, or a compressed block of samples."""

import math
import re
import struct
import threading
from typing import get_args

import numpy as np
import zstandard
from pydantic import TypeAdapter
from pydantic_core import to_json

from ..core.errors import InputError
from ..core.records import Record, Result, Samples, Timebase, Trace, stylus_of

MAX_BLOCK_SAMPLES = 1 << 20

KINDS = {record: re.sub(r"(?<=.)(?=[A-Z])", "_", record.__name__).lower() for record in get_args(Record)}
RESULT_KINDS = frozenset(KINDS[record] for record in get_args(Result))

_JSON = {kind: TypeAdapter(record) for record, kind in KINDS.items() if record not in (Samples, Trace)}
_BLOCK = struct.Struct("<IQdBqdd")
_TRACE = struct.Struct("<qIIdB")
_CODES = struct.Struct("<2sI")


class _Zstd(threading.local):
    """A context costs as much to make as a block does to compress, and threads cannot share one."""

    def __init__(self) -> None:
        self.compressor, self.decompressor = zstandard.ZstdCompressor(1), zstandard.ZstdDecompressor()


_ZSTD = _Zstd()


def encode(record: Record) -> tuple[str, str, bytes]:
    """The record's kind, its channel if it holds codes, and its body."""
    kind = KINDS[type(record)]
    match record:
        case Samples(channel, stream, first, rate_hz, bits, Timebase(origin_ns, period_us), codes, cold_junction):
            junction = math.nan if cold_junction is None else cold_junction
            return (
                kind,
                channel,
                _BLOCK.pack(stream, first, rate_hz, bits, origin_ns, period_us, junction) + _pack(codes),
            )
        case Trace(time_ns, device, memory, number, step_um, bits, codes):
            return kind, stylus_of(device), _TRACE.pack(time_ns, memory, number, step_um, bits) + _pack(codes)
    # By default an infinity would become null, and the record could not be read back.
    return kind, "", to_json(record, inf_nan_mode="strings", fallback=np.generic.item)


def decode(kind: str, channel: str, body: bytes) -> Record:
    try:
        return _decode(kind, channel, body)
    except (KeyError, ValueError, struct.error, zstandard.ZstdError) as error:
        raise InputError(f"a record of kind {kind!r} cannot be read: {error}") from None


def _decode(kind: str, channel: str, body: bytes) -> Record:
    if kind == KINDS[Samples]:
        stream, first, rate_hz, bits, origin_ns, period_us, junction = _BLOCK.unpack_from(body)
        timebase, codes = Timebase(origin_ns, period_us), _unpack(body[_BLOCK.size :])
        return Samples(
            channel, stream, first, rate_hz, bits, timebase, codes, None if math.isnan(junction) else junction
        )
    if kind == KINDS[Trace]:
        time_ns, *fields = _TRACE.unpack_from(body)
        return Trace(time_ns, channel.rpartition("/")[0], *fields, codes=_unpack(body[_TRACE.size :]))
    return _JSON[kind].validate_json(body)


def _pack(codes: np.ndarray) -> bytes:
    if len(codes) > MAX_BLOCK_SAMPLES:
        raise ValueError(f"a block of {len(codes)} samples is over the limit of {MAX_BLOCK_SAMPLES}")
    return _CODES.pack(codes.dtype.str[1:].encode(), len(codes)) + compress(codes)


def _unpack(data: bytes) -> np.ndarray:
    code_type, count = _CODES.unpack_from(data)
    if code_type not in (b"i2", b"i4", b"f8"):
        raise ValueError("the codes are of no known type")
    return decompress(data[_CODES.size :], np.dtype("<" + code_type.decode()), count)


def compress(codes: np.ndarray) -> bytes:
    """Differences, folded so that small ones of either sign have zero high bytes, then one byte plane at a time."""
    width = codes.dtype.itemsize
    steps = (signed := codes.view(f"<i{width}")).copy()
    steps[1:] -= signed[:-1]
    folded = (steps << 1) ^ (steps >> (8 * width - 1))
    return _ZSTD.compressor.compress(folded.view(np.uint8).reshape(-1, width).T.tobytes())


def decompress(data: bytes, code_type: np.dtype, count: int) -> np.ndarray:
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
