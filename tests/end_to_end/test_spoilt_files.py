"""Every file of a killed daemon's data folder is deleted, cut short and given a flipped bit, while a backlog waits.

The places of the cuts and the bits are seeded. The variable SPOILING_SEEDS asks for more of them.
"""

import contextlib
import json
import os
import random
import shutil

import pytest

from dopusk.daemon.config.model import load_config
from dopusk.daemon.service import service
from dopusk.daemon.store.history.database import is_being_rebuilt, query_history
from dopusk.daemon.store.reader import SessionReader
from tests.support.cell import Cell, Typist
from tests.support.delivery import NOWHERE, Database, caught_up
from tests.support.servers import Mosquitto, scripted_server
from tests.support.waiting import until

pytestmark = pytest.mark.slow

SESSIONS = [[10, 11, 12, 11, 10, 11], [12, 25, 10, 11, 12, 11], [10, 11, 12, 11, 10, 26]]
VALUES = [value for values in SESSIONS for value in values]
SCRAP_AT = [8, 18]
SAMPLES = [100 + at for at in range(len(VALUES))]
LOSSES = {("data_dropped", "influx"), ("history_damaged", "journal")}

FILES = [
    "sessions/000001-*.sqlite",
    "sessions/000002-*.sqlite",
    "sessions/000003-*.sqlite",
    "sessions/000003-*.sqlite-wal",
    "sessions/000003-*.sqlite-shm",
    "history.sqlite",
    "history.sqlite-wal",
    "history.sqlite-shm",
    "cursor-influx.json",
    "cursor-mqtt.json",
    "lock",
    "control.sock",
    "rejected.lp",
    "pruned-0",
    "failing-1",
]


def delete(path, _):
    path.unlink()


def truncate(path, chance):
    content = path.read_bytes()
    path.write_bytes(content[: chance.randrange(len(content) or 1)])


def flip_a_bit(path, chance):
    """Most of a small database is zeros that nothing reads, so the bit is taken from the rest."""
    content = bytearray(path.read_bytes() or b"\1")
    used = [at for at, byte in enumerate(content) if byte]
    content[chance.choice(used)] ^= 1 << chance.randrange(8)
    path.write_bytes(content)


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A cell whose servers were away for three runs of the daemon. The last run was killed."""
    with contextlib.ExitStack() as stack:
        cell = Cell(tmp_path_factory.mktemp("killed"), stack, forks=True)
        gauge = cell.plug_gauge("d")
        cell.plug("probe", probe := Typist(), {"driver": "lines", "columns": ["x"], "each_line": "sample"})
        cell.config |= {"parameters": {"d": {"upper": 20}}, **NOWHERE}
        count = 0
        for values in SESSIONS:
            daemon = cell.start()
            for value in values:
                probe.print(SAMPLES[count])
                gauge.print(value)
                count += 1
                until(lambda daemon=daemon, count=count: daemon.usage("d") == count)
            until(lambda daemon=daemon, values=values: daemon.state()["channels"]["x"]["samples"] == len(values))
            if count < len(VALUES):
                daemon.stop()
        until(lambda: _noted_end(cell, "influx") == _noted_end(cell, "mqtt") == _last_record(cell))
        daemon.kill()
    (cell.data_dir / "control.sock").unlink()  # a socket cannot be copied
    for name in "control.sock", "pruned-0", "failing-1":
        (cell.data_dir / name).touch()
    (cell.data_dir / "rejected.lp").write_text("# an earlier rejection\nparts d=1 1\n")
    return cell


def _noted_end(cell, server):
    return json.loads((cell.data_dir / f"cursor-{server}.json").read_text())["ends"].get("3")


def _last_record(cell):
    with SessionReader(next(cell.data_dir.glob(FILES[2]))) as reader:
        return reader.last_seq()


@pytest.fixture(autouse=True)
def haste(monkeypatch):
    monkeypatch.setattr("dopusk.daemon.forward.base._REVIEW_EVERY_S", 0.02)
    monkeypatch.setattr("dopusk.daemon.forward.influx.forwarder._LINGER_S", 0.02)


@pytest.fixture(scope="module")
def shared_broker(tmp_path_factory):
    broker = Mosquitto(tmp_path_factory.mktemp("servers") / "mosquitto").start()
    yield broker
    broker.stop()


async def restart_after(spoil, pattern, seed, killed, folder, broker):
    """Gives whether InfluxDB got everything, and the open alerts. It fails if anything is lost with no alert."""
    data_dir = shutil.copytree(killed.data_dir, folder / "data")
    (path,) = data_dir.glob(pattern)
    spoil(path, random.Random(f"{pattern} {seed}"))
    cell = Cell(folder, None)
    database = Database()
    with scripted_server(database) as server, broker.subscribed("dopusk/lathe/alerts") as heard:
        cell.config = killed.config | {"influx": {"url": server.url, "bucket": "shop"}, "mqtt": {"url": broker.url}}
        del cell.config["web"]
        async with service(load_config(cell.save()), with_devices=False) as live:
            await caught_up(live, "influx")
            await caught_up(live, "mqtt")
        heard.publish("dopusk/lathe/alerts", '{"kind": "the end"}')
        until(lambda: b"the end" in heard[-1].payload if heard else False)
    alerts = heard.json("dopusk/lathe/alerts")
    scrap = {each["usage"] for each in alerts if each["kind"] == "out_of_tolerance" and each["state"] == "raised"}
    lasting = [each for each in live.alerts.values() if "is being rebuilt" not in each.message]
    told = {(each.kind, each.subject): each.message for each in lasting}
    assert not is_being_rebuilt(data_dir)  # a stop finishes so short a rebuild
    parts = database.values("parts.d")
    samples = database.values("samples.x")
    kept = query_history(data_dir, "SELECT body FROM records WHERE kind = 'part' ORDER BY id")

    is_influx_whole = (parts, samples) == (VALUES, SAMPLES)
    assert is_influx_whole or ("data_dropped", "influx") in told
    assert sorted(scrap) == SCRAP_AT or ("data_dropped", "mqtt") in told
    assert [float(json.loads(body)["fields"]["d"]) for (body,) in kept] == VALUES or told.keys() & LOSSES
    assert set(parts) <= set(VALUES)
    assert set(samples) <= set(SAMPLES)
    return is_influx_whole, told


def test_no_file_is_left_out(killed):
    listed = {path for pattern in FILES for path in killed.data_dir.glob(pattern)}
    assert listed == {path for path in killed.data_dir.rglob("*") if path.is_file()}


@pytest.mark.parametrize("seed", range(int(os.environ.get("SPOILING_SEEDS", "1"))))
@pytest.mark.parametrize("spoil", [delete, truncate, flip_a_bit])
@pytest.mark.parametrize("pattern", FILES)
async def test_all_is_delivered_or_an_alert_says_what_is_not(killed, tmp_path, shared_broker, pattern, spoil, seed):
    is_whole, told = await restart_after(spoil, pattern, seed, killed, tmp_path, shared_broker)
    if not pattern.startswith("sessions/"):
        assert is_whole
        assert not told.keys() & LOSSES
    elif not is_whole:
        session = int(pattern.removeprefix("sessions/").partition("-")[0])
        assert f"Session {session} " in told["data_dropped", "influx"]
