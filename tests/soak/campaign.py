"""Two boxes and a gauge are recorded through many faults, and then all that they made is accounted for."""

import contextlib
import json
import math
import statistics
from collections import Counter, defaultdict
from copy import deepcopy
from datetime import datetime
from functools import partial

from dopusk.core.errors import InputError
from dopusk.core.records import Alert, DeviceStatus, Gap, Part, Samples
from dopusk.daemon.replay.player import SessionReplay
from dopusk.daemon.store.history.database import query_history
from dopusk.daemon.store.listing import sessions_in
from dopusk.simulators.lathe import LOWER_MM, UPPER_MM

from .audit import audit_alerts, audit_parts, audit_samples, differences, kill_costs_ms, unannounced
from .faults import FaultInjector, plan
from .rig import Rig
from .witnesses import RATE_HZ, CountingBox, CountingGauge

_SESSION_S = 1.5
"""Sessions are very short, so that there are many rotations for a kill to hit."""

_ALERT_TIME_SLACK_NS = 1e6
"""An alert's time comes as text in whole microseconds, so it may seem a little later than its part's."""


def campaign(folder, count, seed, kill_limit_ms):
    """Runs `count` faults, and gives the problems and the figures."""
    boxes = {"api1": CountingBox(1), "api2": CountingBox(2)}
    gauge = CountingGauge(seed)
    faults = plan(count, seed)
    with contextlib.ExitStack() as stack:
        rig = Rig(folder, stack, session_hours=_SESSION_S / 3600)
        devices = {**boxes, "gauge": gauge}
        ports = {name: rig.cell.plug(name, device, device.settings, seed=seed) for name, device in devices.items()}
        injector = FaultInjector(rig, ports)
        rig.start()
        _let_all_arrive(rig, boxes, gauge)
        injector.carry_out(faults)
        until_ticks = _let_all_arrive(rig, boxes, gauge)
        rig.wait("there is an alert to account for", lambda: rig.subscriber.alerts)
        gauge.is_on = False
        rig.wait("the last part is in", lambda: _has_part(rig, len(gauge.printed) - 1))
        rig.wait_for_delivery()
        rig.end(kill=False)

        records = rig.cell.records()
        figures = {
            "faults": dict(Counter(f"{target}: {fault.kind}" for target in faults for fault in faults[target])),
            "samples": {name: _audit_box(rig, records, box, until_ticks[name]) for name, box in boxes.items()},
            "kill_cost_ms": _audit_kills(rig, records, injector.kills, kill_limit_ms),
            "parts": _audit_gauge(rig, records, gauge, injector.cut_off_ns, kill_limit_ms),
            "alerts": _audit_alerts(rig, records),
            "sessions": _audit_replays(rig),
        }
    return rig.problems, figures


def _has_part(rig, serial):
    """Whether InfluxDB has this part or a later one."""
    return rig.influx.query(f"SELECT serial FROM parts WHERE serial >= {serial} LIMIT 1")


def _let_all_arrive(rig, boxes, gauge):
    """Waits until data flows from every device to InfluxDB. It gives a tick of each box that has surely got through."""

    def all_are_online():
        state = rig.state()
        return state and all(device["online"] for device in state["devices"].values())

    rig.wait("every device is read", all_are_online)
    rig.wait("the boxes run", lambda: all(box.streams and not box.streams[-1].ended_by for box in boxes.values()))
    next_serial = len(gauge.printed)
    gauge.is_on = True
    streams = {name: deepcopy(box.streams[-1]) for name, box in boxes.items()}  # as they are now
    for name, stream in streams.items():
        a_second_on_ns = stream.time_ns + (stream.made + RATE_HZ) * 10**9 // RATE_HZ
        for channel in boxes[name].channels:
            query = f"SELECT {channel} FROM samples WHERE time > {a_second_on_ns} LIMIT 1"
            rig.wait(f"{channel} is up to date in InfluxDB", partial(rig.influx.query, query))
    rig.wait("parts reach InfluxDB", lambda: _has_part(rig, next_serial))
    return {name: stream.tick + stream.made for name, stream in streams.items()}


# Each of the audits below adds its problems to the rig's, and gives its figures.


def _audit_box(rig, records, box, until_tick):
    """Checks each channel of a box: what it made against InfluxDB, and the journal against InfluxDB."""
    streams = deepcopy(box.streams)  # the box runs on
    has_memory = box.identity.model == 2
    totals = Counter()
    worst_time_error_ms = 0
    for number, channel in enumerate(box.channels):
        points = [(row["time"], row[channel]) for row in rig.influx.query(f"SELECT {channel} FROM samples")]
        gaps = [record for record in records if isinstance(record, Gap) and record.channel == channel]
        problems, figures = audit_samples(streams, number, points, gaps, until_tick, has_memory)

        committed = _committed_points(records, channel)
        problems += differences("committed sample", committed, points, "InfluxDB")
        if len(committed) != len(points):
            problems.append(f"{len(committed)} samples are committed, and {len(points)} stored")
        stored_gaps = rig.influx.query(f"SELECT seconds FROM gaps WHERE channel = '{channel}'")
        problems += differences("gap", [gap.time_ns for gap in gaps], [row["time"] for row in stored_gaps], "InfluxDB")

        rig.problems += [f"{channel}: {problem}" for problem in problems]
        worst_time_error_ms = max(worst_time_error_ms, figures.pop("worst_time_error_ms"))
        totals.update(figures)
    return {**totals, "worst_time_error_ms": worst_time_error_ms}


