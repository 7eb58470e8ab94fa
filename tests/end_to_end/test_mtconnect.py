"""A lathe with an agent, and a gauge that is several parts behind it."""

import asyncio
import json
import subprocess
import time

import pytest

from dopusk.cli.setup.simulation import late_gauge
from dopusk.core.records import Alert, Assessment, Gap, Measurement, ModelVersion, Observed
from dopusk.daemon.replay.player import SessionReplay
from dopusk.daemon.service import running_service
from dopusk.daemon.store.listing import sessions_in
from dopusk.simulators.lathe import Lathe, Process
from dopusk.simulators.mtconnect import SimulatedAgent, serving
from tests.support.cell import DOPUSK, dopusk
from tests.support.waiting import eventually, until

BEHIND = 4


class Stepped(SimulatedAgent):
    now_s = 0

    def answer(self, target, now_s):
        return super().answer(target, self.now_s)


async def test_late_measurements_get_the_feed_and_the_edge_of_their_part(cell):
    process = Process(tool_life=40, feeds_mm={15: 0.16, 30: 0.1, 55: 0.14}, wear_mm_per_part=0.0001)
    lathe = Lathe(process, seed=3)
    heard = []
    agent = Stepped(lathe, time.time_ns() + 86_400 * 10**9)
    gauge = cell.plug_gauge("number", "diameter")
    _, cell.config["parameters"] = late_gauge(lathe, BEHIND)

    async def make(numbers):
        for number in numbers:
            agent.now_s = (number + BEHIND) * process.cycle_s
            gauge.print(f"{number},{lathe.part(number - 1).diameter_mm}")
            if number % 10 == 0 or number == numbers[-1]:
                await eventually(lambda n=number: sum(isinstance(each, Measurement) for each in heard) == n)

    async def polled(status):
        heard[:] = [each for each in heard if not isinstance(each, Observed)]
        await eventually(lambda: sum(isinstance(each, Observed) for each in heard) > 10)
        assert all(each["online"] for each in status.state()["devices"].values())

    with serving(agent, ("127.0.0.1", 0)) as url:
        cell.config["devices"]["cnc"] = {"driver": "mtconnect", "url": url, "poll_s": 0.02}
        async with running_service(cell.load(), [heard.extend]) as daemon:
            await polled(daemon.status)
            await make(range(1, 41))
        agent.now_s += process.cycle_s
        async with running_service(cell.load(), [heard.extend]) as daemon:
            await polled(daemon.status)
            await make(range(41, 71))
            refused = await daemon.dispatcher.answer(b'{"action": "tool_change", "tool": 7}', True)
            assert refused["problem"] == 'no parameter has tool = "7"; known: 5'
            told = await asyncio.to_thread(dopusk, "tool-change", "--tool", "05", "-c", cell.path, "--json")
            assert json.loads(told.stdout)["about"] == ["diameter"]
            await polled(daemon.status)  # a lathe that leaps ahead could otherwise seem to have cut before the report
            await make(range(71, 77))

    runs = {"T5-1": 40, "T5-2": 34, "T5-2#3": 2}
    expected = [(run, usage, None) for run, parts in runs.items() for usage in range(1, parts + 1)]
    assert [(each.run, each.usage, each.flag) for each in cell.records(Measurement)] == expected
    assert cell.records(Assessment)[-1].run == "T5-2#3"
    feed = cell.records(ModelVersion)[-1].coefficients["feed"]
    assert feed.value == pytest.approx(process.spring_per_feed, abs=0.025)
    assert feed.std_error < 0.015
    assert not cell.records(Gap | Alert)
    replay = SessionReplay(list(sessions_in(cell.data_dir).values()))
    assert sum(isinstance(each, Measurement) for _, results in replay for each in results) == 76
    assert replay.as_recorded


def test_the_simulator_prints_a_config_that_checks_and_a_table_replays_under_it(cell):
    command = [DOPUSK, "simulate", "mtconnect", "--listen", "127.0.0.1:0", "--link", cell.folder / "gauge", "--json"]
    with (cell.folder / "out").open("w") as out, subprocess.Popen(command, stdout=out) as simulator:
        try:
            printed = json.loads(until((cell.folder / "out").read_text))
            cell.config |= {key: printed[key] for key in ("devices", "parameters")}
            assert 'part_count "count" is' in dopusk("check", "-c", cell.save()).stdout.replace("\n", " ")
        finally:
            simulator.terminate()
    assert simulator.returncode == 0
    table = cell.folder / "parts.csv"
    table.write_text("diameter,feed\n20,0.1\n20.03,0.1\n")
    done = dopusk("replay", table, "-c", cell.path, "--json")
    assert json.loads(done.stdout)["kind"] == "out_of_tolerance"
    assert "it is one run" in done.stderr
