"""Two boxes and a gauge are recorded through a storm of faults, and then the books are drawn up."""

import contextlib
import json
import statistics
from collections import Counter
from copy import deepcopy
from datetime import datetime

from dopusk.core.errors import InputError
from dopusk.core.records import Alert, DeviceStatus, Gap, Part, Samples
from dopusk.daemon.replay.player import SessionReplay
from dopusk.daemon.store.history.database import query_history
from dopusk.daemon.store.listing import sessions_in
from dopusk.simulators.lathe import LOWER_MM, UPPER_MM

from .audit import audit_alerts, audit_parts, audit_samples, differences, kill_costs_ms, unannounced
from .faults import Saboteur, plan
from .rig import Rig
from .witnesses import RATE_HZ, CountingBox, CountingGauge

_SESSION_S = 1.5


def campaign(folder, count, seed, kill_limit_ms):
    boxes, gauge, faults = {"api1": CountingBox(1), "api2": CountingBox(2)}, CountingGauge(seed), plan(count, seed)
    with contextlib.ExitStack() as stack:
        rig = Rig(folder, stack, session_hours=_SESSION_S / 3600)
        devices = {**boxes, "gauge": gauge}
        saboteur = Saboteur(
            rig, {name: rig.cell.plug(name, at, at.settings, seed=seed) for name, at in devices.items()}
        )
        rig.start()
        _let_all_arrive(rig, boxes, gauge)
        saboteur.carry_out(faults)
        until_ticks = _let_all_arrive(rig, boxes, gauge)
        rig.wait("there is an alert to account for", lambda: rig.subscriber.alerts)
        gauge.is_on = False
        rig.wait("the last part is in", lambda: _has_part(rig, len(gauge.printed) - 1))
        rig.wait_for_delivery()
        rig.end(kill=False)

        records = rig.cell.records()
        figures = {
            "faults": dict(Counter(f"{victim}: {each.kind}" for victim in faults for each in faults[victim])),
            "samples": {name: _samples(rig, records, box, until_ticks[name]) for name, box in boxes.items()},
            "kill_cost_ms": _kills(rig, records, saboteur.kills, kill_limit_ms),
            "parts": _parts(rig, records, gauge, saboteur.cut_off_ns, kill_limit_ms),
            "alerts": _alerts(rig, records),
            "sessions": _replays(rig),
        }
    return rig.problems, figures


def _has_part(rig, serial):
    return rig.influx.query(f"SELECT serial FROM parts WHERE serial >= {serial} LIMIT 1")


def _let_all_arrive(rig, boxes, gauge):
    """Gives the tick that each box had reached. Later samples have since come out at the far end."""
    rig.wait("every device is read", lambda: (at := rig.state()) and all(d["online"] for d in at["devices"].values()))
    rig.wait("the boxes run", lambda: all(box.streams and not box.streams[-1].ended_by for box in boxes.values()))
    gauge.is_on, serial = True, len(gauge.printed)
    marks = {name: (box.streams[-1], box.streams[-1].made) for name, box in boxes.items()}
    for name, (stream, made) in marks.items():
        for channel in boxes[name].channels:
            after_ns = stream.time_ns + (made + RATE_HZ) * 10**9 // RATE_HZ
            query = f"SELECT {channel} FROM samples WHERE time > {after_ns} LIMIT 1"
            rig.wait(f"{channel} is up to date in InfluxDB", lambda query=query: rig.influx.query(query))
    rig.wait("parts reach InfluxDB", lambda: _has_part(rig, serial))
    return {name: stream.tick + made for name, (stream, made) in marks.items()}


