"""A table as people save it gives what a clean one does, or a message that names the option."""

import io
import zipfile
from datetime import UTC, datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dopusk.core.errors import InputError
from dopusk.core.text import escaped, is_missing, parse_number, unescaped
from dopusk.protocols.tables.dates import parse_moment
from dopusk.protocols.tables.options import TableOptions
from dopusk.protocols.tables.reader import read_table

BODY = "T1,1,0.8\nT1,2,0.9\nT2,3,1.25\n"
HEAD = "tool,part,Ra\n"


def read(text, wanted=(), **options):
    return read_table(
        text if isinstance(text, bytes) else text.encode(), "t.csv", None, TableOptions(**options), wanted
    )


def column(table, name):
    return table.numbers([table.index(name)])[1][0].tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    file = io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


FORMS = {
    "title": "Report of shift 2, lathe 1\n\n" + HEAD + BODY,
    "settings": "Operator,Ivan\nSpeed,350\nDate,01.03.2026\n" + HEAD + BODY,
    "wide settings": "Operator,Ivan,shift A\nSpeed,350,m/min\n\n" + HEAD + BODY,
    "groups": "Setup,,Quality\n" + HEAD + BODY,
    "names below a group": "tool,part,Quality\n,,Ra\n" + BODY,
    "units": HEAD + ",pcs,µm\n" + BODY,
    "units in brackets": HEAD + "[-],[-],[µm]\n" + BODY,
    "rule": HEAD + "----,----,--\n" + BODY,
    "units in names": "Tool;Part;Ra, мкм\n" + BODY.replace(",", ";").replace(".", ","),
    "commented names": "# tool part Ra\n" + BODY.replace(",", " "),
    "spaces before units": "tool part Ra (µm)\n" + BODY.replace(",", " "),
    "spaces and decimal commas": "Shift report\n" + (HEAD + BODY).replace(",", "  ").replace(".", ","),
    "empty columns": "".join(f",{line},,\n" for line in (HEAD + BODY).split()),
    "empty last column": "tool;part;Ra;note\n" + BODY.replace(",", ";").replace(".", ",").replace("\n", ";\n"),
    "missing": HEAD + "T0,0,Err110\n" + BODY + "T2,4,#DIV/0!\nT2,5,#Н/Д\nT2,6,\n",
    "totals": HEAD + BODY + "Итого:,6,2.95\nMax,3,1.25\n\nSigned by Ivan\n",
    "bare totals": HEAD + BODY + ",6,2.95\n",
    "fenced": f"```csv\n{HEAD}{BODY}```\n",
    "utf-16-le": (HEAD + BODY).encode("utf-16-le"),
    "utf-16-be": (HEAD + BODY).encode("utf-16-be"),
    "workbook": workbook(a=[["Report"], [], ["tool", "part", "Ra"], ["T1", 1, 0.8], ["T1", 2, "0,9"], ["T2", 3, 1.25]]),
}


@pytest.mark.parametrize("wanted", [(), ("Ra", "part")])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(form, wanted):
    table = read(FORMS[form], wanted)
    assert table.numbers([table.index("PART"), table.index("ra")])[1].tolist() == [[1, 2, 3], [0.8, 0.9, 1.25]]


@pytest.mark.parametrize("form", ["units", "units in brackets"])
def test_units_are_kept(form):
    assert read(FORMS[form]).units["Ra"] == "µm"


@pytest.mark.parametrize("form", ["title", "settings", "groups", "totals", "bare totals", "utf-16-le"])
def test_what_is_assumed_is_noted(form):
    assert len(read(FORMS[form]).notes) == 1


@pytest.mark.parametrize("wanted", [(), ("Ra",)])
@pytest.mark.parametrize("rows", ["A,oops\nB,1\nC,2\n", "A,1\nB,oops\nC,2\nD,3\n", "A,1\n\nB,oops\nC,2\n"])
def test_a_word_among_the_numbers_is_never_taken_for_a_header(rows, wanted):
    with pytest.raises(InputError, match='"oops" in column Ra is not a number'):
        column(read("part,Ra\n" + rows, wanted), "Ra")


@pytest.mark.parametrize("wanted", [(), ("Ra",)])
def test_a_first_row_of_words_stays_a_row(wanted):
    table = read(HEAD + "T1,bad,bad\n" + BODY, wanted)
    assert (table.columns, len(table.rows)) == (["tool", "part", "Ra"], 4)


def test_names_that_look_like_units_stay_names():
    assert read("Setup,,Out\nd,h,m\n1,2,3\n", ["d"]).columns == ["d", "h", "m"]


def test_columns_with_no_header_go_by_number_or_letter():
    table = read("Shaft 7\n" + BODY)
    assert column(table, "3") == column(table, "c") == [0.8, 0.9, 1.25]
    assert read(HEAD + BODY).find("C") is None


@pytest.mark.parametrize("text", ["part d Ra\n1 20 0.8\n2    0.9\n3 20 0.7\n", "part no d Ra\n1 20 0.8\n2 20 0.9\n"])
def test_cells_between_spaces_never_slip_into_another_column(text):
    with pytest.raises(InputError, match="between spaces"):
        read(text)


