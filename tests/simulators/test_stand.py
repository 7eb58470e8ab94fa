import json
import math
import random
import subprocess
import sys
from pathlib import Path

import pytest
from pytrinamic.connections.serial_tmcl_interface import SerialTmclInterface
from pytrinamic.tmcl import TMCLReplyStatusError

from dopusk.core.errors import InputError
from dopusk.daemon.config.stand import StandSettings
from dopusk.drivers.tmcl.settings import TmclSettings
from dopusk.protocols.tmcl import PROFILES, Op, Parameter, Reply, Request
from dopusk.simulators.port import Port
from dopusk.simulators.stand import SimulatedStand
from tests.support.waiting import until

SLIDE_END = 250 * 5120
PRESS_END = 5 * 256_000


class Host:
    """Talks to one motor in simulated time."""

    def __init__(self, stand=None, motor=0, speed=None, acceleration=None):
        self.stand = stand or SimulatedStand()
        self.number = motor
        self.motor = self.stand.motors[motor]
        if speed:
            self.set(Parameter.MAX_SPEED, speed)
            self.set(Parameter.ACCELERATION, acceleration)

    def send(self, data):
        self.stand.receive(data, self.stand.now_s)
        return self.stand.transmit(self.stand.now_s)

    def ask(self, op, kind=0, value=0, status=100):
        reply = Reply.decode(self.send(Request(self.stand.address, op, kind, self.number, value).encode()))
        assert reply[:4] == (2, self.stand.address, status, op)
        return reply.value

    def set(self, parameter, value, status=100):
        self.ask(Op.SET_AXIS, parameter, value, status)

    def get(self, *parameters):
        values = [self.ask(Op.GET_AXIS, parameter) for parameter in parameters]
        return values if len(values) > 1 else values[0]

    def wait(self, seconds, ticks=1):
        for _ in range(ticks):
            assert self.stand.transmit(self.stand.now_s + seconds / ticks) == b""
        return self.motor.position, self.motor.speed


def test_pytrinamic_drives_it(tmp_path):
    stand = SimulatedStand()
    with Port(stand, tmp_path / "port").running() as port:
        with SerialTmclInterface(str(port.link)) as host:
            assert (host.get_version_string(), host.send(136, 1, 0, 0).value >> 16) == ("9999V100", 9999)
            host.rotate(0, -20_000)
            until(lambda: host.get_axis_parameter(3, 0, signed=True) == -20_000)
            host.stop(0)
            until(lambda: host.get_axis_parameter(3, 0) == 0)
            assert host.get_axis_parameter(1, 0, signed=True) < 0
            host.move_to(0, 5120)
            host.move_by(0, -1000)
            until(lambda: host.get_axis_parameter(8, 0))
            assert host.get_axis_parameter(1, 0) == 4120
            for status, request in {2: (99, 0, 0, 0), 3: (6, 99, 0, 0), 4: (1, 0, 2, 0)}.items():
                with pytest.raises(TMCLReplyStatusError) as error:
                    host.send(*request)
                assert error.value.status_code == status
            host.set_global_parameter(68, 0, 200)
            assert host.get_global_parameter(68, 0) == 200
            host.rotate(0, 20_000)
            port.plugged = False
        until(lambda: stand.motors[0].position > 4120 and not stand.motors[0].speed)
    assert stand.motors[0].position == pytest.approx(4120 + 20_000 * 0.2)


@pytest.mark.parametrize("ticks", [1, 7, 1000])
@pytest.mark.parametrize("way", [1, -1])
def test_a_move_is_a_trapezoid_whatever_the_tick(ticks, way):
    host = Host(speed=1000, acceleration=500)
    host.ask(Op.MOVE, 0, way * 5000)
    for seconds, position, speed in [(1, 250, 500), (2, 2000, 1000), (3, 4750, 500)]:
        assert host.wait(seconds, ticks) == pytest.approx((way * position, way * speed))
        assert host.get(0, 1, 3, 8) == [way * 5000, way * position, way * speed, 0]
    assert host.wait(1.0001, ticks) == (way * 5000, 0)
    assert host.get(Parameter.ARRIVED)


