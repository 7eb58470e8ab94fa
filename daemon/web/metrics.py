"""The cell's state in Prometheus's text format (docs/plant.md). A figure that is not known is left out."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...core.records import ALERT_KINDS
from ..status.cell import Status

# For each subject: the end of a metric's name, its key in the subject's state, and its help.
_METRICS = {
    "cell": [
        ("probability_ratio", "probability", "The chance that the next part is good in every parameter."),
        ("usage_left", "usage_left", "Usage left to the limiting parameter, in its own unit."),
        ("time_left_seconds", "seconds_left", "Time left to the limiting parameter."),
    ],
    "parameter": [
        ("probability_ratio", "probability", "The chance that the next part is in tolerance."),
        ("least_probability_ratio", "p_min", "The least acceptable chance, p_min."),
        ("usage", "usage", "Usage at the latest measurement."),
        ("usage_left", "usage_left", "Usage until the chance falls under p_min: the median."),
        ("usage_left_p05", "usage_left_p05", "The 5 % point of the usage left."),
        ("usage_left_p95", "usage_left_p95", "The 95 % point of the usage left."),
        ("time_left_seconds", "seconds_left", "Time until the chance falls under p_min: the median."),
        ("value", "value", "The latest measurement, in the parameter's unit."),
        ("lower_limit", "lower", "The lower limit of the tolerance."),
        ("upper_limit", "upper", "The upper limit of the tolerance."),
        ("measured_timestamp_seconds", "time", "When the latest measurement was made."),
    ],
    "alerts": [("open", "open", "Alerts that are not yet cleared, whether acknowledged or not.")],
    "device": [("up", "online", "1 while the device is connected.")],
    "channel": [
        ("samples_total", "samples", "Samples recorded."),
        ("lost_samples_total", "lost_samples", "Samples known to be missing."),
        ("gaps_total", "gaps", "Gaps in the recording."),
    ],
    "journal": [
        ("failing", "problem", "1 while the journal cannot be written."),
        ("dropped_records_total", "dropped", "Records lost before they were written."),
        ("skipped_records_total", "skipped", "Records that the monitor could not use."),
        ("used_bytes", "used_bytes", "Size of the sessions."),
        ("cap_bytes", "cap_bytes", "Size at which the oldest session is deleted."),
        ("free_bytes", "free_bytes", "Free space on the journal's disk."),
    ],
    "models": [
        ("backlog_jobs", "backlog_jobs", "Jobs that wait for the models. Each measurement is one."),
        ("backlog_seconds", "backlog_s", "How far the forecasts are behind the journal."),
    ],
    "forwarder": [
        ("failing", "problem", "1 while the server does not take what is sent."),
        ("delivered_total", "delivered", "Lines or alerts that the server has accepted."),
        ("rejected_total", "rejected", "Lines that the server would not take."),
        ("backlog_records", "backlog_records", "Records of the journal that are still to be sent."),
        ("backlog_seconds", "backlog_s", "How far the forwarder is behind the journal."),
    ],
}


def metrics(live: Status) -> bytes:
    registry = CollectorRegistry()
    registry.register(_CellCollector(live.state()))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


@dataclass(eq=False)
class _CellCollector(Collector):
    state: Mapping[str, Any]

    def collect(self) -> Iterator[Metric]:
        state = self.state
        kinds = Counter(dict.fromkeys(ALERT_KINDS, 0))
        kinds.update(alert["kind"] for alert in state["alerts"])
        yield from self._families("cell", {"": state["reliability"] or {}})
        yield from self._families("parameter", state["parameters"], "parameter")
        yield from self._families("alerts", {kind: {"open": count} for kind, count in kinds.items()}, "kind")
        yield from self._families("device", state["devices"], "device")
        yield from self._families("channel", state["channels"], "channel")
        yield from self._families("journal", {"": state["journal"]})
        yield from self._families("models", {"": state["models"]})
        yield from self._families("forwarder", state["forwarders"], "forwarder")

    def _families(self, subject: str, states: Mapping[str, Mapping[str, Any]], *label: str) -> Iterator[Metric]:
        for ending, key, meaning in _METRICS[subject]:
            kind = CounterMetricFamily if ending.endswith("_total") else GaugeMetricFamily
            family = kind(f"dopusk_{subject}_{ending}", meaning, labels=["cell", *label])
            for name, state in states.items():
                if (value := _number(key, state.get(key))) is not None:
                    family.add_metric([self.state["cell"], name] if label else [self.state["cell"]], value)
            if family.samples:
                yield family


def _number(key: str, value: Any) -> float | None:
    if key == "problem":
        return bool(value)
    return datetime.fromisoformat(value).timestamp() if key == "time" and value else value