def test_the_header_can_be_named():
    assert column(read("5,10\n1,2\n", header=1, separator=","), "10") == [2]
    assert read(HEAD + BODY, header=0).columns == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("start;cause\n01.03.2026 08:15;jam, again\n02.03.2026 09:00;belt\n", ["start", "cause"]),
        ("cause\tkind\njam\tfunctional\n", ["cause", "kind"]),
        ("start time\n2026-03-01 08:15\n2026-03-02 08:15\n", ["start time"]),
        ("Ra, мкм\n0,8\n0,9\n", ["Ra, мкм"]),
        ("Ra, мкм\n0.8\n0.9\n", ["Ra, мкм"]),
        ("Ra;note\n0,8\n0,9\n", ["Ra", "note"]),
        ("Ra,note\n0.8\n0.9\n", ["Ra", "note"]),
        ("Ra,\n0.8,\n0.9,\n", ["Ra"]),
        ("d, мм;Ra, мкм\n19,98;0,8\n19,99;0,9\n", ["d, мм", "Ra, мкм"]),
        ("sample,1,2,3\n1,5.1,5.2,5.3\n2,5.1,5.2,5.3\n", ["sample", "1", "2", "3"]),
    ],
)
def test_the_separator_is_found(text, columns):
    assert read(text).columns == columns


@pytest.mark.parametrize("name", ["диаметр", "Износ", "Инструмент №", "ДИАМЕТР ВАЛА", "Шероховатость, мкм"])
@pytest.mark.parametrize("page", ["cp1251", "koi8-r", "cp866"])
def test_one_russian_word_tells_the_code_page(name, page):
    name = name.encode(page, errors="ignore").decode(page).strip()
    table = read(f"n;{name}\n1;2\n".encode(page))
    assert (table.columns[1], table.notes) == (name, (f"the text is read as {page}",))


@pytest.mark.parametrize("name", ["Größe", "diamètre", "Ra µm", "Ø", "T °C", "Maß", "dimensão", "Prüfer"])
def test_one_western_word_is_read(name):
    assert read(f"n;{name}\n1;2\n".encode("cp1252")).columns[1] == name


def test_a_wanted_name_settles_the_code_page():
    assert read("n;Т\n1;2\n".encode("koi8-r"), ["Т"]).columns == ["n", "Т"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('n,y\n998,0.5\n"1,028",0.6\n', [998, 1028]),
        ("n;y\n998;0,5\n1.028;0,6\n", [998, 1028]),
        ("n;y\n1.028;1\n1.234,5;2\n", [1028, 1234.5]),
        ("n\ty\n1,028\t1\n1,234,567\t2\n", [1028, 1234567]),
        ("n;y\n1\u00a0028,5;1\n2 000;2\n", [1028.5, 2000]),
        ("n,y\n20,1\n19.998,2\n20.001,3\n", [20, 19.998, 20.001]),
        ("n;y\n20;1\n19,998;2\n", [20, 19.998]),
        (workbook(a=[["n"], [998], [1.028]]), [998, 1.028]),
    ],
    ids=range(8),
)
def test_thousands_are_told_from_decimals(text, values):
    assert column(read(text), "n") == values


@pytest.mark.parametrize(("mark", "other"), [("point", ","), ("comma", ".")])
@pytest.mark.parametrize("separator", ";\t")
def test_a_doubtful_mark_stops_only_the_use_of_its_column(mark, other, separator):
    own = ",."[other == ","]
    text = f"n;y\n998;1\n1{own}028;2\n".replace(";", separator)
    assert column(read(text), "y") == [1, 2]
    with pytest.raises(InputError, match=f"line 3: the {mark} .* --decimal"):
        column(read(text), "n")
    assert column(read(text, decimal=other), "n") == [998, 1028]
    assert column(read(text, decimal=own), "n") == [998, 1.028]


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        ("01.03.2026|03.03.26 12:00", None),
        ("11/03/2026|13/03/2026 12:00", None),
        ("3/11/2026|3/13/2026 12:00 PM", None),
        ("01/03/2026|03/03/2026 12:00", "dmy"),
        ("1 Mar 2026|3 марта 2026 г. 12:00", None),
        ("2026-03-01T03:00+03:00|2026/03/03 12:00", None),
    ],
)
def test_dates_are_counted_in_days(dates, order):
    table = read("day;y\n" + "".join(f"{each};1\n" for each in dates.split("|")), dates=order)
    assert column(table.with_dates_counted(0), "day") == [0, 2.5]


@pytest.mark.parametrize(("second", "message"), [("03/04/2026", "--dates dmy"), ("13/02/2026\n02/13/2026", "line 4")])
def test_doubtful_dates_are_refused(second, message):
    with pytest.raises(InputError, match=message):
        read(f"day\n01/02/2026\n{second}\n").with_dates_counted(0)


def test_a_moment_keeps_its_zone():
    assert parse_moment("17.05.2002/05:54:58Z") == datetime(2002, 5, 17, 5, 54, 58, tzinfo=UTC)


def test_a_sheet_is_chosen_by_its_columns_or_by_name():
    data = workbook(notes=[["who"], ["Ivan"]], May=[["Ra"], [1]], June=[["Rz"], [2]])
    assert column(read(data, ["Rz"]), "Rz") == column(read(data, sheet="june"), "Rz") == [2]
    with pytest.raises(InputError, match=r'"May", "June" hold data; name one with --sheet'):
        read(data)


def test_what_is_too_large_is_refused():
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * (8 << 20))
    for data in (file.getvalue(), b"1\n" * 5_000_001, b"a," * 17_000):
        with pytest.raises(InputError, match="over the limit"):
            read(data)


@pytest.mark.parametrize("text", ["#12", "#", "T1", "terror", "0"])
def test_a_label_is_not_a_missing_value(text):
    assert not is_missing(text)


@given(st.text("='+-@ \ta1", max_size=5))
def test_written_text_is_no_formula_and_reads_back(text):
    written = escaped(text)
    assert unescaped(written) == text
    assert not written.lstrip().startswith(tuple("=+-@")) or written == "-" or parse_number(written) is not None