def test_a_short_move_is_a_triangle_and_a_near_target_is_overshot():
    host = Host(speed=1000, acceleration=500)
    host.ask(Op.MOVE, 0, 500)
    assert host.wait(1) == pytest.approx((250, 500))
    host.ask(Op.MOVE, 0, 375)
    assert host.wait(1) == pytest.approx((500, 0), abs=1e-6)
    assert host.wait(0.5) == pytest.approx((437.5, -250))
    assert host.wait(0.5001) == (375, 0)


def test_it_reverses_and_stops_along_its_ramp():
    host = Host(speed=1000, acceleration=500)
    host.ask(Op.ROTATE_LEFT, 0, -1000)
    assert host.wait(3) == pytest.approx((2000, 1000))
    host.ask(Op.ROTATE_LEFT, 0, 500)
    assert host.wait(4) == pytest.approx((2250, -500))
    host.ask(Op.STOP)
    assert host.wait(9) == pytest.approx((2000, 0))


def test_any_commands_give_the_same_path_at_any_tick_and_the_last_move_arrives():
    draw = random.Random(0)
    for _ in range(60):
        coarse = Host()
        fine = Host()
        for _ in range(8):
            value = round(10 ** draw.uniform(0, 6.5))
            seconds = 10 ** draw.uniform(-3, 1)
            signed = value * draw.choice([1, -1])
            rate = Op.SET_AXIS, draw.choice([4, 5]), value + 1000
            command = draw.choice([(Op.ROTATE_RIGHT, 0, signed), (Op.MOVE, 0, signed), rate])
            coarse.ask(*command), fine.ask(*command)
            assert coarse.wait(seconds) == pytest.approx(fine.wait(seconds, 23), abs=0.1)
        fine.ask(Op.MOVE, 0, 7)
        assert fine.wait(1e5) == (7, 0)


@pytest.mark.parametrize(("motor", "end", "switch"), [(0, SLIDE_END, 10), (0, -SLIDE_END, 11), (1, -PRESS_END, 11)])
def test_a_switch_stops_motion_into_it_only(motor, end, switch):
    host = Host(motor=motor)
    for command in (Op.ROTATE_RIGHT, Op.MOVE):
        host.ask(command, 0, 2 * end)
        assert host.wait(60) == (end, 0)
        assert host.get(switch, 21 - switch, 8, 207) == [1, 0, 0, 0]
    host.ask(Op.MOVE, 0, 0)
    assert host.wait(60) == (0, 0)
    assert host.get(10, 11) == [0, 0]


def test_the_counter_of_a_turning_sample_wraps():
    host = Host(SimulatedStand(turning=True), speed=10**6, acceleration=10**6)
    host.ask(Op.ROTATE_RIGHT, 0, 10**6)
    host.wait(3000.5)
    assert host.get(1, 209, 10) == [3 * 10**9 - 2**32, 3 * 10**9 - 2**32, 0]
    host.ask(Op.MOVE, 0, 3 * 10**9 - 2**32 + 10)
    assert host.wait(9) == (3 * 10**9 + 10, 0)
    host.ask(Op.HOME)
    assert host.wait(9) == (5859 * 512_000, 0)


@pytest.mark.parametrize(("allowed", "cause"), [(0, 1), (2000, 1), (100, 3)])
def test_a_stall_loses_steps_and_is_told_once(allowed, cause):
    host = Host()
    host.set(Parameter.ALLOWED_DEVIATION, allowed)
    host.ask(Op.ROTATE_RIGHT, 0, 20_000)
    position, _ = host.wait(1)
    host.motor.stall()
    assert host.wait(1) == (position, 0)
    assert host.get(207, 207, 1, 209) == [cause, 0, round(position) + 1024, round(position)]


def test_the_press_stalls_at_800_newtons_and_can_back_off():
    host = Host(motor=1)
    host.ask(Op.MOVE, 0, 4 * 256_000)
    assert host.wait(60) == (pytest.approx(3.4 * 256_000), 0)
    assert host.get(207, 207, 8) == [1, 0, 0]
    host.ask(Op.MOVE, 0, 0)
    assert host.wait(60) == (-1024, 0)
    assert host.get(207, 1) == [0, 0]


