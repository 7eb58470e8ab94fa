import asyncio
import contextlib

import pytest

from dopusk.cli.setup.simulation import stand_controller
from dopusk.core.translation import verbatim
from dopusk.drivers.base import keep_connected
from dopusk.drivers.transport.ports import LinkError
from dopusk.protocols.tmcl import ABSOLUTE, Op, Parameter, Request
from dopusk.simulators.port import Faults, Port
from dopusk.simulators.stand import SimulatedStand
from tests.drivers.rig import Records, driver_for
from tests.support.waiting import eventually

STEPS_PER_MM = 5120


class ReportedFaults(list):
    """A listener that keeps what it is told, and counts a restart as a fault."""

    def on_controller_fault(self, reason):
        self.append(reason)

    def on_controller_restart(self):
        self.append(verbatim("the controller has restarted"))


@contextlib.asynccontextmanager
async def connected(folder, device, controller=None, slide=(), **keys):
    """Gives the driver, the faults that it reports, and the cable."""
    table = stand_controller(controller or device, with_press=False).settings | {"timeout_s": 0.05} | keys
    table["slide"] |= dict(slide)
    with Port(device, folder / "pty").running() as port:
        driver = driver_for({**table, "port": str(port.link)}, Records())
        faults = ReportedFaults()
        driver.subscribe(faults)
        task = asyncio.create_task(keep_connected(driver))
        try:
            await eventually(lambda: driver.axes)
            await driver.arm()
            yield driver, faults, port
        finally:
            task.cancel()
            await asyncio.wait([task])


@pytest.mark.parametrize("model", ["simulator", "TMCM-1311", "TMCM-1321", "TMCM-1140"])
@pytest.mark.parametrize("sign", [1, -1])
async def test_millimetres_reach_the_motor_in_each_models_units(tmp_path, model, sign):
    controller = SimulatedStand(model=model)
    slide = {"reverse": sign < 0, "closed_loop": model != "TMCM-1140", "max_speed_mm_s": 12, "home_speed_mm_s": 5}
    async with connected(tmp_path, controller, slide=slide | {"acceleration_mm_s2": 150}) as (driver, faults, _):
        axis = driver.axes["slide"]
        motor = controller.motors[0]
        await axis.move_to(3, 10)
        await eventually(lambda: axis.speed_mm_s == pytest.approx(10, rel=1e-3))
        assert motor.speed == pytest.approx(sign * 10 * STEPS_PER_MM, rel=1e-3)
        await eventually(lambda: axis.position_mm == pytest.approx(3))
    assert (motor.position, faults) == (sign * 3 * STEPS_PER_MM, [])


async def test_a_lost_or_corrupt_reply_never_doubles_a_move(tmp_path):
    controller = SimulatedStand()
    async with connected(tmp_path, controller) as (driver, faults, _):
        axis = driver.axes["slide"]
        for count, spoilt in enumerate([["lost"], ["corrupt"], ["lost", "corrupt"]], 1):
            controller.spoil_replies.extend(spoilt)
            await axis.move_to(await axis.locate() + 2)
            await eventually(lambda count=count: axis.position_mm == 2 * count and not axis.speed_mm_s)
    moves = [(request.type, request.value) for _, request in controller.requests if request.op == Op.MOVE]
    assert moves == [(ABSOLUTE, mm * STEPS_PER_MM) for mm in (2, 2, 4, 4, 6, 6, 6)]
    assert (controller.motors[0].position, faults) == (6 * STEPS_PER_MM, [])


class Tampering:
    """Holds the reply to one kind of request back until the next request, or loses it."""

    def __init__(self, controller):
        self.controller = controller
        self.late = None
        self.lost = None
        self._held = b""

    def receive(self, data, now_s):
        self.controller.receive(data, now_s)
        if self.late and data == self.late.encode():
            self.late = None
            self._held = self.controller.transmit(now_s)
        elif self.lost and data == self.lost.encode():
            self.controller.transmit(now_s)
            self.lost = None
        elif self._held:
            self._held, self.released = b"", self._held

    released = b""

    def transmit(self, now_s):
        released = self.released
        self.released = b""
        return released or self.controller.transmit(now_s)


async def test_a_late_reply_is_not_taken_for_the_next_questions(tmp_path):
    device = Tampering(controller := SimulatedStand())
    async with connected(tmp_path, device, controller) as (driver, faults, _):
        axis = driver.axes["slide"]
        await axis.move_to(1)
        await eventually(lambda: axis.position_mm == 1)
        for _ in range(3):
            device.late = Request(1, Op.GET_AXIS, Parameter.ENCODER)  # the next question is the stop's cause
            await eventually(lambda: not device.late)
        await driver.context.emit.__self__.grown("slide_position", by=2)
    assert faults == []


