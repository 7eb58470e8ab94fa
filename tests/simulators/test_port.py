import numpy as np
import pytest
import serial

from dopusk.core.errors import InputError
from dopusk.simulators.port import Faults, Port
from tests.support.waiting import until


class Echo:
    heard = b""
    now_s = 0

    def receive(self, data, now_s):
        self.heard += data

    def transmit(self, now_s):
        data = self.heard
        self.heard = b""
        self.now_s = now_s
        return data


def test_every_byte_passes_unchanged_before_and_after_unplugging(tmp_path):
    link = tmp_path / "port"
    data = bytes(range(256)) * 20
    link.symlink_to("left by a killed simulator")
    with Port(Echo(), link).running() as port:
        for _ in range(2):
            port.plugged = True
            until(link.exists)
            with serial.Serial(str(link), timeout=30) as host:
                host.write(data)
                assert host.read(len(data)) == data
                port.plugged = False
                with pytest.raises(serial.SerialException):
                    host.read()
        port.plugged = True
        until(link.exists)
    assert not link.is_symlink()


def test_speed_and_drift_set_the_devices_clock(tmp_path):
    with Port(device := Echo(), tmp_path / "port", speed=1e6).running() as port:
        assert until(lambda: device.now_s > 3600)
        port.faults = Faults(drift_ppm=1e12)
        assert until(lambda: device.now_s > 1e10)


def test_a_file_is_never_replaced_by_the_link(tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(InputError, match="exists and is not a link"):
        Port(Echo(), tmp_path / "notes")


def test_a_link_that_cannot_be_made_is_explained(tmp_path):
    with pytest.raises(InputError, match="the link cannot be made"), Port(Echo(), tmp_path / "no" / "port").running():
        pass


def test_faults_are_seeded_and_come_at_their_rates():
    faults = Faults(noise=0.01, lost_bytes=0.02)
    spoilt, again = (faults.spoil(bytes(100_000), np.random.default_rng(1)) for _ in range(2))
    assert spoilt == again
    assert (len(spoilt) - spoilt.count(0), 100_000 - len(spoilt)) == pytest.approx((1000, 2000), rel=0.15)


def test_unplugging_follows_its_schedule():
    faults = Faults(unplug_every_s=3, unplug_for_s=1)
    assert [second for second in range(9) if faults.unplugged(second)] == [3, 7]