@pytest.mark.parametrize(("mode", "home"), [(None, 0), (1, -SLIDE_END)])
def test_homing_runs_at_its_own_speed_and_zeroes_the_counters(mode, home):
    host = Host()
    host.ask(Op.MOVE, 0, 100_000)
    host.wait(9)
    host.set(Parameter.POSITION, 5)
    host.set(Parameter.HOME_SPEED, 30_000)
    if mode:
        host.set(Parameter.HOME_MODE, mode)
    host.ask(Op.HOME, 0)
    assert (host.wait(1)[1], host.ask(Op.HOME, 2)) == (-30_000, 1)
    host.ask(Op.HOME, 1)
    assert (host.wait(1)[1], host.ask(Op.HOME, 2)) == (0, 0)
    assert host.get(1) < 0
    host.ask(Op.HOME, 0)
    assert host.wait(60) == (home, 0)
    assert [host.ask(Op.HOME, 2), *host.get(1, 209, 8)] == [0, 0, 0, 1]


def test_only_sound_frames_for_this_module_keep_the_motors_running():
    host = Host(SimulatedStand(address=5), speed=1000, acceleration=10_000)
    host.ask(Op.SET_GLOBAL, 68, 500)
    Host(host.stand, 1).ask(Op.ROTATE_RIGHT, 0, 1000)
    host.ask(Op.ROTATE_RIGHT, 0, 1000)
    for _ in range(5):
        host.wait(0.4)
        assert host.get(Parameter.SPEED) == 1000
    host.wait(0.4)
    assert host.send(Request(1, Op.STOP).encode()) == b""
    assert Reply.decode(host.send(Request(5, Op.STOP).encode()[:-1] + b"\0")).status == 1
    assert host.wait(9) == pytest.approx((2500, 0))
    assert (host.get(Parameter.SPEED), host.wait(0.2)[1], host.stand.motors[1].speed) == (0, 0, 0)


def test_a_heartbeat_that_does_not_work_reads_back_as_off():
    host = Host()
    host.stand.heartbeat_works = False
    host.ask(Op.SET_GLOBAL, 68, 500)
    host.ask(Op.ROTATE_RIGHT, 0, 1000)
    assert (host.ask(Op.GET_GLOBAL, 68), host.wait(9)[1]) == (0, 1000)


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ((4, 2), 3),
        ((13, 3), 3),
        ((5, 3), 3),
        ((10, 1), 3),
        ((136, 2), 3),
        ((5, 5, 0), 4),
        ((5, 193, 2), 4),
        ((9, 68, 65_536), 4),
    ],
)
def test_a_wrong_request_is_refused(request_, status):
    Host().ask(*request_, status=status)


def test_the_loop_closes_only_after_the_encoder_is_ready():
    host = Host()
    for start, readings in [(129, [0, 0]), (132, [2, 1])]:
        host.set(start, 1)
        assert host.get(133) == 0
        host.wait(1)
        assert host.get(132, 133) == readings


def test_a_frame_may_come_in_pieces_and_a_torn_one_is_forgotten():
    host = Host()
    frame = Request(1, Op.GET_AXIS, 1).encode()
    host.send(frame[:4])
    host.wait(0.05)
    assert b"".join(host.send(bytes([byte])) for byte in frame * 2) == Reply(2, 1, 100, 6, 0).encode() * 2


def test_a_move_whose_reply_is_spoilt_is_made_all_the_same():
    host = Host()
    move = Request(1, Op.MOVE, 1, 0, 100)
    seen = []
    host.stand.on_request = seen.append
    host.stand.spoil_replies += ["lost", "corrupt"]
    host.get(1)
    assert host.send(move.encode()) == b""
    with pytest.raises(InputError):
        Reply.decode(host.send(move.encode()))
    host.ask(Op.MOVE, 1, 100)
    assert host.wait(1) == (300, 0)
    assert seen[1:] == [request for _, request in host.stand.requests][1:] == [move] * 3


