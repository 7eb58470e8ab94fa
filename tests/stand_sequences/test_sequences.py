"""A quick set of the sequences, and the proof that they can fail. `python -m tests.stand_sequences` plays them all."""

from unittest import mock

import pytest

from dopusk.daemon.monitor.stand.memory import StandMemory
from dopusk.daemon.stand.supervision import LoadSupervisor
from dopusk.daemon.stand.unloading import Unloader
from dopusk.drivers.tmcl.driver import TmclDriver
from dopusk.protocols.tmcl import HEARTBEAT, Op, Request

from .player import BrokenInvariantError
from .real import play_really
from .script import FAULTS, VIRTUAL_FAULTS, Action, script_of
from .virtual import play_virtually

RUN = {"program": {"steps": [{"speed_mm_s": 20, "load_n": 220, "until": {"time_s": 5}}]}}


def press_by(by_mm):
    return Action("jog", None, {"axis": "press", "by_mm": by_mm, "speed_mm_s": 2})


def play_seeds(seeds):
    return [play_virtually(script_of(seed, FAULTS + VIRTUAL_FAULTS), seed, seed % 2 == 0) for seed in seeds]


def test_random_sequences_keep_the_invariant():
    counts = play_seeds(range(40))
    for what in "faults", "alerts", "checks under load", "promised unloadings":
        assert sum(each[what] for each in counts), what


@pytest.mark.slow
def test_a_real_daemon_that_is_killed_under_load_says_so_after_a_reset(tmp_path):
    script = [Action("run", 1, RUN), Action("kill", None), Action("reset", None)]
    counts = play_really(script, tmp_path, has_daemon=True)
    assert (counts["checks under load"], counts["alerts"]) == (3, 1)


@pytest.mark.slow
def test_real_commands_with_no_daemon_unload_after_a_jog_into_an_overload(tmp_path):
    counts = play_really([press_by(0.9), press_by(0.9)], tmp_path, has_daemon=False)
    assert (counts["checks under load"], counts["promised unloadings"], counts["alerts"]) == (1, 1, 0)


async def write_heartbeat(driver, module):
    await driver._bus.ask(Request(module, Op.SET_GLOBAL, HEARTBEAT, 0, driver.settings.heartbeat_ms))


async def stay(*_, **__):
    pass


PUT_BACK = {
    "nothing says so": [mock.patch.object(LoadSupervisor, "_warn")],
    "written more than once": [mock.patch.object(TmclDriver, "_ensure_heartbeat", write_heartbeat)],
    "has left the load on": [
        mock.patch.object(StandMemory, "take"),
        mock.patch.object(Unloader, "_back_off", stay),
    ],
}


@pytest.mark.parametrize("breach", PUT_BACK)
def test_the_sequences_find_a_fault_that_is_put_back(breach, request):
    for patch in PUT_BACK[breach]:
        patch.start()
        request.addfinalizer(patch.stop)
    with pytest.raises(BrokenInvariantError, match=breach):
        play_seeds(range(40))
