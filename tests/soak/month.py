"""A month's work for one daemon, which is not restarted. The devices' time jumps an hour as soon as it has kept up.

The daemon's own clock is real, so its timers (commits, checkpoints, polls, heartbeats) do not run a month's worth.
"""

import contextlib
import statistics
from functools import partial
from pathlib import Path

from tests.support.cell import Typist
from tests.support.servers import fetch
from tests.support.waiting import until

from .rig import PATIENCE_S, Rig
from .witnesses import CountingBox, CountingGauge

_PARTS_AN_HOUR = 12

_RATE_HZ = 0.5
"""The box samples slowly, so that an hour's samples are recorded in a moment."""

_PAGES = "", "api/state", "api/parameters/diameter", "api/signals", "api/sessions", "metrics", "healthz"
"""The routes that are read every hour, in case one of them leaks."""

_REPLUG_EVERY_H = 12

_SERVER_CYCLE_H = 72
"""Each server is restarted once in this time, at its own hour of it."""

_BROKER_RESTART_H = 30
_INFLUX_RESTART_H = 66

_ALLOWED_GROWTH = {"rss_mb": 3, "open_files": 1, "threads": 1}
"""How much each resource of the process may grow from the second quarter of the month to the last."""


class _SteppedDevice:
    """A simulated device whose time is set by hand, in `now_s`."""

    def __init__(self, device):
        self.now_s = 0
        self._device = device

    def receive(self, data, _):
        self._device.receive(data, self.now_s)

    def transmit(self, _):
        return self._device.transmit(self.now_s)


def month(folder, seed, days=30):
    """Checks that the daemon does not grow and that all arrives. It gives the problems and the figures."""
    box = CountingBox(2)
    for channel in box.settings["channels"].values():
        channel["rate_hz"] = _RATE_HZ
    stepped_box = _SteppedDevice(box)
    gauge = CountingGauge(seed)
    typist = Typist()
    readings = []
    with contextlib.ExitStack() as stack:
        rig = Rig(folder, stack, session_mb=0.25, max_disk_mb=4)
        rig.cell.config["cell"]["summary_s"] = 10
        rig.cell.config["parameters"]["level"] = {"channel": box.channels[0], "window_s": 600, "upper": 28_000}
        ports = [rig.cell.plug("api2", stepped_box, box.settings), rig.cell.plug("gauge", typist, gauge.settings)]
        rig.start(fresh=True)
        rig.daemon.ready()

        for hour in range(1, 24 * days + 1):
            stepped_box.now_s += 3600
            lines = [gauge.line() for _ in range(_PARTS_AN_HOUR)]
            typist.print(*lines)
            until(partial(_has_kept_up, rig, box.channels[0], stepped_box.now_s, lines[-1]), PATIENCE_S)
            for page in _PAGES:
                fetch(f"{rig.daemon.url}/{page}")
            readings.append(_resources_of(rig.daemon.process.pid))
            _disturb(rig, ports, hour)
        rig.wait_for_delivery()
        rig.end(kill=False)
        problems, figures = audit_growth(readings)
        figures |= {
            "days": days,
            "parts": rig.influx.count("parts", "diameter"),
            "samples": sum(rig.influx.count("samples WHERE time < now() + 99d", each) for each in box.channels),
            "alert_changes": len(set(rig.subscriber.changes())),
            "sessions": max(rig.sessions()),
            "sessions_deleted": min(rig.sessions()) - 1,
        }
    samples_a_channel = round(stepped_box.now_s * _RATE_HZ) + 1
    made = (len(gauge.printed), len(box.channels) * samples_a_channel)
    stored = (figures["parts"], figures["samples"])
    if stored != made:
        problems.append(f"of {made} parts and samples, InfluxDB has {stored}")
    return rig.problems + problems, figures


def audit_growth(readings):
    """Checks that no resource grows, by its median in each quarter. It gives the problems and those medians.

    The first quarter is for filling what is bounded, so the last is held against the second.
    """
    length = len(readings) // 4
    quarters = [readings[number * length : (number + 1) * length] for number in range(4)]
    problems = []
    medians = {}
    for name, allowed in _ALLOWED_GROWTH.items():
        medians[name] = [statistics.median(reading[name] for reading in quarter) for quarter in quarters]
        _first, second, _third, last = medians[name]
        if last - second > allowed:
            problems.append(f"{name} grows: {medians[name]}")
    return problems, medians


def _has_kept_up(rig, channel, now_s, last_line):
    """Whether the daemon has the channel's samples up to now, and has assessed the gauge's last line."""
    state = rig.state()
    has_samples = state["channels"][channel]["samples"] >= now_s * _RATE_HZ
    _serial, tool, part, _diameter = last_line.decode().split(",")
    latest = state["parameters"]["diameter"]
    return has_samples and latest["run"] == tool and latest["usage"] == int(part)


def _disturb(rig, ports, hour):
    """Pulls the cables or restarts a server, if this hour is due for it."""
    if hour % _REPLUG_EVERY_H == 0:
        _set_plugged(rig, ports, False)
        _set_plugged(rig, ports, True)
    servers_by_hour = {_BROKER_RESTART_H: rig.broker, _INFLUX_RESTART_H: rig.influx}
    if server := servers_by_hour.get(hour % _SERVER_CYCLE_H):
        server.stop()
        server.start()
        rig.wait_for_delivery()


def _set_plugged(rig, ports, plugged):
    """Plugs all devices in or out, and waits until the daemon has noticed."""
    for port in ports:
        port.plugged = plugged
    until(lambda: all(device["online"] == plugged for device in rig.state()["devices"].values()), PATIENCE_S)


def _resources_of(pid):
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    rss_kib, _unit = status["VmRSS"].split()
    return {
        "rss_mb": round(int(rss_kib) * 1024 / 1e6, 1),
        "open_files": len(list(Path(f"/proc/{pid}/fd").iterdir())),
        "threads": int(status["Threads"]),
    }
