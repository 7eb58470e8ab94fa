"""An output is one class and one line in the table. This module stands for the file of such an output."""

import pytest

from dopusk.core.errors import InputError
from dopusk.core.records import Alert
from dopusk.daemon.config.model import Config, load_config
from dopusk.daemon.config.outputs import OUTPUTS, OutputSettings
from dopusk.daemon.config.values import File
from dopusk.daemon.forward.simple import SimpleForwarder
from dopusk.daemon.service import running_service
from dopusk.daemon.web.metrics import metrics
from tests.support.delivery import acknowledge, caught_up, open_alert, post, posting_config, record_sessions
from tests.support.waiting import eventually


class LogbookSettings(OutputSettings):
    path: File


class LogbookForwarder(SimpleForwarder[LogbookSettings]):
    settings_type = LogbookSettings
    record_types = (Alert,)

    async def send(self, records):
        with self.settings.path.open("a") as file:
            file.writelines(f"{alert.kind} {alert.state}\n" for alert in records)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(OUTPUTS, "logbook", f"{__name__}:LogbookForwarder")
    monkeypatch.setattr("dopusk.daemon.forward.base._REVIEW_EVERY_S", 0.02)
    monkeypatch.setattr("dopusk.daemon.forward.base._FIRST_PAUSE_S", 0.02)


async def test_alerts_arrive_once_across_a_restart_and_the_output_shows_in_the_state(tmp_path):
    logbook = tmp_path / "logbook.txt"
    config = posting_config(tmp_path / "data", logbook={"path": logbook})
    async with running_service(config) as daemon:
        await post(daemon, {"d": 25})
        await eventually(lambda: daemon.status.state()["forwarders"]["logbook"]["delivered"] == 1)
        assert b'dopusk_forwarder_delivered_total{cell="lathe",forwarder="logbook"} 1.0' in metrics(daemon.status)
    async with running_service(config) as daemon:
        (alert,) = daemon.status.alerts.values()
        await acknowledge(daemon, alert)
    assert logbook.read_text().splitlines() == ["out_of_tolerance raised", "out_of_tolerance acknowledged"]


async def test_a_failing_output_raises_an_alert_and_loses_nothing(tmp_path):
    logbook = tmp_path / "missing" / "logbook.txt"
    config = posting_config(tmp_path / "data", logbook={"path": logbook, "lost_after_s": 0.05})
    async with running_service(config) as daemon:
        await post(daemon, {"d": 25})
        await eventually(lambda: open_alert(daemon.status, "server_failing", "logbook"))
        alert = open_alert(daemon.status, "server_failing", "logbook")
        assert alert.message.startswith("Delivery to [logbook] has been failing for over 0.05 s: [Errno 2]")
        assert alert.message_ru.startswith("Передача в [logbook] не удаётся дольше 0,05 с.")
        logbook.parent.mkdir()
        await eventually(lambda: not open_alert(daemon.status, "server_failing", "logbook"))
    expected = ["out_of_tolerance raised", "server_failing raised", "server_failing cleared"]
    assert logbook.read_text().splitlines() == expected


async def test_a_send_that_hangs_is_given_up(tmp_path, monkeypatch):
    async def hang(self, records):
        await eventually(lambda: False)

    monkeypatch.setattr(LogbookForwarder, "send", hang)
    monkeypatch.setattr(LogbookForwarder, "timeout_s", 0.05)
    monkeypatch.setattr("dopusk.daemon.service._DRAIN_PATIENCE_S", 0)
    async with running_service(posting_config(tmp_path, logbook={"path": tmp_path / "logbook.txt"})) as daemon:
        await post(daemon, {"d": 25})
        await eventually(lambda: daemon.status.deliveries["logbook"].problem == "no answer in 0.05 s")


async def test_the_history_stands_in_for_a_deleted_session(tmp_path):
    logbook = tmp_path / "logbook.txt"
    config = posting_config(tmp_path / "data", logbook={"path": logbook})
    record_sessions(config, [25], [])
    min((tmp_path / "data").rglob("*/*.sqlite")).unlink()
    async with running_service(config) as daemon:
        await caught_up(daemon.status, "logbook")
        assert "(records: 1)" in open_alert(daemon.status, "data_dropped", "logbook").message
    assert logbook.read_text().splitlines() == ["out_of_tolerance raised", "data_dropped raised"]


def test_its_section_is_checked_and_recorded_like_any_other(tmp_path):
    path = tmp_path / "cell.toml"

    def load(section):
        path.write_text(f'[cell]\nname = "lathe"\n{section}')
        return load_config(path)

    config = load('[logbook]\npath = "alerts.txt"')
    assert config.servers == ["logbook"]
    dump = config.model_dump(mode="json", exclude_none=True)
    assert dump["logbook"] == {"lost_after_s": 60, "path": str(tmp_path / "alerts.txt")}
    assert Config.model_validate(dump).outputs == config.outputs
    assert "logbook" not in load("").model_dump()
    with pytest.raises(InputError, match=r'line 4: logbook\.pth: unknown key; did you mean "path"'):
        load('[logbook]\npth = "alerts.txt"')
    with pytest.raises(InputError, match='line 3: logbok: unknown key; did you mean "logbook"'):
        load("[logbok]")
