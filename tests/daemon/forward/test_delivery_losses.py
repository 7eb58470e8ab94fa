"""Cursors and sessions that are deleted or damaged while a backlog waits."""

import asyncio
import contextlib
import json
import logging
import shutil
import sqlite3

import pytest

from dopusk.core.errors import OperationError
from dopusk.core.records import Alert
from dopusk.daemon.service import running_service, service
from dopusk.daemon.store.cursor import Cursor
from dopusk.daemon.store.database import Place
from dopusk.daemon.store.journal import Journal, Wanted
from dopusk.daemon.store.listing import sessions_in
from dopusk.daemon.store.recorder import Recorder
from tests.daemon.store.test_store import config_in, noise, record, recording
from tests.support.delivery import (
    NOWHERE,
    Database,
    acknowledge,
    caught_up,
    open_alert,
    post,
    posting_config,
    record_sessions,
)
from tests.support.monitoring import T0, block, changes
from tests.support.servers import scripted_server
from tests.support.waiting import eventually

SESSIONS = [[10, 11, 12, 11, 10, 11], [12, 25, 10, 11, 12, 11], [10, 11, 12, 11, 10, 26]]
VALUES = [value for values in SESSIONS for value in values]


@pytest.fixture(scope="module")
def backlog(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backlog")
    record_sessions(posting_config(folder, **NOWHERE), *SESSIONS)
    return folder


@pytest.fixture
def folder(backlog, tmp_path, monkeypatch):
    monkeypatch.setattr("dopusk.daemon.forward.base._REVIEW_EVERY_S", 0.02)
    monkeypatch.setattr("dopusk.daemon.forward.influx.forwarder._LINGER_S", 0.02)
    return shutil.copytree(backlog, tmp_path / "data")


@contextlib.asynccontextmanager
async def delivering(folder):
    database = Database()
    with scripted_server(database) as server:
        async with running_service(posting_config(folder, influx={"url": server.url, "bucket": "shop"})) as daemon:
            await caught_up(daemon.status)
            yield daemon, database


def change(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        assert db.execute(statement).rowcount


def flips(data):
    for bit in range(8 * len(data)):
        flipped = bytearray(data)
        flipped[bit // 8] ^= 1 << bit % 8
        yield bytes(flipped)


def test_no_flipped_bit_or_cut_leaves_a_cursor_anywhere_but_at_the_beginning(tmp_path, caplog):
    cursor = Cursor(tmp_path, "influx")
    cursor.advance(Place(12, 345))
    cursor.in_flight = Place(12, 400), Place(13, 0)
    cursor.note_ends(Place(12, 410))
    cursor.save()
    assert Cursor(tmp_path, "influx", 7).in_flight == ((12, 400), (13, 0))
    data = cursor.path.read_bytes()
    spoilt = [*flips(data), *(data[:length] for length in range(len(data)))]
    for content in spoilt:
        cursor.path.write_bytes(content)
        read = Cursor(tmp_path, "influx", 7)
        assert (read.delivered, read.in_flight) == ((7, 0), ()), content
    assert caplog.text.count("sent again from its beginning") == len(spoilt)


@pytest.mark.parametrize(
    ("delivered", "sending", "expected"),
    [
        ([2, 5], [2, 9], (2, 5)),
        ([9, 1], None, (1, 0)),
        ([2, 999], None, (1, 0)),
        ([2, 5], [1, 9], (1, 0)),
        ([2, 5], [7, 0], (1, 0)),
        ([2, -5], None, (1, 0)),
    ],
)
def test_a_cursor_without_a_checksum_is_believed_only_if_it_fits_the_journal(folder, delivered, sending, expected):
    (folder / "cursor-influx.json").write_text(json.dumps({"version": 1, "delivered": delivered, "sending": sending}))
    with recording(posting_config(folder, **NOWHERE)) as recorder:
        assert (recorder.cursors["influx"].delivered, recorder.journal.end.session) == (expected, 4)
    assert Cursor(folder, "influx").delivered == expected


def test_the_cursor_of_another_journal_neither_numbers_a_session_nor_skips_one(folder):
    cursor = Cursor(folder, "mqtt")
    cursor.advance(Place(70_000, 3))
    cursor.save()
    with recording(posting_config(folder)) as recorder:
        assert recorder.journal.end.session == 4
    assert Cursor(folder, "mqtt").delivered == (1, 0)


async def test_everything_is_sent_after_a_flipped_bit_in_the_cursor(folder, caplog):
    path = folder / "cursor-influx.json"
    path.write_text(path.read_text().replace('"delivered":[1,', '"delivered":[3,'))
    async with delivering(folder) as (daemon, database):
        assert (database.values("parts.d"), open_alert(daemon.status, "data_dropped")) == (VALUES, None)
    assert "cursor-influx.json cannot be read or is damaged" in caplog.text


def cut_to(length):
    return lambda path: path.write_bytes(path.read_bytes()[:length])


def run(statement):
    return lambda path: change(path, statement)


FIRST_MEASUREMENT = "seq = (SELECT min(seq) FROM records WHERE kind = 'measurement')"
FAULTS = {
    "oldest deleted": (1, lambda path: path.unlink(), "Session 1 was deleted"),
    "newest deleted": (3, lambda path: path.unlink(), "Session 3 was deleted"),
    "emptied": (2, cut_to(0), "Session 2 cannot be read"),
    "cut": (2, cut_to(-4096), "Session 2 is damaged"),
    "body": (2, run(f"UPDATE records SET body = CAST('{{}}' AS BLOB) WHERE {FIRST_MEASUREMENT}"), "2 is damaged"),
    "kind": (2, run(f"UPDATE records SET kind = 'measuremenu' WHERE {FIRST_MEASUREMENT}"), "2 is damaged"),
    "channel": (2, run(f"UPDATE records SET channel = 'x' WHERE {FIRST_MEASUREMENT}"), "2 is damaged"),
    "row": (2, run(f"DELETE FROM records WHERE {FIRST_MEASUREMENT}"), "2 is damaged"),
    "older tail": (2, run("DELETE FROM records WHERE seq > 10"), "Session 2 is damaged"),
    "newest tail": (3, run("DELETE FROM records WHERE seq > 10"), "Session 3 is damaged"),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_a_lost_session_is_told_of_and_its_parts_come_from_the_history(folder, fault, caplog):
    number, spoil, expected = FAULTS[fault]
    spoil(sessions_in(folder)[number])
    async with delivering(folder) as (daemon, database):
        message = open_alert(daemon.status, "data_dropped").message
    assert expected in message
    assert "measurements of parts: 6, assessments: 6" in message
    assert database.values("parts.d") == database.values("reliability.value") == VALUES
    assert [entry for entry in caplog.records if entry.levelno == logging.ERROR and expected in entry.message]


@pytest.mark.parametrize("also_lost", ["cursor-influx.json", "history.sqlite"])
@pytest.mark.parametrize("number", [1, 3])
async def test_a_deleted_session_is_missed_without_the_cursor_or_the_history(folder, number, also_lost):
    with recording(posting_config(folder, **NOWHERE)):
        pass  # the cursor learns of session 3, as it would have from a forwarder
    sessions_in(folder)[4].unlink()
    sessions_in(folder)[number].unlink()
    (folder / also_lost).unlink()
    async with delivering(folder) as (daemon, database):
        message = open_alert(daemon.status, "data_dropped").message
    assert (f"Session {number} was deleted" in message) or (number == 3 and "Sessions 3 to 4" in message)
    assert len(database.values("parts.d")) == (12 if also_lost == "history.sqlite" else 18)


async def test_deleting_what_was_delivered_is_no_loss_and_nothing_is_sent_twice(folder):
    async with delivering(folder):
        pass
    shutil.rmtree(folder / "sessions")
    async with delivering(folder) as (daemon, database):
        assert (open_alert(daemon.status, "data_dropped"), database.values("parts.d")) == (None, [])


async def test_losses_are_told_of_while_the_server_is_away_and_stay_until_acknowledged(folder):
    sessions_in(folder)[3].unlink()
    async with running_service(posting_config(folder, influx=NOWHERE["influx"])) as daemon:
        first = await eventually(lambda: open_alert(daemon.status, "data_dropped"))
        sessions_in(folder)[1].unlink()
        await eventually(lambda: open_alert(daemon.status, "data_dropped") not in (None, first))
    async with delivering(folder) as (daemon, database):
        alert = open_alert(daemon.status, "data_dropped")
        assert [alert.message.count(f"Session {number} was deleted") for number in (1, 2, 3)] == [1, 0, 1]
        assert database.values("parts.d") == VALUES
    async with delivering(folder) as (daemon, _):
        assert open_alert(daemon.status, "data_dropped") == alert
        await acknowledge(daemon, alert)
        await eventually(lambda: not open_alert(daemon.status, "data_dropped"))


async def test_a_session_that_cannot_be_opened_for_now_is_waited_for_and_holds_up_nothing_before_it(
    folder, monkeypatch
):
    read = Journal.read

    def refuse_the_second(journal, after, *more):
        if after.session == 2:
            raise OperationError("session 2 cannot be read: unable to open database file")
        return read(journal, after, *more)

    monkeypatch.setattr(Journal, "read", refuse_the_second)
    database = Database()
    with scripted_server(database) as server:
        influx = {"url": server.url, "bucket": "shop", "lost_after_s": 0.2}
        async with service(posting_config(folder, influx=influx)) as status:
            await eventually(lambda: status.deliveries["influx"].problem and open_alert(status, "server_failing"))
            assert "session 2" in status.deliveries["influx"].problem
            assert database.values("parts.d") == SESSIONS[0]
            monkeypatch.setattr(Journal, "read", read)
            await eventually(lambda: not open_alert(status, "server_failing") and database.values("parts.d") == VALUES)


async def test_the_session_that_is_being_written_is_deleted(folder):
    async with delivering(folder) as (daemon, database):
        sessions_in(folder)[4].unlink()
        await post(daemon, {"d": 13})
        await eventually(lambda: database.values("parts.d") == [*VALUES, 13])


@pytest.mark.parametrize(
    "spoil",
    [lambda path: path.unlink(), run("UPDATE records SET kind = 'alest' WHERE kind = 'alert'")],
    ids=["deleted", "kind"],
)
async def test_mqtt_gets_the_alerts_of_a_lost_session_once_and_in_order(folder, broker, spoil):
    spoil(sessions_in(folder)[2])
    with broker.start().subscribed("dopusk/lathe/alerts") as heard:
        async with service(posting_config(folder, mqtt={"url": broker.url})) as status:
            await eventually(lambda: any(b"data_dropped" in each.payload for each in heard))
            assert "Session 2" in open_alert(status, "data_dropped", "mqtt").message
    scrap = [
        (each["state"], each["usage"]) for each in heard.json(heard[0].topic) if each["kind"] == "out_of_tolerance"
    ]
    assert scrap == [("raised", 8), ("cleared", 11), ("raised", 18)]


def test_a_channel_that_is_damaged_into_an_unwanted_one_is_noticed(tmp_path):
    with recording(config_in(tmp_path)) as recorder:
        recorder.commit([block("a1", [1]), block("a3", [2])], T0)
        recorder.journal.rotate(T0, {})
        wanted = Wanted({"samples"}, 100, lambda config: ["a1"])
        assert recorder.journal.read(Place(1, 0), wanted).loss is None
        change(sessions_in(tmp_path)[1], "UPDATE records SET channel = 'a3' WHERE channel = 'a1'")
        assert recorder.journal.read(Place(1, 0), wanted).loss.cause == "damaged"


def test_no_flipped_bit_in_a_session_hides_an_alert(folder):
    path = sessions_in(folder)[2]
    data = path.read_bytes()
    wanted = Wanted({"alert"}, 8000)
    with recording(posting_config(folder, **NOWHERE)) as recorder:
        whole = recorder.journal.read(Place(2, 0), wanted)
        assert ("out_of_tolerance", "raised") in changes(whole.records)
        row = data.index(b"alert")
        page = row // 4096 * 4096
        for at in [*range(row - 12, row + 12), *range(page, page + 24)]:  # its columns, and the head of its page
            for byte in flips(data[at : at + 1]):
                path.write_bytes(data[:at] + byte + data[at + 1 :])
                batch = recorder.journal.read(Place(2, 0), wanted, known_seq=recorder.cursors["mqtt"].ends[2])
                assert batch.loss or batch.records == whole.records, (at, byte)


def test_damage_in_the_present_session_has_it_closed(tmp_path):
    with recording(config_in(tmp_path)) as recorder:
        recorder.commit([Alert(T0, "1", "shift", "raised", "")], T0)
        change(recorder.journal.path, "UPDATE records SET crc = 0 WHERE kind = 'alert'")
        assert recorder.journal.read(Place(1, 0), Wanted({"alert"}, 100)).end == (1, 0)
        recorder.tidy(T0)
        batch = recorder.journal.read(Place(1, 0), Wanted({"alert"}, 100))
    assert (batch.end, batch.loss.cause) == ((2, 0), "damaged")


def test_what_the_cap_has_deleted_is_not_missed_by_a_new_cursor(tmp_path):
    with recording(config_in(tmp_path, journal={"max_disk_mb": 0.1})) as recorder:
        record(recorder, noise(20))
    oldest = min(sessions_in(tmp_path))
    with contextlib.closing(Recorder(config_in(tmp_path, **NOWHERE), T0)) as recorder:
        assert recorder.cursors["influx"].delivered == (oldest, 0) > (1, 0)


async def test_the_cap_neither_hides_behind_a_loss_nor_clears_it(folder):
    sessions_in(folder)[2].unlink()
    async with delivering(folder):
        pass
    with recording(config_in(folder, journal={"max_disk_mb": 0.1}, **NOWHERE)) as recorder:
        results = record(recorder, noise(20))
        for each in noise(30)[20:]:
            recorder.cursors["influx"].advance(recorder.journal.end)
            results += record(recorder, [each])
    assert changes(results) == [("data_dropped", "cleared"), ("data_dropped", "raised")]
    message = [each for each in results if isinstance(each, Alert)][-1].message
    assert "to make room" in message
    assert "Session 2 was deleted before" in message


async def test_a_value_that_was_altered_in_the_history_is_not_sent_in_place_of_a_lost_session(folder, monkeypatch):
    monkeypatch.setattr(
        "dopusk.daemon.store.history.database.History.keep_up", lambda *_: None
    )  # it has yet to find the damage
    sessions_in(folder)[2].unlink()
    change(folder / "history.sqlite", "UPDATE records SET body = replace(body, '25.0', '15.0') WHERE session = 2")
    async with delivering(folder) as (_, database):
        assert database.values("parts.d") == [value for value in VALUES if value != 25]


async def test_records_that_find_the_queue_full_are_told_of_until_that_is_acknowledged(tmp_path, monkeypatch):
    monkeypatch.setattr("dopusk.daemon.ingest.queue._MOST_RECORDS", 5)
    async with running_service(posting_config(tmp_path)) as daemon:
        await post(daemon, {"d": 1})
        unanswered = asyncio.create_task(post(daemon, *[{"d": 1}] * 7))  # and an eighth record, which ends the batch
        alert = await eventually(lambda: open_alert(daemon.status, "data_dropped", "journal"))
        unanswered.cancel()
        assert "and 3 were not recorded" in alert.message
        await acknowledge(daemon, alert)
        await eventually(lambda: not daemon.status.alerts)


@pytest.mark.parametrize("damage", ["UPDATE records SET body = 'x' WHERE id = 1", "UPDATE checkpoint SET seq = 1"])
async def test_a_lost_session_comes_from_the_history_only_once_that_has_been_rebuilt(folder, damage):
    sessions_in(folder)[2].unlink()
    change(folder / "history.sqlite", damage)
    async with delivering(folder) as (daemon, database):
        assert database.values("parts.d") == VALUES
        assert "measurements of parts: 6" in open_alert(daemon.status, "data_dropped").message
