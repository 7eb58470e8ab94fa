"""A seeded plan of faults, and its carrying out. Each target has a thread of its own, so faults overlap by accident."""

import contextlib
import itertools
import random
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from dopusk.simulators.port import Faults

from .rig import PATIENCE_S

_BOX_KINDS = "unplug", "corrupt", "lose bytes", "unplug", "corrupt", "power cut"

KINDS = {
    "daemon": ("kill", "kill in rotation", "kill", "kill in start-up", "kill", "kill in a new stream", "stop"),
    "influx": ("stop", "freeze"),
    "broker": ("stop", "freeze"),
    "api1": _BOX_KINDS,
    "api2": _BOX_KINDS,
    "gauge": ("unplug",),
}
"""The kinds of fault of each target. One that is listed twice comes twice as often."""

_TURNS = "daemon", "influx", "api1", "daemon", "broker", "api2", "daemon", "api1", "api2", "gauge"
"""The faults are dealt out to the targets in this order, round after round."""

_SECONDS_A_FAULT = 0.9
"""The length of the campaign for each fault in it, by which the pauses are set."""

_EARLY_KILL_ABOVE = 0.7
"""A kill in start-up whose `fraction` is above this comes at a random time, and not as the session is made."""


class Fault(NamedTuple):
    """One fault of one target."""

    kind: str
    after_s: float
    """The pause before it."""
    lasts_s: float
    fraction: float
    """A random number from 0 to 1, which places a kill or sets the strength of noise."""


class Kill(NamedTuple):
    """What the АПИ-1 had sent to a daemon when that was killed."""

    time_ns: int
    stream: int
    sent: dict[str, range]
    """For each channel, the counters that went over a sound cable."""


class _Timing(NamedTuple):
    """The distributions of a target's faults. Pauses are uniform, and durations exponential up to the longest."""

    longest_pause_s: float
    mean_duration_s: float
    longest_duration_s: float


def plan(count, seed):
    """Gives each target's faults in their order. A target meets all its kinds before any comes again."""
    generator = random.Random(seed)
    targets = list(itertools.islice(itertools.cycle(_TURNS), count))
    faults = {}
    for target, kinds in KINDS.items():
        turns = targets.count(target)
        shuffled_rounds = [kind for _ in range(turns) for kind in generator.sample(kinds, len(kinds))]
        timing = _timing_of(target, turns, count)
        faults[target] = [_draw_fault(generator, kind, timing) for kind in shuffled_rounds[:turns]]
    return faults


def _timing_of(target, turns, count):
    """Sets the pauses so that each target's faults spread over about the same span of time."""
    if target == "daemon":  # its restarts take the time
        return _Timing(longest_pause_s=2, mean_duration_s=0.2, longest_duration_s=1)
    slot_s = _SECONDS_A_FAULT * count / max(turns, 1)
    return _Timing(longest_pause_s=1.4 * slot_s, mean_duration_s=2.5, longest_duration_s=min(count / 6, 25))


def _draw_fault(generator, kind, timing):
    after_s = generator.uniform(0, timing.longest_pause_s)
    lasts_s = min(generator.expovariate(1 / timing.mean_duration_s), timing.longest_duration_s)
    return Fault(kind, after_s, lasts_s, generator.random())


class FaultInjector:
    """Carries out a plan on a rig and on the ports of its devices, and notes what the audit needs to know of it."""

    def __init__(self, rig, ports):
        self.kills = []
        self.cut_off_ns = []  # the moments at which the gauge lost its listener
        self._rig = rig
        self._ports = ports

    def carry_out(self, faults):
        """Returns when every target has had all its faults."""
        with ThreadPoolExecutor(len(faults)) as threads:
            futures = [threads.submit(self._inject, target, its_faults) for target, its_faults in faults.items()]
            for future in futures:
                future.result()

    def _inject(self, target, faults):
        for fault in faults:
            if target == "daemon":
                self._restart_daemon(fault)
                continue
            time.sleep(fault.after_s)
            failing = self._spoilt_cable if target in self._ports else self._absent_server
            with failing(target, fault):
                time.sleep(fault.lasts_s)

    @contextlib.contextmanager
    def _absent_server(self, target, fault):
        server = getattr(self._rig, target)
        if fault.kind == "freeze":
            with server.frozen():
                yield
        else:
            server.stop()
            yield
            server.start()

    @contextlib.contextmanager
    def _spoilt_cable(self, target, fault):
        port = self._ports[target]
        device = port.device
        error_rate = 10 ** (-3.5 + 2 * fault.fraction)  # from 0.03 % to 3 % of the bytes
        if target == "gauge":
            self.cut_off_ns.append(time.time_ns())
        device.is_sound = False
        device.heard_from = None
        if fault.kind == "power cut":
            device.loses_power = True
        port.plugged = fault.kind in ("corrupt", "lose bytes")
        port.faults = Faults(noise=error_rate) if fault.kind == "corrupt" else Faults(lost_bytes=error_rate)
        yield
        port.plugged = True
        port.faults = Faults()
        device.is_sound = True

    def _restart_daemon(self, fault):
        """Kills or stops the daemon at the moment that the fault aims at, and starts it again."""
        box = self._ports["api1"].device
        is_kill = fault.kind != "stop"
        self._wait_for_aim(fault)
        heard_from = box.heard_from
        stream = box.streams[-1].number
        now_ns = time.time_ns()
        if heard_from and is_kill:
            sent = {box.channels[number]: range(heard_from[number], end) for number, end in dict(box.sent).items()}
            self.kills.append(Kill(now_ns, stream, sent))
        self.cut_off_ns.append(now_ns)
        self._rig.end(kill=is_kill)
        self.cut_off_ns.append(time.time_ns())
        time.sleep(fault.lasts_s)
        self._rig.start()
        time.sleep(0.1)  # the box may still answer a request of the daemon that has gone
        box.heard_from = None

    def _wait_for_aim(self, fault):
        if fault.kind == "kill in start-up":
            if fault.fraction > _EARLY_KILL_ABOVE:
                time.sleep(fault.after_s)
            else:
                self._wait_for_new_session(fault)
            return
        self._rig.wait("the daemon answers", self._rig.state)
        time.sleep(fault.after_s)
        if fault.kind == "kill in a new stream":
            self._cause_new_stream(fault)
        elif fault.kind == "kill in rotation":
            self._wait_for_new_session(fault)

    def _wait_for_new_session(self, fault):
        """Returns up to 20 ms after the next session's file appears, and mostly much sooner."""
        newest = max(self._rig.sessions())
        wait_closely(lambda: max(self._rig.sessions()) > newest)
        time.sleep(0.02 * fault.fraction**2)

    def _cause_new_stream(self, fault):
        """Cuts the power of the box that has a memory, and returns up to 50 ms after it has been started again."""
        box = self._ports["api2"].device
        streams_before = len(box.streams)
        box.loses_power = True
        wait_closely(lambda: len(box.streams) > streams_before)
        time.sleep(0.05 * fault.fraction)


def wait_closely(condition):
    """Waits for a condition in very short steps, since the moments that the kills aim at last a few milliseconds."""
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s, "the moment for a kill did not come"
        time.sleep(0.0005)