def _committed_points(records, channel):
    """Lists the (time, code) of each of a channel's samples in the journal."""
    points = []
    for record in records:
        if isinstance(record, Samples) and record.channel == channel:
            points += zip(record.times_ns().tolist(), record.codes.tolist(), strict=True)
    return points


def _audit_kills(rig, records, kills, limit_ms):
    costs = kill_costs_ms(kills, records)
    rig.problems += [f"a kill cost {cost} ms of samples, over {limit_ms} ms" for cost in costs if cost > limit_ms]
    return {"measured": len(costs), "median": statistics.median(costs or [0]), "max": max(costs, default=0)}


def _audit_gauge(rig, records, gauge, cut_off_ns, limit_ms):
    """Checks the parts: what was printed against InfluxDB, and the journal against InfluxDB and the history."""
    stored = [(row["serial"], row["diameter"]) for row in rig.influx.query("SELECT serial, diameter FROM parts")]
    statuses = [record for record in records if isinstance(record, DeviceStatus)]
    online_ns = [status.time_ns for status in statuses if status.device == "gauge" and status.online]
    committed = [int(record.fields["serial"]) for record in records if isinstance(record, Part)]
    in_history = [int(part["fields"]["serial"]) for part in _read_history(rig, "part")]
    rig.problems += [
        *audit_parts(gauge.printed, stored, cut_off_ns, online_ns, grace_ns=limit_ms * 10**6),
        *differences("committed part", committed, [serial for serial, _ in stored], "InfluxDB"),
        *differences("part", committed, in_history, "the history"),
    ]
    return {"printed": len(gauge.printed), "stored": len(stored)}


def _audit_alerts(rig, records):
    """Checks the journal's alerts against the subscriber, the history and InfluxDB, and that no bad part lacks one."""
    recorded = [(record.id, record.state) for record in records if isinstance(record, Alert)]
    rig.wait("the subscriber has every alert", lambda: set(recorded) <= set(rig.subscriber.changes()))
    in_history = _read_history(rig, "alert")
    in_influx = rig.influx.query("SELECT id, state FROM alerts")
    bad_parts = rig.influx.query(f"SELECT diameter FROM parts WHERE diameter > {UPPER_MM} OR diameter < {LOWER_MM}")
    rig.problems += [
        *audit_alerts(recorded, rig.subscriber.changes()),
        *unannounced([row["time"] for row in bad_parts], _out_of_tolerance_spells_ns(rig.subscriber.alerts)),
        *differences("alert", recorded, [(alert["id"], alert["state"]) for alert in in_history], "the history"),
        *differences("alert", recorded, [(alert["id"], alert["state"]) for alert in in_influx], "InfluxDB"),
    ]
    return {
        "changes": len(recorded),
        "heard": len(rig.subscriber.alerts),
        "bad_parts": len(bad_parts),
        "raised": dict(Counter(alert["kind"] for alert in in_history if alert["state"] == "raised")),
    }


def _out_of_tolerance_spells_ns(alerts):
    """Lists when each `out_of_tolerance` was raised and cleared. A change that was not heard is infinitely late."""
    times_by_id = defaultdict(lambda: {"raised": math.inf, "cleared": math.inf})
    for alert in alerts:
        if alert["kind"] == "out_of_tolerance":
            times_by_id[alert["id"]][alert["state"]] = 1e9 * datetime.fromisoformat(alert["time"]).timestamp()
    return [(times_ns["raised"] - _ALERT_TIME_SLACK_NS, times_ns["cleared"]) for times_ns in times_by_id.values()]


def _read_history(rig, kind):
    rows = query_history(rig.cell.data_dir, "SELECT body FROM records WHERE kind = ?", kind)
    return [json.loads(body) for (body,) in rows]


def _audit_replays(rig):
    """Replays the sessions. Under the config, one monitor runs through them all, as if there had been no kill."""
    paths = list(sessions_in(rig.cell.data_dir).values())
    for how, config in {"each from its header": None, "in one piece": rig.cell.load()}.items():
        try:
            replay = SessionReplay(paths, config)
            for _ in replay:
                pass
            if not replay.as_recorded:
                rig.problems.append(f"the sessions, {how}, do not replay as recorded")
        except InputError as error:
            rig.problems.append(f"the sessions, {how}, do not replay: {error}")
    return len(paths)
