"""Recognising units in the header of a table, alone in a cell or after a column's name."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_UNIT_WORDS_BY_KIND = {
    "length": "m cm mm μm um nm micron microns in inch uin μin м см мм мкм нм",
    "time": "s sec ms μs us min h hr hrs hours d day days с сек мс мин ч час сут",
    "force and mass": "n kn kgf g kg н кн кгс г кг",
    "pressure": "pa kpa mpa bar па мпа",
    "electricity": "v mv volts a ma w kw в мв а ма вт квт",
    "frequency and sound": "hz khz db dba гц кгц дб",
    "rotation": "rpm rev tooth об зуб",
    "angle and temperature": "deg degc c k rad град",
    "counts": "pc pcs count counts cycles parts ppm шт",
    "hardness": "hrc hb hv",
    "volume": "l",
    "what else stands in a row of units": "unit units date text id no ед",
}
_UNIT_WORDS = frozenset(word for words in _UNIT_WORDS_BY_KIND.values() for word in words.split())
_UNIT_SIGNS = "%", "‰", "°", "#", "№"
_UNITS_WITH_POWER = "m2", "m3", "s-1"
"""These look like labels, but are units."""
_ENDS_OF_NAMES = "id", "no", "no.", "date", "text", "count", "unit", "units"
"""After a space these are part of the name, as in `Tool ID`."""
_LONGEST_NAME = 200
"""No unit is sought in a longer cell, which bounds the time that `_NAME_WITH_UNIT` can take."""

_WORD = re.compile(r"[^\W\d_]+")
_LABEL = re.compile(r"^[^\W\d][-_.]?\d|\d[\d.,]")
"""A letter with a digit, as a tool's `A1`, or anything with a longer number in it."""
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]{0,20}?)\s*[)\]]")
_NAME_WITH_UNIT = re.compile(
    r"(?P<name>.*?\S)\s*(?:[(\[](?P<bracketed>[^()\[\]]{1,20})[)\]]|(?:,| /|\s)\s*(?P<last_word>[^\s,]{1,12}))",
    re.DOTALL,
)


class NameAndUnit(NamedTuple):
    name: str
    unit: str


def words_in(text: str) -> list[str]:
    """The runs of letters in a text, in lower case and with one spelling of µ."""
    return _WORD.findall(unicodedata.normalize("NFKC", text).casefold())


def is_unit(text: str) -> bool:
    """Whether a cell is a unit: anything short in brackets, a sign like %, or known words, as in `mm/rev`."""
    if _BRACKETED.fullmatch(text) or text in _UNIT_SIGNS:
        return True
    if _LABEL.search(text) and text not in _UNITS_WITH_POWER:
        return False
    words = words_in(text)
    return bool(words) and set(words) <= _UNIT_WORDS


def bare_unit(text: str) -> str:
    """A unit without the brackets around it."""
    found = _BRACKETED.fullmatch(text)
    return found[1] if found else text


def name_and_unit(column: str) -> NameAndUnit | None:
    """Splits a name like `Ra (µm)`, `Ra [µm]`, `Ra, мкм` or `x mm`. Returns None if it does not end in a unit."""
    if len(column) > _LONGEST_NAME:
        return None
    found = _NAME_WITH_UNIT.fullmatch(column)
    if not found:
        return None
    if found["bracketed"]:
        return NameAndUnit(found["name"], found["bracketed"].strip())
    last_word = found["last_word"]
    may_end_a_name = last_word.casefold() in _ENDS_OF_NAMES or len(last_word) == 1
    if is_unit(last_word) and ("," in column or not may_end_a_name):
        return NameAndUnit(found["name"], last_word)
    return None


def with_bare_names(cells: Iterable[str]) -> Iterator[str]:
    """Yields each cell and, if it ends in a unit, also its name alone."""
    for cell in cells:
        yield cell
        if split := name_and_unit(cell):
            yield split.name
