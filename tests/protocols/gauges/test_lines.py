import pytest

from dopusk.core.errors import InputError
from dopusk.protocols.gauges.lines import LineSplitter, split_line

COLUMNS = ["part", "diameter"]


@pytest.mark.parametrize("size", [1, 2, 100])
def test_lines_end_at_cr_lf_or_both(size):
    data = b"a\r\nb\rc\n\nd\r\r\ne"
    splitter = LineSplitter()
    lines = [line for at in range(0, len(data), size) for line in splitter.feed(data[at : at + size])]
    assert (lines, splitter.unfinished) == ([b"a", b"b", b"c", b"", b"d", b""], b"e")


def test_an_endless_line_is_not_held():
    splitter = LineSplitter()
    splitter.feed(b"x" * 100_000)
    assert len(splitter.unfinished) == 4097
    assert splitter.feed(b"xx\nnext\n") == [b"x" * 4097, b"next"]


@pytest.mark.parametrize(
    ("line", "options", "fields"),
    [
        (b"7,19.98", {}, ["7", "19.98"]),
        (b"7, 19.98", {}, ["7", "19.98"]),
        (b"7 ,20", {}, ["7", "20"]),
        (b"7,19.98,", {}, ["7", "19.98"]),
        (b"7,", {}, ["7", ""]),
        (b"shaft 7,19.98", {}, ["shaft 7", "19.98"]),
        (b"7;19,98", {}, ["7", "19,98"]),
        (b"7\t19,98", {}, ["7", "19,98"]),
        (b"  7   19.98 ", {}, ["7", "19.98"]),
        (b"7 19,98", {"separator": " "}, ["7", "19,98"]),
        (b"\x027|19.98\x03", {"separator": "|"}, ["7", "19.98"]),
        ("вал;19,98".encode("cp1251"), {"encoding": "cp1251"}, ["вал", "19,98"]),
    ],
)
def test_a_line_is_cut_into_its_columns(line, options, fields):
    assert split_line(line, COLUMNS, **options) == dict(zip(COLUMNS, fields, strict=True))


def test_a_single_column_keeps_its_decimal_comma():
    assert split_line(b" 19,98", ["diameter"]) == {"diameter": "19,98"}


@pytest.mark.parametrize("line", [b"", b" \t", b"# gauge 1.2", b"Part,DIAMETER", b"\xef\xbb\xbfpart;diameter"])
def test_blanks_comments_and_headers_hold_nothing(line):
    assert split_line(line, COLUMNS) is None


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (b"7", "does not have the 2 columns"),
        (b"7,19,98", "does not have the 2 columns"),
        (b"7 19,98", "set separator"),
        (b"7,19.\x0098", "control characters"),
        (b"7,\xff", "is not UTF-8 text"),
        (b"7," + b"9" * 4095, "longer than 4096 bytes"),
    ],
    ids=lambda value: value[:12],
)
def test_a_doubtful_line_is_refused(line, complaint):
    with pytest.raises(InputError, match=complaint):
        split_line(line, COLUMNS)
