import numpy as np
import pytest

from dopusk.protocols.line_protocol import column, point, series


@pytest.mark.parametrize(
    ("measurement", "tags", "expected"),
    [
        ("parts", {"run": "7", "cell": "цех"}, "parts,cell=цех,run=7"),
        ("a b,c=d", {"k= ,": "v= ,"}, r"a\ b\,c=d,k\=\ \,=v\=\ \,"),
        ("parts", {"run": ""}, "parts"),
        ("parts", {"run": "a\nb"}, r"parts,run=a\ b"),
        ("parts", {"run": "a\\b\\,c\\\\"}, r"parts,run=a\b/\,c//"),
    ],
)
def test_names_cannot_break_the_line(measurement, tags, expected):
    assert series(measurement, tags) == expected


def test_numbers_are_floats_and_text_is_quoted():
    fields = {"n": 0, "a b": np.float64(1.5), "none": None, "nan": np.nan, "text": 'say "hi"\\\n', "empty": ""}
    assert point("m", fields, 5) == rb'm n=0.0,a\ b=1.5,text="say \"hi\"\\ ",empty="" 5' + b"\n"


def test_with_no_finite_value_there_is_no_line():
    assert point("m", {"x": np.inf, "y": None}, 5) == b""
    assert column("m", "x", np.array([np.nan]), np.array([5])) == b""


@pytest.mark.parametrize("origin_ns", [0, 10**18 - 1, 1_700_000_000_000_000_123, 9 * 10**18])
def test_a_column_is_a_line_for_each_finite_value(origin_ns):
    values = np.array([0.1 * 3, -2, np.inf, 1e-7, -2])
    times_ns = origin_ns + 1001 * np.arange(5)
    kept = {0: "0.3", 1: "-2", 3: "1e-07", 4: "-2"}
    expected = "".join(f"m,c=1% сила\\ x={text} {origin_ns + 1001 * at}\n" for at, text in kept.items())
    assert column("m,c=1%", "сила x", values, times_ns).decode() == expected
