import numpy as np
import pytest

from dopusk.drivers.clock import DeviceClock

from .rig import FakeTime

SECOND = 10**9
MS = 10**6


def times_ns(device, first, end, rate_hz):
    return np.concatenate([base.times_ns(begins, ends) for begins, ends, base in device.stamp(first, end, rate_hz)])


def observe(device, fake, device_s, early_ns=MS, late_ns=MS):
    now_ns = fake.clock.now_ns()
    device.observe(device_s, now_ns - early_ns, now_ns + late_ns)


def test_host_time_rises_even_while_the_clock_stands():
    fake = FakeTime()
    assert np.diff([fake.clock.now_ns() for _ in range(3)]).tolist() == [1000, 1000]
    assert fake.steps == []


@pytest.mark.parametrize("step_s", [-600, 14 * 86_400])
def test_a_step_is_reported_once_and_overwrites_nothing(step_s):
    fake = FakeTime()
    device = DeviceClock(fake.clock)
    stamped = []
    for second in range(700):
        fake.monotonic_ns = second * SECOND
        fake.offset_ns += step_s * SECOND * (second == 650)
        observe(device, fake, second)
        stamped += times_ns(device, len(stamped), 10 * second + 1, 10).tolist()
    assert [step.step_ns for step in fake.steps] == [step_s * SECOND]
    assert len(set(stamped)) == len(stamped)
    assert abs(stamped[-1] - fake.wall_ns()) < 2 * MS


def test_1_khz_in_bursts_of_16_is_stamped_1_ms_apart():
    fake = FakeTime()
    device = DeviceClock(fake.clock)
    stamped = []
    for first in range(0, 4000, 16):
        fake.monotonic_ns = first * MS
        observe(device, fake, first / 1000, late_ns=16 * MS * bool(first) or MS)
        stamped += times_ns(device, first, first + 16, 1000).tolist()
    assert set(np.diff(stamped)) == {MS}


@pytest.mark.parametrize("ppm", [100, -100])
def test_a_drifting_device_stays_within_3_ms_for_8_hours(ppm):
    fake, rate_hz = FakeTime(), 200_000  # the counter passes 2³² in the sixth hour
    device = DeviceClock(fake.clock)
    last_ns = 0
    worst_ns = 0
    round_trips_ns = np.random.default_rng(0).integers(0, 2 * MS, (8 * 3600, 2)).tolist()
    for second, round_trip_ns in enumerate(round_trips_ns):
        fake.monotonic_ns = round(second * SECOND / (1 + ppm / 1e6))
        observe(device, fake, second, *round_trip_ns)
        for begins, ends, base in device.stamp(max(0, (second - 1) * rate_hz + 1), second * rate_hz + 1, rate_hz):
            assert base.time_ns(begins) > last_ns
            last_ns = base.time_ns(ends - 1)
        worst_ns = max(worst_ns, abs(last_ns - fake.wall_ns()))
    assert worst_ns < 3 * MS


def test_steering_moves_no_sample_and_keeps_channels_together():
    fake = FakeTime()
    device = DeviceClock(fake.clock)
    fast = []
    for second in range(20):
        fake.monotonic_ns = round(second * SECOND * 1.0005)
        observe(device, fake, second)
        fast += times_ns(device, len(fast), 300 * second + 1, 300).tolist()
    assert [device.time_ns(counter, 300) for counter in range(len(fast))] == fast
    assert np.abs(times_ns(device, 0, 58, 3) - fast[::100]).max() <= 1000


def test_a_device_far_ahead_of_the_host_never_turns_time_back():
    fake = FakeTime()
    device = DeviceClock(fake.clock)
    stamped = []
    for second in range(10):
        fake.monotonic_ns = second * SECOND
        observe(device, fake, 50 * second)
        stamped += times_ns(device, len(stamped), 50 * second + 1, 1).tolist()
    assert np.diff(stamped) == pytest.approx(SECOND, rel=2e-3)
