"""Exactly once from a folder, whatever the files' dates and wherever the daemon stops."""

import contextlib
import os
import random
import time
from collections import Counter
from itertools import islice

import pytest
from pydantic import TypeAdapter

from dopusk.core.records import Taken
from dopusk.drivers.folder import scanner as folder_scanner
from dopusk.drivers.folder.listing import Listing
from dopusk.drivers.folder.scanner import Scanner
from dopusk.drivers.folder.survey import first_index
from dopusk.protocols.gauges.deduplication import DeduplicationIndex, unpack
from dopusk.protocols.gauges.files import read_gauge_file
from dopusk.protocols.tables.options import TableOptions

YEAR_NS = 365 * 86400 * 10**9
STORED_INDEX = TypeAdapter(DeduplicationIndex)


class Folder:
    """A scanner with no settling time. A restart keeps only what the journal and the checkpoint would."""

    def __init__(self, path):
        self.path = path
        self.known = DeduplicationIndex()
        self.taken = []

    def write(self, name, *rows, date_ns=None):
        (self.path / name).write_text("".join(f"{row}\n" for row in ("d", *rows)))
        self.date(name, date_ns)

    def date(self, name, date_ns=None):
        os.utime(self.path / name, ns=(date_ns or time.time_ns(),) * 2)

    def read(self, name):
        return read_gauge_file((self.path / name).read_bytes(), name, ["d"], TableOptions(), None)

    def start(self, earlier_files=0):
        self.known = STORED_INDEX.validate_json(STORED_INDEX.dump_json(self.known))
        if self.known.index is None:
            index = first_index(Listing(self.path, None), self.read, earlier_files)
            self.known.take(Taken(0, "cmm", index=index))
        self.scanner = Scanner(Listing(self.path, None), self.read, self.known, settle_s=0)

    def poll(self, commits=None):
        """The values that one look gives. With `commits`, the daemon is killed after so many and started again."""
        before = len(self.taken)
        for batch in islice(self.scanner.poll(), commits):
            self.taken += [int(row.fields["d"]) for row in batch.rows]
            fields = {"index": batch.index, "unfinished_date_ns": batch.unfinished_date_ns}
            self.known.take(Taken(0, "cmm", batch.marks, **fields))
        if commits is not None:
            self.start()
        return self.taken[before:]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("dopusk.drivers.folder.listing._REST_PER_SWEEP", 0)
    monkeypatch.setattr("dopusk.drivers.folder.survey._READ_AT_ONCE", 1)
    monkeypatch.setattr("dopusk.protocols.gauges.deduplication.REMEMBERED_FILES", 4)
    monkeypatch.setattr(folder_scanner, "_ROWS_PER_BATCH", 2)
    monkeypatch.setattr(folder_scanner, "_LEARNING_S", 60)
    return Folder(tmp_path)


@pytest.mark.parametrize("seed", range(int(os.environ.get("FOLDER_SEEDS", 20))))
def test_every_row_is_taken_once_through_wrong_clocks_copies_and_kills(folder, monkeypatch, seed):
    monkeypatch.setattr(folder_scanner, "FILES_BETWEEN_REVIEWS", 10)
    chance = random.Random(seed)
    written = 0
    files = {}

    def any_date():
        return time.time_ns() + chance.choice([-YEAR_NS, 0, YEAR_NS])

    folder.start()
    for step in range(80):
        action = chance.choice(["new", "new", "grow", "touch", "rename", "look", "kill", "restart"]) if files else "new"
        name = chance.choice(list(files)) if files and action != "new" else f"{step}.csv"
        if action in ("new", "grow"):
            count = chance.randint(2, 5)
            files[name] = [*files.get(name, []), *range(written, written + count)]
            written += count
            folder.write(name, *files[name], date_ns=any_date())
        elif action == "touch":
            folder.date(name, any_date())
        elif action == "rename":
            (folder.path / name).rename(folder.path / f"{step}.csv")
            files[f"{step}.csv"] = files.pop(name)
        else:
            folder.poll({"look": None, "kill": chance.randint(1, 6), "restart": 0}[action])
    folder.poll()
    assert Counter(folder.taken) == Counter(range(written))
    assert not folder.scanner.doubts


def test_a_kill_between_twins_of_one_tick_loses_neither(folder):
    folder.start()
    for number, value in enumerate([7, 10, 7, 7, 10, 7, 7, 7]):
        folder.write(f"{number}.csv", value, date_ns=YEAR_NS)
    for _ in range(8):
        folder.poll(commits=1)
    assert folder.taken == [7, 10, 7, 7, 10, 7, 7, 7]
    (folder.path / "0.csv").rename(folder.path / "renamed.csv")
    assert folder.poll() == []


def test_at_the_first_start_a_file_from_the_future_counts_by_its_arrival(folder):
    for number in range(3):
        folder.write(f"{number}.csv", number, date_ns=time.time_ns() + YEAR_NS)
    for number in 3, 4:
        folder.write(f"{number}.csv", number)
    folder.start(earlier_files=2)
    assert folder.poll() == [3, 4]
    folder.write("5.csv", 5, date_ns=YEAR_NS)
    folder.start()
    assert folder.poll() == [5]


def test_files_that_were_passed_over_stay_so_when_all_get_new_dates(folder):
    for number in range(30):
        folder.write(f"{number}.csv", number, 0)
    folder.start()
    folder.poll()
    for number in range(30):
        folder.date(f"{number}.csv", YEAR_NS)
    folder.start()
    assert (folder.poll(), folder.scanner.doubts) == ([], set())


def test_a_file_that_changes_before_it_was_ever_read_is_in_doubt_until_touched(folder):
    for number in range(3):
        folder.write(f"{number}.csv", number, 0)
    folder.start()
    folder.write("0.csv", 0, 0, 5)
    (folder.path / "1.csv").rename(folder.path / "renamed.csv")
    for _ in range(2):
        assert (folder.poll(), folder.scanner.doubts) == ([], {"0.csv"})
        folder.start()
    folder.date("0.csv")
    assert (folder.poll(), folder.scanner.doubts) == ([0, 0, 5], set())


def test_the_index_of_a_folder_that_is_kept_empty_stays_small(folder, monkeypatch):
    monkeypatch.setattr(folder_scanner, "FILES_BETWEEN_REVIEWS", 10)
    folder.start()
    for number in range(100):
        with contextlib.suppress(FileNotFoundError):
            (folder.path / f"{number - 1}.csv").unlink()
        folder.write(f"{number}.csv", number, 0)
        folder.poll()
    assert len(unpack(folder.known.index.kept + folder.known.index.gone)) <= 20
    folder.start()
    folder.write("back.csv", 88, 0)
    assert folder.poll() == []


def test_a_folder_that_is_copied_back_bit_by_bit_gives_nothing(folder, monkeypatch):
    monkeypatch.setattr(folder_scanner, "FILES_BETWEEN_REVIEWS", 10)
    folder.start()
    for number in range(60):
        folder.write(f"{number}.csv", number, 0)
    assert len(folder.poll()) == 120
    for path in list(folder.path.iterdir()):
        path.unlink()
    for number in range(60):
        folder.write(f"{number}.csv", number, 0)
        folder.start()
        assert folder.poll() == []
    assert len(unpack(folder.known.index.kept + folder.known.index.gone)) < 80