async def test_a_stall_whose_flag_is_lost_on_the_way_is_still_a_fault(tmp_path):
    device = Tampering(controller := SimulatedStand())
    async with connected(tmp_path, device, controller) as (driver, faults, _):
        await driver.axes["slide"].run(20)
        await eventually(lambda: driver.axes["slide"].speed_mm_s)
        device.lost = Request(1, Op.GET_AXIS, Parameter.STOP_CAUSE)
        controller.motors[0].stall()
        assert "cause was lost" in (await eventually(lambda: faults))[0].en


async def test_a_motor_is_stopped_when_only_the_replies_are_lost(tmp_path):
    controller = SimulatedStand(turning=True)
    async with connected(tmp_path, controller) as (driver, _, port):
        await driver.axes["slide"].run(-50)
        await eventually(lambda: controller.motors[0].speed < 0)
        port.faults = Faults(lost_bytes=1)
        await eventually(lambda: not controller.motors[0].speed, 3)


@pytest.mark.parametrize("is_cut_off", [False, True])
async def test_a_restart_is_not_hidden_by_arming_or_by_a_new_connection(tmp_path, is_cut_off):
    controller = SimulatedStand()
    async with connected(tmp_path, controller) as (driver, faults, port):
        if is_cut_off:
            port.plugged = False
            await eventually(lambda: not driver.axes)
        controller.restart()
        port.plugged = True
        with contextlib.suppress(LinkError):
            await driver.arm()
        assert "has restarted" in (await eventually(lambda: faults, 3))[0].en


async def test_a_turning_axis_counts_on_past_32_bits(tmp_path):
    controller = SimulatedStand(turning=True)
    controller.receive(Request(1, Op.SET_AXIS, Parameter.POSITION, 0, 2**31 - 1000).encode(), 0)
    controller.transmit(0)
    async with connected(tmp_path, controller) as (driver, *_):
        await (axis := driver.axes["slide"]).run(50)
        await eventually(lambda: axis.counts.position > 2**31 + 1000)


async def test_nothing_moves_without_a_heartbeat_and_another_model_is_refused(tmp_path):
    controller = SimulatedStand()
    controller.heartbeat_works = False
    with pytest.raises(LinkError, match="does not keep its heartbeat"):
        async with connected(tmp_path, controller):
            pass
    with Port(controller, tmp_path / "pty").running() as port:
        table = stand_controller(controller, with_press=False).settings | {"model": "TMCM-1311", "port": str(port.link)}
        driver = driver_for(table, Records())
        with pytest.raises(LinkError, match="not a TMCM-1311"):
            await driver.open()
        await driver.close()


async def test_the_heartbeat_is_written_once_however_often_the_controller_is_armed_or_restarted(tmp_path):
    controller = SimulatedStand()
    for _ in range(2):
        async with connected(tmp_path, controller) as (driver, *_):
            await driver.arm()
        controller.restart()
    assert controller.eeprom_writes == 1


@pytest.mark.parametrize("model", ["TMCM-1260", "TMCM-1321", "TMCM-1370"])
async def test_a_move_brakes_and_runs_as_the_config_says_whatever_the_module_has_saved(tmp_path, model):
    controller = SimulatedStand(model=model)
    controller.saved = {17: 100, 255: 0}
    controller.restart()
    async with connected(tmp_path, controller) as (driver, *_):
        await driver.axes["slide"].move_to(20, 10)
        await eventually(lambda: controller.motors[0].speed == 10 * STEPS_PER_MM, 3)
        assert controller.motors[0].deceleration == 2000 * STEPS_PER_MM


@pytest.mark.parametrize(
    ("resolution", "keys", "is_refused"),
    [
        (4, {}, True),
        (7, {}, False),  # a motor of 0.9°
        (7, {"full_steps_per_rev": 200}, True),
        (4, {"steps_per_rev": 3200}, False),
        (8, {"steps_per_rev": 48 * 256}, False),
        (4, {"full_steps_per_rev": 3200}, False),
    ],
)
async def test_nothing_moves_if_the_resolution_contradicts_the_config(tmp_path, resolution, keys, is_refused):
    controller = SimulatedStand()
    controller.saved = {140: resolution}
    controller.restart()
    with pytest.raises(LinkError, match=f"{2**resolution} microsteps") if is_refused else contextlib.nullcontext():
        async with connected(tmp_path, controller, slide=keys) as (driver, *_):
            assert driver.axes
