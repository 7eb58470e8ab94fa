import asyncio

import pytest

from dopusk.core.records import Condition, DeviceStatus
from dopusk.drivers import Words
from dopusk.drivers.base import Context, Driver, keep_connected
from dopusk.drivers.settings import DeviceSettings, SerialSettings
from dopusk.drivers.transport.link import SerialLink
from dopusk.drivers.transport.ports import LinkError
from dopusk.simulators.box import SimulatedBox
from dopusk.simulators.port import Port

from .rig import Records


class Failing(Driver):
    def __init__(self, stage, error, **keys):
        self.records = Records()
        self.stage = stage
        self.error = error
        self.closed = 0
        super().__init__("device", DeviceSettings(driver="failing", **keys), Context(self.records.append))

    async def open(self):
        if self.stage == "open":
            raise self.error
        return "found"

    async def acquire(self):
        raise self.error

    async def close(self):
        self.closed += 1


async def attempts_in_10_s(driver, monkeypatch):
    pauses_s = []

    async def pause(seconds):
        pauses_s.append(seconds)
        if sum(pauses_s) > 10:
            raise asyncio.CancelledError

    with monkeypatch.context() as patch:
        patch.setattr(asyncio, "sleep", pause)
        with pytest.raises(asyncio.CancelledError):
            await keep_connected(driver)
    return driver.closed


@pytest.mark.parametrize("stage", ["open", "acquire"])
async def test_a_failing_link_is_tried_about_once_a_second(stage, monkeypatch):
    assert 10 <= await attempts_in_10_s(Failing(stage, LinkError("gone")), monkeypatch) <= 15


async def test_a_bug_in_a_driver_is_retried_and_reported_once(monkeypatch, caplog):
    driver = Failing("open", ZeroDivisionError("oops"))
    assert await attempts_in_10_s(driver, monkeypatch) > 1
    assert [(each.online, each.detail) for each in driver.records.of(DeviceStatus)] == [(False, "oops")]
    assert caplog.messages == ["the driver of device failed"]


@pytest.mark.parametrize(
    ("reason", "russian"),
    [(Words("the meter is off", "прибор выключен"), "прибор выключен"), ("the meter is off", "the meter is off")],
    ids=["Words", "a plain string"],
)
async def test_a_plug_ins_reason_reaches_the_alert_in_both_languages(reason, russian, monkeypatch):
    driver = Failing("open", LinkError(reason), lost_after_s=1e-9)
    await attempts_in_10_s(driver, monkeypatch)
    (lost,) = driver.records.of(Condition)
    assert lost.message == "No data from device: the meter is off."
    assert lost.message_ru == f"Нет данных от устройства device: {russian}."
    assert [each.detail for each in driver.records.of(DeviceStatus)] == ["the meter is off"]


def settings(path):
    return SerialSettings(driver="any", port=str(path))


async def test_an_unplugged_port_wakes_the_loop_no_more(tmp_path, monkeypatch):
    wakes = []
    on_readable = SerialLink._on_readable
    monkeypatch.setattr(SerialLink, "_on_readable", lambda link: wakes.append(on_readable(link)))
    with Port(SimulatedBox(1, []), tmp_path / "box").running() as port:
        link = await SerialLink.open(settings(port.link), print)
    with pytest.raises(LinkError, match="was disconnected"):
        await link.wait_lost()
    for _ in range(100):
        await asyncio.sleep(0)
    await link.close()
    assert len(wakes) == 1


async def test_a_port_serves_one_program_at_a_time(tmp_path):
    with Port(SimulatedBox(1, []), tmp_path / "box").running() as port:
        link = await SerialLink.open(settings(port.link), print)
        with pytest.raises(LinkError, match="in use by another program"):
            await SerialLink.open(settings(port.link), print)
        await link.close()


@pytest.mark.parametrize(("name", "complaint"), [("none", "does not exist"), ("file", "cannot be set up as a serial")])
async def test_a_path_that_is_no_port_is_explained(tmp_path, name, complaint):
    (tmp_path / "file").touch()
    with pytest.raises(LinkError, match=complaint):
        await SerialLink.open(settings(tmp_path / name), print)
