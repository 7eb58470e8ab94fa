"""The daemon sends 64 channels at 1 kHz to a scripted server that answers each request after 1 s, as InfluxDB 3 does.

It streams, the server then refuses for a while, and the backlog is caught up. The last line is JSON.
"""

import contextlib
import json
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.rig import Wave, cpu_s, peak_mb
from dopusk.core.records import Samples
from dopusk.simulators.box import SimulatedBox
from tests.support.cell import Cell
from tests.support.servers import scripted_server
from tests.support.waiting import until

BOXES = 8
CHANNELS = 8
RATE_HZ = 1000
ANSWER_S = 1
SETTLING_S = 5
STEADY_S = 20
OUTAGE_S = 20
CAUGHT_UP_S = 3  # the lag of a daemon that keeps up: an answer, and the wait for a batch to fill


class SlowInflux:
    """Counts the samples that it accepts, and the requests that wait for their answers."""

    def __init__(self) -> None:
        self.is_up = True
        self.samples = 0
        self.most_waiting = 0
        self._waiting = 0
        self._lock = threading.Lock()

    def answer(self, body: bytes) -> int:
        if not self.is_up:
            return 503
        with self._lock:
            self._waiting += 1
            self.most_waiting = max(self.most_waiting, self._waiting)
        time.sleep(ANSWER_S)
        with self._lock:
            self._waiting -= 1
            self.samples += body.count(b"samples,cell=lathe box")
        return 204


def plug_boxes(cell: Cell) -> list[SimulatedBox]:
    noise = np.random.default_rng(0).normal(0, 3000, 1 << 21).astype("i2")
    boxes = []
    for number in range(BOXES):
        name = f"box{number}"
        boxes.append(SimulatedBox(2, [Wave(noise, None)] * CHANNELS, name))
        keys = {"kind": "strain", "rate_hz": RATE_HZ, "scale": 0.0123}
        channels = {f"{name}_{each}": {"input": each, **keys} for each in range(CHANNELS)}
        cell.plug(name, boxes[-1], {"driver": "api2", "serial_number": name, "channels": channels})
    return boxes


def main() -> None:
    influx = SlowInflux()
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(scripted_server(influx.answer))
        cell = Cell(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)
        boxes = plug_boxes(cell)
        cell.config["influx"] = {"url": server.url, "bucket": "shop"}
        daemon = cell.start()

        def lag_s() -> float:
            server.requests.clear()  # it would keep every body
            sent = sum(sum(box.sent.values()) for box in boxes)
            return (sent - influx.samples) / (BOXES * CHANNELS * RATE_HZ)

        time.sleep(SETTLING_S)
        began_s = time.monotonic()
        began_cpu_s = cpu_s(daemon.process)
        lags_s = []
        while time.monotonic() - began_s < STEADY_S:
            lags_s.append(lag_s())
            time.sleep(0.1)
        cores = (cpu_s(daemon.process) - began_cpu_s) / (time.monotonic() - began_s)

        influx.is_up = False
        time.sleep(OUTAGE_S)
        influx.is_up = True
        accepted = influx.samples
        until(lambda: influx.samples > accepted)  # the daemon's pause between attempts is not counted
        backlog_s = lag_s()
        began_s = time.monotonic()
        until(lambda: lag_s() < CAUGHT_UP_S, 120)
        catching_up_s = time.monotonic() - began_s

        memory_mb = peak_mb(daemon.process)
        daemon.stop()
        recorded = sum(len(block.codes) for block in cell.records(Samples))
    figures = {
        "median_lag_s": round(float(np.median(lags_s)), 2),
        "greatest_lag_s": round(max(lags_s), 2),
        "cores": round(cores, 2),
        "backlog_s": round(backlog_s, 1),
        "caught_up_in_s": round(catching_up_s, 1),
        "most_requests_in_flight": influx.most_waiting,
        "peak_mb": round(memory_mb),
        "samples_recorded": recorded,
        "samples_accepted": influx.samples,
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
