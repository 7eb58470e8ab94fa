"""Boxes on ptys, a receiver that counts what arrives, and a process between them whose cost is read from outside."""

import contextlib
import re
import subprocess
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np

from dopusk.protocols.box.messages import Kind
from dopusk.simulators.box import SimulatedBox
from tests.support.cell import Cell, Daemon
from tests.support.servers import free_port
from tests.support.waiting import until

from .script import SCALE

CHANNELS, RATE_HZ = 8, 50_000

_NOISE_CODES, _WAVE_CODES, _WAVE_HZ, _LOOP_SAMPLES = 30, 8000, 47.3, 1 << 20


@dataclass(frozen=True, eq=False)
class Wave:
    """A sine with white noise, made beforehand so that the boxes take little of the machine."""

    loop: np.ndarray
    length: int | None
    kind: Kind = Kind.STRAIN

    def can_run_at(self, rate_hz: float) -> bool:
        return True

    def codes(self, first: int, end: int, *_: float) -> np.ndarray:
        return self.loop[(start := first % _LOOP_SAMPLES) : start + end - first]


class Receiver(ThreadingHTTPServer):
    """Answers as InfluxDB does. It counts the `values` of our channels, and among them the `means` of summaries."""

    def __init__(self) -> None:
        counts = self.counts = Counter[str]()

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers["Content-Length"]))
                counts.update(values=body.count(b" box") + body.count(b",box"), means=body.count(b"_mean="))
                self.send_response(204)
                self.end_headers()

            def log_message(self, *_: object) -> None:
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, *_: object) -> None:
        pass  # the sender is killed at the end


@dataclass
class Rig:
    """`cell` has the config of a daemon that reads every channel, and judges the RMS of one each second."""

    cell: Cell
    boxes: list[SimulatedBox]
    receiver: Receiver
    stack: contextlib.ExitStack

    def launch(self) -> Daemon:
        """With no wait for it to be ready, since the asking would count in its cost."""
        self.cell.config["web"] = {"listen": f"127.0.0.1:{free_port()}"}
        self.cell.save()
        self.stack.callback((daemon := Daemon(self.cell)).kill)
        return daemon

    def sent(self) -> int:
        return sum(sum(box.sent.values()) for box in self.boxes)

    def cost_s(self, process: subprocess.Popen, is_done: Callable[[], bool]) -> float:
        """The CPU time from the moment that a box is started. Starting Python is left out."""
        while not any(box.sent for box in self.boxes):
            assert process.poll() is None
            time.sleep(0.002)
        began_s = cpu_s(process)
        until(is_done, 200)
        return cpu_s(process) - began_s


@contextlib.contextmanager
def rig(boxes: int, seconds: int | None, model: int = 2) -> Iterator[Rig]:
    """An АПИ-2 has memory, so a reader that is slower than real time gets the same stream, later."""
    at = np.arange(_LOOP_SAMPLES + RATE_HZ)
    wave = _WAVE_CODES * np.sin(2 * np.pi * _WAVE_HZ * at / RATE_HZ)
    loops = [np.rint(np.random.default_rng(seed).normal(wave, _NOISE_CODES)).astype("i2") for seed in range(CHANNELS)]
    waves = [Wave(loop, seconds and seconds * RATE_HZ) for loop in loops]
    with contextlib.ExitStack() as stack:
        cell = Cell(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)
        made = Rig(cell, [], stack.enter_context(Receiver()), stack)
        threading.Thread(target=made.receiver.serve_forever, daemon=True).start()
        stack.callback(made.receiver.shutdown)
        for number in range(boxes):
            made.boxes.append(SimulatedBox(model, waves, name := f"box{number}"))
            keys = {"kind": "strain", "rate_hz": RATE_HZ, "scale": SCALE}
            channels = {f"{name}_{each}": {"input": each, **keys} for each in range(CHANNELS)}
            cell.plug(name, made.boxes[-1], {"driver": f"api{model}", "serial_number": name, "channels": channels})
        cell.config["cell"]["name"] = "bench"
        cell.config["parameters"]["vibration"] = {"channel": "box0_0", "statistic": "rms", "upper": 1000}
        cell.config["influx"] = {"url": made.receiver.url, "bucket": "shop"}
        yield made


def cpu_s(process: subprocess.Popen) -> float:
    """User and system time of all its threads, by Linux's clock for another process."""
    return time.clock_gettime(~process.pid << 3 | 2)


def peak_mb(process: subprocess.Popen) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]) * 1024 / 1e6
