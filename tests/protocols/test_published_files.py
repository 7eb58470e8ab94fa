"""Files that other people's programs and instruments wrote, against an independent read or their stated figures."""

import csv
import io

import numpy as np
import openpyxl
import pytest

from dopusk.protocols.profiles.reader import read_profile
from dopusk.protocols.signals import read_recording
from dopusk.protocols.tables.reader import read_table
from tests.support.shared import shared_file

PLAIN = {
    "wear": "gaas-laser alloy-a nasa-milling phm2010 ita-turning-wear",
    "experiments": "inconel625 ita-turning-1 ita-turning-2",
    "failures": "thread-rolling halfbeak repair-times",
    "reference": "a-weighting",
}


def read(name, reader=read_table):
    return reader(shared_file(name).read_bytes(), name)


def csv_rows(name):
    return list(csv.reader(io.StringIO(shared_file(name).read_text("utf-8-sig"))))


@pytest.mark.parametrize("name", [f"{folder}/{name}.csv" for folder in PLAIN for name in PLAIN[folder].split()])
def test_a_plain_table_is_read_cell_for_cell(name):
    table = read(name)
    (header, *rows) = csv_rows(name)
    assert (table.columns, table.notes, table.doubts) == (header, (), {})
    assert [[row.cell(place) for place in range(len(header))] for row in table.rows] == rows


def test_three_header_rows_with_line_breaks():
    table = read("wear/qit-cemc.csv")
    rows = csv_rows("wear/qit-cemc.csv")[3:]
    expected = [[float(cell or "nan") for cell in row] for row in rows if any(row)]
    np.testing.assert_equal(np.transpose([table.values(place) for place in range(21)]), expected)
    names = "cycle", "Side teeth Cutting edge 3 Vbmax", "End teeth Cutting edge 4 S (mm2)"
    assert [table.index(name) for name in names] == [0, 7, 20]
    assert table.units[table.columns[7]] == "mm"


def test_columns_between_spaces():
    table = read("parts/piston-rings.txt")
    expected = np.loadtxt(shared_file("parts/piston-rings.txt"), skiprows=1, usecols=(0, 1))
    assert table.columns == ["diameter", "sample", "trial"]
    assert table.numbers([0, 1])[1].T.tolist() == expected.tolist()


def test_a_roughness_testers_list_is_one_part():
    table = read("parts/mitutoyo-sj410.txt")
    values = [table.values(table.index(name)).tolist() for name in ("Lc", "Ra", "Rz", "Rmr(c) P:15,0%", "A2")]
    assert values == [[0.8], [3.246], [32.701], [0.15], [18.56]]
    assert np.isnan(table.values(table.index("RSm"))).all()
    assert table.units["Ra"] == "um"


def test_a_q_das_file_has_its_tolerances():
    table = read("parts/testmeasures.dfq")
    assert table.numbers([table.index("Diameter"), table.index("Diameter before drill")])[1].tolist() == [
        [249.96, 249.83, 249.93, 249.88, 249.78],
        [249.57, 249.40, 249.49, 249.54, 249.34],
    ]
    assert (table.limits, table.units["Diameter"]) == ({"Diameter": (200, 300)}, "cm")
    assert table.rows[-1].cell(table.index("time")) == "2002-05-18 18:14:43"


def test_a_labview_recording_gives_its_authors_means():
    recording = read("signals/turning-forces.lvm", read_recording)
    assert (recording.rate_hz, list(recording.channels)) == (10_000, ["Fx", "Fy", "Fz", "Taco"])
    assert {len(values) for values in recording.channels.values()} == {65_000}
    means = [recording.channels[name][14230:48070].mean() for name in ("Fx", "Fy", "Fz")]
    assert means == pytest.approx([250.863, 287.815, 725.633], abs=5e-4)


def test_a_microphones_codes_stand_between_times():
    """Its nominal rate is 8 kHz, which the file does not state: by its own clock it has 4 % fewer samples."""
    lines = shared_file("signals/milling-microphone.txt").read_text().splitlines()
    first, *_, last = (at for at, line in enumerate(lines) if ":" in line)
    seconds = (np.datetime64(lines[last]) - np.datetime64(lines[first])) / np.timedelta64(1, "s")
    recording = read("signals/milling-microphone.txt", read_recording)
    assert recording.channels["1"].tolist() == [int(line) for line in lines if ":" not in line]
    assert recording.rate_hz == pytest.approx(sum(":" not in line for line in lines[first:last]) / seconds, rel=1e-3)
    assert "--rate" in recording.notes[-1]


@pytest.mark.parametrize("name", ["profiles/talyprofile-ed-rod.txt", "profiles/talyprofile-ws-8-4.txt"])
def test_a_trace_with_no_header(name):
    profile = read(name, read_profile)
    (x, z) = np.loadtxt(shared_file(name), delimiter=",", encoding="latin-1").T
    assert profile.heights_um.tolist() == z.tolist()
    assert profile.spacing_mm == pytest.approx(np.ptp(x) / (len(x) - 1))


def test_a_trace_in_a_workbook():
    book = openpyxl.load_workbook(shared_file("profiles/mitutoyo-surftest.xlsx"), read_only=True)
    heights = [z for (z,) in book["DATA"].iter_rows(min_col=6, max_col=6, values_only=True) if z is not None]
    book.close()
    profile = read("profiles/mitutoyo-surftest.xlsx", read_profile)
    assert (profile.heights_um.tolist(), profile.cutoff_mm) == (heights, 2.5)
    assert np.abs(profile.heights_um).mean() == pytest.approx(3.308, abs=1e-3)
