"""A daemon in this process that takes parts as JSON, and a scripted InfluxDB that remembers what it was sent."""

import contextlib
import json
import re
from collections import defaultdict

from dopusk.core.records import Part
from dopusk.daemon.config.model import Config
from dopusk.daemon.store.recorder import Recorder

from .monitoring import T0
from .waiting import eventually

NOWHERE = {"influx": {"url": "http://127.0.0.1:1", "bucket": "shop"}, "mqtt": {"url": "mqtt://127.0.0.1:1"}}


def posting_config(data_dir, parameters=("d",), **sections):
    return Config.model_validate(
        {
            "cell": {"name": "lathe", "data_dir": data_dir},
            "devices": {"post": {"driver": "json", "columns": list(parameters)}},
            "parameters": {name: {"upper": 20} for name in parameters},
            **sections,
        }
    )


def record_sessions(config, *sessions):
    """One run of the recorder for each list of values of `d`, with no server reached."""
    number = 0
    for values in sessions:
        with contextlib.closing(Recorder(config, T0)) as recorder:
            for value in values:
                number += 1
                part = Part(T0 + number * 10**9, "post", number, {"d": str(value)})
                recorder.commit([part, *recorder.judge([part])], T0)


async def post(live, *parts):
    await live.intake.take("post", json.dumps(parts).encode())


def open_alert(live, kind, server="influx"):
    return next((each for each in live.alerts.values() if (each.kind, each.subject) == (kind, server)), None)


async def acknowledge(live, alert):
    assert (await live.answer(json.dumps({"action": "acknowledge", "id": alert.id}).encode(), False))["ok"]


async def caught_up(live, server="influx"):
    await eventually(lambda: live.deliveries[server].caught_up)


class Database:
    """An `answer` for `scripted_server`. A line with one of the `conflicts`, as "parts.d", is rejected whole."""

    def __init__(self, version=2, conflicts=()):
        self.version = version
        self.conflicts = set(conflicts)
        self.stored = defaultdict(dict)

    def values(self, column):
        return [float(text) for _, text in sorted(self.stored[column].items())]

    def __call__(self, body):
        good = []
        bad = []
        for line in re.sub(r'"(\\.|[^"\\])*"', "text", body.decode()).splitlines():
            series, pairs, time_ns = line.split(" ")
            measurement = series.partition(",")[0]
            fields = dict(f"{measurement}.{pair}".split("=") for pair in pairs.split(","))
            bad += sorted(self.conflicts & fields.keys())
            if self.conflicts.isdisjoint(fields):
                good.append(((int(time_ns), series), fields))
        if not bad or self.version != 3:
            for point, fields in good:
                for column, text in fields.items():
                    self.stored[column][point] = text
        return self._rejection(*bad[0].split(".")) if bad else 204

    def _rejection(self, measurement, key):
        status, message = {
            2: (422, f'partial write: field type conflict: input field "{key}" on measurement "{measurement}"'),
            3: (400, f"invalid column type for column '{key}', expected iox::column_type::field::string"),
            "Cloud": (201, "partial write has occurred, errors encountered on line(s): schema conflict"),
        }[self.version]
        return status, json.dumps({"code": "invalid", "message": message}).encode()
