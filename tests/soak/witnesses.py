"""Devices that keep their own account of what they made, and a subscriber that outlasts the broker."""

import json
import math
import threading
import time
from dataclasses import dataclass

import numpy as np
from paho.mqtt import client as paho

from dopusk.protocols.box import messages as box
from dopusk.simulators.box import SimulatedBox
from dopusk.simulators.lathe import Lathe, Process

RATE_HZ = 500
CODES = 60_000


@dataclass
class Stream:
    """Ticks number a box's samples through all its streams: counter 0 is `tick`, and was taken at `time_ns`."""

    number: int
    tick: int
    time_ns: int
    made: int = 0
    ended_by: str | None = None


def code_of(tick, number):
    """It comes round every two minutes, so with a rough time it names its tick. Each input has its own phase."""
    return (tick + 7919 * number) % CODES - CODES // 2


class _Ticks:
    kind, length = box.Kind.STRAIN, None

    def __init__(self, streams, number):
        self._streams, self._number = streams, number

    def can_run_at(self, rate_hz):
        return True

    def codes(self, first, end, *_):
        return code_of(self._streams[-1].tick + np.arange(first, end), self._number).astype(np.int16)


class CountingBox(SimulatedBox):
    """`heard_from` is the counter from which a host has been listening over a sound cable, if one has."""

    def __init__(self, model):
        self.streams, self.heard_from, self.is_sound, self.loses_power = [], None, True, False
        self.channels = [f"api{model}_a", f"api{model}_b"]
        super().__init__(model, [_Ticks(self.streams, number) for number in range(2)])
        inputs = {name: {"input": at, "kind": "strain", "rate_hz": RATE_HZ} for at, name in enumerate(self.channels)}
        self.settings = {"driver": f"api{model}", "lost_after_s": 1, "channels": inputs}

    def transmit(self, now_s):
        self._count(now_s)
        if self.loses_power:
            self._end("a power cut")
            self.restart()
            self.loses_power = False
        return super().transmit(now_s)

    def _answer(self, request, now_s):
        self._count(now_s)
        if isinstance(request, box.Stop):
            self._end("the daemon")
        was_running, reply = self._stream, super()._answer(request, now_s)
        if self._stream and not was_running:
            unused = self.streams[-1].tick + self.streams[-1].made if self.streams else 0
            self.streams.append(Stream(self._stream, max(unused, math.ceil(now_s * RATE_HZ)), time.time_ns()))
        if isinstance(reply, box.State) and self._stream and self.is_sound and self.heard_from is None:
            self.heard_from = dict(self.sent)
        return reply

    def _count(self, now_s):
        if self._stream:
            self.streams[-1].made = math.floor((now_s - self._started_s) * RATE_HZ) + 1

    def _end(self, cause):
        self.heard_from = None
        if self._stream:
            self.streams[-1].ended_by = cause


class CountingGauge:
    """Its tool wears out every few seconds. `printed` has each part's time and diameter, under its serial number."""

    CYCLE_S = 0.1

    def __init__(self, seed):
        self.printed, self.is_on = [], False
        self.settings = {"driver": "lines", "lost_after_s": 1, "columns": ["serial", "tool", "part", "diameter"]}
        self._lathe, self._due_s = Lathe(Process(wear_mm_per_part=0.0003), seed), 0

    def receive(self, data, now_s):
        pass

    def transmit(self, now_s):
        if now_s < self._due_s or not self.is_on:
            return b""
        self._due_s = now_s + self.CYCLE_S
        return self.line()

    def line(self):
        serial = len(self.printed)
        part = self._lathe.part(serial)
        self.printed.append((time.time_ns(), round(part.diameter_mm, 4)))
        return f"{serial},{part.tool},{part.part},{part.diameter_mm:.4f}\r\n".encode()


class Subscriber:
    """It subscribes once. The broker keeps its session, and what comes while it reconnects."""

    def __init__(self, broker):
        self.alerts, subscribed = [], threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, "witness", clean_session=False)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.alerts.append(json.loads(message.payload))
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", broker.port)
        client.subscribe("dopusk/+/alerts", qos=1)
        client.loop_start()
        assert subscribed.wait(30)

    def changes(self):
        return [(alert["id"], alert["state"]) for alert in list(self.alerts)]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
