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
"""A channel's code counts up and comes round after this many ticks, which is two minutes."""

POWER_CUT = "a power cut"

_PHASE_TICKS = 7919
"""How far each input's codes are ahead of the last one's, so that a mix-up of channels shows."""


@dataclass
class Stream:
    """One run of a box from a start to a stop. Ticks number its samples through all its streams."""

    number: int
    tick: int
    """The tick of the stream's first sample."""
    time_ns: int
    """When that sample was taken."""
    made: int = 0
    """How many samples it has taken so far."""
    ended_by: str | None = None


def code_of(tick, number):
    """Gives the code of input `number` at a tick. Together with a rough time, the code names its tick."""
    return (tick + _PHASE_TICKS * number) % CODES - CODES // 2


class _CountingInput:
    """An input of a simulated box, whose codes are those of `code_of`."""

    kind = box.Kind.STRAIN
    length = None

    def __init__(self, streams, number):
        self._streams = streams
        self._number = number

    def can_run_at(self, rate_hz):
        return True

    def codes(self, first, end, *_):
        return code_of(self._streams[-1].tick + np.arange(first, end), self._number).astype(np.int16)


class CountingBox(SimulatedBox):
    """A box with two counting inputs, which notes each of its streams."""

    def __init__(self, model):
        self.streams = []
        self.heard_from = None  # each input's counter from which a host has listened over a sound cable, if one has
        self.is_sound = True  # whether the cable is
        self.loses_power = False  # set it to cut the power once
        self.channels = [f"api{model}_a", f"api{model}_b"]
        super().__init__(model, [_CountingInput(self.streams, number) for number in range(len(self.channels))])
        inputs = {}
        for number, name in enumerate(self.channels):
            inputs[name] = {"input": number, "kind": "strain", "rate_hz": RATE_HZ}
        self.settings = {"driver": f"api{model}", "lost_after_s": 1, "channels": inputs}

    def transmit(self, now_s):
        self._count(now_s)
        if self.loses_power:
            self._end(POWER_CUT)
            self.restart()
            self.loses_power = False
        return super().transmit(now_s)

    def _answer(self, request, now_s):
        self._count(now_s)
        if isinstance(request, box.Stop):
            self._end("the daemon")
        was_running = self._stream
        reply = super()._answer(request, now_s)
        if self._stream and not was_running:
            self._begin(now_s)
        if isinstance(reply, box.State) and self._stream and self.is_sound and self.heard_from is None:
            self.heard_from = dict(self.sent)
        return reply

    def _begin(self, now_s):
        """Notes a new stream. Its ticks follow the box's time, and never overlap those of the last."""
        first_unused_tick = self.streams[-1].tick + self.streams[-1].made if self.streams else 0
        tick = max(first_unused_tick, math.ceil(now_s * RATE_HZ))
        self.streams.append(Stream(self._stream, tick, time.time_ns()))

    def _count(self, now_s):
        if self._stream:
            self.streams[-1].made = math.floor((now_s - self._started_s) * RATE_HZ) + 1

    def _end(self, cause):
        self.heard_from = None
        if self._stream:
            self.streams[-1].ended_by = cause


class CountingGauge:
    """A gauge that notes each part that it prints. Its tool wears out every few seconds."""

    CYCLE_S = 0.1

    def __init__(self, seed):
        self.printed = []  # each part's time and diameter, at the index of its serial number
        self.is_on = False
        self.settings = {"driver": "lines", "lost_after_s": 1, "columns": ["serial", "tool", "part", "diameter"]}
        self._lathe = Lathe(Process(wear_mm_per_part=0.0003), seed)
        self._due_s = 0

    def receive(self, data, now_s):
        pass

    def transmit(self, now_s):
        if now_s < self._due_s or not self.is_on:
            return b""
        self._due_s = now_s + self.CYCLE_S
        return self.line()

    def line(self):
        """Makes the next part, and gives its line."""
        serial = len(self.printed)
        part = self._lathe.part(serial)
        self.printed.append((time.time_ns(), round(part.diameter_mm, 4)))
        return f"{serial},{part.tool},{part.part},{part.diameter_mm:.4f}\r\n".encode()


class Subscriber:
    """Collects the alerts. It subscribes once: the broker keeps its session, and what comes while it reconnects."""

    def __init__(self, broker):
        self.alerts = []
        subscribed = threading.Event()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, "witness", clean_session=False)
        self._client = client
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.alerts.append(json.loads(message.payload))
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", broker.port)
        client.subscribe("dopusk/+/alerts", qos=1)
        client.loop_start()
        assert subscribed.wait(30)

    def changes(self):
        """Lists the id and the state of each alert that it has heard."""
        return [(alert["id"], alert["state"]) for alert in list(self.alerts)]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
