"""Telling a unit from a name in the header of a table."""

import re
import unicodedata

_UNITS = (
    "m cm mm μm um nm micron microns in inch uin μin s sec ms μs us min h hr hrs hours d day days n kn kgf nm g kg pa "
    "kpa mpa bar v mv volts a ma w kw hz khz db dba rpm rev tooth deg degc c k rad pc pcs count counts cycles parts "
    "ppm hrc hb hv l unit units date text id no "
    "м см мм мкм нм с сек мс мин ч час сут н кн кгс г кг па мпа в мв а ма вт квт гц кгц дб об зуб град шт ед"
)
_KNOWN = frozenset(_UNITS.split())
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]{0,20}?)\s*[)\]]")
_TRAILING = re.compile(r"(.*?\S)\s*(?:[(\[]([^()\[\]]{1,20})[)\]]|(?:,| /|\s)\s*([^\s,]{1,12}))", re.DOTALL)


def is_unit(text: str) -> bool:
    if _BRACKETED.fullmatch(text) or text in ("%", "‰", "°", "#", "№"):
        return True
    words = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", text).casefold())
    is_label = re.search(r"^[^\W\d][-_.]?\d|\d[\d.,]", text) and text not in ("m2", "m3", "s-1")  # as a tool's "A1"
    return bool(words) and not is_label and set(words) <= _KNOWN


def bare_unit(text: str) -> str:
    return found[1] if (found := _BRACKETED.fullmatch(text)) else text


def name_and_unit(column: str) -> tuple[str, str] | None:
    """Of `Ra (µm)`, `Ra [µm]`, `Ra, мкм` or `x mm`."""
    if len(column) > 200 or not (found := _TRAILING.fullmatch(column)):
        return None
    if found[2]:
        return found[1], found[2].strip()
    is_word = found[3].casefold() in ("id", "no", "no.", "date", "text", "count", "unit", "units") or len(found[3]) < 2
    return (found[1], found[3]) if is_unit(found[3]) and ("," in column or not is_word) else None
