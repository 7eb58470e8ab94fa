"""InfluxDB is down, the cap is tiny, and the daemon is killed as it deletes its first session."""

import contextlib

from dopusk.core.records import Samples

from .audit import differences
from .faults import the_moment
from .rig import Rig
from .witnesses import CountingBox


def retention(folder):
    with contextlib.ExitStack() as stack:
        rig, box = Rig(folder, stack, max_disk_mb=0.1, session_hours=0.5 / 3600), CountingBox(2)
        rig.cell.config["parameters"] = {}
        rig.cell.plug("api2", box, box.settings)
        rig.influx.stop()
        rig.start()
        the_moment(lambda: min(rig.sessions(), default=1) > 1)
        rig.end(kill=True)
        deleted = min(rig.sessions()) - 1

        def has_heard(state):
            return any((each["kind"], each["state"]) == ("data_dropped", state) for each in rig.subscriber.alerts)

        rig.cell.config["journal"]["max_disk_mb"] = 1000  # no later deletion may raise the alert for the first
        rig.start()
        if rig.wait("data_dropped is raised for a session that InfluxDB never had", lambda: has_heard("raised")):
            rig.problems += ["data_dropped was cleared while InfluxDB was down"] * has_heard("cleared")
            rig.influx.start()
            rig.wait("data_dropped is cleared", lambda: has_heard("cleared"))
            rig.wait_for_delivery()
            rig.end(kill=False)
            blocks = [each for each in rig.cell.records(Samples) if each.channel == box.channels[0]]
            kept = [time_ns for block in blocks for time_ns in block.times_ns().tolist()]
            stored = [row["time"] for row in rig.influx.query(f"SELECT {box.channels[0]} FROM samples")]
            rig.problems += differences("sample", kept, stored, "InfluxDB")
    return rig.problems, {"sessions_deleted": deleted}
