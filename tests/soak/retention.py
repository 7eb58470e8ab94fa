"""InfluxDB is down, the cap is tiny, and the daemon is killed as it deletes its first session."""

import contextlib

from dopusk.core.records import Samples

from .audit import differences
from .faults import wait_closely
from .rig import Rig
from .witnesses import CountingBox


def retention(folder):
    """Checks that the loss is announced in spite of the kill. It gives the problems and the figures."""
    with contextlib.ExitStack() as stack:
        rig = Rig(folder, stack, max_disk_mb=0.1, session_hours=0.5 / 3600)
        box = CountingBox(2)
        rig.cell.config["parameters"] = {}
        rig.cell.plug("api2", box, box.settings)
        rig.influx.stop()
        rig.start()
        wait_closely(lambda: min(rig.sessions(), default=1) > 1)
        rig.end(kill=True)
        deleted = min(rig.sessions()) - 1

        rig.cell.config["journal"]["max_disk_mb"] = 1000  # no later deletion may raise the alert for the first
        rig.start()
        if rig.wait("data_dropped is raised for a session that InfluxDB never had", lambda: _has_heard(rig, "raised")):
            _audit_recovery(rig, box.channels[0])
    return rig.problems, {"sessions_deleted": deleted}


def _has_heard(rig, state):
    """Whether the subscriber has heard `data_dropped` in this state."""
    return any(alert["kind"] == "data_dropped" and alert["state"] == state for alert in rig.subscriber.alerts)


def _audit_recovery(rig, channel):
    """Brings InfluxDB back, and checks that only then the alert ends, and that it gets all that was kept."""
    if _has_heard(rig, "cleared"):
        rig.problems.append("data_dropped was cleared while InfluxDB was down")
    rig.influx.start()
    rig.wait("data_dropped is cleared", lambda: _has_heard(rig, "cleared"))
    rig.wait_for_delivery()
    rig.end(kill=False)
    blocks = [block for block in rig.cell.records(Samples) if block.channel == channel]
    kept_ns = [time_ns for block in blocks for time_ns in block.times_ns().tolist()]
    stored_ns = [row["time"] for row in rig.influx.query(f"SELECT {channel} FROM samples")]
    rig.problems += differences("sample", kept_ns, stored_ns, "InfluxDB")
