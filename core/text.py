"""Text and numbers as people and instruments write them."""

import codecs
import math
import re
from collections.abc import Callable, Collection

from .code_pages import likely_code_pages
from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．＋－−", "0123456789.+--")
_BLANKS = frozenset({"", "-", "--", "---", "–", "—", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "н/д"})
_ERROR_WORD = re.compile(
    r"#(div/0|value|ref|num|null|spill|calc|дел/0|знач|ссылка|число|пусто|wert|bezug|zahl)!|#(name|имя)\?|#(н/д|nv)|##+"
    r"|err(or)?[ :_-]?\d*|ошибка|нет данных|unavailable"
)
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")

# Squares and sums of anything smaller stay finite. Instruments print 9.9e37 for "out of range".
LARGEST_NUMBER = 1e30


def decode_text(
    data: bytes,
    source: str,
    encoding: str | None = None,
    advice: str = "save it as UTF-8",
    note: Callable[[str], object] | None = None,
    expected: Collection[str] = (),
) -> str:
    """A byte-order mark decides, then `encoding`, then UTF-8.

    Another encoding is assumed only where there is a `note` to tell it to. `expected` words are evidence of it.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if not encoding and note and (encoding := _unmarked_utf16(data) or _code_page(data, source, advice, expected)):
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
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits, separators and line ends each have a zero byte, and all on the same side."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if 20 * min(even, odd) >= max(even, odd) or 10 * max(even, odd) < len(data[:4096]):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(data: bytes, source: str, advice: str, expected: Collection[str]) -> str | None:
    """None for UTF-8, even if it is damaged, and for what no known code page explains."""
    if data.isascii() or b"\0" in data:
        return None
    text = data.decode(errors="replace")
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", errors="ignore")):
        return None
    start = text.rfind("\n", 0, text.index("\ufffd")) + 1
    line = text.count("\n", 0, start) + 1
    if len(pages := likely_code_pages(data[start : start + (4 << 20)], expected)) > 1:
        sample = data.split(b"\n", line)[line - 1].strip()
        readings = " or ".join(f"{quoted(sample.decode(page, errors='replace'), 40)} in {page}" for page in pages)
        raise InputError(f"{source} line {line}: this is not UTF-8 text, and may be {readings}; {advice}")
    return pages[0] if pages else None


def is_blank(text: str) -> bool:
    return text.strip().casefold() in _BLANKS


def is_missing(text: str) -> bool:
    """Blank, or the word that a spreadsheet or an instrument prints in place of a number."""
    return is_blank(text) or bool(_ERROR_WORD.fullmatch(text.strip().casefold()))


def parse_number(text: str) -> float | None:
    """The number in `text`, with a decimal point or comma, or None if there is none."""
    text = text.strip() if text.isascii() else text.strip().translate(_PLAIN_DIGITS)
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.fabs(number) < LARGEST_NUMBER else None


def escaped(cell: object) -> object:
    """A cell to write. A spreadsheet would run text that begins like a formula, unless an apostrophe leads it."""
    if not isinstance(cell, str) or cell == "-":
        return cell
    if parse_number(cell) is not None:
        return cell.replace(",", ".")  # between commas, 19,998 would be taken for thousands
    return f"'{cell}" if _FORMULA.match(cell) else cell


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def driver_name(text: str) -> str:
    """The boxes' name is printed in Cyrillic, Latin and a mixture of the two: АПИ-1, APИ-1 and API-1 are api1."""
    found = re.fullmatch(r"[aа][pпр][iи][-‐‑–— _]?([12])", text.strip().casefold())
    return f"api{found[1]}" if found else text


def quoted(text: str, most: int = 60) -> str:
    """Somebody else's text, made safe and short enough for a message."""
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:most])
    return f'"{shown}{"…" if len(text) > most else ""}"'
