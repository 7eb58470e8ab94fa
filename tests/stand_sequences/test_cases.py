"""Single cases of a load that is left on, and of taking it off, in virtual time."""

import asyncio
import re

import pytest

from dopusk.core.errors import InputError
from dopusk.daemon.monitor import Monitor
from dopusk.daemon.stand.requests import StandRequest

from .script import FAULTS, VIRTUAL_FAULTS, script_of
from .virtual import play_virtually, virtual_world

RUN = {"program": {"steps": [{"speed_mm_s": 20, "load_n": 220, "until": {"time_s": 8}}]}}


@pytest.fixture
def play():
    """Plays a coroutine function on a stand with a daemon, or without."""

    def run(case, has_daemon=True):
        with virtual_world(0, has_daemon) as (world, run_job):
            run_job(world.as_bystander(world.begin()))
            run_job(world.as_bystander(case(world)))

    return run


async def load_by_program(world):
    running = world.spawn(world.command("run", RUN))
    while world.load_n() < 215:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    return running


async def jog_press(world, by_mm):
    return await world.command("jog", {"axis": "press", "by_mm": by_mm})


def said_n(world):
    return float(re.search(r"loaded with ([\d.]+) N", world.load_report().alert.message)[1])


def test_a_second_stop_halts_the_unloading_and_says_the_load_and_why(play):
    async def case(world):
        running = await load_by_program(world)
        await world.owner.ask("stop")
        await asyncio.sleep(0.15)
        await world.owner.ask("stop")
        await running
        assert world.load_n() > 50
        assert said_n(world) == pytest.approx(world.load_n(), abs=1)
        assert "a stop has halted the unloading" in world.load_report().alert.message
        assert not await jog_press(world, -0.05)
        assert world.load_report().alert

    play(case)


@pytest.mark.parametrize("has_daemon", [True, False])
def test_after_a_kill_the_load_is_said_and_comes_off_during_the_fault_with_no_sensor(play, has_daemon):
    async def case(world):
        await load_by_program(world)
        await world.kill()
        assert "ended while the stand was moving" in await world.command("jog", {"axis": "slide", "by_mm": 1})
        await asyncio.sleep(0.3)  # until the next commit
        assert said_n(world) == pytest.approx(220, abs=5)
        await world.suffer("box", how="silent")
        await asyncio.sleep(1)
        assert not await world.command("unload", {})
        assert world.controller.motors[1].position == 0
        assert world.load_report().alert, "the load has not been seen to be off"
        world.repair()
        await asyncio.sleep(1)
        await world.command("reset", {})
        assert not world.load_report().alert

    play(case, has_daemon)


def test_when_the_box_and_the_controller_both_hang_the_load_is_said_to_be_possible(play):
    async def case(world):
        running = await load_by_program(world)
        await world.suffer("both_hang")
        assert "may still be loaded" in await running
        assert "may still be loaded, and its load cannot be read" in world.load_report().alert.message

    play(case)


@pytest.mark.parametrize("has_daemon", [True, False])
def test_after_a_restart_of_the_controller_the_press_goes_back_by_the_sensor(play, has_daemon):
    async def case(world):
        assert not await jog_press(world, 1.15)
        await world.suffer("restart")
        await world.suffer("box", how="silent")
        await asyncio.sleep(2)
        assert "not known where the press stands free" in await world.command("unload", {})
        assert world.load_n() > 230
        world.repair()
        await asyncio.sleep(1)
        assert "has restarted" in await world.command("home", {})
        assert not await world.command("unload", {})
        assert (world.load_n() < 2, world.load_report().alert) == (True, None)

    play(case, has_daemon)


def test_a_controller_that_is_switched_on_where_it_was_left_at_zero_needs_no_reset(play):
    async def case(world):
        assert not await world.command("home", {})
        await world.suffer("restart")
        assert not await jog_press(world, 0.1)

    play(case, has_daemon=False)


def test_a_load_that_a_jog_has_left_is_held_across_restarts_until_it_cannot_be_read(play):
    async def case(world):
        await jog_press(world, 0.6)
        await world.shut_down()
        await asyncio.sleep(5)
        load = (await world.owner.ask("status"))["load"]
        assert (load["state"], load["held_n"]) == ("held", pytest.approx(world.load_n(), abs=1))
        assert not world.load_report().alerts_raised
        await world.suffer("box", how="frozen")
        await asyncio.sleep(1)
        assert "cannot be read" in world.load_report().alert.message

    play(case)


def test_a_free_stand_that_is_switched_off_raises_no_alarm(play):
    async def case(world):
        await world.shut_down()
        await world.suffer("both_hang")
        await world.shut_down()
        await asyncio.sleep(5)
        assert not world.load_report().alerts_raised

    play(case)


def test_a_load_that_is_found_with_no_memory_is_said_and_taken_off(play):
    async def case(world):
        await jog_press(world, 0.6)
        world.monitor = Monitor(world.config)
        await world.command("reset", {})
        assert "when the daemon started" in world.load_report().alert.message
        assert not await world.command("unload", {})
        assert world.load_n() < 2

    play(case, has_daemon=False)


def test_unloading_gives_up_on_a_load_that_does_not_come_from_the_press(play):
    async def case(world):
        await world.suffer("extra_load", load_n=80)
        await asyncio.sleep(1)
        assert "does not come off" in await world.command("unload", {})
        assert -0.35 < world.controller.motors[1].position / 256_000 < 0
        with pytest.raises(InputError, match="remote_start"):
            await world.owner.stand.obey(StandRequest(action="stand", command="unload"), remote=True)

    play(case)


def test_a_press_that_another_program_has_moved_is_not_taken_for_free_without_its_sensor(play):
    async def case(world):
        assert not await jog_press(world, 0.6)
        loaded_steps = world.controller.motors[1].position
        assert not await world.command("unload", {})
        world.controller.motors[1].position = loaded_steps
        await world.suffer("box", how="silent")
        await world.command("reset", {})
        assert "may still be loaded" in world.load_report().alert.message
        assert not await world.command("unload", {})
        assert world.load_n() < 2

    play(case, has_daemon=False)


def test_an_unloading_does_not_end_on_the_edge_of_what_clears_the_alert():
    seed = 2296  # its press comes back to a place where 2.0 N are left
    assert play_virtually(script_of(seed, FAULTS + VIRTUAL_FAULTS), seed, has_daemon=True)["alerts"]
