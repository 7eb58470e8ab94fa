"""Configs and records for tests that need no device."""

import time

import numpy as np

from dopusk.core.records import Alert, Part, Samples, Timebase
from dopusk.daemon.config.model import Config

T0 = (int(time.time()) - 86_400) * 10**9
"""The time of the first records. It is a day ago, since VictoriaMetrics keeps only recent points."""

GAUGE = {"driver": "lines", "port": "gauge", "columns": ["tool", "part", "d"]}


def config_of(parameters=None, channels=None, data_dir="data", **sections):
    """Makes a config with the gauge and, if there are `channels`, a box that samples them."""
    devices = {"gauge": GAUGE}
    if channels:
        tables = {}
        for number, (name, keys) in enumerate(channels.items()):
            tables[name] = {"input": number, "kind": "strain", **keys}
        devices["box"] = {"driver": "api1", "port": "box", "channels": tables}
    cell = {"name": "lathe", "data_dir": data_dir}
    return Config.model_validate({"cell": cell, "devices": devices, "parameters": parameters or {}, **sections})


def parts(values, tool="1", first=1, start_s=0):
    """Makes the gauge's rows for these values of `d`, a second apart and numbered from `first`."""
    return [
        Part(T0 + (start_s + number) * 10**9, "gauge", number, {"tool": tool, "part": str(number), "d": str(value)})
        for number, value in enumerate(values, first)
    ]


def block(channel, codes, first=0, rate_hz=1000, stream=1):
    """Makes a block of 16-bit samples, in a stream that began at `T0`."""
    return Samples(channel, stream, first, rate_hz, 16, Timebase(T0, 1e6 / rate_hz), np.asarray(codes, np.int16))


def feed(monitor, records, kind=object):
    """Feeds records to a monitor, and gives its results of one type."""
    return [result for record in records for result in monitor.feed(record) if isinstance(result, kind)]


def changes(results):
    """Lists the kind and the state of each alert among the results."""
    return [(each.kind, each.state) for each in results if isinstance(each, Alert)]


def wearing(count, seed=1):
    """Makes the values of a wearing tool. They start at 10 and rise by 0.1 a part, with a scatter of 0.2."""
    trend = 10 + 0.1 * np.arange(1, count + 1)
    scatter = np.random.default_rng(seed).normal(0, 0.2, count)
    return np.round(trend + scatter, 4).tolist()
