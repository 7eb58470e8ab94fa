"""A new file format takes one class and one entry in the registry."""

import json
import struct

import pytest
from typer.testing import CliRunner

from dopusk.cli import app
from dopusk.core.errors import InputError
from dopusk.protocols.gauges.files import read_gauge_file
from dopusk.protocols.signals import read_recording
from dopusk.protocols.tables.formats import registry
from dopusk.protocols.tables.formats.base import TableFile, TableFormat
from dopusk.protocols.tables.options import NO_OPTIONS
from dopusk.protocols.tables.reader import read_table
from dopusk.protocols.tables.table import Row, Table

from .test_saved_tables import workbook


class KeyValueLog(TableFormat):
    """A first line `#KVLOG`, and then a part on each line, as `part=7 diameter=19.98`."""

    def recognises(self, file: TableFile) -> bool:
        return file.text.startswith("#KVLOG\n")

    def read(self, file: TableFile) -> Table:
        parts: dict[int, dict[str, str]] = {}
        for line, text in enumerate(file.text.split("\n")[1:], start=2):
            for pair in text.split():
                name, equals, value = pair.partition("=")
                if not equals:
                    raise InputError(f"{file.source} line {line}: write each value as name=value")
                parts.setdefault(line, {})[name] = value
        columns = list(dict.fromkeys(name for part in parts.values() for name in part))
        rows = [Row(line, [part.get(name, "") for name in columns]) for line, part in parts.items()]
        return Table(file.source, columns, rows)


class PackedMicrons(TableFormat):
    """A signature, and then a diameter in µm in each two bytes."""

    is_text = False

    def recognises(self, file: TableFile) -> bool:
        return file.data.startswith(b"\xffUM\0")

    def read(self, file: TableFile) -> Table:
        values = struct.iter_unpack("<H", file.data[4:])
        return Table(file.source, ["d"], [Row(line, [str(um / 1000)]) for line, (um,) in enumerate(values, 1)])


LOG = b"#KVLOG\npart=1 d=19.98\nd=20.01 part=2\n"
PACKED = b"\xffUM\0" + struct.pack("<2H", 19_980, 20_010)


@pytest.fixture(autouse=True)
def _register(monkeypatch):
    """The text format comes first, so it is asked about every binary file too."""
    monkeypatch.setattr(registry, "FORMATS", [KeyValueLog(), PackedMicrons(), *registry.FORMATS])


@pytest.mark.parametrize(
    "data",
    [LOG, PACKED, b"d\n19.98\n20.01\n", workbook(parts=[["d"], [19.98], [20.01]])],
    ids=["new text", "new binary", "csv", "workbook"],
)
def test_registered_formats_are_read_beside_the_others(data):
    table = read_table(data, "any name")
    assert table.values(table.index("d")).tolist() == [19.98, 20.01]
    assert table.notes == ()


def test_a_text_format_is_given_decoded_text_and_the_code_page_is_noted():
    table = read_table("#KVLOG\r\nдиаметр=19,98\r\n".encode("cp1251"), "log")
    assert table.values(table.index("диаметр")).tolist() == [19.98]
    assert table.notes == ("the text is read as cp1251",)


def test_a_damaged_file_is_refused_by_its_own_format():
    with pytest.raises(InputError, match="log line 4: write each value as name=value"):
        read_table(LOG + b"oops\n", "log")


def test_a_file_that_is_no_text_is_still_refused_for_that():
    with pytest.raises(InputError, match="log: this is not UTF-8 text"):
        read_table(b"a,b\n1,2\n3,4\n5,6\0", "log")


@pytest.mark.parametrize(("data", "may_be_unfinished"), [(LOG, False), (LOG.rstrip(), True), (PACKED, False)])
def test_a_watched_folder_reads_it_and_waits_only_for_a_line_of_text(data, may_be_unfinished):
    file = read_gauge_file(data, "log", ["d"], NO_OPTIONS, None)
    assert [row.fields for row in file.rows] == [{"d": "19.98"}, {"d": "20.01"}]
    assert file.ends_mid_line == may_be_unfinished


def test_a_signal_is_read_from_it():
    recording = read_recording(b"#KVLOG\nt=0 F=5\nt=0.5 F=7\n", "log")
    assert recording.rate_hz == 2
    assert recording.channels["F"].tolist() == [5, 7]


def test_a_command_gives_for_it_what_it_gives_for_csv(tmp_path):
    values = [f"{20 + 0.001 * (7 * part % 11):.3f}" for part in range(30)]
    (tmp_path / "parts.log").write_text("#KVLOG\n" + "".join(f"d={value}\n" for value in values))
    (tmp_path / "parts.csv").write_text("d\n" + "".join(f"{value}\n" for value in values))

    def capability(name):
        result = CliRunner().invoke(
            app, ["capability", str(tmp_path / name), "--value", "d", "--upper", "21", "--json"]
        )
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    assert capability("parts.log") == capability("parts.csv")
