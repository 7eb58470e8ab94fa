"""The cell's state as Prometheus reads it."""

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from dopusk.core.records import Alert, Assessment, Condition, DeviceStatus, Gap, Samples, Timebase
from dopusk.daemon.status.cell import Status
from dopusk.daemon.web.metrics import metrics

TIME_NS = 1_700_000_000 * 10**9


def scraped(status):
    families = list(text_string_to_metric_families(metrics(status).decode()))
    assert all(family.documentation for family in families)
    samples = [(family.type, sample) for family in families for sample in family.samples]
    assert all((kind == "counter") == sample.name.endswith("_total") for kind, sample in samples)
    assert all(each.labels.pop("cell") == "станок 1" for _, each in samples if each.name.startswith("dopusk_"))
    return {(each.name.removeprefix("dopusk_"), *each.labels.values()): each.value for _, each in samples}


def test_metrics_follow_the_cell_and_leave_out_what_is_not_known(cell):
    cell.config["cell"]["name"] = "станок 1"
    cell.config["devices"]["box"] = {
        "driver": "api2",
        "port": "box",
        "channels": {"fz": {"input": 2, "kind": "strain", "rate_hz": 100}},
    }
    cell.config["parameters"]["Ø"] = {"upper": 20.02}
    cell.config["mqtt"] = {"url": "mqtt://127.0.0.1:1"}
    status = Status(cell.load())
    before = scraped(status)
    assert not before.keys() & {("cell_probability_ratio",), ("parameter_value", "Ø"), ("parameter_lower_limit", "Ø")}
    assert before["alerts_open", "predicted"] == before["device_up", "box"] == before["journal_failing",] == 0
    assert before["process_resident_memory_bytes",] > 0

    status.take(
        [
            Assessment(TIME_NS, "Ø", "1", 40, 20.01, 40, probability=0.97, usage_left=12, seconds_left=360),
            Alert(TIME_NS, "a", "predicted", "raised", "soon", "Ø"),
            DeviceStatus(TIME_NS, "box", True, "connected"),
            Samples("fz", 1, 0, 100, 16, Timebase(TIME_NS, 10_000), np.arange(5)),
            Gap(TIME_NS, TIME_NS, "fz", 1, 5, 7, "lost"),
        ]
    )
    status.take_journal_condition(Condition(TIME_NS, "journal_failing", "journal", True, "the disk is full"))
    status.deliveries["mqtt"].problem = "refused"
    expected = {
        ("cell_probability_ratio",): 0.97,
        ("cell_time_left_seconds",): 360,
        ("parameter_usage_left", "Ø"): 12,
        ("parameter_upper_limit", "Ø"): 20.02,
        ("parameter_measured_timestamp_seconds", "Ø"): 1_700_000_000,
        ("alerts_open", "predicted"): 1,
        ("alerts_open", "journal_failing"): 1,
        ("device_up", "box"): 1,
        ("channel_samples_total", "fz"): 5,
        ("channel_lost_samples_total", "fz"): 7,
        ("journal_failing",): 1,
        ("forwarder_failing", "mqtt"): 1,
    }
    assert scraped(status).items() >= expected.items()
