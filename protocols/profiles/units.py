"""Finding the units of a trace's columns in the lines above its numbers."""

import re
from enum import Enum

from ...core.errors import InputError
from ...core.text import quoted
from ..tables.table import Row
from ..tables.unit_names import words_in


class Axis(Enum):
    """One of a trace's two coordinates. The values are the words of messages and options."""

    POSITION = "position"
    HEIGHT = "height"


_UNIT_NAMES_BY_UM = {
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
_UNITS_UM = {name: size_um for size_um, names in _UNIT_NAMES_BY_UM.items() for name in names.split()}
_AXES = {
    **dict.fromkeys(["x", "lateral", "horizontal", "position"], Axis.POSITION),
    **dict.fromkeys(["z", "y", "vertical", "height"], Axis.HEIGHT),
}
_LONGEST_SYMBOL = 3
"""A longer word may be a unit's name in the plural. A shorter one is not: `ms` is no plural of `m`."""
_HEADER_ROWS = 3
"""How many rows directly above the numbers may be a header with a cell for each column."""

_FIGURE = re.compile(r"[:=]\s*\d|\d[.,]\d|(?<!\w)\d+\s*[^\W\d]")
"""A number with a meaning. A line like "Length 5 mm, cut-off 0.8 mm" is a title, and not a header."""
_BRACKETED = re.compile(r"[(\[]\s*([^\s()\[\]]{1,4})\s*[)\]]")


def unit_um(name: str) -> float:
    """The size in µm of the unit that the user has named."""
    units_um = _units_in(name)
    if len(units_um) != 1:
        raise InputError(f"{quoted(name)} is not a unit of length; known: mm, um, nm, m, in, uin")
    return units_um[0]


def stated_unit_um(above: list[Row], column: int, width: int, axis: Axis, source: str) -> float | None:
    """Finds the size in µm of a column's unit, in a header or in a line like `Z unit: nm`.

    `above` are the rows above the numbers, which are searched from the nearest. `width` is the number of columns. A row
    that speaks of a unit but does not settle it is refused.
    """

    def unclear(row: Row, text: str) -> InputError:
        return InputError(
            f"{source} line {row.line}: {quoted(text)} leaves the unit of the {axis.value}s unclear; "
            f"give --{axis.value}-unit"
        )

    for distance, row in enumerate(reversed(above)):
        text = " ".join(row.cells)
        if _FIGURE.search(text):
            continue
        units_um = _units_in(text)
        words = words_in(text)
        is_nearest = distance == 0
        may_be_header = distance < _HEADER_ROWS

        if may_be_header and len(units_um) == width and (width > 1 or is_nearest):  # a unit for each column
            return units_um[column]
        if len(units_um) == 1 and {"unit", "units"} & set(words):  # a line like "Z unit: nm"
            named_axis = next((_AXES[word] for word in words if word in _AXES), None)
            if named_axis is None:
                raise unclear(row, text)
            if named_axis is axis:
                return units_um[0]
        elif may_be_header and len(row.cells) == width:  # a cell for each column
            cell = row.cells[column]
            if cell_units_um := _units_in(cell):
                return cell_units_um[-1]
            if _BRACKETED.search(cell):
                raise unclear(row, cell)
        elif is_nearest and units_um and words[0] in _AXES:  # a header that does not match the columns
            raise unclear(row, text)
    return None


def _units_in(text: str) -> list[float]:
    """Lists the sizes in µm of the units that a text names, in their order."""
    words = words_in(text)
    units_um = []
    for number, word in enumerate(words, 1):
        is_preposition = word == "in" and number < len(words) and "in" not in _BRACKETED.findall(text)
        if is_preposition:
            continue
        if word not in _UNITS_UM and len(word) > _LONGEST_SYMBOL:
            word = word.removesuffix("s")
        if word in _UNITS_UM:
            units_um.append(_UNITS_UM[word])
    return units_um
