"""Reading text and numbers as people and instruments write them, and making text safe to show or export."""

import codecs
import math
import re
from collections.abc import Callable, Collection

from .code_pages import likely_code_pages
from .errors import InputError

LARGEST_NUMBER = 1e30
"""Anything from here up is no number: instruments print 9.9e37 for "out of range". Squares and sums of smaller numbers
stay finite."""

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # it begins with that of UTF-16, so it is tried first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DOS_END_OF_FILE = "\x1a"
_REPLACEMENT_CHARACTER = "\ufffd"

# How much of a file is looked at. The samples bound the time that guessing takes.
_UTF16_SAMPLE_BYTES = 4096
_CODE_PAGE_SAMPLE_BYTES = 4 << 20
_UTF16_MOST_BYTES_PER_ZERO = 10
"""Text with fewer zero bytes than one in this many is not taken for UTF-16."""
_UTF16_SIDE_RATIO = 20
"""UTF-16 must have over this many times as many zero bytes on one side of its pairs as on the other."""
_SHOWN_READING_LETTERS = 40
"""How much of a line a message quotes for each code page that it may be in."""

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．＋－−", "0123456789.+--")
"""Turns full-width characters and the typographic minus into ASCII."""
_BLANKS = frozenset({"", "-", "--", "---", "–", "—", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "н/д"})
_ERROR_WORD = re.compile(
    # What spreadsheets print, in English, Russian and German.
    r"#(div/0|value|ref|num|null|spill|calc|дел/0|знач|ссылка|число|пусто|wert|bezug|zahl)!|#(name|имя)\?|#(н/д|nv)|##+"
    # What instruments print.
    r"|err(or)?[ :_-]?\d*|ошибка|нет данных|unavailable"
)
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
"""The start of text that a spreadsheet would run, after any apostrophes that already lead it."""
_BOX_NAME = re.compile(r"[aа][pпр][iи][-‐‑–— _]?(?P<model>[12])")
"""Each of its letters may be Latin or Cyrillic."""


def decode_text(
    data: bytes,
    source: str,
    encoding: str | None = None,
    advice: str = "save it as UTF-8",
    note: Callable[[str], object] | None = None,
    expected: Collection[str] = (),
) -> str:
    """Decodes a file's content, with every line end as a line feed. An error names `source`, and ends in `advice`.

    A byte-order mark decides the encoding, then `encoding`, and otherwise it is UTF-8. Another encoding is guessed only
    if there is a `note` to call with that guess. `expected` names, if they are found, are evidence for it.
    """
    encoding = _marked_encoding(data) or encoding
    if not encoding and note:
        encoding = _unmarked_utf16(data) or _guess_code_page(data, source, advice, expected)
        if encoding:
            note(f"the text is read as {encoding}")
    encoding = encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f'"{encoding}" is not the name of an encoding; try cp1251 or cp1252') from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{source} line {line}: this is not {encoding.upper()} text; {advice}") from None
    if "\0" in text:
        raise InputError(f"{source}: this is not {encoding.upper()} text; {advice}")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix(_DOS_END_OF_FILE)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognises UTF-16 with no mark: its digits, separators and line ends each have a zero byte, on the same side."""
    sample = data[:_UTF16_SAMPLE_BYTES]
    zeros_first = sample[0::2].count(0)
    zeros_second = sample[1::2].count(0)
    fewer, more = sorted([zeros_first, zeros_second])
    is_one_sided = more > _UTF16_SIDE_RATIO * fewer
    has_enough_zeros = _UTF16_MOST_BYTES_PER_ZERO * more >= len(sample)
    if not (is_one_sided and has_enough_zeros):
        return None
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def _guess_code_page(data: bytes, source: str, advice: str, expected: Collection[str]) -> str | None:
    """Finds the code page of text that is not UTF-8, and refuses text for which several are likely.

    Returns None for UTF-8, even if it is damaged, and for what no known code page explains.
    """
    if data.isascii() or b"\0" in data:
        return None
    text = data.decode(errors="replace")
    non_ascii_count = len(text) - len(text.encode("ascii", errors="ignore"))
    if 2 * text.count(_REPLACEMENT_CHARACTER) <= non_ascii_count:  # at least half of those are valid UTF-8
        return None
    line_start = text.rfind("\n", 0, text.index(_REPLACEMENT_CHARACTER)) + 1
    pages = likely_code_pages(data[line_start : line_start + _CODE_PAGE_SAMPLE_BYTES], expected)
    if len(pages) > 1:
        line = text.count("\n", 0, line_start) + 1
        content = data.split(b"\n", line)[line - 1].strip()
        readings = " or ".join(
            f"{quoted(content.decode(page, errors='replace'), _SHOWN_READING_LETTERS)} in {page}" for page in pages
        )
        raise InputError(f"{source} line {line}: this is not UTF-8 text, and may be {readings}; {advice}")
    return pages[0] if pages else None


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or says so with a dash, `n/a` or the like."""
    return text.strip().casefold() in _BLANKS


def is_missing(text: str) -> bool:
    """Whether a cell is blank, or has the word that a spreadsheet or an instrument prints in place of a number."""
    return is_blank(text) or bool(_ERROR_WORD.fullmatch(text.strip().casefold()))


def parse_number(text: str) -> float | None:
    """Reads a number that has a decimal point or comma. Returns None if the text is anything else."""
    text = text.strip()
    if not text.isascii():
        text = text.translate(_PLAIN_DIGITS)
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.fabs(number) < LARGEST_NUMBER else None


def escaped(cell: object) -> object:
    """Prepares a cell for a CSV file. Text that begins like a formula gets an apostrophe, so no spreadsheet runs it."""
    if not isinstance(cell, str) or cell == "-":
        return cell
    if parse_number(cell) is not None:
        return cell.replace(",", ".")  # between commas, 19,998 would be taken for thousands
    return f"'{cell}" if _FORMULA.match(cell) else cell


def unescaped(text: str) -> str:
    """Takes off the apostrophe that `escaped` has put on."""
    if text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    return text


def driver_name(text: str) -> str:
    """Turns any spelling of a box's name into that of its driver, and leaves other names as they are.

    The name is printed in Cyrillic, Latin and a mixture of the two: АПИ-1, APИ-1 and API-1 are all api1.
    """
    found = _BOX_NAME.fullmatch(text.strip().casefold())
    return f"api{found['model']}" if found else text


def quoted(text: str, most: int = 60) -> str:
    """Quotes somebody else's text for a message: cut to `most` letters, and with control characters spelled out."""
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:most])
    ellipsis = "…" if len(text) > most else ""
    return f'"{shown}{ellipsis}"'
