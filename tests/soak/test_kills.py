"""The moments at which the campaign's kills did harm, each made to order."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from dopusk.core.records import Alert
from dopusk.daemon.store.listing import sessions_in
from dopusk.daemon.store.session import FORMAT
from tests.daemon.store.test_store import PARTS, config_in, noise, read, record, recording
from tests.support.monitoring import T0, changes


def with_no_tables(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode = WAL")


@pytest.mark.parametrize(
    ("begin", "is_kept"),
    [
        (lambda path: path.touch(), False),
        (with_no_tables, False),
        (lambda path: FORMAT.open_for_writing(path).close(), False),
        (lambda path: path.write_bytes(b"\xff" * 9000), True),
    ],
    ids=["empty", "no tables", "no header", "damaged"],
)
def test_a_kill_while_the_next_session_is_made_does_not_set_the_monitor_back(tmp_path, begin, is_kept):
    with recording(config_in(tmp_path / "before")) as recorder:
        record(recorder, [*PARTS[:3], *noise(2)])
        state = recorder.monitor.save()
        folder = shutil.copytree(tmp_path / "before", tmp_path / "after")
    unfinished = folder / "sessions/000002-20200101T000000Z.sqlite"
    begin(unfinished)
    with recording(config_in(folder)) as recorder:
        assert recorder.monitor.save() == state
    assert unfinished.exists() == is_kept


def test_a_kill_while_a_session_is_closed_leaves_no_file_beside_it(tmp_path):
    with recording(config_in(tmp_path)) as recorder:
        record(recorder, PARTS[:1])
        journal = recorder.journal.path.with_suffix(".sqlite-journal")
    journal.write_bytes(bytes(512))
    with recording(config_in(tmp_path)):
        assert not journal.exists()


def test_what_influx_has_not_had_is_deleted_only_after_the_alert_is_recorded(tmp_path):
    config = config_in(tmp_path, journal={"max_disk_mb": 0.1}, influx={"url": "http://127.0.0.1:1", "bucket": "shop"})
    with recording(config) as recorder:
        for block in noise(50):
            recorder.commit([block], T0)
            if conditions := recorder.tidy(T0):
                break
        assert min(sessions_in(tmp_path)) == 1
        record(recorder, conditions)
        assert min(sessions_in(tmp_path)) > 1
    assert changes(read(tmp_path, Alert)) == [("data_dropped", "raised")]
