"""Configs and records for tests that need no device."""

import time

import numpy as np

from dopusk.core.records import Alert, Part, Samples, Timebase
from dopusk.daemon.config.model import Config

T0 = (int(time.time()) - 86_400) * 10**9  # VictoriaMetrics keeps only recent points
GAUGE = {"driver": "lines", "port": "gauge", "columns": ["tool", "part", "d"]}


def config_of(parameters=None, channels=None, data_dir="data", **sections):
    devices = {"gauge": GAUGE}
    if channels:
        tables = {name: {"input": at, "kind": "strain", **keys} for at, (name, keys) in enumerate(channels.items())}
        devices["box"] = {"driver": "api1", "port": "box", "channels": tables}
    cell = {"name": "lathe", "data_dir": data_dir}
    return Config.model_validate({"cell": cell, "devices": devices, "parameters": parameters or {}, **sections})


def parts(values, tool="1", first=1, start_s=0):
    return [
        Part(T0 + (start_s + number) * 10**9, "gauge", number, {"tool": tool, "part": str(number), "d": str(value)})
        for number, value in enumerate(values, first)
    ]


def block(channel, codes, first=0, rate_hz=1000, stream=1):
    return Samples(channel, stream, first, rate_hz, 16, Timebase(T0, 1e6 / rate_hz), np.asarray(codes, np.int16))


def feed(monitor, records, kind=object):
    return [result for record in records for result in monitor.feed(record) if isinstance(result, kind)]


def changes(results):
    return [(each.kind, each.state) for each in results if isinstance(each, Alert)]


def wearing(count, seed=1):
    """Starts at 10 and rises by 0.1 a part, with a scatter of 0.2."""
    return np.round(10 + 0.1 * np.arange(1, count + 1) + np.random.default_rng(seed).normal(0, 0.2, count), 4).tolist()
