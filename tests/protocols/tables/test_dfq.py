import numpy as np
import pytest

from dopusk.core.errors import InputError
from dopusk.protocols.tables.dfq_export import dfq_text
from dopusk.protocols.tables.reader import read_table
from dopusk.protocols.tables.table import Row, Table

HEAD = "K0100 2\nK2002/1 Länge\nK2101/1 20\nK2112/1 -0,1\nK2113/1 0.2\nK2002/2 Ra\nK2110/2 0\nK2111/2 1.6\nK2120/2 2\n"


@pytest.mark.parametrize(
    "values",
    [
        "20.1\x140\x1401.03.2026/08:15:00\x14\x14#T1\x0f0.8\n0\x14256\x0f0.9\n",
        "K0001/1 20.1\nK0001/2 0.8\nK0004/0 01.03.26/08:15\nK0006/0 T1\nK0001 0\x0f0.9\nK0002/1 256\n",
    ],
    ids=["lines", "keys"],
)
def test_both_notations_give_the_same_table(values):
    table = read_table((HEAD + values).encode("cp1252"), "a.dfq")
    assert table.columns == ["Länge", "Ra", "time", "batch"]
    np.testing.assert_equal([table.values(0), table.values(1)], [[20.1, np.nan], [0.8, 0.9]])
    assert table.rows[1].cells[2:] == ["2026-03-01 08:15:00", "T1"]
    assert table.limits == {"Länge": (19.9, 20.2), "Ra": (None, 1.6)}


def test_what_is_written_reads_back():
    rows = [Row(1, ["19,998", "0.8", "2026-03-01 08:15:00", "007", "a=b; 5%"]), Row(2, ["20.0", "", "", "008", "x"])]
    table = Table("s", ["диаметр", "Ra", "time", "tool", "note"], rows, {"Ra": "µm"}, {"диаметр": (19.98, None)})
    text = dfq_text(table, "shaft", "tool")
    assert "K2110/1 19.98\r\n" in text
    assert "19.998\x140\x1401.03.2026/08:15:00\x14\x14#007\x0f0.8\x14" in text
    back = read_table(text.encode(), "a.dfq")
    assert (back.limits, back.units) == (table.limits, table.units)
    names = "диаметр", "Ra", "tool", "note"
    cells = [[row.cell(back.index(name)) for name in names] for row in back.rows]
    assert cells == [["19.998", "0.8", "007", "a=b; 5%"], ["20.0", "", "008", "x"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [("K0100 1\nK1001 a\n", "no characteristic"), (HEAD + "K2111/1 x\n", "K2111 of"), (HEAD + "K0002/1 0", "line 10")],
)
def test_a_bad_file_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_table(text.encode(), "a.dfq")


def test_a_field_with_the_key_zero_is_passed_over():
    table = read_table(b"K0100 1\nK2002/1 d\nK0001/1 20.01\nK0000/1 remark\n", "parts.dfq")
    assert table.rows == [(3, ["20.01"])]
