import contextlib

from dopusk.core.records import Command, Downtime, Part
from dopusk.daemon.replay.player import SessionReplay
from dopusk.daemon.store.listing import sessions_in
from dopusk.daemon.store.recorder import Recorder


def test_a_whole_number_is_as_recorded_though_it_is_read_back_as_a_float(cell):
    cell.config["parameters"]["d"] = {"upper": 1}
    inputs = [Part(10**9, "gauge", 1, {"d": "2"}), Command(10**9 - 1, "tool_change", "d")]
    with contextlib.closing(Recorder(cell.load(), 0)) as recorder:
        recorder.commit([*inputs, *recorder.judge(inputs)], 0)
    assert [each.downtime_h for each in cell.records(Downtime)] == [0]
    list(replay := SessionReplay(list(sessions_in(cell.data_dir).values())))
    assert replay.as_recorded
