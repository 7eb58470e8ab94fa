"""From an overload on the simulated stand until its controller has the stop for both motors.

The real daemon runs a loaded program while it also records a second box of 8 channels at 50 kHz.
Run as `python benchmarks/stand_stop.py [TRIALS]`. The last line is JSON.
"""

import contextlib
import json
import multiprocessing
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from dopusk.cli.setup.simulation import CoupledStand, Simulated, playing_box, simulated_stand
from dopusk.daemon.control.client import NoDaemonError, ask_daemon
from dopusk.protocols.signals import Recording
from dopusk.protocols.tmcl import Op, Request
from dopusk.simulators.port import Port

PROGRAM = {"steps": [{"speed_mm_s": 100, "load_n": 100, "until": {"time_s": 60}}]}


def busy_box() -> Simulated:
    noise = np.random.default_rng(0).normal(0, 1, (8, 50_000))
    return playing_box(Recording(50_000, {f"ch{at}": row for at, row in enumerate(noise)}), model=2, loop=True)


def serve_busy_box(link: Path) -> None:
    with Port(busy_box().device, link).running():
        threading.Event().wait()


def wait_until(holds: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + 30
    while time.monotonic() < deadline_s:
        with contextlib.suppress(NoDaemonError):
            if holds():
                return
        time.sleep(0.02)
    raise TimeoutError


def delays_ms(stand: CoupledStand, data_dir: Path, trials: int) -> list[float]:
    stops: dict[int, float] = {}

    def ask(command: str, **keys: object) -> dict[str, Any]:
        return ask_daemon(data_dir, {"action": "stand", "command": command, **keys})

    def note(request: Request) -> None:
        if request.op == Op.STOP:
            stops.setdefault(request.motor, time.monotonic())

    stand.controller.device.on_request, random, found = note, np.random.default_rng(0), []
    for _ in range(trials):
        wait_until(lambda: not ask("status")["problem"])
        ask("reset")
        ask("run", program=PROGRAM)
        wait_until(lambda: stand.controller.device.motors[0].speed)
        time.sleep(random.uniform(0.05, 0.15))
        stops.clear()
        began_s, stand.pair.extra_load_n = time.monotonic(), 600
        wait_until(lambda: len(stops) == 2)
        found.append(1000 * (max(stops.values()) - began_s))
        stand.pair.extra_load_n = 0
        wait_until(lambda: ask("status")["motion"]["outcome"])
        if "over its limit" not in (fault := ask("status")["fault"]):
            raise RuntimeError(fault)
    return found


def main() -> None:
    trials, stand = int(sys.argv[1]) if sys.argv[1:] else 300, simulated_stand(turning=True)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (streamer := multiprocessing.Process(target=serve_busy_box, args=[folder / "busy"])).start()
        stack.callback(streamer.terminate)
        devices = {"busy": busy_box().at(folder / "busy")}
        for name, each in {"controller": stand.controller, "box": stand.box}.items():
            stack.enter_context(Port(each.device, folder / name).running())
            devices[name] = each.at(folder / name)
        config = {"cell": {"name": "bench"}, "devices": devices, "stand": stand.stand}
        (folder / "dopusk.toml").write_text(tomli_w.dumps(config))
        command = [sys.executable, "-m", "dopusk.daemon", "run"]
        daemon = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL))
        stack.callback(daemon.terminate)
        found = delays_ms(stand, folder / "data", trials)
    median, p99 = np.percentile(found, [50, 99])
    print(json.dumps({"trials": trials, "median_ms": median, "p99_ms": p99, "max_ms": max(found)}))


if __name__ == "__main__":
    main()
