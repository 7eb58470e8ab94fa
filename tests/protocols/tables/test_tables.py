import re

import pytest

from dopusk.core.errors import InputError
from dopusk.core.text import parse_number, quoted
from dopusk.protocols.signals import read_recording
from dopusk.protocols.tables.reader import read_table


@pytest.mark.parametrize(
    ("text", "line", "value"),
    [
        ("part,Ra\n1,0.8", 2, "0.8"),
        ("part;Ra\r\n1;0,8\r\n;\r\n", 2, "0,8"),
        ("part\tRa\r1\t0,8\r", 2, "0,8"),
        ("part   Ra\n  1  0.8\n", 2, "0.8"),
        ('"part", "Ra"\n1, "0,8"\n', 2, "0,8"),
        ("sep=;\npart;Ra\n1;0,8\n", 3, "0,8"),
        ("# shift 2, lathe 1\nReport\n\npart,Ra\n1,0.8\npart,Ra\n# end", 5, "0.8"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_table_is_read_as_it_was_saved(text, line, value, encoding):
    table = read_table(text.encode(encoding), "parts.csv")
    assert (table.columns, table.rows) == (["part", "Ra"], [(line, ["1", value])])


def test_a_single_column_keeps_its_decimal_commas():
    table = read_table("размер\n19,98\n20,01\n".encode("cp1251"), "parts.csv", "cp1251")
    assert (table.columns, table.rows) == (["размер"], [(2, ["19,98"]), (3, ["20,01"])])


@pytest.mark.parametrize("text", [b"part,Ra\n", b"part,Ra\nA,na\n"])
def test_columns_are_found_with_no_number_to_go_by(text):
    assert read_table(text, "parts.csv").columns == ["part", "Ra"]


def test_case_counts_only_where_it_tells_columns_apart():
    table = read_table(b"t,T,Tool  ID\n1,2,3\n", "parts.csv")
    assert [table.find(name) for name in ("t", "T", "tool id", "x")] == [0, 1, 2, None]
    with pytest.raises(InputError, match='there is no column "tool"; did you mean "Tool  ID"'):
        table.index("tool")


@pytest.mark.parametrize(
    ("read", "data", "message"),
    [
        (read_table, b"\n\n", "f.csv: the table is empty"),
        (
            read_table,
            "a,b\n驰糠瓣毖,2\n".encode("gbk"),
            "f.csv line 2: this is not UTF-8 text; save it as CSV in UTF-8",
        ),
        (read_table, b"a,b\n1,2\n3,4\n5,6\0", "f.csv: this is not UTF-8 text"),
        (read_table, "a,b\nвал,2\n".encode() + b"\xe9,3", "f.csv line 3: this is not UTF-8 text"),
        (read_table, b"a,b\n\xd2,2\n", 'may be "Т,2" in cp1251 or '),
        (read_table, b"PK\x03\x04\0\0", "f.csv: this cannot be read as an .xlsx workbook"),
        (read_table, b"\xd0\xcf\x11\xe0", "f.csv: this is an old .xls workbook"),
        (read_table, b'a,b\n1,2\n3,"4\n5,6\n', "f.csv line 3: a quotation mark is not closed"),
        (read_table, b'a,b\n1,2\n# x,"4\n5,6\n', "f.csv line 3: a quotation mark is not closed"),
        (read_recording, b"t,x\n0,1\n", "f.csv: a signal needs a column of seconds"),
        (read_recording, b"t,x\n0,1\n1,oops\n2,1\n", 'f.csv line 3: "oops" in column x is not a number'),
        (read_recording, b"t,x\n0,1\n1,1\n2,1\n4,1\n5,1\n", "f.csv line 5: the first column, t, must be seconds"),
        (read_recording, b"t,x,x\n0,1,2\n1,1,2\n", 'f.csv: 2 columns are named "x"'),
    ],
)
def test_a_bad_file_is_refused_with_its_place(read, data, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(data, "f.csv")


@pytest.mark.parametrize(("text", "number"), [(" 19,98 ", 19.98), ("−.5", -0.5), ("+1E-3", 0.001), ("7.", 7)])
def test_numbers_are_read_as_people_write_them(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize("text", ["", "1,2,3", "nan", "inf", "1_000", "9.9e37", "1e999", "Err110"])
def test_other_text_is_no_number(text):
    assert parse_number(text) is None


def test_quoted_text_is_short_and_printable():
    assert quoted("\x1b[2Jвал-123", most=7) == r'"\x1b[2Jвал…"'
