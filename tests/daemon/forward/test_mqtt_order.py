"""An alert does not wait for states."""

import contextlib

from dopusk.core.records import Alert, Assessment
from dopusk.core.tasks import running
from dopusk.daemon.forward.registry import Outputs
from dopusk.daemon.status.cell import Status
from dopusk.daemon.store.recorder import Recorder
from tests.support.delivery import caught_up, posting_config
from tests.support.monitoring import T0
from tests.support.waiting import eventually

NAMES = [f"p{at}" for at in range(300)]


async def test_alerts_overtake_a_run_of_states_and_only_changed_states_are_looked_at(tmp_path, broker):
    config = posting_config(tmp_path, NAMES, mqtt={"url": broker.start().url})
    status = Status(config, [Assessment(T0, name, None, 1, 10, 1) for name in NAMES])
    alerts = [Alert(T0, str(at), "shift", "raised", "", "p0") for at in range(30)]
    viewed = []
    with contextlib.closing(Recorder(config, T0)) as recorder, broker.subscribed() as heard:

        def commit(records):
            recorder.commit(records, T0)
            status.take(records)

        def view(name):
            viewed.append(name)
            if len(viewed) == 10:
                commit(alerts)
            return Status.parameter(status, name)

        status.parameter = view
        outputs = Outputs(recorder.journal, recorder.cursors, status)
        async with running(outputs.jobs()):
            await caught_up(status, "mqtt")
            commit([Assessment(T0, "p5", None, 2, 11, 2)])
            await eventually(lambda: len(heard.text("dopusk/lathe/state/p5")) == 2)
    topics = [each.topic.split("/")[2] for each in heard if each.topic.split("/")[2] in ("state", "alerts")]
    assert topics[:41] == ["state"] * 10 + ["alerts"] * 30 + ["state"]
    assert [each["id"] for each in heard.json("dopusk/lathe/alerts")] == [alert.id for alert in alerts]
    assert viewed == [*NAMES, "p0", "p5"]