def _samples(rig, records, box, until_tick):
    totals, streams = Counter(), deepcopy(box.streams)  # the box runs on
    for number, channel in enumerate(box.channels):
        points = [(row["time"], row[channel]) for row in rig.influx.query(f"SELECT {channel} FROM samples")]
        gaps = [each for each in records if isinstance(each, Gap) and each.channel == channel]
        problems, figures = audit_samples(streams, number, points, gaps, until_tick, box.identity.model == 2)
        blocks = [each for each in records if isinstance(each, Samples) and each.channel == channel]
        committed = [pair for at in blocks for pair in zip(at.times_ns().tolist(), at.codes.tolist(), strict=True)]
        problems += differences("committed sample", committed, points, "InfluxDB")
        problems += [f"{len(committed)} samples are committed, and {len(points)} stored"] * (
            len(committed) != len(points)
        )
        told = rig.influx.query(f"SELECT seconds FROM gaps WHERE channel = '{channel}'")
        problems += differences("gap", [gap.time_ns for gap in gaps], [row["time"] for row in told], "InfluxDB")
        rig.problems += [f"{channel}: {problem}" for problem in problems]
        worst_ms = max(figures.pop("worst_time_error_ms"), totals["worst_time_error_ms"])
        totals.update(figures)
        totals["worst_time_error_ms"] = worst_ms
    return dict(totals)


def _kills(rig, records, kills, limit_ms):
    costs = kill_costs_ms(kills, records)
    rig.problems += [f"a kill cost {cost} ms of samples, over {limit_ms} ms" for cost in costs if cost > limit_ms]
    return {"measured": len(costs), "median": statistics.median(costs or [0]), "max": max(costs, default=0)}


def _parts(rig, records, gauge, cut_off_ns, limit_ms):
    stored = [(row["serial"], row["diameter"]) for row in rig.influx.query("SELECT serial, diameter FROM parts")]
    online_ns = [at.time_ns for at in records if isinstance(at, DeviceStatus) and at.device == "gauge" and at.online]
    committed = [int(each.fields["serial"]) for each in records if isinstance(each, Part)]
    kept = query_history(rig.cell.data_dir, "SELECT body FROM records WHERE kind = 'part'")
    rig.problems += [
        *audit_parts(gauge.printed, stored, cut_off_ns, online_ns, limit_ms * 10**6),
        *differences("committed part", committed, [serial for serial, _ in stored], "InfluxDB"),
        *differences("part", committed, [int(json.loads(at)["fields"]["serial"]) for (at,) in kept], "the history"),
    ]
    return {"printed": len(gauge.printed), "stored": len(stored)}


def _alerts(rig, records):
    recorded = [(each.id, each.state) for each in records if isinstance(each, Alert)]
    rig.wait("the subscriber has every alert", lambda: set(recorded) <= set(rig.subscriber.changes()))
    kept = [json.loads(at) for (at,) in query_history(rig.cell.data_dir, "SELECT body FROM records WHERE kind='alert'")]
    stored, spells = rig.influx.query("SELECT id, state FROM alerts"), {}
    for alert in rig.subscriber.alerts:
        if alert["kind"] == "out_of_tolerance":
            spells.setdefault(alert["id"], {})[alert["state"]] = datetime.fromisoformat(alert["time"]).timestamp()
    spells_ns = [(1e9 * at.get("raised", 2e10) - 1e6, 1e9 * at.get("cleared", 2e10)) for at in spells.values()]
    bad = rig.influx.query(f"SELECT diameter FROM parts WHERE diameter > {UPPER_MM} OR diameter < {LOWER_MM}")
    rig.problems += [
        *audit_alerts(recorded, rig.subscriber.changes()),
        *unannounced([row["time"] for row in bad], spells_ns),
        *differences("alert", recorded, [(each["id"], each["state"]) for each in kept], "the history"),
        *differences("alert", recorded, [(each["id"], each["state"]) for each in stored], "InfluxDB"),
    ]
    kinds = Counter(alert["kind"] for alert in kept if alert["state"] == "raised")
    return {"changes": len(recorded), "heard": len(rig.subscriber.alerts), "bad_parts": len(bad), "raised": dict(kinds)}


def _replays(rig):
    """Under the config, one monitor runs through all the sessions, as if the daemon had never been killed."""
    paths = list(sessions_in(rig.cell.data_dir).values())
    for how, config in {"each from its header": None, "in one piece": rig.cell.load()}.items():
        try:
            for _ in (replay := SessionReplay(paths, config)):
                pass
            rig.problems += [f"the sessions, {how}, do not replay as recorded"] * (not replay.as_recorded)
        except InputError as error:
            rig.problems.append(f"the sessions, {how}, do not replay: {error}")
    return len(paths)
