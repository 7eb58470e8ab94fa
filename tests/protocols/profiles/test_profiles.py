import io

import numpy as np
import openpyxl
import pytest

from dopusk.core.errors import InputError
from dopusk.protocols.profiles.reader import Layout, read_profile

X = 0.0005 * np.arange(400)
Z = np.sin(np.arange(400) / 7).round(4)


def text(form="{:.4f},{:.4f}", x=X, z=Z):
    return "".join(form.format(*point) + "\n" for point in zip(x, z, strict=False))


def read(content, **layout):
    return read_profile(content if isinstance(content, bytes) else content.encode(), "t.txt", Layout(**layout))


def workbook():
    book = openpyxl.Workbook()
    file = io.BytesIO()
    for row in [("x, mm", "z, nm"), *zip(X, 1000 * Z, strict=True)]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


FORMS = {
    "header": ("x (mm),z (µm)\n" + text(), {}),
    "title": ("Shaft 7\nLength 5 mm, cut-off 0.8 mm\n\nx_um,Profile 1 [nm]\n" + text(x=1000 * X, z=1000 * Z), {}),
    "russian": (("X, мм;Z, мкм\n" + text("{:.4f};{:.4f}").replace(".", ",")).encode("cp1251"), {"encoding": "cp1251"}),
    "row of units": (("X\tZ\nm\tm\n" + text("{:e}\t{:e}", X / 1e3, Z / 1e6)).encode("utf-16"), {}),
    "inches": ("# X (in)  Z (µin)\n" + text(" {:.9f}  {:.5f}", X / 25.4, Z / 0.0254), {}),
    "unit lines": ("X unit: mm\nZ unit: nm\n" + text(z=1000 * Z), {}),
    "quoted": ('"mm","um"\n' + text('"{:.4f}" "{:.4f}"').replace(".", ",").replace(" ", ","), {}),
    "descending": ("mm,um\n" + text(x=X[::-1], z=Z[::-1]), {}),
    "rounded": ("mm,um\n" + text("{:.3f},{}"), {}),
    "significant digits": ("mm,um\n" + text("{:.2e},{}"), {}),
    "one column": ("Height in microns\n" + text("{1}").replace(".", ","), {"spacing_mm": 0.0005}),
    "three columns": ("x mm;y mm;z um\n" + text("{};0;{}"), {"columns": (0, 2)}),
    "given units": (text(x=1000 * X, z=1000 * Z), {"position_unit": "um", "height_unit": "nm"}),
    "workbook": (workbook(), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_trace(form):
    content, layout = FORMS[form]
    profile = read(content, **layout)
    assert profile.heights_um == pytest.approx(Z, abs=1e-6)
    assert profile.spacing_mm == pytest.approx(0.0005, rel=3e-3)
    assert profile.notes == ()


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (text(), "positions are read as mm and heights are read as µm"),
        (text("{1},{0}"), "second column"),
        (text() + "END\n", "ends at line 400"),
        ("400\n" + text(), "begins at line 2"),
        (text(x=np.delete(0.001 * np.arange(401), 200)), "line 201 is double"),
    ],
    ids=range(5),
)
def test_what_is_assumed_is_noted(content, note):
    profile = read(content)
    assert profile.heights_um == pytest.approx(Z)
    assert note in profile.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(x=np.delete(X, 100)), "line 101: the position goes from 0.0495 to 0.0505"),
        (text(z=np.where(np.arange(400) == 50, np.nan, Z)), 'line 51: "0.0250 nan" is not a position and a height'),
        (text() + text(), "line 401: the position goes from"),
        (text("{:.6f},{}", x=X + 0.2 * np.maximum(X - 0.1, 0)), "line 201: the step between positions changes"),
        (text("{1}"), "--spacing"),
        (text("{};0;{}"), "--columns"),
        ("x (mm),z (V)\n" + text(), "line 1: .* --height-unit"),
        ("", "no columns of numbers"),
        ("0.0,1.5", "no sampling length"),
        (workbook()[:900], "cannot be read as an .xlsx"),
    ],
    ids=range(10),
)
def test_a_faulty_file_is_refused_with_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)
