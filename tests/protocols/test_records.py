import json
import math
from typing import Any, get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dopusk.core.records import Gap, Record, Samples, Summary, Timebase, Trace, iso_time
from dopusk.protocols import record_codec

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=15)
OBJECTS = st.dictionaries(st.text(), st.none() | st.integers() | st.text() | st.floats(-1e9, 1e9))
OPEN = {dict[str, Any]: OBJECTS, dict[str, Any] | None: st.none() | OBJECTS}
ORIGIN_NS = 1_700_000_000_000_000_123


def block(codes):
    return Samples("сила", 2**32 - 1, 2**40, 1000.0, 16, Timebase(ORIGIN_NS, 1000.1), codes)


def round_trip(record):
    return record_codec.decode(*record_codec.encode(record))


@pytest.mark.parametrize("kind", [kind for kind in get_args(Record) if kind not in (Samples, Trace)])
@SEEDED
@given(st.data())
def test_a_record_comes_back_as_it_went(kind, data):
    fields = {name: OPEN.get(hint, ...) for name, hint in kind.__annotations__.items()}
    record = data.draw(st.builds(kind, **fields))
    assert repr(round_trip(record)) == repr(record)


def test_numbers_that_json_lacks_come_back():
    summary = Summary(np.int64(1), "fx", np.int32(2), -math.inf, np.float64(0.1), np.float32(0.5), math.inf)
    assert round_trip(summary) == Summary(1, "fx", 2, -math.inf, 0.1, 0.5, math.inf)


def test_a_record_is_stored_as_plain_json():
    kind, channel, body = record_codec.encode(Gap(1, 2, "fx", 3, 4, None, "why"))
    fields = {"time_ns": 1, "end_ns": 2, "channel": "fx", "stream": 3, "first": 4, "count": None, "reason": "why"}
    assert (kind, channel, json.loads(body)) == ("gap", "", fields)


@pytest.mark.parametrize("code_type", ["<i2", "<i4", "<f8"])
@SEEDED
@given(st.data())
def test_samples_come_back_bit_for_bit(code_type, data):
    sent = block(data.draw(arrays(code_type, st.integers(0, 40)))[::2])
    back = round_trip(sent)
    assert vars(back) | {"codes": None} == vars(sent) | {"codes": None}
    assert (back.codes.dtype, back.codes.tobytes()) == (code_type, sent.codes.tobytes())


def test_a_smooth_signal_shrinks():
    codes = (20_000 * np.sin(np.arange(10_000) / 300)).astype(np.int16)
    _, _, body = record_codec.encode(block(codes))
    assert len(body) < codes.nbytes / 2


def test_a_trace_comes_back():
    trace = Trace(-5, "box", 2**32 - 1, 7, 0.5, 16, np.array([3, -32768], np.int16))
    assert repr(round_trip(trace)) == repr(trace)


def test_a_block_that_could_not_be_read_back_is_not_written():
    with pytest.raises(ValueError, match="over the limit"):
        record_codec.encode(block(np.zeros(record_codec.MAX_BLOCK_SAMPLES + 1, np.int16)))


def test_a_block_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="not the one in its header"):
        record_codec.decompress(record_codec.compress(np.zeros(10, np.int16)), np.dtype("<i2"), 11)


def test_a_sample_has_the_same_time_in_any_block():
    whole = Samples("fx", 1, 0, 3.0, 16, Timebase(ORIGIN_NS, 1e6 / 3), np.arange(4))
    assert (whole.times_ns() - ORIGIN_NS).tolist() == [0, 333_333_000, 666_667_000, 1_000_000_000]
    piece = whole.between(2, 3)
    assert (piece.time_ns - ORIGIN_NS, piece.end_ns - ORIGIN_NS, piece.codes.tolist()) == (666_667_000, 10**9, [2])


def test_times_print_in_utc():
    assert iso_time(ORIGIN_NS + 5000) == "2023-11-14T22:13:20.000005Z"
