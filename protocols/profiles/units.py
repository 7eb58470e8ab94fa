"""The units of a trace's columns, as the lines above its numbers name them."""

import re
import unicodedata

from ...core.errors import InputError
from ...core.text import quoted
from ..tables.reader import Row

_NAMES = {
    1e6: "m м metre meter",
    1e4: "cm см",
    1e3: "mm мм millimetre millimeter",
    1.0: "μm um мкм micron micrometre micrometer",
    1e-3: "nm нм nanometre nanometer",
    1e-4: "å angstrom",
    25400.0: "in inch inches",
    25.4: "mil thou",
    0.0254: "μin uin μinch uinch microinch microinches",
}
_UNITS_UM = {name: size for size, names in _NAMES.items() for name in names.split()}
_AXES = {"x": 0, "lateral": 0, "horizontal": 0, "position": 0, "z": 1, "y": 1, "vertical": 1, "height": 1}
_FIGURE = re.compile(r"[:=]\s*\d|\d[.,]\d|(?<!\w)\d+\s*[^\W\d]")
_BRACKETED = re.compile(r"[(\[]\s*([^\s()\[\]]{1,4})\s*[)\]]")


def _units(text: str) -> list[float]:
    words = _words(text)
    return [
        size
        for place, word in enumerate(words, 1)
        if (size := _UNITS_UM.get(word) or (len(word) > 3 and _UNITS_UM.get(word.removesuffix("s"))))
        and (word != "in" or place == len(words) or "in" in _BRACKETED.findall(text))
    ]


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", text).casefold())


def unit_um(name: str) -> float:
    if len(units := _units(name)) != 1:
        raise InputError(f"{quoted(name)} is not a unit of length; known: mm, um, nm, m, in, uin")
    return units[0]


def stated_unit_um(above: list[Row], column: int, width: int, axis: int, source: str) -> float | None:
    """The unit of the positions (axis 0) or the heights (axis 1), from a header or a line like `Z unit: nm`."""
    for distance, row in enumerate(reversed(above)):
        text = " ".join(row.cells)
        if _FIGURE.search(text):  # "Length 5 mm, cut-off 0.8 mm" is a title, not a header
            continue
        units, words = _units(text), _words(text)
        is_header = distance < 3
        if is_header and len(units) == width and (width > 1 or distance == 0):
            return units[column]
        if len(units) == 1 and {"unit", "units"} & set(words):
            if (named := next((_AXES[word] for word in words if word in _AXES), None)) == axis:
                return units[0]
            if named is not None:
                continue
            unclear = text
        elif is_header and len(row.cells) == width:
            if units := _units(row.cells[column]):
                return units[-1]
            if not _BRACKETED.search(unclear := row.cells[column]):
                continue
        elif distance == 0 and units and words[0] in _AXES:
            unclear = text
        else:
            continue
        what = ("position", "height")[axis]
        raise InputError(
            f"{source} line {row.line}: {quoted(unclear)} leaves the unit of the {what}s unclear; give --{what}-unit"
        )
    return None
