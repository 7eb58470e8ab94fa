import numpy as np
import pytest

from dopusk.core.errors import InputError
from dopusk.protocols.box import messages as box
from dopusk.protocols.box.framing import Frame, FrameDecoder
from dopusk.protocols.box.messages import Configure, Kind, Reason, Refused, Rewind, Setup, Start
from dopusk.simulators.box import SimulatedBox
from dopusk.simulators.signals import Playback, Sensor, scale_for

SETUP = Setup(0, Kind.STRAIN, 1, 1_000_000)
RUNNING = [Configure((SETUP,)), Start(7)]


def counting_box(model, requests=(), **options):
    """Each of its 10,000 samples equals its counter."""
    device = SimulatedBox(model, [Playback(Kind.STRAIN, np.arange(10_000), 1000, 1)], **options)
    exchange(device, 0, *requests)
    return device


def exchange(device, now_s, *requests):
    device.receive(b"".join(box.encode(request, 1) for request in requests), now_s)
    sent = b"".join(iter(lambda: device.transmit(now_s), b""))
    return [box.decode(frame) for frame in FrameDecoder().feed(sent)]


def codes(messages):
    return [code for message in messages if isinstance(message, box.Codes) for code in message.codes.tolist()]


@pytest.mark.parametrize(
    ("model", "before", "request_", "refusal"),
    [
        (1, [], Configure((Setup(1, Kind.STRAIN, 1, 1_000_000),)), Refused(Reason.NO_SUCH_INPUT, 1)),
        (1, [], Configure((Setup(0, Kind.MICROPHONE, 1, 1_000_000),)), Refused(Reason.WRONG_KIND, 0)),
        (1, [], Configure((Setup(0, Kind.STRAIN, 3, 1_000_000),)), Refused(Reason.UNSUPPORTED_GAIN, 0)),
        (1, [], Configure((Setup(0, Kind.STRAIN, 1, 0),)), Refused(Reason.UNSUPPORTED_RATE, 0)),
        (1, [], Start(7), Refused(Reason.WRONG_STATE)),
        (1, RUNNING[:1], Start(0), Refused(Reason.WRONG_STATE)),
        (1, RUNNING, Start(8), Refused(Reason.WRONG_STATE)),
        (1, RUNNING, Configure((SETUP,)), Refused(Reason.WRONG_STATE)),
        (1, RUNNING, Rewind(0, 0), Refused(Reason.NO_MEMORY)),
        (2, [], Rewind(0, 0), Refused(Reason.WRONG_STATE)),
        (2, RUNNING, Rewind(3, 0), Refused(Reason.NO_SUCH_INPUT, 3)),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(model, before, request_, refusal):
    assert exchange(counting_box(model, before), 0, request_) == [refusal]


def test_a_torn_request_is_forgotten_and_an_unknown_one_refused_under_its_tag():
    device = counting_box(1)
    device.receive(Frame(0x03, 8, bytes(800)).encode()[:20], 0)
    device.receive(Frame(0x7F, 9, b"").encode(), 0.2)
    assert FrameDecoder().feed(device.transmit(0.2)) == [Frame(0x81, 9, b"\x01\xff")]


def test_a_repeated_start_changes_nothing_and_stop_ends_the_stream():
    device = counting_box(1, RUNNING)
    assert codes(exchange(device, 0.5)) == list(range(501))
    assert exchange(device, 0.5, Start(7)) == [box.State(7, 500_000, (SETUP,), (501,))]
    assert exchange(device, 1, box.Stop()) == [box.Done()]


def test_a_power_cut_forgets_the_stream_and_the_setup():
    device = counting_box(2, RUNNING)
    device.restart()
    assert exchange(device, 1, box.GetState()) == [box.State(0, 0, (), ())]


def test_a_rewind_goes_back_as_far_as_the_memory_and_never_forward():
    device = counting_box(2, RUNNING, memory_bytes=10_000)
    assert codes(exchange(device, 4, Rewind(0, 3000))) == list(range(4001))
    assert codes(exchange(device, 4, Rewind(0, 3000))) == list(range(3000, 4001))
    done, overflow, *rest = exchange(device, 20, Rewind(0, 0))
    assert (done, overflow, codes(rest)) == (box.Done(), box.Overflow(7, 0, 5000), list(range(5000, 10_000)))


def test_api1_keeps_two_seconds_for_a_slow_link():
    overflow, *rest = exchange(counting_box(1, RUNNING), 5)
    assert (overflow, codes(rest)) == (box.Overflow(7, 0, 3001), list(range(3001, 5001)))


def test_a_sensors_sample_depends_on_its_counter_alone():
    sensor = Sensor(Kind.STRAIN, lambda at_s: np.full_like(at_s, 100), scale=0.5, noise=4, seed=(1,))
    whole = sensor.codes(0, 20_000, 1000, 2, 0)
    np.testing.assert_array_equal(sensor.codes(8000, 17_000, 1000, 2, 0), whole[8000:17_000])
    assert (whole.mean(), whole.std()) == pytest.approx((400, 16), abs=0.5)
    assert set(sensor.codes(0, 10, 1000, 1000, 0)) == {32767}


def test_a_recording_that_would_clip_is_refused_with_a_scale_that_fits():
    assert [scale_for([np.array([peak])]) for peak in (0, -900, 32767, 32768)] == [1, 0.05, 1, 2]
    with pytest.raises(InputError, match=r"reaches 900, which clips at a scale of 0\.01; try 0\.05"):
        Playback(Kind.STRAIN, np.array([-900.0]), 1000, 0.01)