def test_a_power_cut_stops_it_and_loses_all_but_its_heartbeat():
    host = Host(speed=1000, acceleration=500)
    host.ask(Op.SET_GLOBAL, 68, 5000)
    host.ask(Op.MOVE, 0, 5000)
    host.wait(1)
    host.send(Request(1, Op.SET_GLOBAL, 7, 2, 99).encode())
    read_variable = Request(1, Op.GET_GLOBAL, 7, 2).encode()
    assert Reply.decode(host.send(read_variable)).value == 99
    host.stand.restart()
    assert host.wait(0.5) == (250, 0)
    assert host.get(1, 4) == [0, Host().get(4)]
    assert Reply.decode(host.send(read_variable)).value == 0
    assert host.ask(Op.GET_GLOBAL, 132) == 500
    assert (host.ask(Op.GET_GLOBAL, 68), host.stand.eeprom_writes) == (5000, 1)
    host.ask(Op.ROTATE_RIGHT, 0, 1000)
    assert host.wait(6)[1] == 0


@pytest.mark.parametrize("model", ["TMCM-1260", "TMCM-1321", "TMCM-1370"])
def test_a_positioning_move_brakes_by_its_own_parameter(model):
    host = Host(SimulatedStand(model=model), speed=1000, acceleration=1000)
    host.set(17, 250)
    host.ask(Op.MOVE, 0, 3500)  # 500 steps up in 1 s, 1000 steady in 1 s, and 2000 down in 4 s
    assert host.wait(2) == pytest.approx((1500, 1000))
    assert host.wait(2) == pytest.approx((3000, 500))
    assert host.wait(2.1) == (3500, 0)


def test_a_coarser_resolution_makes_each_step_longer():
    host = Host()
    host.set(140, 4)
    host.ask(Op.MOVE, 0, 3200)
    assert host.wait(1) == (51_200, 0)
    assert host.get(Parameter.POSITION) == 3200


@pytest.mark.parametrize("model", PROFILES)
def test_each_model_has_its_number_and_its_motors(model):
    host = Host(SimulatedStand(model=model), PROFILES[model].motors - 1)
    assert host.ask(Op.VERSION, 1) >> 16 == (9999 if model == "simulator" else int(model[-4:]))
    host.ask(Op.STOP)
    host.number += 1
    host.ask(Op.STOP, status=4)


def test_a_model_with_divisors_uses_internal_units():
    host = Host(SimulatedStand(model="TMCM-1140"), speed=2047, acceleration=100)
    host.set(Parameter.MAX_SPEED, 2048, status=4)
    host.ask(Op.ROTATE_LEFT, 0, 2048, status=4)
    host.set(154, 2)
    host.set(153, 8)
    host.ask(Op.ROTATE_RIGHT, 0, 1000)
    assert math.isclose(host.wait(0.1)[1], 0.1 * 100 * 16e6**2 / 2 ** (2 + 8 + 29))
    assert math.isclose(host.wait(2)[1], 1000 * 16e6 / (2**2 * 2048 * 32))
    assert host.get(Parameter.SPEED) == 1000


@pytest.mark.parametrize("options", [["--turning"], ["--box-link", "box"]])
def test_the_command_serves_it_and_prints_its_config(tmp_path, options):
    command = [Path(sys.executable).with_name("dopusk"), "simulate", "stand", "--link", "port", "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path) as process:
        try:
            config = json.loads(process.stdout.readline())
            with SerialTmclInterface(str(tmp_path / config["link"])) as host:
                assert host.get_axis_parameter(1, 1) == 0
            coupled = (tmp_path / "box").exists()
        finally:
            process.terminate()
    settings = TmclSettings(**config["devices"]["controller"])
    assert settings.slide.mm_per_step == pytest.approx(1 / 5120)
    assert coupled == bool(settings.press) == bool(StandSettings(**config.get("stand", {})).load) == ("box" in options)
    assert (process.returncode, list(tmp_path.iterdir())) == (0, [])
