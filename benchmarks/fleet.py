"""How `dopusk fleet` follows a plant on a real Mosquitto:  python benchmarks/fleet.py [CELLS] [SECONDS]

Each cell has a connection and a will, and publishes what a daemon with three parameters does, for a part every 5 s.
The fleet and a bare paho subscriber listen side by side, each in a process of its own.
"""

import asyncio
import contextlib
import json
import multiprocessing
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from paho.mqtt import client as paho

from dopusk.core.records import Alert, Assessment, iso_time
from dopusk.daemon.config.outputs import MqttSettings
from dopusk.daemon.network.mqtt import client_options
from dopusk.daemon.status.results import to_json, view
from dopusk.fleet.broker import TOPICS, listening
from dopusk.fleet.ranking import Fleet

CYCLE_S = 5
PARAMETERS = "diameter", "Ra", "force"
CURVES = {"outlook": ((12.345678, 0.987654),) * 25, "fan": ((12.345678, 19.987654, 20.001234, 20.012345),) * 25}
STATE = to_json(view("cell", Assessment(0, "diameter", "1", 40, 20.01, 40, 0.99, **CURVES)))
WARNING = view("cell", Alert(0, "0" * 16, "predicted", "raised", "x" * 160, "diameter", message_ru="я" * 160))


class Tally:
    """What a listener has had. A summary carries the moment of its sending as its time left, so the newest is last."""

    def __init__(self, pipe: Connection) -> None:
        self.pipe, self.count, self.delays_s = pipe, 0, []
        self.began_s = self.caught_up_s = time.monotonic()

    def note(self, topic: str, payload: bytes, retained: bool) -> None:
        self.count += 1
        if retained:
            self.caught_up_s = time.monotonic()
        elif topic.endswith("/summary"):
            self.delays_s.append(time.monotonic() - float(payload[payload.rindex(b" ") : -1]))

    def ready(self) -> None:
        self.pipe.send((self.count, self.caught_up_s - self.began_s))
        self.count, self.cpu_s = 0, time.process_time()

    def done(self, *more: object) -> None:
        self.pipe.send((self.count, self.delays_s, time.process_time() - self.cpu_s, *more))


def bare(port: int, retained: int, pipe: Connection) -> None:
    tally, client = Tally(pipe), paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: tally.note(message.topic, message.payload, message.retain)
    client.connect("127.0.0.1", port)
    for topic in TOPICS:
        client.subscribe(f"dopusk/+/{topic}")
    while tally.count < retained and time.monotonic() < tally.began_s + 10:
        client.loop()
    tally.ready()
    client.loop_start()
    pipe.recv()
    tally.done()


def following(port: int, retained: int, pipe: Connection) -> None:
    class Timed(Fleet):
        def take(self, topic: str, payload: bytes, retained: bool = False) -> None:
            super().take(topic, payload, retained)
            tally.note(topic, payload, retained)

    async def listen() -> None:
        rankings_s = []
        async with listening(fleet, client_options(MqttSettings(url=fleet.url))):
            tally.ready()
            while not pipe.poll():  # as for one open page
                await asyncio.sleep(1)
                began_s = time.monotonic()
                to_json(fleet.snapshot())
                rankings_s.append(time.monotonic() - began_s)
            tally.done(rankings_s, fleet.snapshot()["cells"], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)

    fleet, tally = Timed(f"mqtt://127.0.0.1:{port}", 90), Tally(pipe)
    asyncio.run(listen())


@contextlib.contextmanager
def mosquitto() -> Iterator[int]:
    """With its default limits."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "config")).write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
        with subprocess.Popen(["/usr/sbin/mosquitto", "-c", config], stderr=subprocess.DEVNULL) as broker:
            try:
                time.sleep(0.5)
                yield port
            finally:
                broker.kill()


class SimulatedCell:
    def __init__(self, number: int, port: int) -> None:
        self.name, self.is_warned = f"cell-{number}", number % 10 == 0
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.will_set(f"dopusk/{self.name}/status", "offline", retain=True)
        self.client.connect("127.0.0.1", port, keepalive=3600)
        self.client.publish(f"dopusk/{self.name}/status", "online", retain=True)
        self.make_part()

    def make_part(self) -> None:
        self.sent_s = time.monotonic()
        figures = {"time": iso_time(time.time_ns()), "limiting": "diameter", "probability": 0.99, "usage_left": 40}
        condition = {"condition": "warning", "alerts": [WARNING]} if self.is_warned else {"condition": "fine"}
        payloads = {
            "summary": json.dumps({**figures, **condition, "seconds_left": self.sent_s}),
            **{f"state/{name}": STATE for name in PARAMETERS},
            "reliability": json.dumps(figures),
        }
        for topic, payload in payloads.items():
            self.client.publish(f"dopusk/{self.name}/{topic}", payload, retain=True)


def main(count: int = 500, seconds: int = 30) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with mosquitto() as port:
        cells, retained, listeners = [SimulatedCell(number, port) for number in range(count)], 6 * count, {}
        for target in bare, following:
            ours, theirs = multiprocessing.Pipe()
            multiprocessing.get_context("spawn").Process(
                target=target, args=(port, retained, theirs), daemon=True
            ).start()
            listeners[target] = ours, *ours.recv()
        began_s, parts = time.monotonic(), count * seconds // CYCLE_S
        for part in range(parts):
            time.sleep(max(began_s + part * CYCLE_S / count - time.monotonic(), 0))
            cells[part % count].make_part()
        for cell in (dead := cells[1::50]):
            cell.client.socket().shutdown(socket.SHUT_RDWR)
        time.sleep(1)
        figures = []
        for target, (pipe, caught, catch_up_s) in listeners.items():
            pipe.send("stop")
            heard, delays_s, cpu_s, *more = pipe.recv()
            figures.append([1000 * catch_up_s, *1000 * np.percentile(delays_s, [50, 99]), 100 * cpu_s / seconds])
            print(f"{target.__name__}: {caught} of {retained} retained, {heard} of {5 * parts + len(dead)} live")
    for name, floor, own in zip(["catch-up, ms", "delay p50, ms", "delay p99, ms", "CPU, %"], *figures, strict=True):
        print(f"{name:14} fleet {own:7.2f}   bare {floor:7.2f}   ratio {own / floor:.1f}")
    rankings_s, rows, peak_kb = more
    expected = sorted(cells, key=lambda cell: (not cell.is_warned, cell not in dead, cell.sent_s))
    is_right = [(row["cell"], row["seconds_left"]) for row in rows] == [(each.name, each.sent_s) for each in expected]
    print(f"a ranking as JSON takes {1000 * np.median(rankings_s):.0f} ms; peak memory {peak_kb / 1000:.0f} MB")
    print(f"the last ranking is {'right' if is_right else 'WRONG'}, with {len(dead)} cells cut off")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
