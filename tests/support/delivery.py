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
"""Sections for servers that refuse every connection."""


def posting_config(data_dir, parameters=("d",), **sections):
    """Makes a config whose one device, `post`, sends the parameters as JSON. Each has an upper limit of 20."""
    return Config.model_validate(
        {
            "cell": {"name": "lathe", "data_dir": data_dir},
            "devices": {"post": {"driver": "json", "columns": list(parameters)}},
            "parameters": {name: {"upper": 20} for name in parameters},
            **sections,
        }
    )


def record_sessions(config, *sessions):
    """Records one session for each list of values of `d`, with no server reached."""
    number = 0
    for values in sessions:
        with contextlib.closing(Recorder(config, T0)) as recorder:
            for value in values:
                number += 1
                part = Part(T0 + number * 10**9, "post", number, {"d": str(value)})
                recorder.commit([part, *recorder.judge([part])], T0)


async def post(daemon, *parts):
    """Sends parts to a `Service`, and returns once they are recorded."""
    await daemon.json_source.take("post", json.dumps(parts).encode())


def open_alert(status, kind, server="influx"):
    """Finds the open alert of a kind about a server, if there is one."""
    return next((alert for alert in status.alerts.values() if alert.kind == kind and alert.subject == server), None)


async def acknowledge(daemon, alert):
    request = {"action": "acknowledge", "id": alert.id}
    reply = await daemon.dispatcher.answer(json.dumps(request).encode(), remote=False)
    assert reply["ok"]


async def caught_up(status, server="influx"):
    await eventually(lambda: status.deliveries[server].caught_up)


class Database:
    """An `answer` for `scripted_server`. A line with one of the `conflicts`, as "parts.d", is rejected whole."""

    def __init__(self, version=2, conflicts=()):
        self.version = version
        self.conflicts = set(conflicts)
        self.stored = defaultdict(dict)

    def values(self, column):
        """Lists what is stored in a column, such as "parts.d", in the order of time."""
        return [float(text) for _, text in sorted(self.stored[column].items())]

    def __call__(self, body):
        good_points = []
        bad_columns = []
        without_strings = re.sub(r'"(\\.|[^"\\])*"', "text", body.decode())  # they may hold spaces and commas
        for line in without_strings.splitlines():
            series, pairs, time_ns = line.split(" ")
            measurement = series.partition(",")[0]
            fields = dict(f"{measurement}.{pair}".split("=") for pair in pairs.split(","))
            bad_columns += sorted(self.conflicts & fields.keys())
            if self.conflicts.isdisjoint(fields):
                good_points.append(((int(time_ns), series), fields))
        rejects_whole_request = bad_columns and self.version == 3
        if not rejects_whole_request:
            for point, fields in good_points:
                for column, text in fields.items():
                    self.stored[column][point] = text
        if not bad_columns:
            return 204
        measurement, key = bad_columns[0].split(".")
        return self._rejection(measurement, key)

    def _rejection(self, measurement, key):
        """Gives the status and the body with which this version reports a field of another type."""
        status, message = {
            2: (422, f'partial write: field type conflict: input field "{key}" on measurement "{measurement}"'),
            3: (400, f"invalid column type for column '{key}', expected iox::column_type::field::string"),
            "Cloud": (201, "partial write has occurred, errors encountered on line(s): schema conflict"),
        }[self.version]
        return status, json.dumps({"code": "invalid", "message": message}).encode()
